"""Integrate out of a normal posterior whatever no class depends on, and draw it afterwards."""

import numpy as np
from scipy.linalg import solve_triangular

from bayes_penfa._helpers.arrays import Floats, cholesky, cholesky_solve
from bayes_penfa.errors import PenfaError


def lower_factor(precision: Floats) -> Floats:
    """The Cholesky factor of a precision that a prior has made definite."""
    if (factor := cholesky(precision)) is None:
        raise PenfaError(
            "The information matrix is not positive definite even with the prior, so there is no "
            "posterior to draw from. Check the fit's warnings, and simplify the model."
        )
    return factor


class Elimination:
    """The first `count` variables of the log density `shift @ x - x @ precision @ x / 2`.

    The attributes `precision` and `shift` describe the rest, with those integrated out.
    """

    def __init__(self, precision: Floats, shift: Floats, count: int) -> None:
        self._root, self._slopes = np.zeros((0, 0)), np.zeros((0, len(shift)))
        self._mean: Floats = np.zeros(0)
        if count:
            factor = lower_factor(precision[:count, :count])
            self._root = solve_triangular(factor, np.eye(count), lower=True, check_finite=False)
            self._slopes = self._root.T @ (self._root @ precision[:count, count:])
            self._mean = cholesky_solve(factor, shift[:count])
        left = precision[count:, count:] - precision[count:, :count] @ self._slopes
        self.precision: Floats = (left + left.T) / 2
        self.shift: Floats = shift[count:] - shift[:count] @ self._slopes

    def mean(self, rest: Floats) -> Floats:
        """Their mean given each row of the rest."""
        return self._mean - rest @ self._slopes.T

    def draw(self, rest: Floats, rng: np.random.Generator) -> Floats:
        """A draw of them given each row of the rest."""
        noise = rng.standard_normal((*rest.shape[:-1], len(self._mean)))
        return self.mean(rest) + noise @ self._root


class ZeroClass:
    """Write z as noise with the zero class's variance, plus a part that this class sets to zero.

    The attributes describe that part. Sampling it is exact, and meets no precision of a million.
    """

    def __init__(self, precision: Floats, shift: Floats, scales: Floats) -> None:
        noisy = precision + np.diag(scales[:, 0] ** -2.0)
        joint = np.block([[noisy, precision], [precision, precision]])
        self._noise = Elimination(joint, np.tile(shift, 2), len(shift))
        self.precision, self.shift = self._noise.precision, self._noise.shift
        self.variances: Floats = scales**2 - scales[:, :1] ** 2

    def restore(self, parts: Floats, rng: np.random.Generator) -> Floats:
        """Draws of z, given draws of that part."""
        return parts + self._noise.draw(parts, rng)
