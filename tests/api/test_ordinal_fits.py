"""Models with ordinal items: against lavaan and semTools, and through the whole package."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, quietly

import bayes_penfa as bp

LAVAAN = json.loads((REFERENCE / "wlsmv" / "lavaan.json").read_text())
ITEMS = ["N1", "N2", "N3", "C1", "C2", "C3"]
SIMPLE = "f =~ x1 + x2 + x3 + x4\ng =~ x5 + x6 + x7 + x8"
TRUTH = """
f =~ 0.8*x1 + 0.7*x2 + 0.7*x3 + 0.6*x4 + 0.35*x8
g =~ 0.8*x5 + 0.7*x6 + 0.7*x7 + 0.5*x8
f ~~ 0.3*g
x1 + x2 + x3 + x4 + x5 + x6 | -0.3*t1 + 0.5*t2 + 1.2*t3
x7 + x8 | 0.4*t1
"""


@pytest.fixture(scope="module")
def answers():
    return bp.datasets.bfi().iloc[:800]


@pytest.fixture(scope="module")
def fits(answers):
    with quietly():
        return {
            name: bp.Model(case["syntax"], answers, **case["model"]).fit(shrink=None)
            for name, case in LAVAAN["cases"].items()
        }


@pytest.fixture(scope="module")
def model():
    data = bp.simulate(TRUTH, 3000, seed=1, standardized=True)
    return bp.Model(SIMPLE, data, ordered=True, std_lv=True, cross_loadings=True)


@pytest.fixture(scope="module")
def tuned(model):
    return model.fit()


@pytest.mark.parametrize("name", LAVAAN["cases"])
def test_wlsmv_agrees_with_lavaan(fits, name):
    fit, expected = fits[name], LAVAAN["cases"][name]
    assert fit.converged
    for index, value in expected["indices"].items():
        assert fit.fit_indices()[index] == pytest.approx(value, rel=1e-3, abs=1e-4), index
    rows = {
        f"{lhs}{row.op}{rhs}@{row.group}": row
        for row in fit.params.fillna({"se": 0}).itertuples()
        for lhs, rhs in [(row.lhs, row.rhs), *[(row.rhs, row.lhs)] * (row.op == "~~")]
    }
    for column in ("estimate", "se", "std_all"):
        found = [getattr(rows[name], column) for name in expected["params"]["name"]]
        np.testing.assert_allclose(found, expected["params"][column], atol=5e-4, err_msg=column)


def test_the_difference_test_agrees_with_lavaan(fits):
    found = bp.anova({name: fits[name] for name in ("configural", "scalar")}).loc["scalar"]
    assert found["chisq_diff"] == pytest.approx(LAVAAN["difference"]["Chisq diff"], rel=1e-3)
    assert found["df_diff"] == LAVAAN["difference"]["Df diff"]


def test_scores_and_reliabilities_agree_with_lavaan_and_semtools(fits, answers):
    scores = fits["plain"].scores(answers[ITEMS].dropna().head(20))
    np.testing.assert_allclose(scores, LAVAAN["scores"], atol=1e-3)
    for name, values in LAVAAN["reliability"].items():
        np.testing.assert_allclose(fits["plain"].reliability()[name], values, atol=5e-4)


def test_only_the_prior_bounds_the_score_of_extreme_answers(fits):
    rows = pd.DataFrame([[6, 6, 6, 3, 4, 2], [2, 3, np.nan, np.nan, np.nan, np.nan]], columns=ITEMS)
    assert fits["plain"].scores(rows).notna().all(axis=None)
    unbounded = fits["plain"].scores(rows, method="bartlett").isna().to_numpy()
    assert unbounded.tolist() == [[True, False], [False, True]]


def test_both_parameterizations_are_one_model_with_an_ordinal_mediator(fits, answers):
    case = LAVAAN["cases"]["theta"]
    delta = bp.Model(case["syntax"], answers, **case["model"] | {"parameterization": "delta"})
    found, expected = delta.fit(shrink=None).params, fits["theta"].params
    np.testing.assert_allclose(found[["std_all"]], expected[["std_all"]], atol=1e-5)
    np.testing.assert_allclose(found["std_se"], expected["std_se"], atol=1e-4)


def test_the_tuned_fit_recovers_what_was_simulated(tuned):
    truth = [[0.8, 0], [0.7, 0], [0.7, 0], [0.6, 0], [0, 0.8], [0, 0.7], [0, 0.7], [0.35, 0.5]]
    np.testing.assert_allclose(tuned.loadings().sort_index(), truth, atol=0.06)
    cuts = tuned.params.query("op == '|' and lhs == 'x1'")["estimate"]
    np.testing.assert_allclose(cuts, [-0.3, 0.5, 1.2], atol=0.07)
    assert np.isnan(tuned.loglik)
    assert "Log-likelihood" not in tuned.summary()


@pytest.mark.parametrize("shrink", ["mcp", "lasso"])
def test_a_grid_finds_the_cross_loading(model, shrink):
    with quietly():
        fit = model.fit(shrink=shrink, tuning=bp.Grid(8, "bic"))
    assert fit.refit().loadings().loc["x8", "f"] == pytest.approx(0.35, abs=0.06)


def test_a_refit_is_the_wlsmv_fit_of_the_selected_model(model, tuned):
    kept = tuned.params.query("op == '=~' and not shrunk")
    syntax = "\n".join(kept["lhs"] + " =~ " + kept["rhs"])
    data = bp.simulate(TRUTH, 3000, seed=1, standardized=True)
    direct = bp.Model(syntax, data, ordered=True, std_lv=True).fit(shrink=None)
    np.testing.assert_allclose(tuned.refit().fit_indices(), direct.fit_indices(), atol=1e-5)


def test_saved_fits_keep_their_categories(tmp_path, answers):
    words = ["never", "rarely", "sometimes", "often", "mostly", "always"]
    data = answers.assign(
        N1=pd.Categorical.from_codes(answers["N1"].fillna(0).astype(int) - 1, words, ordered=True)
    )
    with quietly():
        fit = bp.Model("N =~ N1 + N2 + N3 + N4", data, ordered=["N1", "N2"], standardize=True).fit()
    again = bp.load(fit.save(tmp_path / "fit.penfa"))
    pd.testing.assert_frame_equal(again.params, fit.params)
    pd.testing.assert_frame_equal(again.scores(data.head()), fit.scores().head())
    new = bp.simulate(again, 20_000, seed=0)
    assert list(new["N1"].cat.categories) == words
    for name in ("N1", "N2"):
        shares = [frame[name].value_counts(normalize=True).sort_index() for frame in (new, data)]
        np.testing.assert_allclose(*shares, atol=0.01)
    assert new["N3"].mean() == pytest.approx(data["N3"].mean(), abs=0.05)


def test_differences_between_groups_fall_on_the_shifted_item():
    truth = "f =~ 0.7*x1 + 0.7*x2 + 0.7*x3 + 0.7*x4 + 0.7*x5\nf ~ c(0, 0.4)*1\nx3 ~ c(0, 0.5)*1"
    cuts = "\nx1 + x2 + x3 + x4 + x5 | -0.6*t1 + 0.2*t2 + 1*t3"
    data = bp.simulate(truth + cuts, [2000, 2000], seed=2, standardized=True)
    model = bp.Model("f =~ x1 + x2 + x3 + x4 + x5", data, ordered=True, group="group", std_lv=True)
    params = model.fit(shrink=None, diff="alasso").params.set_index(["lhs", "op", "rhs", "group"])
    shifts = params.xs("|", level="op")["estimate"].unstack().diff(axis=1)[2].groupby("lhs").mean()
    np.testing.assert_allclose(shifts, [0, 0, -0.5, 0, 0], atol=0.08)
    assert params.loc[("f", "~1", "", 2), "estimate"] == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_the_guard_keeps_an_items_uniqueness_positive(parameterization):
    cov = np.array([[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]])
    responses = np.random.default_rng(0).multivariate_normal(np.zeros(3), cov, 300)
    data = pd.DataFrame(np.digitize(responses, [-0.5, 0.5]), columns=list("abc"))
    model = bp.Model("f =~ a + b + c", data, ordered=True, parameterization=parameterization)
    with pytest.warns(bp.PenfaWarning, match="not admissible|did not converge"):
        model.fit(shrink=None, max_iter=60)
    guarded = model.fit(shrink=None, heywood="hirose")
    assert guarded.converged
    assert guarded.admissible


def test_what_needs_a_likelihood_says_so(model, tuned):
    with pytest.raises(bp.PenfaError, match=r"ecm.*ordinal"):
        model.fit(solver="ecm")
    with pytest.raises(bp.PenfaError, match="no log-likelihood"):
        tuned._estimate.problem.likelihood.casewise_loglik(
            0, tuned.coef.to_numpy(), np.zeros((1, 8))
        )


def test_efa_agrees_with_lavaan(answers, tmp_path):
    with quietly():
        found = bp.efa(answers[ITEMS], 2, None, ordered=True, missing="listwise")
    np.testing.assert_allclose(found.uniquenesses(), LAVAAN["efa"]["uniquenesses"], atol=1e-3)
    assert found.fit_indices()["chisq_scaled"] == pytest.approx(
        LAVAAN["efa"]["chisq_scaled"], rel=1e-3
    )
    assert bp.load(found.save(tmp_path / "efa.penfa")).summary() == found.summary()


def test_parallel_analysis_allows_for_the_noise_of_tetrachoric_correlations():
    noise = pd.DataFrame(np.random.default_rng(0).random((500, 12)) < 0.2).add_prefix("x")
    with quietly():
        found = bp.efa(noise, 1, ordered=True).parallel_analysis()
    assert not found["retained"].any()
    assert found["chance"].iloc[0] == pytest.approx(found["eigenvalue"].iloc[0], abs=0.25)


def test_criteria_charge_takeuchis_trace(tuned):
    estimate = tuned._estimate
    trace = np.trace(
        np.linalg.solve(estimate.penalized_information(), estimate.score_covariance.dense())
    )
    assert tuned.gic == pytest.approx(tuned.fit_indices()["chisq"] + 2 * trace)
