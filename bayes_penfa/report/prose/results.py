"""The findings about parameters, and those of a fit and of an exploratory solution."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools
from bayes_penfa.exploratory.rotations import explained_variance
from bayes_penfa.exploratory.solution import Solution, count_parameters, heywood_items
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import fit_indices
from bayes_penfa.likelihood.features import FIT_INDICES, supports
from bayes_penfa.report.prose.findings import (
    MOST_PLAIN,
    MOST_REPORTED,
    Finding,
    bounded,
    fit_finding,
    largest_first,
    level_name,
    series,
    span,
    with_interval,
)
from bayes_penfa.spec.table import SLOPE, ParameterTable

_WEAK_LOADING = 0.3
_LINKS = {"=~": "{rhs} on {lhs}", "~": "{lhs} on {rhs}", "~~": "{lhs} with {rhs}"}
_LINKS |= {"~1": "the intercept of {lhs}", "|": "threshold {rhs} of {lhs}", ":=": "{lhs}"}
_LINKS |= {SLOPE: "{lhs} by {rhs}"}


def _names(rows: pd.DataFrame, with_group: bool = True) -> list[str]:
    """The parameters in words."""
    names = []
    for row in rows.itertuples():
        name = _LINKS.get(row.op, "{lhs}").format(lhs=row.lhs, rhs=row.rhs)
        is_alone = row.group is None or not with_group
        names.append(name if is_alone else f"{name} in {level_name(row.group, 'group')}")
    return names


def named(rows: pd.DataFrame) -> str:
    """The largest few of these rows of `params`, each with its standardized value."""
    rows = largest_first(rows, "std_all")
    pairs = zip(_names(rows), rows["std_all"], strict=True)
    return series((f"{name} ({bounded(value)})" for name, value in pairs), MOST_PLAIN)


def detailed(rows: pd.DataFrame) -> str:
    """More of them, with their intervals."""
    rows = largest_first(rows, "std_all")
    figures = rows[["std_all", "std_lower", "std_upper"]].to_numpy()
    pairs = zip(_names(rows), figures, strict=True)
    return series((f"{name} ({with_interval(*own)})" for name, own in pairs), MOST_REPORTED)


def as_stated(table: ParameterTable, params: pd.DataFrame, is_shrunk: Bools) -> pd.DataFrame:
    """The rows, with the type "pen" only for the entries of theta that are shrunk toward zero.

    A further column says whether the syntax or `cross_loadings` marks the row as penalized.
    """
    definitions = np.zeros(len(table.definitions), dtype=bool)
    by_row = np.append(np.append(is_shrunk, False)[table.index], definitions)
    return params.assign(
        type=params["type"].mask((params["type"] == "pen") & ~by_row, "free"),
        is_marked=np.append([row.pen or row.was_pen for row in table.rows], definitions),
    )


def loading_findings(stated: pd.DataFrame, kept: pd.Series) -> list[Finding]:
    """How strong the loadings are that the syntax lists, if no penalty dropped them."""
    is_there = (kept | (stated["type"] != "pen")) & (stated["estimate"] != 0)
    own = stated[(stated["op"] == "=~") & ~stated["is_marked"] & is_there]
    if not (sizes := span(own["std_all"].abs())):
        return []
    plain = f"The items' standardized loadings are {sizes} in size"
    by_item = own["std_all"].abs().groupby(own["rhs"], sort=False).max()
    if len(weak := by_item.index[by_item < _WEAK_LOADING]):
        plain += f", and below {bounded(_WEAK_LOADING)} for {series(weak)}"
    return [Finding(plain + ".", f"The standardized loadings were {sizes} in absolute value.")]


def selection_findings(stated: pd.DataFrame, kept: pd.Series, rule: str) -> list[Finding]:
    """Which penalized parameters are `kept`. The `rule` follows "selected" in a sentence."""
    own = stated[stated["type"] == "pen"]
    if own.empty:
        return []
    what = "penalized parameters"
    if (own["op"] == "=~").all():
        what = "possible cross-loadings" if own["is_marked"].all() else "penalized loadings"
    chosen = own[kept[own.index]]
    if chosen.empty:
        none = f"None of the {len(own)} {what}"
        return [Finding(f"{none} is selected.", f"{none} was selected {rule}.")]
    if len(chosen) == len(own) and not own["is_marked"].any():
        every = f"All {len(own)} {what}"
        return [Finding(f"{every} are selected.", f"{every} were selected {rule}.")]
    start = f"Of the {len(own)} {what}, {len(chosen)}"
    now, then = ("is", "was") if len(chosen) == 1 else ("are", "were")
    return [
        Finding(
            f"{start} {now} selected: {named(chosen)}.",
            f"{start} {then} selected {rule}: {detailed(chosen)}.",
        )
    ]


def difference_findings(params: pd.DataFrame, is_compared: bool) -> list[Finding]:
    """Which parameters differ between the groups."""
    if not is_compared:
        return []
    names = list(dict.fromkeys(_names(params[params["non_invariant"]], with_group=False)))
    where = f"in {series(names)}" if names else "in none of the compared parameters"
    return [Finding(f"The groups differ {where}.", f"The groups differed {where}.")]


def structure_findings(table: ParameterTable, params: pd.DataFrame) -> list[Finding]:
    """The factors' correlations, the paths and the defined parameters."""
    free = params[params["type"] == "free"]
    found = []
    between = free["lhs"].isin(table.factors) & free["rhs"].isin(table.factors)
    pairs = free[between & (free["op"] == "~~") & (free["lhs"] != free["rhs"])]
    if sizes := span(pairs["std_all"]):
        reported = f"The factors' correlations were {sizes}."
        if len(pairs) <= MOST_PLAIN:
            reported = f"The factors correlated as follows: {detailed(pairs)}."
        found.append(Finding(f"The factors correlate {sizes}.", reported))
    for op, rows in (("~", free), (":=", params)):
        if (own := rows[rows["op"] == op]).empty:
            continue
        what = "regressions" if op == "~" else "defined parameters"
        clear = own[own["lower"] * own["upper"] > 0]
        plain = f"None of the {what} clearly differs from zero."
        if len(clear):
            plain = f"These standardized {what} clearly differ from zero: {named(clear)}."
        found.append(Finding(plain, f"The standardized {what} were {detailed(own)}."))
    return found


