"""The sections that describe a posterior."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.messages import INVARIANCE, Message
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import FLAGGED_ABOVE, SALIENT_BEYOND, scales_words
from bayes_penfa.posterior.summary import r_squared_draws, summarize
from bayes_penfa.report import frames, many_groups, measurement, summary
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.report.posterior.differences import difference_sections
from bayes_penfa.report.posterior.parameters import named_rows
from bayes_penfa.spec.table import ParameterTable

_TITLES = {
    "averaged": "Posterior averaged over the selection",
    "laplace": "Posterior by the normal approximation",
    "psis": "Posterior by importance resampling",
    "nuts": "Posterior by NUTS",
    "pymc": "Posterior of a PyMC model",
}
_ESTIMATES = "Estimates with 95% posterior intervals"
_WORTH_A_ROW = 0.5
_MOST_CANDIDATES = 40


def block_words(key: str) -> str:
    """What a key like diff:intercepts covers."""
    kind, _, block = key.replace("_", " ").partition(":")
    return f"{'group deviations of' if kind == 'diff' else 'penalized'} {block}"


def is_block(key: str) -> bool:
    """Whether a prior's key is like diff:intercepts. Any other is its subject in words."""
    return key.startswith(("shrink:", "diff:"))


def prior_subject(key: str) -> str:
    """What the prior under a key is on, as it stands in a sentence."""
    if key in ("parameters", "other parameters"):  # As a release saved them.
        return f"the {key}"
    return f"the {block_words(key)}" if is_block(key) else key


def settings_words(diagnostics: Diagnostics) -> list[str]:
    """The sampler's settings, as far as they are known."""
    found = []
    if diagnostics.warm_up is not None:
        found.append(f"a warm-up of {diagnostics.warm_up:,} iterations in each chain")
    if diagnostics.thinning is not None:
        count = diagnostics.thinning
        found.append("no thinning" if count == 1 else f"thinning by {count}")
    if diagnostics.target_accept is not None:
        found.append(f"a target acceptance rate of {diagnostics.target_accept:g}")
    if diagnostics.seed is not None:
        found.append(f"the seed {diagnostics.seed}")
    return found


def chain_words(count: int) -> str:
    """So many chains."""
    return "1 chain" if count == 1 else f"{count} chains"


def diagnostic_rows(diagnostics: Diagnostics, chains: int, length: int) -> list[list[str]]:
    """The lines that say how far the draws can be trusted."""
    draws = f"{chain_words(chains)} of {length:,}"
    if diagnostics.max_r_hat is not None:
        draws += f"; largest R-hat {diagnostics.max_r_hat:.3f}"
        draws += f", least bulk ESS {diagnostics.min_ess_bulk:,.0f}"
    if diagnostics.divergences is not None:
        draws += f"; {diagnostics.divergences} divergences"
    rows = [["Draws", draws]]
    if diagnostics.warm_up is not None:
        settings = {
            "warm-up": diagnostics.warm_up,
            "thinning": diagnostics.thinning,
            "seed": diagnostics.seed,
        }
        known = (f"{name} {value}" for name, value in settings.items() if value is not None)
        rows.append(["Sampler", ", ".join(known)])
    if diagnostics.resampled:
        rows.append(
            [
                "Expansion",
                f"corrected by importance resampling, Pareto k {diagnostics.pareto_k:.2f}",
            ]
        )
    elif diagnostics.expansion_error is not None:
        words = (
            f"moves a typical estimate by at most {diagnostics.expansion_error:.2f} posterior sd"
        )
        rows.append(["Expansion", f"POOR: {words}" if diagnostics.poor_expansion else words])
    elif diagnostics.pareto_k is not None:
        rows.append(["Importance weights", f"Pareto k {diagnostics.pareto_k:.2f}"])
    if (diagnostics.inadmissible_share or 0) >= 0.001:
        rows.append(["Inadmissible draws", f"{diagnostics.inadmissible_share:.1%}"])
    return rows


