"""A sample in which some variables are ordinal. Its rows hold their category numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.reading.names import locate
from bayes_penfa.samples.ordinal.categories import Categories, positions
from bayes_penfa.samples.ordinal.statistics import OrdinalStatistics
from bayes_penfa.samples.sample import Sample


@dataclass(frozen=True)
class OrdinalSample(Sample):
    """Its statistics always come from its rows."""

    groups: tuple[OrdinalStatistics, ...]
    kind: str = "ordinal"
    categories: Mapping[str, Categories] = field(default_factory=dict)

    @property
    def n_categories(self) -> dict[str, int]:
        return {name: len(own) for name, own in self.categories.items()}

    @property
    def sizes(self) -> Ints:
        """Each variable's number of categories, or 0 if it is continuous."""
        return np.array([len(self.categories.get(name, ())) for name in self.variables])

    def summarized(self) -> "OrdinalSample":
        groups = tuple(
            OrdinalStatistics.of_codes(
                rows, self.sizes, np.ones(len(rows)), self.variables, self.where(number)
            )
            for number, rows in enumerate(self.group_rows("A model with ordinal items"))
        )
        return replace(self, groups=groups)

    def where(self, group: int) -> str:
        """Words that place a message in a group, if there are groups."""
        return "" if self.labels[group] is None else f" in group {self.labels[group]}"

    def standardized(self) -> "OrdinalSample":
        """Only the continuous variables change."""
        rows, others = self.require_rows("standardize"), self.sizes == 0
        centre = np.where(others, np.nanmean(rows.values[rows.used], axis=0), 0.0)
        scale = np.where(others, np.nanstd(rows.values[rows.used], axis=0, ddof=1), 1.0)
        rows = replace(rows, values=(rows.values - centre) / scale)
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
        return [[group] for group in range(len(self.groups))]

    def error_roots(self, strand: Sequence[int]) -> Iterator[Floats]:
        """Matrices Z whose products Z Z' add up to the covariance of a strand's statistics."""
        return self.groups[strand[0]].error_roots()
