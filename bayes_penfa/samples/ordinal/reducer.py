"""Gather the rows of a model with ordinal items, and number their categories."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.reading.names import VALUE_LABELS, locate
from bayes_penfa.samples.design import Design
from bayes_penfa.samples.ordinal.categories import Labels, ordered_labels, positions, settle
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.reduction import Reducer, Tally
from bayes_penfa.samples.sample import RawRows, Sample
from bayes_penfa.samples.statistics import Accumulator


@dataclass(frozen=True)
class OrdinalReducer(Reducer):
    """It must be given every chunk in turn, and keep every row."""

    ordered: tuple[str, ...] = ()
    _labels: dict[str, Labels | None] = field(default_factory=dict)
    _value_labels: dict[str, Mapping[float, str]] = field(default_factory=dict)

    def tally(self, frame: pd.DataFrame) -> tuple[Tally, RawRows]:
        frame = frame.copy(deep=False)
        self._value_labels.update(frame.attrs.get(VALUE_LABELS, {}))
        for name, k in zip(self.ordered, locate(frame.columns, self.ordered), strict=True):
            column = frame.iloc[:, k]
            if labels := self._labels.setdefault(name, ordered_labels(name, column)):
                frame.isetitem(k, positions(name, column, labels))
        return super().tally(frame)

    def _take_in(self, accumulator: Accumulator, rows: Floats) -> None:
        """Moments by pattern are of no use here. One row shows that the group has any."""
        accumulator.add(rows[:1])

    def _sample(
        self, total: Tally, rows: RawRows | None, design: Design | None
    ) -> tuple[Sample, list[str]]:
        assert rows is not None
        labels = tuple(total.groups)
        values = rows.values.copy()
        categories = {}
        notes = []
        for name in self.ordered:
            k = self.variables.index(name)
            categories[name], remarks = settle(
                name,
                values[rows.used, k],
                rows.group[rows.used],
                labels,
                self._labels[name],
                self._value_labels.get(name, {}),
            )
            values[:, k] = categories[name].encode(values[:, k])
            notes += remarks
            if total.few_values:
                total.few_values[k] = None
        sample = OrdinalSample(
            self.variables,
            labels,
            (),
            replace(rows, values=values),
            self.group,
            design=design,
            categories=categories,
        )
        sample = replace(sample, faults=sample.unasked()).summarized()
        warnings = self._warnings(total)
        for number, group in enumerate(sample.groups):
            warnings += group.warnings(self.variables, sample.where(number))
            notes += group.notes(self.variables, sample.where(number))
        return replace(sample, notes=(*warnings, *notes, *self._remarks(total))), warnings
