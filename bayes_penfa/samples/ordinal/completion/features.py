"""The expected features of rows with gaps, their products, and how these follow the model.

A variable's first feature is the constant 1. An item's others tell whether its answer lies above
each threshold, and those of a continuous variable are its value and its square. The product of two
missing cells' features is a series in the correlation of their responses (Mehler's formula).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.samples.ordinal.completion.responses import Conditional
from bayes_penfa.samples.ordinal.margins import density

TERMS = 10
"""Of that series, after the product of the expectations."""
_TERMS_FOR_SLOPES = 4


class Linear(NamedTuple):
    """Each statistic's influence, as a function of a row's features."""

    single: Floats
    """By variable, statistic of that variable alone, and feature."""
    paired: Floats
    """By variable, other variable, and the features of the two."""


class Slopes(NamedTuple):
    """How the statistics that involve one variable follow the model, through its missing cells.

    The first axis has the variable's own statistics, and then its pair with each variable.
    """

    by_single: Floats
    """Then by variable, and by its thresholds or its mean."""
    by_cov: Floats
    """Then by the two variables of a covariance, each cell taken apart from its mirror image."""


def observed_features(rows: Floats, is_item: Bools, width: int) -> Floats:
    """By row, variable and feature; zero for a missing cell."""
    found = 1.0 * (rows[:, :, None] >= np.arange(width))
    if not is_item.all():
        powers = rows[:, ~is_item, None] ** np.arange(3)
        found[:, ~is_item] = np.pad(powers, ((0, 0), (0, 0), (0, width - 3)))
    found[np.isnan(rows)] = 0
    return found


def _series(is_item: Bools, cuts: Floats, mean: Floats, sd: Floats) -> Floats:
    """By cell, order and feature: its coefficients in orthonormal Hermite polynomials."""
    found = np.zeros((len(mean), TERMS + 1, cuts.shape[1] + 1))
    found[:, 0, 0] = 1
    t = (cuts - mean[:, None]) / sd[:, None]
    found[:, 0, 1:] = ndtr(-t)
    before: Floats = np.zeros(t.shape)
    current = density(t)
    for order in range(1, TERMS + 1):
        found[:, order, 1:] = current / np.sqrt(order)
        before, current = current, (t * current - np.sqrt(order - 1) * before) / np.sqrt(order)
    if (others := ~is_item).any():
        mean = mean[others]
        sd = sd[others]
        found[others, :, 1:] = 0
        found[others, 0, 1] = mean
        found[others, 0, 2] = mean**2 + sd**2
        found[others, 1, 1] = sd
        found[others, 1, 2] = 2 * mean * sd
        found[others, 2, 2] = np.sqrt(2) * sd**2
    return found


class Features:
    """Those of complete rows."""

    def __init__(self, rows: Floats, is_item: Bools, width: int) -> None:
        self.expected = observed_features(rows, is_item, width)

    def products(self, weights: Floats) -> Floats:
        """The weighted totals, by two variables in rising order and their features."""
        n, p, width = self.expected.shape
        flat = self.expected.reshape(n, p * width) * np.sqrt(weights)[:, None]
        return np.ascontiguousarray((flat.T @ flat).reshape(p, width, p, width).swapaxes(1, 2))

    def influences(self, linear: Linear) -> tuple[Floats, Floats]:
        """The rows' expected influences: by variable, statistic and row, and by pair and row."""
        expected = np.ascontiguousarray(self.expected.transpose(1, 2, 0))
        paired = [
            np.einsum("kan,an->kn", linear.paired[j, j + 1 :] @ expected[j + 1 :], expected[j])
            for j in range(len(expected))
        ]
        return linear.single @ expected, np.vstack(paired)


