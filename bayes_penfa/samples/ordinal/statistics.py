"""One group with ordinal items, in the form that starts, reports and indices read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Floats, Ints, correlation, symmetric_root
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument, argument_name
from bayes_penfa.samples.ordinal.margins import FAR, density
from bayes_penfa.samples.ordinal.search import LARGEST
from bayes_penfa.samples.ordinal.summary import StatisticVector
from bayes_penfa.samples.statistics import GroupStatistics, Saturated

_LEAST_EIGENVALUE = 0.01
_FEW_MEETINGS = 1.5
"""A cell in which fewer rows are expected is often empty by chance."""
WIDEST_KEPT = 1000
"""The most statistics whose whole covariance matrix is ever formed."""


@dataclass(frozen=True)
class OrdinalStatistics(GroupStatistics):
    """The means and covariances are those of the latent responses: 0 and 1 for an item's own."""

    summary: StatisticVector
    values: Floats
    """The statistics that are fitted, in the order of the summary."""

    @classmethod
    def of(cls, summary: StatisticVector) -> "OrdinalStatistics":
        """The group that has these statistics."""
        cov = summary.matrix(summary.values[len(summary.owner) :], 1.0)
        seen = np.ones((1, len(summary.sizes)), dtype=bool)
        count = np.array([float(len(summary.rows))])
        return cls(seen, count, summary.mean[None], cov[None], summary, summary.values)

    def averaged_with(self, others: Sequence["OrdinalStatistics"]) -> "OrdinalStatistics":
        return self.of(self.summary.averaged_with([own.summary for own in others]))

    def holding(self, values: Floats) -> "OrdinalStatistics":
        """These statistics with other values, and the same weights."""
        values = np.where(self.summary.known, values, self.values)
        cov = self.summary.matrix(values[len(self.summary.owner) :], 1.0)
        return replace(self, values=values, covs=cov[None])

    @property
    def thresholds(self) -> Floats:
        """Those of all items, one item after the other."""
        return self.values[: np.count_nonzero(self.summary.sizes[self.summary.owner])]

    @property
    def attenuation(self) -> Floats:
        """For an item, the largest correlation that its scored answers have with its response."""
        found = np.ones(len(self.centre))
        for item in np.flatnonzero(self.summary.sizes):
            edges = np.pad(
                self.values[: len(self.summary.owner)][self.summary.owner == item],
                1,
                constant_values=(-FAR, FAR),
            )
            shares = np.maximum(np.diff(ndtr(edges)), 1e-300)
            found[item] = np.sqrt((np.diff(density(edges)) ** 2 / shares).sum())
        return found

    @cached_property
    def together(self) -> Floats:
        """How many rows observe each pair of the variables and a constant."""
        seen = np.column_stack([~np.isnan(self.summary.rows), np.ones(self.n)])
        return np.asarray(seen.T @ seen)

    @cached_property
    def scatter(self) -> Floats:
        """As for continuous rows, to which a pair adds only where it is observed."""
        return np.asarray(block_diag(self.covs[0], 1.0) * self.together * self.weight / self.n)

    @cached_property
    def available(self) -> Floats:
        """How often each variable is observed."""
        return self.together[-1, :-1]

    @cached_property
    def complete(self) -> bool:
        """Whether no cell is missing."""
        return bool((self.available == self.n).all())

    @cached_property
    def centre(self) -> Floats:
        """The means."""
        return self.summary.mean

    @cached_property
    def variance(self) -> Floats:
        """The variances."""
        return np.asarray(self.covs[0].diagonal())

    @cached_property
    def saturated(self) -> Saturated:
        """The moments, made positive definite for starting values. The loss uses `values`."""
        values, vectors = np.linalg.eigh(correlation(self.covs[0]))
        if values[0] > _LEAST_EIGENVALUE:
            return Saturated(self.centre, self.covs[0], 0.0, True)
        mended = correlation(vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T)
        sd = np.sqrt(self.variance)
        return Saturated(self.centre, mended * np.outer(sd, sd), 0.0, True)

    @cached_property
    def answer_cov(self) -> Floats:
        """The covariances of the category numbers themselves, each from the rows that have both."""
        rows = self.summary.rows
        weights = self.summary.weights[:, None]
        seen = 1.0 * ~np.isnan(rows)
        values = np.nan_to_num(rows - self.centre)
        total = seen.T @ (weights * seen)
        means = values.T @ (weights * seen) / total
        return np.asarray(values.T @ (weights * values) / total - means * means.T)

    def error_roots(self) -> Iterator[Floats]:
        """Matrices Z whose products Z Z' add up to the covariance of independent rows' values."""
        return self._by_rows() if len(self.values) > WIDEST_KEPT else iter([self._root])

    def _by_rows(self) -> Iterator[Floats]:
        weights = self.summary.weights * np.sqrt(self.n / (self.n - 1))
        return (part * weights[rows] for rows, part in self.summary.influences())

    @cached_property
    def _root(self) -> Floats:
        if self.n <= len(self.values):
            return np.hstack(list(self._by_rows()))
        return symmetric_root(np.asarray(sum(part @ part.T for part in self._by_rows())))

    def _chance_meetings(self) -> Floats:
        """For each pair of items, how many rows would be in both minorities, were they unrelated.

        An item's minority is the smaller side of its most even split.
        """
        minorities = np.zeros(len(self.centre))
        owner = self.summary.owner[: len(self.thresholds)]
        np.maximum.at(minorities, owner, ndtr(-np.abs(self.thresholds)))
        return np.asarray(self.together[:-1, :-1] * np.outer(minorities, minorities))

    def warnings(self, names: Sequence[str], where: str) -> list[str]:
        """What is doubtful about the correlations."""
        summary = self.summary
        found = []
        pairs = np.column_stack([summary.left, summary.right])

        def named(chosen: Ints) -> str:
            return listing((f"{names[a]} and {names[b]}" for a, b in chosen), 5)

        is_rare = summary.corrected & (self._chance_meetings()[tuple(pairs.T)] < _FEW_MEETINGS)
        if is_rare.any():
            found.append(
                f"Answers are too rare{where} to tell the correlation of {named(pairs[is_rare])}: "
                "their tables would have empty cells even if the items were unrelated. Half a row "
                "was moved into those cells, which can make up a high correlation, so loadings and "
                "p-values that rest on these pairs cannot be trusted. Join rare items into one, or "
                "leave them out."
            )
        if (corrected := pairs[summary.corrected & ~is_rare]).size:
            found.append(
                f"Empty cells{where} would give a polychoric correlation of 1 or -1 for "
                f"{named(corrected)}. As a correction, half a row was moved into empty cells of "
                "each table, keeping its margins. These correlations are rough; if two items "
                "nearly always agree, drop one."
            )
        if (extreme := pairs[summary.extreme]).size:
            found.append(
                f"The correlation{where} of {named(extreme)} is all but perfect, and was held at "
                f"{LARGEST} in size. Drop one variable of each pair."
            )
        if not summary.is_settled:
            found.append(
                f"Too few rows{where} answer the items together to tell what the missing answers "
                "would have been, so the correlations and their errors are rough. Leave out the "
                "sparsest items, or use " + argument("missing", "pairwise") + "."
            )
        values, vectors = np.linalg.eigh(correlation(self.covs[0]))
        if values[0] <= 0:
            weight = np.abs(vectors[:, 0])
            involved = listing(
                names[k] for k in np.flatnonzero(weight > 0.5 * weight.max()).tolist()
            )
            found.append(
                f"The polychoric correlation matrix{where} is not positive definite (an eigenvalue "
                f"of {values[0]:.3g}), chiefly through {involved}. It is fitted as it is. Few rows "
                "or rare answers cause this; merging rare categories may help."
            )
        return found


