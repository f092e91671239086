"""Inverting the penalized information."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, cholesky, cholesky_inverse

# A variance this many times what it would be with all else known means a singular matrix.
_INFLATION_LIMIT = 1e11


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
        return inverse, bool((inverse.diagonal() * np.abs(diagonal)).max() < _INFLATION_LIMIT)
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    positive = values > 1e-13 * np.abs(values).max()
    total = values[:-1].sum()
    smallest = values[positive].min(initial=1.0)
    corrected = smallest * (total - values) ** 2 / (100 * total**2 + 1)
    values = np.where(positive, values, np.maximum(corrected, 1e-6 * smallest))
    vectors /= scale[:, None]
    return vectors / values @ vectors.T, False
