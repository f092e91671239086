"""Reliabilities, scores, simulations and definitions where several features meet."""

import re

import numpy as np
import pandas as pd
import pytest
from support import NINE, exact_rows, quietly

import bayes_penfa as bp

ITEMS = [f"x{k}" for k in range(1, 10)]
BIFACTOR = f"g =~ {' + '.join(ITEMS)}\n{NINE}"
LOADINGS = np.column_stack([np.linspace(0.35, 0.7, 9), np.kron(np.eye(3), [[0.6], [0.3], [0.5]])])


def ml(syntax, data, **options):
    return bp.Model(syntax, data, **options).fit(shrink=None)


def cronbach(items):
    count = items.shape[1]
    return count / (count - 1) * (1 - items.var().sum() / items.sum(axis=1).var())


def cut(rows):
    return rows.apply(lambda column: np.digitize(column, [-1, 0, 1]))


@pytest.fixture(scope="module")
def bifactor():
    """The general factor and the first specific one both depend on z."""
    slopes = np.array([0.3, 0.2, 0, 0])
    loadings = np.vstack([LOADINGS, np.zeros(4)])
    through_z = np.append(LOADINGS @ slopes, 1)
    cov = loadings @ loadings.T + np.outer(through_z, through_z) + np.diag([0.4] * 9 + [0])
    return exact_rows(cov, 500, [*ITEMS, "z"])


def test_covariates_take_no_item_from_a_bifactor_scale(bifactor):
    fit = ml(BIFACTOR + "; g + visual ~ z", bifactor, std_lv=True, orthogonal=True)
    right = [cronbach(bifactor[own]) for own in (ITEMS, ITEMS[:3], ITEMS[3:6], ITEMS[6:])]
    np.testing.assert_allclose(fit.reliability()["alpha"], right)


def test_ecv_is_that_of_the_standardized_loadings(bifactor):
    data = bifactor * np.repeat([10, 1, 1, 1], 3)[:10]
    fit = ml(BIFACTOR + "; g + visual ~ z", data, std_lv=True, orthogonal=True)
    squares = (fit.loadings(standardized=True) ** 2).sum()
    assert fit.reliability().loc["g", "ecv"] == pytest.approx(squares["g"] / squares.sum())


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
@pytest.mark.parametrize("ordered", ["abcd", "abc"])
def test_the_ave_of_responses_is_that_of_their_standardized_loadings(parameterization, ordered):
    data = bp.simulate("f =~ .9*a + .5*b + .5*c + .5*d", 1000, seed=1, standardized=True)
    data = (10 * data).assign(**cut(data[list(ordered)]))
    fit = ml("f =~ a + b + c + d", data, ordered=list(ordered), parameterization=parameterization)
    right = (fit.loadings(standardized=True)["f"] ** 2).mean()
    assert fit.reliability().loc["f", "ave"] == pytest.approx(right)


def test_alpha_is_of_the_listed_items_or_names_others(tmp_path):
    population = "f =~ .7*a + .7*b + .7*c + .3*d; g =~ .6*d + .7*e + .7*h + .7*k; f ~~ .3*g"
    data = bp.simulate(population, 2000, seed=1, standardized=True)
    syntax = "f =~ a + b + c + d; g =~ e + h + k"
    fit = bp.Model(syntax, data, std_lv=True, cross_loadings=True).fit()
    for own in (fit, fit.refit(), bp.load(fit.refit().save(tmp_path / "refit.penfa"))):
        right = [cronbach(data[list(items)]) for items in ("abcd", "ehk")]
        np.testing.assert_allclose(own.reliability()["alpha"], right)
        assert "sum score" not in own.table("reliability", "text")
    both = ml(syntax + " + d", data)
    assert both.reliability().loc["f", "alpha"] == pytest.approx(cronbach(data[list("abc")]))
    assert re.search(r"sum score of f .*: a, b, c\.", both.table("reliability", "text"))


def test_bartlett_scores_of_ordinal_items_come_from_the_items_alone():
    population = "f =~ .8*a + .8*b + .8*c; y ~ .5*f; f ~ .4*z"
    data = bp.simulate(population, 1000, seed=1, standardized=True)
    data = data.assign(**cut(data[list("abc")]))
    fit = ml("f =~ a + b + c; y ~ f; f ~ z", data, ordered=list("abc"))
    new = pd.DataFrame({k: [1, 1, 1, 3] for k in "abc"} | {"y": [-2, 2, 2, 0], "z": [0, 0, 3, 0]})
    scores = fit.scores(new, method="bartlett")["f"]
    np.testing.assert_allclose(scores[:3], scores[0], atol=1e-4)
    assert np.isnan(scores[3])


@pytest.mark.parametrize("standardize", [False, True])
def test_simulated_products_are_products_and_have_their_effects(standardize):
    x, w, one, other = np.random.default_rng(0).normal(size=(4, 3000)) + [[1], [2], [0], [0]]
    m = 0.4 * x * w + one
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.3 * m * w + other})
    syntax = "m ~ x + w + x:w; y ~ m + w + m:w"
    drawn = bp.simulate(ml(syntax, data, standardize=standardize), 20_000, seed=1)
    np.testing.assert_allclose(drawn["m:w"], drawn["m"] * drawn["w"], atol=1e-9)
    found, right = (ml(syntax, own[list(data)]).coef[["m~x:w", "y~m:w"]] for own in (drawn, data))
    np.testing.assert_allclose(found, right, atol=0.02)


def test_a_product_whose_part_is_not_modelled_warns(hs):
    with pytest.warns(bp.PenfaWarning, match="product x2:x3 is drawn like"):
        bp.simulate(ml("x1 ~ x2 + x2:x3", hs))


@pytest.mark.parametrize("ordered", [False, True])
def test_parallel_analysis_allows_for_missing_cells(ordered):
    """With every pair in a third of the rows or fewer, chance is that of so many complete rows."""
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 3)), columns=list("abc"))
    values = cut(values) if ordered else values
    gapped = values.mask((np.arange(900) % 3)[:, None] == np.arange(3))
    with quietly():
        found, right = (
            bp.efa(own, 1, ordered=ordered).parallel_analysis()["chance"][1] - 1
            for own in (gapped, values[:300])
        )
    assert found == pytest.approx(right, rel=0.1)


def test_definitions_reach_the_refit_of_an_invariance_analysis(hs):
    syntax = "f =~ x4 + a*x5 + c(b, b2)*x6; ratio := a / b"
    params = bp.Model(syntax, hs, group="school").invariance(seed=1, progress=False).refit().params
    found = params.drop_duplicates("label").set_index("label")["estimate"]
    assert found["ratio"] == pytest.approx(found["a"] / found["b"])


def test_a_search_for_residual_covariances_keeps_cross_loadings_penalized(nine):
    params = nine.fit(shrink={"residual_covariances": "alasso"}).params
    assert params.query("op == '=~'")["type"].value_counts().to_dict() == {"pen": 18, "free": 9}
    assert (params.query("op == '~~'")["type"] == "pen").sum() == 36
