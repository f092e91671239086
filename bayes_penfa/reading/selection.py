"""Take the wanted columns out of a file's rows."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa.reading.grids import TableBody
from bayes_penfa.reading.missing_codes import (
    MADE_MISSING,
    MissingCodes,
    cells_with,
    kept_remark,
    stands_out,
)
from bayes_penfa.reading.names import SPELLED, locate_sources, matching, tidy_name
from bayes_penfa.reading.remarks import Remarks


class Roles(NamedTuple):
    """The wanted columns that are not read as variables are."""

    labels: Collection[str] = ()
    """They stay as text spells them, and are then listed in `attrs[SPELLED]`."""
    design: Collection[str] = ()
    """The groups, weights, clusters and strata, whose values may look like missing codes."""


class ColumnSelection:
    """The wanted columns, typed, and with the user's missing codes made missing."""

    def __init__(
        self,
        body: TableBody | None,
        codes: MissingCodes,
        wanted: Sequence[str] | None,
        roles: Roles,
        whole: bool,
        remarks: Remarks,
    ) -> None:
        self._body = body
        self._codes = codes
        self._wanted = wanted
        self._roles = roles
        self._remarks = remarks
        self._whole = whole

    def chosen(self, rows: pd.DataFrame, strict: bool = True) -> pd.DataFrame:
        """The wanted columns of these rows."""
        if self._wanted is None:
            return self.every(rows, strict and self._whole)
        return self._taken(rows, locate_sources(rows.columns, self._wanted), self._roles, strict)

    def every(self, rows: pd.DataFrame, strict: bool = False) -> pd.DataFrame:
        """All their columns. Unless `strict`, an unclear decimal mark is no error."""
        frame = self._taken(rows, list(range(rows.shape[1])), Roles(), strict)
        if self._body is None or not self._whole:
            return frame
        unnamed = frame.columns == [f"Unnamed: {k}" for k in range(frame.shape[1])]
        return frame.loc[:, ~(unnamed & frame.isna().all().to_numpy())] if unnamed.any() else frame

    def _taken(
        self, rows: pd.DataFrame, positions: list[int], roles: Roles, strict: bool
    ) -> pd.DataFrame:
        names = [tidy_name(rows.columns[k]) for k in positions]
        labels, design = (matching(names, own).values() for own in roles)
        if self._body is None:
            frame = rows if positions == list(range(rows.shape[1])) else rows.iloc[:, positions]
        else:
            columns = {
                k: self._body.labels(rows, k)
                if name in labels
                else self._body.typed(
                    rows, k, self._codes.of_column(name, name in design), strict, self._whole
                )
                for k, name in zip(positions, names, strict=True)
            }
            frame = pd.DataFrame(columns, rows.index)
            frame.attrs = {SPELLED: tuple(roles.labels)} if labels else {}
        frame.columns = names
        return self._without_codes(frame, design)

    def _without_codes(self, frame: pd.DataFrame, design: Collection[str]) -> pd.DataFrame:
        made_missing = dict(self._body.made_missing) if self._body else {}
        if self._codes.every:
            # pandas would copy all value labels with each column that is taken.
            attrs = frame.attrs
            frame = frame.copy(deep=False)
            frame.attrs = {}
            for k, name in enumerate(frame.columns):
                if lost := self._blank_codes(frame, k, name in design):
                    made_missing[name] = [*made_missing.get(name, ()), *lost]
            frame.attrs = attrs
        if made_missing:
            frame.attrs[MADE_MISSING] = made_missing
        return frame

    def _blank_codes(self, frame: pd.DataFrame, position: int, is_design: bool) -> list[str]:
        """Make one column's codes missing. Returns those of them that might have been labels."""
        column = frame.iloc[:, position]
        name = str(column.name)
        coded = cells_with(column, self._codes.of_column(name, is_design))
        if coded:
            frame.isetitem(position, column.mask(np.any(list(coded.values()), axis=0)))
        if name in self._codes.by_column:
            return []
        kept = cells_with(column, self._codes.possible_labels) if is_design else {}
        if odd := [code for code in kept if stands_out(column, code)]:
            self._remarks.warn(kept_remark(name, odd), topic=f"codes kept in {name}")
        return [code for code in coded if code in self._codes.possible_labels]