def overview(draws: Draws, fit: Estimate | None) -> Section:
    """The data, the prior and the diagnostics."""
    rows = summary.sample_rows(draws.problem, exact=draws.is_exact)
    if fit is not None:
        ending = "converged" if fit.converged else "NOT converged"
        ending += ", NOT admissible" if fit.inadmissibility else ", admissible"
        rows.append(
            ["Point estimate", f"{ending}, GBIC {number(fit.gbic)}".removesuffix(", GBIC ")]
        )
    for key, scales in draws.classes.scales.items() if draws.classes else ():
        rows.append(
            [
                f"Prior of {block_words(key)}",
                f"normal mixture, standardized sds {scales_words(scales)}",
            ]
        )
    rows += [
        [f"Prior of {block_words(key)}", words]
        for key, words in draws.priors.items()
        if is_block(key)
    ]
    if draws.added:
        rows.append(["Added in PyMC", listing(draws.added)])
    if draws.method == "averaged" and draws.misfit is None and draws.problem.table.factors:
        rows.append(["Misfit", "none allowed for: the model is taken as exactly true"])
    if draws.rotation is not None:
        rows.append(["Rotation of each draw", draws.rotation])
    rows += diagnostic_rows(draws.diagnostics, *draws.shape)
    return Section(_TITLES[draws.method], rows=rows, left=2)


def prior_sections(draws: Draws, with_blocks: bool = False) -> list[Section]:
    """Each prior as it was used. Those of the shrunken blocks are in the overview too."""
    rows = [
        [prior_subject(key).removeprefix("the "), words]
        for key, words in draws.priors.items()
        if with_blocks or not is_block(key)
    ]
    mixtures = draws.classes.scales.items() if draws.classes and with_blocks else ()
    rows[:0] = [
        [block_words(key), f"normal mixture, standardized sds {scales_words(scales)}"]
        for key, scales in mixtures
    ]
    return [Section("Priors", rows=rows, left=2)] if rows else []


def r_squared_sections(draws: Draws, digits: int = 3, every: bool = False) -> list[Section]:
    """The share of variance that each regression explains; or with `every`, also each item's."""
    table = draws.problem.table
    outcomes = {row.lhs for row in table.rows if row.op == "~"}
    if not (outcomes or every):
        return []
    names, shares = r_squared_draws(draws)
    mean, lower, upper = summarize(shares)
    rows = [
        [
            name + table.in_group(g),
            number(mean[g, k], digits),
            interval(lower[g, k], upper[g, k], digits),
        ]
        for k, name in enumerate(names)
        for g in range(len(table.groups))
        if every or name in outcomes
    ]
    return [Section("R-squared", ["", "mean", "95% interval"], rows)]


def is_blank(params: pd.DataFrame) -> pd.Series:
    """The rows that are fixed to zero, or penalized and not selected."""
    return ~params["selected"] & (params["type"] != "free") & ~params["non_invariant"]


def loading_sections(
    draws: Draws, params: pd.DataFrame, digits: int = 3, column: str = "std_all"
) -> list[Section]:
    """Each group's loading matrix, blank where a penalized loading is not selected."""
    blank = is_blank(params)
    legend = "Posterior means. A blank is fixed to zero, or not selected."
    return measurement.loading_sections(draws.problem.table, params, blank, legend, digits, column)


def selection_sections(
    draws: Draws,
    params: pd.DataFrame,
    threshold: float,
    digits: int = 2,
    but_loadings: bool = False,
) -> list[Section]:
    """The penalized parameters that may be there, the likeliest first, and those that differ."""
    table = draws.problem.table
    classes = draws.classes
    shrunk = np.append(draws.shrunk, False)[table.index]
    named = named_rows(table, params)
    own = named.loc[[table.row_name(table.rows[k]) for k in np.flatnonzero(shrunk)]]
    own = frames.tied_once(table, own[own["op"] != "=~"] if but_loadings else own)
    sections = []
    if len(own):
        least = min(_WORTH_A_ROW if classes else 0.9, threshold)
        title = "Penalized parameters" if draws.rotation is None else "Cross-loadings"
        event = "being nonzero, with this sign,"
        if classes is None:
            event = "having this sign (this prior has no class of zeros)"
        sections.append(_candidates(title, event, own, least, threshold, digits))
    if (compared := named[named["diff_probability"].notna()]).size:
        sections.append(_differences(compared, digits))
    return sections + difference_sections(draws, digits)


def _ranked(rows: pd.DataFrame, column: str, least: float) -> pd.DataFrame:
    ranked = rows.sort_values(column, ascending=False, kind="stable")
    return ranked[ranked[column] > least][:_MOST_CANDIDATES]


def _candidate_rows(shown: pd.DataFrame, column: str, mark: str, digits: int) -> list[list[str]]:
    return [
        [
            str(name),
            number(row["std_all"], digits),
            interval(row["std_lower"], row["std_upper"], digits),
            number(row[column], 3),
            "yes" if row[mark] else "",
        ]
        for name, row in shown.iterrows()
    ]


