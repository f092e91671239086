"""Move a guessed start to where the model's ties, equations and fixed values allow."""

from itertools import islice

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.table import ParameterTable

_DOUBLINGS = 40


def within_constraints(
    table: ParameterTable, theta: Floats, wanted: Floats, units: Floats
) -> Floats:
    """Share out what the dependent rows miss. `wanted` and `units` run along the rows."""
    rows, _, slopes = table.dependents
    if not rows.size:
        return theta
    is_mean = np.array([table.rows[k].op == "~1" for k in rows], dtype=bool)
    rows = rows[~is_mean]
    own = units[table.first_rows]
    slopes = slopes[~is_mean] * own / units[rows, None]
    gap = (wanted - table.values(theta))[rows] / units[rows]
    shares = np.linalg.solve(slopes @ slopes.T + np.eye(len(rows)), gap)
    return np.asarray(theta + own * (shares @ slopes))


def with_fitted_means(problem: Problem, theta: Floats) -> Floats:
    """Where intercepts are tied or constrained, fit them to the means of all groups at once."""
    table = problem.table
    is_mean = np.array([row.op == "~1" and row.value is None for row in table.rows])
    entries = np.unique(table.index[is_mean & (table.index >= 0)])
    if len(entries) == is_mean.sum() or not entries.size:
        return theta
    sd = np.sqrt(problem.sample.variance)
    slopes = np.vstack(
        [lay.mean_slopes(theta)[:, entries] / sd[:, None] for lay in problem.layouts]
    )
    gaps = [
        (group.centre - layout.observed_moments(theta)[0]) / sd
        for layout, group in zip(problem.layouts, problem.sample.groups, strict=True)
    ]
    theta = theta.copy()
    theta[entries] += np.linalg.lstsq(slopes, np.concatenate(gaps))[0]
    return theta


def with_wider_variances(problem: Problem, theta: Floats, units: Floats) -> Floats:
    """Double the free variances until they make room for the fixed values, and once more.

    Room for an admissible solution is preferred to room for a likelihood alone.
    """
    table = problem.table
    is_variance = np.array([table.rows[k].is_variance for k in table.first_rows], dtype=bool)
    factors = 2.0 ** np.arange(_DOUBLINGS)[:, None]
    ladder = np.where(is_variance, factors * np.maximum(theta, units / 10), theta)
    ladder = np.array([table.walls.moved_inside(rung, units) for rung in ladder])
    for rungs in (ladder[admissible_draws(problem, ladder)], ladder):
        defined = (rung for rung in rungs if problem.smooth.at(rung) is not None)
        if found := list(islice(defined, 2)):
            return np.asarray(found[-1])
    return theta
