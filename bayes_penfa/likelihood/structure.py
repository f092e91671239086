"""Derivatives of one group's implied moments, without Kronecker products.

With T = (I - B)^-1, let A be the visible rows of T, and C = A Omega T' the cross-moments of the
visible variables with those that send arrows. The derivative of Sigma = A Omega A' by any one cell
is h (a b' + b a'), where a and b are columns of D = [A, C], and h is 1/2 for a variance and else 1.
So every trace in a gradient or an information matrix is a gather from some small matrix D' X D.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.spec.layout import GroupLayout

# Summing over patterns by one matrix product needs a table of (d^2 / 2)^2 numbers.
_WIDEST_FOR_PRODUCT = 100
_CELLS_IN_CACHE = 16_000

Gather = tuple[Floats, Ints, Floats, Ints]
"""Two matrices, each with the rows to take from it. What is taken is multiplied cell by cell."""


def _sum_of_gathers(gathers: list[Gather]) -> Floats:
    """A few rows at a time: whole temporaries would not stay in the processor's cache."""
    size = len(gathers[0][1])
    total = np.zeros((size, size))
    height = _CELLS_IN_CACHE // max(size, 1) + 1
    for top in range(0, size, height):
        part = total[top : top + height]
        for left, left_rows, right, right_rows in gathers:
            term = left.take(left_rows[top : top + height], 0)
            term *= right.take(right_rows[top : top + height], 0)
            part += term
    return total


class Structure:
    """The columns a and b of each free cell, and the gathers that use them.

    A dependent cell appears once for each entry of theta that it follows, with the weight in h.
    """

    def __init__(self, layout: GroupLayout, size: int) -> None:
        self.layout = layout
        self.size = size
        matrix, self.a, tail, self.index, weight = layout.links
        is_path = matrix == 0
        self.senders = np.unique(tail[is_path])
        self.width = layout.n_variables + len(self.senders)
        self.b = np.where(is_path, layout.n_variables + np.searchsorted(self.senders, tail), tail)
        self.half = np.where(self.a == self.b, 0.5, 1.0) * weight
        self.cell = self.a * self.width + self.b
        halved = np.flatnonzero(self.half != 1)
        self._halved = slice(halved[0], halved[-1] + 1) if halved.size else slice(0)
        self.entries, self._entry_of_cell = np.unique(self.index, return_inverse=True)
        self._in_order = np.array_equal(self.entries, self.index)

    @cached_property
    def chain_rule(self) -> csr_array:
        """The group's entries of theta by the cells, with the weights h."""
        cells = np.arange(len(self.half))
        return csr_array((self.half, (self._entry_of_cell, cells)), (len(self.entries), len(cells)))

    def gradient(self, projected: Floats) -> Floats:
        """The traces tr(Q dSigma) / 2 by theta, given D' Q D."""
        return self.by_theta(self.index, projected.take(self.cell) * self.half)

    def by_theta(self, entries: Ints, values: Floats) -> Floats:
        """Add up values under their entries of theta."""
        return np.bincount(entries, values, self.size).astype(float, copy=False)

    def jacobian(self, columns: Floats) -> Floats:
        """The products h (D' y)[a] (D' y)[b] by theta, for each row D' y."""
        by_cell = columns[:, self.a] * columns[:, self.b] * self.half
        by_theta = np.zeros((len(columns), self.size))
        if self._in_order:
            by_theta[:, self.index] = by_cell
        else:
            np.add.at(by_theta.T, self.index, by_cell.T)
        return by_theta

    def square(self, projected: Floats, *product: Floats) -> Floats:
        """tr(X dSigma X dSigma) / 2 for all pairs of cells, before halving, given D' X D.

        Given two more matrices, their `product` is added in the same pass.
        """
        a = self.a
        b = self.b
        by_a = projected.take(a, axis=1)
        by_b = projected.take(b, axis=1)
        gathers = [(by_a, a, by_b, b), (by_a, b, by_b, a)]
        return _sum_of_gathers(gathers + self._gathers(*product) if product else gathers)

    def product(self, left: Floats, right: Floats) -> Floats:
        """tr(X dSigma Y dSigma) for all pairs of cells, before halving, given D' X D and D' Y D."""
        return _sum_of_gathers(self._gathers(left, right))

    def _gathers(self, left: Floats, right: Floats) -> list[Gather]:
        a = self.a
        b = self.b
        left_a = left.take(a, 1)
        right_a = right.take(a, 1)
        right_b = right.take(b, 1)
        left_b = left.take(b, 1)
        return [
            (left_a, a, right_b, b),
            (left_b, b, right_a, a),
            (left_a, b, right_b, a),
            (left_b, a, right_a, b),
        ]

    def summed_product(self, lefts: Floats, rights: Floats) -> Floats:
        """The sum of `product` over two stacks."""
        if self.width > _WIDEST_FOR_PRODUCT or 30 * len(lefts) * len(self.a) ** 2 < self.width**4:
            return sum(
                map(self.product, lefts[1:], rights[1:], strict=True),
                self.product(lefts[0], rights[0]),
            )
        (rows, columns), straight, crossed = self._table_positions
        table = lefts[:, rows, columns].T @ rights[:, rows, columns]
        result: Floats = table.take(straight[0]) + table.take(straight[1])
        result += table.take(crossed[0]) + table.take(crossed[1])
        return result

    @cached_property
    def _table_positions(self) -> tuple[tuple[Ints, Ints], list[Ints], list[Ints]]:
        rows, columns = np.triu_indices(self.width)
        place = np.zeros((self.width, self.width), dtype=int)
        place[rows, columns] = place[columns, rows] = np.arange(len(rows))
        aa = place[np.ix_(self.a, self.a)]
        bb = place[np.ix_(self.b, self.b)]
        ab = place[np.ix_(self.a, self.b)]
        n = len(rows)
        return (rows, columns), [aa * n + bb, bb * n + aa], [ab * n + ab.T, ab.T * n + ab]

    def gram(self, theta: Floats, sd: Floats) -> Blocks:
        """J'J, for the Jacobian J of the distinct means and covariances in units of `sd`."""
        implied = ImpliedMoments(self, theta, self.layout.observed_moments(theta)[0])
        columns = implied.columns / np.append(sd, 1.0)[: len(implied.sigma), None]
        variances = columns[:, self.a] * columns[:, self.b]
        return self.blocks(self.square(columns.T @ columns) + 2 * variances.T @ variances)

    def blocks(self, by_cell: Floats) -> Blocks:
        """Halve the variances' rows and columns in place, and add up cells that are tied."""
        halves = self.half[self._halved]
        by_cell[self._halved] *= halves[:, None]
        by_cell[:, self._halved] *= halves
        if not self._in_order:
            count = len(self.entries)
            sums = np.bincount(self._merged_places, by_cell.ravel())
            by_cell = sums.astype(float, copy=False).reshape(count, count)
        return Blocks(self.size, [(self.entries, by_cell)])

    @cached_property
    def _merged_places(self) -> Ints:
        return np.add.outer(self._entry_of_cell * len(self.entries), self._entry_of_cell).ravel()


