"""What a group's answers can tell of an item's thresholds, when it leaves categories empty.

Threshold k lies between the categories k - 1 and k. A group places it if it has answers on both
sides. Only thresholds that it places can link its origin and its scale to those of other groups.
"""

from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_penfa.spec.table import Parameter, ParameterTable

Chosen = Sequence[Mapping[str, Sequence[int]]]
"""By group and item, the categories that have answers, in rising order from 0."""
OUT_OF_REACH = 10.0
"""A threshold this far out stands for an infinite one."""


class Identified(NamedTuple):
    """The items whose intercepts, and those whose scales, can be free in one group."""

    intercepts: set[str]
    scales: set[str]


def identified_by_thresholds(
    chosen: Chosen,
    equal_thresholds: Mapping[str, Collection[int]],
    equal_loadings: Sequence[Collection[tuple[str, str]]],
) -> list[Identified]:
    """For each group, what the equal thresholds of each item identify (Wu and Estabrook, 2016).

    One of them gives an item its origin, and two its scale. So does an equal loading, if another
    item gives that factor its scale. `equal_loadings` holds each group's pairs of factor and item.
    """
    links = {item: _links(chosen, item, own) for item, own in equal_thresholds.items()}
    found = [Identified(set(), set())]
    for group, loadings in enumerate(equal_loadings[1:], 1):
        intercepts = {item for item, counts in links.items() if counts[group] > 0}
        scales = {item for item, counts in links.items() if counts[group] > 1}
        scaled = {factor for factor, item in loadings if item in scales or item not in links}
        scales |= {item for factor, item in loadings if factor in scaled and item in links}
        found.append(Identified(intercepts, scales))
    return found


def _links(chosen: Chosen, item: str, equal: Collection[int]) -> list[int]:
    """For each group, how many distinct thresholds it shares with those linked before it."""
    # The thresholds around an empty category fall on one point of the group's distribution.
    points = [
        {k: bisect_left(own[item], k) for k in equal if own[item][0] < k <= own[item][-1]}
        for own in chosen
    ]
    known = {k: (0, point) for k, point in points[0].items()}

    def shared(group: int) -> int:
        both = points[group].keys() & known.keys()
        return min(len({points[group][k] for k in both}), len({known[k] for k in both}))

    counts = [0] * len(chosen)
    waiting = list(range(1, len(chosen)))
    while waiting:
        group = max(waiting, key=shared)
        waiting.remove(group)
        counts[group] = shared(group)
        known = {k: (group, point) for k, point in points[group].items()} | known
    return counts


def with_unplaced_fixed(table: ParameterTable, chosen: Chosen) -> ParameterTable:
    """The table with a threshold out of reach wherever no answers and no equality place it."""
    far = {}
    for number, row in enumerate(table.rows):
        if row.op == "|" and table.index[number] >= 0:
            own = chosen[row.group][row.lhs]
            k = int(row.rhs[1:])
            if k <= own[0]:
                far[number] = -OUT_OF_REACH - (own[0] - k)
            elif k > own[-1]:
                far[number] = OUT_OF_REACH + (k - own[-1] - 1)
    if not far:
        return table
    placed = set(np.delete(table.index, list(far)).tolist())
    placed |= set(np.flatnonzero(table.dependents.slopes.any(axis=0)).tolist())
    values: dict[int, float] = {}
    rows = list(table.rows)
    for number, value in far.items():
        if (entry := int(table.index[number])) not in placed:
            rows[number] = rows[number]._replace(value=values.setdefault(entry, value), start=None)
    return replace(table, rows=tuple(rows))


def is_unplaced(row: Parameter) -> bool:
    """Whether a row is a threshold that is fixed out of reach."""
    return row.op == "|" and abs(row.value or 0.0) >= OUT_OF_REACH
