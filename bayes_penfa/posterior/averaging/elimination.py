"""Integrate out of a normal posterior whatever no class depends on, and draw it afterwards."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayes_penfa._helpers.arrays import Floats, cholesky, cholesky_solve
from bayes_penfa.errors import PenfaError


class NormalTerm(NamedTuple):
    """The log density `constant + shift @ x - x @ precision @ x / 2`, which need not be proper."""

    precision: Floats
    shift: Floats
    constant: float = 0.0

    def log_density(self, x: Floats) -> float:
        """Its value at one x."""
        return float(self.constant + x @ (self.shift - self.precision @ x / 2))


def lower_factor(precision: Floats) -> Floats:
    """The Cholesky factor of a precision that a prior has made definite."""
    if (factor := cholesky(precision)) is None:
        raise PenfaError(
            "The information matrix is not positive definite even with the prior, so there is no "
            "posterior to draw from. Check the fit's warnings, and simplify the model."
        )
    return factor


class Elimination:
    """Integrates variables a out of a normal term in a and b.

    With the blocks P and s of the joint precision and shift, a given b has the precision P_aa and
    the mean P_aa^-1 (s_a - P_ab b). `term` is what is left for b: the Schur complement.
    """

    def __init__(self, own: NormalTerm, cross: Floats, rest: NormalTerm) -> None:
        """Take P_aa with s_a, then P_ab, and then P_bb with s_b."""
        self.term = rest
        self._root = np.zeros((0, 0))
        self._slopes = np.zeros(cross.shape)
        self._mean: Floats = np.zeros(0)
        if not len(own.shift):
            return
        factor = lower_factor(own.precision)
        self._root = solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False)
        whitened = self._root @ cross
        self._slopes = self._root.T @ whitened
        self._mean = cholesky_solve(factor, own.shift)
        precision = rest.precision - whitened.T @ whitened
        self.term = NormalTerm(
            precision=(precision + precision.T) / 2,
            shift=rest.shift - own.shift @ self._slopes,
            constant=rest.constant + own.shift @ self._mean / 2 - np.log(factor.diagonal()).sum(),
        )

    @classmethod
    def of_first(cls, count: int, joint: NormalTerm) -> "Elimination":
        """Integrate out the first `count` variables."""
        precision, shift, constant = joint
        return cls(
            own=NormalTerm(precision[:count, :count], shift[:count]),
            cross=precision[:count, count:],
            rest=NormalTerm(precision[count:, count:], shift[count:], constant),
        )

    def mean(self, rest: Floats) -> Floats:
        """The mean of a, given each row of b."""
        return self._mean - rest @ self._slopes.T

    def draw(self, rest: Floats, rng: np.random.Generator) -> Floats:
        """A draw of a, given each row of b."""
        noise = rng.standard_normal((*rest.shape[:-1], len(self._mean)))
        return self.mean(rest) + noise @ self._root


class ZeroClass:
    """Write z as noise with the zero class's variance, plus a part that this class sets to zero.

    `term` and `variances` describe that part. Sampling it is exact, and meets no precision of a
    million.
    """

    def __init__(self, likelihood: NormalTerm, sds: Floats) -> None:
        """Take the likelihood of z, and for each z its classes' standard deviations."""
        noise = NormalTerm(likelihood.precision + np.diag(sds[:, 0] ** -2.0), likelihood.shift)
        self._noise = Elimination(noise, likelihood.precision, likelihood)
        self.term = self._noise.term
        self.variances: Floats = sds**2 - sds[:, :1] ** 2

    def restore(self, parts: Floats, rng: np.random.Generator) -> Floats:
        """Draws of z, given draws of that part."""
        return parts + self._noise.draw(parts, rng)