class ExpectedFeatures(Features):
    """Those of rows with gaps."""

    def __init__(self, rows: Floats, is_item: Bools, width: int, given: Conditional) -> None:
        super().__init__(rows, is_item, width)
        self._rows = rows
        self._is_item = is_item
        self._given = given
        self._gaps = gaps = np.isnan(rows)
        row, variable = np.nonzero(gaps)
        self._sd = np.sqrt(np.where(gaps, given.cov.diagonal(axis1=1, axis2=2), 1.0))
        cuts = given.responses.cuts[variable]
        self._series = _series(is_item[variable], cuts, given.mean[gaps], self._sd[gaps])
        self.expected[gaps] = self._series[:, 0]
        self._cell = np.zeros(rows.shape, dtype=int)
        self._cell[gaps] = np.arange(len(row))

    def _both_missing(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """The row and the two variables of each such pair, and the two sides of its series."""
        row, left, right = np.nonzero(np.triu(self._gaps[:, :, None] & self._gaps[:, None, :], 1))
        rho = self._given.cov[row, left, right] / (self._sd[row, left] * self._sd[row, right])
        first = self._series[self._cell[row, left], 1:]
        first *= np.cumprod(np.tile(rho[:, None], TERMS), axis=1)[:, :, None]
        return row, left, right, first, self._series[self._cell[row, right], 1:]

    def products(self, weights: Floats) -> Floats:
        found = super().products(weights)
        p, _, width, _ = found.shape
        row, left, right, first, second = self._both_missing()
        each = (first.swapaxes(1, 2) @ second).reshape(len(row), width * width)
        places = left * p + right, np.arange(len(row))
        summed = csr_array((weights[row], places), shape=(p * p, len(row))) @ each
        return np.asarray(found + summed.reshape(found.shape))

    def influences(self, linear: Linear) -> tuple[Floats, Floats]:
        single, paired = super().influences(linear)
        row, left, right, first, second = self._both_missing()
        pair = left * (2 * len(single) - left - 3) // 2 + right - 1
        paired[pair, row] += np.einsum("cna,cna->c", first @ linear.paired[left, right], second)
        return single, paired

    def slopes(self, linear: Linear, weights: Floats) -> Iterator[tuple[int, Slopes]]:
        """For each variable that has gaps. The measurements are held as they are."""
        moves = self._moves()
        for variable in np.flatnonzero(self._gaps.any(axis=0)).tolist():
            rows = np.flatnonzero(self._gaps[:, variable])
            by_part, by_variance, by_covariance = self._local_slopes(variable, rows, linear)
            by_mean = by_part.sum(axis=2)
            unexplained = self._given.unexplained[rows]
            own = unexplained[:, variable]
            weighted = own * weights[rows, None]
            by_single = np.tensordot(by_mean, weighted[:, :, None] * moves[rows], (0, 0))
            if self._is_item[variable]:
                by_single[:, variable] -= np.tensordot(weights[rows], by_part[:, :, 1:], 1)
            other = by_mean[:, :, None] * self._given.surprise[rows, None]
            other += by_variance[:, :, None] * own[:, None]
            # A pair of gaps is met from both of its variables.
            other[:, -own.shape[1] :] += by_covariance[:, :, None] / 2 * unexplained
            yield variable, Slopes(by_single, np.tensordot(other, weighted, (0, 0)))

    def _moves(self) -> Floats:
        """By row, variable, and threshold or mean: how it moves the mean from the measurement."""
        by_lower = self._given.measurements.by_lower[:, :, None]
        cut = np.arange(self.expected.shape[2] - 1)
        codes = self._rows[:, :, None]
        moves = -by_lower * (codes == cut + 1) - (1 - by_lower) * (codes == cut)
        moves[:, ~self._is_item] = cut == 0
        return np.asarray(moves)

    def _local_slopes(
        self, variable: int, rows: Ints, linear: Linear
    ) -> tuple[Floats, Floats, Floats]:
        """By row and statistic: by the gap's mean (for each feature), variance and covariances."""
        count = _TERMS_FOR_SLOPES
        sd = self._sd[rows, variable][:, None]
        gaps = self._gaps[rows]
        own = self._series[self._cell[rows, variable]]
        others = np.zeros((*gaps.shape, count + 1, own.shape[2]))
        others[:, :, 0] = self.expected[rows]
        others[gaps] = self._series[self._cell[rows][gaps], : count + 1]
        scale = sd * self._sd[rows]
        rho = gaps * self._given.cov[rows, variable] / scale
        order = np.arange(count)
        powers = rho[:, :, None] ** order
        through = np.einsum("kab,rknb->rkna", linear.paired[variable], others, optimize=True)
        # By Price's theorem, each derivative raises the order of one or both series.
        once = own[:, 1 : count + 1] * np.sqrt(order + 1)[:, None]
        twice = own[:, 2 : count + 2] * np.sqrt((order + 1) * (order + 2))[:, None]
        lower = through[:, :, :count] * powers[..., None]
        upper = through[:, :, 1:] * (powers * np.sqrt(order + 1))[..., None]
        single = linear.single[variable]
        by_part = np.hstack([single * once[:, None, 0], np.einsum("rkna,rna->rka", lower, once)])
        by_variance = np.hstack([twice[:, 0] @ single.T, np.einsum("rkna,rna->rk", lower, twice)])
        by_covariance = np.einsum("rkna,rna->rk", upper, once)
        return by_part / sd[:, :, None], by_variance / (2 * sd**2), by_covariance / scale
