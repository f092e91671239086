"""Analytic derivatives and the compiled sampler's density, against PyTensor and SciPy."""

import numpy as np
import pytensor
import pytest
from scipy.stats import multivariate_normal
from support import random_model

from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.likelihood.structure import ImpliedMoments
from bayes_penfa.posterior.priors.engine import Derivatives, graph_loss

KINDS = [
    ({}, None),
    ({"groups": 2}, "hirose"),
    ({"gaps": True}, "akaike"),
    ({"loop": True}, "akaike"),
    ({"groups": 2, "loop": True}, None),
]


@pytest.fixture(autouse=True, scope="module")
def graphs_without_tracebacks():
    """PyTensor records a traceback for every node, which is a fifth of the time for a Hessian."""
    with pytensor.config.change_flags(traceback__limit=0):
        yield


def away_from_the_optimum(seed, options, heywood=None):
    problem = random_model(seed, **options)._problem(None, None, heywood)
    start = next(starting_points(problem))
    return problem, start.theta + np.random.default_rng(seed).normal(
        0, 0.04, problem.table.size
    ) * start.units


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_value_gradient_and_hessian_agree_with_pytensor(seed, kind):
    problem, theta = away_from_the_optimum(seed, *kind)
    ours, theirs = problem.smooth.at(theta), graph_loss(problem).at(theta)
    assert ours.loss == pytest.approx(theirs.loss, rel=1e-11)
    np.testing.assert_allclose(ours.gradient, theirs.gradient, atol=1e-7)
    np.testing.assert_allclose(
        ours.information("hessian").dense(), theirs.information("hessian").dense(), atol=1e-6
    )


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_fisher_information_is_the_textbook_sum_over_patterns(seed, kind):
    problem, theta = away_from_the_optimum(seed, kind[0])
    steps, expected = 1e-6 * np.eye(len(theta)), 0
    for layout, group in zip(problem.layouts, problem.sample.groups, strict=True):
        cov = layout.observed_moments(theta)[1]
        above, below = (
            layout.observed_moments(theta + steps),
            layout.observed_moments(theta - steps),
        )
        by_mean, by_cov = ((a - b) / 2e-6 for a, b in zip(above, below, strict=True))
        for seen, count in zip(group.observed, group.counts, strict=True):
            precision = np.linalg.inv(cov[np.ix_(seen, seen)])
            scaled = precision @ by_cov[:, seen][:, :, seen]
            expected += count * (
                np.einsum("aij,bji->ab", scaled, scaled) / 2
                + by_mean[:, seen] @ precision @ by_mean[:, seen].T
            )
    np.testing.assert_allclose(
        problem.likelihood.at(theta).information("fisher").dense(), expected, atol=1e-4
    )


def test_many_patterns_are_summed_by_one_product():
    problem, theta = away_from_the_optimum(0, {"gaps": True})
    structure = problem.structures[0]
    columns = ImpliedMoments(structure, theta, problem.sample.groups[0].centre).columns
    stacks = np.random.default_rng(0).standard_normal((2, 60, len(columns), len(columns)))
    lefts, rights = columns.T @ (stacks + stacks.swapaxes(2, 3)) @ columns
    np.testing.assert_allclose(
        structure.summed_product(lefts, rights),
        sum(map(structure.product, lefts, rights, strict=True)),
        atol=1e-7,
    )


def test_casewise_scores_are_the_slopes_of_scipys_density():
    problem, theta = away_from_the_optimum(1, {"gaps": True})
    rows = problem.sample.rows.values[:25]

    def densities(point):
        mean, cov = problem.layouts[0].observed_moments(point)
        return np.array(
            [
                multivariate_normal.logpdf(x[s], mean[s], cov[np.ix_(s, s)])
                for x, s in zip(rows, ~np.isnan(rows), strict=True)
            ]
        )

    direction = np.random.default_rng(0).standard_normal(len(theta))
    slopes = (densities(theta + 1e-6 * direction) - densities(theta - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(
        problem.likelihood.groups[0].casewise_scores(theta, rows) @ direction, slopes, atol=1e-6
    )


def graph_gradient(fit):
    derivatives = Derivatives(fit.to_pymc(), {"theta": (len(fit.coef),)})
    return derivatives.at(fit.coef.to_numpy())


def test_the_estimate_is_the_mode_of_the_pymc_model(sparse_fit, schools_fit):
    for fit in (sparse_fit, schools_fit):
        assert [variable.name for variable in fit.to_pymc().free_RVs] == ["theta"]
        point = graph_gradient(fit)
        assert np.abs(point.gradient).max() < 1e-4
        assert -point.loss == pytest.approx(
            fit.loglik - fit.coef @ fit.prior_precision @ fit.coef / 2, abs=1e-4
        )


def test_the_heywood_penalty_is_in_the_pymc_model_and_in_the_covariance():
    fit = random_model(3, groups=2).fit(shrink="lasso", heywood="akaike", information="hessian")
    point = graph_gradient(fit)
    assert np.abs(point.gradient).max() < 1e-4
    np.testing.assert_allclose(
        np.linalg.inv(point.information("hessian").dense()), fit.cov, atol=1e-9
    )


def test_both_engines_give_the_same_estimates(paper):
    ours, theirs = paper.fit(), paper.fit(engine="pymc")
    np.testing.assert_allclose(theirs.coef, ours.coef, atol=1e-4)
    assert theirs.eta == pytest.approx(ours.eta, rel=1e-3)
