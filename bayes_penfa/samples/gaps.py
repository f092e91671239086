"""Missingness patterns in bundles, on which the normal likelihood needs no inverse of their own.

Let P be the inverse of the whole covariance matrix, and y a row with zeros in its gaps m. Given
the row's other cells, the gaps have the covariance C = (P_mm)^-1 and the mean -C (P y)_m. The
pattern's own precision is P - P_.m C P_m., and its log determinant that of the whole less that of
C. So a pattern costs as its gaps do, and not as the cube of the variables.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints

_CELLS_AT_ONCE = 200_000
_RANK_TOLERANCE = 1e-13


class Bundle(NamedTuple):
    """Patterns with equally many gaps, and vectors whose outer products add up to their scatter."""

    missing: Ints
    """By pattern and gap, the variable."""
    counts: Floats
    vectors: Floats
    """One to a row, with zeros in the gaps."""
    pattern: Ints
    """Each vector's pattern, in rising order."""

    def filled(self, precision: Floats) -> "Filled":
        """With the gaps at their expectations. Raises LinAlgError unless P is positive definite."""
        vectors = self.vectors[:, : len(precision)]
        if not self.missing.size:
            return Filled(self, vectors, np.zeros((len(self.counts), 0, 0)), 0.0)
        among = precision[self.missing[:, :, None], self.missing[:, None, :]]
        diagonals = np.linalg.cholesky(among).diagonal(axis1=1, axis2=2)
        spreads = np.linalg.inv(among)
        cells = np.arange(len(vectors))[:, None], self.missing[self.pattern]
        pulls = (vectors @ precision)[cells]
        vectors = vectors.copy()
        vectors[cells] = -np.einsum("rij,rj->ri", spreads[self.pattern], pulls)
        log_det = 2 * float(self.counts @ np.log(diagonals).sum(axis=1))
        return Filled(self, vectors, spreads, log_det)


class Filled(NamedTuple):
    """A bundle under one covariance matrix."""

    bundle: Bundle
    vectors: Floats
    spreads: Floats
    """Each pattern's C."""
    log_det: float
    """What the gaps add to the rows' log determinants."""

    def unseen(self, size: int) -> Floats:
        """The sum over all rows of C, in a matrix of all variables."""
        missing = self.bundle.missing
        cells = missing[:, :, None] * size + missing[:, None, :]
        weighted = self.spreads * self.bundle.counts[:, None, None]
        return np.bincount(cells.ravel(), weighted.ravel(), size**2).reshape(size, size) * 1.0

    def roots(self) -> Floats:
        """For each pattern a matrix R with R'R = C."""
        return np.linalg.cholesky(self.spreads).swapaxes(1, 2)


class Expected(NamedTuple):
    """All bundles under one covariance matrix."""

    parts: list[Filled]
    seen: Floats
    """The scatter of the filled rows."""
    unseen: Floats
    """What the gaps are expected to add to it."""
    deviance: float
    """The sum over the rows of their log determinant and their squared distance."""

    @classmethod
    def of(cls, bundles: list[Bundle], precision: Floats, log_det: float) -> "Expected":
        """Under the covariance matrix that has this inverse and this log determinant."""
        parts = [bundle.filled(precision) for bundle in bundles]
        seen = np.zeros(precision.shape)
        unseen = np.zeros(precision.shape)
        for part in parts:
            seen += part.vectors.T @ part.vectors
            unseen += part.unseen(len(precision))
        log_dets = sum(part.log_det + log_det * part.bundle.counts.sum() for part in parts)
        return cls(parts, seen, unseen, float(log_dets + np.vdot(precision, seen)))


def _alike(observed: Bools, vectors_each: Floats) -> Iterator[tuple[Ints, Ints]]:
    """The numbers of a few patterns with equally many gaps, and the variables that they lack."""
    size = observed.shape[1]
    widths = size - observed.sum(axis=1)
    for width in np.unique(widths):
        numbers = np.flatnonzero(widths == width)
        cells = (width + 1) * size * vectors_each[numbers]
        pieces = np.cumsum(cells) // _CELLS_AT_ONCE
        for own in np.split(numbers, np.flatnonzero(np.diff(pieces)) + 1):
            yield own, np.nonzero(~observed[own])[1].reshape(len(own), width)


def of_rows(rows: Floats) -> Iterator[tuple[Ints, Bundle]]:
    """Rows with NaN in their gaps, each as a pattern of its own, with their numbers."""
    for numbers, missing in _alike(~np.isnan(rows), np.ones(len(rows))):
        count = len(numbers)
        vectors = np.nan_to_num(rows[numbers])
        yield numbers, Bundle(missing, np.ones(count), vectors, np.arange(count))


def of_patterns(observed: Bools, counts: Floats, offsets: Floats, covs: Floats) -> list[Bundle]:
    """From each pattern's means, less the centre, and covariances. A constant 1 comes last."""
    varies = covs.diagonal(axis1=1, axis2=2).any(axis=1)
    most = np.where(varies, observed.shape[1] / (~observed).sum(axis=1).clip(1), 1)
    bundles = []
    for numbers, missing in _alike(observed, most):
        own = np.flatnonzero(varies[numbers])
        which, roots = _roots(covs[numbers[own]])
        pattern = np.append(np.arange(len(numbers)), own[which])
        vectors = np.block(
            [[offsets[numbers], np.ones((len(numbers), 1))], [roots, np.zeros((len(roots), 1))]]
        )
        vectors[:, :-1] *= observed[numbers[pattern]]
        vectors *= np.sqrt(counts[numbers[pattern], None])
        order = np.argsort(pattern, kind="stable")
        bundles.append(Bundle(missing, counts[numbers], vectors[order], pattern[order]))
    return bundles


def _roots(covs: Floats) -> tuple[Ints, Floats]:
    """As few vectors as give each matrix by their outer products, and the matrix of each."""
    variances = covs.diagonal(axis1=1, axis2=2)
    sd = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(covs / sd[:, :, None] / sd[:, None, :])
    which, column = np.nonzero(values > _RANK_TOLERANCE * values[:, -1:])
    return which, vectors[which, :, column] * np.sqrt(values[which, column, None]) * sd[which]
