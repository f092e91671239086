"""Loadings, thresholds and reliabilities, as frames and as sections."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.reliability import changed_scales, reliabilities
from bayes_penfa.likelihood.features import RELIABILITY, supports
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import Message
from bayes_penfa.report import frames
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.spec.loadings import indicators
from bayes_penfa.spec.table import SLOPE, ParameterTable

_MOST_ITEM_ROWS = 60
_ITEM_ROWS = "The items' own estimates, with their intervals, are in " + Message(
    'params and table("parameters").', "--export and --report."
)
_TITLES = {"ave": "AVE", "ecv": "ECV"}


def loading_sections(
    table: ParameterTable,
    params: pd.DataFrame,
    blank: pd.Series,
    legend: str,
    digits: int,
    column: str,
) -> list[Section]:
    """Each group's loading matrix, beside the intercepts and uniquenesses."""
    starred = bool(params["non_invariant"].any())
    no_star = " " if starred else ""
    zeros = blank & (params["op"] == "=~")
    cells = []
    for value, zero, star in zip(params[column], zeros, params["non_invariant"], strict=True):
        if zero:
            cells.append("0*" if star else "")
        else:
            cells.append(number(value, digits) + ("*" if star else no_star))
    title = "Loadings" if column == "estimate" else "Standardized loadings"
    if starred:
        legend += " A star marks a value that differs between groups."
    sections = []
    for group in range(len(table.groups) if indicators(table) else 0):
        own = zip(table.rows, cells, strict=False)
        grid = frames.loading_grid(table, {row[:3]: c for row, c in own if row.group == group})
        lines = [legend] if group == len(table.groups) - 1 else []
        sections.append(Section(title + table.in_group(group), *grid, lines))
    return sections


def is_listed(params: pd.DataFrame) -> pd.Series:
    """The rows that get a line each: not thresholds or slopes, nor scale factors of 1."""
    unit = (params["op"] == "~*~") & (params["type"] == "fixed") & (params["estimate"] == 1)
    return ~params["op"].isin(["|", SLOPE]) & ~unit


def _is_estimated(params: pd.DataFrame) -> pd.Series:
    return is_listed(params) & (params["type"] != "fixed")


def beyond_items(table: ParameterTable, params: pd.DataFrame) -> pd.DataFrame:
    """The estimated rows that are not an item's loading, intercept, uniqueness or scale."""
    is_own = params["op"].isin(["~1", "~*~"]) | (params["lhs"] == params["rhs"])
    items = indicators(table)
    of_item = (params["op"] == "=~") & params["rhs"].isin(items)
    return params[_is_estimated(params) & ~of_item & ~(is_own & params["lhs"].isin(items))]


def is_long(table: ParameterTable, params: pd.DataFrame) -> bool:
    """Whether the items' own estimates would bury the rest of a summary."""
    return int(_is_estimated(params).sum()) - len(beyond_items(table, params)) > _MOST_ITEM_ROWS


def with_pointer(section: Section) -> Section:
    """A table without the items' own rows, which says where those are."""
    header = section.header if section.rows else ()
    return replace(section, header=header, lines=[*section.lines, _ITEM_ROWS])


def threshold_sections(
    params: pd.DataFrame, title: str, digits: int, columns: Sequence[str] = ("estimate", "se")
) -> list[Section]:
    """One group's thresholds, items by steps, from columns of values and of their errors."""
    own = params[params["op"] == "|"]
    cells = {}
    for item, step, value, error in own[["lhs", "rhs", *columns]].to_numpy():
        cells[item, step] = number(value, digits)
        if error > 0:
            cells[item, step] += f" ({number(error, digits)})"
    steps = list(own["rhs"].unique())
    rows = [
        [item, *(cells.get((item, step), "") for step in steps)] for item in own["lhs"].unique()
    ]
    return [Section(title, ["", *steps], rows)] if rows else []


def has_reliability(problem: Problem) -> bool:
    """Whether the model has factors, and a loss that tells how reliable their sum scores are."""
    return bool(problem.table.factors) and supports(problem.at_means.likelihood, RELIABILITY)


def reliability_frames(fit: Estimate) -> list[pd.DataFrame]:
    """For each group, factors by coefficients."""
    found = reliabilities(fit.problem, fit.theta)
    index = pd.Index(fit.table.factors, name="factor")
    return [
        pd.DataFrame({name: values[group] for name, values in found.items()}, index)
        for group in range(len(fit.table.groups))
    ]


def long_reliability(table: ParameterTable, parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A row for each group and factor."""
    rows = [
        {"factor": factor, "group": label, **figures}
        for label, part in zip(table.groups, parts, strict=True)
        for factor, figures in part.to_dict("index").items()
    ]
    return pd.DataFrame(rows)


def reliability_sections(
    problem: Problem,
    theta: Floats,
    parts: Sequence[pd.DataFrame],
    digits: int = 3,
    pooled: bool = False,
) -> list[Section]:
    """A row for each factor and group, with any intervals; or if `pooled`, the groups' medians."""
    table = problem.table
    names = [name for name in parts[0] if not name.endswith(("_lower", "_upper"))]
    if pooled:  # The median of the groups' bounds would be no interval of anything.
        parts = [pd.concat(parts)[names].groupby("factor", sort=False).median()]
    title = "Reliability"
    if len(names) < parts[0].shape[1]:
        title += " with 95% intervals"
    if pooled:
        title += ", median over the groups"
    by_group = len(parts) > 1
    labels = [[str(label)] if by_group else [] for label in table.groups]

    def cell(row: pd.Series, name: str) -> str:
        ends = interval(row.get(f"{name}_lower", np.nan), row.get(f"{name}_upper", np.nan), digits)
        return f"{number(row[name], digits)} {ends}".strip()

    rows = [
        [factor, *label, *(cell(part.loc[factor], name) for name in names)]
        for factor in table.factors
        for label, part in zip(labels, parts, strict=False)
        if part.loc[factor].notna().any()
    ]
    left = ["", "group"] if by_group else [""]
    header = [*left, *(_TITLES.get(name, name) for name in names)]
    lines = [
        f"The sum score of {factor} has only the items that load most on it: {listing(items, 30)}."
        for factor, items in changed_scales(problem, theta).items()
        if items
    ]
    return [Section(title, header, rows, lines, left=len(left))] if rows else []
