"""Follow the ridge along which oblique factors rotate, which a quadratic takes to be straight.

A rotation is linear in the loadings, so all its curvature is in the factors' moments. Given a draw
of the loadings, let T be the regression of the origin's loadings on them. Then the covariances
`P - (I - T) P (I - T)' + T dP T'` and the means `m + T dm` give the moments that the expansion
predicts for `P + dP` and `m + dm`. The factors are then rescaled to their variances in the first
group, which keeps every zero. To first order nothing moves.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.spec.table import ParameterTable

_WEAKEST_FACTOR = 0.05
"""The least eigenvalue of the standardized loadings' cross-products."""


class MovingMatrix(NamedTuple):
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


class RotationRidge(NamedTuple):
    """The arrows from the exogenous factors, and their moments in each group that shares them."""

    loadings: MovingMatrix
    weights: Floats
    """Of the rows of the loadings: their inverse variances."""
    covariances: Sequence[MovingMatrix]
    means: Sequence[MovingMatrix]

    def apply(self, steps: Floats) -> None:
        """Bend rows of steps onto the ridge, in place."""
        origin = self.loadings.origin
        moves = self.loadings.moves(steps)
        loadings = origin + moves
        weighted = loadings.swapaxes(1, 2) * self.weights
        regression = np.linalg.solve(weighted @ loadings, weighted @ origin)
        rest = np.eye(regression.shape[1]) - regression
        mixing = np.linalg.solve(origin.T * self.weights @ origin, origin.T * self.weights) @ moves
        covs = [
            own.origin
            - rest @ own.origin @ rest.swapaxes(1, 2)
            + regression @ _by_sds(own.origin, own.moves(steps), mixing) @ regression.swapaxes(1, 2)
            for own in self.covariances
        ]
        growth = covs[0].diagonal(axis1=1, axis2=2) / self.covariances[0].origin.diagonal()
        # A draw so far out that it has no rotation gets correlations that make it inadmissible.
        sd = np.sqrt(np.maximum(growth, 1e-6))[:, :, None]
        self.loadings.put(steps, loadings * sd.swapaxes(1, 2))
        for cells, cov, means in zip(self.covariances, covs, self.means, strict=True):
            cells.put(steps, cov / sd / sd.swapaxes(1, 2))
            means.put(steps, (means.origin + regression @ means.moves(steps)) / sd)


def _by_sds(origin: Floats, moves: Floats, mixing: Floats) -> Floats:
    """The covariances' moves, plus what makes sds and correlations move in a straight line.

    The likelihood is more nearly quadratic in those. Along the ridge nothing is added.
    """
    total = mixing @ origin + origin @ mixing.swapaxes(1, 2) + moves
    growth = (total.diagonal(axis1=1, axis2=2) / origin.diagonal() / 2)[:, :, None]
    both = growth + growth.swapaxes(1, 2)
    product = growth * growth.swapaxes(1, 2)
    return np.asarray(moves + product * origin + (both + product) * (total - both * origin))


