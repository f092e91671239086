"""The values that the user declares missing: in all columns, or in some by name."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import Message, argument_name
from bayes_penfa.reading.cells import reading, text_numbers
from bayes_penfa.reading.names import UnknownColumnError, locate, matching, tidy_name

Codes = Iterable[float | str] | float | str
MADE_MISSING = "made_missing"
"""The key in a frame's `attrs` of the values that were read as missing and might be labels."""
_NO_LABEL_UP_TO = -9
"""No group or cluster is numbered so, and no weight is negative."""


@dataclass(frozen=True)
class MissingCodes:
    """The codes, as text."""

    everywhere: tuple[str, ...] = ()
    by_column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> "MissingCodes":
        """From one code, several, or a dict of them by column."""
        if isinstance(given, cls):
            return given
        if isinstance(given, Mapping):
            return cls((), {tidy_name(name): _texts(codes) for name, codes in given.items()})
        return cls(_texts(given))

    @property
    def every(self) -> tuple[str, ...]:
        """Those of all columns together."""
        return (*self.everywhere, *(code for own in self.by_column.values() for code in own))

    def for_columns(self, columns: Collection[object]) -> "MissingCodes":
        """With the names as these columns spell them. A name that means none is refused."""
        try:
            locate(columns, list(self.by_column))
        except UnknownColumnError as error:
            raise PenfaError(
                argument_name("missing_codes") + f" names a column that is unknown. {error}"
            ) from None
        found = matching(set(map(tidy_name, columns)), self.by_column)
        return MissingCodes(self.everywhere, {found[x]: self.by_column[x] for x in self.by_column})

    @property
    def possible_labels(self) -> tuple[str, ...]:
        """The codes for all columns that could as well be a label or a weight."""
        return tuple(code for code in self.everywhere if not _number(code) <= _NO_LABEL_UP_TO)

    def of_column(self, name: str, is_design: bool) -> tuple[str, ...]:
        """The codes that hold in a column. One of the design keeps its possible labels."""
        spared = self.possible_labels if is_design else ()
        general = (code for code in self.everywhere if code not in spared)
        return (*general, *self.by_column.get(name, ()))


def _texts(codes: Any) -> tuple[str, ...]:
    if codes is None:
        return ()
    if isinstance(codes, str) or not isinstance(codes, Iterable):
        codes = [codes]
    codes = list(codes)
    if bad := [code for code in codes if isinstance(code, Iterable) and not isinstance(code, str)]:
        raise PenfaError(
            "missing_codes must be numbers or texts, or a dict of them by column, such as "
            f"{{'x1': [8, 9]}}; got {bad[0]!r} among them."
        )
    return tuple(str(code).strip() for code in codes)


def _number(cell: Any) -> float:
    number = reading(cell, ".")
    return float(number) if isinstance(number, int | float | np.number) else np.nan


def cells_with(column: pd.Series, codes: Sequence[str]) -> dict[str, Bools]:
    """For each code that occurs in a column, which cells hold it."""
    if not codes or column.dtype.kind in "mMb":
        return {}
    numbers, are_words = text_numbers(column)
    words = column[are_words].astype(object).map(str).str.strip() if are_words.any() else None
    found = {}
    for code in codes:
        number = _number(code)
        # Stata's default type stores -99.9 as -99.900002, and 99999999 as 100000000.
        with np.errstate(over="ignore"):
            single = np.float32(number)
            coded = (numbers == number) | (numbers == float(single))
            if number % 1:
                coded |= numbers.astype(np.float32) == single
        if words is not None:
            coded[are_words] = words == code
        if coded.any():
            found[code] = coded
    return found


def stands_out(column: pd.Series, code: str) -> bool:
    """Whether a code is unlike a column's other values: neither among them nor the next in line."""
    number = _number(code)
    others = text_numbers(column)[0]
    others = others[~np.isnan(others) & (others != number)]
    return not (others.size and others.min() - 1 <= number <= others.max() + 1)


def kept_remark(name: str, codes: Sequence[str]) -> str:
    """What to say of a column of groups or of the design that holds codes for all columns."""
    return (
        f"The column {name} holds {listing(codes)}, and keeps it: missing codes apply to groups, "
        "weights, clusters and strata only by name. If it is missing there, too, use "
        + Message(
            f"missing_codes={{{name!r}: [{listing(map(_spelled, codes))}], ...}}.",
            f"--missing-codes {','.join(f'{name}={code}' for code in codes)}.",
        )
    )


def made_missing_remark(name: str, values: Sequence[str]) -> str:
    """What to say of such a column when some of its values were read as missing."""
    return (
        f"In the column {name}, {listing(map(_spelled, values))} was read as missing. If it is a "
        "real value there, give the missing codes by column, and none for this one: "
        + Message(
            f"bp.read_data(path, missing_codes={{{name!r}: [], ...}}).",
            f"add --missing-codes {name}= to the command.",
        )
    )


def _spelled(code: str) -> str:
    return repr(code) if np.isnan(_number(code)) else code
