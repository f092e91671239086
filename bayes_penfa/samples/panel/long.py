"""Put long data, which have a row for each person and wave, side by side."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import Message, argument_name
from bayes_penfa.reading.names import SPELLED, VALUE_LABELS, locate, tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.samples import columns
from bayes_penfa.samples.panel.order import time_order
from bayes_penfa.samples.panel.waves import LongRows

_FEW_WAVES = 4
_WAVES_PER_VISIT = 2
"""With more distinct times than this for each row of the keenest person, time is continuous."""
_ONE_VALUE = {
    "group": "Give each person one group, such as that of the first wave.",
    "weights": "Give each person one weight for all waves, such as the panel's weight.",
    "cluster": "Give each person one cluster, such as that of the first wave.",
    "strata": "Give each person one stratum, such as that of the first wave.",
}


class Coded(NamedTuple):
    """A column as numbers, with -1 for a row without a label."""

    codes: Ints
    labels: list[Hashable]


def column_of(frame: pd.DataFrame, name: str) -> pd.Series:
    """The column that a name means."""
    return frame.iloc[:, locate(frame.columns, [name])[0]]


def _distinct(frame: pd.DataFrame, name: str) -> tuple[Ints, Any]:
    """The column's numbers and values, by first appearance."""
    codes, values = pd.factorize(column_of(frame, name).mask(columns.unlabelled(frame, name)))
    return codes, values


def people_in(frame: pd.DataFrame, name: str) -> Coded:
    """The people, by first appearance."""
    codes, found = _distinct(frame, name)
    return Coded(codes, list(map(columns.plain_label, found)))


def wave_label(value: Any) -> Hashable:
    """A wave's label as text or a number. A date has no time of day unless it needs one."""
    if isinstance(value, date):
        return str(value).removesuffix(" 00:00:00")
    return columns.plain_label(value)


def waves_in(frame: pd.DataFrame, name: str) -> tuple[Coded, bool]:
    """The waves from the earliest to the latest, and whether that order is known."""
    column = column_of(frame, name)
    codes, found = _distinct(frame, name)
    values = columns.settled(list(found)) if name in frame.attrs.get(SPELLED, ()) else list(found)
    merged, distinct = pd.factorize(pd.Series(list(map(wave_label, values)), dtype=object))
    labels = list(distinct)
    stated = _stated_order(column, labels)
    if column.dtype.kind in "mM":
        stated = list(dict.fromkeys(merged[np.argsort(found)].tolist()))
    order = stated or time_order(labels)
    is_known = order is not None
    order = order or list(range(len(labels)))
    names = frame.attrs.get(VALUE_LABELS, {}).get(tidy_name(column.name), {})
    named = [columns.plain_label(names.get(label, label)) for label in labels]
    if len(set(named)) == len(named):
        labels = named
    places = np.append(np.argsort(order)[merged], -1).astype(int)
    return Coded(places[codes], [labels[k] for k in order]), is_known


def _stated_order(column: pd.Series, labels: list[Hashable]) -> list[int] | None:
    """That of a Categorical, unless it is merely the alphabet's."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    categories = list(map(wave_label, column.dtype.categories))
    if not column.dtype.ordered and categories == sorted(categories, key=str):
        return None
    return [labels.index(label) for label in categories if label in labels]


def unknown_order_remark(name: str, labels: Sequence[Hashable]) -> str:
    """The warning that the waves were left as they first appear."""
    return (
        f"The labels in {name} do not tell the order of the waves, so they are taken as they first "
        f"appear: {listing(labels)}. If that is wrong, number them"
        + Message(", or make the column an ordered pandas.Categorical.", ".")
    )


def located(frame: pd.DataFrame, people: Coded, waves: Coded, remarks: Remarks) -> LongRows:
    """Each row's person and wave. Those that lack either are dropped."""
    usable = (people.codes >= 0) & (waves.codes >= 0)
    if not usable.any():
        raise PenfaError(
            "No row has both a person and a wave. Check the columns that "
            + argument_name("time")
            + " and "
            + argument_name("person")
            + " name."
        )
    if not usable.all():
        remarks.warn(
            f"Dropped {(~usable).sum()} of {len(frame)} rows: they have no person or no wave."
        )
    return LongRows(
        person=np.where(usable, people.codes, -1),
        wave=np.where(usable, waves.codes, -1),
        labels=frame.index,
    )


