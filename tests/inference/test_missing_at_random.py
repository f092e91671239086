"""Errors where cells are missing at random, but not completely at random."""

import numpy as np
import pandas as pd
import pytest
from support import NINE, quietly, with_gaps

import bayes_penfa as bp


@pytest.fixture(scope="module")
def selected():
    """y is missing wherever x > 0, so all that is known of the slope is in the complete rows."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    return pd.DataFrame({"x": x, "y": np.where(x > 0, np.nan, 0.6 * x + rng.normal(size=2000))})


def least_squares_errors(data):
    """The slope's usual error and White's, from the complete rows."""
    x, y = (data.dropna() - data.dropna().mean()).to_numpy().T
    residuals = y - x * (x @ y) / (x @ x)
    return np.sqrt(np.mean(residuals**2) / (x @ x)), np.linalg.norm(x * residuals) / (x @ x)


@pytest.mark.parametrize("se", ["bayes", "frequentist", "sandwich"])
@pytest.mark.parametrize("shrink", [None, {"paths": bp.Ridge(eta=1e-9)}])
def test_a_slope_has_the_error_of_the_complete_rows(selected, shrink, se):
    fit = bp.Model("y ~ x", selected).fit(shrink=shrink, se=se)
    right = least_squares_errors(selected)[se == "sandwich"]
    assert fit.cov.loc["y~x", "y~x"] ** 0.5 == pytest.approx(right, rel=1e-4)


def test_so_has_its_average(selected):
    fit = bp.Model("y ~ pen()*x", selected).fit()
    slope = fit.average(seed=1, progress=False).params.query("op == '~'").iloc[0]
    width = 2 * 1.96 * least_squares_errors(selected)[0]
    assert slope["upper"] - slope["lower"] == pytest.approx(width, rel=0.1)


def test_one_missing_cell_hardly_moves_a_penalized_fit(hs, nine):
    hs.loc[0, "x1"] = np.nan
    models = nine, bp.Model(NINE, hs, std_lv=True, cross_loadings=True)
    fits = [model.fit(shrink=bp.Ridge(eta=0.1)) for model in models]
    names = fits[0].coef.index
    errors = [np.diag(fit.cov.loc[names, names]) ** 0.5 for fit in fits]
    np.testing.assert_allclose(*errors, rtol=0.02)


@pytest.mark.parametrize("rows", [40, 301])
def test_the_information_of_all_cross_loadings_is_semidefinite(hs, rows):
    with quietly():
        model = bp.Model(NINE, with_gaps(hs[:rows], 0.25), std_lv=True, cross_loadings=True)
        point = model.fit(shrink=bp.Lasso(eta=0.1))._estimate.point
    assert np.linalg.eigvalsh(point.information("hessian").dense())[0] < -0.01
    assert np.linalg.eigvalsh(point.information("semidefinite").dense())[0] > -1e-6
