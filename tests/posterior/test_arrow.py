"""The sampler of many groups against exact enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import gammaln, logsumexp

from bayes_penfa.posterior.averaging.prior import EXCEPTION
from bayes_penfa.posterior.averaging.samplers.by_group import Arrow

VARIANCES = np.array([0, 0.07**2, 0.3**2])
COUNTS = np.array([2.0, 2.0, 1.0])


def log_prior(loadings, intercepts):
    """With the Dirichlet shares integrated out."""

    def polya(classes, prior):
        after = prior + np.bincount(classes, minlength=len(prior))
        return (gammaln(after) - gammaln(prior)).sum() + gammaln(prior.sum()) - gammaln(after.sum())

    total = polya(intercepts, COUNTS) + np.log(EXCEPTION) * (loadings > intercepts).sum()
    for k in range(3):
        usual = loadings[(intercepts == k) & (loadings <= k)]
        total += polya(usual, np.ones(k + 1)) + len(usual) * np.log(1 - EXCEPTION * (2 - k))
    return total


def test_it_agrees_with_enumeration_where_groups_can_change_sides():
    # A loading, an intercept and a threshold in three groups, and the prior as a fourth.
    rng = np.random.default_rng(0)
    roots = rng.normal(0, 7, (4, 6, 3)) * np.array([1, 1, 1, 0.1])[:, None, None]
    precision = roots.swapaxes(1, 2) @ roots
    values = np.array([[0, 0, 0], [0.1, 0.4, 0], [0.25, -0.3, 0], [0, 0, 0]])
    shift, basis = np.einsum("gij,gj->gi", precision, values), null_space([[1, 0.3, 2]])
    allowed = np.outer([1, 1, 1, 0], [1, 1, 0]).astype(bool)
    logs, means, states = [], [], np.array(list(product(range(3), repeat=6))).reshape(-1, 3, 2)
    designs = [np.hstack([basis, np.kron(np.eye(4, 3)[g], np.eye(3, 2))]) for g in range(4)]
    told = sum(d.T @ own @ d for d, own in zip(designs, precision, strict=True))
    pull = sum(d.T @ own for d, own in zip(designs, shift, strict=True))
    for state in states:
        variances = VARIANCES[state].ravel() + 1e-12
        cov = np.linalg.inv(told + np.diag([0, 0, *(1 / variances)]))
        fit = np.linalg.slogdet(cov)[1] - np.log(variances).sum() + pull @ cov @ pull
        logs.append(fit / 2 + log_prior(*state.T))
        means.append(cov @ pull)
    weights = np.exp(logs - logsumexp(logs))
    sampler = Arrow(
        precision,
        shift,
        allowed,
        np.tile(VARIANCES, (3, 1)),
        np.array([1, -1, -1]),
        COUNTS,
        basis @ basis.T,
    )
    drawn = sampler.run(np.zeros((4, 3), int), 40_000, rng)
    shares, mean = np.eye(3)[drawn.classes[:, :3, :2]].mean(axis=0), weights @ means
    assert shares == pytest.approx(np.tensordot(weights, np.eye(3)[states], 1), abs=0.015)
    assert drawn.values[:, 3].mean(axis=0) == pytest.approx(basis @ mean[:2], abs=0.006)
    assert drawn.values[:, :3, :2].mean(axis=0).ravel() == pytest.approx(mean[2:], abs=0.006)
