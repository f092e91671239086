"""Each group's loss as a likelihood, under its sampling error and its own level of misfit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.posterior.averaging.expansion import Level
from bayes_penfa.posterior.averaging.misfit.levels import MisfitLikelihood, Remainder
from bayes_penfa.posterior.averaging.structures.grouped_model import Groups
from bayes_penfa.posterior.averaging.structures.linked_groups import linked_errors


class GroupErrors(NamedTuple):
    """What calibrates the groups' losses."""

    levels: Sequence[Sequence[Level]]
    """For each group its one level, or none if its loss is the exact likelihood."""
    remainders: Sequence[Remainder] = ()
    """Under misfit, what tells each group's tau."""
    shared_root: Floats | None = None
    """As in `LinkedErrors`."""

    @classmethod
    def ignored(cls, n_groups: int) -> "GroupErrors":
        """The losses as they stand, which is enough to find a start."""
        return cls([()] * n_groups)


def group_errors(
    groups: Groups, theta: Floats, plain: Sequence[Quadratic], units: Floats
) -> GroupErrors:
    """Those at each group's theta. Tau is taken as known, at the mean of its square."""
    problems = groups.problems
    if groups.pairs is None and not problems[0].likelihood.needs_sandwich:
        return GroupErrors.ignored(len(problems))
    linked = None
    if groups.are_linked:
        linked = linked_errors(groups.whole, theta, np.array([j for j, _ in plain]), units)
    levels = []
    remainders = []
    for g, problem in enumerate(problems):
        scores = None if linked is None else linked.own[g]
        if groups.pairs is not None:
            misfit = MisfitLikelihood(problem, theta[g], plain[g], groups.pairs, scores)
            levels.append([misfit.level(misfit.remainder.typical_tau())])
            remainders.append(misfit.remainder)
            continue
        if scores is None:
            scores = problem.likelihood.score_covariance(theta[g])
        levels.append([Level(calibrate(plain[g], scores, problem.sample.filling_df))])
    return GroupErrors(levels, remainders, None if linked is None else linked.shared_root)
