"""One term of the loss to second order, as a likelihood that a prior can be set against."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.likelihood.batches import smooth_losses
from bayes_penfa.likelihood.losses import Loss, point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.chart import Chart

WEAK_PRECISION = 0.1
"""Of the prior on unpenalized steps, which keeps them finite where the data say nothing."""
_DIAGNOSED_DRAWS = 400


def quadratic_at(loss: Loss, theta: Floats) -> Quadratic:
    """The expected information, corrected for any missing cells, and the gradient."""
    point = point_or_fail(loss.at(theta))
    return Quadratic(point.information("semidefinite").dense(), point.gradient)


class Expansion:
    """A problem's loss by the steps of a chart. `loss` is the negative log-likelihood of them.

    `plain` is the loss to second order at the chart's origin. With `calibrated`, it is made to
    have the precision that the score's covariance gives.
    """

    def __init__(self, problem: Problem, chart: Chart, plain: Quadratic, calibrated: bool) -> None:
        self.chart = chart
        self.is_likelihood = not calibrated
        self._problem = problem
        used = plain
        if calibrated:
            scores = problem.likelihood.score_covariance(chart.origin)
            used = calibrate(plain, scores, problem.sample.error_df)
        if problem.guard is not None:
            guard = quadratic_at(problem.guard, chart.origin)
            plain = Quadratic._make(map(np.add, plain, guard))
            used = Quadratic._make(map(np.add, used, guard))
        self.loss = chart.pull_back(used)
        self._plain = chart.pull_back(plain) if calibrated else self.loss

    def log_weights(self, steps: Floats, theta: Floats, every_row: bool) -> Floats:
        """The expansion less the loss, for rows of steps and the thetas that they lead to.

        Weights that only diagnose are given to a few rows, and the others get minus infinity.
        """
        some = slice(None, None, 1 if every_row else -(-len(steps) // _DIAGNOSED_DRAWS))
        steps = steps[some]
        information, gradient = self._plain
        squares = (steps @ information * steps).sum(axis=-1)
        remainder = squares / 2 + steps @ gradient - smooth_losses(self._problem, theta[some])
        if not self.is_likelihood:
            # Calibration shrinks or stretches the loss over the steps, and so its remainder.
            remainder *= np.vdot(steps @ self.loss.information, steps) / squares.sum()
        found = np.full(len(theta), -np.inf)
        found[some] = remainder
        return found
