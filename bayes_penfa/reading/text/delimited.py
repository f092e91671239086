"""Read CSV and its relatives."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from statistics import median_low

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import Message
from bayes_penfa.reading.archives import Content
from bayes_penfa.reading.cells import is_number
from bayes_penfa.reading.decoding import DecodedText
from bayes_penfa.reading.grids import HEAD_ROWS, ReadOptions, RowBatch, TableBody
from bayes_penfa.reading.headers import find_header
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.text.records import Splitter, split_lines

_HEAD_CHARACTERS = 2_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")


def _separator(text: str, source: str) -> str:
    """The separator that gives rows of one length, with the most numbers in them."""
    text = re.sub(r"\A(#.*\n)+(?=.)", "", text)
    scores = {}
    for sep in _SEPARATORS:
        rows = []
        try:
            for *_, row in islice(split_lines(io.StringIO(text), sep, source), 100):
                rows += [row] if any(map(str.strip, row)) else []
        except PenfaError:  # A stray quote: the rows above it still tell.
            pass
        lengths = Counter(len(row) for row in rows if len(row) > 1)
        if lengths.total() > len(rows) / 2:
            filled = [cell for row in rows for cell in row if cell.strip()]
            scores[sep] = lengths.total() / len(rows) + sum(map(is_number, filled)) / len(filled)
    if not scores and text.strip():
        raise PenfaError(
            f"{source} does not look like a table: no comma, semicolon, tab, bar or space splits "
            "its lines into columns. Name the separator with "
            + Message("sep=...", "--sep")
            + ", or check the file."
        )
    return max(scores, key=lambda sep: scores[sep], default=",")


def text_table(
    content: Content, options: ReadOptions, remarks: Remarks
) -> tuple[TableBody, Iterator[RowBatch]]:
    """What the head of the file says of its table, and the rows below the header."""
    source = str(content.file)
    with content.open() as stream:
        head = DecodedText(stream, content.file, options.encoding, remarks).read(_HEAD_CHARACTERS)
    if head.lstrip().startswith(("<?xml", "<html", "<!DOCTYPE", "<table", "[{", '{"')):
        raise PenfaError(f"{source} holds markup or JSON, not a table. Save it as CSV.")
    declared = re.match(r'"?sep=(.)"?(?=\n)', head)
    head = head[declared.end() :] if declared else head
    sep = options.sep or (declared[1] if declared else _separator(head, source))
    rows = list(islice(split_lines(io.StringIO(head), sep, source), HEAD_ROWS))
    grid = [row for *_, row in rows]
    header = find_header(grid, source, options.codes.every)
    usual = [row for row in grid[header.end :][:50] if any(row)] or [header.names]
    width = max(median_low(map(len, usual)), len(header.names) - header.names[::-1].count(""))
    splitter = Splitter(source, sep, width, median_low(sum(map(is_number, row)) for row in usual))
    for line, _, row in rows[: header.end]:
        for cell in row:
            splitter.check_quote(cell, line)
    first_line = rows[header.end - 1][1]
    cell_length = 1 + sum(len(cell) for row in usual for cell in row) / (len(usual) * width)

    def blocks() -> Iterator[RowBatch]:
        with content.open() as stream:
            text = DecodedText(stream, content.file, options.encoding, remarks)
            for _ in range(first_line - 1):
                text.read()
            size = int(limits.CHUNK_CELLS * min(cell_length, 3))
            yield from splitter.blocks(text, first_line, size)

    # Semicolons are used where the comma is the decimal mark, so there 1.234 is unclear.
    return TableBody(source, grid, header, options, None if sep == ";" else "."), blocks()
