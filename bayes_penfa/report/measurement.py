"""Loadings, thresholds, reliabilities and residual correlations, as frames and as sections."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import residual_correlations
from bayes_penfa.inference.reliability import changed_scales, reliabilities
from bayes_penfa.likelihood.features import RELIABILITY, RESIDUALS, supports
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report import frames
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.spec.loadings import indicators
from bayes_penfa.spec.table import SLOPE, ParameterTable

_TITLES = {"ave": "AVE", "ecv": "ECV"}
_NOTABLE_RESIDUAL = 0.1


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


def has_reliability(fit: Estimate) -> bool:
    """Whether the fit has factors, and a loss that tells how reliable their sum scores are."""
    return bool(fit.table.factors) and supports(fit.problem.at_means.likelihood, RELIABILITY)


def reliability_frames(fit: Estimate) -> list[pd.DataFrame]:
    """For each group, factors by coefficients."""
    found = reliabilities(fit.problem, fit.theta)
    index = pd.Index(fit.table.factors, name="factor")
    return [
        pd.DataFrame({name: values[group] for name, values in found.items()}, index)
        for group in range(len(fit.table.groups))
    ]


def residual_frames(fit: Estimate) -> list[pd.DataFrame]:
    """For each group, variables by variables."""
    names = fit.table.observed
    return [
        pd.DataFrame(residual_correlations(fit, group), names, names)
        for group in range(len(fit.table.groups))
    ]


def _residual_pairs(fit: Estimate) -> pd.DataFrame:
    names = np.array(fit.table.observed)
    groups = fit.table.groups
    first, second = np.triu_indices(len(names), 1)
    values = [residual_correlations(fit, group)[first, second] for group in range(len(groups))]
    return pd.DataFrame(
        {
            "lhs": np.tile(names[first], len(groups)),
            "rhs": np.tile(names[second], len(groups)),
            "group": pd.Series([label for label in groups for _ in first], dtype=object),
            "residual": np.concatenate(values),
        }
    )


def long_reliability(table: ParameterTable, parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A row for each group and factor."""
    rows = [
        {"factor": factor, "group": label, **figures}
        for label, part in zip(table.groups, parts, strict=True)
        for factor, figures in part.to_dict("index").items()
    ]
    return pd.DataFrame(rows)


def exported_frames(fit: Estimate) -> dict[str, pd.DataFrame]:
    """A fit's reliabilities and residuals as long tables."""
    found = {}
    if has_reliability(fit):
        found["reliability"] = long_reliability(fit.table, reliability_frames(fit))
    if supports(fit.problem.likelihood, RESIDUALS):
        found["residuals"] = _residual_pairs(fit)
    return found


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


def residual_sections(fit: Estimate, digits: int = 3) -> list[Section]:
    """Each group's lower triangle."""
    names = fit.table.observed
    return [
        Section(
            f"Residual correlations{fit.table.in_group(group)}",
            ["", *names[:-1]],
            [
                [
                    name,
                    *(number(value, digits) if j < i else "" for j, value in enumerate(row[:-1])),
                ]
                for i, (name, row) in enumerate(zip(names, frame.to_numpy(), strict=True))
                if i
            ],
        )
        for group, frame in enumerate(residual_frames(fit))
    ]


def residual_lines(fit: Estimate) -> list[str]:
    """One line on the largest residual correlations, if any is large."""
    pairs = _residual_pairs(fit).dropna(subset="residual")
    sizes = pairs["residual"].abs()
    if not (count := int((sizes > _NOTABLE_RESIDUAL).sum())):
        return []
    several = len(fit.table.groups) > 1
    largest = ", ".join(
        f"{lhs}~~{rhs}@{group} {value:.2f}" if several else f"{lhs}~~{rhs} {value:.2f}"
        for lhs, rhs, group, value in pairs.loc[sizes.nlargest(min(count, 3)).index].to_numpy()
    )
    share = f"{count} of {len(pairs)}"
    return [f"Residual correlations beyond {_NOTABLE_RESIDUAL}: {share}, led by {largest}."]
