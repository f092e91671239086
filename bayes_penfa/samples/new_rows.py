"""The rows that are to be scored."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.reading.names import SPELLED, VALUE_LABELS
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.selection import Roles
from bayes_penfa.reading.value_labels import without_labels
from bayes_penfa.samples import chunks, columns
from bayes_penfa.samples.reduction import joined_rows
from bayes_penfa.samples.sample import RawRows, Sample


def rows_to_score(sample: Sample, data: Any) -> RawRows:
    """The model's own rows, or new ones put on the scale that it was fitted on."""
    if data is None:
        return sample.require_rows("Scoring without new data (pass data=...)")
    if not sample.has_means:
        warn("The Moments had no means, so these rows are scored as deviations from zero.")
    labels = [] if sample.group_column is None else [sample.group_column]
    wanted = [*sample.variables, *labels, *(sample.moderators.sources if sample.moderators else ())]
    if chunks.is_file(data):
        frames = chunks.respondents(data, wanted, Remarks(), Roles(labels, labels))
    else:  # Every row of a frame is scored: it may well be a profile of means.
        frames = chunks.stored_chunks(data, wanted)
    return joined_rows([_rows(sample, frame) for frame in frames])


def _known_label(spelled: Hashable, sample: Sample) -> Hashable:
    """The model's label for one that a text file spells so."""
    by_text = {str(label): label for label in sample.labels}
    return by_text.get(str(spelled), columns.settled([spelled])[0])


def _rows(sample: Sample, frame: pd.DataFrame) -> RawRows:
    values = sample.values_of(frame)
    codes, labels = columns.group_codes(frame, sample.group_column)
    if not set(labels) <= set(sample.labels):
        # The model may know its groups by their codes.
        bare = without_labels(frame, frame.attrs.get(VALUE_LABELS, ()))
        by_code = columns.group_codes(bare, sample.group_column)
        if set(by_code[1]) <= set(sample.labels):
            codes, labels = by_code
    if frame.attrs.get(SPELLED):
        labels = [_known_label(label, sample) for label in labels]
    if unknown := [label for label in labels if label not in sample.labels]:
        raise PenfaError(
            f"The model has no group {listing(map(repr, unknown))}. Its groups are "
            f"{listing(map(repr, sample.labels))}; recode or drop those rows."
        )
    group = np.array([*map(sample.labels.index, labels), -1])[codes]
    moderators = sample.moderators.numbers(frame) if sample.moderators else None
    return RawRows(values, group, group >= 0, frame.index, moderators=moderators)