def reliability_findings(parts: Sequence[pd.DataFrame]) -> list[Finding]:
    """McDonald's omega, over the factors and groups."""
    if not (sizes := span(value for part in parts for value in part["omega"])):
        return []
    return [
        Finding(
            f"The reliability of the sum scores (omega) is {sizes}.",
            f"McDonald's omega was {sizes}.",
        )
    ]


def ending_findings(converged: bool, admissible: bool) -> list[Finding]:
    """That the estimate cannot be trusted, if so."""
    if not converged:
        plain = "The fit did not converge, so none of these figures can be trusted."
        return [Finding(plain, "The estimation did not converge.")]
    if not admissible:
        plain = "The solution is not admissible, so these figures are doubtful."
        return [Finding(plain, "The solution was not admissible.")]
    return []


INTERVALS = Finding("", "Intervals are at the 95% level unless stated.")


def fit_findings(
    fit: Estimate, params: pd.DataFrame, reliability: Sequence[pd.DataFrame]
) -> list[Finding]:
    """Those of a fit."""
    found = ending_findings(fit.converged, not fit.inadmissibility)
    if supports(fit.problem.likelihood, FIT_INDICES):
        found.append(fit_finding(fit_indices(fit)))
    kinds = {term.kind for term in fit.penalization.rows.terms if term.function._selects}
    is_shrunk = np.zeros(fit.table.size, dtype=bool)
    for term, rows, _ in fit.penalization.parts():
        if term.kind == "shrink":
            is_shrunk[fit.penalization.rows.left[rows]] = True
    stated = as_stated(fit.table, params, is_shrunk)
    found += loading_findings(stated, ~params["shrunk"])
    if "shrink" in kinds:
        found += selection_findings(stated, ~params["shrunk"], "by the penalty")
    found += difference_findings(params, "diff" in kinds)
    return [
        *found,
        *structure_findings(fit.table, stated),
        *reliability_findings(reliability),
        INTERVALS,
    ]


def exploration_findings(solution: Solution) -> list[Finding]:
    """Those of an exploratory solution."""
    fit = solution.fit
    loadings, correlations = solution.factors[:2]
    count = len(correlations)
    factors = "One factor" if count == 1 else f"{count} factors"
    share = f"{explained_variance(loadings, correlations).sum() / len(loadings):.0%}"
    found = ending_findings(fit.converged, not heywood_items(fit))
    found.append(
        Finding(
            f"{factors} explain{'s' if count == 1 else ''} {share} of the items' variance.",
            f"{factors} explained {share} of the variance.",
        )
    )
    found.append(fit_finding(fit_indices(fit, count_parameters(fit))))
    sizes = np.abs(loadings)
    items = np.array(fit.table.observed)
    for k, name in enumerate(fit.table.factors):
        own = np.flatnonzero((sizes.argmax(axis=1) == k) & (sizes[:, k] >= _WEAK_LOADING))
        if own.size:
            names = series(items[own], MOST_REPORTED)
            reported = f"{name} had its main loadings ({span(sizes[own, k])}) on {names}."
            found.append(Finding(f"{name} is measured by {names}.", reported))
    if (weak := items[sizes.max(axis=1) < _WEAK_LOADING]).size:
        limit = f"{bounded(_WEAK_LOADING)} for {series(weak)}."
        found.append(Finding(f"No loading reaches {limit}", f"No loading reached {limit}"))
    if np.abs(pairs := correlations[np.triu_indices(count, 1)]).max(initial=0) > 1e-8:
        found.append(Finding("", f"The factors' correlations were {span(pairs)}."))
    return found
