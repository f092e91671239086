"""One group's normal loss at many values of theta at once.

A pattern that lacks the variables m needs no inverse of its own. With P the inverse of the whole
Sigma, and y a row with zeros in its gaps, its log determinant is that of Sigma plus that of P_mm,
and its distance is y' P y less v' P_mm^-1 v, where v = (P y)_m.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, cholesky, cholesky_inverse
from bayes_penfa.likelihood.normal.loss import NormalLoss

_CELLS_AT_ONCE = 60_000
# Up to this size, elimination on the whole stack beats a call of LAPACK for each matrix.
_WIDEST_TO_SWEEP = 14


def _inverses(stack: Floats) -> tuple[Floats, Floats]:
    """Inverses and log determinants, with the draws last. NaN where not positive definite."""
    size = stack.shape[-1]
    log_dets = np.zeros(len(stack))
    if size > _WIDEST_TO_SWEEP:
        inverses = np.empty(stack.shape)
        for k, matrix in enumerate(stack):
            if (factor := cholesky(matrix)) is None:
                inverses[k], log_dets[k] = np.nan, np.nan
            else:
                inverses[k] = cholesky_inverse(factor)
                log_dets[k] = 2 * np.log(factor.diagonal()).sum()
        return inverses.transpose(1, 2, 0), log_dets
    swept = stack.transpose(1, 2, 0).copy()
    for k in range(size):
        pivot = swept[k, k].copy()
        column = swept[:, k].copy()
        log_dets += np.log(pivot)
        swept[:, k], swept[k, k] = 0, 1
        row = swept[k] / pivot
        swept -= column[:, None] * row
        swept[k] = row
    return swept, log_dets


class _Gaps(NamedTuple):
    """Vectors y with equally many gaps, whose outer products add up to their patterns' scatter."""

    missing: Ints
    """By gap and vector, the variable."""
    vectors: Floats
    counts: Floats
    """The number of rows that each vector stands for."""

    def correction(self, precision: Floats) -> Floats:
        """What the gaps add to twice the loss."""
        shifts = np.empty((*self.missing.shape, precision.shape[-1]))
        for variable in np.unique(self.missing):
            gap, vector = np.nonzero(self.missing == variable)
            shifts[gap, vector] = self.vectors[vector] @ precision[variable]
        block = precision[self.missing[:, None], self.missing]
        total = np.zeros(shifts.shape[-1])
        for k in range(len(block)):
            pivot = block[k, k]
            later = slice(k + 1, None)
            total += self.counts @ np.log(pivot) - (shifts[k] ** 2 / pivot).sum(axis=0)
            slopes = block[k, later] / pivot
            shifts[later] -= slopes * shifts[k]
            for j, slope in enumerate(slopes, k + 1):
                block[j, j:] -= slope * block[k, j:]
        return total


class StackedLoss:
    """The values of a `NormalLoss`, without its derivatives."""

    def __init__(self, group: NormalLoss) -> None:
        self._group = group
        statistics = group.statistics
        size = group.structure.layout.n_visible
        self._apart = []
        self._gaps = []
        self._count = 0.0
        self._scatter = np.zeros((size, size))
        for missing, counts, vectors, pattern in statistics.bundles:
            vectors = vectors[:, :size]
            each = np.bincount(pattern)
            # Many rows that lack many variables are cheaper with an inverse of their own.
            apart = each * missing.shape[1] ** 3 > 2 * size**3
            for k in np.flatnonzero(apart):
                seen = np.delete(np.arange(size), missing[k])
                own = vectors[pattern == k][:, seen]
                self._apart.append((seen, counts[k], own.T @ own))
            vectors = vectors[~apart[pattern]]
            pattern = pattern[~apart[pattern]]
            self._count += counts[~apart].sum()
            self._scatter += vectors.T @ vectors
            if missing[pattern].size:
                self._gaps.append(_Gaps(missing[pattern].T, vectors, (counts / each)[pattern]))

    def values(self, thetas: Floats) -> Floats:
        """The loss for each row, or infinity where Sigma is not positive definite."""
        length = max(_CELLS_AT_ONCE // self._group.structure.layout.n_variables**2, 32)
        result = np.empty(len(thetas))
        with np.errstate(all="ignore"):
            for first in range(0, len(thetas), length):
                result[first : first + length] = self._batch(thetas[first : first + length])
        return np.where(np.isfinite(result), result, np.inf)

    def _batch(self, thetas: Floats) -> Floats:
        layout = self._group.structure.layout
        mean, sigma = layout.observed_moments(thetas)
        if layout.has_means:
            offset = np.column_stack([mean - self._group.statistics.centre, np.ones(len(thetas))])
            cov = sigma
            sigma = offset[:, :, None] * offset[:, None, :]
            sigma[:, :-1, :-1] += cov
        precision, log_dets = _inverses(sigma)
        total = self._count * log_dets + np.einsum("ij,ijd->d", self._scatter, precision)
        if self._gaps:
            precision = np.ascontiguousarray(precision)
            total += sum(gaps.correction(precision) for gaps in self._gaps)
        for seen, count, scatter in self._apart:
            precision, log_dets = _inverses(sigma[:, seen[:, None], seen])
            total += count * log_dets + np.einsum("ij,ijd->d", scatter, precision)
        return np.asarray(total / 2 + self._group.constant)