class FreeRotations(NamedTuple):
    """What decides which factors are free to rotate and to be rescaled."""

    table: ParameterTable
    values: Floats
    row_units: Floats
    units: Floats
    scales: Ints
    """The chart's."""
    penalized: Bools

    def ridges(self) -> Iterator[RotationRidge]:
        """One for each set of groups with the same loadings."""
        table = self.table
        size = table.rows_per_group
        heads = {r.cell[1] for r in table.rows if r.op in ("=~", "~") and r.value != 0}
        factors = [name for name in table.factors if name not in heads]
        if len(factors) < 2 or table.constraints:
            return
        touching = [k for k in range(size) if {*table.rows[k].cell[1:]} & {*factors}]
        arrows = [k for k in touching if table.rows[k].op in ("=~", "~")]
        sets: dict[tuple[int, ...], list[int]] = {}
        for start in range(0, len(table.rows), size):
            sets.setdefault(tuple(table.index[start + np.array(arrows)]), []).append(start)
        holders = np.bincount(table.index[table.index >= 0])
        for starts in sets.values():
            own = [start + k for start in starts for k in touching if k not in arrows]
            shared = [starts[0] + k for k in arrows]
            tied = any(
                holders[entry] != count
                for rows, count in ((own, 1), (shared, len(starts)))
                for entry in table.index[rows]
                if entry >= 0
            )
            if not tied and (ridge := self._ridge(factors, shared, own)):
                yield ridge

    def _ridge(
        self, factors: list[str], arrows: list[int], moments: list[int]
    ) -> RotationRidge | None:
        table = self.table
        column = {name: k for k, name in enumerate(factors)}
        groups = sorted({table.rows[k].group for k in moments})
        arrows, moments = (
            [k for k in own if table.rows[k].value != 0] for own in (arrows, moments)
        )
        pairs, means = (
            [
                [k for k in moments if (table.rows[k].op, table.rows[k].group) == (op, g)]
                for g in groups
            ]
            for op in ("~~", "~1")
        )
        variance = {table.rows[k].lhs: k for k in pairs[0] if table.rows[k].is_variance}
        markers = {table.rows[k].cell[2] for k in arrows if table.rows[k].value}
        every = set(combinations_with_replacement(sorted(factors), 2))
        moving = np.setdiff1d(moments, list(variance.values()))
        if (
            any({table.rows[k].cell[1:] for k in own} != every for own in pairs)
            or any(len(own) not in (0, len(factors)) for own in means)
            or np.append(self.penalized, True)[table.index[moving]].any()
            or np.isin(table.index[moving], self.scales).any()
            or any(
                table.index[k] not in self.scales if name in markers else table.index[k] >= 0
                for name, k in variance.items()
            )
        ):
            return None
        heads = dict.fromkeys(table.rows[k].cell[1] for k in arrows)
        place = {name: k for k, name in enumerate(heads)}
        loadings = self._cells(arrows, place, column, variance)
        sds = np.sqrt(np.abs(self.values[[variance[f] for f in factors]]))
        weights = np.zeros(len(place))
        weights[loadings.rows] = (self.row_units[arrows] * sds[loadings.columns]) ** -2
        standardized = loadings.origin * sds * np.sqrt(weights)[:, None]
        if np.linalg.eigvalsh(standardized.T @ standardized)[0] < _WEAKEST_FACTOR:
            return None
        covariances = [self._symmetric(own, column, set(variance.values())) for own in pairs]
        return RotationRidge(
            loadings, weights, covariances, [self._cells(own, column, {"": 0}, {}) for own in means]
        )

    def _cells(
        self,
        rows: list[int],
        down: dict[str, int],
        across: dict[str, int],
        variance: dict[str, int],
    ) -> MovingMatrix:
        """A marker's loading moves with the step of its factor's variance."""
        table = self.table
        origin = np.zeros((len(down), len(across)))
        cells = [table.rows[k].cell for k in rows]
        heads = np.array([down[cell[1]] for cell in cells], dtype=int)
        tails = np.array([across[cell[2]] for cell in cells], dtype=int)
        origin[heads, tails] = self.values[rows]
        entries = table.index[rows]
        units = np.where(entries < 0, self.values[rows] / 2, self.units[entries])
        for k in np.flatnonzero(entries < 0):
            entries[k] = table.index[variance[cells[k][2]]]
        return MovingMatrix(origin, heads, tails, entries, units)

    def _symmetric(self, rows: list[int], column: dict[str, int], still: set[int]) -> MovingMatrix:
        half = self._cells([k for k in rows if k not in still], column, column, {})
        origin = np.triu(half.origin + half.origin.T, 1)
        origin += origin.T
        for k in rows:
            if (row := self.table.rows[k]).is_variance:
                origin[column[row.lhs], column[row.lhs]] = self.values[k]
        ends = np.append(half.rows, half.columns), np.append(half.columns, half.rows)
        return MovingMatrix(origin, *ends, np.tile(half.entries, 2), np.tile(half.units, 2))
