import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import NINE, exact_rows, quietly, random_model, with_gaps

import bayes_penfa as bp
from bayes_penfa.posterior.libraries import compat

az = compat.az
QUIET = {"progress": False, "seed": 1}
EXTRAS = ["log_likelihood", "posterior_predictive", "scores"]


def flat(draws, name="theta"):
    values = draws.posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


@pytest.fixture(scope="module")
def nuts(sparse_fit):
    return sparse_fit.posterior(method="nuts", include=["log_likelihood"], **QUIET)


def test_normal_draws_have_the_estimates_moments_and_labels(sparse_fit):
    draws = sparse_fit.posterior(seed=1)
    assert draws.posterior["theta"].dims == ("chain", "draw", "parameter")
    assert list(draws.posterior["parameter"]) == list(sparse_fit.coef.index)
    scores = (flat(draws) - sparse_fit.coef.to_numpy()) @ np.linalg.cholesky(
        np.linalg.inv(sparse_fit.cov)
    )
    np.testing.assert_allclose(np.cov(scores.T), np.eye(39), atol=0.08)
    np.testing.assert_array_equal(flat(draws), flat(sparse_fit.posterior(seed=1)))
    assert draws.attrs["inadmissible_share"] == 0
    one = draws.posterior.sel(chain=0, draw=0)
    theta = one["theta"].to_series()
    assert one["loadings"].sel(indicator="x9", factor="visual") == theta["visual=~x9"]
    loadings, phi, psi = (
        one[name].to_numpy() for name in ("loadings", "factor_covariances", "uniquenesses")
    )
    cov = loadings @ phi @ loadings.T + np.diag(psi)
    np.testing.assert_allclose(one["communalities"], 1 - psi / np.diag(cov))
    np.testing.assert_allclose(
        one["standardized_loadings"], loadings / np.sqrt(np.diag(cov))[:, None]
    )
    assert one["omega"].sel(factor="verbal") == pytest.approx(
        loadings[3:6, 1].sum() ** 2 / cov[3:6, 3:6].sum()
    )


def test_sandwich_draws_follow_the_sandwich(hs):
    fit = bp.Model(NINE, hs).fit(se="sandwich")
    np.testing.assert_allclose(
        flat(fit.posterior(seed=0)).std(axis=0), np.sqrt(np.diag(fit.cov)), rtol=0.05
    )


def test_extra_groups_with_groups_gaps_and_paths():
    model = random_model(0, groups=2, gaps=True)
    fit = model.fit(diff="alasso")
    draws = fit.posterior(100, 2, seed=0, include=EXTRAS)
    rows = draws.observed_data["y"].to_numpy()
    assert draws.posterior["paths"].dims == ("chain", "draw", "group", "path")
    totals = draws.log_likelihood["y"].sum("row").to_numpy().ravel()
    expected = [-fit._estimate.problem.likelihood.at(theta).loss for theta in flat(draws)]
    np.testing.assert_allclose(totals, expected)
    new = draws.posterior_predictive["y"].to_numpy().reshape(-1, rows.shape[1])
    np.testing.assert_allclose(new.std(axis=0), np.nanstd(rows, axis=0), rtol=0.06)
    assert np.abs(flat(draws, "scores").mean(axis=0) - fit.scores().to_numpy()).mean() < 0.04


