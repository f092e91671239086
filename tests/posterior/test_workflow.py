"""From our model to PyMC and ArviZ, and back to a report."""

import warnings

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from support import NINE, quietly, with_gaps

import bayes_penfa as bp
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.nuts.whitening import Frame, log_density
from bayes_penfa.posterior.priors.way_back import DESCRIPTION
from bayes_penfa.posterior.quantities import quantities

az = compat.az
QUIET = {"progress": False, "seed": 1}
SHORT = {"chains": 2, "draws": 200, "tune": 200, **QUIET}
TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
BSEM = {"loadings": bp.SmallVariance(0.1), "residual_covariances": bp.SmallVariance(0.05)}


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def model():
    return bp.Model(TWO, bp.datasets.holzinger_swineford(), std_lv=True, cross_loadings=True)


@pytest.fixture(scope="module")
def sampled(model):
    with quietly():
        return model.sample(BSEM, include=["log_likelihood"], **SHORT)


def evaluator(graph, outputs):
    outputs = graph.replace_rvs_by_values(outputs)
    return graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore")


def test_the_graph_has_one_sign_and_the_matrices_of_all_draws(hs):
    syntax = NINE + "; general =~ visual + verbal + speed; x1 ~~ x4"
    model = bp.Model(syntax, hs, std_lv=True, group="school")
    graph = model.to_pymc()
    at = evaluator(graph, graph.deterministics)
    start = graph.initial_point()
    found = dict(zip([own.name for own in graph.deterministics], at(start), strict=True))
    expected = quantities(model._problem(None, None, None), found["theta"][None, None])[0]
    assert {"loadings", "factor_correlations", "intercepts"} <= set(found)
    for name, values in found.items():
        assert tuple(graph.named_vars_to_dims[name]) == expected[name][0]
        np.testing.assert_allclose(values, expected[name][1][0, 0], atol=1e-12)
    flips = [
        name.startswith(("visual=~", "general=~visual")) for name in graph.coords["coefficients_of"]
    ]
    start["coefficients_steps__"] = np.where(flips, -1, 1) * start["coefficients_steps__"]
    np.testing.assert_allclose(at(start)[0], found["theta"])


def test_pymc_scores_and_predicts_the_rows(hs):
    data = with_gaps(hs.sample(frac=1, random_state=0), 0.02)
    model = bp.Model("f =~ x4 + x5 + x6", data, group="school", std_lv=True)
    graph = model.to_pymc(rows=True, priors={"f=~x5": "student_t(4, 1, 0.2)"})
    assert not graph.potentials
    point = graph.initial_point()
    names = ["theta", *(own.name for own in graph.free_RVs)]
    values = evaluator(graph, [graph[name] for name in names])(point)
    posterior = {
        name: (("chain", "draw", *graph.named_vars_to_dims[name]), np.tile(own, (1, 20, 1)))
        for name, own in zip(names, values, strict=True)
    }
    coords = {"chain": [0], "draw": np.arange(20), "parameter": list(graph.coords["parameter"])}
    trace = compat.container({"posterior": compat.dataset(posterior, coords, {})}, {})
    with graph:
        scored = pm.compute_log_likelihood(trace, progressbar=False).log_likelihood["y"][0, 0]
        new = pm.sample_posterior_predictive(trace, random_seed=0, progressbar=False)
        assert np.isfinite(pm.sample_prior_predictive(5, random_seed=0).prior_predictive["y"]).all()
    problem = model._problem(None, None, None)
    assert float(scored.sum()) == pytest.approx(-problem.likelihood.at(values[0]).loss)
    complete = data[["x4", "x5", "x6"]].dropna().index[0]
    moments = problem.layouts[
        problem.table.groups.index(data["school"][complete])
    ].observed_moments(values[0])
    row = data.loc[complete, ["x4", "x5", "x6"]].to_numpy(float)
    assert float(scored.sel(row=complete)) == pytest.approx(
        stats.multivariate_normal(*moments).logpdf(row)
    )
    rows = new.posterior_predictive["y"].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(rows.mean(axis=0), data[["x4", "x5", "x6"]].mean(), atol=0.1)
    binary = bp.Model("f =~ x1 + x2 + x3", hs.assign(x1=1 * (hs["x1"] > 5)), ordered=["x1"])
    with pytest.raises(bp.PenfaError, match="ordinal answers"):
        binary.to_pymc(rows=True)


def test_draws_of_an_extended_model_come_back(model, sampled, hs, tmp_path):
    graph = model.to_pymc(BSEM)
    own = compat.group(sampled, "posterior")[["theta"]].drop_attrs()
    constants = compat.dataset({DESCRIPTION: ("byte", graph[DESCRIPTION].get_value())}, {}, {})
    groups = {
        "posterior": own.assign(spread=own["theta"].std("parameter")),
        "constant_data": constants,
    }
    trace = compat.container(groups, {})
    with quietly():
        back = bp.Posterior(trace, model=model)
        table = bp.compare({"back": back, "ours": sampled}, **QUIET)
    assert back.params.equals(bp.Posterior(sampled).params)
    assert table["elpd_diff"].tolist() == [0, 0]
    loaded = bp.load(back.save(tmp_path / "back.penfa"))
    assert "spread" in loaded.draws.posterior
    methods = bp.Posterior(loaded.draws)._page(0).methods
    assert "residual covariances was normal, with mean 0 and sd 0.05" in methods
    assert "further variables spread" in methods
    with pytest.raises(bp.PenfaError, match="not of this model"):
        bp.Posterior(trace, model=bp.Model(NINE, hs))
    with pytest.raises(bp.PenfaError, match="other rows"):
        bp.Posterior(trace, model=bp.Model(TWO, hs[1:], std_lv=True, cross_loadings=True))
    with pytest.raises(bp.PenfaError, match="model=model"):
        bp.check(trace)


