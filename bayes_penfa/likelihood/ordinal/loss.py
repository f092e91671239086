"""Half the weighted sum of squared residuals of one group, and the guard against Heywood cases."""

from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.capabilities import PairTerms
from bayes_penfa.likelihood.ordinal.implied import ImpliedStatistics


class _GroupPoint:
    """A function of the rows that vary in one group, seen as a function of theta."""

    loss: float

    def __init__(self, implied: ImpliedStatistics, size: int) -> None:
        self._implied = implied
        self._size = size
        self._information: dict[str, Blocks] = {}

    @cached_property
    def _by_row(self) -> Floats:
        raise NotImplementedError

    def _curvature(self, kind: str) -> Floats:
        raise NotImplementedError

    @cached_property
    def gradient(self) -> Floats:
        """The gradient."""
        gradient = np.zeros(self._size)
        gradient[self._implied.cells.entries] = self._implied.by_theta(self._by_row)
        return gradient

    def information(self, kind: str) -> Blocks:
        """The curvature if the residuals were zero (`fisher`), or the Hessian."""
        if kind not in self._information:
            self._information[kind] = as_blocks(self._implied, self._curvature(kind), self._size)
        return self._information[kind]


def as_blocks(implied: ImpliedStatistics, by_row: Floats, size: int) -> Blocks:
    """A symmetric matrix by the rows that vary, as one by theta."""
    half = np.ascontiguousarray(implied.by_theta(by_row).T)
    return Blocks(size, [(implied.cells.entries, implied.by_theta(half))])


class SquaresPoint(_GroupPoint):
    """The loss at one theta. Twice it is the unscaled chi-square."""

    def __init__(
        self, implied: ImpliedStatistics, size: int, values: Floats, weights: Floats
    ) -> None:
        super().__init__(implied, size)
        residuals = implied.statistics - values
        self._weights = weights
        self._weighted = weights * residuals
        self.loss = float(self._weighted @ residuals) / 2

    @cached_property
    def _by_row(self) -> Floats:
        return self._implied.pull(self._weighted)

    def _curvature(self, kind: str) -> Floats:
        curvature = self._implied.gram(self._weights)
        if kind == "hessian":
            curvature += self._implied.bend(self._weighted, self._by_row)
        return curvature


def pair_terms(
    implied: ImpliedStatistics, values: Floats, weights: Floats, pairs: Ints
) -> PairTerms:
    """The terms of these residual covariances, each of which moves one statistic."""
    summary = implied.cells.summary
    left, right = pairs.T
    numbers = summary.matrix(np.arange(len(summary.left)), 0).astype(int)
    moved = len(summary.owner) + numbers[left, right]
    slopes = implied.scale_factors[left] * implied.scale_factors[right]
    weighted = np.zeros((len(values), len(pairs)))
    weighted[moved, np.arange(len(pairs))] = weights[moved] * slopes
    return PairTerms(
        gradient=(implied.statistics - values)[moved] * weights[moved] * slopes,
        information=weights[moved] * slopes**2,
        entries=implied.cells.entries,
        cross=implied.by_theta(implied.pull(weighted)),
    )


class GuardPoint(_GroupPoint):
    """c times the sum of the items' inverse standardized uniquenesses, which are positive."""

    def __init__(self, implied: ImpliedStatistics, size: int, strength: float) -> None:
        super().__init__(implied, size)
        rows = np.stack([implied.cells.scale_rows, implied.cells.residual_rows])
        self._where = implied.cells.position[rows]
        self._values = implied.values[rows]
        self._powers = np.array([[-2.0], [-1.0]])
        self._terms = strength * (self._values**self._powers).prod(axis=0)
        self.loss = float(self._terms.sum())

    @cached_property
    def _by_row(self) -> Floats:
        gradient = np.zeros(self._implied.cells.size)
        gradient[self._where] = self._terms * self._powers / self._values
        return gradient

    def _curvature(self, kind: str) -> Floats:
        rates = self._powers / self._values
        where = self._where
        if kind != "hessian":
            # The curvature in the uniquenesses alone is the same under both parameterizations.
            curvature: Floats = np.zeros((len(self._by_row),) * 2)
            curvature[where[:, None], where] = 2 * self._terms * rates[:, None] * rates
            return curvature
        curvature = self._implied.bend(0 * self._implied.statistics, self._by_row)
        curvature[where[:, None], where] += self._terms * rates[:, None] * rates
        curvature[where, where] -= self._terms * rates / self._values
        return curvature
