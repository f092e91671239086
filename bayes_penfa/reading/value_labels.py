"""The value labels of a file, which travel with its frame and may outlive a recoding."""

import json
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import pandas as pd

from bayes_penfa.reading.names import VALUE_LABELS, matching, tidy_name

_COUNTS = "labelled_counts"
"""The key in `attrs` of how often the file holds each value of its labelled columns."""
_MOST_VALUES = 300
_TELLING_COLUMNS = 8


def attach_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> None:
    """Items keep their codes. The labels are applied only to a group column."""
    counts = {}
    for name in labels:
        if frame[name].nunique() <= _MOST_VALUES:
            # As one text, since pandas copies all of `attrs` at every step.
            counts[tidy_name(name)] = json.dumps(_counts(frame[name]))
    frame.attrs[VALUE_LABELS] = {tidy_name(name): labels[name] for name in labels}
    if counts:
        frame.attrs[_COUNTS] = counts


def _key(value: Any) -> str:
    return f"{float(value):.15g}" if isinstance(value, Real) else str(value)


def _counts(column: pd.Series) -> dict[str, int]:
    return {_key(value): count for value, count in column.value_counts().items() if count}


def recoded(frame: pd.DataFrame, names: Collection[str]) -> list[str]:
    """Those of these columns whose codes no longer mean what the file's labels say.

    Such a column holds a new value, or holds a value in more rows than the file did.
    """
    stored = frame.attrs.get(_COUNTS, {})
    columns = dict(zip(map(tidy_name, frame.columns), range(frame.shape[1]), strict=True))
    found = []
    for name in matching(columns, names).values():
        column = frame.iloc[:, columns[name]] if name in stored else None
        if column is None or name not in frame.attrs.get(VALUE_LABELS, {}):
            continue
        before = json.loads(stored[name])
        labelled = set(map(_key, frame.attrs[VALUE_LABELS][name]))
        now = _counts(column)
        if not now.keys() & labelled:
            continue  # No label would be applied.
        has_new = bool(now.keys() - before.keys() - labelled)
        has_more = any(count > before.get(value, 0) for value, count in now.items())
        if has_new or (has_more and not _repeats_rows(frame, sum(now.values()), before)):
            found.append(name)
    return found


def _repeats_rows(frame: pd.DataFrame, n_values: int, before: Mapping[str, int]) -> bool:
    """Whether rows were stacked or drawn again, which also raises the counts."""
    if n_values > sum(before.values()) or not frame.index.is_unique:
        return True
    # A bootstrap sample repeats a third of its rows. Few columns of answers do so by chance.
    return bool(frame.shape[1] >= _TELLING_COLUMNS and frame.duplicated().mean() > 0.25)


def without_labels(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The frame, less the value labels of these columns."""
    if not names:
        return frame
    frame = frame.copy(deep=False)
    labels = frame.attrs.get(VALUE_LABELS, {})
    frame.attrs[VALUE_LABELS] = {name: labels[name] for name in labels if name not in names}
    return frame
