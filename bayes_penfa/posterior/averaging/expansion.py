"""One term of the loss to second order, as a likelihood that a prior can be set against."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference.calibration import Quadratic
from bayes_penfa.likelihood.batches import smooth_losses
from bayes_penfa.likelihood.losses import Loss, point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.chart import Chart

WEAK_PRECISION = 0.1
"""Of the prior on unpenalized steps, which keeps them finite where the data say nothing."""
_DIAGNOSED_DRAWS = 400


def quadratic_at(loss: Loss, theta: Floats, kind: str = "semidefinite") -> Quadratic:
    """The gradient, and by default the semidefinite form of the observed information."""
    point = point_or_fail(loss.at(theta))
    return Quadratic(point.information(kind).dense(), point.gradient)


class Level(NamedTuple):
    """A calibrated loss. The log-likelihood is `constant` less its quadratic."""

    loss: Quadratic
    constant: float = 0.0


class Expansion:
    """A problem's loss by the steps of a chart, as one likelihood for each level of misfit.

    `plain` is the loss to second order at the chart's origin. Without `levels` it is the exact
    likelihood's, and is used as it is.
    """

    def __init__(
        self, problem: Problem, chart: Chart, plain: Quadratic, levels: Sequence[Level] = ()
    ) -> None:
        self.chart = chart
        self.is_likelihood = not levels
        self._problem = problem
        guard = quadratic_at(problem.guard, chart.origin) if problem.guard else None

        def by_steps(loss: Quadratic) -> Quadratic:
            return chart.pull_back(
                Quadratic._make(map(np.add, loss, guard, strict=True)) if guard else loss
            )

        self._plain = by_steps(plain)
        self.levels = [Level(by_steps(loss), constant) for loss, constant in levels]
        if self.is_likelihood:
            self.levels = [Level(self._plain)]

    @cached_property
    def _at_origin(self) -> float:
        return point_or_fail(self._problem.smooth.at(self.chart.origin)).loss

    def log_weights(self, steps: Floats, theta: Floats, levels: Ints, every_row: bool) -> Floats:
        """The expansion less the loss, for rows of steps and the thetas that they lead to.

        Weights that only diagnose are given to a few rows, and the others get minus infinity.
        """
        some = slice(None, None, 1 if every_row else -(-len(steps) // _DIAGNOSED_DRAWS))
        steps = steps[some]
        information, gradient = self._plain
        squares = (steps @ information * steps).sum(axis=-1)
        remainder = squares / 2 + steps @ gradient - smooth_losses(self._problem, theta[some])
        if not self.is_likelihood:
            remainder += self._at_origin
            # Calibration shrinks or stretches the loss over the steps, and so its remainder.
            for number in np.unique(levels[some]):
                own = levels[some] == number
                used = self.levels[number].loss.information
                remainder[own] *= np.vdot(steps[own] @ used, steps[own]) / squares[own].sum()
        found = np.full(len(theta), -np.inf)
        found[some] = remainder
        return found
