"""The sampler of many groups against exact enumeration, and against the dense sampler."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space, orth
from scipy.special import gammaln, logsumexp

import bayes_penfa as bp
from bayes_penfa.posterior.averaging.elimination import Elimination, NormalTerm
from bayes_penfa.posterior.averaging.prior import EXCEPTION, ClassPrior
from bayes_penfa.posterior.averaging.samplers.by_group import GroupSampler
from bayes_penfa.posterior.averaging.samplers.dense import DenseSampler
from bayes_penfa.posterior.averaging.samplers.protocol import State
from bayes_penfa.posterior.averaging.structures.groups import GroupStructure
from bayes_penfa.posterior.settings import Settings
from bayes_penfa.spec.template import template_of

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
    sampler = GroupSampler(
        precision=precision,
        shift=shift,
        allowed=allowed,
        variances=np.tile(VARIANCES, (3, 1)),
        prior=ClassPrior.of(np.zeros(3, int), COUNTS[None], np.array([1, -1, -1])),
        projector=basis @ basis.T,
    )
    drawn = sampler.run(State(np.zeros((4, 3), int)), 40_000, rng)
    shares, mean = np.eye(3)[drawn.classes[:, :3, :2]].mean(axis=0), weights @ means
    assert shares == pytest.approx(np.tensordot(weights, np.eye(3)[states], 1), abs=0.015)
    assert drawn.values[:, 3].mean(axis=0) == pytest.approx(basis @ mean[:2], abs=0.006)
    assert drawn.values[:, :3, :2].mean(axis=0).ravel() == pytest.approx(mean[2:], abs=0.006)


def as_one_term(sampler):
    """The dense sampler of all groups' deviations, with the common values integrated out."""
    basis = orth(sampler.projector)
    cells = np.argwhere(sampler.allowed)
    precision = 0
    shift = 0
    for g in range(len(sampler.shift)):
        deviations = np.eye(len(basis))[:, cells[:, 1]] * (cells[:, 0] == g)
        design = np.hstack([basis, deviations])
        precision = precision + design.T @ sampler.precision[g] @ design
        shift = shift + design.T @ sampler.shift[g]
    term = Elimination.of_first(basis.shape[1], NormalTerm(precision, shift)).term
    number = np.cumsum(sampler.allowed).reshape(sampler.allowed.shape) - 1
    parents = sampler.prior.parent[cells[:, 1]]
    parents = np.where(parents >= 0, number[cells[:, 0], parents], -1)
    prior = ClassPrior.of(np.zeros(len(cells), int), sampler.prior.counts[:1], parents)
    return DenseSampler([term], prior, np.sqrt(sampler.variances[cells[:, 1]] + 1e-12))


def test_three_groups_have_the_same_posterior_through_both_samplers():
    rng = np.random.default_rng(3)
    group = np.repeat([0, 1, 2], 250)
    values = 0.75 * rng.normal(0.3 * group)[:, None] + rng.normal(0, 0.65, (750, 4))
    values[:, 0] += 0.3 * (group == 1)
    data = pd.DataFrame(values, columns=list("abcd")).assign(g=group)
    model = bp.Model("f =~ a + b + c + d", data, group="g")
    template = template_of(model._table)
    structure = GroupStructure(template, model._sample, model._table, Settings(0.7))
    by_group = structure.expand(structure.start()[0], structure.least_scales).sampler
    allowed = by_group.allowed
    first = by_group.run(State(np.zeros(allowed.shape, int)), 50_000, rng)
    second = as_one_term(by_group).run(State(np.zeros(allowed.sum(), int)), 40_000, rng)
    shares = np.eye(3)[second.classes].mean(axis=0)
    assert 0.3 < shares[:, 2].max() < 0.99
    assert np.eye(3)[first.classes[:, allowed]].mean(axis=0) == pytest.approx(shares, abs=0.03)
    for figure in (np.mean, np.std):
        expected = figure(second.values, axis=0)
        assert figure(first.values[:, allowed], axis=0) == pytest.approx(expected, abs=0.006)
