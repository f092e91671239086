"""Read a data file of any supported format."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_penfa.errors import PenfaError, check_choice
from bayes_penfa.reading.archives import Content
from bayes_penfa.reading.decoding import existing_file
from bayes_penfa.reading.grids import ReadOptions, TableBody
from bayes_penfa.reading.matrices import is_matrix, may_be_matrix
from bayes_penfa.reading.missing_codes import Codes, MissingCodes
from bayes_penfa.reading.parquet import column_names, count_rows, parquet_chunks, parts_of
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.selection import ColumnSelection, Roles
from bayes_penfa.reading.statistical import read_statistical
from bayes_penfa.reading.summaries import HELD, joined, without_summaries
from bayes_penfa.reading.text.delimited import text_table
from bayes_penfa.reading.workbooks import sheet_table

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"PAR1": "Parquet",
    b"HEADER RECORD*******LIB": "xport",
}
_SUFFIXES = {".dta": "dta", ".por": "por", ".sas7bdat": "sas7bdat", ".parquet": "Parquet"}
_FORMAT_NAMES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "xport": "SAS", "sas7bdat": "SAS"}


class DataFile:
    """A data file and how to read it. `read_data(..., lazy=True)` makes one."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        sheet: str | int | None = None,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        missing_codes: Codes | Mapping[str, Codes] | MissingCodes = (),
    ) -> None:
        check_choice("decimal", decimal, (None, ".", ","))
        sep = {"\\t": "\t", "tab": "\t", "space": " "}.get(sep or "", sep)
        if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
            raise PenfaError(f"sep must be one character, 'tab' or 'space'; got {sep!r}.")
        self._options = ReadOptions(sheet, sep, decimal, encoding, MissingCodes.of(missing_codes))
        self._file = Path(path).expanduser()
        if os.path.isdir(self._file) and str(path):  # noqa: PTH112
            self._format = "Parquet"
            with self._explained():
                parts_of(self._file)
        else:
            self._file = existing_file(path)
            self._format = "compressed"
            with self._explained():
                self._format = _format_of(Content(self._file))
        if sheet is not None and self._format != "Excel":
            raise PenfaError(f"{self._file} is not a workbook, so it has no sheets. Omit sheet.")

    def __repr__(self) -> str:
        return f"<DataFile {self._file}>"

    def _stated_rows(self) -> int:
        """The number of rows, if the file states it; otherwise 0."""
        with self._explained():
            is_plain = self._format == "Parquet" and (
                self._file.is_dir() or not Content(self._file).is_packed
            )
            return count_rows(self._file) if is_plain else 0

    def _read(self, remarks: Remarks, as_it_is: bool = False) -> pd.DataFrame:
        """The whole table; with the rows under the data, too, if it is to be left `as_it_is`."""
        (frame,) = self._chunks(None, remarks, whole=True, as_it_is=as_it_is)
        return frame

    def _chunks(
        self,
        wanted: Sequence[str] | None,
        remarks: Remarks | None = None,
        roles: Roles = Roles(),  # noqa: B008 - it cannot be changed.
        *,
        whole: bool = False,
        as_it_is: bool = False,
    ) -> Iterator[pd.DataFrame]:
        """The wanted columns in pieces of bounded size. A matrix comes in one, with all columns."""
        remarks = remarks or Remarks()
        with self._explained():
            body, chunks = self._stored(wanted, remarks)
            first = list(chunks) if whole else _at_least(chunks, HELD)
            empty = pd.DataFrame(columns=body.names if body else wanted, dtype=object)
            first = [joined(first) if first else empty, *islice(chunks, 1)]
            codes = body.codes if body else self._codes_for(first[0])
            columns = ColumnSelection(body, codes, wanted, roles, whole, remarks)
            is_alone = len(first) == 1 and may_be_matrix(first[0], first[0].columns)
            if as_it_is or (is_alone and is_matrix(columns.every(first[0]))):
                found: Iterable[pd.DataFrame] = [columns.every(first[0], strict=True)]
                as_it_is = True
            else:
                stream = chain(_drained(first), chunks)
                source = body.source if body else None
                leniently = partial(columns.chosen, strict=False)
                found = without_summaries(stream, columns.chosen, remarks, source, leniently)
            seen = last_line = 0
            for frame in found:
                if body is not None:
                    last_line = frame.index[-1] if len(frame) and not as_it_is else 0
                    frame.index = pd.RangeIndex(seen, seen + len(frame))
                seen += len(frame)
                yield frame
            if body is not None:
                body.report(remarks, last_line)

    def _codes_for(self, frame: pd.DataFrame) -> MissingCodes:
        """The missing codes for a file that has types, given its first rows."""
        codes = self._options.codes
        if self._format != "Parquet" or not codes.by_column:
            return codes.for_columns(frame.columns)
        if self._file.is_dir():
            return codes.for_columns(column_names(self._file))
        with Content(self._file).on_disk() as file:
            return codes.for_columns(column_names(file))

    def _stored(
        self, wanted: Sequence[str] | None, remarks: Remarks
    ) -> tuple[TableBody | None, Iterator[pd.DataFrame]]:
        """The rows as the file has them. Those of text and workbooks are yet to be typed."""
        if self._file.is_dir():
            return None, parquet_chunks(self._file, wanted)
        content = Content(self._file)
        content.check(remarks)
        if self._format == "text":
            body, blocks = text_table(content, self._options, remarks)
        elif self._format == "Excel":
            with content.on_disk() as file:
                body, blocks = sheet_table(file, str(self._file), self._options, wanted)
        else:
            return None, self._typed(content, wanted, remarks)
        return body, body.rows(blocks)

    def _typed(
        self, content: Content, wanted: Sequence[str] | None, remarks: Remarks
    ) -> Iterator[pd.DataFrame]:
        with content.on_disk() as file:
            if self._format == "Parquet":
                yield from parquet_chunks(file, wanted)
                return
            frame = read_statistical(file, self._format, self._options.encoding, remarks)
        yield frame

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PenfaError, Warning, MemoryError:
            raise
        except Exception as error:  # Each library has its own errors for a damaged file.
            kind = _FORMAT_NAMES.get(self._format, self._format)
            raise PenfaError(
                f"Cannot read {self._file} as a file of {kind} data: {str(error).strip()}. If it "
                "opens in its own program, save it again from there, or export it as UTF-8 CSV."
            ) from error


