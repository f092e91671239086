"""The estimates of a fit with `diff`, in a length that does not grow with the number of groups."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.inference import selection
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report import frames
from bayes_penfa.report.document import Section, number

_LEAST_GROUPS = 3
_MOST_ROWS, _MOST_LABELS = 12, 4


def is_condensed(fit: Estimate) -> bool:
    """Whether the summary leaves out the groups' own tables."""
    penalized = any(term.kind == "diff" for term in fit.penalization.rows.terms)
    return penalized and len(fit.table.groups) >= _LEAST_GROUPS


def condensed_sections(fit: Estimate) -> list[Section]:
    """The typical measurement model, what differs from it, and the range of the other values."""
    table = fit.table
    values = table.values(selection.exact_theta(fit, fit.theta)).reshape(len(table.groups), -1).T
    return [*_typical_loadings(fit, values), *_differences(fit, values), *_ranges(fit, values)]


def _typical_loadings(fit: Estimate, values: Floats) -> list[Section]:
    table = fit.table
    differs = selection.compared(fit) & selection.fusion(fit).any(axis=1)
    cells = {
        row[:3]: number(value) * bool(value or star or row.op != "=~") + ("*" if star else " ")
        for row, value, star in zip(table.rows, np.median(values, axis=1), differs, strict=False)
    }
    header, rows = frames.loading_grid(table, cells)
    legend = "A blank is zero." + " A star marks a value that differs between groups." * bool(
        differs.any()
    )
    return [Section("Loadings, median over the groups", header, rows, [legend])] if rows else []


def _differences(fit: Estimate, values: Floats) -> list[Section]:
    table, tested = fit.table, selection.compared(fit)
    apart = selection.non_invariant_rows(fit).reshape(len(table.groups), -1).T
    counts = apart.sum(axis=1)
    differing = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    rows = []
    for k in differing[:_MOST_ROWS]:
        order = np.argsort(-np.abs(values[k] - np.median(values[k])), kind="stable")
        named = (f"{table.groups[g]} {number(values[k, g], 2)}" for g in order if apart[k, g])
        rows.append([table.rows[k].name, listing(named, _MOST_LABELS)])
    lines = [
        f"{tested.sum() - len(differing)} of {tested.sum()} compared parameters are equal in all "
        "groups."
        + f" The {_MOST_ROWS} that differ most often are shown."
        * (len(differing) > _MOST_ROWS)
    ] * bool(tested.any())
    lines += [
        "Every group's estimates are in params and table(). With three or more groups, "
        "Model.invariance() finds the deviant items more reliably than pairwise differences do."
    ]
    header = ["differs", "in these groups, the farthest first"] if rows else []
    return [Section("Invariance", header, rows, lines, left=2)]


def _ranges(fit: Estimate, values: Floats) -> list[Section]:
    table, items = fit.table, set(frames.indicators(fit.table))
    rows = [
        [row.name, *(number(pick(own)) for pick in (np.median, np.min, np.max))]
        for row, own in zip(table.rows, values, strict=False)
        if own.any()
        and row.op != "=~"
        and not (row.lhs in items and (row.op == "~1" or row.is_variance))
    ]
    header = ["", "median", "lowest", "highest"]
    return [Section("Other estimates over the groups", header, rows)] if rows else []