def test_arviz_works_on_the_draws_as_they_are(nuts, hs, tmp_path):
    plain = (
        bp.Model(NINE, hs)
        .fit(shrink=None)
        .posterior(method="psis", seed=1, include="log_likelihood")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Fixed entries have no R-hat.
        assert "loadings[x9, visual]" in az.summary(nuts).index
    assert az.plot_forest(nuts, var_names=["omega"]) is not None
    assert az.loo(nuts) is not None
    assert az.compare({"plain": plain, "penalized": nuts}).index[0] == "penalized"


def test_nuts_repeats_and_stays_near_the_normal_approximation(sparse_fit, nuts):
    assert {"diverging", "energy", "lp", "tree_depth"} <= set(nuts.sample_stats.data_vars)
    np.testing.assert_array_equal(flat(nuts), flat(sparse_fit.posterior(method="nuts", **QUIET)))
    np.testing.assert_allclose(flat(nuts).std(axis=0), np.sqrt(np.diag(sparse_fit.cov)), rtol=0.2)
    assert sparse_fit.diagnose().reliable
    resampled = flat(sparse_fit.posterior(method="psis", seed=1))
    gap = np.abs(resampled.mean(axis=0) - flat(nuts).mean(axis=0)) / flat(nuts).std(axis=0)
    assert gap.max() < 0.12


def test_smoothing_finds_the_tail_of_pareto_weights():
    log_weights = 0.8 * np.random.default_rng(0).exponential(size=20_000)
    weights, k = compat.smoothed_weights(log_weights)
    assert k == pytest.approx(0.8, abs=0.15)
    assert weights[log_weights.argmax()] == weights.max()


def test_with_a_ridge_and_many_rows_all_three_posteriors_agree(sparse_fit):
    n, sd = 50_000, 0.01
    model = bp.Model(NINE, bp.simulate(sparse_fit, n, seed=0), std_lv=True, cross_loadings=True)
    fit = model.fit(shrink=bp.Ridge(1 / (n * sd**2)), information="hessian")
    se = np.sqrt(np.diag(fit.cov))
    for draws in (
        fit.posterior(method="nuts", **QUIET),
        model.sample(bp.SmallVariance(sd), **QUIET),
    ):
        assert (np.abs(flat(draws).mean(axis=0) - fit.coef) / se).max() < 0.1
        np.testing.assert_allclose(flat(draws).std(axis=0), se, rtol=0.07)


def test_near_a_heywood_case_the_approximation_is_refused_and_nuts_stays_proper():
    cov = np.outer(*[[0.97, 0.6, 0.5, 0.5]] * 2)
    np.fill_diagonal(cov, 1)
    fit = bp.Model("f =~ a + b + c + d", exact_rows(cov, 40, list("abcd")), std_lv=True).fit(
        shrink=None
    )
    with pytest.warns(bp.PenfaWarning, match="cannot be trusted.*nuts"):
        diagnosis = fit.diagnose()
    assert diagnosis.inadmissible_share == pytest.approx(
        stats.norm.cdf(-fit.coef["a~~a"] / fit.cov.loc["a~~a", "a~~a"] ** 0.5), abs=0.03
    )
    with pytest.warns(bp.PenfaWarning, match="of the normal draws are inadmissible"):
        fit.posterior(seed=0)
    with quietly():
        assert flat(fit.posterior(500, 2, "nuts", **QUIET), "uniquenesses").min() > 0


def test_a_poor_run_warns(nine):
    with pytest.warns(bp.PenfaWarning) as caught:
        nine.sample("ridge", draws=20, tune=20, target_accept=0.05, **QUIET)
    text = " ".join(str(warning.message) for warning in caught)
    assert all(word in text for word in ("R-hat", "bulk", "tail", "diverged"))


def test_ppp_rejects_the_plain_model_and_loo_prefers_the_penalized(nuts, hs):
    plain = bp.Model(NINE + "\nx1 ~ 1", hs).fit(shrink=None)
    table = bp.compare({"plain": plain, "penalized": nuts}, **QUIET)
    assert list(table.index) == ["penalized", "plain"]
    assert table.loc["plain", "ppp"] < 0.01 < table.loc["penalized", "ppp"]
    assert table["cross_loadings"].tolist() == [3, 0]
    # Both pay for their nine means, though only one has a mean structure.
    assert table["p_loo"].tolist() == pytest.approx([23 + 9, 21 + 9], abs=3.5)
    alone = bp.compare({"penalized": nuts}, **QUIET)
    theirs = az.loo(nuts)
    assert alone["elpd_loo"].item() == pytest.approx(
        getattr(theirs, "elpd_loo", None) or theirs.elpd, abs=0.1
    )


def test_comparing_on_other_rows_is_refused(sparse_fit, hs):
    for data, reason in ((hs[1:], "different rows"), (hs[::-1], "another order")):
        with pytest.raises(bp.PenfaError, match=reason):
            bp.compare({"a": sparse_fit, "b": bp.Model(NINE, data).fit()})
    with pytest.raises(bp.PenfaError, match="different variables"):
        bp.compare({"a": sparse_fit, "b": bp.Model("f =~ x1 + x2 + x3", hs).fit(shrink=None)})


@pytest.mark.parametrize("options", [{}, {"group": "school"}])
def test_bayesian_indices_are_near_the_classical_ones(hs, options):
    fit = bp.Model(NINE, with_gaps(hs, 0.01 * bool(options)), **options).fit(shrink=None)
    with quietly():
        found = bp.check(fit.posterior(300, 2, "nuts", **QUIET), seed=0)
    assert found.effective_parameters == pytest.approx(len(fit.coef), rel=0.1)
    np.testing.assert_allclose(
        found.indices["mean"], fit.fit_indices()[["rmsea", "cfi", "tli"]], atol=0.01
    )
    assert found.discrepancies["replicated"].mean() == pytest.approx(
        fit.fit_indices()["df"] + len(fit.coef), rel=0.05
    )
    assert (found.residuals["lower"] * found.residuals["upper"] > 0).any()


def test_a_true_model_of_several_groups_has_a_middling_ppp():
    data = bp.simulate("f =~ .8*a + .7*b + .6*c + .5*d + .5*e", [300, 200, 250], seed=0)
    fit = bp.Model("f =~ a + b + c + d + e", data, group="group", std_lv=True).fit(shrink=None)
    assert 0.2 < bp.check(fit.posterior(seed=0), seed=0).ppp < 0.8


def test_the_sensitivity_sweep_stands_beside_the_implied_prior(sparse_fit):
    with quietly():
        sweep = sparse_fit.sensitivity([0.01, 0.15], draws=250, **QUIET)
    row = sweep.query("parameter == 'visual=~x9'")
    assert row["mean"].iloc[0] < 0.05 < 0.15 < row["mean"].iloc[1]
    assert row["ppp"].iloc[0] < 0.01 < row["ppp"].iloc[1]
    assert row["implied_sd"].iloc[0] == pytest.approx(
        sparse_fit.prior_precision.loc["visual=~x9", "visual=~x9"] ** -0.5
    )


def test_find_map_solves_any_continuous_model(sparse_fit):
    y = np.random.default_rng(0).normal(3, 2, 50)
    with pm.Model() as model:
        mu, sigma = pm.Flat("mu"), pm.HalfFlat("sigma")
        pm.Normal("y", mu, sigma, observed=y)
        pm.Dirichlet("shares", [2, 3, 4])
        pm.Deterministic("ratio", mu / sigma)
    found = bp.find_map(model)
    assert (found["mu"], found["sigma"], found["ratio"]) == pytest.approx(
        (y.mean(), y.std(), y.mean() / y.std())
    )
    np.testing.assert_allclose(found["shares"], np.array([1, 2, 3]) / 6, atol=1e-6)
    back = bp.find_map(sparse_fit.to_pymc(), start={"theta": sparse_fit.coef.to_numpy() * 0.8})
    np.testing.assert_allclose(back["theta"], sparse_fit.coef, atol=1e-5)


def test_find_map_leaves_a_saddle_and_refuses_discrete_variables():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("wells", -((x**2 - 1) ** 2))
    assert abs(bp.find_map(model)["x"]) == pytest.approx(1)
    with model:
        pm.Poisson("count", 2)
    with pytest.raises(bp.PenfaError, match="count is discrete"):
        bp.find_map(model)


def test_too_many_draws_are_refused_at_once(sparse_fit):
    with pytest.raises(bp.PenfaError, match="the limit is"):
        sparse_fit.posterior(10**9, method="nuts")
    with pytest.raises(bp.PenfaError, match=r"Use model\.sample"):
        sparse_fit.posterior(include=["prior_predictive"])


def test_omega_counts_an_item_under_its_main_factor(sparse_fit):
    refit = sparse_fit.refit()
    assert refit.coef["verbal=~x1"] > 0.2
    items = ["x4", "x5", "x6"]
    explained = refit.loadings().loc[items, "verbal"].sum() ** 2
    omega = refit.posterior(seed=1).posterior["omega"].sel(factor="verbal").median()
    assert omega == pytest.approx(
        explained / refit.implied().loc[items, items].sum().sum(), abs=0.005
    )
