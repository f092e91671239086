"""The normal likelihood in PyMC: a plain PyTensor graph on the sufficient statistics."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_penfa.likelihood.features import PYMC_MODEL, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.statistics import GroupStatistics
from bayes_penfa.spec.layout import GroupLayout


def matrices(layout: GroupLayout, theta: Any) -> tuple[Any, Any]:
    """B and Omega."""
    positions, entries, weights = layout.cells
    stack = pt.inc_subtensor(
        pt.as_tensor(layout.fixed.ravel())[positions], theta[entries] * weights
    )
    stack = stack.reshape(layout.fixed.shape)
    return stack[0], stack[1]


def total_effects(layout: GroupLayout, paths: Any) -> Any:
    """(I - B)^-1."""
    identity = np.eye(layout.n_variables)
    total = pt.linalg.inv(identity - paths) if layout.depth is None else identity + paths
    for _ in range((layout.depth or 1) - 1):
        total = identity + paths @ total
    return total


def moments(layout: GroupLayout, paths: Any, residual: Any) -> tuple[Any, Any]:
    """The observed means (None without a mean structure) and covariances."""
    total = total_effects(layout, paths)
    p = layout.n_observed
    random = total[:p] * (np.arange(layout.n_variables) != (p if layout.has_means else -1))
    return (total[:p, p] if layout.has_means else None), random @ residual @ random.T


def _group_loglik(statistics: GroupStatistics, mean: Any, cov: Any) -> Any:
    pairs = statistics.pairs[:, :-1, :-1]
    counts = statistics.counts
    scatter = statistics.covs
    if mean is not None:
        gaps = (statistics.means - mean) * statistics.observed
        scatter = scatter + gaps[:, :, None] * gaps[:, None, :]
    if statistics.complete:
        counts = counts[0]
        scatter = scatter[0]
    else:
        cov = cov * pairs + np.eye(pairs.shape[1]) * ~pairs
    # Where the matrix is not positive definite the factor is NaN, and so is the density.
    factor = pt.linalg.cholesky(cov)
    identity = np.eye(pairs.shape[1])
    root = pt.linalg.solve_triangular(factor, identity, lower=True, check_finite=False, b_ndim=2)
    log_det = 2 * pt.log((factor * identity).sum(axis=-1)).sum(axis=-1)
    trace = (root @ scatter * root).sum(axis=(-2, -1))
    return -(counts * (log_det + trace)).sum() / 2 - statistics.constant


def or_impossible(logp: Any) -> Any:
    """Minus infinity in place of NaN."""
    return pt.switch(pt.isnan(logp), -np.inf, logp)


def add_likelihood(problem: Problem, theta: Any, confined: bool) -> None:
    """Add the potentials to the current model. If `confined`, inadmissible values are ruled out."""
    require(problem.likelihood, PYMC_MODEL)
    pairs = [matrices(layout, theta) for layout in problem.layouts]
    implied = [moments(layout, *own) for layout, own in zip(problem.layouts, pairs, strict=True)]
    groups = zip(problem.sample.groups, implied, strict=True)
    pm.Potential("likelihood", or_impossible(sum(_group_loglik(g, *own) for g, own in groups)))
    penalties = []
    for guard, (_, cov) in zip(problem.guards, implied, strict=False):
        psi = theta[guard.index]
        common = cov[guard.items, guard.items] - psi
        sizes = guard.sample_variances if guard.kind == "hirose" else common
        penalties.append(pt.switch((psi > 0).all(), guard.strength * (sizes / psi).sum(), np.inf))
    if penalties:
        pm.Potential("uniqueness_prior", -sum(penalties))
    if confined:
        confine(problem, theta, [residual for _, residual in pairs])


def confine(problem: Problem, theta: Any, residuals: list[Any]) -> None:
    """Rule out what breaks a bound, or makes a group's Omega improper."""
    if len(walls := problem.table.walls):
        inside = (walls.offsets + walls.normals @ theta >= 0).all()
        pm.Potential("bounds", pt.switch(inside, np.float64(0), np.float64(-np.inf)))
    factors = [
        pt.linalg.cholesky(residual + np.diag(~layout.pattern[1].diagonal()))
        for layout, residual in zip(problem.layouts, residuals, strict=True)
    ]
    improper = pt.isnan(pt.stack(factors)).any()
    pm.Potential("admissible", pt.switch(improper, np.float64(-np.inf), np.float64(0)))
