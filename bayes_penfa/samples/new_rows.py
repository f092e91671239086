"""The rows that are to be scored."""

from typing import Any

import numpy as np

from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.reading.files import read_data
from bayes_penfa.samples import columns
from bayes_penfa.samples.sample import Rows, Sample


def rows_to_score(sample: Sample, data: Any) -> Rows:
    """The model's own rows, or new ones put on the scale that it was fitted on."""
    if data is None:
        return sample.require_rows("Scoring without new data (pass data=...)")
    if not sample.has_means:
        warn("The Moments had no means, so these rows are scored as deviations from zero.")
    frame = columns.as_pandas(
        read_data(data) if hasattr(data, "__fspath__") or isinstance(data, str) else data
    )
    values = columns.numeric_values(frame, sample.variables, sample.group_column)
    codes, labels = columns.group_codes(frame, sample.group_column)
    if unknown := [label for label in labels if label not in sample.labels]:
        raise PenfaError(
            f"The model has no group {listing(map(repr, unknown))}. Its groups are "
            f"{listing(map(repr, sample.labels))}; recode or drop those rows."
        )
    if sample.scaling is not None:
        values = (values - sample.scaling[0]) / sample.scaling[1]
    group = np.array([*map(sample.labels.index, labels), -1])[codes]
    return Rows(values, group, group >= 0, frame.index)
