"""Tell a covariance or correlation matrix from rows of respondents."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.reading.cells import text_numbers
from bayes_penfa.reading.names import naming_columns, tidy_name

_EXTRA_ROWS = 5
_TYPE_COLUMNS = (("ROWTYPE_", "VARNAME_"), ("_TYPE_", "_NAME_"))


def row_type_columns(columns: Iterable[Any]) -> tuple[str, str] | None:
    """The columns in which a matrix file of SPSS or SAS gives each row's type and variable."""
    names = {tidy_name(name).upper(): name for name in columns}
    pairs = [(names[a], names[b]) for a, b in _TYPE_COLUMNS if a in names and b in names]
    return pairs[0] if pairs else None


def _row_name(label: Any, columns: set[str]) -> str:
    """The label, without the number that a journal's table puts before it."""
    name = tidy_name(label)
    return name if name in columns else re.sub(r"^\(?\d+[.)]?\s+", "", name)


def _row_names(frame: pd.DataFrame, columns: Iterable[Any]) -> list[str] | None:
    """The rows' names, if most of the first ones are also the names of columns."""
    names = set(map(tidy_name, columns))
    for labels in naming_columns(frame):
        top = [_row_name(label, names) for label in labels.array[: len(names)].tolist()]
        if len(names.intersection(top)) >= max(2, len(top) / 2):
            return [_row_name(label, names) for label in labels.tolist()]
    return None


def may_be_matrix(frame: pd.DataFrame, columns: Iterable[Any]) -> bool:
    """A quick look at the first columns of a table that has all these."""
    columns = list(columns)
    if len(frame) <= len(columns) + _EXTRA_ROWS or row_type_columns(columns):
        return True
    is_short = len(frame) <= limits.GROUPS.most * (len(columns) + _EXTRA_ROWS)
    return is_short and _row_names(frame, columns) is not None


def is_matrix(frame: pd.DataFrame) -> bool:
    """Whether the table is a symmetric matrix or a triangle, with or without names and means."""
    if not may_be_matrix(frame, frame.columns):
        return False
    if row_type_columns(frame.columns):
        return True
    names = list(map(tidy_name, frame.columns))
    values = np.array([text_numbers(frame.iloc[:, k])[0] for k in range(len(names))]).T
    if (rows := _row_names(frame, names)) is not None:
        both = [name for name in dict.fromkeys(names) if name in rows]
        square = values[np.ix_([rows.index(n) for n in both], [names.index(n) for n in both])]
        return _is_symmetric(square, named=True)
    if not values.size:
        return False
    values = values[:, ~np.isnan(values).all(axis=0)]
    # The first column may number the rows, and means may stand above or below the matrix.
    return any(
        _is_symmetric(values[first : first + size, -size:], named=False)
        for size in (values.shape[1], values.shape[1] - 1)
        for first in range(len(values) - size + 1)
        if size > 2
    )


def _is_symmetric(square: Floats, named: bool) -> bool:
    above = square[np.triu_indices(len(square), 1)]
    below = square.T[np.triu_indices(len(square), 1)]
    if not named:  # Then only numbers that imply correlations will do.
        spread = np.sqrt(np.abs(square.diagonal()))
        is_within = np.nan_to_num(np.abs(square)) < 0.999 * np.outer(spread, spread)
        if not (square.diagonal() > 0).all() or is_within.sum() < 2 * len(above):
            return False
    is_triangle = any(not np.nan_to_num(half).any() for half in (above, below))
    # Named rows and columns of small fractions are correlations, however they were rounded.
    are_correlations = named and not (np.abs(np.append(above, below)) >= 1).any()
    return is_triangle or are_correlations or np.allclose(above, below, 1e-3, equal_nan=True)
