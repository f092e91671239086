"""The data of a model: statistics for each group, and the rows where they were kept."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import INVARIANCE, Message
from bayes_penfa.samples.columns import numeric_values
from bayes_penfa.samples.design import Design
from bayes_penfa.samples.moderators.coding import Moderators
from bayes_penfa.samples.panel.waves import Waves
from bayes_penfa.samples.statistics import GroupStatistics


@dataclass(frozen=True)
class RawRows:
    """Every input row, whether or not the fit uses it."""

    values: Floats
    group: Ints
    """The number of each row's group, or -1 for a row without a label."""
    used: Bools
    index: Any
    carried: Any = None
    """A frame of the further columns that were asked for, row for row, with their own types."""
    auxiliary: Floats | None = None
    """The columns that only help with missing cells, row for row."""
    imputed: Floats | None = None
    """By imputation, its values. `values` are then those of the first."""
    moderators: Floats | None = None
    """What `Moderators.numbers` gives, row for row."""

    def taken(self, positions: Ints) -> "RawRows":
        """Some of the rows."""
        index = pd.Index(self.index) if isinstance(self.index, range) else self.index
        return RawRows(
            values=self.values[positions],
            group=self.group[positions],
            used=self.used[positions],
            index=index[positions],
            carried=None if self.carried is None else self.carried.take(positions),
            auxiliary=None if self.auxiliary is None else self.auxiliary[positions],
            imputed=None if self.imputed is None else self.imputed[:, positions],
            moderators=None if self.moderators is None else self.moderators[positions],
        )

    def rescaled(self, centre: Floats, scale: Floats) -> "RawRows":
        """The rows of (x - centre) / scale."""
        imputed = None if self.imputed is None else (self.imputed - centre) / scale
        return replace(self, values=(self.values - centre) / scale, imputed=imputed)

    def versions(self) -> list["RawRows"]:
        """The rows of each imputation, or else these alone."""
        if self.imputed is None:
            return [self]
        return [replace(self, values=own, imputed=None) for own in self.imputed]


def between_root(values: Floats) -> Floats:
    """Given a row for each imputation, a Z whose Z'Z is what they add to their mean's variance."""
    count = len(values)
    return np.asarray((values - values.mean(axis=0)) * np.sqrt((1 + 1 / count) / (count - 1)))


