"""Matrix algebra for PyMC models, in forms that PyTensor compiles quickly.

Compiling takes longer than sampling. PyTensor compiles with numba, which spends seconds on each
layout of a matrix product and on each solver, and a tenth of that on a sum of elementwise products.
"""

from typing import Any

import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph

from bayes_penfa._helpers.arrays import Floats

_MOST_TERMS = 20_000
"""Of a product that is written as a sum. A larger one runs too slowly that way."""


def times_vector(matrix: Floats, vector: Any) -> Any:
    """The product along the last axis of a constant array."""
    if matrix.size <= _MOST_TERMS:
        return (matrix * vector).sum(axis=-1)
    flat = pt.dot(matrix.reshape(-1, matrix.shape[-1]), vector)
    return flat if matrix.ndim == 2 else flat.reshape(matrix.shape[:-1])


def product(left: Any, right: Any, size: int) -> Any:
    """That of two square matrices of this size, or of two stacks of them."""
    if left.ndim == right.ndim == 2 and size**3 <= _MOST_TERMS:
        return (left[:, :, None] * right[None]).sum(axis=1)
    return pt.dot(left, right) if left.ndim == right.ndim == 2 else left @ right


def inverse_and_log_det(matrix: Any, size: int) -> tuple[Any, Any]:
    """Those of a symmetric matrix, or of a stack. Both are NaN unless it is positive definite.

    Their derivatives need only the inverse, where those of Cholesky's factor need four solvers.
    """
    given = matrix.type()
    factor = pt.linalg.cholesky(given)
    identity = pt.eye(size)
    root = pt.linalg.solve_triangular(factor, identity, lower=True, check_finite=False, b_ndim=2)
    log_det = 2 * pt.log(factor.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)

    def pull_back(_: Any, outputs: Any, slopes: Any) -> list[Any]:
        inverse = outputs[0]
        spread = product(product(inverse, slopes[0], size), inverse, size)
        return [slopes[1][..., None, None] * inverse - spread]

    outputs = [product(root.mT, root, size), log_det]
    both = OpFromGraph([given], outputs, inline=True, pullback=pull_back)
    inverse, log_det = both(matrix)
    return inverse, log_det


def is_definite(matrix: Any) -> Any:
    """Whether a symmetric matrix is positive definite. No derivative passes through this."""
    given = matrix.type()
    corner = pt.linalg.cholesky(given)[-1, -1]

    def no_slope(inputs: Any, *_: Any) -> list[Any]:
        return [inputs[0].zeros_like()]

    return ~pt.isnan(OpFromGraph([given], [corner], inline=True, pullback=no_slope)(matrix))
