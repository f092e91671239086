"""Split delimited text into cells, a block of lines at a time.

Arrow splits the blocks whose rows are all alike, and the csv module the others, to the same cells.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.cells import is_number
from bayes_penfa.reading.decoding import DecodedText
from bayes_penfa.reading.grids import RowBatch

_LONGEST_ANSWER = 100
"""How many lines a block may grow by, to end outside a quoted cell."""
_PARALLEL_BYTES = 1 << 20
"""Without quotes every line is a row, so Arrow's threads can share a block in such pieces."""


def split_lines(
    lines: Iterable[str], sep: str, source: str, first: int = 1
) -> Iterator[tuple[int, int, list[str]]]:
    """Each row, after the numbers of its first line and of the line that follows it."""
    if sep == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    start = first
    try:
        for row in reader:
            yield start, first + reader.line_num, row
            start = first + reader.line_num
    except csv.Error as error:
        raise PenfaError(f"{source}, line {start}: {error}. Look for an unclosed quote.") from error


@dataclass(frozen=True)
class Splitter:
    """How a file's rows are split, and what a usual one holds."""

    source: str
    sep: str
    width: int
    numbers: int
    """How many numbers a usual row has."""

    def blocks(self, text: DecodedText, line: int, size: int) -> Iterator[RowBatch]:
        """The rest of the text, which begins with this line, in blocks of about this size."""
        while lines := text.read(size):
            if '"' in lines and lines.count('"') % 2:
                lines += _up_to_closing_quote(text)
            block, line = self.regular(lines, line) or self.irregular(lines, line, text)
            del lines
            yield block

    def irregular(self, lines: str, first: int, text: DecodedText) -> tuple[RowBatch, int]:
        """The block, read on to the end of its last row, and the number of the next line."""
        end = first + lines.count("\n")
        following = first
        rows = []
        starts = []
        more = chain(io.StringIO(lines), iter(text.read, ""))
        for start, following, row in split_lines(more, self.sep, self.source, first):
            if following > start + 1 or (row and "\n" in row[-1]):
                for cell in row:
                    self.check_quote(cell, start)
            # Cells far beyond the usual ones are joined, so one long row cannot widen them all.
            most = 2 * self.width + 500
            rows.append(row if len(row) <= most else [*row[:most], "".join(row[most:])])
            starts.append(start)
            if following >= end:
                break
        columns = [
            pa.array([cell or None for cell in column], pa.string())
            for column in zip_longest(*rows)
        ]
        return RowBatch(_frame(columns, starts), np.array(list(map(len, rows)))), following

    def regular(self, lines: str, first: int) -> tuple[RowBatch, int] | None:
        """The same as `irregular`, if every row has the usual width and ends within the lines."""
        quoted = '"' in lines
        if self.sep == " ":
            tight = _single_spaced(lines)
            if quoted and tight != lines:
                return None
            lines = tight
        elif quoted and ' "' in lines and re.search(f'[{re.escape(self.sep)}\n] +"', f"\n{lines}"):
            return None
        if not self.sep.isascii() or self.width < 2 or lines.startswith("\ufeff"):
            return None
        # An empty row is added, which a quote that is still open would swallow.
        content = (lines + self.sep * (self.width - 1) + "\n" if quoted else lines).encode()
        names = list(map(str, range(self.width)))
        piece = len(content) + 1 if quoted else _PARALLEL_BYTES
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(content),
                arrow_csv.ReadOptions(
                    use_threads=piece < len(content), block_size=piece, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.sep, newlines_in_values=quoted, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if quoted and table.columns[-1][-1].is_valid:
            return None
        table = table.slice(0, len(table) - quoted)
        spans = np.ones(len(table), dtype=int)
        if quoted and lines.count("\n") > len(table):
            breaks = np.array([pc.count_substring(c, "\n").fill_null(0) for c in table.columns])
            spans += breaks.sum(axis=0)
            for row, k in np.argwhere(breaks.T).tolist():
                if self._swallows(table.column(k)[row].as_py()):
                    return None
        following = first + spans.cumsum()
        block = RowBatch(_frame(table.columns, following - spans), np.full(len(table), self.width))
        return block, int(following[-1])

    def check_quote(self, cell: str, line: int) -> None:
        """A stray quote swallows the rows up to the next one, and would drop them in silence."""
        if self._swallows(cell):
            raise PenfaError(
                f"{self.source}, line {line}: a quote opens here and runs over the rows below. "
                "Close it or remove it."
            )

    def _swallows(self, cell: str) -> bool:
        if "\n" not in cell or cell.count(self.sep) < self.width - 1:
            return False
        lines = [line.split(self.sep) for line in cell.split("\n")]
        numbers = sum(map(is_number, chain.from_iterable(lines)))
        if self.numbers:
            return numbers >= self.numbers / 2
        return self.width > 2 and any(len(line) == self.width for line in lines[1:])


def _up_to_closing_quote(text: DecodedText) -> str:
    lines = [text.read()]
    while len(lines) < _LONGEST_ANSWER and not lines[-1].count('"') % 2:
        lines.append(text.read())
    return "".join(lines)


def _single_spaced(lines: str) -> str:
    lines = lines.replace("\t", " ")
    while "  " in lines:
        lines = lines.replace("  ", " ")
    return lines.replace("\n ", "\n").replace(" \n", "\n").removeprefix(" ")


def _frame(columns: Iterable[pa.Array], lines: Iterable[int]) -> pd.DataFrame:
    arrays = dict(enumerate(map(pd.arrays.ArrowExtensionArray, columns)))
    return pd.DataFrame(arrays, index=pd.Index(lines), copy=False)
