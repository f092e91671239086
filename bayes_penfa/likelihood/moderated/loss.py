"""What the losses with moderators have in common: each is a sum over rows, taken in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.capabilities import SCORES, Scores
from bayes_penfa.likelihood.core import Capability, Wording
from bayes_penfa.likelihood.losses import WithoutHessian
from bayes_penfa.likelihood.moderated.parameters import RowModels, RowParameters
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.messages import INVARIANCE
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable

CELLS_AT_ONCE = 1_000_000
LACKING = (
    " is not available for a model with moderators. "
    + INVARIANCE
    + " gives its posterior, its tests and its misfit."
)
_MOST_KEPT_BLOCKS = 20


class RowBlock(NamedTuple):
    """Some rows of the sample."""

    positions: Ints
    values: Floats
    design: Floats
    """With a first column of ones."""
    weights: Floats


class Terms(Protocol):
    """The loss of a block of rows at one theta."""

    loss: float

    @property
    def scores(self) -> tuple[Floats, Floats]:
        """Each row's unweighted gradient by its own parameters, and by the thresholds."""

    def information(self, kind: str) -> Floats:
        """The curvature by the vector of all coefficients."""


class Residuals(NamedTuple):
    """The items' covariances at the moderators' means, as the rows have them."""

    covariances: Floats
    """An ordinal item's latent response has a variance of 1."""
    n: float
    """The number of complete normal rows that would tell as much of a correlation."""


