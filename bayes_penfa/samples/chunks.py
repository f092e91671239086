"""The rows of a frame, a file or a Dask frame, in pieces and by the same rules."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import Message
from bayes_penfa.reading.files import DataFile
from bayes_penfa.reading.matrices import is_matrix
from bayes_penfa.reading.missing_codes import MADE_MISSING, made_missing_remark
from bayes_penfa.reading.names import (
    LEADING,
    columns_at,
    locate,
    locate_sources,
    matching,
    tidy_name,
)
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.selection import Roles
from bayes_penfa.reading.summaries import without_summaries
from bayes_penfa.samples.columns import as_pandas


class MatrixError(PenfaError):
    """A matrix stands where rows of respondents are expected."""

    def __init__(self, table: Any) -> None:
        super().__init__(
            "These data are a covariance or correlation matrix, not rows of respondents. Give it "
            "with its sample size"
            + Message(", as bp.Moments(matrix, n).", ": add --moments and --n.")
        )
        self.table = table


def is_file(data: Any) -> bool:
    """Whether the data are a path, or what `read_data(path, lazy=True)` returns."""
    return isinstance(data, str | os.PathLike | DataFile)


def as_file(data: Any) -> DataFile:
    """The file, with the default options if it is given as a path."""
    return data if isinstance(data, DataFile) else DataFile(data)


def is_dask(data: Any) -> bool:
    """Whether the data are a Dask frame."""
    return hasattr(type(data), "to_delayed") and hasattr(data, "columns")


def narrowed(frame: Any, wanted: Sequence[str]) -> Any:
    """A Dask frame's wanted columns, behind any leading text, which may name the rows."""
    leading = [k for k, kind in enumerate(frame.dtypes[:LEADING]) if kind.kind not in "fiubmM"]
    positions = sorted({*leading, *locate_sources(frame.columns, wanted)})
    return frame[[frame.columns[k] for k in positions]]


def stored_chunks(data: Any, wanted: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    """Every row of a frame or a Dask frame, with at least the wanted columns."""
    if is_dask(data):
        parts = (data if wanted is None else narrowed(data, wanted)).to_delayed()
        return (part.compute() for part in parts)
    frame = as_pandas(data)
    length = max(1, limits.CHUNK_CELLS // max(1, len(wanted or frame.columns)))
    if len(frame) <= length:
        return iter([frame])
    return (frame.iloc[first : first + length] for first in range(0, len(frame), length))


def respondents(
    data: Any,
    wanted: Sequence[str],
    remarks: Remarks,
    roles: Roles = Roles(),  # noqa: B008 - it cannot be changed.
) -> Iterator[pd.DataFrame]:
    """The wanted columns of any kind of data, without their summary rows.

    From a text file, the columns of labels come as they are spelled: see `columns.settled`.
    """
    if is_file(data):
        chunks = as_file(data)._chunks(wanted, remarks, roles)
        first = next(chunks)
        refuse_matrix(first)
        return _telling_of_lost(chain(iter([first]), chunks), roles.design, remarks)
    if not is_dask(data):
        refuse_matrix(data := as_pandas(data))
    stored = _telling_of_lost(stored_chunks(data, wanted), roles.design, remarks)
    return without_summaries(stored, lambda rows: wanted_columns(rows, wanted), remarks)


def _telling_of_lost(
    chunks: Iterable[pd.DataFrame], design: Collection[str], remarks: Remarks
) -> Iterator[pd.DataFrame]:
    """The chunks, with a warning where reading may have taken a label or a weight as missing."""
    for chunk in chunks:
        lost = chunk.attrs.get(MADE_MISSING, {})
        for name in matching(set(map(tidy_name, chunk.columns)), design).values() if lost else ():
            if name in lost and chunk.iloc[:, locate(chunk.columns, [name])[0]].isna().any():
                remarks.warn(made_missing_remark(name, lost[name]), topic=f"lost in {name}")
        yield chunk


def wanted_columns(frame: pd.DataFrame, wanted: Sequence[str]) -> pd.DataFrame:
    """The columns that these variables are made of."""
    return columns_at(frame, locate_sources(frame.columns, wanted))


def refuse_matrix(frame: pd.DataFrame) -> None:
    """A matrix would be fitted as so many respondents."""
    if is_matrix(frame):
        raise MatrixError(frame)
