"""Make a data frame of a grid of cells, minding what surrounds the table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import pandas as pd

from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.reading import cells
from bayes_penfa.reading.names import locate, tidy_name

_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average|summe|gesamt):?", re.IGNORECASE)

Grid = Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Spelling:
    """How numbers and missing values are written."""

    decimal: str | None
    """The mark that the user named."""
    fallback: str | None
    """The mark to assume where the numbers do not tell, if it is safe to assume one."""
    codes: tuple[str, ...]

    def usual(self, body: Grid) -> str | None:
        """The decimal mark of the file as a whole."""
        found = self.decimal or cells.decimal_evidence(chain.from_iterable(body[:500]))
        return found or self.fallback


def column_names(grid: Grid, header: int) -> list[str]:
    """The names in the header row."""
    names = [
        "" if cells.is_blank(cell) else tidy_name(cell).removesuffix(".0" * isinstance(cell, float))
        for cell in grid[header]
    ]
    below = [row for row in grid[header + 1 : header + 200] if not all(map(cells.is_blank, row))]
    # R's write.table leaves the column of row names without a heading.
    if below and all(
        len(row) == len(names) + 1 and not cells.is_blank(row[-1]) for row in below[:3]
    ):
        first = [row[0] for row in below]
        if len(set(first)) == len(first):
            names.insert(0, "")
    return names


def grid_to_frame(
    grid: Grid, source: str, spelling: Spelling, wanted: Sequence[str] | None, ragged: bool = False
) -> pd.DataFrame:
    """The table in the grid, or only the wanted columns of it."""
    header = cells.find_header(grid, source)
    names = column_names(grid, header)
    body = _body(grid, header, names, source, ragged)
    usual = spelling.usual(body)
    positions = range(len(names)) if wanted is None else locate(names, wanted)
    columns = {}
    for k in positions:
        column = [row[k] if k < len(row) else None for row in body]
        if names[k] or not all(map(cells.is_blank, column)):
            columns[k] = cells.typed_column(
                column, names[k], decimal=spelling.decimal, usual=usual, codes=spelling.codes
            )
    frame = pd.DataFrame(columns)
    frame.columns = [names[k] or f"Unnamed: {k}" for k in columns]
    return frame


def _body(grid: Grid, header: int, names: list[str], source: str, ragged: bool) -> Grid:
    rows = {
        number: row
        for number, row in enumerate(grid[header + 1 :], header + 2)
        if not all(map(cells.is_blank, row))
    }
    if not ragged:
        _drop_surroundings(rows, grid[header], source)
    for number, row in rows.items():
        if not all(map(cells.is_blank, row[len(names) :])):
            raise PenfaError(
                f"{source}, line {number}: {len(row)} cells under {len(names)} names. Look for a "
                "separator or a decimal comma inside a cell without quotes, or name the "
                "separator (sep=... or --sep)."
            )
    width = max(k for k, name in enumerate(names) if name) + 1
    if not ragged and (short := [number for number, row in rows.items() if len(row) < width]):
        warn(
            f"{source}: fewer cells than names on line {listing(short, 5)}. The last columns are "
            "taken as missing there; check that no cell was left out further left."
        )
    return list(rows.values())


def _drop_surroundings(rows: dict[int, Sequence[Any]], header: Sequence[Any], source: str) -> None:
    """Remove repeated headers, and notes and totals below the table."""
    for number in [number for number, row in rows.items() if list(row) == list(header)]:
        del rows[number]
    skipped = []
    while len(rows) > 1 and len(header) > 2:
        filled = [cell for cell in rows[next(reversed(rows))] if not cells.is_blank(cell)]
        first = filled[0].strip() if isinstance(filled[0], str) else ""
        column = list(rows[next(reversed(rows))]).index(filled[0])
        is_label = sum(list(row[column : column + 1]) == filled[:1] for row in rows.values()) > 1
        is_note = len(filled) == 1 and not cells.is_number(first)
        if not first or is_label or not (is_note or _SUMMARY_ROW.fullmatch(first)):
            break
        skipped.append(f"{rows.popitem()[0]} ({first[:30]!r})")
    if skipped:
        warn(f"{source}: skipped as a note or a total below the data: line {listing(skipped)}.")
