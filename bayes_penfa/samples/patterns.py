"""Lists of columns, of which any may be a pattern such as W_FSTR*."""

import re
from collections.abc import Collection, Iterable
from typing import Any

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.samples import chunks
from bayes_penfa.samples.columns import as_pandas


def as_names(given: Any, what: str) -> tuple[str, ...]:
    """One name or several, as the data's columns are known."""
    names = [given] if isinstance(given, str) else given
    if isinstance(names, Iterable) and not hasattr(names, "columns"):
        names = list(names)
        if names and all(isinstance(name, str) and name for name in names):
            return tuple(map(tidy_name, names))
    raise PenfaError(
        what + " must be the names of columns of the data, or a pattern such as 'w*'; got "
        f"{given if isinstance(given, str | list) else type(given).__name__!r:.80}."
    )


def expanded(names: Iterable[str], data: Any, never: Collection[str | None] = ()) -> list[str]:
    """The names, with each pattern replaced by its columns in the data's order.

    A star stands for any characters. No pattern matches a column that is `never` meant.
    """
    found = []
    for name in names:
        if "*" not in name or name in (columns := column_names(data)):
            found.append(name)
            continue
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", name))), re.IGNORECASE)
        if not (own := [x for x in columns if pattern.fullmatch(x) and x not in never]):
            raise PenfaError(
                f"No column matches {name}. Correct the pattern. The columns are "
                f"{listing(columns, 30)}."
            )
        found += own
    return found


def column_names(data: Any) -> list[str]:
    """Those of a frame or a file."""
    if chunks.is_file(data):
        data = next(chunks.as_file(data)._chunks(None, Remarks(quiet=True)))
    elif not chunks.is_dask(data):
        data = as_pandas(data)
    return list(map(tidy_name, data.columns))
