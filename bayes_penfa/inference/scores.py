"""Factor scores for rows with any cells missing."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.features import FACTOR_SCORES, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import RawRows


def factor_scores(
    problem: Problem,
    theta: Floats,
    rows: RawRows,
    method: str,
    rng: np.random.Generator | None = None,
) -> Floats:
    """The scores of all rows. With `rng`, a draw of the factors given each row."""
    likelihood = require(problem.likelihood, FACTOR_SCORES)
    found = np.full((len(rows.values), len(problem.table.factors)), np.nan)
    values = rows.values if rows.moderators is None else np.hstack([rows.values, rows.moderators])
    for group in range(len(problem.layouts)):
        own = rows.group == group
        found[own] = likelihood.factor_scores(group, theta, values[own], method, rng)
    return found
