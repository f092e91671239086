"""Read CSV and its relatives, whole or in chunks."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from bayes_penfa._helpers.limits import CHUNK_CELLS
from bayes_penfa.errors import PenfaError
from bayes_penfa.reading import cells, sheets
from bayes_penfa.reading.decoding import decode, open_bytes
from bayes_penfa.reading.names import locate

WHOLE_FILE_BYTES = 8_000_000
_HEAD_BYTES = 1_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")


def _split(text: str, sep: str, most: int | None = None) -> list[list[str]]:
    lines = io.StringIO(text, newline=None)
    trimmed = (line.strip(" ") for line in lines) if sep == " " else lines
    return list(islice(csv.reader(trimmed, delimiter=sep, skipinitialspace=True), most))


def _separator(text: str, file: Path) -> str:
    """The separator that gives rows of one length, with the most numbers in them."""
    scores = {}
    for sep in _SEPARATORS:
        try:
            rows = [row for row in _split(text, sep, 100) if any(map(str.strip, row))]
        except csv.Error:
            continue
        lengths = Counter(len(row) for row in rows if len(row) > 1)
        if lengths.total() > len(rows) / 2:
            filled = [cell for row in rows for cell in row if cell.strip()]
            numbers = sum(map(cells.is_number, filled)) / len(filled)
            scores[sep] = lengths.total() / len(rows) + numbers
    if not scores and text.strip():
        raise PenfaError(
            f"{file} does not look like a table: no comma, semicolon, tab, bar or space splits "
            "its lines into columns. Name the separator (sep=... or --sep), or check the file."
        )
    return max(scores, key=lambda sep: scores[sep], default=",")


@dataclass(frozen=True)
class TextTable:
    """A delimited text file, and the user's options for it."""

    file: Path
    sep: str | None
    decimal: str | None
    encoding: str | None
    codes: tuple[str, ...]

    def read(self, wanted: Sequence[str] | None, ragged: bool = False) -> pd.DataFrame:
        """The whole table."""
        if self._is_large():
            return pd.concat(self._stream(wanted))
        grid, sep, _ = self._grid(whole=True)
        return sheets.grid_to_frame(grid, str(self.file), self._spelling(sep), wanted, ragged)

    def chunks(self, wanted: Sequence[str] | None) -> Iterator[pd.DataFrame]:
        """The table in pieces of bounded size."""
        return self._stream(wanted) if self._is_large() else iter([self.read(wanted)])

    def _is_large(self) -> bool:
        with open_bytes(self.file) as stream:
            return len(stream.read(WHOLE_FILE_BYTES + 1)) > WHOLE_FILE_BYTES

    def _spelling(self, sep: str) -> sheets.Spelling:
        # Semicolons are used where the comma is the decimal mark, so there 1.234 is unclear.
        return sheets.Spelling(self.decimal, None if sep == ";" else ".", self.codes)

    def _grid(self, whole: bool) -> tuple[list[list[str]], str, str]:
        with open_bytes(self.file) as stream:
            content = stream.read(-1 if whole else min(_HEAD_BYTES, WHOLE_FILE_BYTES))
        text, encoding = decode(content, self.file, self.encoding, whole)
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        if text.lstrip().startswith(("<?xml", "<html", "<!DOCTYPE", "<table", "[{", '{"')):
            raise PenfaError(f"{self.file} holds markup or JSON, not a table. Save it as CSV.")
        declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
        text = text[declared.end() :] if declared else text
        sep = self.sep or (declared[1] if declared else _separator(text[:_HEAD_BYTES], self.file))
        try:
            grid = _split(text, sep)
        except csv.Error as error:
            raise PenfaError(f"{self.file}: {error}. Look for an unclosed quote.") from error
        if whole:
            _check_quotes(grid, sep, self.file)
        return (grid if whole else grid[:-1]), sep, encoding

    def _stream(self, wanted: Sequence[str] | None) -> Iterator[pd.DataFrame]:
        grid, sep, encoding = self._grid(whole=False)
        header = cells.find_header(grid, str(self.file))
        names = sheets.column_names(grid, header)
        usual = self._spelling(sep).usual(grid[header + 1 :])
        positions = list(range(len(names))) if wanted is None else locate(names, wanted)
        missing = [form(word) for word in cells.MISSING_SPELLINGS for form in (str, str.upper)]
        reader = pd.read_csv(
            self.file,
            sep=r"\s+" if sep == " " else sep,
            encoding=encoding,
            skiprows=header + 1,
            # Where the head of the file leaves the mark unclear, such cells must stay text.
            decimal=usual or "\x01",
            header=None,
            names=range(max(map(len, [names, *grid[header:]]))),
            index_col=False,
            na_values=[*missing, *self.codes],
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(1, CHUNK_CELLS // len(names)),
        )
        with reader:
            for chunk in reader:
                yield self._typed(chunk, positions, names, usual)

    def _typed(
        self, chunk: pd.DataFrame, positions: list[int], names: list[str], usual: str | None
    ) -> pd.DataFrame:
        if chunk.iloc[:, len(names) :].notna().any(axis=None):
            raise PenfaError(f"{self.file} has rows with more cells than names. Check the quotes.")
        frame = chunk.iloc[:, positions].copy()
        for k in frame.columns:
            if frame[k].dtype.kind not in "fiub":
                frame[k] = cells.typed_column(
                    frame[k].tolist(), names[k], decimal=self.decimal, usual=usual, codes=self.codes
                )
        return frame.set_axis([names[k] or f"Unnamed: {k}" for k in positions], axis=1)


def _check_quotes(grid: list[list[str]], sep: str, file: Path) -> None:
    """An unclosed quote swallows the rows after it, and would drop them in silence."""
    width = Counter(map(len, grid)).most_common(1)[0][0] if grid else 0
    for number, row in enumerate(grid, 1):
        for cell in row:
            swallowed = [line.split(sep) for line in cell.split("\n")[1:]]
            if any(
                len(line) == width > 2 and any(map(cells.is_number, line)) for line in swallowed
            ):
                raise PenfaError(
                    f"{file}, line {number}: a quote opens here and runs over the rows below. "
                    "Close it or remove it."
                )
