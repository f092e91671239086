"""Inverting the penalized information."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, cholesky, cholesky_inverse
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Bordered, Covariance

# A variance this many times what it would be with all else known means a singular matrix.
_INFLATION_LIMIT = 1e11


def _is_moderate(variances: Floats, diagonal: Floats) -> bool:
    return bool((variances * np.abs(diagonal)).max(initial=0) < _INFLATION_LIMIT)


def inverse_by_groups(matrix: Blocks, diagonal: Floats) -> tuple[Covariance, bool]:
    """As `positive_definite_inverse`, one group at a time where they share few parameters."""
    bordered = Bordered.of(matrix)
    entries = iter([*(own.entries for own in bordered.groups), bordered.shared])
    verdicts = []

    def invert(block: Floats) -> Floats:
        inverse, is_definite = positive_definite_inverse(block, diagonal[next(entries)])
        verdicts.append(is_definite)
        return inverse

    inverse = bordered.inverted(invert)
    return inverse, all(verdicts) and _is_moderate(inverse.diagonal(), diagonal)


def positive_definite_inverse(matrix: Floats, diagonal: Floats) -> tuple[Floats, bool]:
    """The inverse, and whether it needed no correction. `diagonal` is the likelihood's part.

    The correction is that of Online Resource D.2 of Geminiani et al.: an eigenvalue that is not
    positive becomes a small fraction of the smallest positive one.
    """
    if not diagonal.size:
        return matrix, True
    factor = cholesky(matrix)
    if factor is not None:
        inverse = cholesky_inverse(factor)
        return inverse, _is_moderate(inverse.diagonal(), diagonal)
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    positive = values > 1e-13 * np.abs(values).max()
    total = values[:-1].sum()
    smallest = values[positive].min(initial=1.0)
    corrected = smallest * (total - values) ** 2 / (100 * total**2 + 1)
    values = np.where(positive, values, np.maximum(corrected, 1e-6 * smallest))
    vectors /= scale[:, None]
    return vectors / values @ vectors.T, False
