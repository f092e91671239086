"""What a cell spells: a number, a truth value, a label or a missing value."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats

_MISSING_WORDS = r". .. - -- – — ? na n/a n.a. nan null none missing <na> #n/a #na #nv #null! \n"
LETTER_CODES = frozenset(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_")
"""The extended missing values of Stata and SAS."""
MISSING_SPELLINGS = frozenset(["", "-nan", *_MISSING_WORDS.split(), *LETTER_CODES])
# As R, Python and the spreadsheets of many languages write them.
_TRUE = (
    "true wahr vrai verdadero verdadeiro vero waar sant sand sann tosi prawda pravda igaz истина"
)
_FALSE = "false falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis ложь"
TRUTH_VALUES = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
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


def is_missing(cell: object) -> bool:
    """Whether a cell is blank, or spells a missing value."""
    return is_blank(cell) or (isinstance(cell, str) and cell.strip().lower() in MISSING_SPELLINGS)


def is_word(cell: object) -> bool:
    """Whether a cell holds text that spells no number, no truth value and no missing value."""
    if not isinstance(cell, str) or is_missing(cell) or is_number(cell):
        return False
    return cell.strip().lower() not in TRUTH_VALUES


def reading(cell: Any, mark: str) -> Any:
    """The number that a cell spells with this decimal mark, or else the cell."""
    if not isinstance(cell, str):
        return np.nan if cell is None else cell
    text = cell.translate(_SIGNS).removeprefix("'")
    if _FORMS[mark].fullmatch(text):
        return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return float(text) if re.fullmatch("[-+]?inf(inity)?", text.lower()) else cell


def text_numbers(column: pd.Series) -> tuple[Floats, Bools]:
    """A column of any type as numbers, and which of its cells are neither numbers nor missing."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    try:
        which, distinct = pd.factorize(column)
    except TypeError, NotImplementedError:  # Cells that hold lists.
        which, distinct = pd.factorize(column.astype(object).map(str))
    text = pd.Series([str(cell).strip().lower() for cell in distinct], dtype=object)
    absent = text.isin(MISSING_SPELLINGS)
    numbers = pd.to_numeric(text.mask(absent), errors="coerce").astype(float)
    numbers = numbers.fillna(text.map(TRUTH_VALUES).astype(float))
    return np.append(numbers, np.nan)[which], np.append(numbers.isna() & ~absent, False)[which]


def spelled_apart(distinct: Sequence[Any], mark: str) -> list[str]:
    """Labels such as 1.1 and 1.10, 01 and 1, or 1E1 and 10, that would become one number."""
    spellings: dict[float, dict[str, str]] = {}
    for cell in distinct:
        if isinstance(cell, str) and re.fullmatch(f"[0-9]+([{mark}eE][0-9]+)?", cell):
            alike = spellings.setdefault(reading(cell, mark), {})
            alike.setdefault(re.sub(f"[{mark}]0+$", "", cell), cell)
    return [cell for alike in spellings.values() if len(alike) > 1 for cell in alike.values()]


def typed_labels(distinct: Sequence[Any]) -> list[Any]:
    """Labels that were read as text: numbers, if all are numbers and none would be lost."""
    mark = decimal_evidence(distinct) or "."
    numbers = [reading(cell, mark) for cell in distinct]
    is_text = any(isinstance(number, str) for number in numbers) or spelled_apart(distinct, mark)
    return list(distinct) if is_text else numbers


def letter_codes_remark(count: int) -> str:
    """What to say of cells that held `LETTER_CODES`."""
    return f"Read as missing: {count} cell(s) with a code of Stata or SAS, such as .a."
