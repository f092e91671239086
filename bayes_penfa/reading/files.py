"""Read a data file of any supported format."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_penfa._helpers.limits import CHUNK_CELLS
from bayes_penfa.errors import PenfaError, check_choice, listing
from bayes_penfa.reading import cells, sheets
from bayes_penfa.reading.decoding import existing_file
from bayes_penfa.reading.delimited import TextTable
from bayes_penfa.reading.names import VALUE_LABELS, locate, tidy_name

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
        missing_codes: Iterable[float | str] | float | str = (),
    ) -> None:
        check_choice("decimal", decimal, (None, ".", ","))
        sep = {"\\t": "\t", "tab": "\t", "space": " "}.get(sep or "", sep)
        if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
            raise PenfaError(f"sep must be one character, 'tab' or 'space'; got {sep!r}.")
        if isinstance(missing_codes, str) or not isinstance(missing_codes, Iterable):
            missing_codes = [missing_codes]
        self._file, self._sheet = existing_file(path), sheet
        codes = tuple(str(code).strip() for code in missing_codes)
        self._text = TextTable(self._file, sep, decimal, encoding, codes)
        with self._file.open("rb") as stream:
            head = stream.read(32)
        by_suffix = _SUFFIXES.get(self._file.suffix.lower(), "text")
        self._format = next((f for s, f in _SIGNATURES.items() if head.startswith(s)), by_suffix)
        if self._file.suffix.lower() in (".rds", ".rda", ".rdata"):
            raise PenfaError(f"{self._file} is in R's own format. Export it with write.csv().")
        if sheet is not None and self._format != "Excel":
            raise PenfaError(f"{self._file} is not a workbook, so it has no sheets. Omit sheet.")

    def __repr__(self) -> str:
        return f"<DataFile {self._file}>"

    def _read(self, wanted: Sequence[str] | None = None, ragged: bool = False) -> pd.DataFrame:
        with self._explained():
            if self._format == "text":
                return self._recoded(self._text.read(wanted, ragged))
            if self._format == "Excel":
                return self._recoded(self._workbook(wanted, ragged))
            if self._format == "Parquet":
                return self._recoded(pd.read_parquet(self._file))
            return self._recoded(self._statistical())

    def _chunks(self, wanted: Sequence[str] | None) -> Iterator[pd.DataFrame]:
        with self._explained():
            if self._format == "text":
                yield from map(self._recoded, self._text.chunks(wanted))
            elif self._format == "Parquet":
                yield from map(self._recoded, _parquet_chunks(self._file, wanted))
            else:
                yield self._read(wanted)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (PenfaError, Warning, MemoryError):
            raise
        except Exception as error:  # Each library has its own errors for a damaged file.
            kind = _FORMAT_NAMES.get(self._format, self._format)
            raise PenfaError(
                f"Cannot read {self._file} as a file of {kind} data: {str(error).strip()}. If it "
                "opens in its own program, save it again from there, or export it as UTF-8 CSV."
            ) from error

    def _recoded(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.columns = [tidy_name(name) for name in frame.columns]
        if not self._text.codes:
            return frame
        numbers = pd.to_numeric(pd.Series(self._text.codes), errors="coerce").dropna()
        return frame.mask(frame.isin([*self._text.codes, *numbers]))

    def _statistical(self) -> pd.DataFrame:
        import pyreadstat

        options = {"encoding": self._text.encoding} if self._text.encoding else {}
        frame, about = getattr(pyreadstat, f"read_{self._format}")(str(self._file), **options)
        # Items keep their codes. The labels are applied only to a group column.
        labels = about.variable_value_labels
        frame.attrs[VALUE_LABELS] = {tidy_name(name): labels[name] for name in labels}
        return frame

    def _workbook(self, wanted: Sequence[str] | None, ragged: bool) -> pd.DataFrame:
        from python_calamine import CalamineWorkbook

        with self._file.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            names = book.sheet_names
            if self._sheet is not None:
                if self._sheet not in names and self._sheet not in range(len(names)):
                    raise PenfaError(
                        f"{self._file} has no sheet {self._sheet!r}. Its sheets: {listing(names)}."
                    )
                names = [self._sheet if isinstance(self._sheet, str) else names[self._sheet]]
            grids = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
        tables = [name for name, grid in grids.items() if _holds_table(grid, wanted)]
        tables = tables or [name for name, grid in grids.items() if _holds_table(grid, None)]
        if len(tables) > 1:
            raise PenfaError(
                f"{self._file} has data on several sheets: {listing(tables)}. Name one with "
                "bp.read_data(path, sheet=...) or --sheet."
            )
        name = tables[0] if tables else names[0]
        spelling = sheets.Spelling(self._text.decimal, None, self._text.codes)
        source = f"{self._file} (sheet {name})"
        return sheets.grid_to_frame(grids[name], source, spelling, wanted, ragged)


def _holds_table(grid: sheets.Grid, wanted: Sequence[str] | None) -> bool:
    top = grid[:200]
    if wanted is not None:
        return any(set(wanted) <= set(map(tidy_name, row)) for row in top)
    return sum(sum(map(cells.is_number, row)) > 1 for row in top) > 1


def _parquet_chunks(file: Path, wanted: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(file, buffer_size=1 << 20, pre_buffer=False) as parquet:
        names = parquet.schema_arrow.names
        columns = names if wanted is None else [names[k] for k in locate(names, wanted)]
        first = 0
        for batch in parquet.iter_batches(CHUNK_CELLS // len(columns), columns=columns):
            frame = batch.to_pandas(ignore_metadata=True)
            yield frame.set_axis(pd.RangeIndex(first, first + len(frame)))
            first += len(frame)


def read_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing_codes: Iterable[float | str] | float | str = (),
    lazy: bool = False,
) -> Any:
    """Read a data file: CSV, TSV, Excel, SPSS, Stata, SAS or Parquet.

    Parameters
    ----------
    path : str or path
        The file. Its content, not only its name, decides the format.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold data.
    sep, decimal, encoding : str, optional
        The separator, decimal mark and encoding, where the file does not make them clear.
    missing_codes : number, str or list of them, optional
        Values that stand for a missing cell, such as -99, beside the usual spellings.
    lazy : bool
        Return a handle for `Model`, which then reads the file in chunks, and not a frame.

    Returns
    -------
    DataFrame
        The table. Value labels are in ``frame.attrs["value_labels"]`` and name the groups.
    """
    file = DataFile(path, sheet, sep, decimal, encoding, missing_codes)
    return file if lazy else file._read()
