"""From long or wide data to one frame with a row for each person, and its waves."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError, listing, nearest
from bayes_penfa.messages import Message, argument_name
from bayes_penfa.reading.missing_codes import MADE_MISSING
from bayes_penfa.reading.names import matching, tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.selection import Roles
from bayes_penfa.samples import chunks, columns
from bayes_penfa.samples.moments import Moments
from bayes_penfa.samples.panel import long
from bayes_penfa.samples.panel.order import time_order
from bayes_penfa.samples.panel.waves import COLUMNS, Waves
from bayes_penfa.samples.patterns import column_names

_LABELLING = ("group", "cluster", "strata")
_TIME = argument_name("time")
_PERSON = argument_name("person")
_PATTERNS = Message('time={2006: "{}_1", 2008: "{}_2"}', "--time '2006={}_1,2008={}_2'")


class Panel(NamedTuple):
    """The data with a row for each person, their waves, and what reading them gave to say."""

    frame: pd.DataFrame
    waves: Waves
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Wanted:
    """The names in the syntax, and the columns that describe people."""

    items: tuple[str, ...]
    factors: tuple[str, ...]
    of_people: Mapping[str, str]
    """By role: group, weights, cluster or strata. Any other role is that of a number."""

    @property
    def labels(self) -> list[str]:
        """Those of these columns that hold labels."""
        return [name for role, name in self.of_people.items() if role in _LABELLING]


def read_panel(data: Any, time: Any, person: Any, wanted: Wanted) -> Panel:
    """The panel that the arguments `time` and `person` describe."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    if any(isinstance(part, Moments) for part in parts):
        raise PenfaError(
            _TIME + " needs the rows, and these data are summary statistics. Give the raw data."
        )
    remarks = Remarks()
    if isinstance(time, Mapping) and person is None:
        frame, waves = _of_wide(data, time, wanted, remarks)
    elif isinstance(time, str) and isinstance(person, str):
        frame, waves = _of_long(data, tidy_name(time), tidy_name(person), wanted, remarks)
    else:
        raise PenfaError(
            "For long data, with a row for each person and wave, "
            + _TIME
            + " and "
            + _PERSON
            + " must each name one column. For wide data, leave "
            + _PERSON
            + " out, and give each wave's label and the pattern of its columns, as in "
            + _PATTERNS
            + "."
        )
    waves = _without_empty_columns(frame, waves, remarks)
    _require_shared_people(frame, waves, wanted.of_people.get("group"))
    return Panel(frame, waves, remarks.said)


def whole_frame(
    data: Any, variables: Sequence[str], others: Sequence[str], labels: Sequence[str], told: Remarks
) -> pd.DataFrame:
    """All rows of these columns. The `labels` are those of the `others` that hold no amounts."""
    wanted = list(dict.fromkeys([*variables, *others]))
    parts = list(chunks.respondents(data, wanted, told, Roles(labels, others)))
    frame = pd.concat([chunks.wanted_columns(part, wanted) for part in parts])
    frame.attrs = {key: own for key, own in parts[0].attrs.items() if key != MADE_MISSING}
    return frame


def _require_waves(labels: Sequence[Hashable], source: str) -> None:
    if len(labels) < 2:
        found = f"only the wave {labels[0]}" if labels else "no wave"
        raise PenfaError(
            source
            + f" has {found}, and change needs at least two. For one wave, leave "
            + _TIME
            + " out."
        )


def _copies(
    names: Sequence[str], labels: Sequence[Hashable], taken: Sequence[str]
) -> list[dict[str, str]]:
    """Names such as x1_2006, with as many underscores as keep them all apart."""
    joint = "_"
    if len(set(map(str, labels))) < len(labels):
        raise PenfaError(f"Two waves have the same label: {listing(labels)}. Relabel one.")
    while True:
        found = [{name: tidy_name(f"{name}{joint}{label}") for name in names} for label in labels]
        made = {copy for own in found for copy in own.values()}
        if len(made) == len(names) * len(labels) and made.isdisjoint(taken):
            return found
        if len(joint) > len(names):
            raise PenfaError(
                f"The waves {listing(map(repr, labels))} differ only in their spacing. Spell each "
                "wave in one way."
            )
        joint += "_"


