"""Starting values, so that users need no `start()`.

A start first guesses the correlations of all variables, the factors included. Each variable's
arrows then come from its regression on their sources, and the result is put in the model's units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.estimation.feasible import (
    with_fitted_means,
    with_wider_variances,
    within_constraints,
)
from bayes_penfa.estimation.guesses import guesses_for, standardized_matrices
from bayes_penfa.estimation.variable_units import standard_deviations
from bayes_penfa.inference.derived import slope_units
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import variable_names

_SINGULAR_WITHIN = 1e-8


@dataclass(frozen=True)
class Start:
    """A starting point, and each parameter's natural unit: its size when standardized to 1."""

    theta: Floats
    units: Floats


def starting_points(problem: Problem) -> Iterator[Start]:
    """Starts at which the likelihood exists, the most promising first."""
    if problem.sample.moderators:
        yield from (_with_slopes(problem, start) for start in starting_points(problem.at_means))
        return
    layout = problem.layouts[0]
    sample = problem.sample
    pooled = correlation(np.sum([group.n * group.saturated.cov for group in sample.groups], axis=0))
    found = False
    for guess in guesses_for(layout):
        joint = guess(layout, pooled)
        for damping in (1.0, 0.5, 0.0):
            start = _in_model_units(problem, joint, damping)
            if exists := problem.smooth.at(start.theta) is not None:
                break
        else:
            start = _in_model_units(problem, joint, 0.5)
            start = replace(start, theta=with_wider_variances(problem, start.theta, start.units))
        if exists or problem.smooth.at(start.theta) is not None:
            found = True
            yield start
    if not found:
        raise PenfaError(
            "The implied covariance matrix is not positive definite, however large the free "
            "variances are. Check the fixed values, the constraints and the start() values: "
            "variances must be positive, covariances smaller than them, and no more uniquenesses "
            "zero than there are factors."
        )


def _with_slopes(problem: Problem, at_means: Start) -> Start:
    """The slopes on moderators start at zero, unless they are given a start."""
    table = problem.table
    theta = np.array([table.rows[k].start or 0.0 for k in table.first_rows])
    theta[~table.is_slope] = at_means.theta
    units = np.empty(table.size)
    units[~table.is_slope] = at_means.units
    is_free = table.index[table.moderation[0]] >= 0
    units[table.is_slope] = slope_units(problem, theta)[is_free]
    return Start(theta, units)


def _in_model_units(problem: Problem, joint: Floats, damping: float) -> Start:
    table = problem.table
    first = problem.layouts[0]
    standardized = np.stack(standardized_matrices(first, joint, damping))
    sd = standard_deviations(problem, standardized[0], standardized[1])
    head = first.head
    tail = first.tail
    units = np.where(first.matrix == 0, sd[head] / sd[tail], sd[head] * sd[tail])
    units = np.select([first.matrix == 2, first.matrix == 3], [sd[head], 1 / sd[head]], units)
    values = standardized[np.minimum(first.matrix, 1), head, tail] * units
    values = np.tile(np.where(first.matrix > 1, units, values), len(table.groups))
    is_uniqueness = (first.matrix == 1) & (head == tail) & (head < first.n_observed)
    for layout, group in zip(problem.layouts, problem.sample.groups, strict=True):
        ratios = group.variance / problem.sample.variance
        values[layout.rows[is_uniqueness]] *= ratios[head[is_uniqueness]]
        values[layout.thresholds] *= group.thresholds
    given = np.array([np.nan if row.start is None else row.start for row in table.rows])
    free = table.index >= 0

    def by_entry(by_row: Floats) -> Floats:
        index = table.index[free]
        return np.bincount(index, by_row[free], table.size) / np.bincount(index, None, table.size)

    def with_given(theta: Floats) -> Floats:
        theta[table.index[free & ~np.isnan(given)]] = given[free & ~np.isnan(given)]
        return theta

    sizes = np.tile(np.abs(units), len(table.groups))
    theta = within_constraints(table, with_given(by_entry(values)), values, sizes)
    _check_loops(problem, theta)
    if table.has_means:
        values = table.values(theta)
        for layout, group in zip(problem.layouts, problem.sample.groups, strict=True):
            cells = layout.free & (layout.matrix == 0) & (layout.tail == layout.n_observed)
            total = layout.total_effects(layout.matrices(theta)[0])[: layout.n_observed]
            gap = group.centre - total[:, layout.n_observed]
            values[layout.rows[cells]] += np.linalg.lstsq(total[:, layout.head[cells]], gap)[0]
        theta = with_given(with_fitted_means(problem, by_entry(values)))
    units = by_entry(sizes)
    return Start(table.walls.moved_inside(theta, units), units)


def _check_loops(problem: Problem, theta: Floats) -> None:
    for group, layout in enumerate(problem.layouts):
        if layout.depth is None:
            values, vectors = np.linalg.eig(layout.matrices(theta)[0])
            if np.abs(values - 1).min() < _SINGULAR_WITHIN:
                moved = np.abs(vectors[:, np.abs(values - 1).argmin()]) > _SINGULAR_WITHIN
                names = np.array(variable_names(problem.table))[
                    moved & layout.pattern[0][moved].any(axis=0)
                ]
                raise PenfaError(
                    f"I - B is singular{problem.table.in_group(group)}: the feedback loop through "
                    f"{listing(names)} has a gain of 1, so the model implies no finite variances. "
                    "Change the loop's fixed or start() values, or remove one of its paths."
                )
