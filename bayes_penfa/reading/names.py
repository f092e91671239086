"""The names of columns: their tidy spelling, and finding them."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from bayes_penfa.errors import PenfaError, listing, nearest

VALUE_LABELS = "value_labels"
SPELLED = "spelled"
"""The key in a chunk's `attrs` of the label columns that were left as the file spells them."""
LEADING = 3
"""How many of a table's first columns may hold the names of its rows."""


class UnknownColumnError(PenfaError):
    """The data lack some of the variables."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


def tidy_name(name: object) -> str:
    """A column's name as the syntax would spell it."""
    text = unicodedata.normalize("NFC", str(name)).replace("\u200b", "").replace("\ufeff", "")
    return text.strip()


def naming_columns(frame: pd.DataFrame) -> list[Any]:
    """The levels of the index and the leading columns that hold text, and so may name the rows."""
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    leading = [column for _, column in islice(frame.items(), LEADING)]
    return [labels for labels in (*levels, *leading) if labels.dtype.kind not in "fiubmM"]


def columns_at(frame: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    """These columns; the frame itself if they are all that it has, since pandas takes slowly."""
    return frame if positions == list(range(frame.shape[1])) else frame.take(positions, axis=1)


def factors_of(columns: Iterable[object], name: str) -> list[str]:
    """The columns whose product a variable such as x:z is; otherwise just the variable."""
    is_product = ":" in name and all(name.split(":")) and name not in map(tidy_name, columns)
    return name.split(":") if is_product else [name]


def locate_sources(columns: Collection[object], wanted: Sequence[str]) -> list[int]:
    """The positions of all the columns that the wanted variables are made of, each once."""
    parts = (part for name in wanted for part in factors_of(columns, name))
    return locate(columns, list(dict.fromkeys(parts)))


def matching(present: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """The column that each name means: its own, or the only one that differs just in case."""
    found = {name: name for name in wanted if name in present}
    for name in (name for name in wanted if name not in present):
        columns, rivals = (
            {other for other in names if other.casefold() == name.casefold()}
            for names in (present, wanted)
        )
        if len(columns) == len(rivals) == 1:
            found[name] = columns.pop()
    return found


def respelled(columns: Iterable[object], wanted: Collection[str]) -> tuple[str, ...]:
    """Words for the names that mean a column in another letter case."""
    found = matching(set(map(tidy_name, columns)), wanted)
    return tuple(f"{name} (the column {own})" for name, own in found.items() if own != name)


def locate(columns: Iterable[object], wanted: Sequence[str]) -> list[int]:
    """The position of each wanted name among the columns."""
    positions: dict[str, list[int]] = {}
    for position, column in enumerate(columns):
        positions.setdefault(tidy_name(column), []).append(position)
    found = matching(positions, wanted)
    absent = [name for name in wanted if name not in found]
    if absent:
        hints = [
            f"{name} (nearest column: {near})" if (near := nearest(name, positions)) else name
            for name in absent[:50]
        ]
        raise UnknownColumnError(
            f"Not in the data: {listing(hints, 50)}. Correct the name or rename the column. "
            f"The columns are {listing(positions, 30)}.",
            absent,
        )
    if repeated := [name for name in wanted if len(positions[found[name]]) > 1]:
        raise PenfaError(
            f"The data have more than one column named {listing(repeated)}. Rename or drop one."
        )
    return [positions[found[name]][0] for name in wanted]