def _of_long(
    data: Any, time: str, person: str, wanted: Wanted, remarks: Remarks
) -> tuple[pd.DataFrame, Waves]:
    for name in (time, person):
        if name in wanted.items or name == wanted.of_people.get("group") or time == person:
            raise PenfaError(
                f"The column {name} has two roles. The waves, the people, any groups and the items "
                "each need a column of their own."
            )
    others = [time, person, *wanted.of_people.values()]
    frame = whole_frame(data, wanted.items, others, [time, person, *wanted.labels], remarks)
    people = long.people_in(frame, person)
    times, is_ordered = long.waves_in(frame, time)
    rows = long.located(frame, people, times, remarks)
    _require_waves(times.labels, f"The column {time}")
    long.refuse_continuous_time(rows, time, times.labels)
    if len(people.labels) == len(frame):
        raise PenfaError(
            f"The waves {listing(times.labels, 6)} share no people: every row has another value in "
            f"{person}. Check that this column names the person. If each wave has other people, "
            "compare the waves as groups."
        )
    COLUMNS.check(len(wanted.items) * len(times.labels))
    numbers = long.row_numbers(rows, people, times.labels)
    if not is_ordered:
        remarks.warn(long.unknown_order_remark(time, times.labels))
    copies = _copies([*wanted.items, *wanted.factors], times.labels, others)
    of_items = [{item: own[item] for item in wanted.items} for own in copies]
    waves = Waves(
        labels=tuple(times.labels),
        items=wanted.items,
        factors=wanted.factors,
        copies=tuple(copies),
        time_column=time,
        person_column=person,
        long_rows=rows,
    )
    return long.side_by_side(frame, numbers, people, of_items, wanted.of_people), waves


def _of_wide(
    data: Any, patterns: Mapping[Any, Any], wanted: Wanted, remarks: Remarks
) -> tuple[pd.DataFrame, Waves]:
    given = [(long.wave_label(label), pattern) for label, pattern in patterns.items()]
    order = time_order([label for label, _ in given]) or range(len(given))
    labels = [given[k][0] for k in order]
    _require_waves(labels, _TIME)
    COLUMNS.check(len(wanted.items) * len(labels))
    present = column_names(data)
    of_items = [_matched(*given[k], wanted.items, present) for k in order]
    variables = [name for own in of_items for name in own.values()]
    if repeated := [name for name in variables if variables.count(name) > 1]:
        raise PenfaError(
            f"The column {repeated[0]} is matched twice. Give each wave a pattern of its own."
        )
    of_factors = _copies(wanted.factors, labels, variables)
    copies = tuple(items | factors for items, factors in zip(of_items, of_factors, strict=True))
    frame = whole_frame(data, variables, [*wanted.of_people.values()], wanted.labels, remarks)
    return frame, Waves(tuple(labels), wanted.items, wanted.factors, copies)


def _matched(
    label: Hashable, pattern: Any, items: Sequence[str], present: Sequence[str]
) -> dict[str, str]:
    """The column of each item that a wave has."""
    if not isinstance(pattern, str) or "{}" not in pattern:
        raise PenfaError(
            f"The pattern of wave {label} must be text in which {{}} stands for the item's name, "
            "as in " + _PATTERNS + f"; got {pattern!r}."
        )
    names = {item: tidy_name(pattern.replace("{}", item)) for item in items}
    found = matching(present, list(names.values()))
    if not found:
        example = names[items[0]]
        near = nearest(example, present)
        raise PenfaError(
            f"The pattern {pattern!r} of wave {label} matches no column: the data have no "
            f"{example}"
            + (f" (nearest column: {near})" if near else "")
            + f". Correct the pattern. The columns are {listing(present, 30)}."
        )
    return {item: name for item, name in names.items() if name in found}


def _without_empty_columns(frame: pd.DataFrame, waves: Waves, remarks: Remarks) -> Waves:
    """The waves without the items that nobody answered in them."""
    copies = tuple(
        {
            name: copy
            for name, copy in own.items()
            if name in waves.factors or not columns.unlabelled(frame, copy).all()
        }
        for own in waves.copies
    )
    waves = replace(waves, copies=copies)
    if nowhere := [item for item in waves.items if not waves.copies_of(item)]:
        raise PenfaError(
            f"No wave has any answer to {listing(nowhere)}. Correct the name, or leave the item "
            "out of the syntax."
        )
    lacking = []
    for label, own in zip(waves.labels, copies, strict=True):
        if own.keys().isdisjoint(waves.items):
            raise PenfaError(f"Wave {label} has no answers. Leave it out of the data.")
        lacking += [f"{item} in {label}" for item in waves.items if item not in own]
    if lacking:
        remarks.note(f"Not in the data, and so left out of that wave: {listing(lacking, 8)}.")
    return waves


def _require_shared_people(frame: pd.DataFrame, waves: Waves, group: str | None) -> None:
    """How two waves covary can only be told from people who took part in both."""
    took_part = [
        ~np.all([columns.unlabelled(frame, own[x]) for x in waves.items if x in own], axis=0)
        for own in waves.copies
    ]
    codes, labels = columns.group_codes(frame, group)
    for number, label in enumerate(labels):
        where = "" if label is None else f" in group {label}"
        for first, second in combinations(range(len(took_part)), 2):
            if not (took_part[first] & took_part[second] & (codes == number)).any():
                raise PenfaError(
                    f"The waves {waves.labels[first]} and {waves.labels[second]} share no people"
                    f"{where}, so nothing tells how they are related. Check that people keep their "
                    "identifier, or leave one of these waves out. If each wave has other people, "
                    "compare the waves as groups."
                )
