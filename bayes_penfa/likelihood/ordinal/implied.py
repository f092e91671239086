"""The thresholds and correlations that a model implies for one group, and their derivatives.

Each observed variable gets a scaled copy, on a path whose coefficient is its scale factor. The
statistics are then plain moments of the copies, and the derivative of their covariances by any
cell is x y' + y x' for two vectors x and y. An item's copy has variance 1. That constraint
determines its residual variance (delta) or its scale factor (theta), so both parameterizations are
the same elimination, and its multiplier gives the exact second derivatives.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.samples.ordinal.summary import StatisticVector
from bayes_penfa.spec.layout import GroupLayout
from bayes_penfa.spec.table import ParameterTable

_PATH, _COVARIANCE, _THRESHOLD, _SCALE = range(4)


class VaryingCells:
    """The rows of one group that can vary: local cells, then wide cells, then thresholds.

    A local cell changes the covariances of one variable only, as most loadings do.
    """

    def __init__(
        self, table: ParameterTable, layout: GroupLayout, summary: StatisticVector
    ) -> None:
        self.layout = layout
        self.summary = summary
        p = layout.n_observed
        kind = layout.matrix
        self.items = np.flatnonzero(summary.sizes)
        self.scale_rows = self._by_item(kind == _SCALE)
        self.residual_rows = self._by_item((kind == _COVARIANCE) & (layout.head == layout.tail))
        self.threshold_rows = self._by_item(kind == _THRESHOLD)
        self.entries = table.entries_of(layout.rows)
        slopes = table.slopes(layout.rows, self.entries)
        varies = np.count_nonzero(slopes, axis=1) > 0
        varies[self.scale_rows] = varies[self.residual_rows] = True
        sends = layout.pattern[0].any(axis=0) | (np.arange(layout.n_variables) >= p)
        stage = np.where(kind == _THRESHOLD, 2, sends[layout.head] & (kind != _SCALE))
        order = np.flatnonzero(varies)[np.argsort(stage[varies], kind="stable")]
        self.position = np.full(len(kind), -1)
        """Each row's place among those that vary."""
        self.position[order] = np.arange(len(order))
        self.size = len(order)
        self.n_local = int((stage[order] == 0).sum())
        self.to_theta = csr_array(slopes[order].T)
        delta = table.parameterization == "delta"
        self.derived = self.position[self.residual_rows if delta else self.scale_rows]
        cells = order[stage[order] < 2]
        self.item = layout.head[cells[: self.n_local]]
        # Among all variables, the copies come first.
        self.head = layout.head[cells] + p * (kind[cells] != _SCALE)
        self.tail = layout.tail[cells] + p
        self.is_path = kind[cells] != _COVARIANCE
        self.half = np.where(self.head == self.tail, 0.5, 1.0)
        self.second = self.tail + self.is_path * (p + layout.n_variables)
        """Where y sits among the columns of total effects and covariances."""
        numbers = summary.matrix(np.arange(len(summary.left)), 0).astype(int)
        self.pairs_of_local = numbers[self.item]

    def _by_item(self, chosen: Ints) -> Ints:
        rows = np.flatnonzero(chosen & np.isin(self.layout.head, self.items))
        return rows[np.argsort(self.layout.head[rows], kind="stable")]


