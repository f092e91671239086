"""Follow the ridge along which oblique factors rotate, which a quadratic takes to be straight.

A rotation is linear in the loadings, so all its curvature is in the factors' covariances. Given a
draw of the loadings L, with T the regression of the origin's loadings on them, the covariances
`P - (I - T) P (I - T)' + T dP T'` give the moments that the expansion predicts for `P + dP`. The
factors are then rescaled to their variances, which keeps every zero. To first order nothing moves.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.spec.table import Parameter, ParameterTable

_WEAKEST_FACTOR = 0.05
"""The least eigenvalue of the standardized loadings' cross-products."""


class Cells(NamedTuple):
    """A matrix that is `origin` plus `units` times the steps of `entries`, at these places."""

    origin: Floats
    rows: Ints
    columns: Ints
    entries: Ints
    units: Floats

    def moves(self, steps: Floats) -> Floats:
        """For each row of steps, the matrix less its origin."""
        moves = np.zeros((len(steps), *self.origin.shape))
        moves[:, self.rows, self.columns] = steps[:, self.entries] * self.units
        return moves

    def put(self, steps: Floats, matrices: Floats) -> None:
        """Write the steps that give these matrices."""
        steps[:, self.entries] = (matrices - self.origin)[:, self.rows, self.columns] / self.units


class Turn(NamedTuple):
    """One group's standardized arrows from its exogenous factors, and their correlations."""

    loadings: Cells
    correlations: Cells

    def apply(self, steps: Floats) -> None:
        """Bend rows of steps onto the ridge, in place."""
        origin, between = self.loadings.origin, self.correlations.origin
        loadings, move = origin + self.loadings.moves(steps), self.correlations.moves(steps)
        turn = np.linalg.solve(loadings.swapaxes(1, 2) @ loadings, loadings.swapaxes(1, 2) @ origin)
        rest = np.eye(len(between)) - turn
        cov = (
            between
            - rest @ between @ rest.swapaxes(1, 2)
            + turn @ (move + move.swapaxes(1, 2)) @ turn.swapaxes(1, 2)
        )
        variances = cov.diagonal(axis1=1, axis2=2)
        # A draw so far out that it has no rotation keeps correlations that make it inadmissible.
        sd = np.sqrt(np.maximum(variances, 1e-6))[:, None, :]
        self.loadings.put(steps, loadings * sd)
        self.correlations.put(steps, cov / sd / sd.swapaxes(1, 2))


def turns_of(
    table: ParameterTable, standardized: Floats, scales: Ints, held: Bools
) -> Iterator[Turn]:
    """Those of the groups whose factors are free to rotate and to be rescaled.

    `standardized` is by row, `scales` are the chart's, and `held` marks the entries of theta that
    groups compare or share, and the covariances under a penalty.
    """
    size = len(table.rows) // len(table.groups)
    for start in range(0, len(table.rows) * (not table.constraints), size):
        own = {k: table.rows[k] for k in range(start, start + size) if table.rows[k].value != 0}
        heads = {row.cell[1] for row in own.values() if row.cell[0] == "~"}
        factors = [name for name in table.factors if name not in heads]
        if len(factors) > 1 and (turn := _turn(table, own, factors, standardized, scales, held)):
            yield turn


def _turn(
    table: ParameterTable,
    rows: dict[int, Parameter],
    factors: list[str],
    standardized: Floats,
    scales: Ints,
    held: Bools,
) -> Turn | None:
    column = {name: k for k, name in enumerate(factors)}
    touching = {k: row for k, row in rows.items() if row.cell[2] in column or row.cell[1] in column}
    variance = {row.lhs: table.index[k] for k, row in touching.items() if row.is_variance}
    pairs = {k: row for k, row in touching.items() if row.op == "~~" and not row.is_variance}
    arrows = {k: row for k, row in touching.items() if row.op != "~~"}
    markers = {row.cell[2] for row in arrows.values() if row.value}
    if (
        {row.cell[1:] for row in pairs.values()} != set(combinations(sorted(factors), 2))
        or (table.index[list(pairs)] < 0).any()
        or np.append(held, False)[table.index[list(touching)]].any()
        or any(
            (variance.get(f, -1) not in scales) if f in markers else variance.get(f, 0) >= 0
            for f in factors
        )
    ):
        return None
    place = {name: k for k, name in enumerate(dict.fromkeys(r.cell[1] for r in arrows.values()))}

    def cells(own: dict[int, Parameter], places: dict[str, int], origin: Floats) -> Cells:
        ends = np.array([(places[row.cell[1]], column[row.cell[2]]) for row in own.values()]).T
        origin[ends[0], ends[1]] = standardized[list(own)]
        # A marker's loading moves with the step of its factor's variance.
        entries = [variance[row.cell[2]] if row.value else table.index[k] for k, row in own.items()]
        units = [standardized[k] / 2 if row.value else 1.0 for k, row in own.items()]
        return Cells(origin, ends[0], ends[1], np.array(entries), np.array(units))

    loadings = cells(arrows, place, np.zeros((len(place), len(factors))))
    if np.linalg.eigvalsh(loadings.origin.T @ loadings.origin)[0] < _WEAKEST_FACTOR:
        return None
    half = cells(pairs, column, np.eye(len(factors)) / 2)
    return Turn(loadings, half._replace(origin=half.origin + half.origin.T))
