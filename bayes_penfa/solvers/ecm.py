"""The ECM algorithm of Huang, Chen and Weng, which gives exact zeros.

Were the factors observed, a group's loss would be n/2 (log|Omega| + tr(Omega^-1 R)), where
R = (I - B) E (I - B)' and E holds the cross-moments of all variables. The E-step takes the
expectation of E. The CM-steps lower that loss plus the penalty, one parameter at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Floats, cholesky
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.features import ECM, require
from bayes_penfa.likelihood.losses import PointSum
from bayes_penfa.likelihood.normal.loss import CompletePoint, PatternPoint
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.penalties.terms import Penalization, PenaltyTerm
from bayes_penfa.solvers.conditional import CovarianceFitter, Shrinker
from bayes_penfa.solvers.penalized import PenalizedMinimum
from bayes_penfa.solvers.trust_region import Ending

_TOLERANCE = 1e-5


def check_ecm(problem: Problem, terms: Sequence[PenaltyTerm]) -> None:
    """Refuse what the algorithm does not cover, with the reason."""
    require(problem.likelihood, ECM)
    table = problem.table
    layouts = problem.layouts
    uses = np.bincount(table.index[table.index >= 0], minlength=table.size)
    tied = [row for row, k in zip(table.rows, table.index, strict=True) if k >= 0 and uses[k] > 1]
    reason = None
    if any(term.kind == "diff" for term in terms):
        reason = "diff: moving one parameter at a time cannot move groups that have fused"
    elif table.dependents.rows.size or len(table.walls):
        reason = "constraints or bounds: it moves one parameter at a time, and freely"
    elif problem.heywood is not None:
        reason = "heywood: its variance updates are those of the plain likelihood"
    elif any(layout.depth is None for layout in layouts):
        reason = "feedback loops: its path updates assume that the determinant of I - B is 1"
    elif not all(layout.pattern[1].diagonal().all() for layout in layouts):
        reason = "a variance fixed to zero: the complete data would have no density"
    elif any(row.op == "~~" for row in tied):
        reason = "labels that tie variances or covariances: it fits them one variable at a time"
    if reason is not None:
        raise PenfaError(ECM.name + f" does not cover {reason}. Use the default solver.")


@dataclass(frozen=True)
class Iterate:
    """A theta, with the likelihood there and the exact, unsmoothed objective."""

    theta: Floats
    points: list[CompletePoint | PatternPoint]
    value: float


class Ecm:
    """The algorithm for one problem at one eta."""

    def __init__(self, problem: Problem, penalization: Penalization) -> None:
        self._problem = problem
        self._penalization = penalization
        self._groups = require(problem.likelihood, ECM).groups
        self._shrinker = Shrinker(penalization)
        self._fitters = [
            CovarianceFitter(layout, group.weight, self._shrinker)
            for layout, group in zip(problem.layouts, problem.sample.groups, strict=True)
        ]
        self._arrows: dict[int, list[tuple[int, int, int]]] = {}
        for group, layout in enumerate(problem.layouts):
            for k in np.flatnonzero(layout.free & (layout.matrix == 0)):
                cell = (group, int(layout.head[k]), int(layout.tail[k]))
                self._arrows.setdefault(int(layout.index[k]), []).append(cell)
        constant = problem.layouts[0].n_observed if problem.table.has_means else -1
        self._constant = constant
        self._own_intercepts = {
            cells[0][:2]: entry
            for entry, cells in self._arrows.items()
            if len(cells) == 1 and cells[0][2] == constant and not penalization.rows.covered[entry]
        }

    def at(self, theta: Floats) -> Iterate | None:
        """The iterate at theta, or None unless every Omega is positive definite."""
        points = []
        for group in self._groups:
            point = group.at(theta)
            if point is None or cholesky(point.implied.residual) is None:
                return None
            points.append(point)
        penalty = self._penalization.value(np.abs(self._penalization.rows.of(theta)))
        return Iterate(theta, points, sum(point.loss for point in points) + penalty)

    def step(self, current: Iterate) -> Iterate | None:
        """One E-step and one round of CM-steps."""
        theta = current.theta.copy()
        moments = []
        for point, group in zip(current.points, self._problem.sample.groups, strict=True):
            implied = point.implied
            spread = implied.residual @ implied.total.T
            cross = implied.reach @ spread
            moments.append(implied.total @ spread - cross.T @ point.misfit @ cross / group.weight)
        self._update_arrows(theta, moments)
        for layout, fitter, expected in zip(
            self._problem.layouts, self._fitters, moments, strict=True
        ):
            paths, residual = layout.matrices(theta)
            leftover = expected - paths @ expected
            fitter.update(theta, residual, leftover - leftover @ paths.T)
        return self.at(theta)

    def _update_arrows(self, theta: Floats, moments: Sequence[Floats]) -> None:
        weights = []
        leftovers = []
        for layout, group, expected in zip(
            self._problem.layouts, self._problem.sample.groups, moments, strict=True
        ):
            paths, residual = layout.matrices(theta)
            weights.append(group.weight * np.linalg.inv(residual))
            leftovers.append(expected - paths @ expected)
        for entry, cells in self._arrows.items():
            # Moving a free intercept along centres the source, which saves many slow rounds.
            moves = [(g, i, j, 1.0, entry) for g, i, j in cells] + [
                (g, i, self._constant, -moments[g][j, self._constant], self._own_intercepts[g, i])
                for g, i, j in cells
                if j != self._constant and (g, i) in self._own_intercepts
            ]
            pull = sum(c * (weights[g][i] @ leftovers[g][:, j]) for g, i, j, c, _ in moves)
            curvature = sum(
                c * d * weights[g][i, k] * moments[g][j, m]
                for g, i, j, c, _ in moves
                for h, k, m, d, _ in moves
                if g == h
            )
            new = self._shrinker.shrink(entry, theta[entry] + pull / curvature, curvature)
            change = new - theta[entry]
            theta[entry] = new
            for g, i, j, c, moved in moves if change else ():
                leftovers[g][i] -= change * c * moments[g][j]
                theta[moved] += change * c * (moved != entry)

    def iterates(self, current: Iterate) -> Iterator[Iterate]:
        """Steps, sped up by Varadhan and Roland's extrapolation wherever that does better."""
        while (first := self.step(current)) and (second := self.step(first)):
            yield first
            yield second
            change = first.theta - current.theta
            turn = second.theta - first.theta - change
            reach = min(float(np.linalg.norm(change) / (np.linalg.norm(turn) + 1e-300)), 1e3)
            leap = self.at(current.theta + 2 * reach * change + reach**2 * turn)
            landed = leap and self.step(leap)
            current = landed if landed and landed.value <= second.value else second

    def violations(self, current: Iterate) -> Floats:
        """How far each parameter is from the optimality conditions of the exact objective."""
        rows = self._penalization.rows
        gradient = PointSum(current.points).gradient
        slopes = rows.spread(self._penalization.slopes(np.abs(rows.of(current.theta))))
        at_zero = np.maximum(np.abs(gradient) - slopes, 0)
        return np.where(
            current.theta == 0, at_zero, np.abs(gradient + slopes * np.sign(current.theta))
        )


def solve_ecm(
    problem: Problem,
    penalization: Penalization,
    starts: Sequence[Floats],
    *,
    max_iter: int,
    tolerance: float | None = None,
) -> PenalizedMinimum:
    """Iterate to optimality from the first of the starts that is admissible."""
    ecm = Ecm(problem, penalization)
    current = next(filter(None, map(ecm.at, starts)), None)
    if current is None:
        raise PenfaError(
            ECM.name + " needs positive definite covariance matrices to start from. Check the "
            "fixed values and start() values, or use the default solver."
        )
    scale = np.sqrt(PointSum(current.points).information("fisher").diagonal())
    reason = "stalled"
    count = 0
    for count, current in enumerate(ecm.iterates(current), 1):  # noqa: B020
        optimal = (ecm.violations(current) <= (tolerance or _TOLERANCE) * scale).all()
        if optimal or count == max_iter:
            reason = "converged" if optimal else "limit"
            break
    ending = Ending(reason, count, float(ecm.violations(current).max(initial=0)))
    return PenalizedMinimum(current.theta, current.value, ending)
