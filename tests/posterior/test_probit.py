"""The ordered probit: its three forms, and its posterior beside the calibrated one."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quietly, with_gaps

import bayes_penfa as bp
from bayes_penfa.posterior import pointwise
from bayes_penfa.posterior.nuts import whitening
from bayes_penfa.posterior.nuts.integration import probit_loglik
from bayes_penfa.posterior.priors import graphs
from bayes_penfa.posterior.priors.engine import Derivatives

QUIET = {"progress": False, "seed": 1}


def answers(n, cuts=(-0.8, 0, 0.7), seed=0):
    """Four items of one factor, the last binary, and the factor's continuous cause."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(n)
    factor = 0.5 * z + 0.75**0.5 * rng.standard_normal(n)
    responses = 0.7 * factor + 0.51**0.5 * rng.standard_normal((4, n))
    items = dict(zip("abc", np.searchsorted(cuts, responses[:3]), strict=True))
    return pd.DataFrame(items | {"d": 1 * (responses[3] > 0.3), "z": 5 + 3 * z})


def mixed(syntax, **options):
    data = with_gaps(answers(240), 0.05).assign(site=np.arange(240) % 2)
    return bp.Model(syntax, data, ordered=list("abcd"), **options)


KINDS = {
    "delta, with a path and a covariance between items": lambda: mixed(
        "f =~ a + b + c; f ~ z; d ~ c; a ~~ pen()*d"
    )._full_prior("horseshoe", None, None),
    "free scales": lambda: mixed(
        "f =~ a + b + c + d", group="site", equal=["thresholds", "loadings"]
    )._full_prior(None, None, None),
    "theta, with a prior on differences": lambda: mixed(
        "f =~ a + b + c + d; f ~ z", group="site", parameterization="theta"
    )._full_prior(None, "bsem", None),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_compiled_probit_is_that_of_the_pymc_model(kind):
    with quietly():
        density = KINDS[kind]()
    frame = whitening.whiten(density)
    shapes = {"u": (len(frame.centre),), "logits": (density.n_quantiles,)}
    compiled = whitening.log_density(density, frame)
    graph = Derivatives(graphs.whitened_model(density, frame), shapes)
    first, second = np.random.default_rng(0).normal(0, 0.5, (2, graph.x.type.shape[0]))
    assert compiled(first)[0] - compiled(second)[0] == pytest.approx(
        graph.loss(second) - graph.loss(first), abs=1e-6
    )
    np.testing.assert_allclose(compiled(first)[1], -graph.gradient(first), atol=1e-6)


def test_the_rows_terms_are_scipys_rectangle_probabilities():
    with quietly():
        estimate = mixed("f =~ a + b + c + d; f ~ z; a ~~ b").fit(shrink=None)._estimate
    problem, table = estimate.problem, estimate.problem.table
    thetas = estimate.draw(2, np.random.default_rng(0))
    rows = pointwise.used_rows(problem, "")
    found = probit_loglik(problem, thetas, rows)[0]
    mean, cov = problem.layouts[0].observed_moments(thetas[0])
    values = dict(zip((row.name for row in table.rows), table.values(thetas[0]), strict=True))
    z = table.observed.index("z")
    chosen = [*range(20), *np.flatnonzero(np.isnan(rows.values[:, z]))[:3]]
    for row, ours in zip(rows.values[chosen], found[chosen], strict=True):
        centre, spread, density = mean, cov, 0
        if not np.isnan(row[z]):
            centre = mean + cov[z] / cov[z, z] * (row[z] - mean[z])
            spread = cov - np.outer(cov[z], cov[z]) / cov[z, z]
            density = stats.norm.logpdf(row[z], mean[z], cov[z, z] ** 0.5)
        seen = [k for k in np.flatnonzero(~np.isnan(row)) if k != z]
        low, high = (
            [values.get(f"{table.observed[k]}|t{row[k] + step:.0f}", far) for k in seen]
            for step, far in ((0, -20), (1, 20))
        )
        law = stats.multivariate_normal(centre[seen], spread[np.ix_(seen, seen)], seed=0)
        assert ours == pytest.approx(density + np.log(law.cdf(high, lower_limit=low)), abs=0.02)


def test_the_exact_posterior_lies_at_the_wlsmv_estimates():
    model = bp.Model("f =~ a + b + c + d", answers(500), ordered=True, std_lv=True)
    with quietly():
        draws = model.sample(draws=300, tune=200, chains=2, **QUIET)
    fit, theta = model.fit(shrink=None), draws.posterior["theta"]
    se = np.sqrt(np.diag(fit.cov))
    assert list(theta["parameter"]) == list(fit.coef.index)
    assert draws.attrs["divergences"] == 0
    assert (np.abs(theta.mean(("chain", "draw")) - fit.coef.to_numpy()) / se).max() < 0.5
    np.testing.assert_allclose(theta.std(("chain", "draw")), se, rtol=0.2)
    assert draws.posterior["thresholds"].sel(threshold="d|t1").mean() == pytest.approx(
        fit.coef["d|t1"], abs=0.03
    )
    np.testing.assert_allclose(draws.posterior["uniquenesses"], 1 - theta[..., :4].to_numpy() ** 2)


def test_what_has_no_exact_posterior_is_refused():
    data = answers(200).assign(w=np.arange(200) % 3 + 1)
    model = bp.Model("f =~ a + b + c + d", data, ordered=True)
    for method in ("psis", "nuts"):
        with pytest.raises(bp.PenfaError, match=r"model\.sample\(\) gives the exact"):
            model.fit(shrink=None).posterior(method=method)
    with pytest.raises(bp.PenfaError, match="Leave out prior_predictive"):
        model.sample(include=["prior_predictive"])
    with pytest.raises(bp.PenfaError, match="survey design"):
        bp.Model("f =~ a + b + c + d", data, ordered=True, weights="w").to_pymc()


def test_near_a_heywood_case_the_draws_are_admissible_and_do_not_diverge():
    noise = np.random.default_rng(0).standard_normal((150, 4))
    loadings = np.array([0.95, 0.6, 0.6])
    responses = noise[:, :1] * loadings + noise[:, 1:] * np.sqrt(1 - loadings**2)
    data = pd.DataFrame(responses > 0, columns=list("abc"))
    model = bp.Model("f =~ a + b + c", data, ordered=True, std_lv=True)
    with quietly():
        draws = model.sample(draws=300, tune=200, chains=2, **QUIET)
    assert 0 < draws.posterior["uniquenesses"].min() < 0.01
    assert draws.attrs["divergences"] < 10

    hard = model._full_prior(None, None, None)
    size = len(hard.coordinates)
    frame = whitening.Frame(hard.starting_position(), np.eye(size))
    walled, soft = (whitening.log_density(own, frame) for own in (hard, hard.softened()))
    u, direction = np.random.default_rng(0).normal(0, 0.01, (2, size + hard.n_quantiles))
    assert soft(u)[0] == walled(u)[0]
    u[0] = 1.05 - frame.centre[0]
    assert walled(u)[0] == -np.inf
    slope = (soft(u + 1e-4 * direction)[0] - soft(u - 1e-4 * direction)[0]) / 2e-4
    assert soft(u)[1] @ direction == pytest.approx(slope, rel=1e-5)


def test_leave_one_out_compares_ordinal_models_and_only_those():
    data, syntax = answers(200), "f =~ a + b + c + d"
    models = {"true": syntax, "lacking": "f =~ a + b + c + 0*d"}
    fits = {
        name: bp.Model(own, data, ordered=True).fit(shrink=None) for name, own in models.items()
    }
    with quietly():
        exact = {k: fit.average(draws=100, misfit=False, **QUIET) for k, fit in fits.items()}
        table = bp.compare(exact)
        usual = bp.compare({"usual": fits["true"].average(draws=100, **QUIET), **exact})
    assert usual.loc["usual", "elpd_loo"] == pytest.approx(table.loc["true", "elpd_loo"], abs=4)
    assert list(table.index) == ["true", "lacking"]
    assert table["p_loo"].tolist() == pytest.approx([14, 13], abs=2.5)
    with pytest.raises(bp.PenfaError, match="no likelihood for leave-one-out"):
        bp.compare(fits)
    with pytest.raises(bp.PenfaError, match="treats a, b, c, d as ordinal"):
        bp.compare({"ordinal": fits["true"], "continuous": bp.Model(syntax, data).fit()})


def test_an_empty_inner_category_keeps_its_thresholds_in_order():
    data = answers(160).assign(site=np.arange(160) % 2)
    data.loc[(data["site"] == 1) & (data["b"] == 1), "b"] = 2
    with quietly():
        model = bp.Model("f =~ a + b + c + d", data, ordered=True, group="site")
        draws = model.sample(draws=30, tune=60, chains=1, **QUIET)
        cuts = bp.Posterior(draws).params.query("lhs == 'b' and op == '|' and group == 1")
    assert cuts["estimate"].is_monotonic_increasing