def _candidates(
    title: str, event: str, own: pd.DataFrame, least: float, threshold: float, digits: int
) -> Section:
    shown = _ranked(own, "probability", least)
    line = f"{own['selected'].sum()} of {len(own)} are selected: their probability of {event} is "
    line += f"above {threshold:g}."
    if len(rest := own.drop(shown.index)):
        ends = interval(rest["std_lower"].min(), rest["std_upper"].max(), digits)
        line += f" The intervals of the {len(rest)} that are not listed lie within {ends}."
    header = ["", "standardized", "95% interval", "probability", "selected", "salience"]
    rows = _candidate_rows(shown, "probability", "selected", digits)
    for row, salience in zip(rows, shown["salience"], strict=True):
        row.append(number(salience, 2))
    if rows:
        line += f" Salience is the probability of a standardized value beyond {SALIENT_BEYOND}."
    return Section(title, header if rows else [], rows, [line])


def _differences(compared: pd.DataFrame, digits: int) -> Section:
    shown = _ranked(compared, "diff_probability", _WORTH_A_ROW)
    line = (
        f"{compared['non_invariant'].sum()} of {len(compared)} compared values differ "
        f"substantially from the other groups', with a probability above {FLAGGED_ABOVE}. These "
        "differences take the markers as invariant; " + INVARIANCE + " needs no such anchor."
    )
    header = ["", "standardized", "95% interval", "probability", "differs"] if len(shown) else []
    rows = _candidate_rows(shown, "diff_probability", "non_invariant", digits)
    return Section("Differences between groups", header, rows, [line])


def parameter_sections(
    table: ParameterTable, params: pd.DataFrame, digits: int = 3
) -> list[Section]:
    """The posterior means with their intervals, group by group, and then the definitions."""
    sections = []
    for group in range(len(table.groups)):
        own = params[table.rows_of(group)]
        where = table.in_group(group)
        sections.append(_parameters(_ESTIMATES + where, own[measurement.is_listed(own)], digits))
        sections += measurement.threshold_sections(own, f"Thresholds (sd){where}", digits)
    return sections + defined_sections(table, params, digits)


def structure_sections(table: ParameterTable, params: pd.DataFrame) -> list[Section]:
    """Those estimates, less the items' own."""
    sections = []
    for group in range(len(table.groups)):
        listed = measurement.beyond_items(table, params[table.rows_of(group)])
        section = _parameters(_ESTIMATES + table.in_group(group), listed, 3)
        sections.append(measurement.with_pointer(section))
    return sections + defined_sections(table, params)


def defined_sections(table: ParameterTable, params: pd.DataFrame, digits: int = 3) -> list[Section]:
    """The `:=` parameters."""
    own = params[len(table.rows) :]
    return [_parameters("Defined parameters", own, digits)] if len(own) else []


def _parameters(title: str, params: pd.DataFrame, digits: int) -> Section:
    unlikely = (params["type"] == "pen") & (params["probability"] <= _WORTH_A_ROW)
    rows = [
        [
            f"{row['lhs']} {row['op']} {row['rhs']}".strip()
            + (" *" if row["non_invariant"] else ""),
            *(number(row[column], digits) for column in ("estimate", "se")),
            interval(row["lower"], row["upper"], digits),
            number(row["std_all"], digits),
            interval(row["std_lower"], row["std_upper"], digits)
            if row["std_lower"] < row["std_upper"]
            else "",
            number(row["probability"], 2) if row["type"] in ("pen", "defined") else "",
        ]
        for row in params[~unlikely & (params["estimate"] != 0)].to_dict("records")
    ]
    left_out = params[unlikely]
    names = listing(left_out["lhs"] + left_out["op"] + left_out["rhs"], 20)
    header = ["", "mean", "sd", "interval", "std.all", "interval", "prob."]
    note = (
        f"More likely zero than not: {names}. Their intervals are in "
        + Message("params", "--export")
        + "."
    )
    return Section(title, header, rows, [note] if names else [])


def estimate_sections(
    draws: Draws, params: pd.DataFrame, pooled: bool
) -> tuple[list[Section], list[Section]]:
    """A summary's loadings and its other estimates: by group, or `pooled` over the groups."""
    table = draws.problem.table
    if not pooled:
        return loading_sections(draws, params, 2), parameter_sections(table, params)
    loadings, ranges = many_groups.posterior_sections(table, params, is_blank(params))
    return loadings, [ranges, *defined_sections(table, params)]


def fit_sections(fit: Estimate | None) -> list[Section]:
    """How well the estimate that the draws started from fits."""
    if fit is None:
        return []
    return [replace(summary.fit_section(fit), title="Fit of the point estimate")]