class ImpliedMoments:
    """The implied moments of the visible variables at one theta, and their derivatives.

    Given a `centre`, these are the cross-moments of the centred variables and the constant, so
    that a mean structure needs no formulas of its own. Without one they are covariances.
    """

    def __init__(self, structure: Structure, theta: Floats, centre: Floats | None) -> None:
        layout = structure.layout
        self.structure = structure
        paths, self.residual = layout.matrices(theta)
        self.total = layout.total_effects(paths)
        self.reach = self.total[: layout.n_visible]
        if layout.has_means and centre is None:
            self.residual[layout.n_observed, layout.n_observed] = 0
        elif layout.has_means and centre is not None:
            self.reach = self.reach.copy()
            self.reach[:-1, layout.n_observed] -= centre
        self._weighted = self.reach @ self.residual
        self.sigma = self._weighted @ self.reach.T

    @cached_property
    def columns(self) -> Floats:
        """D."""
        senders = self.total.take(self.structure.senders, axis=0)
        return np.concatenate((self.reach, self._weighted @ senders.T), axis=1)

    @property
    def second_order(self) -> Floats:
        """The matrix E for which tr(Q d2Sigma) is twice the `product` of D' Q D and E."""
        senders = self.total.take(self.structure.senders, axis=0)
        size = len(self.total)
        bend = np.zeros((self.structure.width,) * 2)
        bend[size:, :size] = senders
        bend[:size, size:] = senders.T
        bend[size:, size:] = senders @ self.residual @ senders.T
        return bend
