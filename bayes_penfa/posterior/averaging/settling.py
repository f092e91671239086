"""Move the point of expansion to the posterior mean."""

from collections.abc import Iterator

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.chart import Chart

PILOT_SWEEPS = 45
UNSETTLED = (
    "The posterior mean kept moving as the likelihood was expanded anew, so the model is barely "
    "identified in these data. Take the intervals as rough."
)
_MOST_EXPANSIONS = 10
_LONGEST_STEP = 0.5
"""In standardized units, for all but means, in which the model is linear."""


def stages() -> Iterator[bool]:
    """For each expansion, whether it is the last that is allowed."""
    return (stage == _MOST_EXPANSIONS for stage in range(1, _MOST_EXPANSIONS + 1))


def has_settled(step: Floats, sd: Floats) -> bool:
    """Whether the mean lies so near the point of expansion that one more move is enough."""
    size = np.abs(step) / np.maximum(sd, 0.02)
    return bool(np.sqrt(np.mean(size**2)) < 0.4 and size.max() < 1.5)


def step_toward(problem: Problem, chart: Chart, step: Floats) -> Floats:
    """theta after the step, or after as much of it as leaves the loss defined."""
    table = problem.table
    bent = [table.rows[k].op != "~1" for k in table.first_rows]
    share = _LONGEST_STEP / np.abs(step[bent]).max(initial=_LONGEST_STEP)
    for _ in range(20):
        theta = chart.theta(share * step)
        if problem.smooth.at(theta) is not None:
            return theta
        share /= 2
    return chart.origin
