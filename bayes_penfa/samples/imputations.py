"""Several completed versions of the same rows: multiple imputations, or plausible values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import Message, python_only
from bayes_penfa.reading.names import locate, tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.samples import chunks
from bayes_penfa.samples.columns import as_pandas, plain_label, unlabelled
from bayes_penfa.samples.patterns import as_names, expanded

_ROW_NAMES = (".id", "_mi_id", "id")
"""The columns by which mice, Stata and most users tell the rows apart."""
_ORIGINAL = ("0", "0.0", "original data")


class Imputations:
    """Multiply imputed data or plausible values, for the `data` argument of `Model` and `efa`.

    The imputations are pooled into one fit, whose errors follow Rubin's rules.

    Parameters
    ----------
    data : list of DataFrames or paths; or one DataFrame or path
        The completed data sets, or one table that holds them all.
    column : str, optional
        The column that numbers the imputations of a stacked table, such as mice's ``.imp`` or
        SPSS's ``Imputation_``. Number 0 is the incomplete original, and is left out.
    plausible : dict, optional
        For each name that the syntax uses, its columns of plausible values, as a list or as a
        pattern: ``{"math": "PV*MATH"}``.

    Examples
    --------
    >>> import bayes_penfa as bp
    >>> data = bp.datasets.holzinger_swineford()
    >>> bp.Imputations(data, plausible={"visual": ["x1", "x2", "x3"]})
    <Imputations: 3 of 301 rows>
    """

    def __init__(
        self,
        data: Any,
        column: str | None = None,
        plausible: Mapping[str, str | Sequence[str]] | None = None,
    ) -> None:
        if column is not None and plausible is not None:
            raise PenfaError(
                "Give either the column that numbers the imputations, or the plausible values."
            )
        self._sources: list[str] = []
        """The columns of plausible values. All others are then the same in every imputation."""
        if plausible is not None:
            frames, self._sources = _of_plausible(_frame(data), plausible)
        elif column is not None:
            frames = _aligned(_of_stacked(_frame(data), column))
        else:
            frames = _aligned(_of_list(data))
        if len(frames) < 2:
            raise PenfaError(
                f"There is {'only one' if frames else 'no'} imputation, and the uncertainty about "
                "the missing values shows only in how several differ. Give at least two, and "
                "better 20; or give the incomplete data themselves."
            )
        self._frames = frames

    @property
    def _bookkeeping(self) -> list[str]:
        """The columns that hold single plausible values, or only name the rows."""
        return self._sources + [name for name in _ROW_NAMES[:2] if name in self._frames[0].columns]

    def _each(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "Imputations":
        """The imputations after the same change to each."""
        return Imputations(list(map(change, self._frames)))

    def __len__(self) -> int:
        return len(self._frames)

    def __repr__(self) -> str:
        return f"<Imputations: {len(self)} of {len(self._frames[0]):,} rows>"


def first_frame(data: Any) -> Any:
    """The first imputation, which shows the columns of all; any other data as they are."""
    return data._frames[0] if isinstance(data, Imputations) else data


def _frame(data: Any) -> pd.DataFrame:
    if chunks.is_file(data):
        return chunks.as_file(data)._read(Remarks())
    if isinstance(data, list | tuple):
        raise PenfaError("With column or plausible, the data are one table. Got a list.")
    return as_pandas(data.compute() if chunks.is_dask(data) else data)


def _of_list(data: Any) -> dict[Any, pd.DataFrame]:
    if chunks.is_file(data) or hasattr(data, "columns") or not isinstance(data, Iterable):
        raise PenfaError(
            python_only(
                "One table is only one imputation. Give a list of completed data sets, the column "
                "that numbers those of a stacked table (column='.imp'), or the plausible values "
                "(plausible={'math': 'PV*MATH'})."
            )
        )
    return dict(enumerate(map(_frame, data.values() if isinstance(data, Mapping) else data), 1))


def _of_stacked(frame: pd.DataFrame, column: str) -> dict[Any, pd.DataFrame]:
    name = as_names(column, "The column of the imputations' numbers")[0]
    place = locate(frame.columns, [name])[0]
    if (blank := unlabelled(frame, name)).any():
        raise PenfaError(
            f"The row with index {frame.index[blank.argmax()]} has no imputation's number in "
            f"{name}. Give it one, or 0 if it belongs to the incomplete original."
        )
    codes, labels = pd.factorize(frame.iloc[:, place])
    others = frame.drop(columns=frame.columns[place])
    order = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return {
        plain_label(label): others.take(rows)
        for label, rows in zip(labels, order, strict=False)
        if str(label).strip().lower() not in _ORIGINAL
    }


def _of_plausible(frame: pd.DataFrame, plausible: Any) -> tuple[list[pd.DataFrame], list[str]]:
    if not isinstance(plausible, Mapping) or not plausible:
        raise PenfaError(
            "plausible must give each name its columns, as in {'math': ['PV1MATH', 'PV2MATH']}."
        )
    places = {}
    for name, given in plausible.items():
        names = expanded(as_names(given, f"The plausible values of {name}"), frame)
        if len(set(names)) < len(names):
            raise PenfaError(f"A column is named twice for {name}. Name each plausible value once.")
        places[tidy_name(name)] = locate(frame.columns, names)
    if len({len(own) for own in places.values()}) > 1:
        counts = listing(f"{name} has {len(own)}" for name, own in places.items())
        raise PenfaError(
            f"Plausible values go together by their order, so each name needs equally many, but "
            f"{counts}. Correct " + Message("plausible.", "--plausible.")
        )
    room = pd.DataFrame(0.0, frame.index, [name for name in places if name not in frame.columns])
    widened = pd.concat([frame, room], axis=1)
    widened.attrs = frame.attrs
    frames = []
    for chosen in zip(*places.values(), strict=True):
        frames.append(own := widened.copy(deep=False))
        for name, place in zip(places, chosen, strict=True):
            own[name] = frame.iloc[:, place]
    return frames, [tidy_name(frame.columns[k]) for own in places.values() for k in own]


def _row_names(frame: pd.DataFrame) -> pd.Index:
    present = {tidy_name(name).lower(): k for k, name in enumerate(frame.columns)}
    columns = (frame.iloc[:, present[name]] for name in _ROW_NAMES if name in present)
    return pd.Index(next((own for own in columns if own.is_unique), frame.index))


def _aligned(by_label: Mapping[Any, pd.DataFrame]) -> list[pd.DataFrame]:
    """The frames with their rows in the order of the first. Others are refused."""
    frames: list[pd.DataFrame] = []
    for label, frame in by_label.items():
        first = frames[0] if frames else frame
        names = _row_names(first)
        own = _row_names(frame)
        if apart := set(map(tidy_name, first.columns)) ^ set(map(tidy_name, frame.columns)):
            raise PenfaError(
                f"Imputation {label} has other columns than the first: only one of them has "
                f"{listing(sorted(apart))}. Give every imputation the same columns."
            )
        # Rows that are numbered on through a stacked table go together by their order.
        is_named = names.is_unique and own.is_unique and not own.equals(names)
        shared = int(own.isin(names).sum()) if is_named else 0
        if len(frame) != len(first) or 0 < shared < len(first):
            cause = f"only {shared:,} of their {len(first):,} rows have the same name"
            if len(frame) != len(first):
                cause = f"it has {len(frame):,}, and the first {len(first):,}"
            raise PenfaError(
                f"Imputation {label} has other rows than the first: {cause}. Each imputation must "
                "hold all the same people, so apply any filter to all of them alike."
            )
        frames.append(frame.take(own.get_indexer(names)) if shared else frame)
    return frames
