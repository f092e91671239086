"""Factor scores for rows with any cells missing."""

from itertools import product

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.capabilities import Scores
from bayes_penfa.likelihood.features import FACTOR_SCORES, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import RawRows


def factor_scores(
    problem: Problem,
    theta: Floats,
    rows: RawRows,
    method: str,
    rng: np.random.Generator | None = None,
) -> Scores:
    """The scores of all rows. With `rng`, a draw of the factors given each row."""
    likelihood = require(problem.likelihood, FACTOR_SCORES)
    found = Scores.unknown(len(rows.values), len(problem.table.factors))
    values = rows.values if rows.moderators is None else np.hstack([rows.values, rows.moderators])
    for group in range(len(problem.layouts)):
        own = rows.group == group
        found.put(own, likelihood.factor_scores(group, theta, values[own], method, rng))
    return found


def averaged_scores(problem: Problem, thetas: Floats, rows: RawRows, method: str) -> Scores:
    """The scores' mean over the thetas and any imputations. Their spread adds to the errors."""
    shape = len(rows.values), len(problem.table.factors)
    mean = np.zeros(shape)
    squares = np.zeros(shape)
    count = 0
    for count, (theta, own) in enumerate(product(thetas, rows.versions()), 1):
        found = factor_scores(problem, theta, own, method)
        # Welford's update, which keeps one draw in memory at a time.
        step = found.values - mean
        mean += step / count
        squares += step * (found.values - mean) + found.variances
    return Scores(mean, np.maximum(squares / count, 0))
