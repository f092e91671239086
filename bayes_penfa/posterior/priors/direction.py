"""Which way the factors point under informative priors.

The likelihood cannot tell a factor from its mirror image. A prior on one of its own loadings says
what the user means by the factor, and so decides. Any other factor follows the usual rule.
"""

from collections.abc import Sequence

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference import signs
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.priors.density import Density
from bayes_penfa.posterior.stated import Stated

_ROUGH_ERROR = 0.1
"""Of a starting value, in standardized units."""


def as_meant(
    problem: Problem, theta: Floats, units: Floats, stated: Sequence[Stated], pairs: Ints | None
) -> Floats:
    """theta, with each factor turned the way that the priors of its loadings describe."""
    lopsided = {own.entries[0]: own.law.moments() for own in stated if not own.law.is_symmetric}
    if not lopsided:
        return theta
    for change in signs.reflections(problem, pairs):
        # A cross-loading has no key. The items of a higher-order factor have none but the first.
        is_own = ~problem.table.marked[change.loadings] | (change.key != 0)
        votes = [
            theta[entry] * mean / (sd**2 + (_ROUGH_ERROR * units[entry]) ** 2)
            for entry, (mean, sd) in lopsided.items()
            if entry in change.loadings[is_own]
        ]
        if not votes:
            theta = signs.orient(theta, [change], units)
        elif sum(votes) < 0:
            theta = np.where(change.flips, -theta, theta)
    return theta


def reflections_of(density: Density) -> tuple[list[signs.Reflection], list[signs.Reflection]]:
    """The likelihood's reflections that leave the prior as it is, and those that do not."""
    lopsided = np.zeros(density.problem.table.size, dtype=bool)
    for own in density.stated:
        lopsided[list(own.entries)] = not own.law.is_symmetric
    changes = signs.reflections(density.problem, density.pairs)
    return (
        [change for change in changes if not (change.flips & lopsided).any()],
        [change for change in changes if (change.flips & lopsided).any()],
    )
