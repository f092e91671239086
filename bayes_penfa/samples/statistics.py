"""Sufficient statistics by missingness pattern, accumulated chunk by chunk."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints, cholesky_inverse
from bayes_penfa.samples import gaps

LOG_2PI = float(np.log(2 * np.pi))
_EM_TOLERANCE = 1e-9
_EM_STEPS = 5000


def split_by_pattern(observed: Bools) -> Iterator[tuple[Bools, Ints]]:
    """Each distinct row of a mask, with the numbers of the rows that equal it."""
    complete = observed.all(axis=1)
    if complete.any():
        yield np.ones(observed.shape[1], dtype=bool), np.flatnonzero(complete)
    partial = np.flatnonzero(~complete)
    if partial.size:
        packed = np.ascontiguousarray(np.packbits(observed[partial], axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        for rows in np.split(partial[np.argsort(which, kind="stable")], counts.cumsum()[:-1]):
            yield observed[rows[0]], rows


class Saturated(NamedTuple):
    """The maximum likelihood fit of unrestricted means and covariances."""

    mean: Floats
    cov: Floats
    loglik: float
    converged: bool


@dataclass(frozen=True)
class GroupStatistics:
    """Count, mean and covariance (divisor n) of each pattern; zero where it is not observed."""

    observed: Bools
    counts: Floats
    means: Floats
    covs: Floats
    n_rows: int | None = field(default=None, kw_only=True)
    """The number of rows, where the counts are sums of weights."""

    @classmethod
    def of_rows(cls, rows: Floats, weights: Floats | None = None) -> "GroupStatistics":
        """The statistics of rows in memory, with NaN for missing cells."""
        accumulator = Accumulator()
        accumulator.add(rows, weights)
        found = accumulator.statistics()
        return found if weights is None else replace(found, n_rows=len(rows))

    @classmethod
    def of_moments(cls, n: float, mean: Floats, cov: Floats) -> "GroupStatistics":
        """The statistics of complete data."""
        return cls(np.ones((1, len(cov)), dtype=bool), np.array([float(n)]), mean[None], cov[None])

    @classmethod
    def pooled(cls, groups: Iterable["GroupStatistics"]) -> "GroupStatistics":
        """The statistics of all the groups' rows, each about its own group's means."""
        accumulator = Accumulator()
        for g in groups:
            # The complete rows' means keep a linear dependence exact.
            offsets = (g.means - (g.means[0] if g.observed[0].all() else g.centre)) * g.observed
            for seen, count, mean, cov in zip(g.observed, g.counts, offsets, g.covs, strict=True):
                accumulator._merge(seen.tobytes(), count, mean, count * cov if cov.any() else 0.0)
        return accumulator.statistics()

    def averaged_with(self, others: Sequence[Self]) -> Self:
        """The mean of several imputations' statistics, which are complete."""
        means = np.mean([own.means for own in (self, *others)], axis=0)
        covs = np.mean([own.covs for own in (self, *others)], axis=0)
        return replace(self, means=means, covs=covs)

    @cached_property
    def n(self) -> int:
        """The number of rows."""
        return self.n_rows or round(self.weight)

    @cached_property
    def weight(self) -> float:
        """The sum of their weights, which is their number if they have none."""
        return float(self.counts.sum())

    @property
    def thresholds(self) -> Floats:
        """Those of any ordinal items, one item after the other."""
        return np.zeros(0)

    @property
    def attenuation(self) -> Floats:
        """The share of each variable's correlations near zero that its recorded values show."""
        return np.ones(len(self.centre))

    @cached_property
    def complete(self) -> bool:
        """Whether no cell is missing."""
        return bool(self.observed.all())

    @cached_property
    def available(self) -> Floats:
        """How often each variable is observed."""
        return self.counts @ self.observed

    @cached_property
    def centre(self) -> Floats:
        """Each variable's mean over the rows that have it."""
        return self.counts @ self.means / np.maximum(self.available, 1)

    @cached_property
    def variance(self) -> Floats:
        """Each variable's variance over the rows that have it."""
        spread = self.covs.diagonal(axis1=1, axis2=2) + self._offsets**2
        variance: Floats = self.counts @ spread / np.maximum(self.available, 1)
        return variance

    @cached_property
    def _offsets(self) -> Floats:
        return (self.means - self.centre) * self.observed

    @cached_property
    def bundles(self) -> list[gaps.Bundle]:
        """The patterns of the centred variables and a constant 1."""
        return gaps.of_patterns(self.observed, self.counts, self._offsets, self.covs)

    def expected(self, moments: Floats) -> gaps.Expected:
        """The rows under those variables' cross-moments. LinAlgError if they are not definite."""
        factor = np.linalg.cholesky(moments)
        log_det = 2 * float(np.log(factor.diagonal()).sum())
        return gaps.Expected.of(self.bundles, cholesky_inverse(factor), log_det)

    @cached_property
    def scatter(self) -> Floats:
        """The sum over all rows of the cross-products that they observe."""
        offsets = np.column_stack([self._offsets, np.ones(len(self.counts))])
        scatter: Floats = offsets.T * self.counts @ offsets
        scatter[:-1, :-1] += np.tensordot(self.counts, self.covs, 1)
        return scatter

    @property
    def products(self) -> Floats:
        """Each pattern's mean cross-products of the centred variables and a constant 1."""
        offsets = np.column_stack([self._offsets, np.ones(len(self.counts))])
        products: Floats = offsets[:, :, None] * offsets[:, None, :]
        products[:, :-1, :-1] += self.covs
        return products

    @property
    def pairs(self) -> Bools:
        """Which of those cross-products each pattern observes."""
        visible = np.column_stack([self.observed, np.ones(len(self.counts), dtype=bool)])
        return np.asarray(visible[:, :, None] & visible[:, None, :])

    @cached_property
    def together(self) -> Floats:
        """How many rows observe each of those cross-products."""
        visible = np.column_stack([self.observed, np.ones(len(self.counts))])
        return np.asarray(visible.T * self.counts @ visible)

    @cached_property
    def constant(self) -> float:
        """The part of the negative log-likelihood that no parameter changes."""
        return 0.5 * LOG_2PI * float(self.available.sum())

    @cached_property
    def saturated(self) -> Saturated:
        """The unrestricted fit: the sample moments, or with missing cells their EM estimate."""
        if self.complete:
            log_det = np.linalg.slogdet(self.covs[0])[1]
            loglik = -0.5 * self.weight * (log_det + len(self.centre)) - self.constant
            return Saturated(self.means[0], self.covs[0], float(loglik), True)
        return self.expectation_maximization()

    def expectation_maximization(
        self, restricted: Callable[[Floats], Floats] | None = None
    ) -> Saturated:
        """The unrestricted fit, unless a function gives a model's covariances of complete data."""
        # A variable that no row has keeps the variance that it starts with.
        moments = np.diag(np.append(np.where(self.available > 0, self.variance, 1.0), 1.0))
        units = np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
        for _ in range(_EM_STEPS):
            expected = self.expected(moments)
            step = (expected.seen + expected.unseen) / self.weight - moments
            if restricted is not None:
                filled = moments + step
                squares = np.outer(filled[:-1, -1], filled[:-1, -1])
                filled[:-1, :-1] = restricted(filled[:-1, :-1] - squares) + squares
                step = filled - moments
            converged = bool(np.abs(step / units).max() < _EM_TOLERANCE)
            if converged:
                break
            moments = moments + (step + step.T) / 2
        loglik = -0.5 * (expected.deviance - self.weight) - self.constant
        offset = moments[:-1, -1]
        cov = moments[:-1, :-1] - np.outer(offset, offset)
        return Saturated(self.centre + offset, cov, loglik, converged)

    def select(self, variables: Ints) -> "GroupStatistics":
        """The statistics of some of the variables."""
        covs = self.covs[:, variables[:, None], variables]
        if self.complete:
            return self.of_moments(self.weight, self.means[0, variables], covs[0])
        return GroupStatistics(
            self.observed[:, variables], self.counts, self.means[:, variables], covs
        )

    def rescaled(self, centre: Floats, scale: Floats) -> "GroupStatistics":
        """The statistics of (x - centre) / scale."""
        means = (self.means - centre) / scale * self.observed
        covs = self.covs / np.outer(scale, scale)
        return GroupStatistics(self.observed, self.counts, means, covs, n_rows=self.n_rows)


