"""Turn a grid of cells, as a spreadsheet or a text file has them, into typed columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.names import tidy_name

_MISSING_WORDS = r". .. - -- – — ? na n/a n.a. nan null none missing <na> #n/a #na #nv #null! \n"
MISSING_SPELLINGS = frozenset(["", *_MISSING_WORDS.split()])
_SIGNS = str.maketrans("−–", "--")
_GROUPING = r"[ '’\u00a0\u202f\u2009]"
_ANY_NUMBER = re.compile(rf"[-+−]?(?=[.,]?\d)(?:[\d.,]|{_GROUPING})*(?:[eE][-+]?\d+)?", re.ASCII)


def _number_form(decimal: str) -> re.Pattern[str]:
    grouping = rf"(?:{_GROUPING}|{',' if decimal == '.' else '[.]'})"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+|\d*)"
    return re.compile(rf"[-+]?(?=[.,]?\d){whole}(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?", re.ASCII)


_FORMS = {mark: _number_form(mark) for mark in ".,"}


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing."""
    return cell is None or cell != cell or (isinstance(cell, str) and not cell.strip())


def is_number(cell: object) -> bool:
    """Whether a cell holds a number, in any spelling."""
    if isinstance(cell, str):
        return _ANY_NUMBER.fullmatch(cell.strip()) is not None
    return isinstance(cell, int | float) and cell == cell


def decimal_evidence(cells: Iterable[object]) -> str | None:
    """The decimal mark of most of the numbers that can be read in only one way."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            text = cell.strip().translate(_SIGNS)
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            votes.update(marks if len(marks) == 1 else [])
    return votes.most_common(1)[0][0] if votes else None


def find_header(grid: Sequence[Sequence[Any]], source: str) -> int:
    """The number of the row that names the columns, below any title."""
    filled = [sum(not is_blank(cell) for cell in row) for row in grid[:200]]
    if not any(filled):
        raise PenfaError(f"{source} is empty. Check that the data were saved in it.")
    wide = [k for k, count in enumerate(filled) if count > max(filled) / 2]
    header = wide[0]
    names = [cell for cell in grid[header] if not is_blank(cell)]
    numbers = [cell for cell in names if is_number(cell)]
    counted = [str(cell).strip().removesuffix(".0") for cell in numbers]
    numbered = all(map(str.isdigit, counted)) and len(set(counted)) == len(counted) > 2
    if len(numbers) > len(names) / 2 and not (numbered and counted == sorted(counted, key=int)):
        raise PenfaError(
            f"{source}, line {header + 1}: expected the columns' names, found numbers. Add a "
            "header row; variables are matched by name."
        )
    # A wide title is followed by a fuller row of names.
    for row in wide[1:5]:
        if filled[row] <= filled[header] or any(map(is_number, grid[row])):
            break
        header = row
    return header


def typed_column(
    cells: Sequence[Any],
    name: str,
    *,
    decimal: str | None,
    usual: str | None,
    codes: Collection[str],
) -> Any:
    """Numbers, if all that is not missing reads as one; otherwise the trimmed text.

    `decimal` is the mark that the user named, `usual` the one that the rest of the file uses.
    """
    numbers, distinct = pd.factorize(np.array(cells, dtype=object))
    trimmed = [tidy_name(cell) if isinstance(cell, str) else cell for cell in distinct]
    values: list[Any] = [
        None
        if isinstance(cell, str) and (cell.lower() in MISSING_SPELLINGS or cell in codes)
        else cell
        for cell in trimmed
    ]
    mark = decimal or decimal_evidence(values) or usual
    readings = [_reading(cell, mark or ".") for cell in values]
    if all(isinstance(reading, int | float) for reading in readings):
        unclear = [cell for cell in values if isinstance(cell, str) and re.search("[.,]", cell)]
        if mark is None and unclear:
            raise PenfaError(
                f"Column {name} holds {unclear[0]}, where the mark could set off decimals or "
                "thousands. Say which is the decimal mark: decimal=... or --decimal."
            )
        column = np.array([*readings, np.nan], dtype=float)[numbers]
        whole = np.isfinite(column).all() and (column == column.round()).all()
        return column.astype(np.int64) if whole and (np.abs(column) < 2**53).all() else column
    # Numbers among text keep one spelling, so that an error can name the cell that is text.
    mostly_numbers = sum(isinstance(reading, float) for reading in readings) > len(readings) / 2
    kept = readings if mostly_numbers and mark == "," else values
    return np.array([*kept, None], dtype=object)[numbers]


def _reading(cell: Any, mark: str) -> Any:
    if not isinstance(cell, str):
        return np.nan if cell is None else cell
    text = cell.translate(_SIGNS).removeprefix("'")
    if _FORMS[mark].fullmatch(text):
        return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return float(text) if text.lower().lstrip("+-") in ("inf", "infinity") else cell