def never_asked(rows: Floats, names: Sequence[str], where: str) -> list[str]:
    """The fault of a group in which some variables have no values."""
    never = listing(compress(names, np.isnan(rows).all(axis=0).flat))
    if not never:
        return []
    drop = ", or drop the group." if where else "."
    return [f"{never}: never observed{where}. Leave the variable out{drop}"]


def check_pairs(rows: Floats, names: Sequence[str], where: str) -> None:
    """Each variable must vary among the rows that it shares with each other one."""
    asked = np.asarray(~np.isnan(rows).all(axis=0))
    rows = rows[:, asked]
    names = list(compress(names, asked))
    seen = 1.0 * ~np.isnan(rows)
    together = seen.T @ seen
    drop = ", or drop the group." if where else "."
    shifted = np.nan_to_num(rows - np.nanmin(rows, axis=0))
    sums = shifted.T @ seen
    squares = (shifted**2).T @ seen
    flat = squares * together - sums**2 <= 1e-12 * squares * together
    if constant := [names[k] for k in np.flatnonzero(flat.diagonal()).tolist()]:
        raise PenfaError(
            f"Constant{where}: {listing(constant)}. A variable with only one category or value "
            f"cannot be modelled; leave it out{drop}"
        )
    for bad, cause in (
        (together == 0, "Never answered together"),
        (flat | flat.T, "Answered together too rarely for both to vary"),
    ):
        if pairs := [f"{names[a]} and {names[b]}" for a, b in np.argwhere(np.triu(bad))]:
            raise PenfaError(
                f"{cause}{where}: {listing(pairs, 5)}. A model with ordinal items needs the "
                "correlation of every pair. Leave out one variable of each, or leave out "
                + argument_name("ordered")
                + "."
            )
