"""Read the sheet of a workbook that holds the data."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import Message
from bayes_penfa.reading.cells import is_number
from bayes_penfa.reading.grids import HEAD_ROWS, ReadOptions, RowBatch, TableBody
from bayes_penfa.reading.headers import Grid, find_header
from bayes_penfa.reading.names import factors_of, tidy_name


def sheet_table(
    file: Path, source: str, options: ReadOptions, wanted: Sequence[str] | None
) -> tuple[TableBody, Iterator[RowBatch]]:
    """What the head of the sheet says of its table, and the rows below the header."""
    from python_calamine import CalamineWorkbook

    sheet = options.sheet
    with file.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        names = book.sheet_names
        if sheet is not None:
            if sheet not in names and sheet not in range(len(names)):
                raise PenfaError(f"{source} has no sheet {sheet!r}. Its sheets: {listing(names)}.")
            names = [sheet if isinstance(sheet, str) else names[sheet]]
        sheets = {n: book.get_sheet_by_name(n, load_merged_cells=False) for n in names}
        grids = {n: own.to_python(skip_empty_area=False) for n, own in sheets.items()}
    tables = [name for name, grid in grids.items() if _holds_table(grid, wanted)]
    tables = tables or [name for name, grid in grids.items() if _holds_table(grid, None)]
    if len(tables) > 1:
        raise PenfaError(
            f"{source} has data on several sheets: {listing(tables)}. Name one with "
            + Message("bp.read_data(path, sheet=...).", "--sheet.")
        )
    name = tables[0] if tables else names[0]
    grid = grids[name]
    source = f"{source} (sheet {name})"
    header = find_header(grid[:HEAD_ROWS], source, options.codes.every)
    lines = pd.RangeIndex(header.end + 1, len(grid) + 1)
    rows = pd.DataFrame(grid[header.end :], lines, dtype=object)
    block = RowBatch(rows, np.full(len(rows), rows.shape[1]))
    return TableBody(source, grid[:HEAD_ROWS], header, options, None), iter([block])


def _holds_table(grid: Grid, wanted: Sequence[str] | None) -> bool:
    top = grid[:200]
    if wanted is not None:
        return any(
            all(part.casefold() in names for name in wanted for part in factors_of(row, name))
            for row in top
            if (names := {tidy_name(cell).casefold() for cell in row})
        )
    return sum(sum(map(is_number, row)) > 1 for row in top) > 1
