"""The penalized likelihood as an objective for the trust region.

Steps by the local quadratic approximation (LQA) converge only linearly. So each row keeps a dual
variable u, an estimate of z/s, and the model's curvature is slope * (1 - u z/s) / s: the
primal-dual Newton method of Chan, Golub and Mulet. At u = 0 this is the LQA, which lies above the
penalty and so is safe; at u = z/s it is exact.

Most steps only settle which rows are zero, and hardly change the likelihood's curvature. So an
information matrix is kept, from step to step and from fit to fit, while it predicts the gradient.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import splits
from bayes_penfa.likelihood.losses import Loss, Point, WithoutHessian
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.solvers.grouped import GroupByGroup, is_large, penalized_curvature
from bayes_penfa.solvers.subproblem import Curvature
from bayes_penfa.solvers.trust_region import TOLERANCE, Minimum, minimize

_HESSIAN_WITHIN = 1.0
_MANY_PAIRS = 200
# The share of the gradient's change that a kept matrix may miss. Fisher's is rough in any case.
_MISS_ALLOWED = {"fisher": 0.25, "hessian": 0.02}
# With fewer parameters, checking a matrix costs about as much as making a new one.
_KEEP_FROM = 80
_LEAST_SECANT_SHARE = 0.2


class Kept(NamedTuple):
    """The information at a recent point."""

    kind: str
    information: Blocks


def _secant_update(kept: Kept, move: Floats, change: Floats) -> Kept:
    """BFGS with Powell's damping, for a loss without a Hessian. `change` is the gradient's.

    Fisher scoring alone takes hundreds of steps along a direction that is flatter than expected.
    """
    matrix = kept.information.dense()
    predicted = matrix @ move
    expected = move @ predicted
    if not expected > 0:
        return kept
    if (found := move @ change) < _LEAST_SECANT_SHARE * expected:
        share = (1 - _LEAST_SECANT_SHARE) * expected / (expected - found)
        change = share * change + (1 - share) * predicted
    updated = matrix + np.outer(change, change / (move @ change))
    updated -= np.outer(predicted, predicted / expected)
    return Kept("hessian", Blocks.whole(updated))


@dataclass(frozen=True)
class PenalizedMinimum(Minimum):
    """A minimum, with what a nearby fit can start from."""

    point: Point | None = None
    dual: Floats | None = None
    scale: Floats | None = None
    kept: Kept | None = None


class PenalizedObjective:
    """A smooth loss plus the smoothed penalty."""

    def __init__(
        self, loss: Loss, penalization: Penalization, start: PenalizedMinimum, n_groups: int
    ) -> None:
        self._loss = loss
        self._penalization = penalization
        self._rows = penalization.rows
        self._start = start
        self.point: Point | None = None
        self.dual = np.zeros(len(self._rows)) if start.dual is None else start.dual
        self.scale = start.scale
        self._kept = start.kept if start.point and self._rows.size >= _KEEP_FROM else None
        self._large = is_large(self._rows.size, n_groups)
        self._splits: bool | None = None if n_groups > 1 and not self._rows.pairs.size else False
        self._many_pairs = len(self._rows.pairs) >= _MANY_PAIRS

    def value(self, x: Floats) -> float:
        """The value at a trial point."""
        self._trial_x = x
        known = self._start.point if x is self._start.x else None
        self._trial = known or self._loss.at(x)
        self._trial_z = self._rows.of(x)
        if self._trial is None:
            return np.inf
        self._trial_s = self._penalization.sizes(self._trial_z)
        return self._trial.loss + self._penalization.value(self._trial_s)

    def accept(self) -> Floats:
        """Move to the trial point, carrying the dual variables along."""
        assert self._trial is not None
        if self.point is not None:
            change = (1 - self.dual * self._sign) * (self._trial_z - self._z) / self._s
            self.dual = np.minimum(np.maximum(self._sign + change, -1), 1) * self._rows.selects
            moved = self._trial.gradient - self.point.gradient
            if self._kept and self._near and isinstance(self.point, WithoutHessian):
                self._kept = _secant_update(self._kept, self._trial_x - self._x, moved)
            elif not self._predicted(moved):
                self._kept = None
        self.point = self._trial
        self._fresh = False
        self._x: Floats = self._trial_x
        self._z: Floats = self._trial_z
        self._s: Floats = self._trial_s
        self._sign: Floats = self._z / self._s
        self._slopes = self._penalization.slopes(self._s)
        return self._judged(self.point.gradient + self._rows.spread(self._slopes * self._sign))

    def _predicted(self, change: Floats) -> bool:
        """Whether the kept information foretold this change of the gradient over the last move."""
        if self._kept is None or self.scale is None or len(change) < _KEEP_FROM:
            return False
        kind, information = self._kept
        miss = (information.times(self._trial_x - self._x) - change) / self.scale
        change = change / self.scale
        return bool(miss @ miss < _MISS_ALLOWED[kind] ** 2 * (change @ change))

    def _renewed(self, kind: str) -> Kept:
        """The information at the current point, from which the scale follows too."""
        assert self.point is not None
        information = self.point.information(kind)
        self._fresh = True
        # A scale that shrinks only slowly keeps a parameter that loses its information in check.
        scale = np.sqrt(np.abs(information.diagonal()))
        floor = 1.0 * (scale == 0) if self.scale is None else self.scale / 2
        self.scale = np.maximum(scale, floor)
        stays_apart = self._is_split(information) or self._large
        return Kept(kind, information if stays_apart else information.merged())

    def _is_split(self, information: Blocks) -> bool:
        """Whether the groups can be solved for one by one."""
        if self._splits is None:
            self._splits = splits(information.size, [index for index, _ in information.parts])
        return self._splits

    def _judged(self, gradient: Floats) -> Floats:
        self._near = (
            self.scale is not None and (np.abs(gradient) < _HESSIAN_WITHIN * self.scale).all()
        )
        return gradient

    def model(self) -> tuple[Curvature, Floats]:
        """Fisher scoring far from the minimum, where it is safer; Newton's method near it."""
        exact = self._near and bool(self._splits or not self._large)
        if self._kept is None or (exact and self._kept.kind != "hessian"):
            self._kept = self._renewed("hessian" if exact else "fisher")
        assert self.scale is not None
        information = self._kept.information
        curvatures = self._slopes * (1 - self.dual * self._sign) / self._s
        bends = None
        if exact and self._rows.bent:
            bends = self._penalization.bends(self._s) * self._sign**2
        if self._is_split(information):
            return self._group_by_group(curvatures, bends), self.scale
        if bends is not None:
            bent = penalized_curvature(information, self._rows, curvatures + bends, False)
            # Over many pairs the bends are often indefinite, and each step along negative curvature
            # costs an eigendecomposition. The penalty's tangent lies above it, and is convex.
            if not self._many_pairs or bent.solver() is not None:
                return bent, self.scale
        return penalized_curvature(information, self._rows, curvatures, self._large), self.scale

    def _group_by_group(self, curvatures: Floats, bends: Floats | None) -> Curvature:
        """The most exact model that is positive definite."""
        assert self._kept is not None
        plain = self._rows.diagonal(curvatures)
        for added in [plain] if bends is None else [plain + self._rows.diagonal(bends), plain]:
            found = GroupByGroup(self._kept.information, added)
            if found.solver() is not None:
                return found
        if self._kept.kind == "hessian":
            self._kept = self._renewed("fisher")
            found = GroupByGroup(self._kept.information, plain)
        return found.made_definite()

    def revise(self) -> bool:
        """Fall back on the LQA for the rows that crossed zero, or else on a fresh information."""
        crossed = (self._trial_z * self._z < 0) & (self.dual * self._sign > 0.1)
        if crossed.any():
            self.dual = np.where(crossed, 0.0, self.dual)
            return True
        if self._fresh:
            return False
        self._kept = None
        return True

    def reach(self, move: Floats) -> float:
        """The share of a move that may be taken."""
        return 1.0

    def solve(self, max_iter: int, tolerance: float) -> PenalizedMinimum:
        """Run the trust region from the start."""
        x = self._start.x
        # In this scale, a change of one standard deviation of the data has length about sqrt(N).
        radius = (self._rows.n * max(len(x), 1)) ** 0.5 / 2
        found = minimize(
            self, x, radius=radius, max_iter=max_iter, tolerance=tolerance, reach=self.reach
        )
        return PenalizedMinimum(
            found.x, found.value, found.ending, self.point, self.dual, self.scale, self._kept
        )


def solve_penalized(
    loss: Loss,
    penalization: Penalization,
    start: PenalizedMinimum,
    *,
    max_iter: int,
    n_groups: int = 1,
    tolerance: float = TOLERANCE,
) -> PenalizedMinimum:
    """The stationary point of the smoothed objective that the trust region reaches from `start`."""
    return PenalizedObjective(loss, penalization, start, n_groups).solve(max_iter, tolerance)
