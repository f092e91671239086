"""The trust-region subproblem: minimize g's + s'Hs/2 subject to |scale * s| <= radius."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from bayes_penfa._helpers.arrays import Floats, cholesky, cholesky_solve

Solve = Callable[[Floats], Floats]
_SECULAR_STEPS = 30


class Curvature(Protocol):
    """A symmetric matrix H that may have structure to exploit."""

    def solver(self, shift: Floats | None = None) -> Solve | None:
        """A solver for H + diag(shift), or None if that is not positive definite."""

    def dense(self) -> Floats:
        """H."""


@dataclass(frozen=True)
class Dense:
    """A curvature held as a plain matrix."""

    matrix: Floats

    def solver(self, shift: Floats | None = None) -> Solve | None:
        """A solver for H + diag(shift), or None if that is not positive definite."""
        factor = self.factor if shift is None else cholesky(self.matrix + np.diag(shift))
        return None if factor is None else partial(cholesky_solve, factor)

    @cached_property
    def factor(self) -> Floats | None:
        """H's Cholesky factor, which also serves the shorter step after a poor one."""
        return cholesky(self.matrix)

    def dense(self) -> Floats:
        """H."""
        return self.matrix


class Step(NamedTuple):
    """A solution of the subproblem."""

    move: Floats
    length: float
    decrease: float
    """The fall that the model predicts."""
    on_boundary: bool


def solve_subproblem(
    curvature: Curvature, gradient: Floats, scale: Floats, radius: float, slack: float = 1e-8
) -> Step:
    """The global minimizer, for a radius within the relative `slack` of the given one."""
    shift = 0.0
    metric = scale * scale
    solve = curvature.solver()
    if solve is None:
        # At this shift the step is inside the region if H is merely singular; look below it.
        shift = 1e-3 * float(np.linalg.norm(gradient / scale)) / radius
        solve = curvature.solver(shift * metric) if shift else None
    for _ in range(_SECULAR_STEPS):
        if solve is None:
            break
        move = -solve(gradient)
        pull = metric * move
        length = float(move @ pull) ** 0.5
        if length <= radius * (1 + slack):
            if shift and length < radius * (1 - slack):
                break
            return Step(move, length, (shift * length**2 - float(gradient @ move)) / 2, shift > 0)
        # Newton's method on 1/length rises to the root without passing it (More and Sorensen).
        shift += (length / radius - 1) * length**2 / float(pull @ solve(pull))
        solve = curvature.solver(shift * metric)
    return _by_eigenvalues(curvature.dense(), gradient, scale, radius)


def _by_eigenvalues(matrix: Floats, gradient: Floats, scale: Floats, radius: float) -> Step:
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    slopes = vectors.T @ (gradient / scale)
    noise = 1e-15 * len(values) * max(float(np.abs(values).max()), 1e-300)
    lifted = values - min(values[0], 0.0)
    most = float(np.linalg.norm(slopes)) / radius
    least = max(min(noise, 1e-9 * most), 1e-300)

    def excess(log_shift: float) -> float:
        return float(np.log(np.linalg.norm(slopes / (lifted + np.exp(log_shift))) / radius))

    if most > 0 and excess(np.log(least)) > 0:
        root = brentq(excess, np.log(least), np.log(2 * most), xtol=1e-12)
        move = -slopes / (lifted + np.exp(root))
        on_boundary = True
    else:
        move = -slopes / (lifted + least)
        on_boundary = bool(values[0] < -noise)
        if on_boundary:  # The hard case: no slope along the most negative curvature.
            rest = max(radius**2 - float(move[1:] @ move[1:]), 0.0)
            move[0] = np.copysign(rest**0.5, move[0])
    decrease = -float(slopes @ move + values @ move**2 / 2)
    return Step(vectors @ move / scale, float(np.linalg.norm(move)), decrease, on_boundary)