class Accumulator:
    """Merges chunks by the pairwise update of Chan, Golub and LeVeque, which does not cancel."""

    def __init__(self) -> None:
        self._patterns: dict[bytes, tuple[float, Floats, Floats | float]] = {}
        """Each pattern's count, mean and scatter. That of a single row is a plain zero."""

    @property
    def is_empty(self) -> bool:
        """Whether no row has been taken in."""
        return not self._patterns

    @property
    def n_cells(self) -> int:
        """Those of its patterns' covariance matrices."""
        return len(self._patterns) * len(next(iter(self._patterns), b"")) ** 2

    def add(self, rows: Floats, weights: Floats | None = None) -> None:
        """Take in rows, with NaN for missing cells."""
        for observed, numbers in split_by_pattern(~np.isnan(rows)):
            block = np.array(rows if len(numbers) == len(rows) else rows[numbers], float, order="C")
            block[:, ~observed] = 0.0
            # Shifting by the first row makes a constant column's variance exactly zero.
            first = block[0].copy()
            block -= first
            own = None if weights is None else weights[numbers]
            offset = block.mean(axis=0) if own is None else own @ block / own.sum()
            block -= offset
            if own is not None:
                block *= np.sqrt(own)[:, None]
            count = len(block) if own is None else float(own.sum())
            scatter = block.T @ block if len(block) > 1 else 0.0
            self._merge(observed.tobytes(), count, first + offset, scatter)

    def absorb(self, other: "Accumulator") -> None:
        """Take in all that another accumulator has seen."""
        for key, part in other._patterns.items():
            self._merge(key, *part)

    def _merge(self, key: bytes, count: float, mean: Floats, scatter: Floats | float) -> None:
        if key in self._patterns:
            before, old_mean, old_scatter = self._patterns[key]
            shift = mean - old_mean
            total = before + count
            scatter = old_scatter + scatter + np.outer(shift, shift) * (before * count / total)
            mean = old_mean + shift * (count / total)
            count = total
        else:
            limits.PATTERN_CELLS.check((len(self._patterns) + 1) * len(mean) ** 2)
        self._patterns[key] = (count, mean, scatter)

    def statistics(self) -> GroupStatistics:
        """The statistics so far, complete rows first."""
        keys = sorted(self._patterns, reverse=True)
        counts = np.array([self._patterns[key][0] for key in keys], dtype=float)
        means = np.array([self._patterns[key][1] for key in keys], dtype=float)
        covs = np.zeros((*means.shape, means.shape[-1]))
        for cov, key in zip(covs, keys, strict=True):
            count, _, scatter = self._patterns[key]
            if np.ndim(scatter):
                cov[:] = scatter / count
        observed = np.array([np.frombuffer(key, dtype=bool) for key in keys])
        return GroupStatistics(observed, counts, means, covs)