def test_full_bsem_leaves_the_main_loadings_free_and_is_reported_whole(sampled):
    posterior = bp.Posterior(sampled)
    assert posterior.loadings().loc["x5", "g"] > 1
    assert "Penalized parameters" in posterior.table("selection", "text")
    assert "of 21 are selected" in posterior.table("selection", "text")
    methods = posterior._page(0).methods
    stated = ["PPP", "RMSEA", "CFI", "warm-up of 200", "thinning by 2", "seed 1", "no divergent"]
    stated += ["other loadings was normal", "uniquenesses was gamma", "uniform from -1 to 1"]
    assert [words for words in stated if words not in methods] == []


def test_the_soft_wall_changes_nothing_inside_and_has_its_gradient(model):
    hard = model._full_prior(BSEM, None, None)
    size = len(hard.coordinates)
    frame = Frame(np.zeros(size), np.eye(size))
    walled, soft = (log_density(own, frame) for own in (hard, hard.pivoted().softened()))
    v = hard.starting_position()
    assert soft(v)[0] == walled(v)[0]
    v[[own.name for own in hard.coordinates].index("x4~~x5")] = -0.5
    assert walled(v)[0] == -np.inf
    slopes = [(soft(v + step)[0] - soft(v - step)[0]) / 2e-6 for step in 1e-6 * np.eye(size)]
    np.testing.assert_allclose(soft(v)[1], slopes, rtol=1e-4, atol=1e-3)


def test_cut_draws_are_judged_anew(sampled):
    cut = sampled.isel(draw=slice(0, 20), missing_dims="ignore")
    expected = az.ess(cut, var_names=["theta"])["theta"].min()
    assert bp.Posterior(cut)._draws.diagnostics.min_ess_bulk == pytest.approx(float(expected))
    assert bp.Posterior(cut).summary().count("The chains disagree") <= 1


def test_other_intervals_and_r_squared(sampled):
    posterior = bp.Posterior(sampled)
    row = (
        posterior.intervals(0.8, "hdi").query("lhs == 'x4' and op == '~~' and rhs == 'x4'").iloc[0]
    )
    values = sampled.posterior["uniquenesses"].sel(item="x4").to_numpy().ravel()
    assert row[["lower", "upper"]].tolist() == pytest.approx(
        np.ravel(az.hdi(values, 0.8)), abs=0.005
    )
    assert row["median"] == np.median(values)
    assert posterior.intervals()["lower"].iloc[1] == posterior.params["lower"].iloc[1]
    expected = sampled.posterior["communalities"].mean(("chain", "draw"))
    np.testing.assert_allclose(posterior.r_squared(), expected)


def test_arviz_takes_averaged_draws(model, sampled):
    averaged = model.fit().average(
        include=["log_likelihood", "posterior_predictive"], draws=250, **QUIET
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = az.loo(averaged.draws)
        ours = bp.compare({"averaged": averaged}, **QUIET)["elpd_loo"].item()
    assert ours == pytest.approx(getattr(theirs, "elpd_loo", None) or theirs.elpd, abs=0.5)
    assert averaged.draws.posterior_predictive["y"].shape == (4, 250, 301, 6)
    assert np.isfinite(averaged.draws.log_prior["mixture"]).all()
    covariances = sampled.posterior["residual_covariances"]
    gaps = sampled.log_prior["residual_covariances"] - stats.norm(0, 0.05).logpdf(covariances).sum(
        -1
    )
    assert float(gaps.std()) < 1e-9


def test_approximate_invariance_has_its_differences(hs):
    with quietly():
        draws = bp.Model(TWO, hs, group="school").sample(diff=bp.SmallVariance(0.1), **SHORT)
    posterior = bp.Posterior(draws)
    found = posterior._frames()["differences"].set_index("parameter")["difference"]
    gaps = draws.posterior["intercepts"].sel(item="x3").diff("group")
    assert found["x3~1"] == pytest.approx(float(gaps.mean()))
    assert "The markers (x1, x4)" in posterior.table("differences", "text")


def test_each_simulation_from_a_posterior_has_a_population_of_its_own(sampled):
    posterior = bp.Posterior(sampled)
    variances = [bp.simulate(posterior, 20_000, seed=seed)["x5"].var() for seed in range(12)]
    assert np.mean(variances) == pytest.approx(1.66, abs=0.12)
    assert 0.06 < np.std(variances) < 0.25


@pytest.mark.parametrize(("cross", "low", "high"), [(0, 0.05, 0.95), (0.4, -1, 0.01)])
def test_the_ordinal_check_finds_a_cross_loading(cross, low, high):
    truth = f"f =~ .7*a + .7*b + .7*c + {cross}*d; g =~ .6*d + .7*e + .7*h; f ~~ .3*g"
    responses = bp.simulate(truth, 1500, seed=2, standardized=True)
    data = responses.apply(lambda own: np.digitize(own, [-0.8, 0, 1]))
    fit = bp.Model("f =~ a + b + c; g =~ d + e + h", data, ordered=True).fit(shrink=None)
    with quietly():
        found = bp.check(fit.posterior(100, seed=0), seed=0)
    assert low < found.ppp < high
    assert found.effective_parameters == pytest.approx(len(fit.coef), rel=0.1)
    continuous = bp.Model(fit._syntax, responses).fit(shrink=None).fit_indices()
    np.testing.assert_allclose(found.indices["mean"][:2], continuous[["rmsea", "cfi"]], atol=0.03)
