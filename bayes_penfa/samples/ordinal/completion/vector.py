"""A group's statistics under missingness at random, laid out as all others are."""

from collections.abc import Iterator

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, correlation
from bayes_penfa.samples.ordinal.completion.fixed_point import FixedPoint
from bayes_penfa.samples.ordinal.margins import ContinuousMargins
from bayes_penfa.samples.ordinal.summary import StatisticVector

MOST_STATISTICS = 5000
"""Of one group. A square matrix of this size is inverted."""
_MOST_KEPT_CELLS = 10_000_000
_UNSETTLED = 2e-3


def count_statistics(sizes: Ints) -> int:
    """How many there are of variables that have so many categories, or none."""
    return int(np.where(sizes, sizes - 1, 2).sum()) + len(sizes) * (len(sizes) - 1) // 2


class CompletedVector(StatisticVector):
    """The pairwise statistics are its start. `helpers` are auxiliary columns, row for row."""

    def __init__(
        self, rows: Floats, sizes: Ints, weights: Floats, placed: Bools, helpers: Floats
    ) -> None:
        super().__init__(rows, sizes, weights, placed)
        asked = np.flatnonzero(~np.isnan(rows).all(axis=0))
        values = np.hstack([rows[:, asked], helpers])
        all_sizes = np.append(sizes[asked], np.zeros(helpers.shape[1], dtype=int))
        margins = ContinuousMargins(values[:, all_sizes == 0], weights)
        values[:, all_sizes == 0] = margins.standardized(values[:, all_sizes == 0]).T
        start = np.eye(len(all_sizes))
        start[: len(asked), : len(asked)] = self.matrix(self._correlations, 1)[np.ix_(asked, asked)]
        is_cut = np.isin(self.owner[: len(placed)], asked)
        self._solved = FixedPoint(values, all_sizes, weights, placed[is_cut], start)
        self._take_values(asked, is_cut)
        self._kept: list[tuple[Ints, Floats]] | None = None

    def _take_values(self, asked: Ints, is_cut: Bools) -> None:
        """The solution in the variables' own units, and where each statistic lies in it."""
        solved = self._solved
        responses = solved.tables.responses
        place = np.zeros(len(self.sizes), dtype=int)
        place[asked] = np.arange(len(asked))
        own = place[self._others]
        count = int(solved.active.sum())
        single = np.full((len(responses.mean), solved.active.shape[1] + 1), -1)
        single[:, :-1][solved.active] = np.arange(count)
        pairs = np.diag(single[:, 1])
        upper = np.triu_indices(len(pairs), 1)
        pairs[upper] = pairs[upper[::-1]] = count + np.arange(len(upper[0]))
        slots = np.zeros(len(self.owner), dtype=int)
        slots[: len(is_cut)] = [k for size in self.sizes for k in range(size - 1)]
        left = place[self.left]
        right = place[self.right]
        source = np.append(single[place[self.owner], slots], pairs[left, right])
        signs = np.append(np.where(self.sizes[self.owner], 1, -1), np.ones(len(left)))
        factors = self.units * signs * (self._asked & (source >= 0))
        self._amplifier = factors[:, None] * solved.amplifier[source]

        self.mean[self._others] += self.sd[self._others] * responses.mean[own]
        self.sd[self._others] *= np.sqrt(responses.cov[own, own])
        self.units = np.append(self.sd[self.owner], self.sd[self.left] * self.sd[self.right])
        found = correlation(responses.cov)[left, right]
        self._correlations = np.where(self._asked[len(self.owner) :], found, self._correlations)
        self._thresholds = thresholds = solved.tables.thresholds
        first = -(self.mean / self.sd)[self.owner]
        first[np.flatnonzero(is_cut)] = thresholds.values[thresholds.real]
        self.values = self.units * np.append(first, self._correlations)

    @property
    def is_settled(self) -> bool:
        return self._solved.distance < _UNSETTLED

    def influences(self) -> Iterator[tuple[Ints, Floats]]:
        if self._kept is not None:
            return iter(self._kept)
        found = ((rows, self._amplifier @ part) for rows, part in self._solved.influences())
        if len(self.rows) * len(self.values) > _MOST_KEPT_CELLS:
            return found
        self._kept = list(found)
        return iter(self._kept)
