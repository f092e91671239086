"""Read a covariance or correlation matrix from a file."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.messages import Message
from bayes_penfa.reading.cells import text_numbers
from bayes_penfa.reading.files import DataFile
from bayes_penfa.reading.matrices import row_type_columns
from bayes_penfa.reading.names import locate, tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.samples import columns
from bayes_penfa.samples.moments import Moments

_EXTRA_ROWS = {
    **dict.fromkeys(("mean", "means", "m"), "mean"),
    **dict.fromkeys(("sd", "std", "stddev"), "sd"),
    **dict.fromkeys(("n", "n_vector", "n_scalar", "n_matrix"), "n"),
}
_SEVERAL_MATRICES = (
    "The file holds several matrices. Name their column with "
    + Message("group=...", "--group")
    + "."
)
_GIVE_N = Message("Give bp.Moments(matrix, n)", "Give --n")


def read_moments(
    file: DataFile, n: int | None, group: str | None
) -> Moments | dict[Hashable, Moments]:
    """The matrix in a file whose first column names the rows; one for each group, if any.

    Rows named mean, sd and n may stand beside the variables' own.
    """
    return moments_in(file._read(Remarks(), as_it_is=True), n, group)


def moments_in(
    table: pd.DataFrame, n: int | None, group: str | None
) -> Moments | dict[Hashable, Moments]:
    """The same, from the file's table, which may also be a matrix file of SPSS or SAS."""
    read = _typed_moments if row_type_columns(table.columns) else _moments
    if group is None:
        return read(table, n)
    codes, labels = columns.group_codes(table, group)
    table = table.drop(columns=table.columns[locate(table.columns, [group])])
    return {label: read(table[codes == k], n) for k, label in enumerate(labels)}


def _typed_moments(table: pd.DataFrame, n: int | None) -> Moments:
    """Each row says what it is: MEAN, STDDEV, N, CORR or COV."""
    kinds, names = (
        table[column].astype(object).fillna("").map(tidy_name).str.lower().to_numpy()
        for column in row_type_columns(table.columns) or ()
    )
    kind = "cov" if "cov" in kinds else "corr"
    columns_by_name = {tidy_name(name).lower(): tidy_name(name) for name in table.columns}
    variables = [columns_by_name.get(name, name) for name in names[kinds == kind]]
    if not variables:
        raise PenfaError("The matrix file has no CORR or COV rows. Save it again with them.")
    if len(set(variables)) < len(variables):
        raise PenfaError(_SEVERAL_MATRICES)
    values = pd.DataFrame(columns.numeric_values(table, variables, None), columns=variables)
    extra = {
        what: values[rows]
        for what in ("mean", "sd", "n")
        if any(rows := [_EXTRA_ROWS.get(k) == what for k in kinds])
    }
    if n is None:
        sizes = extra.get("n", values[:0]).stack().dropna()
        if sizes.empty:
            raise PenfaError("The matrix file has no N row. " + _GIVE_N + ".")
        n = round(sizes.min())
        if sizes.nunique() > 1:
            warn(
                f"The matrix rests on {n} to {sizes.max():.0f} rows, pair by pair. The smallest "
                "is taken as its sample size; the raw rows would give a better fit."
            )
    mean, sd = (extra[what].iloc[0] if what in extra else None for what in ("mean", "sd"))
    matrix = values[kinds == kind].set_axis(variables)
    return Moments(matrix, n, mean, sd=sd if kind == "corr" else None)


def _as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """One cell of text makes text of its whole column, the sample size included."""
    found = []
    for name, column in table.items():
        numbers, unreadable = text_numbers(column)
        if unreadable.any():
            row = int(unreadable.argmax())
            raise PenfaError(
                f"The matrix holds {str(column.iloc[row])[:60]!r} in row {table.index[row]} and "
                f"column {name}, which is not a number. Remove any stars, brackets and notes, and "
                "write 1 on the diagonal of correlations."
            )
        found.append(numbers)
    return pd.DataFrame(found, index=table.columns, columns=table.index).T


def _moments(table: pd.DataFrame, n: int | None) -> Moments:
    if table.index.dtype.kind == "O" and table.index.nlevels == 1:  # Parquet's stored index.
        table = table.reset_index()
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
            "mean, sd or n. Name each row in the first column"
            + Message(".", "; raw data need no --moments or --n.")
        )
    if table.index.has_duplicates:
        raise PenfaError(_SEVERAL_MATRICES)
    table = _as_numbers(table)
    extra = {_EXTRA_ROWS[name.lower()]: table.loc[name] for name in others}
    sizes: set[Any] = set(extra["n"].dropna()) if n is None and "n" in extra else {n}
    if len(sizes) != 1 or None in sizes:
        raise PenfaError("The matrix needs one sample size. " + _GIVE_N + ", or add a row named n.")
    matrix = table.drop(index=others)
    return Moments(matrix, sizes.pop(), extra.get("mean"), sd=extra.get("sd"))
