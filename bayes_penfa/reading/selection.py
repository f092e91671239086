"""Take the wanted columns out of a file's rows."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayes_penfa.reading.grids import ReadOptions, TableBody
from bayes_penfa.reading.names import SPELLED, locate_sources, tidy_name


class ColumnSelection:
    """The wanted columns, typed, and with the user's missing codes made missing."""

    def __init__(
        self,
        body: TableBody | None,
        options: ReadOptions,
        wanted: Sequence[str] | None,
        labels: Collection[str],
        whole: bool,
    ) -> None:
        self._body = body
        self._codes = options.codes
        self._wanted = wanted
        self._labels = labels
        self._whole = whole

    def chosen(self, rows: pd.DataFrame, strict: bool = True) -> pd.DataFrame:
        """The wanted columns of these rows."""
        if self._wanted is None:
            return self.every(rows, strict and self._whole)
        return self._taken(rows, locate_sources(rows.columns, self._wanted), self._labels, strict)

    def every(self, rows: pd.DataFrame, strict: bool = False) -> pd.DataFrame:
        """All their columns. Unless `strict`, an unclear decimal mark is no error."""
        frame = self._taken(rows, list(range(rows.shape[1])), (), strict)
        if self._body is None or not self._whole:
            return frame
        unnamed = frame.columns == [f"Unnamed: {k}" for k in range(frame.shape[1])]
        return frame.loc[:, ~(unnamed & frame.isna().all().to_numpy())] if unnamed.any() else frame

    def _taken(
        self, rows: pd.DataFrame, positions: list[int], labels: Collection[str], strict: bool
    ) -> pd.DataFrame:
        names = [tidy_name(rows.columns[k]) for k in positions]
        if self._body is None:
            frame = rows if positions == list(range(rows.shape[1])) else rows.iloc[:, positions]
        else:
            columns = {
                k: self._body.labels(rows, k)
                if name in labels
                else self._body.typed(rows, k, strict, self._whole)
                for k, name in zip(positions, names, strict=True)
            }
            frame = pd.DataFrame(columns, rows.index)
            frame.attrs = {SPELLED: tuple(labels)} if labels else {}
        frame.columns = names
        if not self._codes:
            return frame
        numbers = pd.to_numeric(pd.Series(self._codes), errors="coerce").dropna()
        return frame.mask(np.asarray(frame.isin([*self._codes, *numbers]), dtype=bool))