def refuse_continuous_time(rows: LongRows, name: str, labels: Sequence[Hashable]) -> None:
    """Dates of interviews, or ages, are no waves."""
    most = int(np.bincount(rows.person[rows.person >= 0]).max())
    if most > 1 and len(labels) > max(_FEW_WAVES, _WAVES_PER_VISIT * most):
        raise PenfaError(
            f"The column {name} looks like continuous time: it has {len(labels):,} distinct values "
            f"({listing(labels, 3)}), and nobody has more than {most} rows. "
            + argument_name("time")
            + " needs the waves that people have in common. Make a column that numbers them."
        )


def row_numbers(rows: LongRows, people: Coded, labels: Sequence[Hashable]) -> Ints:
    """People by waves: the number of the row, or -1. There must be no more than one."""
    kept = np.flatnonzero(rows.person >= 0)
    cells = rows.person[kept] * len(labels) + rows.wave[kept]
    if (repeated := pd.Series(cells).duplicated().to_numpy()).any():
        same = kept[cells == cells[repeated][0]]
        others = len(np.unique(cells[repeated])) - 1
        raise PenfaError(
            f"Person {people.labels[rows.person[same[0]]]} has {len(same)} rows in wave "
            f"{labels[rows.wave[same[0]]]} (with the index {listing(rows.labels[same], 4)})"
            + (f", and {others:,} more such cases follow" if others else "")
            + ". Keep one row for each person and wave. If different people share a number, as "
            "in two groups, give each their own."
        )
    numbers = np.full((len(people.labels), len(labels)), -1)
    numbers.flat[cells] = kept
    return numbers


def _taken(column: pd.Series, numbers: Ints) -> Any:
    """The values in these rows, and missing ones for -1."""
    if not isinstance(column.dtype, np.dtype):
        return column.array.take(numbers, allow_fill=True)
    values = column.to_numpy(float if column.dtype.kind == "b" else None)
    return pd.api.extensions.take(values, numbers, allow_fill=True)


def _of_each_person(frame: pd.DataFrame, role: str, name: str, numbers: Ints, people: Coded) -> Any:
    """The one value that each person has in a column. Some of their rows may leave it empty."""
    codes, values = _distinct(frame, name)
    by_wave = np.append(codes, -1)[numbers]
    first = (by_wave >= 0).argmax(axis=1)
    everyone = np.arange(len(numbers))
    differs = (by_wave >= 0) & (by_wave != by_wave[everyone, first, None])
    if (changing := np.flatnonzero(differs.any(axis=1))).size:
        person = changing[0]
        before, after = values[by_wave[person, [first[person], differs[person].argmax()]]]
        others = f", as it does for {len(changing) - 1:,} more" if len(changing) > 1 else ""
        raise PenfaError(
            f"The column {name} changes from {before} to {after} for person "
            f"{people.labels[person]}{others}. "
            + _ONE_VALUE.get(role, "It must have one value for each person.")
        )
    return _taken(column_of(frame, name), numbers[everyone, first])


def side_by_side(
    frame: pd.DataFrame,
    numbers: Ints,
    people: Coded,
    copies: Sequence[Mapping[str, str]],
    of_people: Mapping[str, str],
) -> pd.DataFrame:
    """A row for each person. `copies` names each wave's items, and `of_people` columns by role."""
    bare = frame.copy(deep=False)
    # pandas would copy all value labels with each column that is taken.
    bare.attrs = {}
    known = frame.attrs.get(VALUE_LABELS, {})
    value_labels = {}
    wide = {}
    for wave, own in enumerate(copies):
        for item, name in own.items():
            column = column_of(bare, item)
            wide[name] = _taken(column, numbers[:, wave])
            value_labels[name] = known.get(tidy_name(column.name))
    for role, name in of_people.items():
        wide[name] = _of_each_person(bare, role, name, numbers, people)
        value_labels[name] = known.get(tidy_name(column_of(bare, name).name))
    found = pd.DataFrame(wide).set_axis(pd.Index(people.labels))
    found.attrs = {
        VALUE_LABELS: {name: own for name, own in value_labels.items() if own},
        SPELLED: frame.attrs.get(SPELLED, ()),
    }
    return found
