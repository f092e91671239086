"""The tables of discriminant validity: Fornell and Larcker's, and the HTMT."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.inference.validity import heterotrait_monotrait
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report.document import Section, number

_HIGHEST_HTMT = 0.85


def validity_frame(
    problem: Problem, theta: Floats, standardized: Floats, reliability: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """A row for each group and pair of factors. `theta` gives the correlations that are no rows."""
    theta = theta[~problem.table.is_slope]
    problem = problem.at_means
    table = problem.table
    stated = {
        (row.group, frozenset((row.lhs, row.rhs))): value
        for row, value in zip(table.rows, standardized, strict=False)
        if row.op == "~~"
    }
    outcomes = {row.cell[1] for row in table.rows if row.op in ("=~", "~")}
    rows = []
    for group, layout in enumerate(problem.layouts):
        htmt, htmt2 = heterotrait_monotrait(problem, theta, group)
        implied = correlation(layout.factor_covariances(theta))
        roots = np.sqrt(reliability[group]["ave"].to_numpy())
        for (i, lhs), (j, rhs) in combinations(enumerate(table.factors), 2):
            value = implied[i, j]
            if outcomes.isdisjoint((lhs, rhs)):
                value = stated.get((group, frozenset((lhs, rhs))), value)
            figures = value, roots[i], roots[j], htmt[i, j], htmt2[i, j]
            rows.append((lhs, rhs, table.groups[group], *figures))
    names = ["correlation", "root_ave_lhs", "root_ave_rhs", "htmt", "htmt2"]
    return pd.DataFrame(rows, columns=["lhs", "rhs", "group", *names])


def validity_sections(problem: Problem, pairs: pd.DataFrame, digits: int = 2) -> list[Section]:
    """For each group, both tables from its rows of `validity_frame`."""
    table = problem.table
    if pairs.empty:
        raise PenfaError(
            "Discriminant validity compares factors, and this model has fewer than two. Fit the "
            "scales in one model."
        )
    count = len(pairs) // len(table.groups)
    sections = []
    for group in range(len(table.groups)):
        own = pairs[group * count : (group + 1) * count]
        sections.append(_fornell_larcker(table.factors, own, table.in_group(group), digits))
        sections.append(_htmt(own, table.in_group(group), digits))
    return sections


def _names(pairs: pd.DataFrame) -> str:
    return listing(pairs["lhs"] + " with " + pairs["rhs"])


def _fornell_larcker(
    factors: Sequence[str], pairs: pd.DataFrame, where: str, digits: int
) -> Section:
    cells = {}
    for row in pairs.itertuples():
        cells[row.rhs, row.lhs] = number(row.correlation, digits)
        cells[row.lhs, row.lhs] = number(row.root_ave_lhs, digits)
        cells[row.rhs, row.rhs] = number(row.root_ave_rhs, digits)
    rows = [[name, *(cells.get((name, other), "") for other in factors)] for name in factors]
    close = pairs[pairs["correlation"].abs() > pairs[["root_ave_lhs", "root_ave_rhs"]].min(axis=1)]
    line = "The factors' correlations, with the square root of each AVE on the diagonal. "
    if close.empty:
        line += "No correlation exceeds those roots."
    else:
        line += f"The correlation exceeds a root for {_names(close)}."
    return Section(f"Fornell and Larcker's table{where}", ["", *factors], rows, [line])


def _htmt(pairs: pd.DataFrame, where: str, digits: int) -> Section:
    rows = [
        [f"{row.lhs} with {row.rhs}", number(row.htmt, digits), number(row.htmt2, digits)]
        for row in pairs.itertuples()
    ]
    line = f"Values above {_HIGHEST_HTMT} suggest that two scales measure the same thing."
    if pairs["htmt"].isna().any():
        line += " There is none for scales that share an item, or have fewer than two."
    return Section(f"Heterotrait-monotrait ratios{where}", ["", "HTMT", "HTMT2"], rows, [line])
