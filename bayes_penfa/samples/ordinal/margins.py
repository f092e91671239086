"""The first step: each ordinal item's thresholds, and each continuous variable's two moments."""

import numpy as np
from scipy.special import ndtri

from bayes_penfa._helpers.arrays import Bools, Floats, Ints

FAR = 10.0
"""Stands for an infinite threshold."""
_COLLINEAR = 1e-6
_LEAST_STEP = 1e-4
"""Between the thresholds around an empty category, so that rounding cannot reverse them."""


def density(z: Floats) -> Floats:
    """The standard normal density."""
    return np.asarray(np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))


def _codes(values: Floats, width: int) -> Ints:
    return np.ascontiguousarray(np.nan_to_num(values.T, nan=width), dtype=np.intp)


class Thresholds:
    """The thresholds of ordinal items, padded to the widest. Its code `width` means missing."""

    def __init__(self, counts: Floats, sizes: Ints, placed: Bools) -> None:
        """`counts` is by item and answer. Thresholds that are not `placed` lie at infinity."""
        self.width = counts.shape[1]
        total = counts.sum(axis=1, keepdims=True)
        self.real = np.arange(self.width - 1) < sizes[:, None] - 1
        below = counts[:, :-1].cumsum(axis=1) / total
        is_empty = (below < 1e-12) | (below > 1 - 1e-12)
        is_infinite = is_empty & self.real
        is_infinite[self.real] &= ~placed
        # An outer category that only a resample leaves empty counts as half a row.
        below = np.where(below < 1e-12, 0.5 / total, below)
        below = np.where(below > 1 - 1e-12, 1 - 0.5 / total, below)
        self.values = np.where(self.real, ndtri(below), FAR)
        edges = np.where(is_infinite, np.where(below < 0.5, -FAR, FAR), self.values)
        self.edges = np.pad(edges, ((0, 0), (1, 1)), constant_values=(-FAR, FAR))
        slope = (self.real & ~is_infinite) / (total * density(self.values))
        for k in range(1, self.width - 1):
            repeats = self.real[:, k] & (counts[:, k] == 0)
            self.values[repeats, k] = self.values[repeats, k - 1] + _LEAST_STEP
        is_below = np.arange(self.width + 1) <= np.arange(self.width - 1)[:, None]
        self.influence = (is_below - below[:, :, None]) * slope[:, :, None]
        """By item, threshold and answer."""
        self.influence[:, :, -1] = 0
        self.binomial_variances = (slope**2 * total * below * (1 - below))[self.real]

    @classmethod
    def of_rows(cls, values: Floats, sizes: Ints, weights: Floats, placed: Bools) -> "Thresholds":
        """Those of rows by items, with NaN for missing cells."""
        width = int(sizes.max(initial=2))
        tallies = [np.bincount(own, weights, width + 1) for own in _codes(values, width)]
        return cls(np.reshape(tallies, (len(sizes), width + 1))[:, :-1], sizes, placed)

    def codes(self, values: Floats) -> Ints:
        """Items by rows, from such rows."""
        return _codes(values, self.width)

    def influences(self, codes: Ints) -> Floats:
        """Thresholds by rows."""
        return np.take_along_axis(self.influence[self.real], codes[np.nonzero(self.real)[0]], 1)


class ContinuousMargins:
    """The means and variances of continuous variables."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        total = weights @ ~np.isnan(values)
        self.mean = weights @ np.nan_to_num(values) / total
        self.sd = np.sqrt(weights @ np.nan_to_num(values - self.mean) ** 2 / total)
        scores = self._scores(self.standardized(values))
        # As in Muthén's estimator the information is the scores' cross-product. That of a
        # variable with two values is singular, so it gets the normal distribution's.
        information = np.einsum("van,vbn->vab", scores * weights, scores) / total[:, None, None]
        information[np.linalg.det(information) < _COLLINEAR] = np.diag([1.0, 2.0])
        self._inverse = np.linalg.inv(information) / total[:, None, None]

    def standardized(self, values: Floats) -> Floats:
        """Variables by rows."""
        return np.ascontiguousarray(((values - self.mean) / self.sd).T)

    @staticmethod
    def _scores(z: Floats) -> Floats:
        return np.nan_to_num(np.stack([z, z * z - 1], axis=1))

    def influences(self, z: Floats) -> Floats:
        """By variable, then on mean / sd and on log sd, then by row."""
        return np.asarray(self._inverse @ self._scores(z))
