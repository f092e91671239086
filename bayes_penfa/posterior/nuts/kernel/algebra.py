"""Operations on matrices so small that a call of BLAS would cost more than the loops."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.libraries.jit import inner


@inner
def product(left: Floats, right: Floats) -> Floats:
    """It skips zeros, so the sparse factor goes on the left."""
    result = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            weight = left[i, k]
            if weight != 0:
                for j in range(right.shape[1]):
                    result[i, j] += weight * right[k, j]
    return result


@inner
def transposed(matrix: Floats) -> Floats:
    """The transpose, laid out by rows."""
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@inner
def invert(matrix: Floats) -> float:
    """Gauss-Jordan in place. Returns the log determinant, or NaN if a pivot is not positive."""
    size = len(matrix)
    log_det = 0.0
    rest = 1.0
    row = np.empty(size)
    for k in range(size):
        pivot = matrix[k, k]
        # Logarithms are dear, so the pivots are multiplied for as long as that is safe.
        rest *= pivot if pivot > 0 else math.nan
        if not 1e-100 < rest < 1e100:
            log_det = log_det + math.log(rest)
            rest = 1.0
        matrix[k, k] = 1.0
        reciprocal = 1 / pivot
        for j in range(size):
            row[j] = matrix[k, j] * reciprocal
        for i in range(size):
            weight = matrix[i, k]
            if i != k and weight != 0:
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= weight * row[j]
        for j in range(size):
            matrix[k, j] = row[j]
    return log_det + math.log(rest)


@inner
def lower_root(matrix: Floats) -> Floats:
    """Cholesky's factor, with NaN if the matrix is not positive definite."""
    root = np.zeros(matrix.shape)
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
    return root


@inner
def back_through_root(root: Floats, by_root: Floats) -> Floats:
    """The symmetric gradient by a matrix, given that by its `lower_root`."""
    middle = product(transposed(root), by_root)
    inverse = root.copy()
    for i in range(len(root)):
        for j in range(i + 1):
            middle[i, j] = middle[j, i] = middle[i, j] / 2
    invert(inverse)
    return product(product(transposed(inverse), middle), inverse)
