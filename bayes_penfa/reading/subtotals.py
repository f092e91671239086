"""Find the subtotals and means that stand among the data, as spreadsheets insert them."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats
from bayes_penfa._helpers.totals import Totals, rounding_room
from bayes_penfa.reading.names import naming_columns

_STEMS = (
    r"total|totaal|sum|mean|average|avg|std|deviation|variance|ergebnis|gesamt|mittelwert"
    r"|durchschnitt|abweichung|somme|moyenne|promedio|m[eé]dia|gemiddeld|итог|всего|средн|計|计"
    r"|汇总|平均|합계|평균"
)
_ABBREVIATIONS = "^(m|sd|n|count)$"
_AGREEING_SHARE = 0.7


def subtotal_rows(rows: pd.DataFrame, values: Floats, numeric: Collection[Any]) -> dict[int, str]:
    """The positions and labels of the rows that a word and their values show to be summaries.

    The word alone will not do, since "average" may be a respondent's class.
    """
    labels: dict[int, str] = {}
    for column in naming_columns(rows):
        if column.name not in numeric:
            labels |= _with_a_summary_word(column)
    if not labels:
        return {}
    is_other = np.ones(len(rows), dtype=bool)
    is_other[list(labels)] = False
    runs = np.cumsum(~is_other)[is_other]
    others = values[is_other]
    if len(others) < 3:
        return {}
    blocks = [Totals.of(run) for run in np.split(others, np.flatnonzero(np.diff(runs)) + 1)]
    whole = Totals.of(others)
    above = np.searchsorted(np.unique(runs), np.arange(len(labels)), "right")
    are_whole = ~(np.abs(others - others.round()) > 0).any(axis=0)
    return {
        k: labels[k]
        for k, count in zip(sorted(labels), above.tolist(), strict=True)
        if _is_summary(values[k], [whole, *blocks[max(count - 1, 0) : count + 1]], are_whole)
    }


def _with_a_summary_word(column: Any) -> dict[int, str]:
    try:
        text = pa.array(column, from_pandas=True).cast(pa.large_string())
    except pa.ArrowException, TypeError, ValueError:  # Numbers among the words.
        text = pa.array(
            [cell if isinstance(cell, str) else None for cell in column], pa.large_string()
        )
    if not _may_hold_a_stem(text):
        return {}
    words = f"{_STEMS}|{_ABBREVIATIONS}"
    found = pc.indices_nonzero(pc.match_substring_regex(text, words, ignore_case=True))
    if len(found) > min(limits.GROUPS.most, len(column) / 3 + 1):
        return {}
    return {k: re.sub(r"\s+", " ", text[k].as_py()).strip() for k in found.to_pylist()}


def _may_hold_a_stem(text: Any) -> bool:
    """One search through all the cells' letters is much quicker than one in each cell."""
    wholes = []
    for piece in filter(len, getattr(text, "chunks", [text])):
        _, offsets, data = piece.buffers()
        ends = np.frombuffer(offsets, np.int64)[[piece.offset, piece.offset + len(piece)]]
        if ends[1] > ends[0] and np.frombuffer(data, np.uint8)[slice(*ends)].max() >= ord("A"):
            wholes.append(pa.Array.from_buffers(piece.type, 1, [None, pa.py_buffer(ends), data]))
    return bool(wholes) and any(
        pc.match_substring_regex(
            pa.concat_arrays(wholes), f"{_STEMS}|sd", ignore_case=True
        ).to_pylist()
    )


@np.errstate(all="ignore")
def _is_summary(row: Floats, blocks: list[Totals], are_whole: Any) -> bool:
    """Whether most cells are no answers, or one statistic of all the rows or of those beside it."""
    whole = blocks[0]
    filled = (row == row) & (whole.count > 2)
    needed = max(_AGREEING_SHARE * filled.sum(), 2)
    is_fraction = row != row.round()
    is_far = np.abs(row - whole.mean) > 2 * (whole.high - whole.low)
    if (filled & (is_far | (is_fraction & are_whole))).sum() >= needed:
        return True
    room = rounding_room(row, whole.sd) + 1e-6 * whole.sd
    is_telling = filled & ((room < whole.sd / 10) | (row < whole.low) | (row > whole.high))
    figures = np.vstack([block.statistics()[:-2] for block in blocks if block.count.max() > 1])
    return bool((((np.abs(figures - row) <= room) & is_telling).sum(axis=1) >= needed).any())