class ImpliedStatistics:
    """The statistics at one theta, given the values of all the group's rows."""

    def __init__(self, cells: VaryingCells, values: Floats) -> None:
        self.cells = cells
        self.values = values
        layout = cells.layout
        summary = cells.summary
        p = layout.n_observed
        size = layout.n_variables
        matrices = np.zeros((2, size, size))
        inside = layout.matrix <= _COVARIANCE
        matrices[layout.matrix[inside], layout.head[inside], layout.tail[inside]] = values[inside]
        residual = matrices[1] + matrices[1].T - np.diag(matrices[1].diagonal())
        self.scale_factors = np.ones(p)
        self.scale_factors[cells.items] = values[cells.scale_rows]
        total = layout.total_effects(matrices[0])
        self._total = np.eye(p + size)
        self._total[:, p:] = effects = np.vstack([self.scale_factors[:, None] * total[:p], total])
        self._cov = effects @ residual @ effects.T
        self._mean = effects[:, p]
        self._cuts = np.zeros(len(summary.owner))
        self._cuts[: len(cells.threshold_rows)] = values[cells.threshold_rows]
        first = self.scale_factors[summary.owner] * self._cuts - self._mean[summary.owner]
        self.statistics = np.append(first, self._cov[summary.left, summary.right])

    @cached_property
    def _columns(self) -> Floats:
        p = len(self.scale_factors)
        return np.hstack([self._total[:p], self._cov[:p]])

    @cached_property
    def _vectors(self) -> tuple[Floats, Floats]:
        """x and y, cells by variables."""
        cells = self.cells
        columns = self._columns.T
        return columns[cells.head], columns[cells.second] * cells.half[:, None]

    @cached_property
    def _local(self) -> tuple[Floats, csr_array]:
        """For each local cell its y, were x a unit vector; and the derivatives of covariances."""
        cells = self.cells
        (x, y) = self._vectors
        own = np.arange(cells.n_local), cells.item
        y = y[: cells.n_local] * x[own][:, None]
        slopes = y.copy()
        slopes[own] *= 2 * (cells.summary.sizes[cells.item] == 0)
        parts = slopes.ravel(), cells.pairs_of_local.ravel(), y.shape[1] * np.arange(len(y) + 1)
        return y, csr_array(parts, shape=(len(y), len(cells.summary.left)))

    @cached_property
    def _wide(self) -> Floats:
        """The derivatives of the covariances by the wide cells."""
        summary = self.cells.summary
        (x, y) = (part[self.cells.n_local :] for part in self._vectors)
        left = summary.left
        right = summary.right
        return np.asarray(x[:, left] * y[:, right] + x[:, right] * y[:, left])

    @cached_property
    def _first(self) -> tuple[Ints, Floats]:
        """The rows that move thresholds or means, and those derivatives."""
        cells = self.cells
        owner = self.cells.summary.owner
        slopes = np.zeros((cells.size + 1, len(owner)))
        cuts = np.arange(len(cells.threshold_rows))
        reach = self._mean[cells.tail] * cells.is_path
        moving = np.flatnonzero(reach)
        slopes[moving] = -self._vectors[0][np.ix_(moving, owner)] * reach[moving, None]
        slopes[self._scale_of_cut, cuts] += self._cuts[cuts]
        slopes[cells.position[cells.threshold_rows], cuts] = self.scale_factors[owner[cuts]]
        used = np.flatnonzero(slopes[:-1].any(axis=1))
        return used, slopes[used]

    @cached_property
    def _scale_of_cut(self) -> Ints:
        cells = self.cells
        return np.repeat(cells.position[cells.scale_rows], cells.summary.sizes[cells.items] - 1)

    @cached_property
    def _constraints(self) -> tuple[Floats, Floats]:
        """The derived rows' derivatives: by the variances of the copies, and by theta."""
        cells = self.cells
        (x, y) = self._vectors
        slopes = np.zeros((cells.size, len(cells.items)))
        slopes[: len(x)] = 2 * x[:, cells.items] * y[:, cells.items]
        inverse = np.linalg.inv(slopes[cells.derived])
        return inverse, -(cells.to_theta @ slopes) @ inverse

    def by_theta(self, by_row: Floats) -> Floats:
        """The chain rule along the first axis, from the rows that vary to the group's entries."""
        found = self.cells.to_theta @ by_row
        derived = by_row[self.cells.derived]
        return np.asarray(found + self._constraints[1] @ derived if derived.any() else found)

    def pull(self, by_statistic: Floats) -> Floats:
        """The transposed Jacobian by the rows that vary, times a vector or a matrix."""
        first, second = np.split(by_statistic, [len(self._cuts)])
        found = np.zeros((self.cells.size, *by_statistic.shape[1:]))
        found[: self.cells.n_local] = self._local[1] @ second
        found[self.cells.n_local : len(self.cells.head)] = self._wide @ second
        found[self._first[0]] += self._first[1] @ first
        return found

    def jacobian(self) -> Floats:
        """The group's entries of theta by statistics."""
        found = np.zeros((self.cells.size, len(self.statistics)))
        second = np.vstack([self._local[1].toarray(), self._wide])
        found[: len(second), len(self._cuts) :] = second
        found[self._first[0], : len(self._cuts)] = self._first[1]
        return self.by_theta(found)

    def gram(self, weights: Floats) -> Floats:
        """The Jacobian's weighted cross-product, by the rows that vary."""
        cells = self.cells
        (y, local) = self._local
        first, second = np.split(weights, [len(self._cuts)])
        matrix = cells.summary.matrix(second, 0)
        matrix.flat[:: len(matrix) + 1] *= 2
        near = slice(cells.n_local)
        wide = slice(cells.n_local, len(cells.head))
        found = np.zeros((cells.size,) * 2)
        weighted = matrix[cells.item] * y
        found[near, near] = weighted.take(cells.item, axis=1) * y.T[cells.item]
        found[near, near] += (weighted @ y.T) * (cells.item[:, None] == cells.item)
        pulled = (self._wide * second).T
        found[near, wide], found[wide, wide] = local @ pulled, self._wide @ pulled
        found[wide, near] = found[near, wide].T
        used, slopes = self._first
        found[np.ix_(used, used)] += slopes * first @ slopes.T
        return found

    def bend(self, by_statistic: Floats, gradient: Floats) -> Floats:
        """The second derivatives of a linear function of the statistics, by the rows that vary.

        They include the constraints' share in any function that has this `gradient` by the rows.
        """
        cells = self.cells
        p = len(self.scale_factors)
        first, second = np.split(by_statistic, [len(self._cuts)])
        matrix = cells.summary.matrix(second, 0)
        matrix[cells.items, cells.items] = -self._constraints[0] @ gradient[cells.derived]
        matrix.flat[:: p + 1] *= 2
        x, y = self._vectors
        by_x = x @ matrix
        # Only a path changes the x and y of other cells.
        onward = np.hstack([self._total, self._cov / 2])[cells.tail] * cells.is_path[:, None]
        to_head = onward[:, cells.head]
        to_second = onward[:, cells.second] * cells.half
        pressure = x @ np.bincount(cells.summary.owner, first, p)
        crossed = by_x @ y.T - np.outer(pressure, self._mean[cells.tail] * cells.is_path)
        found = np.zeros((cells.size + 1,) * 2)
        found[: len(x), : len(x)] = crossed * to_head + (by_x @ x.T) * to_second
        cuts = cells.position[cells.threshold_rows]
        found[self._scale_of_cut, cuts] = first[: len(cuts)]
        return np.asarray(found[:-1, :-1] + found[:-1, :-1].T)
