"""A problem's losses at many values of theta, as importance weights and checks need them."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.losses import Loss
from bayes_penfa.likelihood.normal.maximum_likelihood import NORMAL, NormalLikelihood
from bayes_penfa.likelihood.normal.stacked import StackedLoss
from bayes_penfa.likelihood.problem import Problem


def _one_by_one(loss: Loss, thetas: Floats) -> Floats:
    points = map(loss.at, thetas)
    return np.array([np.inf if point is None else point.loss for point in points], dtype=float)


def losses(problem: Problem, thetas: Floats) -> Floats:
    """The likelihood's loss at each row of `thetas`; infinite where it is not defined."""
    likelihood = problem.likelihood
    if isinstance(likelihood, NormalLikelihood) and NORMAL in likelihood.capabilities:
        return np.asarray(sum(StackedLoss(group).values(thetas) for group in likelihood.groups))
    return _one_by_one(likelihood, thetas)


def smooth_losses(problem: Problem, thetas: Floats) -> Floats:
    """Those losses, plus any penalty against Heywood cases."""
    found = losses(problem, thetas)
    return found + _one_by_one(problem.guard, thetas) if problem.guard else found
