"""All of one group's statistics as one vector, and each row's influence on it."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa._helpers.limits import CHUNK_CELLS
from bayes_penfa.samples.ordinal.margins import ContinuousMargins, Thresholds
from bayes_penfa.samples.ordinal.polychoric import Polychorics, cross_tables
from bayes_penfa.samples.ordinal.search import LARGEST
from bayes_penfa.samples.ordinal.serial import Pearsons, Polyserials

_LEAST_VARIANCE = 1e-4
"""In units of what a mean of standardized rows has."""


def _batches(left: Ints, right: Ints, cells_each: int) -> Iterator[tuple[Ints, Ints]]:
    step = max(CHUNK_CELLS // (4 * cells_each), 1)
    return ((left[k : k + step], right[k : k + step]) for k in range(0, len(left), step))


class StatisticVector:
    """The vector holds thresholds, continuous variables' means negated, and then covariances.

    A negated mean is the threshold at zero, so the first two parts share their formulas. `owner`
    gives their variables; `left` and `right` give those of the covariances, among which are the
    variances of continuous variables. An ordinal item's latent response has variance 1.

    A variable that no row observes keeps its places, with neutral values that have no weight.
    So does a threshold that is not `placed`, because all answers lie on one side of it.
    """

    def __init__(
        self,
        rows: Floats,
        sizes: Ints,
        weights: Floats,
        placed: Bools | None = None,
        polyserials: Floats | None = None,
    ) -> None:
        """`sizes` counts each variable's categories, which `rows` numbers from 0; 0 is none.

        `polyserials` is a correlation matrix from which to take those, in place of estimating them.
        """
        self.rows = rows
        self.sizes = sizes
        self.weights = weights
        asked = np.asarray(~np.isnan(rows).all(axis=0))
        items = self._items = np.flatnonzero(asked & (sizes > 0))
        others = self._others = np.flatnonzero(asked & (sizes == 0))
        cut_items = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 1, 0))
        placed = np.ones(len(cut_items), dtype=bool) if placed is None else placed
        thresholds = Thresholds.of_rows(
            rows[:, items], sizes[items], weights, placed[asked[cut_items]]
        )
        self._thresholds = thresholds
        self._measures = measures = ContinuousMargins(rows[:, others], weights)
        codes, z = self._coded(rows)
        tables = cross_tables(codes, thresholds.width, weights)
        self._polychorics = [
            Polychorics(thresholds, left, right, tables[left, right])
            for left, right in _batches(*np.triu_indices(len(items), 1), thresholds.width**2)
        ]
        mixed = np.indices((len(items), len(others))).reshape(2, -1)
        given = None if polyserials is None else polyserials[np.ix_(items, others)]
        self._polyserials = [
            Polyserials(thresholds, left, right, (codes, z), weights, given)
            for left, right in _batches(mixed[0], mixed[1], len(rows))
        ]
        self._pearsons = [
            Pearsons(left, right, z, weights)
            for left, right in _batches(*np.triu_indices(len(others), 1), len(rows))
        ]
        parts: list[tuple[Ints, Ints, Floats]] = [(others, others, np.ones(len(others)))]
        parts += [(items[p.left], items[p.right], p.values) for p in self._polychorics]
        parts += [(items[p.left], others[p.right], p.values) for p in self._polyserials]
        parts += [(others[p.left], others[p.right], p.values) for p in self._pearsons]
        unknown = np.triu(~np.outer(asked, asked), 1) | np.diag(~asked & (sizes == 0))
        left, right = np.nonzero(unknown)
        parts.append((left, right, 1.0 * (left == right)))
        self.left, self.right, self._correlations = map(np.concatenate, zip(*parts, strict=True))
        self.owner = np.append(cut_items, np.flatnonzero(sizes == 0))
        self._asked = np.append(asked[self.owner], asked[self.left] & asked[self.right])
        self.known = self._asked.copy()
        """The statistics that the rows tell something about."""
        self.known[: len(placed)] &= placed
        self.sd = np.ones(len(sizes))
        self.mean = np.zeros(len(sizes))
        self.sd[others] = measures.sd
        self.mean[others] = measures.mean
        self.units = np.append(self.sd[self.owner], self.sd[self.left] * self.sd[self.right])
        first = np.zeros(len(self.owner))
        first[asked[self.owner]] = np.append(
            thresholds.values[thresholds.real], -measures.mean / measures.sd
        )
        self.values = self.units * np.append(first, self._correlations)

    def averaged_with(self, others: Sequence["StatisticVector"]) -> "StatisticVector":
        """The means of several imputations' values and variances, with the rows of the first."""
        each = (self, *others)
        pooled = copy(self)
        pooled.values = np.mean([own.values for own in each], axis=0)
        pooled.mean = np.mean([own.mean for own in each], axis=0)
        pooled.variances = np.mean([own.variances for own in each], axis=0)
        return pooled

    def _coded(self, rows: Floats) -> tuple[Ints, Floats]:
        codes = self._thresholds.codes(rows[:, self._items])
        return codes, self._measures.standardized(rows[:, self._others])

    def matrix(self, by_pair: Floats | Ints, diagonal: float) -> Floats:
        """The symmetric matrix of values that run along the covariances."""
        matrix = diagonal * np.eye(len(self.sizes))
        matrix[self.left, self.right] = matrix[self.right, self.left] = by_pair
        return matrix

    @property
    def corrected(self) -> Bools:
        """Along the covariances: whether half a row was moved in the pair's table."""
        moved = np.concatenate([np.zeros(0, bool), *(p.corrected for p in self._polychorics)])
        return np.pad(moved, (len(self._others), len(self.left) - len(self._others) - len(moved)))

    @property
    def extreme(self) -> Bools:
        """Along the covariances: whether the correlation stopped at the largest allowed."""
        return np.asarray((np.abs(self._correlations) > LARGEST - 1e-6) & (self.left != self.right))

    @property
    def is_settled(self) -> bool:
        """Whether any iteration over the missing answers came to rest."""
        return True

    def influences(self) -> Iterator[tuple[slice | Ints, Floats]]:
        """Some rows at a time, statistics by rows. Their weighted total is the sampling error."""
        for first in range(0, len(self.rows), step := CHUNK_CELLS // len(self.values) + 1):
            yield (rows := slice(first, first + step)), self._influences(self.rows[rows])

    def _influences(self, rows: Floats) -> Floats:
        codes, z = self._coded(rows)
        on_moments = self._measures.influences(z)
        found = np.vstack(
            [
                self._thresholds.influences(codes),
                -on_moments[:, 0],
                np.zeros(z.shape),
                *(part.influences(codes) for part in self._polychorics),
                *(part.influences(codes, z, on_moments) for part in self._polyserials),
                *(part.influences(z, on_moments) for part in self._pearsons),
            ]
        )
        if not self._asked.all():
            known = found
            found = np.zeros((len(self._asked), len(rows)))
            found[self._asked] = known
        if self._others.size:
            on_log_sd = np.zeros((len(self.sizes), len(rows)))
            on_log_sd[self._others] = on_moments[:, 1]
            stretch = on_log_sd[self.left] + on_log_sd[self.right]
            found[len(self.owner) :] += self._correlations[:, None] * stretch
            found *= self.units[:, None]
        return found

    @cached_property
    def variances(self) -> Floats:
        """Each statistic's sampling variance, were the rows independent."""
        n = len(self.rows)
        total = sum(part**2 @ self.weights[rows] ** 2 for rows, part in self.influences())
        least = _LEAST_VARIANCE / n * self.units**2
        # The empty category of a resample would otherwise look precisely known.
        binomial = self._thresholds.binomial_variances
        least[np.flatnonzero(self._asked)[: len(binomial)]] = binomial / 10
        least[~self.known] = np.inf
        return np.asarray(np.maximum(total, least) * n / (n - 1))
