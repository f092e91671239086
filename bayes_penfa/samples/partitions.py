"""Reduce a Dask frame on its own scheduler, to the sample that its rows in memory would give."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from bayes_penfa._helpers.totals import Totals
from bayes_penfa.reading import summaries
from bayes_penfa.reading.matrices import may_be_matrix
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.summaries import count_summaries, joined, numbers_of
from bayes_penfa.samples.chunks import narrowed, refuse_matrix, wanted_columns
from bayes_penfa.samples.reduction import Reducer, Tally
from bayes_penfa.samples.sample import RawRows, Sample


class _Part(NamedTuple):
    """A partition, reduced except for its last rows, which may be the last of the table."""

    length: int
    reduced: tuple[Tally, RawRows | None] | None
    totals: Totals
    last: pd.DataFrame
    skipped: list[str]


def _respondents(
    reducer: Reducer, frame: pd.DataFrame, is_first: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The wanted columns without the summaries among the rows, and the names of those."""
    rows = wanted_columns(frame, reducer.wanted)
    kept, names = summaries.inner_summaries(frame, rows, numbers_of(rows), is_first)
    return rows.iloc[kept] if names else rows, names


def _reduce(reducer: Reducer, frame: pd.DataFrame, is_first: bool, held: int, keep: float) -> _Part:
    if len(frame) < 2 * held:
        return _Part(len(frame), None, Totals(), frame, [])
    body, skipped = _respondents(reducer, frame.iloc[:-held], is_first)
    tally, rows = reducer.tally(body)
    reduced = tally, rows if rows.values.size <= keep else None
    return _Part(
        len(frame), reduced, Totals.of(numbers_of(body)), frame.iloc[-held:].copy(), skipped
    )


def reduce_dask(
    reducer: Reducer, frame: Any, keep: float, remarks: Remarks
) -> tuple[Sample, list[str]]:
    """The sample and the warnings. Rows are kept if they have at most `keep` cells."""
    import dask

    delayed = narrowed(frame, reducer.wanted).to_delayed()

    def compute(each: float) -> Any:
        reduce = dask.delayed(_reduce)
        return dask.compute(
            *(reduce(reducer, part, k == 0, summaries.HELD, each) for k, part in enumerate(delayed))
        )

    parts = compute(keep / len(delayed))
    length = sum(part.length for part in parts)
    lost_rows = any(part.reduced and part.reduced[1] is None for part in parts)
    if lost_rows and length * len(reducer.variables) <= keep:  # The partitions are uneven.
        parts = compute(keep)
    if length <= summaries.HELD and may_be_matrix(joined([p.last for p in parts]), frame.columns):
        refuse_matrix(frame.compute())
    return reducer.of_tallies(_tallies(reducer, parts, remarks), keep)


def _tallies(
    reducer: Reducer, parts: list[_Part], remarks: Remarks
) -> Iterator[tuple[Tally, RawRows | None]]:
    totals = Totals()
    skipped = []
    is_first = True
    waiting: list[pd.DataFrame] = []
    for part in parts:
        if part.reduced is not None:
            if waiting:
                rows, names = _respondents(reducer, joined(waiting), is_first)
                skipped += names
                totals += Totals.of(numbers_of(rows))
                yield reducer.tally(rows)
            totals = totals + part.totals
            waiting = []
            is_first = False
            skipped += part.skipped
            yield part.reduced
        waiting.append(part.last)
    last = joined(waiting)
    rows = wanted_columns(last, reducer.wanted)
    count = count_summaries(last, numbers_of(rows), totals, remarks)
    rows, names = _respondents(reducer, last.iloc[: len(last) - count], is_first)
    summaries.tell_of_inner(skipped + names, remarks)
    yield reducer.tally(rows)
