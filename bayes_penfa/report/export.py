"""Write result tables as CSV, JSON or Excel. Text stays text in a spreadsheet."""

import io
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import pandas as pd

from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import as_shown
from bayes_penfa.storage.atomic import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# In a workbook _x0020_ stands for a space, unless its underscore is itself spelled so (ECMA-376).
_EXCEL_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


def check_export_path(path: str | os.PathLike[str]) -> str:
    """The file's suffix, if it names a format that can be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json", ".xlsx"):
        raise PenfaError(f"Cannot tell the format of {path}. End its name in .csv, .json or .xlsx.")
    return suffix


def export(tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> Path:
    """Write all tables; or for CSV, which holds only one, the first."""
    writer = {".csv": _csv, ".json": _json, ".xlsx": _excel}[check_export_path(path)]
    return write_atomically(path, writer({name: _worded(frame) for name, frame in tables.items()}))


def _worded(frame: pd.DataFrame) -> pd.DataFrame:
    """Messages in the wording for whoever is reading. Only a column of objects can hold one."""
    worded = frame.copy()
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype == object:
            cells = [as_shown(cell) if isinstance(cell, str) else cell for cell in column]
            worded.isetitem(position, pd.Series(cells, frame.index, dtype=object))
    return worded


def _inert(cell: object) -> object:
    """CSV cannot mark text, so what a spreadsheet would run as a formula gets an apostrophe."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        else cell
    )


def _csv(tables: Mapping[str, pd.DataFrame]) -> bytes:
    frame = next(iter(tables.values()))
    text: str = frame.map(_inert).rename(columns=_inert).to_csv(index=False)
    # Excel needs the mark to read names outside ASCII.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _with_nulls(frame: pd.DataFrame) -> pd.DataFrame:
    usable = frame.notna() & ~frame.isin([float("inf"), float("-inf")])
    return frame.astype(object).where(usable, None)


def _json(tables: Mapping[str, pd.DataFrame]) -> bytes:
    records = {name: _with_nulls(frame).to_dict("records") for name, frame in tables.items()}
    return json.dumps(records, indent=1, ensure_ascii=False, allow_nan=False).encode()


def _excel(tables: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    book.remove(book.active)
    for name, frame in tables.items():
        sheet = book.create_sheet(name)
        for row, cells in enumerate([list(frame.columns), *_with_nulls(frame).to_numpy()], 1):
            for column, value in enumerate(cells, 1):
                if isinstance(value, str):
                    text = _EXCEL_ESCAPE.sub("_x005F_", ILLEGAL_CHARACTERS_RE.sub(" ", value))
                    sheet.cell(row, column, text).data_type = "s"
                else:
                    sheet.cell(row, column, value)
        sheet.freeze_panes = "A2"
    return _packed(book)


def _packed(book: Any) -> bytes:
    """The workbook's file. openpyxl's own way needs room for a temporary file of each sheet."""
    from openpyxl.worksheet._writer import WorksheetWriter
    from openpyxl.writer.excel import ExcelWriter

    buffer = io.BytesIO()
    archive = ZipFile(buffer, "w", ZIP_DEFLATED)
    packer = ExcelWriter(book, archive)

    def write_in_memory(sheet: Any) -> None:
        writer = WorksheetWriter(sheet, io.BytesIO())
        writer.write()
        archive.writestr(sheet.path.lstrip("/"), writer.read())
        packer.manifest.append(sheet)

    packer.write_worksheet = write_in_memory
    packer.save()
    return buffer.getvalue()
