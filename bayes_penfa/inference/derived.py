"""Functions of theta that are reported: standardized values and R-squared.

They keep the leading axes of theta, so they serve an estimate and its draws alike.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import GroupLayout

_CELLS_AT_ONCE = 2_000_000
# In standard errors.
_STEP = 1e-6


class Derived(NamedTuple):
    """What follows from theta once all variables have unit variance."""

    standardized: Floats
    """For each row of the table, its value."""
    r_squared: Floats
    """By group and variable."""


def in_batches(
    problem: Problem, theta: Floats, compute: Callable[[Floats], Sequence[Floats]]
) -> list[Floats]:
    """Apply a function of a stack of thetas, to few enough at a time that their matrices fit."""
    flat = theta.reshape(int(np.prod(theta.shape[:-1])), theta.shape[-1])
    count = len(flat) * problem.layouts[0].n_variables ** 2 // _CELLS_AT_ONCE + 1
    with np.errstate(invalid="ignore", divide="ignore"):
        results = [compute(piece) for piece in np.array_split(flat, count)]
    joined = (np.concatenate(part) for part in zip(*results, strict=True))
    return [part.reshape(*theta.shape[:-1], *part.shape[1:]) for part in joined]


def derive(problem: Problem, theta: Floats) -> Derived:
    """The derived quantities of one theta, or of a stack of them."""

    def compute(piece: Floats) -> tuple[Floats, Floats]:
        values = problem.table.values(piece)
        parts = [_of_group(layout, piece, values) for layout in problem.layouts]
        standardized, r_squared = zip(*parts, strict=True)
        return np.hstack(standardized), np.stack(r_squared, 1)

    return Derived(*in_batches(problem, theta, compute))


def standardized_slopes(
    fit: Estimate, rows: Ints | None = None
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each group, or each that has one of `rows`: its rows, its nonzero entries of theta, and
    the derivatives of the rows' standardized values by those entries."""
    problem, sd = fit.problem, np.sqrt(np.abs(fit.inverse.diagonal()))
    for layout in problem.layouts:
        if rows is not None and not np.isin(rows, layout.rows).any():
            continue
        entries = np.flatnonzero(problem.table.slopes(layout.rows).any(axis=0))
        entries = entries[fit.clusters[entries] >= 0]
        steps = _STEP * (sd[entries] + 1e-3 * np.abs(fit.theta[entries]))
        thetas = np.tile(fit.theta, (len(entries) + 1, 1))
        thetas[np.arange(len(entries)), entries] += steps

        def compute(piece: Floats, layout: GroupLayout = layout) -> list[Floats]:
            return [_of_group(layout, piece, problem.table.values(piece)).standardized]

        values = in_batches(problem, thetas, compute)[0]
        changes = values[:-1] - values[-1]
        # A value that is 1 by construction must not seem to move by its rounding.
        changes[np.abs(changes) < 1e-15 * np.abs(values[-1])] = 0
        yield layout.rows, entries, changes.T / steps


def standardized_errors(fit: Estimate) -> Floats:
    """The standard error of each row's standardized value, by the delta method."""
    variances = np.zeros(len(fit.table.rows))
    for rows, entries, slopes in standardized_slopes(fit):
        variances[rows] = ((slopes @ fit.cov[np.ix_(entries, entries)]) * slopes).sum(axis=1)
    return np.sqrt(np.maximum(variances, 0))


def _of_group(layout: GroupLayout, theta: Floats, values: Floats) -> Derived:
    paths, residual = layout.matrices(theta)
    total = layout.total_effects(paths)
    if layout.has_means:
        residual[:, layout.n_observed, layout.n_observed] = 0
    variances = np.einsum("dij,dij->di", total @ residual, total)
    own = residual.diagonal(axis1=1, axis2=2)
    sd, own_sd = np.sqrt(variances), np.sqrt(np.abs(own))
    sd[:, layout.n_observed : layout.n_visible] = 1
    head, tail = layout.head, layout.tail
    divisor = np.where(head == tail, variances[:, head], own_sd[:, head] * own_sd[:, tail])
    divisor = np.where(layout.matrix == 0, sd[:, head] / sd[:, tail], divisor)
    raw = values[:, layout.rows]
    divisor = np.where(layout.matrix == 2, sd[:, head], np.where(layout.matrix == 3, raw, divisor))
    return Derived(np.where(raw == 0, 0.0, raw / divisor), 1 - own / variances)