def _format_of(content: Content) -> str:
    suffix = Path(content.name).suffix.lower()
    if suffix in (".rds", ".rda", ".rdata"):
        raise PenfaError(f"{content.file} is in R's own format. Export it with write.csv().")
    with content.open() as stream:
        head = stream.read(32)
    by_suffix = _SUFFIXES.get(suffix, "text")
    return next((name for mark, name in _SIGNATURES.items() if head.startswith(mark)), by_suffix)


def _at_least(chunks: Iterator[pd.DataFrame], rows: int) -> list[pd.DataFrame]:
    taken = []
    for chunk in chunks:
        taken.append(chunk)
        if (rows := rows - len(chunk)) <= 0:
            break
    return taken


def _drained(chunks: list[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The chunks, each let go of as it is passed on."""
    while chunks:
        yield chunks.pop(0)


def read_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing_codes: Codes | Mapping[str, Codes] = (),
    lazy: bool = False,
) -> Any:
    """Read a data file: CSV, TSV, Excel, SPSS, Stata, SAS or Parquet.

    Parameters
    ----------
    path : str or path
        The file, which may be zipped or gzipped, or a folder of Parquet parts. Its content, not
        only its name, decides the format.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold data.
    sep, decimal, encoding : str, optional
        The separator, decimal mark and encoding, where the file does not make them clear.
    missing_codes : number, str, list of them, or dict of them by column, optional
        Values that stand for a missing cell beside the usual spellings, as in ``[-99]`` or
        ``{"x1": [8, 9]}``. Give them by column if a code is a real value in other columns.
    lazy : bool
        Return a handle for `Model`, which then reads the file in chunks, and not a frame.

    Returns
    -------
    DataFrame
        The table. Value labels are in ``frame.attrs["value_labels"]`` and name the groups.
    """
    file = DataFile(path, sheet, sep, decimal, encoding, missing_codes)
    return file if lazy else file._read(Remarks())
