"""Approximate invariance: the groups' differences under a prior that has no classes."""

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.messages import INVARIANCE
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.summary import summarize
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.spec.table import ParameterTable

_MOST_ROWS = 60


def difference_frame(draws: Draws) -> pd.DataFrame:
    """Of two groups the second less the first; of more, each less the mean of all."""
    table = draws.problem.table
    theta = draws.flat
    records = []
    for family in draws.coverage.compared:
        values = theta[:, family]
        is_pair = len(table.groups) == 2
        gaps = np.diff(values, axis=1) if is_pair else values - values.mean(axis=1, keepdims=True)
        found = summarize(gaps)
        for entry, *figures in zip(family[is_pair:], *found, strict=True):
            row = table.rows[table.first_rows[entry]]
            records.append((row.name, table.groups[row.group], *figures))
    frame = pd.DataFrame(records, columns=["parameter", "group", "difference", "lower", "upper"])
    return frame.assign(differs=(frame["lower"] > 0) | (frame["upper"] < 0))


def _markers(table: ParameterTable) -> list[str]:
    """The items whose loading is the same in all groups, since it is fixed or tied."""
    per_group = table.rows_per_group
    found = []
    for k, row in enumerate(table.rows[:per_group]):
        values = {own.value for own in table.rows[k::per_group]}
        is_same = len(values) == len(set(table.index[k::per_group])) == 1
        if row.op == "=~" and is_same and row.value != 0:
            found.append(row.rhs)
    return list(dict.fromkeys(found))


def marker_sentences(draws: Draws) -> list[str]:
    """What the differences rest on."""
    markers = _markers(draws.problem.table) if draws.coverage.compared else []
    if not markers:
        return []
    return [
        f"The markers ({listing(markers)}) were taken as exactly invariant, so the differences and "
        "the factors' means depend on which item of each factor comes first."
    ]


def difference_sections(draws: Draws, digits: int = 2) -> list[Section]:
    """The table, with those that differ first if it is long."""
    if not draws.coverage.compared or (draws.classes and draws.classes.compared.any()):
        return []
    frame = difference_frame(draws)
    groups = draws.problem.table.groups
    what = f"{groups[1]} less {groups[0]}" if len(groups) == 2 else "each group less their mean"
    lines = [
        f"In the parameters' own units, {what}. {frame['differs'].sum()} of {len(frame)} intervals "
        "exclude zero.",
        *(
            sentence + " " + INVARIANCE + " needs no such anchor."
            for sentence in marker_sentences(draws)
        ),
    ]
    if len(frame) > _MOST_ROWS:
        frame = frame[frame["differs"]]
        lines[0] += " Only those are listed."
    rows = [
        [
            name if len(groups) == 2 else f"{name}@{group}",
            number(gap, digits),
            interval(lower, upper, digits),
            "yes" if differs else "",
        ]
        for name, group, gap, lower, upper, differs in frame.itertuples(index=False)
    ]
    header = ["", "difference", "95% interval", "differs"] if rows else []
    return [Section("Differences between groups", header, rows, lines)]