class ModeratedLoss[TermsType: Terms](ABC):
    """A `core.Likelihood` for the items, given each row's moderators."""

    wording: Wording
    needs_sandwich: bool
    has_loglik: bool
    is_exact: bool
    capabilities: frozenset[Capability[object]] = frozenset({SCORES})

    def __init__(self, table: ParameterTable, sample: Sample, _: Sequence[Structure]) -> None:
        assert sample.moderators is not None
        self.sample = sample
        self._moderators = sample.moderators
        self.parameters = RowParameters(table, sample.moderators.names)

    @property
    @abstractmethod
    def block_length(self) -> int:
        """How many rows are taken at once."""

    @abstractmethod
    def terms(self, rows: RowBlock, coefficients: Floats, thresholds: Floats) -> TermsType | None:
        """The loss of a block, or None where it is not defined."""

    @abstractmethod
    def residuals(self, theta: Floats) -> Residuals:
        """The implied covariances at the moderators' means, plus what the rows' residuals add."""

    @abstractmethod
    def scores_of(self, models: RowModels, thresholds: Floats, rows: Floats, prior: bool) -> Scores:
        """The factors' modes for these rows, with or without their distribution as a prior."""

    @cached_property
    def blocks(self) -> list[RowBlock]:
        """All rows, with those that have the same moderators and gaps side by side."""
        rows = self.sample.require_rows("A moderator")
        assert rows.moderators is not None
        values = rows.values[rows.used]
        design = with_ones(self._moderators.coded(rows.moderators[rows.used]))
        weights = self.sample.row_design.weights[0]
        order = np.lexsort([*np.packbits(np.isnan(values), axis=1).T, *design.T])
        pieces = np.array_split(order, -(-len(order) // self.block_length))
        return [RowBlock(own, values[own], design[own], weights[own]) for own in pieces]

    def at(self, theta: Floats) -> "ModeratedPoint[TermsType] | None":
        """The loss at theta."""
        found = self.parameters.coefficients(theta)
        if found is None:
            return None
        total = 0.0
        kept = []
        for rows in self.blocks:
            terms = self.terms(rows, *found)
            if terms is None:
                return None
            total += terms.loss
            if len(self.blocks) <= _MOST_KEPT_BLOCKS:
                kept.append(terms)
        kind = ModeratedPoint if self.has_loglik else _FirstOrderPoint
        return kind(self, theta, total, kept)

    def point(self, theta: Floats) -> "ModeratedPoint[TermsType]":
        """The loss at a theta where it is known to exist."""
        point = self.at(theta)
        assert point is not None
        return point

    def score_covariance(self, theta: Floats) -> Floats:
        """K, from the rows' own gradients."""
        return self.point(theta).score_covariance

    def steady_score_covariance(self, point: "ModeratedPoint[TermsType]") -> Floats:
        """K as best it can be estimated, also where the loss does not need a sandwich."""
        return point.score_covariance

    def models(self, theta: Floats, moderators: Floats | None = None) -> RowModels:
        """Those of rows with these values of the design's columns; by default, of one at zero."""
        if moderators is None:
            moderators = np.zeros((1, len(self._moderators.columns)))
        found = self.parameters.coefficients(theta)
        assert found is not None
        return RowModels(self.parameters, found[0], with_ones(moderators))

    def factor_scores(
        self, group: int, theta: Floats, rows: Floats, method: str, rng: np.random.Generator | None
    ) -> Scores:
        """The scores of rows that hold the items and then the moderators' numbers."""
        n_items = self.parameters.n_items
        thresholds = self.parameters.table.values(theta)[self.parameters.thresholds]
        found = Scores.unknown(len(rows), self.parameters.n_variables - n_items)
        usable = ~np.isnan(rows[:, n_items:]).any(axis=1) & ~np.isnan(rows[:, :n_items]).all(axis=1)
        for own in np.array_split(np.flatnonzero(usable), len(rows) // self.block_length + 1):
            models = self.models(theta, self._moderators.coded(rows[own, n_items:]))
            prior = method != "bartlett"
            found.put(own, self.scores_of(models, thresholds, rows[own, :n_items], prior))
        return found


class ModeratedPoint[TermsType: Terms]:
    """Such a loss at one theta. The terms of a large sample are computed anew when needed."""

    def __init__(
        self, of: ModeratedLoss[TermsType], theta: Floats, loss: float, kept: list[TermsType]
    ) -> None:
        self._of = of
        self._kept = kept
        self._informations: dict[str, Blocks] = {}
        self.theta = theta
        self.loss = loss

    def by_block(self) -> Iterator[tuple[RowBlock, TermsType]]:
        """Each block with its terms."""
        if self._kept:
            yield from zip(self._of.blocks, self._kept, strict=True)
            return
        found = self._of.parameters.coefficients(self.theta)
        assert found is not None
        for rows in self._of.blocks:
            terms = self._of.terms(rows, *found)
            assert terms is not None
            yield rows, terms

    @cached_property
    def _jacobian(self) -> csr_array:
        return self._of.parameters.jacobian(self.theta)

    def by_theta(self, matrix: Floats) -> Floats:
        """A symmetric matrix by the coefficients, as one by theta."""
        found = self._jacobian.T @ (self._jacobian.T @ matrix).T
        return np.asarray((found + found.T) / 2)

    @cached_property
    def gradient(self) -> Floats:
        """The gradient by theta."""
        total = np.zeros(self._of.parameters.size)
        for rows, terms in self.by_block():
            own, of_thresholds = terms.scores
            by_slopes = (own * rows.weights) @ rows.design
            total += np.append(by_slopes, of_thresholds @ rows.weights)
        return np.asarray(self._jacobian.T @ total)

    def information(self, kind: str) -> Blocks:
        """The sum of each row's own information times z z'."""
        if kind not in self._informations:
            total = sum(terms.information(kind) for _, terms in self.by_block())
            matrix = self.by_theta(np.asarray(total))
            self._informations[kind] = Blocks(len(matrix), [(np.arange(len(matrix)), matrix)])
        return self._informations[kind]

    @cached_property
    def score_covariance(self) -> Floats:
        """K, under the sample's design."""
        size = self._of.parameters.size
        rows = (
            (0, rows.positions, np.arange(size), by_coefficients(*terms.scores, rows.design).T)
            for rows, terms in self.by_block()
        )
        return self.by_theta(self._of.sample.row_design.covariance(rows, size))


class _FirstOrderPoint[TermsType: Terms](ModeratedPoint[TermsType], WithoutHessian):
    """That of a loss whose terms have only first derivatives."""

    def information(self, kind: str) -> Blocks:
        return super().information("fisher")


def with_ones(moderators: Floats) -> Floats:
    """The design vectors of rows with these moderators."""
    return np.column_stack([np.ones(len(moderators)), moderators])


def by_coefficients(own: Floats, of_thresholds: Floats, design: Floats) -> Floats:
    """Coefficients by rows: the gradients, from those by the rows' own parameters."""
    spread = own[:, None, :] * design.T
    return np.vstack([spread.reshape(-1, len(design)), of_thresholds])
