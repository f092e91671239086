"""A sample in which some variables are ordinal. Its rows hold their category numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Self, cast

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, symmetric_root
from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.names import locate
from bayes_penfa.samples.ordinal.categories import Categories, positions
from bayes_penfa.samples.ordinal.completion.vector import CompletedVector
from bayes_penfa.samples.ordinal.statistics import (
    WIDEST_KEPT,
    OrdinalStatistics,
    check_pairs,
    never_asked,
)
from bayes_penfa.samples.ordinal.summary import StatisticVector
from bayes_penfa.samples.sample import Sample, between_root

_MOST_KEPT_CELLS = 20_000_000


@dataclass(frozen=True)
class OrdinalSample(Sample):
    """Its statistics always come from its rows."""

    groups: tuple[OrdinalStatistics, ...]
    kind: str = "ordinal"
    categories: Mapping[str, Categories] = field(default_factory=dict)
    pairwise: bool = True
    """Whether each statistic rests on the rows that have its variables, and on nothing else."""

    @property
    def n_categories(self) -> dict[str, int]:
        return {name: len(own) for name, own in self.categories.items()}

    @property
    def sizes(self) -> Ints:
        """Each variable's number of categories, or 0 if it is continuous."""
        return np.array([len(self.categories.get(name, ())) for name in self.variables])

    def summarized(self) -> Self:
        versions = self.require_rows("A model with ordinal items").versions()
        # A resample that loses a variable is refused, where the sample itself was sound.
        if not self.faults and (unasked := self.unasked()):
            raise PenfaError(unasked[0])
        if self.chosen:
            return super().summarized()
        each = [replace(self, rows=own).group_rows("A fit") for own in versions]
        chosen = tuple(self._chosen_in(np.vstack(own)) for own in zip(*each, strict=True))
        return replace(self, chosen=chosen).summarized()

    def with_polyserials(self, matrices: Sequence[Floats]) -> Self:
        """With those correlations from each group's matrix."""
        return replace(self, groups=self._statistics(matrices))

    def _statistics(
        self, polyserials: Sequence[Floats] | None = None
    ) -> tuple[OrdinalStatistics, ...]:
        groups = []
        for number, rows in enumerate(self.group_rows("A model with ordinal items")):
            check_pairs(rows, self.variables, self.where(number))
            placed = self._placed(self.chosen[number])
            given = None if polyserials is None else polyserials[number]
            # A group's statistics are weighed by their own variances, so its weights' size is moot.
            weights = self.design.weights[number] if self.design else np.ones(len(rows))
            weights = weights / weights.mean()
            if self.pairwise or not np.isnan(rows[:, ~np.isnan(rows).all(axis=0)]).any():
                summary = StatisticVector(rows, self.sizes, weights, placed, given)
            else:
                summary = CompletedVector(rows, self.sizes, weights, placed, self._helpers(number))
            groups.append(OrdinalStatistics.of(summary))
        return tuple(groups)

    def _helpers(self, group: int) -> Floats:
        """The auxiliary columns that vary in a group."""
        columns = self.group_auxiliary(group)
        varies = np.fmax.reduce(columns, initial=-np.inf) > np.fmin.reduce(columns, initial=np.inf)
        return np.asarray(columns[:, varies])

    def _chosen_in(self, rows: Floats) -> dict[str, tuple[int, ...]]:
        """An item that was never asked counts as having all its categories."""
        chosen = {}
        for name, own in self.categories.items():
            codes = rows[:, self.variables.index(name)]
            counts = np.bincount(codes[~np.isnan(codes)].astype(int))
            chosen[name] = tuple(np.flatnonzero(counts).tolist() or range(len(own)))
        return chosen

    def _placed(self, chosen: Mapping[str, Sequence[int]]) -> Bools:
        """Along the thresholds: whether there are answers on both sides."""
        return np.array(
            [
                chosen[name][0] < k <= chosen[name][-1]
                for name, size in zip(self.variables, self.sizes, strict=True)
                for k in range(1, size)
            ]
        )

    def unasked(self) -> tuple[str, ...]:
        """The faults of the groups that lack a variable. One that all of them lack is refused."""
        by_group = self.group_rows("A model with ordinal items")
        faults = tuple(
            fault
            for number, rows in enumerate(by_group)
            for fault in never_asked(rows, self.variables, self.where(number))
        )
        if faults and (nowhere := never_asked(np.vstack(by_group), self.variables, "")):
            raise PenfaError(nowhere[0])
        return faults

    def where(self, group: int) -> str:
        """Words that place a message in a group, if there are groups."""
        return "" if self.labels[group] is None else f" in group {self.labels[group]}"

    def standardized(self) -> "OrdinalSample":
        """Only the continuous variables change."""
        rows = self.require_rows("standardize")
        others = self.sizes == 0
        values = np.ma.masked_invalid(np.vstack(self.group_rows("standardize")))
        weights = np.concatenate(self.row_design.weights)
        mean, count = np.ma.average(values, 0, weights, returned=True)
        variance = np.ma.average((values - mean) ** 2, 0, weights) * count / (count - 1)
        centre = np.where(others, mean, 0.0)
        scale = np.where(others, np.sqrt(variance), 1.0)
        rows = rows.rescaled(centre, scale)
        scaled = replace(self, rows=rows, scaling=(centre, scale))
        return scaled.summarized() if others.any() else scaled

    def values_of(self, frame: pd.DataFrame) -> Floats:
        frame = frame.copy(deep=False)
        for name, k in zip(self.categories, locate(frame.columns, [*self.categories]), strict=True):
            if (labels := self.categories[name].labels) is not None:
                frame.isetitem(k, positions(name, frame.iloc[:, k], labels))
        values = super().values_of(frame)
        for name, own in self.categories.items():
            k = self.variables.index(name)
            values[:, k] = own.encode_new(name, values[:, k])
        return values

    def frame_of(self, values: Floats) -> pd.DataFrame:
        frame = super().frame_of(values)
        for name, own in self.categories.items():
            frame[name] = own.decode(frame[name].to_numpy())
        return frame

    @property
    def strands(self) -> list[Sequence[int]]:
        """The sets of groups whose statistics covary."""
        every = range(len(self.groups))
        return [every] if self.design and self.design.links_groups else [[g] for g in every]

    def error_roots(self, strand: Sequence[int]) -> Iterator[Floats]:
        """Matrices Z whose products Z Z' add up to the covariance of a strand's statistics."""
        if self.imputations:
            return chain(self._within_roots(strand), [self.between_root(strand)])
        if self.design is None or not self.design.is_centred:
            return self.groups[strand[0]].error_roots()
        if len(strand) * len(self.groups[0].values) * self.design.n_roots > _MOST_KEPT_CELLS:
            return self._design_roots(strand)
        if strand[0] not in self._kept_roots:
            self._kept_roots[strand[0]] = list(self._design_roots(strand))
        return iter(self._kept_roots[strand[0]])

    def answer_cov(self, group: int) -> Floats:
        """The covariances of the category numbers, averaged over any imputations."""
        each = self._each_imputation or [self.groups]
        return np.asarray(np.mean([own[group].answer_cov for own in each], axis=0))

    def between_root(self, strand: Sequence[int]) -> Floats:
        """The last of `error_roots`, if there are imputations: how these differ."""
        values = [[own[g].values for g in strand] for own in self._each_imputation]
        return between_root(np.reshape(values, (len(values), -1))).T

    @property
    def _each_imputation(self) -> Sequence[Sequence[OrdinalStatistics]]:
        return cast(Sequence[Sequence[OrdinalStatistics]], self.imputations)

    def _within_roots(self, strand: Sequence[int]) -> Iterator[Floats]:
        """Those of the imputations' mean covariance. If it is small, one root stands for all."""
        share = len(self.imputations) ** -0.5
        roots = (share * root for own in self.completions() for root in own.error_roots(strand))
        if len(strand) * len(self.groups[0].values) > WIDEST_KEPT:
            return roots
        if strand[0] not in self._kept_roots:
            total = np.asarray(sum(root @ root.T for root in roots))
            self._kept_roots[strand[0]] = [symmetric_root(total)]
        return iter(self._kept_roots[strand[0]])

    @cached_property
    def _kept_roots(self) -> dict[int, list[Floats]]:
        return {}

    def _design_roots(self, strand: Sequence[int]) -> Iterator[Floats]:
        design = self.row_design
        width = len(self.groups[0].values)
        terms = (
            (group, rows, place * width + np.arange(width), part.T / design.weights[group].mean())
            for place, group in enumerate(strand)
            for rows, part in self.groups[group].summary.influences()
        )
        for columns, root in design.roots(terms, len(strand) * width):
            whole = np.zeros((len(strand) * width, len(root)))
            whole[columns] = root.T
            yield whole