@dataclass(frozen=True)
class Sample:
    """Validated data, on the scale that the model is fitted on."""

    variables: tuple[str, ...]
    labels: tuple[Hashable, ...]
    groups: tuple[GroupStatistics, ...]
    rows: RawRows | None = None
    group_column: str | None = None
    has_means: bool = True
    scaling: tuple[Floats, Floats] | None = None
    """The centre and scale that `standardize` took out."""
    notes: tuple[str, ...] = ()
    kind: str = "continuous"
    """What the variables are, which decides the loss."""
    faults: tuple[str, ...] = ()
    """Why some group cannot be fitted on its own, though it can lean on the others."""
    design: Design | None = None
    chosen: tuple[Mapping[str, tuple[int, ...]], ...] = ()
    """By group and ordinal item, the categories that have answers. A resample keeps these."""
    waves: Waves | None = None
    """Over time, which variables are one item's copies."""
    auxiliary: tuple[str, ...] = ()
    """The names of the rows' auxiliary columns."""
    imputations: tuple[tuple[GroupStatistics, ...], ...] = ()
    """The groups of each imputation. `groups` then has the means of their statistics."""

    moderators: Moderators | None = None

    @cached_property
    def n(self) -> int:
        """The number of rows used, over all groups."""
        return sum(group.n for group in self.groups)

    @property
    def complete(self) -> bool:
        """Whether no cell is missing."""
        return all(group.complete for group in self.groups)

    @cached_property
    def variance(self) -> Floats:
        """Each variable's variance within groups, pooled."""
        counts = np.array([group.available for group in self.groups])
        variances = np.array([group.variance for group in self.groups])
        return np.asarray((counts * variances).sum(axis=0) / counts.sum(axis=0))

    @property
    def n_categories(self) -> dict[str, int]:
        """The ordinal items, and how many categories each has."""
        return {}

    @cached_property
    def row_design(self) -> Design:
        """The survey design, or else that of independent rows."""
        return self.design or Design.plain([group.n for group in self.groups])

    @property
    def error_df(self) -> float:
        """The degrees of freedom of a sandwich: infinite, unless the rows are in clusters."""
        return self.design.df if self.design else np.inf

    @property
    def filling_df(self) -> float:
        """Those of K's least certain part, which may also come from a few imputations."""
        return min(self.error_df, len(self.imputations) - 1 if self.imputations else np.inf)

    def completions(self) -> list[Self]:
        """The sample of each imputation."""
        versions = self.require_rows("An imputation").versions()
        return [
            replace(self, rows=rows, groups=groups, imputations=())
            for rows, groups in zip(versions, self.imputations, strict=True)
        ]

    def require_sound(self) -> None:
        """Refuse a sample in which some group cannot be fitted on its own."""
        if self.faults:
            raise PenfaError(
                self.faults[0] + Message(" Model.", " ") + INVARIANCE + " accepts such a group."
            )

    def of_group(self, number: int) -> "Sample":
        """The sample of one group alone. Whether that group is sound is not checked."""
        rows = self.rows
        if rows is not None:
            rows = rows.taken(np.flatnonzero(rows.group == number))
            rows = replace(rows, group=rows.group * 0)
        groups = (self.groups[number],)
        design = self.design and self.design.of_group(number)
        return replace(
            self,
            design=design,
            labels=(None,),
            groups=groups,
            rows=rows,
            group_column=None,
            faults=(),
            chosen=self.chosen[number : number + 1],
            imputations=tuple(own[number : number + 1] for own in self.imputations),
        )

    def require_rows(self, purpose: str) -> RawRows:
        """The raw rows, or an error that says why there are none."""
        if self.rows is None:
            raise PenfaError(
                purpose
                + " needs raw rows, and this model has only summary statistics (they were given as "
                + Message("Moments", "a matrix")
                + ", or the data were too large to keep). "
                + Message(
                    "Build the model from a data frame.", "Give a file of rows, or fewer of them."
                )
            )
        return self.rows

    def group_rows(self, purpose: str) -> list[Floats]:
        """The rows that the fit uses, for each group."""
        rows = self.require_rows(purpose)
        return [rows.values[rows.used & (rows.group == g)] for g in range(len(self.labels))]

    def group_auxiliary(self, group: int) -> Floats:
        """The auxiliary columns of one group's rows, if only none."""
        rows = self.require_rows("An auxiliary column")
        columns = rows.values[:, :0] if rows.auxiliary is None else rows.auxiliary
        return np.asarray(columns[rows.used & (rows.group == group)])

    def with_auxiliary(self, count: int) -> Self:
        """The last variables become auxiliary columns. The statistics must be taken anew."""
        if not count:
            return self
        rows = self.require_rows("An auxiliary column")
        rows = replace(rows, values=rows.values[:, :-count], auxiliary=rows.values[:, -count:])
        return replace(
            self, variables=self.variables[:-count], auxiliary=self.variables[-count:], rows=rows
        )

    def joined(self) -> "Sample":
        """The sample in which the auxiliary columns are the last variables."""
        rows = self.require_rows("An auxiliary column")
        assert rows.auxiliary is not None
        rows = replace(rows, values=np.hstack([rows.values, rows.auxiliary]), auxiliary=None)
        variables = (*self.variables, *self.auxiliary)
        return replace(self, variables=variables, auxiliary=(), rows=rows).summarized()

    def summarized(self) -> Self:
        """This sample with the statistics of its rows."""
        rows = self.require_rows("A fit")
        if rows.imputed is None:
            return replace(self, groups=self._statistics())
        each = tuple(replace(self, rows=own)._statistics() for own in rows.versions())
        groups = tuple(own[0].averaged_with(own[1:]) for own in zip(*each, strict=True))
        return replace(self, groups=groups, imputations=each)

    def _statistics(self) -> tuple[GroupStatistics, ...]:
        weights = self.design.weights if self.design else [None] * len(self.labels)
        return tuple(map(GroupStatistics.of_rows, self.group_rows("A fit"), weights, strict=True))

    def values_of(self, frame: pd.DataFrame) -> Floats:
        """New rows, on the scale that the model is fitted on."""
        values = numeric_values(frame, self.variables, self.group_column)
        return values if self.scaling is None else (values - self.scaling[0]) / self.scaling[1]

    def frame_of(self, values: Floats) -> pd.DataFrame:
        """Rows on that scale, as the user would have given them."""
        values = values if self.scaling is None else self.scaling[0] + values * self.scaling[1]
        return pd.DataFrame(values, columns=self.variables)

    def standardized(self) -> "Sample":
        """Each variable with mean 0 and standard deviation 1 (divisor n - 1) over all groups."""
        counts = np.array([group.available for group in self.groups])
        centres = np.array([group.centre for group in self.groups])
        variances = np.array([group.variance for group in self.groups])
        centre = np.average(centres, axis=0, weights=counts)
        scatter = (counts * (variances + (centres - centre) ** 2)).sum(axis=0)
        scale = np.sqrt(scatter / (counts.sum(axis=0) - 1))
        rows = self.rows and self.rows.rescaled(centre, scale)
        groups = tuple(group.rescaled(centre, scale) for group in self.groups)
        each = tuple(tuple(own.rescaled(centre, scale) for own in x) for x in self.imputations)
        return replace(self, groups=groups, rows=rows, scaling=(centre, scale), imputations=each)
