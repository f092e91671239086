"""Find the columns' names among titles, comments and the extra rows of survey exports."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.cells import TRUTH_VALUES, is_blank, is_missing, is_number
from bayes_penfa.reading.names import tidy_name

Grid = Sequence[Sequence[Any]]

_LOOKED_AT = 200


class Header(NamedTuple):
    """The names, and where the rows that hold them are."""

    names: list[str]
    first: int
    end: int
    """The number of the first row of data."""


def find_header(grid: Grid, source: str, codes: Collection[str] = ()) -> Header:
    """The header of the table whose first rows these are."""
    if commented := _commented_header(grid):
        return commented
    first = _first_wide_row(grid, source, _comment_rows(grid))
    if first and _spans(grid[first - 1], grid[first]):
        first -= 1
    end = first + 1
    while end < min(first + 3, len(grid)) and _continues_header(grid, first, end, codes):
        end += 1
    names = _texts(grid[first])
    if end > first + 1:
        names = _combined(names, _texts(grid[first + 1]))
    below = _filled_rows(grid, end)
    # R's write.table leaves the column of row names without a heading.
    longer = [len(row) == len(names) + 1 and not is_blank(row[-1]) for row in below[:3]]
    if below and all(longer) and len({row[0] for row in below}) == len(below):
        names.insert(0, "")
    return Header(names, first, end)


def _texts(row: Sequence[Any]) -> list[str]:
    return [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    if is_blank(cell):
        return ""
    return tidy_name(cell).removesuffix(".0") if isinstance(cell, float) else tidy_name(cell)


def _filled_rows(grid: Grid, start: int) -> Grid:
    return [row for row in grid[start : start + _LOOKED_AT] if not all(map(is_blank, row))]


def _comment_rows(grid: Grid) -> int:
    """How many rows at the top are comments, or blank. A column may also be named #."""
    for number, row in enumerate(grid):
        if not all(map(is_blank, row)) and not re.match(r"#(?!\d|N/?A|NULL)", str(row[0])):
            return number
    return 0


def _commented_header(grid: Grid) -> Header | None:
    """The names in a comment right above the data, as NumPy's savetxt writes them."""
    end = _comment_rows(grid)
    below = _filled_rows(grid, end)
    if not below or not any(map(is_number, below[0])):
        return None
    width = Counter(map(len, below)).most_common(1)[0][0]
    for first in reversed(range(end)):
        names = _texts(grid[first])
        if names and re.match(r"#+ *(?!of )[^\s#]", names[0]):
            names[0] = names[0].lstrip("# ")
        words = re.split(r"[\s,;]+", " ".join(names).strip("# "))
        for found in (names, words):
            if len(found) == width and sum(any(map(str.isalnum, n)) for n in found) > width / 3:
                return Header(found, first, end)
    return None


def _first_wide_row(grid: Grid, source: str, start: int) -> int:
    top = range(start, min(start + _LOOKED_AT, len(grid)))
    filled = {k: sum(not is_blank(cell) for cell in grid[k]) for k in top}
    if not any(filled.values()):
        raise PenfaError(f"{source} is empty. Check that the data were saved in it.")
    most = max(filled.values())
    wide = [k for k in top if filled[k] > most / 2]
    header = wide[0]
    names = [cell for cell in grid[header] if not is_blank(cell)]
    numbers = [cell for cell in names if is_number(cell)]
    counted = [str(cell).strip().removesuffix(".0") for cell in numbers]
    numbered = all(map(str.isdigit, counted)) and len(set(counted)) == len(counted) > 2
    if len(numbers) > len(names) / 2 and not (numbered and counted == sorted(counted, key=int)):
        if header > 1 and _is_surveymonkey(grid[header - 2], grid[header - 1]):
            return header - 2
        raise PenfaError(
            f"{source}, line {header + 1}: expected the columns' names, found numbers. Add a "
            "header row; variables are matched by name."
        )
    # A wide title is followed by a fuller row of names.
    for row in wide[1:5]:
        if filled[row] <= filled[header] or any(map(is_number, grid[row])):
            break
        if _is_surveymonkey(grid[header], grid[min(header + 1, row)]):
            break
        header = row
    return next((k for k in top[:5] if k + 1 in top and _is_surveymonkey(*grid[k : k + 2])), header)


def _is_surveymonkey(upper: Sequence[Any], lower: Sequence[Any]) -> bool:
    names = [re.sub("[ _]", "", name).lower() for name in _texts(upper[:2])]
    is_blank_below = all(map(is_blank, lower[:2])) and not all(map(is_blank, lower))
    return names == ["respondentid", "collectorid"] and is_blank_below


def _spans(upper: Sequence[Any], lower: Sequence[Any]) -> bool:
    """Whether the upper row names columns that the lower one leaves blank, and heads others."""
    pairs = list(zip(_texts(upper), _texts(lower), strict=False))
    alone = sum(bool(above and not below) for above, below in pairs)
    return alone > (len(pairs) - alone < 3) and sum(bool(above) for above, _ in pairs) > 1


def _continues_header(grid: Grid, first: int, number: int, codes: Collection[str]) -> bool:
    """Whether a row holds question texts or the like, where the rows below hold numbers."""
    row = grid[number]
    if any('"ImportId"' in str(cell) for later in grid[number : number + 2] for cell in later[:3]):
        return True
    if number == first + 1 and _is_surveymonkey(grid[first], row):
        return True
    if any(map(is_number, row)) or list(row) == list(grid[first]):
        return False
    below = _filled_rows(grid, number + 1)
    over_numbers = 0
    for k, text in enumerate(_texts(row)):
        if not (is_missing(text) or text in codes or text.lower() in TRUTH_VALUES):
            column = [cells[k] for cells in below if k < len(cells) and not is_missing(cells[k])]
            is_numeric = sum(map(is_number, column)) > len(column) / 2
            over_numbers += is_numeric and row[k] not in column
    return over_numbers > 1


def _combined(upper: list[str], lower: list[str]) -> list[str]:
    """One name for each column, from two rows of them."""
    width = max(len(upper), len(lower))
    upper, lower = (row + [""] * (width - len(row)) for row in (upper, lower))
    if all(map(str.isidentifier, lower)) and sum(" " in name for name in upper) > width / 2:
        upper, lower = (lower, upper) if len(set(lower)) == width else (upper, lower)
    in_upper = Counter(upper)
    in_lower = Counter(lower)
    names = []
    question = ""
    for k, (above, below) in enumerate(zip(upper, lower, strict=True)):
        question = above or question
        following = lower[k + 1] if k + 1 < width and not upper[k + 1] else ""
        is_shared = not above or following or in_upper[above] > 1
        if not below or not is_shared or (above and below.endswith("Response")):
            names.append(above)
        else:
            is_clear = in_lower[below] == 1 and below not in in_upper
            names.append(below if is_clear else f"{question} - {below}")
    return names
