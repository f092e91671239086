"""The sampler of classes against enumeration, and its expansion against the true posterior."""

from itertools import product

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp
from scipy.stats import norm
from support import NINE, exact_rows, quietly

import bayes_penfa as bp
from bayes_penfa.posterior.averaging.coordinates.candidates import candidates_of
from bayes_penfa.posterior.averaging.coordinates.chart import chart_at
from bayes_penfa.posterior.averaging.elimination import NormalTerm
from bayes_penfa.posterior.averaging.expansion import quadratic_at
from bayes_penfa.posterior.averaging.prior import ClassPrior
from bayes_penfa.posterior.averaging.samplers import dense
from bayes_penfa.posterior.averaging.samplers.protocol import State

SCALES = np.array([[0.001, 0.1, 0.3], [0.01, 0.07, 0.5]])


def enumerated(precision, shift, blocks):
    """Each z's class probabilities, mean and sd, summed over all assignments of classes."""
    logs, moments, assignments = [], [], list(product(range(3), repeat=len(shift)))
    for classes in assignments:
        sds = SCALES[blocks, classes]
        cov = np.linalg.inv(precision + np.diag(sds**-2.0))
        counts = np.bincount(3 * blocks + classes, minlength=6)
        evidence = np.linalg.slogdet(cov)[1] / 2 - np.log(sds).sum() + shift @ cov @ shift / 2
        logs.append(evidence + gammaln(counts + 1).sum())
        moments.append([cov @ shift, cov.diagonal() + (cov @ shift) ** 2])
    weights = np.exp(logs - logsumexp(logs))
    mean, square = np.tensordot(weights, moments, 1)
    return np.tensordot(weights, np.eye(3)[assignments], 1), mean, np.sqrt(square - mean**2)


@pytest.mark.parametrize(("chunk", "sweeps"), [(120, 40_000), (3, 6000)])
def test_the_sampler_agrees_with_enumeration(chunk, sweeps, monkeypatch):
    monkeypatch.setattr(dense, "_MOST_AT_ONCE", chunk)
    monkeypatch.setattr(dense, "_LARGEST_CHUNK", chunk)
    rng = np.random.default_rng(0)
    design = rng.normal(0, 6, (5, 6))  # Singular, as with all cross-loadings.
    precision, blocks = design.T @ design, np.array([0, 0, 0, 0, 1, 1])
    shift = precision @ [0.35, 0, 0.1, 0, -0.4, 0]
    shares, mean, sd = enumerated(precision, shift, blocks)
    prior = ClassPrior.of(blocks, np.ones((2, 3)))
    sampler = dense.DenseSampler([NormalTerm(precision, shift)], prior, SCALES[blocks])
    drawn = sampler.run(State(np.zeros(6, int)), sweeps, rng)
    error = 4 / np.sqrt(sweeps)
    assert np.eye(3)[drawn.classes].mean(axis=0) == pytest.approx(shares, abs=error)
    assert (drawn.values.mean(axis=0) - mean) / sd == pytest.approx(0, abs=2 * error)
    assert drawn.values.std(axis=0) == pytest.approx(sd, rel=3 * error)


def test_the_expansion_agrees_with_the_true_posterior_on_a_grid():
    n, r = 150, 0.17
    rows = exact_rows(np.array([[1, r], [r, 1]]), n, ["y", "x"])
    posterior = bp.Model("y ~ pen()*x; x ~~ 1*x", rows).fit().average(seed=1, draws=5000)
    slope, variance = np.meshgrid(np.linspace(-0.4, 0.7, 11_001), np.linspace(0.5, 1.8, 200))
    loglik = -n / 2 * (np.log(variance) + (1 - 2 * slope * r + slope**2) / variance)
    marginal = (np.exp(loglik - loglik.max()) / variance).sum(axis=0)
    by_class = np.array([marginal * norm.pdf(slope[0], 0, sd) for sd in SCALES[0]])
    by_class /= by_class.sum()
    density, found = by_class.sum(axis=0), posterior.params.iloc[0]
    assert found["probability"] == pytest.approx(by_class[1:, slope[0] > 0].sum(), abs=0.015)
    assert found["estimate"] == pytest.approx(density @ slope[0], abs=0.004)
    assert found["upper"] == pytest.approx(np.interp(0.975, density.cumsum(), slope[0]), abs=0.01)
    assert posterior.draws.attrs["resampled"]


@pytest.mark.parametrize(
    ("paths", "diff", "counts"),
    [("", None, (6, 2)), ("\nspeed ~ visual + verbal", None, (6, 2)), ("", bp.Ridge(0.01), (3, 0))],
)
def test_the_chart_carries_the_gradient_over(paths, diff, counts):
    data = bp.datasets.holzinger_swineford()
    fit = (
        bp.Model(NINE + paths, data, group="school")
        .fit(shrink=bp.Ridge(0.001), diff=diff)
        ._estimate
    )
    theta, likelihood = fit.theta * 1.02, fit.problem.likelihood
    loss = quadratic_at(likelihood, theta)
    chart = chart_at(fit.problem, theta, loss.information.diagonal(), candidates_of(fit))
    steps = 1e-6 * np.eye(len(theta))
    ends = [[likelihood.at(own).loss for own in chart.theta(side)] for side in (steps, -steps)]
    assert (len(chart.scales), len(chart.ridges)) == counts
    assert chart.pull_back(loss).gradient == pytest.approx(np.subtract(*ends) / 2e-6, abs=1e-4)


@pytest.mark.parametrize("std_lv", [True, False])
@pytest.mark.parametrize("groups", [{}, {"group": "school", "equal": ["loadings", "intercepts"]}])
def test_the_chart_follows_a_rotation_exactly(std_lv, groups, hs):
    with quietly():  # Tied loadings are selected in their markers' units.
        fit = bp.Model(NINE, hs, std_lv=std_lv, cross_loadings=True, **groups).fit()._estimate
    loss = quadratic_at(fit.problem.likelihood, fit.theta)
    chart = chart_at(fit.problem, fit.theta, loss.information.diagonal(), candidates_of(fit))
    rotations = np.linalg.eigh(chart.pull_back(loss).information)[1][:, :6]
    far = chart.theta(rotations @ np.full(6, 0.25))
    assert np.abs(far - fit.theta).max() > 0.2
    assert fit.problem.likelihood.at(far).loss == pytest.approx(fit.point.loss, abs=1e-6)
