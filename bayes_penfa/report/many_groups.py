"""Estimates condensed over three or more groups, which get no tables of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.errors import listing
from bayes_penfa.inference import selection
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.messages import INVARIANCE, Message
from bayes_penfa.report import frames
from bayes_penfa.report.document import Section, number
from bayes_penfa.report.estimates import invariance_sections
from bayes_penfa.spec.loadings import indicators
from bayes_penfa.spec.table import ParameterTable

_LEAST_GROUPS = 3
_MOST_GROUPS_IN_SETS = 10
_MOST_ROWS = 12
_MOST_LABELS = 4
_THE_WHOLE = "Every group's estimates and intervals are in " + Message(
    'params and table("parameters").', "--export."
)
_BETTER = (
    "With three or more groups, "
    + Message("Model.invariance()", INVARIANCE.for_command_line)
    + " finds the deviant items more reliably than pairwise differences do."
)


def is_condensed(table: ParameterTable) -> bool:
    """Whether a summary leaves out the groups' own tables."""
    return len(table.groups) >= _LEAST_GROUPS


def _by_group(table: ParameterTable, by_row: Floats | pd.Series) -> Floats:
    """Parameters by groups."""
    return np.asarray(by_row, dtype=float)[: len(table.rows)].reshape(len(table.groups), -1).T


def fit_sections(fit: Estimate) -> list[Section]:
    """The typical measurement model, what differs from it, and the range of the other values."""
    table = fit.table
    compared = selection.compared(fit)
    values = _by_group(table, table.values(selection.exact_theta(fit, fit.theta)))
    differs = compared & selection.fusion(fit).any(axis=1)
    return [
        *_typical_loadings(table, values, differs, "A blank is zero."),
        *(_differences(fit, values) if compared.any() else []),
        _ranges(table, values, compared),
    ]


def posterior_sections(
    table: ParameterTable, params: pd.DataFrame, blank: pd.Series
) -> tuple[list[Section], Section]:
    """The typical loadings, and the ranges. The rows that are `blank` count as zero."""
    zero = blank & (params["op"] == "=~")
    standardized = _by_group(table, params["std_all"].mask(zero, 0.0))
    differs = np.asarray(_by_group(table, params["non_invariant"]).any(axis=1))
    compared = np.asarray(_by_group(table, params["diff_probability"].notna()).any(axis=1))
    legend = "Posterior means. A blank is fixed to zero, or mostly not selected."
    return (
        _typical_loadings(table, standardized, differs, legend, "Standardized loadings"),
        _ranges(table, _by_group(table, params["estimate"].mask(zero, 0.0)), compared),
    )


def _typical_loadings(
    table: ParameterTable, values: Floats, differs: Bools, legend: str, title: str = "Loadings"
) -> list[Section]:
    cells = {}
    for row, value, star in zip(table.rows, np.median(values, axis=1), differs, strict=False):
        text = number(value) if value or star or row.op != "=~" else ""
        cells[row[:3]] = text + ("*" if star else " ")
    header, rows = frames.loading_grid(table, cells)
    if differs.any():
        legend += " A star marks a value that differs between groups."
    return [Section(f"{title}, median over the groups", header, rows, [legend])] if rows else []


def _differences(fit: Estimate, values: Floats) -> list[Section]:
    table = fit.table
    tested = selection.compared(fit)
    apart = selection.non_invariant_rows(fit).reshape(len(table.groups), -1).T
    counts = apart.sum(axis=1)
    differing = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    rows = []
    for k in differing[:_MOST_ROWS]:
        order = np.argsort(-np.abs(values[k] - np.median(values[k])), kind="stable")
        named = (f"{table.groups[g]} {number(values[k, g], 2)}" for g in order if apart[k, g])
        rows.append([table.rows[k].name, listing(named, _MOST_LABELS)])
    if len(table.groups) <= _MOST_GROUPS_IN_SETS:
        # While the groups are few, their sets say more than a list of the deviant ones.
        sections = invariance_sections(fit)
    else:
        line = (
            f"{tested.sum() - len(differing)} of {tested.sum()} compared parameters are equal in "
            "all groups."
        )
        if len(differing) > _MOST_ROWS:
            line += f" The {_MOST_ROWS} that differ most often are shown."
        header = ["differs", "in these groups, the farthest first"] if rows else []
        sections = [Section("Invariance", header, rows, [line], left=2)]
    if not any(term.kind == "diff" for term in fit.penalization.rows.terms):
        return sections
    return [replace(own, lines=[*own.lines, _BETTER]) for own in sections]


def _ranges(table: ParameterTable, values: Floats, compared: Bools) -> Section:
    """All but the items' own parameters; and loadings and intercepts that vary unexamined."""
    items = set(indicators(table))
    rows = []
    for row, own, examined in zip(table.rows, values, compared, strict=False):
        if row.op == "=~" or (row.op == "~1" and row.lhs in items):
            shown = not examined and np.ptp(own) > 0
        else:
            of_item = row.op in ("|", "~*~") or (row.is_variance and row.lhs in items)
            shown = own.any() and not of_item
        if shown:
            ends = [(number(own[g]), str(table.groups[g])) for g in (own.argmin(), own.argmax())]
            cells = [cell for end in ends for cell in end] if np.ptp(own) else [""] * 4
            rows.append([row.name, number(np.median(own)), *cells])
    header = ["", "median", "lowest", "in", "highest", "in"] if rows else []
    return Section("Estimates over the groups", header, rows, [_THE_WHOLE])
