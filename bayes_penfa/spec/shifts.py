"""Which variables can be standardized one by one without changing what the model says."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayes_penfa.errors import listing
from bayes_penfa.messages import Message, argument
from bayes_penfa.spec.layout import lay_out
from bayes_penfa.spec.table import ParameterTable

_ROUNDING = 1e-9

_STANDARDIZE = Message("standardize", "--standardize")
_STANDARDIZE_TRUE = argument("standardize", True)


class SharedScale(NamedTuple):
    """Variables whose means the model compares, as the waves of a growth curve."""

    variables: tuple[int, ...]
    centred: bool
    """Whether the model absorbs a shift of them all."""


def shared_scales(table: ParameterTable) -> list[SharedScale]:
    """The sets of variables that must keep one origin and one unit."""
    owners: dict[int, set[str]] = {}
    for row, entry in zip(table.rows, table.index.tolist(), strict=True):
        if row.op == "~1" and row.lhs not in table.ordered:
            owners.setdefault(entry, set()).add(row.lhs)
    unfree = owners.pop(-1, set()).intersection(table.observed)
    if not owners or not (unfree or any(len(names) > 1 for names in owners.values())):
        return []
    theta = np.random.default_rng(0).uniform(0.4, 0.9, table.size)
    slopes = np.vstack([layout.mean_slopes(theta)[:, list(owners)] for layout in lay_out(table)])
    continuous = np.tile(~np.isin(table.observed, table.ordered), len(table.groups))
    shifts = np.tile(np.eye(len(table.observed)), (len(table.groups), 1))[continuous]
    slopes = slopes[continuous]
    unabsorbed = shifts - slopes @ np.linalg.lstsq(slopes, shifts)[0]
    clash = unabsorbed.T @ unabsorbed
    count, label = connected_components(np.abs(clash) > _ROUNDING)
    sets = [np.flatnonzero(label == k) for k in range(count)]
    return [
        SharedScale(tuple(own.tolist()), bool(clash[np.ix_(own, own)].sum() < _ROUNDING))
        for own in sets
        if len(own) > 1
    ]


def _has_waves(table: ParameterTable) -> bool:
    """Whether two factors share an item at a fixed loading, or the label of a loading."""
    factors: dict[tuple[str, str], set[str]] = {}
    for row in table.rows:
        if row.op == "=~" and (row.value or row.label):
            key = ("item", row.rhs) if row.value else ("label", str(row.label))
            factors.setdefault(key, set()).add(row.lhs)
    return any(len(names) > 1 for names in factors.values())


def standardizing_warnings(table: ParameterTable) -> list[str]:
    """What `standardize` did to keep the means, and what it has changed all the same."""
    shared = shared_scales(table)
    means = _about_means(table, shared)
    are_lost = means and not shared
    return means if are_lost else means + _about_units(table, shared)


def _about_units(table: ParameterTable, shared: list[SharedScale]) -> list[str]:
    """Equal parameters of variables that each get a unit of their own."""
    unit = {name: k for k, name in enumerate(table.observed) if name not in table.ordered}
    unit |= {table.observed[k]: own.variables[0] for own in shared for k in own.variables}
    equal: dict[Hashable, list[tuple[str, str]]] = {}
    for row, entry in zip(table.rows, table.index.tolist(), strict=True):
        if row.op in ("=~", "~", "~~") and entry >= 0:
            equal.setdefault(entry, []).append(row.cell[1:])
        elif row.op == "=~" and row.value == 1:
            equal.setdefault((row.lhs, row.group), []).append(row.cell[1:])
    names = {
        name: None
        for pairs in equal.values()
        if len({(unit.get(left), unit.get(right)) for left, right in pairs}) > 1
        for pair in pairs
        for name in pair
        if name in unit
    }
    if len(names) < 2:
        return []
    return [
        f"The model holds parameters of {listing(names)} equal, and "
        + _STANDARDIZE_TRUE
        + " gives these variables "
        "different units. The equalities then hold among the standardized variables, "
        "which is another hypothesis, with another fit. For repeated measures, or to test "
        "equality in the original units, leave " + _STANDARDIZE + " out."
    ]


def _about_means(table: ParameterTable, shared: list[SharedScale]) -> list[str]:
    kept = [table.observed[k] for own in shared for k in own.variables]
    if kept:
        return [
            _STANDARDIZE_TRUE
            + f" would erase the differences between the means of {listing(kept)}, "
            "which this model describes. So those that it compares share one origin and one unit, "
            "and their standard deviations are not each 1. For results in the original units, "
            "leave " + _STANDARDIZE + " out."
        ]
    means = [row for row in table.rows if row.op == "~1" and row.lhs not in table.ordered]
    used = {name for _, expression in table.definitions for name in expression.names}
    used |= {name for text in table.constraints for name in text.left.names + text.right.names}
    erased = {row.lhs: None for row in means if row.label in used}
    one_group = len(table.groups) == 1
    gains = {r.lhs for r in table.rows if r.op == "~" and r.value == 1}
    if not one_group and len(erased) < 2:
        erased = {}  # One variable's means are compared between groups, which is sound.
    levels = {*table.factors, *gains} if one_group or gains or _has_waves(table) else set()
    erased |= {r.lhs: None for r in means if r.lhs in levels and r.value is None and not r.group}
    if not erased:
        return []
    return [
        _STANDARDIZE_TRUE
        + f" gives every variable a mean of 0, so the means of {listing(erased)} no "
        "longer show their levels, or any change from one to another. Leave "
        + _STANDARDIZE
        + " out."
    ]
