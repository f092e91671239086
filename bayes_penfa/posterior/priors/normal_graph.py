"""The normal likelihood in PyMC: a plain PyTensor graph on the sufficient statistics."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.features import PYMC_MODEL, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.libraries.algebra import (
    inverse_and_log_det,
    is_definite,
    product,
    times_vector,
)
from bayes_penfa.samples.statistics import GroupStatistics
from bayes_penfa.spec.layout import GroupLayout

_MOST_DENSE_CELLS = 20_000


def affine(fixed: Floats, positions: Ints, sources: Ints, weights: Floats, x: Any) -> Any:
    """`fixed`, plus weight * x[source] at each of its flat positions."""
    size = x.type.shape[0]
    if not len(positions):
        return pt.as_tensor(fixed)
    if size is not None and fixed.size * size <= _MOST_DENSE_CELLS:
        slopes = np.zeros((fixed.size, size))
        np.add.at(slopes, (positions, sources), weights)
        return fixed + times_vector(slopes.reshape(*fixed.shape, size), x)
    flat = pt.inc_subtensor(pt.as_tensor(fixed.ravel())[positions], x[sources] * weights)
    return flat.reshape(fixed.shape)


def matrices(layout: GroupLayout, theta: Any) -> tuple[Any, Any]:
    """B and Omega."""
    positions, entries, weights = layout.cells
    which, cells = np.divmod(positions, layout.n_variables**2)
    paths, residual = (
        affine(layout.fixed[k], cells[which == k], entries[which == k], weights[which == k], theta)
        for k in range(2)
    )
    return paths, residual


def total_effects(layout: GroupLayout, paths: Any) -> Any:
    """(I - B)^-1."""
    identity = np.eye(layout.n_variables)
    total = pt.linalg.inv(identity - paths) if layout.depth is None else identity + paths
    for _ in range((layout.depth or 1) - 1):
        total = identity + product(paths, total, layout.n_variables)
    return total


def all_moments(layout: GroupLayout, paths: Any, residual: Any) -> tuple[Any, Any]:
    """The means (None without a mean structure) and covariances of all variables."""
    total = total_effects(layout, paths)
    mean = None
    if layout.has_means:
        constant = np.eye(layout.n_variables)[layout.n_observed]
        mean = total[:, layout.n_observed]
        total = total * (1 - constant)
    size = layout.n_variables
    return mean, product(product(total, residual, size), total.T, size)


def moments(layout: GroupLayout, paths: Any, residual: Any) -> tuple[Any, Any]:
    """Those of the observed variables."""
    mean, cov = all_moments(layout, paths, residual)
    p = layout.n_observed
    return None if mean is None else mean[:p], cov[:p, :p]


def _group_loglik(statistics: GroupStatistics, mean: Any, cov: Any, size: int) -> Any:
    """From the moments of all variables. The factors count as cells that every row lacks."""
    first = 0 if statistics.complete else slice(None)
    rest = (0, size - statistics.observed.shape[1])
    seen = np.pad(statistics.observed, ((0, 0), rest))[first]
    scatter = np.pad(statistics.covs, ((0, 0), rest, rest))[first]
    pairs = seen[..., :, None] & seen[..., None, :]
    identity = np.eye(size)
    if mean is not None:
        gaps = (np.pad(statistics.means, ((0, 0), rest))[first] - mean) * seen
        scatter = scatter + gaps[..., :, None] * gaps[..., None, :]
    inverse, log_det = inverse_and_log_det(cov * pairs + identity * ~pairs, size)
    losses = statistics.counts[first] * (log_det + (inverse * scatter).sum(axis=(-2, -1))) / 2
    return -losses.sum() - statistics.constant


def or_impossible(logp: Any) -> Any:
    """Minus infinity in place of NaN."""
    return pt.switch(pt.isnan(logp), -np.inf, logp)


def log_indicator(holds: Any) -> Any:
    """Zero where the condition holds, and otherwise minus infinity."""
    return pt.switch(holds, np.float64(0), np.float64(-np.inf))


def add_likelihood(problem: Problem, theta: Any, confined: bool) -> None:
    """Add the potentials to the current model. If `confined`, inadmissible values are ruled out."""
    require(problem.likelihood, PYMC_MODEL)
    pairs = [matrices(layout, theta) for layout in problem.layouts]
    implied = [
        all_moments(layout, *own) for layout, own in zip(problem.layouts, pairs, strict=True)
    ]
    groups = zip(problem.sample.groups, implied, strict=True)
    total = sum(_group_loglik(g, *own, problem.layouts[0].n_variables) for g, own in groups)
    pm.Potential("likelihood", or_impossible(total))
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


def support(problem: Problem, theta: Any, residuals: list[Any]) -> dict[str, Any]:
    """The log indicators that theta keeps its bounds, and that each group's Omega is proper."""
    found = {}
    if len(walls := problem.table.walls):
        found["bounds"] = log_indicator((walls.offsets + pt.dot(walls.normals, theta) >= 0).all())
    found["admissible"] = sum(
        log_indicator(is_definite(residual + np.diag(~layout.pattern[1].diagonal())))
        for layout, residual in zip(problem.layouts, residuals, strict=True)
    )
    return found


def confine(problem: Problem, theta: Any, residuals: list[Any]) -> None:
    """Rule out what breaks a bound, or makes a group's Omega improper."""
    for name, term in support(problem, theta, residuals).items():
        pm.Potential(name, term)
