"""Read a covariance or correlation matrix from a file."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.files import DataFile
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.samples import columns
from bayes_penfa.samples.moments import Moments

_EXTRA_ROWS = {"mean": "mean", "means": "mean", "m": "mean", "sd": "sd", "stddev": "sd", "n": "n"}


def read_moments(
    file: DataFile, n: int | None, group: str | None
) -> Moments | dict[Hashable, Moments]:
    """The matrix in a file whose first column names the rows; one for each group, if any.

    Rows named mean, sd and n may stand beside the variables' own.
    """
    table = file._read(ragged=True)
    if group is None:
        return _moments(table, n)
    codes, labels = columns.group_codes(table, group)
    table = table.drop(columns=group)
    return {label: _moments(table[codes == k], n) for k, label in enumerate(labels)}


def _moments(table: pd.DataFrame, n: int | None) -> Moments:
    if table.dtypes.iloc[0].kind in "fi":
        table = table.set_axis(
            table.columns[: len(table)] if len(table) <= table.shape[1] else table.index
        )
    else:
        table = table.set_index(table.columns[0]).rename(index=tidy_name)
    others = [name for name in table.index if name not in table.columns]
    if unknown := [name for name in others if str(name).lower() not in _EXTRA_ROWS]:
        raise PenfaError(
            f"The matrix has rows named {listing(unknown, 5)}, which are neither variables nor "
            "mean, sd or n. Name each row in the first column; raw data need no --moments or --n."
        )
    if table.index.has_duplicates:
        raise PenfaError("The file holds several matrices. Name their column with --group.")
    extra = {_EXTRA_ROWS[name.lower()]: table.loc[name] for name in others}
    sizes: set[Any] = set(extra["n"].dropna()) if n is None and "n" in extra else {n}
    if len(sizes) != 1 or None in sizes:
        raise PenfaError("The matrix needs one sample size. Give --n, or add a row named n.")
    matrix = table.drop(index=others)
    return Moments(matrix, sizes.pop(), extra.get("mean"), sd=extra.get("sd"))
