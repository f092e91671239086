"""Take the model's columns out of a data frame, as numbers and group labels."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import Message, argument
from bayes_penfa.reading.cells import LETTER_CODES, text_numbers, typed_labels
from bayes_penfa.reading.names import VALUE_LABELS, columns_at, factors_of, locate, tidy_name

_NO_LABEL = {"", ".", *LETTER_CODES, *map(str.upper, LETTER_CODES)}


def as_pandas(data: Any) -> pd.DataFrame:
    """A pandas frame from pandas, Polars, Arrow or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return frame
    if isinstance(data, dict) and data and all(np.ndim(part) == 1 for part in data.values()):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise PenfaError(f"The columns do not make a table: {error}.") from error
    raise PenfaError(
        "data must be a data frame, the path of a data file, bp.Moments, or a dict of Moments by "
        f"group; got {type(data).__name__}. Variables are matched by name, so give an array "
        "names with pandas.DataFrame(array, columns=[...])."
    )


def plain_label(label: Any) -> Hashable:
    """A group's label as text, a whole number, a number or a boolean."""
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, int | float) else str(label)


def settled(spelled: Sequence[Any]) -> list[Hashable]:
    """All of a column's distinct labels, which were read as text, as numbers if that loses none."""
    return list(map(plain_label, typed_labels(spelled)))


def count_letter_codes(frame: pd.DataFrame) -> int:
    """How many cells hold a missing code such as .a."""
    text = [frame.iloc[:, k] for k, kind in enumerate(frame.dtypes) if kind.kind in "OU"]
    counts = [pair for column in text for pair in column.value_counts().items()]
    return sum(int(count) for cell, count in counts if str(cell).strip().lower() in LETTER_CODES)


def _is_no_label(label: Any) -> bool:
    # Arrow's and pandas' nullable floats hold NaN as a value, apart from their own missing one.
    return bool(label != label) or str(label).strip() in _NO_LABEL


def group_codes(frame: pd.DataFrame, group: str | None) -> tuple[Ints, list[Hashable]]:
    """Each row's group number (-1 without a label), and the labels by first appearance."""
    if group is None:
        return np.zeros(len(frame), dtype=int), [None]
    column = frame.iloc[:, locate(frame.columns, [group])[0]]
    codes, found = pd.factorize(column)
    limits.GROUPS.check(len(found))
    names = frame.attrs.get(VALUE_LABELS, {}).get(tidy_name(column.name), {})
    if len(set(names.values())) < len(names):
        names = {code: f"{name} ({plain_label(code)})" for code, name in names.items()}
    labels = [plain_label(names.get(label, label)) for label in found]
    kept = list(dict.fromkeys(label for label in labels if not _is_no_label(label)))
    renumbered = [kept.index(label) if label in kept else -1 for label in labels]
    return np.array([*renumbered, -1])[codes], kept


def unlabelled(frame: pd.DataFrame, name: str) -> Bools:
    """Which rows have no label in a column that may have any number of them."""
    column = frame.iloc[:, locate(frame.columns, [name])[0]]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return np.asarray(column.isna())
    codes, found = pd.factorize(column)
    blank = list(map(_is_no_label, found))
    return np.asarray(np.take([*blank, True], codes))


def numeric_values(frame: pd.DataFrame, variables: Sequence[str], group: str | None) -> Floats:
    """The variables as floats, with NaN for missing cells. One named x:z may be a product."""
    parts = [factors_of(frame.columns, name) for name in variables]
    if any(len(names) > 1 for names in parts):
        return np.column_stack([numeric_values(frame, p, group).prod(axis=1) for p in parts])
    positions = locate(frame.columns, variables)
    kinds = frame.dtypes.to_numpy()[positions]
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in kinds):
        values: Floats = columns_at(frame, positions).to_numpy(dtype=float, copy=True)
    else:
        values = np.column_stack([_column_numbers(frame, k, group) for k in positions])
    if (huge := (values > 1e100) | (values < -1e100)).any():
        row, column = np.argwhere(huge)[0]
        raise PenfaError(
            f"Column {variables[column]} holds {values[row, column]} {_place(frame, row, group)}. "
            "Correct the value, or make it missing (NaN)."
        )
    return values


def _place(frame: pd.DataFrame, row: int, group: str | None) -> str:
    codes, labels = group_codes(frame, group)
    within = f" (group {labels[codes[row]]})" if group is not None and codes[row] >= 0 else ""
    return f"in the row with index {frame.index[row]}{within}"


def _column_numbers(frame: pd.DataFrame, position: int, group: str | None) -> Floats:
    column = frame.iloc[:, position]
    numbers, unreadable = text_numbers(column)
    if unreadable.any():
        row = int(unreadable.argmax())
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            raise PenfaError(
                f"Column {tidy_name(column.name)} holds ordered categories such as "
                f"{str(column.iloc[row])[:60]!r}. To fit it as an ordinal item, name it in "
                + argument("ordered")
                + "; to treat it as continuous, recode it as numbers."
            )
        raise PenfaError(
            f"Column {tidy_name(column.name)} holds {str(column.iloc[row])[:60]!r} "
            f"{_place(frame, row, group)}, which is not a number. Recode the column as numbers, "
            "or, if this stands for a missing value, declare it with "
            + Message("bp.read_data(path, missing_codes=[...]).", "--missing-codes.")
        )
    return numbers
