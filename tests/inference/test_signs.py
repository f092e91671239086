"""A small change of model does not turn a factor round."""

import numpy as np
import pandas as pd
import pytest
from support import exact_rows, quietly

import bayes_penfa as bp

TWO = "f =~ x0 + x1 + x2 + x3; g =~ x4 + x5 + x6 + x7"
NAMES = [f"x{k}" for k in range(8)]


def rows(loadings, correlation=0.0, residual=0.0):
    """Exactly this population, with a residual covariance of the first two items."""
    loadings = np.transpose(loadings)
    count = loadings.shape[1]
    cov = loadings @ (correlation + (1 - correlation) * np.eye(count)) @ loadings.T
    cov[[0, 1], [1, 0]] += residual
    np.fill_diagonal(cov, 1)
    return exact_rows(cov, 1000, NAMES)


def direction(fit, item="x3"):
    return np.sign(fit.loadings().loc[item, "f"])


def ml(syntax, data, **options):
    return bp.Model(syntax, data, std_lv=True, **options).fit(shrink=None)


@pytest.fixture(scope="module")
def crossed():
    """The first item of f also loads on g, and the others are reversed."""
    return rows([[0.6, -0.7, -0.7, -0.7, 0, 0, 0, 0], [0.3, 0, 0, 0, 0.7, 0.7, 0.7, 0.7]], 0.2)


def test_a_cross_loading_of_the_first_item(crossed):
    sparse = bp.Model(TWO, crossed, std_lv=True, cross_loadings=True).fit()
    fits = [ml(TWO, crossed), ml(TWO + " + x0", crossed), sparse, sparse.refit()]
    assert [direction(fit) for fit in fits] == [-1] * 4


def test_a_cross_loading_that_is_listed_first(crossed):
    data = crossed.assign(x0=-crossed["x0"])
    fit = ml("f =~ x0 + x1 + x2 + x3; g =~ x0 + x4 + x5 + x6 + x7", data)
    assert (fit.loadings()["g"].iloc[4:] > 0).all()


def test_a_first_item_whose_loading_changes_sign():
    data = rows([[-0.03, 0.7, 0.7, 0.7, 0, 0, 0, 0], [0] * 4 + [0.7] * 4], residual=0.15)
    fits = ml(TWO, data), ml(TWO + "; x0 ~~ x1", data)
    assert direction(fits[0], "x0") == -direction(fits[1], "x0")
    assert direction(fits[0]) == direction(fits[1])


def test_a_path_along_which_the_first_item_vanishes():
    data = rows([[0.2, -0.7, -0.7, -0.7, 0, 0, 0, 0], [0] * 4 + [0.7] * 4])
    with quietly():
        path = bp.Model(TWO, data, std_lv=True).path(etas=[1e-4, 1e-3, 0.01, 0.05])
    along = path.estimates().pivot(index="point", columns="parameter", values="estimate")
    assert along["f=~x0"].abs().min() < 1e-3 < along["f=~x0"].max()
    assert (along["f=~x3"] < -0.5).all()


@pytest.mark.parametrize("largest", [0.69, 0.71])
def test_a_general_factor_of_a_balanced_scale(largest):
    general = [0.7, -largest, 0.5, -0.5, 0.5, -0.4, 0.6, -0.5]
    data = rows([general, [0.3, -0.5, 0.6, -0.2, 0, 0, 0, 0], [0, 0, 0, 0, 0.6, -0.3, 0.2, -0.5]])
    syntax = f"f =~ {' + '.join(NAMES)}; a =~ x0 + x1 + x2 + x3; b =~ x4 + x5 + x6 + x7"
    found = ml(syntax, data, orthogonal=True).loadings()["f"]
    np.testing.assert_allclose(found, general, atol=1e-4)


def test_resamples_point_one_way_in_any_units():
    data = rows([[0.7, 0.7, 0.7, 0.02, 0, 0, 0, 0], [0] * 4 + [0.7] * 4])
    found = [
        ml(TWO, own).bootstrap(12, seed=1, progress=False)["std_se"]
        for own in (data, data.assign(x3=1e4 * data["x3"]))
    ]
    pd.testing.assert_series_equal(*found, atol=1e-4)
