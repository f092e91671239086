"""Gather the rows of a model with ordinal items, and number their categories."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.messages import argument
from bayes_penfa.reading.names import VALUE_LABELS, locate, tidy_name
from bayes_penfa.samples.design import Design
from bayes_penfa.samples.ordinal.categories import (
    Categories,
    Labels,
    categories_of,
    non_answers,
    ordered_labels,
    positions,
    skipped_notes,
)
from bayes_penfa.samples.ordinal.completion.vector import MOST_STATISTICS, count_statistics
from bayes_penfa.samples.ordinal.gaps import coding_warnings, gap_notes
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.ordinal.tied_items import Tie, aligned, on_labels
from bayes_penfa.samples.reduction import Reducer, Tally
from bayes_penfa.samples.sample import RawRows, Sample
from bayes_penfa.samples.statistics import Accumulator


@dataclass(frozen=True)
class OrdinalReducer(Reducer):
    """It must be given every chunk in turn, and keep every row."""

    ordered: tuple[str, ...] = ()
    ties: tuple[Tie, ...] = ()
    pairwise: bool = False
    _labels: dict[str, Labels | None] = field(default_factory=dict)
    _value_labels: dict[str, Mapping[float, str]] = field(default_factory=dict)

    def tally(self, frame: pd.DataFrame) -> tuple[Tally, RawRows]:
        frame = frame.copy(deep=False)
        value_labels = frame.attrs.get(VALUE_LABELS, {})
        for name, k in zip(self.ordered, locate(frame.columns, self.ordered), strict=True):
            column = frame.iloc[:, k]
            self._value_labels[name] = value_labels.get(tidy_name(column.name), {})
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
        place = {name: self.variables.index(name) for name in self.ordered}
        answers = {name: values[rows.used, k] for name, k in place.items()}
        categories = {
            name: categories_of(name, answers[name], self._labels[name]) for name in place
        }
        tied = aligned(categories, answers, self.ties)
        categories |= tied.categories
        counts = {}
        for name, k in place.items():
            own = categories[name]
            values[:, k] = own.encode(on_labels(values[:, k], self._labels[name], own.labels))
            seen = rows.used & ~np.isnan(values[:, k])
            counts[name] = np.zeros((len(own), len(labels)))
            np.add.at(counts[name], (values[seen, k].astype(int), rows.group[seen]), 1)
        sample = OrdinalSample(
            self.variables,
            labels,
            (),
            replace(rows, values=values),
            self.group,
            design=design,
            categories=categories,
        )
        too_many = self._size_warnings(sample)
        sample = sample.with_auxiliary(self.n_auxiliary)
        pairwise = self.pairwise or bool(too_many)
        sample = replace(sample, faults=sample.unasked(), pairwise=pairwise).summarized()
        warnings = self._warnings(total) + self._non_answer_warnings(categories) + tied.warnings
        warnings += too_many
        warnings += coding_warnings(categories, counts, labels)
        for number, group in enumerate(sample.groups):
            warnings += group.warnings(sample.variables, sample.where(number))
        notes = tied.notes + gap_notes(categories, counts, labels)
        for name, own in categories.items():
            notes += skipped_notes(name, own, self._value_labels[name])
        return replace(sample, notes=(*warnings, *notes, *self._remarks(total))), warnings

    def _size_warnings(self, sample: OrdinalSample) -> list[str]:
        count = count_statistics(sample.sizes)
        if self.pairwise or count <= MOST_STATISTICS:
            return []
        if not any(np.isnan(rows).any() for rows in sample.group_rows("A model")):
            return []
        return [
            f"With {count:,} thresholds and correlations, more than {MOST_STATISTICS:,}, missing "
            "answers are left out pair by pair. That is biased if skipping depends on other "
            "answers. Fit the scales separately, or accept it with "
            + argument("missing", "pairwise")
            + "."
        ]

    @property
    def _continuous(self) -> list[str]:
        return [name for name in super()._continuous if name not in self.ordered]

    def _non_answer_warnings(self, categories: Mapping[str, Categories]) -> list[str]:
        found = [
            f"{answer} in {name}"
            for name, own in categories.items()
            for answer in non_answers(own, self._value_labels[name])
        ]
        if not found:
            return []
        return [
            "Fitted as points of the scale, though their labels say otherwise: "
            f"{listing(found, 6)}. If these are missing codes, make them missing."
        ]
