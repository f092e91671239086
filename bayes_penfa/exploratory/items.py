"""Decide which columns are the items, when the user has not said."""

import os
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.reading import cells
from bayes_penfa.reading.files import DataFile
from bayes_penfa.reading.names import locate, tidy_name
from bayes_penfa.samples import columns
from bayes_penfa.samples.moments import Moments

_IDENTIFIER = re.compile(r"(.*[ _.])?id|case|index|row|subject|Unnamed: \d+", re.IGNORECASE)


def choose_items(
    data: Any, variables: Sequence[str] | None, exclude: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """The items, and a note on any column that was left out unasked."""
    if isinstance(data, dict) and any(isinstance(part, Moments) for part in data.values()):
        raise PenfaError("efa analyses one group. Pass one set of Moments.")
    if variables is not None:
        if isinstance(variables, str) or len(set(variables)) < len(variables):
            raise PenfaError(f"variables must be a list of distinct names; got {variables!r}.")
        return [tidy_name(name) for name in variables if name not in exclude], []
    frame = _first_rows(data)
    locate(frame.columns, exclude)
    columns = {
        k: name for k, name in enumerate(map(tidy_name, frame.columns)) if name not in exclude
    }
    items = [
        name
        for k, name in columns.items()
        if isinstance(data, Moments) or _is_item(name, frame.iloc[:, k])
    ]
    if len(items) == len(columns):
        return items, []
    skipped = listing(name for name in columns.values() if name not in items)
    note = (
        f"Left out as text, dates or identifiers: {skipped}. To choose the items yourself, give "
        "variables=[...] or --variables."
    )
    warn(note)
    return items, [note]


def _first_rows(data: Any) -> pd.DataFrame:
    if isinstance(data, Moments):
        return data.cov
    if isinstance(data, str | os.PathLike):
        data = DataFile(data)
    if isinstance(data, DataFile):
        data = next(data._chunks(None), pd.DataFrame())
    return (data if hasattr(data, "to_delayed") else columns.as_pandas(data)).head(10_000)


def _is_item(name: str, column: pd.Series) -> bool:
    present = column.dropna()
    if column.dtype.kind not in "fiub":
        # A stray word among numbers is an error to report, not a reason to skip the item.
        numbers = sum(cells.is_number(str(cell)) for cell in present)
        return column.dtype.kind not in "mM" and numbers > len(present) / 2
    if present.empty or not present.is_unique or (present.astype(float) % 1).any():
        return True
    counts_rows = len(present) > 9 and (present.astype(float).diff().iloc[1:] == 1).all()
    return not (counts_rows or _IDENTIFIER.fullmatch(name))
