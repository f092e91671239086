"""The sections that show a fit's estimates, group by group."""

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.inference import selection
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report import measurement
from bayes_penfa.report.document import Section, number, probability
from bayes_penfa.report.moderators import slope_sections

_COVARIANCES = {"bayes": "posterior", "frequentist": "frequentist", "sandwich": "sandwich"}


def _is_zero(params: pd.DataFrame) -> pd.Series:
    return params["shrunk"] | ((params["type"] == "fixed") & (params["estimate"] == 0))


def loading_sections(
    fit: Estimate, params: pd.DataFrame, digits: int = 3, column: str = "estimate"
) -> list[Section]:
    """Each group's loading matrix with zeros blank, beside the intercepts and uniquenesses."""
    legend = "A blank is zero."
    return measurement.loading_sections(fit.table, params, _is_zero(params), legend, digits, column)


def parameter_sections(
    fit: Estimate, params: pd.DataFrame, digits: int = 3, standardized: bool = False
) -> list[Section]:
    """The estimates with their intervals, group by group, and then the definitions."""
    table = fit.table
    sections = []
    title = _title(fit, standardized)
    for group in range(len(table.groups)):
        own = params.iloc[table.rows_of(group)]
        where = table.in_group(group)
        listed = own[measurement.is_listed(own)]
        sections.append(_parameter_section(title + where, listed, digits, standardized))
        name = "Standardized thresholds" if standardized else "Thresholds"
        columns = ("std_all", "std_se") if standardized else ("estimate", "se")
        sections += measurement.threshold_sections(own, f"{name} (se){where}", digits, columns)
    sections += slope_sections(params, digits, standardized)
    return sections + defined_sections(fit, params, digits, standardized)


def _title(fit: Estimate, standardized: bool) -> str:
    kind = _COVARIANCES[fit.request.se] if len(fit.penalization.rows) else "normal"
    if fit.has_sandwich:
        kind = "pooled" if fit.problem.sample.imputations else "sandwich"
    return f"{'Standardized estimates' if standardized else 'Estimates'} with 95% {kind} intervals"


def structure_sections(fit: Estimate, params: pd.DataFrame) -> list[Section]:
    """Those estimates, less the items' own."""
    table = fit.table
    sections = []
    for group in range(len(table.groups)):
        listed = measurement.beyond_items(table, params.iloc[table.rows_of(group)])
        section = _parameter_section(_title(fit, False) + table.in_group(group), listed, 3, False)
        sections.append(measurement.with_pointer(section))
    return sections + slope_sections(params) + defined_sections(fit, params)


def defined_sections(
    fit: Estimate, params: pd.DataFrame, digits: int = 3, standardized: bool = False
) -> list[Section]:
    """The `:=` parameters."""
    title = "Defined parameters with 95% intervals"
    if not standardized:
        title += " from draws"
    own = params.iloc[len(fit.table.rows) :]
    return [_parameter_section(title, own, digits, standardized)] if len(own) else []


def _parameter_section(
    title: str, params: pd.DataFrame, digits: int, standardized: bool
) -> Section:
    columns = {"estimate": "estimate", "se": "se", "lower": "2.5%", "upper": "97.5%"}
    columns |= {"pvalue": "p"} if params["pvalue"].notna().any() else {}
    columns |= {"std_all": "std.all", "std_se": "std.se"}
    columns |= {"fmi": "fmi"} if "fmi" in params else {}
    if standardized:
        columns = {"std_all": "std.all", "std_se": "se", "std_lower": "2.5%", "std_upper": "97.5%"}
    shown = params[~_is_zero(params)].copy()
    shown.loc[shown["std_se"] == 0, ["std_se", "std_lower", "std_upper"]] = np.nan
    rows = [
        [
            f"{row['lhs']} {row['op']} {row['rhs']}".strip()
            + (" *" if row["non_invariant"] else ""),
            row["type"],
            *(
                probability(row[name]) if name == "pvalue" else number(row[name], digits)
                for name in columns
            ),
        ]
        for row in shown.to_dict("records")
    ]
    shrunk = params[params["shrunk"]]
    names = listing(shrunk["lhs"] + shrunk["op"] + shrunk["rhs"], 30)
    note = f"Shrunk to zero, which is a selection and has no interval: {names}."
    return Section(
        title,
        ["", "type", *columns.values()],
        rows,
        [note] if names else [],
        left=2,
    )


def r_squared_sections(fit: Estimate) -> list[Section]:
    """The share of variance that each regression explains."""
    table = fit.table
    first = fit.problem.layouts[0]
    outcomes = {row.lhs for row in table.rows if row.op == "~"}
    shares = derive(fit.problem, fit.theta).r_squared
    places = [*range(first.n_observed), *range(first.n_visible, first.n_variables)]
    rows = [
        [name, *map(number, shares[:, place])]
        for name, place in zip((*table.observed, *table.factors), places, strict=True)
        if name in outcomes
    ]
    header = ["", *map(str, table.groups)] if len(table.groups) > 1 else []
    return [Section("R-squared", header, rows)] if rows else []


def invariance_sections(fit: Estimate) -> list[Section]:
    """For each parameter that differs, the sets of groups that share a value."""
    table = fit.table
    numbers = selection.fusion(fit)
    tested = selection.compared(fit)
    rows = [
        [
            table.rows[k].name,
            " | ".join(
                listing(
                    label
                    for label, own in zip(table.groups, numbers[k], strict=True)
                    if own == shared
                )
                for shared in range(numbers[k].max() + 1)
            ),
        ]
        for k in np.flatnonzero(tested & numbers.any(axis=1))
    ]
    lines = [
        f"{tested.sum() - len(rows)} of {tested.sum()} compared parameters are equal in all groups."
    ]
    header = ["differs", "groups that share a value"] if rows else []
    return [Section("Invariance", header, rows, lines, left=2)] if tested.any() else []
