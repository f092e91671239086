"""The penalized objective within linear bounds, by the method of multipliers.

Beyond a wall the objective gains a stiff quadratic, and a step that would cross one ends on it.
The solution then lies slightly outside, so the quadratic's edge is moved inward by that much.
"""

from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.losses import Loss
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.solvers.penalized import PenalizedMinimum, PenalizedObjective
from bayes_penfa.solvers.subproblem import Curvature, Dense
from bayes_penfa.solvers.trust_region import TOLERANCE
from bayes_penfa.spec.constraints import Walls

# Distances from a wall are in standard errors.
_STIFFNESS = 1e6
_CLEARANCE = 1e-7
_TOUCHING = 1e-5
_ROUNDS = 20


def _in_errors(walls: Walls, information: Blocks) -> Walls:
    diagonal = np.abs(information.diagonal())
    widths = walls.widths(np.where(diagonal > 0, diagonal, 1.0) ** -0.5)
    return Walls(walls.texts, walls.offsets / widths, walls.normals / widths[:, None])


def binding(walls: Walls, theta: Floats, information: Blocks) -> tuple[Bools, Floats]:
    """Which walls theta rests on, and their normals in standard errors."""
    if not len(walls):
        return np.zeros(0, dtype=bool), walls.normals
    scaled = _in_errors(walls, information)
    touching = scaled.slack(theta) < _TOUCHING
    return touching, scaled.normals[touching]


class _Bounded(PenalizedObjective):
    def __init__(
        self, loss: Loss, penalization: Penalization, start: PenalizedMinimum, walls: Walls
    ) -> None:
        super().__init__(loss, penalization, start, 1)
        self._walls = walls

    def value(self, x: Floats) -> float:
        self._trial_slack = self._walls.slack(x)
        beyond = np.minimum(self._trial_slack, 0)
        return super().value(x) + _STIFFNESS / 2 * float(beyond @ beyond)

    def accept(self) -> Floats:
        self._slack = self._trial_slack
        self._pressed = self._slack < _CLEARANCE / 100
        force = _STIFFNESS * np.minimum(self._slack, 0) @ self._walls.normals
        return self._judged(super().accept() + force)

    def model(self) -> tuple[Curvature, Floats]:
        curvature, scale = super().model()
        normals = self._walls.normals[self._pressed]
        return Dense(curvature.dense() + _STIFFNESS * normals.T @ normals), scale

    def reach(self, move: Floats) -> float:
        approach = -self._walls.normals @ move
        crossed = ~self._pressed & (approach > self._slack)
        return float((self._slack[crossed] / approach[crossed]).min(initial=1.0))


def solve_bounded(
    loss: Loss,
    penalization: Penalization,
    start: PenalizedMinimum,
    *,
    walls: Walls,
    max_iter: int,
    tolerance: float = TOLERANCE,
) -> PenalizedMinimum:
    """As `solve_penalized`, for the stationary point inside the walls or on them."""
    point = start.point or loss.at(start.x)
    if point is not None:
        walls = _in_errors(walls, point.information("fisher"))
    inward = np.full(len(walls), _CLEARANCE)
    found = start
    spent = 0
    for _ in range(_ROUNDS):
        objective = _Bounded(
            loss, penalization, found, replace(walls, offsets=walls.offsets - inward)
        )
        found = objective.solve(max_iter - spent, tolerance)
        spent += found.ending.iterations
        slack = walls.slack(found.x)
        if not found.converged or (slack > 0).all():
            return replace(found, ending=found.ending._replace(iterations=spent))
        inward = np.maximum(inward + _CLEARANCE - slack, _CLEARANCE)
    return replace(found, ending=found.ending._replace(reason="stalled", iterations=spent))
