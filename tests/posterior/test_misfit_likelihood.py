"""The likelihood with misfit, against differentiation, simulation, enumeration and PyMC."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import NINE, quietly

import bayes_penfa as bp
from bayes_penfa.posterior.averaging.elimination import NormalTerm
from bayes_penfa.posterior.averaging.expansion import quadratic_at
from bayes_penfa.posterior.averaging.misfit.pairs import minor_effect
from bayes_penfa.posterior.averaging.prior import ClassPrior, fixed_counts
from bayes_penfa.posterior.averaging.samplers.dense import DenseSampler
from bayes_penfa.posterior.averaging.samplers.protocol import State
from bayes_penfa.spec.pairs import omitted_pairs, with_pairs

SIX = "f =~ x0 + x1 + x2 + x3 + x4 + x5"
LOADINGS = np.array([0.8, 0.75, 0.7, 0.7, 0.65, 0.6])


def changed(hs, kind):
    items = hs.filter(like="x")
    if kind == "missing":
        return hs.assign(**items.mask(np.random.default_rng(0).random(items.shape) < 0.1))
    if kind == "ordinal":
        return hs.assign(**items.drop(columns="x9").apply(pd.qcut, q=3, labels=False))
    return hs


@pytest.mark.parametrize("kind", ["complete", "missing", "ordinal"])
def test_the_terms_of_omitted_pairs_are_those_of_the_model_that_has_them(kind, hs):
    ordered = [f"x{k}" for k in range(1, 9)] if kind == "ordinal" else None
    options = {"group": "school", "equal": ["loadings"], "ordered": ordered}
    with quietly():
        fit = bp.Model(NINE, changed(hs, kind), **options).fit(shrink=None)._estimate
    pairs = omitted_pairs(fit.table)
    extension = with_pairs(fit.table, pairs)
    likelihood = replace(fit.problem, table=extension.table).likelihood
    information, gradient = quadratic_at(likelihood, extension.theta(fit.theta), "fisher")
    for group, added in enumerate(extension.added):
        terms = fit.problem.likelihood.pair_terms(group, fit.theta)(pairs)
        assert terms.gradient == pytest.approx(gradient[added])
        assert terms.information == pytest.approx(information[added, added])
        expected = information[np.ix_(extension.stated[terms.entries], added)]
        assert terms.cross == pytest.approx(expected, abs=1e-8)


def test_only_indicators_that_predict_nothing_have_pairs(hs):
    syntax = "f =~ x1 + x2 + x3 + x4; g =~ x5; x6 ~ f + x4; x1 ~~ x2"
    table = bp.Model(syntax, hs)._table
    found = {"".join(table.observed[k] for k in pair) for pair in omitted_pairs(table)}
    assert found == {"x1x3", "x2x3"}


def test_the_scores_vary_as_the_minor_effect_says():
    rng = np.random.default_rng(0)
    unique = np.sqrt(1 - LOADINGS**2)
    cov = pd.DataFrame(np.outer(LOADINGS, LOADINGS) + np.diag(unique**2)).add_prefix("x")
    cov.index = cov.columns

    def problem(matrix):
        return bp.Model(SIX, bp.Moments(matrix, 1000), std_lv=True)._problem(None, None, None)

    exact = problem(cov)
    theta = np.append(LOADINGS, unique**2)
    at_zero = exact.likelihood.at(theta).gradient
    # The gradient is linear in the moments, so each pair can be tried alone.
    columns = []
    for i, j in omitted_pairs(exact.table):
        step = rng.uniform(0.01, 0.05)
        moved = cov.copy()
        moved.iloc[[i, j], [j, i]] += np.eye(2) * step * unique[i] * unique[j]
        columns.append((problem(moved).likelihood.at(theta).gradient - at_zero) / step)
    found = minor_effect(exact, theta, omitted_pairs(exact.table)).on_score
    assert found == pytest.approx(np.transpose(columns) @ columns, rel=0.005)


def test_the_steady_sandwich_of_heavy_tails_is_the_covariance_of_many_rows_scores():
    rng = np.random.default_rng(0)

    def likelihood(n):
        normal = rng.normal(size=(n, 1)) * LOADINGS + rng.normal(size=(n, 6)) * 0.7
        # Two scales give elliptical rows whose kurtosis is easy to estimate.
        rows = normal * rng.choice([0.5, 1.32], (n, 1))
        data = pd.DataFrame(rows).add_prefix("x")
        return bp.Model(SIX + "; x0 ~ 1", data, std_lv=True).fit(shrink=None)._estimate

    large = likelihood(200_000)
    expected = large.problem.likelihood.score_covariance(large.theta) / 200_000
    small = likelihood(450)
    information = quadratic_at(small.problem.likelihood, small.theta).information
    found = small.problem.likelihood.steady_score_covariance(small.theta, information)
    plain = quadratic_at(large.problem.likelihood, large.theta).information / 200_000
    effects = np.linalg.solve(plain, expected).diagonal()
    assert effects.max() > 1.5
    assert np.linalg.solve(information, found).diagonal() == pytest.approx(effects, rel=0.2)


def test_the_sampler_of_classes_and_levels_agrees_with_enumeration():
    rng = np.random.default_rng(0)
    design = rng.normal(0, 8, (6, 4))
    data = design @ [0.3, 0, 0.1, -0.25] + rng.normal(0, 1.3, 6)
    sds = np.array([[0.001, 0.1, 0.3]] * 2 + [[0.001, 0.3, 0.3]] * 2)
    spreads = [1, 2, 4]
    logs = {}
    for level, *classes in product(range(3), range(3), range(3), (0, 2), (0, 2)):
        cov = design * sds[range(4), classes] ** 2 @ design.T + spreads[level] * np.eye(6)
        # Two draws from an urn of three, and two pairs that are large with a chance of 0.2.
        prior = (2 if classes[0] == classes[1] else 1) * np.prod(
            [(0.8, 0, 0.2)[k] for k in classes[2:]]
        )
        logs[level, *classes] = stats.multivariate_normal(cov=cov).logpdf(data) + np.log(prior)
    weights = np.exp(list(logs.values()) - logsumexp(list(logs.values())))
    expected = np.tensordot(weights, np.eye(3)[list(map(list, logs))], 1)
    levels = [
        NormalTerm(design.T @ design / v, design.T @ data / v, -3 * np.log(v) - data @ data / v / 2)
        for v in spreads
    ]
    prior = ClassPrior.of(np.array([0, 0, 1, 1]), np.array([np.ones(3), fixed_counts(0.2, 3)]))
    drawn = DenseSampler(levels, prior, sds).run(State(np.zeros(4, int)), 40_000, rng)
    found = np.eye(3)[np.column_stack([drawn.levels, drawn.classes])].mean(axis=0)
    assert expected[0].max() < 0.8
    assert found == pytest.approx(expected, abs=0.03)


def test_the_pymc_model_has_the_stated_density(hs):
    items = hs[["x1", "x2", "x3", "x4"]]
    model = bp.Model("f =~ x1 + x2 + x3 + x4", items, std_lv=True)
    graph = model.to_pymc(misfit=True)
    outputs = [graph[name] for name in ("theta", "misfit", "residual_correlations")]
    outputs = graph.replace_rvs_by_values([*outputs, sum(graph.potentials)])
    evaluate = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    point = graph.initial_point()

    def gap(seed):
        rng = np.random.default_rng(seed)
        moved = {name: value + rng.normal(0, 0.3, value.shape) for name, value in point.items()}
        moved["log_misfit_interval__"] = np.array(2.0)
        theta, tau, correlations, loglik = evaluate(moved)
        assert correlations == pytest.approx(tau * moved["minor_scores"], abs=0.002)
        residual = np.eye(4)
        residual[np.triu_indices(4, 1)] = correlations
        residual = np.triu(residual) + np.triu(residual, 1).T
        cov = np.outer(theta[:4], theta[:4]) + residual * np.sqrt(np.outer(theta[4:], theta[4:]))
        return loglik - stats.multivariate_normal(items.mean(), cov).logpdf(items).sum()

    assert gap(0) == pytest.approx(gap(1), abs=1e-6)
    with pytest.raises(bp.PenfaError, match="ordinal items cannot"):
        bp.Model(NINE, changed(hs, "ordinal"), ordered=["x1"]).to_pymc(misfit=True)
