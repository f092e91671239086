"""Array types and the few LAPACK calls that the hot loops make directly."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, eigh, lapack
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Below this many parameters, waking BLAS threads costs more than they save.
_THREADS_PAY_FROM = 2500
# Below this size the call costs more than the arithmetic, and the fewest calls win.
_SMALL_BELOW = 130
_RIDGE = 1e-7


class Symmetric(Protocol):
    """A symmetric matrix, however it is held."""

    def diagonal(self) -> Floats:
        """Its diagonal."""

    def __matmul__(self, other: Floats, /) -> Floats: ...


def cholesky(matrix: Floats) -> Floats | None:
    """Lower Cholesky factor of a symmetric matrix, or None if it is not positive definite."""
    # The transpose is the same matrix in Fortran order, which LAPACK copies fastest.
    factor: Floats
    factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=1)
    return None if failed or (factor.size and not factor[-1, -1] > 0) else factor


def cholesky_solve(factor: Floats, right: Floats) -> Floats:
    """Solve with the matrix whose lower Cholesky factor is given."""
    solution: Floats
    if right.ndim == 1 and len(right) >= _SMALL_BELOW:
        solution = blas.dtrsv(factor, blas.dtrsv(factor, right, lower=1), lower=1, trans=1)
    else:
        solution = lapack.dpotrs(factor, right, lower=1)[0]
    return solution


def cholesky_inverse(factor: Floats) -> Floats:
    """Invert the matrix whose lower Cholesky factor is given."""
    if len(factor) >= _SMALL_BELOW:
        lower: Floats = lapack.dpotri(factor, lower=1)[0]
        inverse = np.add(lower, lower.T, order="C")
        np.fill_diagonal(inverse, lower.diagonal())
        return inverse
    root: Floats = lapack.dtrtri(factor, lower=1)[0]
    return root.T @ root


def generalized_inverse(matrix: Floats) -> Floats:
    """That of a symmetric matrix, which may be singular and badly scaled."""
    diagonal = np.abs(matrix.diagonal())
    sd = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scale = np.outer(sd, sd)
    return np.asarray(np.linalg.pinv(matrix / scale, 1e-10, hermitian=True) / scale)


def symmetric_root(matrix: Floats) -> Floats:
    """A matrix R with R R' = matrix, which may be singular and badly scaled."""
    factor = cholesky(matrix)
    if factor is not None:
        return factor
    scale = np.sqrt(np.maximum(matrix.diagonal(), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    root: Floats = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root


def at_least(matrix: Floats, floor: Floats) -> Floats:
    """A symmetric matrix, raised to a semidefinite floor in the directions where it is below it."""
    # Both may be singular in the same directions, which a ridge on both leaves as they are.
    ridge = np.diag(_RIDGE * np.where(floor.diagonal() > 0, floor.diagonal(), 1.0))
    if cholesky(matrix - floor + ridge) is not None:
        return matrix
    ratios, axes = eigh(matrix + ridge, floor + ridge)
    short = ratios < 1
    root = (floor + ridge) @ axes[:, short] * np.sqrt(1 - ratios[short])
    return np.asarray(matrix + root @ root.T)


def correlation(covariance: Floats) -> Floats:
    """Scale a covariance matrix to a unit diagonal."""
    sd = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / np.outer(sd, sd))


def components(size: int, links: Iterable[tuple[int, int]]) -> Ints:
    """For each of `size` nodes, the smallest node that the links connect it with."""
    parent = list(range(size))

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for left, right in links:
        low, high = sorted((root(left), root(right)))
        parent[high] = low
    return np.array([root(node) for node in range(size)], dtype=int)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def blas_threads(n_parameters: int = 0) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread while a small model is worked on."""
    if n_parameters >= _THREADS_PAY_FROM:
        return nullcontext()
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
