"""The trust-region method (Algorithm 1 of Geminiani, Marra and Moustaki), run to stationarity."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.solvers.subproblem import Curvature, Step, solve_subproblem

TOLERANCE = 1e-6
"""For the gradient, in units of `scale`: a millionth of a standard error, for a likelihood."""
_LOG = logging.getLogger(__name__)
_LARGEST_RADIUS = 1e8
_RADIUS_SLACK = 0.1


class Objective(Protocol):
    """A function with a quadratic model around the current point."""

    def value(self, x: Floats) -> float:
        """The value at a trial point; infinite where it is not defined."""

    def accept(self) -> Floats:
        """Make the last trial point the current one, and return its gradient."""

    def model(self) -> tuple[Curvature, Floats]:
        """The model's curvature, and the scale that makes the coordinates comparable."""

    def revise(self) -> bool:
        """After a poor trial point, adopt a more cautious model if there is one."""


class Ending(NamedTuple):
    """How a solver stopped. The reason is converged, limit, stalled or undefined."""

    reason: str
    iterations: int
    gradient: float
    """The largest absolute entry of the gradient."""


@dataclass(frozen=True)
class Minimum:
    """Where a solver stopped."""

    x: Floats
    value: float
    ending: Ending

    @property
    def converged(self) -> bool:
        """Whether the point is stationary."""
        return self.ending.reason == "converged"


def minimize(
    objective: Objective,
    x: Floats,
    *,
    radius: float,
    max_iter: int,
    tolerance: float = TOLERANCE,
    leave_saddles: bool = False,
    reach: Callable[[Floats], float] | None = None,
) -> Minimum:
    """Minimize from x. With `leave_saddles`, a point of negative curvature is not an ending.

    `reach` gives the share of a move that may be taken.
    """
    value = objective.value(x)
    if not np.isfinite(value):
        return Minimum(x, value, Ending("undefined", 0, np.inf))
    gradient = objective.accept()
    curvature, scale = objective.model()
    reason = "converged"
    iteration = 0
    while True:
        flat = not x.size or np.abs(gradient / scale).max() < tolerance
        if flat and not leave_saddles:
            break
        if iteration == max_iter:
            reason = "limit"
            break
        iteration += 1
        step = solve_subproblem(curvature, gradient, scale, radius, _RADIUS_SLACK)
        # Stiff penalties amplify rounding in the gradient; a vanishing Newton step sees past it.
        if not step.on_boundary and (flat or step.length < tolerance * 1e-3):
            break
        if radius < tolerance * 1e-4:
            reason = "stalled"
            break
        if reach is not None and (share := reach(step.move)) < 1:
            fall = -float(gradient @ step.move)
            decrease = share * fall - share**2 * (fall - step.decrease)
            step = Step(share * step.move, share * step.length, decrease, False)
        trial = objective.value(x + step.move)
        noise = 1e-13 * (1 + abs(value))
        ratio = (value - trial + noise) / (step.decrease + noise)
        _LOG.debug(
            "step %d: objective %.6f, radius %.3g, ratio %.3g", iteration, trial, radius, ratio
        )
        if ratio >= 0.25:
            x = x + step.move
            value = trial
            gradient = objective.accept()
            if ratio > 0.75 and step.on_boundary:
                radius = min(2 * radius, _LARGEST_RADIUS)
            if not leave_saddles and np.abs(gradient / scale).max() < tolerance:
                break
        elif not objective.revise():
            radius = step.length / 4
            continue
        curvature, scale = objective.model()
    return Minimum(x, value, Ending(reason, iteration, float(np.abs(gradient).max(initial=0))))
