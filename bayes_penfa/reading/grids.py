"""Make typed columns of the cells below a header, by the same rules for text and workbooks."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import Message
from bayes_penfa.reading import cells
from bayes_penfa.reading.headers import Grid, Header
from bayes_penfa.reading.missing_codes import MissingCodes
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.text.arrow_cells import factorized, plain_numbers

HEAD_ROWS = 700
"""The rows from which a table's header and its spelling of numbers are told."""
_PROBE = 200


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about a file."""

    sheet: str | int | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    codes: MissingCodes


class RowBatch(NamedTuple):
    """Rows of cells, indexed by their lines, and how many cells each row had."""

    cells: pd.DataFrame
    lengths: Ints


class TableBody:
    """One pass over the rows of a table. It counts what it skips, and keeps to one decimal mark."""

    def __init__(
        self, source: str, head: Grid, header: Header, options: ReadOptions, fallback: str | None
    ) -> None:
        """`fallback` is the decimal mark to assume where the numbers do not tell, if safe."""
        self.source = source
        self._header = header
        self._options = options
        self.names = [name or f"Unnamed: {k}" for k, name in enumerate(header.names)]
        self._above = head[: header.end]
        self._head = head[header.end :]
        self._usual = cells.decimal_evidence(chain.from_iterable(self._head[:100])) or fallback
        self._marks: dict[int, str | None] = {}
        self._is_varied: dict[int, bool] = {}
        self._short = [np.zeros(0, dtype=int)]
        self._repeats = 0
        self._letter_codes: dict[tuple[int, int], int] = {}
        self._kept_as_text: dict[str, list[str]] = {}
        self._has_words: dict[int, bool] = {}
        self.codes = options.codes.for_columns(self.names)
        self.made_missing: dict[str, list[str]] = {}
        """By column of text, the words that were read as missing, though they might be labels."""

    def rows(self, blocks: Iterable[RowBatch]) -> Iterator[pd.DataFrame]:
        """The cells under each name, without blank rows and repeated headers."""
        width = len(self.names)
        named = max(k for k, name in enumerate(self._header.names) if name) + 1
        for frame, lengths in blocks:
            repeated = np.zeros(len(frame), dtype=bool)
            for row in self._above[self._header.first :]:
                repeated |= _rows_like(frame, row)
            kept = ~(_rows_like(frame, []) | repeated)
            self._repeats += int((repeated & ~_rows_like(frame, [])).sum()) if repeated.any() else 0
            if (long := kept & ~_rows_like(frame.iloc[:, width:], [])).any():
                raise PenfaError(
                    f"{self.source}, line {frame.index[long][0]}: {lengths[long][0]} cells under "
                    f"{width} names. Look for a separator or a decimal comma inside a cell without "
                    "quotes, or name the separator with " + Message("sep=...", "--sep") + "."
                )
            self._short.append(frame.index.to_numpy()[kept & (lengths < named)])
            if kept.any():
                frame = frame if kept.all() else frame[kept]
                if frame.shape[1] != width:
                    absent = pd.Series(index=frame.index, dtype=frame.dtypes.iloc[0])
                    frame = pd.DataFrame({k: frame.get(k, absent) for k in range(width)})
                frame.columns = self.names
                yield frame

    def labels(self, rows: pd.DataFrame, position: int) -> Any:
        """A column as it is spelled, with None for what is missing."""
        which, values = self._distinct(rows.iloc[:, position], position, ())
        kept = [int(label) if isinstance(label, bool) else label for label in values]
        return np.array([*kept, None], dtype=object)[which]

    def typed(
        self, rows: pd.DataFrame, k: int, codes: Collection[str], strict: bool, whole: bool
    ) -> Any:
        """A column as numbers, if all that is not missing reads so, or else as trimmed text.

        Only of the `whole` table is it known whether its numbers are labels that must stay text.
        """
        column = rows.iloc[:, k]
        self._kept_as_text.pop(self.names[k], None)
        if k not in self._marks:
            head = dict.fromkeys(row[k] for row in self._head if k < len(row))
            self._marks[k] = self._options.decimal or cells.decimal_evidence(head)
            # Where values repeat, it is quickest to read each distinct one by the general rules.
            probe, few = (5 * _PROBE, limits.GROUPS.most) if whole else (_PROBE, _PROBE // 10)
            self._is_varied[k] = column.iloc[:probe].nunique() > few
        if self._is_varied[k] and isinstance(column.dtype, pd.ArrowDtype):
            numbers = self._plain_numbers(column, k)
            if numbers is not None:
                return _narrowed(numbers) if whole else numbers
        which, values = self._distinct(column, k, codes)
        self._is_varied[k] |= len(values) > 5 * _PROBE
        mark = self._marks[k] or cells.decimal_evidence(values) or self._usual
        readings = [cells.reading(cell, mark or ",") for cell in values]
        marked = [
            cell
            for cell, number in zip(values, readings, strict=True)
            if isinstance(cell, str) and isinstance(number, float) and re.search("[.,]", cell)
        ]
        self._marks[k] = mark if marked else self._marks[k]
        if not all(isinstance(number, int | float) for number in readings):
            # Numbers among text keep one spelling, so that an error can name the cell that is text.
            mostly = (
                np.mean(np.array([isinstance(n, float) for n in [*readings, 0.0]])[which]) > 0.5
            )
            values = readings if mostly and marked and mark == "," else values
        elif mark is None and marked and strict:
            raise PenfaError(
                f"Column {self.names[k]} holds {marked[0]}, where the mark could set off decimals "
                "or thousands. Say which is the decimal mark: "
                + Message("decimal=...", "--decimal")
                + "."
            )
        elif (
            whole
            and len(values) <= min(limits.GROUPS.most, len(column) / 3)
            and (apart := cells.spelled_apart(values, mark or "."))
        ):
            self._kept_as_text[self.names[k]] = apart
        else:
            numbers = np.array([*readings, np.nan], dtype=float)[which]
            return _narrowed(numbers) if whole else numbers
        return np.array([*values, None], dtype=object)[which]

    def _distinct(
        self, column: pd.Series, k: int, codes: Collection[str]
    ) -> tuple[Ints, list[Any]]:
        which, distinct = factorized(column)
        values = [tidy_name(cell) if isinstance(cell, str) else cell for cell in distinct]
        words = [value.lower() if isinstance(value, str) else None for value in values]
        coded = np.array([*(word in cells.LETTER_CODES for word in words), False])
        self._count_letter_codes(column, k, int(coded[which].sum()) if coded.any() else 0)
        missing = {
            value
            for value, word in zip(values, words, strict=True)
            # Numbers are matched with the codes later, in any spelling.
            if word in cells.MISSING_SPELLINGS or (value in codes and not cells.is_number(value))
        }
        doubtful = [value for value in missing if value[:1].isalpha()]
        if doubtful and self._is_text(k, values):
            missing -= self._labels_among(doubtful, self.names[k], codes)
        return which, [None if value in missing else value for value in values]

    def _is_text(self, k: int, values: Sequence[Any]) -> bool:
        """Whether a column holds words other than those for missing values and truth values."""
        if not self._has_words.get(k):
            head = (row[k] for row in self._head if k < len(row))
            words = (cell for cell in chain(values, head) if cells.is_word(cell))
            self._has_words[k] = any(word.strip() not in self.codes.every for word in words)
        return self._has_words[k]

    def _labels_among(self, words: Sequence[str], name: str, codes: Collection[str]) -> set[str]:
        """Among text, "None" is an answer. So is "NA" in a column that has codes of its own."""
        if name in self.codes.by_column:
            return set(words) - set(codes)
        labels = {word for word in words if word.lower() == "none" and word not in codes}
        if lost := set(words) - labels:
            self.made_missing[name] = sorted({*self.made_missing.get(name, ()), *lost})
        return labels

    def _count_letter_codes(self, column: pd.Series, k: int, count: int) -> None:
        # By place, since the last rows of a table may be typed twice.
        if len(column):
            self._letter_codes[k, column.index[0]] = count

    def _plain_numbers(self, column: pd.Series, k: int) -> Floats | None:
        mark = self._marks[k] or self._usual
        numbers, letter_codes = plain_numbers(column, mark)
        if numbers is not None:
            self._count_letter_codes(column, k, letter_codes)
            if self._marks[k] is None and (np.abs(numbers - numbers.round()) > 0).any():
                self._marks[k] = mark
        return numbers

    def report(self, remarks: Remarks, last_line: float) -> None:
        """Say what was skipped or guessed, down to the last line of the data."""
        first = self._header.first
        end = self._header.end
        titles = sum(not all(map(cells.is_blank, row)) for row in self._above[:first])
        skipped = {"row(s) above the header": titles, "repeated header row(s)": self._repeats}
        if counts := [f"{count} {what}" for what, count in skipped.items() if count]:
            remarks.note(f"{self.source}: skipped {' and '.join(counts)}.")
        if (height := sum(not all(map(cells.is_blank, r)) for r in self._above[first:end])) > 1:
            remarks.warn(
                f"{self.source}: read {height} rows as the header, as survey tools write it, and "
                f"not as data. The columns are named {listing(self.names, 8)}."
            )
        short = np.concatenate(self._short)
        if (short := short[short <= last_line]).size:
            remarks.warn(
                f"{self.source}: fewer cells than names on line {listing(short, 5)}. The last "
                "columns are taken as missing there; check that no cell was left out further left."
            )
        if count := sum(self._letter_codes.values()):
            remarks.warn(cells.letter_codes_remark(count))
        if kept := [f"{name} ({listing(c, 4)})" for name, c in self._kept_as_text.items()]:
            remarks.warn(
                f"Kept as text, since different labels would become one number: {listing(kept)}."
            )


def _rows_like(frame: pd.DataFrame, row: Sequence[Any]) -> Bools:
    """Which rows have these cells and no others. Each column narrows down the candidates."""
    left = np.arange(len(frame))
    expected = {k: str(cell).strip() for k, cell in enumerate(row) if not cells.is_blank(cell)}
    for k in dict.fromkeys([*expected, *range(frame.shape[1])]):
        if k >= frame.shape[1] or not left.size:
            return np.zeros(len(frame), dtype=bool)
        column = frame.iloc[:, k] if len(left) == len(frame) else frame.iloc[:, k].take(left)
        text = (
            column.map(str, na_action="ignore").astype(object) if column.dtype == object else column
        )
        left = left[(text.str.strip().fillna("") == expected.get(k, "")).to_numpy(dtype=bool)]
    found = np.zeros(len(frame), dtype=bool)
    found[left] = True
    return found


def _narrowed(numbers: Floats) -> Any:
    for part in (numbers[:_PROBE], numbers):
        if not ((np.abs(part) < 2**53) & (part == part.round())).all():
            return numbers
    return numbers.astype(np.int64)
