"""Find the means, totals and notes that stand around the data, by their labels and their values."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa._helpers.totals import Totals
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.cells import TRUTH_VALUES, text_numbers
from bayes_penfa.reading.names import naming_columns
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.subtotals import subtotal_rows
from bayes_penfa.reading.summary_evidence import SHORT_WORDS, LastRows, is_new_word, is_word

HELD = 500
"""The last rows of a table, which show what a respondent's row looks like."""
_MOST = 20


def numbers_of(frame: pd.DataFrame) -> Floats:
    """The cells as floats, NaN where they are not numbers."""
    plain = np.array([isinstance(t, np.dtype) and t.kind in "fiub" for t in frame.dtypes], bool)
    if plain.all():
        return np.asarray(frame.to_numpy(dtype=float))
    values = np.full(frame.shape, np.nan, order="F")
    values[:, plain] = frame.take(np.flatnonzero(plain), axis=1).to_numpy(dtype=float)
    for k in np.flatnonzero(~plain).tolist():
        column = frame.iloc[:, k]
        top = [str(cell).lower() for cell in column.iloc[:_MOST].tolist()]
        is_text = all(is_word(cell) and cell not in TRUTH_VALUES for cell in dict.fromkeys(top))
        if column.dtype.kind not in "mM" and not is_text:
            values[:, k] = text_numbers(column)[0]
    return values


def without_summaries(
    chunks: Iterable[pd.DataFrame],
    convert: Callable[[pd.DataFrame], pd.DataFrame],
    remarks: Remarks,
    source: str | None = None,
    leniently: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> Iterator[pd.DataFrame]:
    """The chunks, converted to the columns that matter, without the summary rows.

    A `source` is named where the chunks have all the cells of a file and its line numbers.
    `leniently` converts the rows where `convert` refuses, as a summary may be the cause.
    """
    waiting: deque[pd.DataFrame] = deque()
    totals = Totals()
    length = 0
    skipped = list[str]()

    def respondents(rows: pd.DataFrame, is_last: bool) -> tuple[pd.DataFrame, Floats]:
        try:
            converted = convert(rows)
            refused = False
        except PenfaError:
            if leniently is None:
                raise
            converted = leniently(rows)
            refused = True
        values = numbers_of(converted)
        end = len(rows) - (is_last and count_summaries(rows, values, totals, remarks, source))
        kept, names = inner_summaries(rows.iloc[:end], converted, values[:end], is_first)
        skipped.extend(names)
        if names:
            return convert(rows.iloc[:end].iloc[kept]), values[:end][kept]
        return convert(rows.iloc[:end]) if end < len(rows) or refused else converted, values

    is_first = True
    for chunk in chunks:
        waiting.append(chunk)
        length += len(chunk)
        while length - len(waiting[0]) >= HELD:
            rows = waiting.popleft()
            if len(rows) < HELD:  # Too few to judge by.
                waiting[0] = joined([rows, waiting[0]])
                continue
            length -= len(rows)
            converted, values = respondents(rows, is_last=False)
            totals = totals + Totals.of(values)
            is_first = False
            yield converted
    if waiting:
        last = joined(list(waiting))
        waiting.clear()
        converted = respondents(last, is_last=True)[0]
        tell_of_inner(skipped, remarks, source)
        yield converted


def inner_summaries(
    rows: pd.DataFrame, converted: pd.DataFrame, values: Floats, is_first: bool
) -> tuple[Bools, list[str]]:
    """Which rows to keep, and the names of the labelled summaries above and among them."""
    numeric = [name for name, kind in converted.dtypes.items() if kind.kind in "fiub"]
    found = subtotal_rows(rows, values, numeric)
    found = _at_the_top(rows, values) | found if is_first else found
    kept = np.ones(len(rows), dtype=bool)
    kept[list(found)] = False
    return kept, [_row_name(rows.index[k], found[k]) for k in sorted(found)]


def _at_the_top(rows: pd.DataFrame, values: Floats) -> dict[int, str]:
    for column in naming_columns(rows):
        labels = column.array[:HELD].tolist()
        if labels and is_new_word(labels[0], labels[1:]):
            # Seen from below, the top of a table is a foot, in any language.
            count = count_summaries(rows.iloc[::-1], values[::-1], Totals(), Remarks(quiet=True))
            while (
                0 < count < len(labels)
                and is_new_word(labels[count], labels[count + 1 :])
                and SHORT_WORDS.fullmatch(labels[count])
            ):
                count += 1
            return {k: str(label).strip() for k, label in enumerate(labels[:count])}
    return {}


def tell_of_inner(names: list[str], remarks: Remarks, source: str | None = None) -> None:
    """Warn of the rows that `inner_summaries` found."""
    if names:
        remarks.warn(
            (f"{source}: " if source else "")
            + f"{len(names)} row(s) skipped as a total or a mean above or among the data: "
            f"{'line' if source else 'index'} {listing(names)}."
        )


def _row_name(index: Any, label: str) -> str:
    return f"{index} ({label[:30]!r})" if label else f"{index}"


def joined(chunks: list[pd.DataFrame]) -> pd.DataFrame:
    """The chunks as one frame."""
    filled = [chunk for chunk in chunks if len(chunk)] or chunks[:1]
    return filled[0] if len(filled) == 1 else pd.concat(filled)


def count_summaries(
    last: pd.DataFrame, values: Floats, before: Totals, remarks: Remarks, source: str | None = None
) -> int:
    """How many rows at the end are not respondents'. `before` are the totals above `last`."""
    most = min(_MOST, len(last) - 1)
    if most < 1:
        return 0
    above = (before + Totals.of(values[:-most])).above_each(values[-most:])
    foot = LastRows(last.iloc[-HELD:], values[-HELD:], above, has_notes=source is not None)
    found = 0
    for count in foot.candidates():
        found = count if foot.is_summary(count, found) else found
    if found:
        rows = [_row_name(last.index[k], foot.label(k, found)[0]) for k in range(-found, 0)]
        remarks.warn(
            (f"{source}: {found}" if source else f"{found}")
            + " row(s) skipped as a note or a total below the data (such as a mean or a standard "
            f"deviation): {'line' if source else 'index'} {listing(rows)}."
        )
    return found
