"""The sections and the sentences that describe a posterior."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import fit_indices
from bayes_penfa.inference.posterior.draws import Drawn
from bayes_penfa.inference.posterior.quality import Quality
from bayes_penfa.inference.posterior.settings import FLAGGED_ABOVE
from bayes_penfa.report import frames, summary
from bayes_penfa.report.document import Section, number
from bayes_penfa.report.drawn.parameters import named_rows
from bayes_penfa.spec.table import ParameterTable

_TITLES = {
    "averaged": "Posterior averaged over the selection",
    "laplace": "Posterior by the normal approximation",
    "psis": "Posterior by importance resampling",
    "nuts": "Posterior by NUTS",
}
_WORTH_A_ROW = 0.5
_MOST_CANDIDATES = 40


def interval(lower: float, upper: float, digits: int) -> str:
    """Both ends in brackets, or nothing."""
    return "" if np.isnan(lower) else f"[{number(lower, digits)}, {number(upper, digits)}]"


def scales_words(scales: Sequence[float]) -> str:
    """The classes' standard deviations."""
    return ", ".join(f"{scale:.2g}" for scale in scales)


def quality_rows(quality: Quality, chains: int, length: int) -> list[list[str]]:
    """The lines that say how far the draws can be trusted."""
    draws = f"{chains} chain{'s' * (chains > 1)} of {length:,}"
    if quality.max_r_hat is not None:
        draws += (
            f"; largest R-hat {quality.max_r_hat:.3f}, least bulk ESS {quality.min_ess_bulk:,.0f}"
        )
    if quality.divergences is not None:
        draws += f"; {quality.divergences} divergences"
    rows = [["Draws", draws]]
    if quality.pareto_k is not None:
        verdict = "adequate for single parameters, not resampled"
        if quality.resampled:
            verdict = "corrected by importance resampling"
        elif quality.poor_expansion:
            verdict = "POOR"
        rows.append(["Expansion", f"Pareto k {quality.pareto_k:.2f}: {verdict}"])
    if (quality.inadmissible_share or 0) >= 0.001:
        rows.append(["Inadmissible draws", f"{quality.inadmissible_share:.1%}"])
    return rows


def overview(drawn: Drawn, fit: Estimate | None) -> Section:
    """The data, the prior and the diagnostics."""
    rows = summary.sample_rows(drawn.problem)
    if fit is not None:
        ending = "converged" if fit.converged else "NOT converged"
        ending += f", {'NOT ' * bool(fit.inadmissibility)}admissible"
        rows.append(
            ["Point estimate", f"{ending}, GBIC {number(fit.gbic)}".removesuffix(", GBIC ")]
        )
    for key, scales in drawn.mixing.scales.items() if drawn.mixing else ():
        rows.append([f"Prior of {key}", f"normal mixture, standardized sds {scales_words(scales)}"])
    rows += quality_rows(drawn.quality, *drawn.theta.shape[:2])
    return Section(_TITLES[drawn.method], rows=rows, left=2)


def loading_sections(
    drawn: Drawn, params: pd.DataFrame, digits: int = 3, column: str = "std_all"
) -> list[Section]:
    """Each group's loading matrix, blank where a penalized loading is not selected."""
    table, sections = drawn.problem.table, []
    unselected = (params["op"] == "=~") & ~params["selected"] & (params["type"] != "free")
    starred = bool(params["non_invariant"].any())
    cells = [
        "" if blank and not star else number(value, digits) + ("*" if star else " " * starred)
        for value, blank, star in zip(
            params[column], unselected, params["non_invariant"], strict=True
        )
    ]
    title = "Loadings" if column == "estimate" else "Standardized loadings"
    legend = "Posterior means. A blank is fixed to zero, or not selected."
    legend += " A star marks a value that differs between groups." * starred
    for group in range(len(table.groups) * bool(table.factors)):
        own = zip(table.rows, cells, strict=False)
        grid = frames.loading_grid(table, {row[:3]: c for row, c in own if row.group == group})
        lines = [legend] * (group == len(table.groups) - 1)
        sections.append(Section(title + table.in_group(group), *grid, lines))
    return sections


def selection_sections(
    drawn: Drawn, params: pd.DataFrame, threshold: float, digits: int = 2
) -> list[Section]:
    """The penalized parameters that may be there, the likeliest first, and those that differ."""
    table, mixing = drawn.problem.table, drawn.mixing
    shrunk = np.append(table.marked if mixing is None else mixing.shrunk, False)[table.index]
    named = named_rows(table, params)
    own = named.loc[[table.row_name(table.rows[k]) for k in np.flatnonzero(shrunk)]]
    sections = []
    if len(own):
        least = min(_WORTH_A_ROW if mixing else 0.9, threshold)
        sections.append(_candidates(own, least, threshold, digits))
    if (compared := named[named["diff_probability"].notna()]).size:
        sections.append(_differences(compared, digits))
    return sections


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
            "yes" * bool(row[mark]),
        ]
        for name, row in shown.iterrows()
    ]


def _candidates(own: pd.DataFrame, least: float, threshold: float, digits: int) -> Section:
    shown = _ranked(own, "probability", least)
    line = (
        f"{own['selected'].sum()} of {len(own)} are selected: their probability of being nonzero, "
        f"with this sign, is above {threshold:g}."
    )
    if len(rest := own.drop(shown.index)):
        ends = interval(rest["std_lower"].min(), rest["std_upper"].max(), digits)
        line += f" The intervals of the {len(rest)} that are not listed lie within {ends}."
    header = ["", "standardized", "95% interval", "probability", "selected"] * bool(len(shown))
    rows = _candidate_rows(shown, "probability", "selected", digits)
    return Section("Penalized parameters", header, rows, [line])


def _differences(compared: pd.DataFrame, digits: int) -> Section:
    shown = _ranked(compared, "diff_probability", _WORTH_A_ROW)
    line = (
        f"{compared['non_invariant'].sum()} of {len(compared)} compared values differ "
        f"substantially from the other groups', with a probability above {FLAGGED_ABOVE}. These "
        "differences take the markers as invariant; Model.invariance() needs no such anchor."
    )
    header = ["", "standardized", "95% interval", "probability", "differs"] * bool(len(shown))
    rows = _candidate_rows(shown, "diff_probability", "non_invariant", digits)
    return Section("Differences between groups", header, rows, [line])


def parameter_sections(
    table: ParameterTable, params: pd.DataFrame, digits: int = 3
) -> list[Section]:
    """The posterior means with their intervals, group by group, and then the definitions."""
    title, size = "Means with 95% posterior intervals", len(table.rows) // len(table.groups)
    parts = {
        title + table.in_group(g): params[g * size : (g + 1) * size]
        for g in range(len(table.groups))
    }
    if table.definitions:
        parts["Defined parameters"] = params[len(table.rows) :]
    return [_parameters(title, own, digits) for title, own in parts.items()]


def _parameters(title: str, params: pd.DataFrame, digits: int) -> Section:
    unlikely = (params["type"] == "pen") & (params["probability"] <= _WORTH_A_ROW)
    rows = [
        [
            f"{row['lhs']} {row['op']} {row['rhs']}".strip() + " *" * row["non_invariant"],
            *(number(row[column], digits) for column in ("estimate", "se")),
            interval(row["lower"], row["upper"], digits),
            number(row["std_all"], digits),
            interval(row["std_lower"], row["std_upper"], digits)
            * (row["std_lower"] < row["std_upper"]),
            number(row["probability"], 2) * (row["type"] in ("pen", "defined")),
        ]
        for row in params[~unlikely & (params["estimate"] != 0)].to_dict("records")
    ]
    left_out = params[unlikely]
    names = listing(left_out["lhs"] + left_out["op"] + left_out["rhs"], 20)
    header = ["", "estimate", "sd", "interval", "std.all", "interval", "prob."]
    note = f"More likely zero than not, with their intervals in params: {names}."
    return Section(title, header, rows, [note] * bool(names))


def reliability_sections(
    table: ParameterTable, by_group: Sequence[pd.DataFrame], digits: int = 2
) -> list[Section]:
    """Each factor's coefficients with their 95% intervals."""
    names, several = list(by_group[0].columns[::3]), len(by_group) > 1
    rows = [
        [
            f"{factor}{f'@{label}' * several}",
            *(
                f"{number(row[name], digits)} "
                f"{interval(row[f'{name}_lower'], row[f'{name}_upper'], digits)}".strip()
                for name in names
            ),
        ]
        for label, frame in zip(table.groups, by_group, strict=True)
        for factor, row in frame.iterrows()
    ]
    return [Section("Reliability with 95% intervals", ["", *names], rows)]


def fit_sections(fit: Estimate | None) -> list[Section]:
    """How well the estimate that the draws started from fits."""
    if fit is None:
        return []
    section = summary.indices_section(fit_indices(fit))
    return [Section("Fit of the point estimate", section.header, section.rows, left=section.left)]


def prior_sentences(scales: Mapping[str, Sequence[float]]) -> list[str]:
    """The mixture prior of each block."""
    return [
        f"The standardized {'group deviations of ' * key.startswith('diff')}"
        f"{key.split(':')[1].replace('_', ' ')}{' under the penalty' * key.startswith('shrink')} "
        f"had a normal mixture prior with standard deviations {scales_words(own)} and "
        "Dirichlet(1) shares (George & McCulloch, 1993)."
        for key, own in scales.items()
    ]


def sampling_sentences(quality: Quality, chains: int, length: int, sampler: str) -> list[str]:
    """How the draws were made, and their diagnostics."""
    sentence = f"{sampler} gave {chains} chains of {length:,} draws"
    if quality.max_r_hat is not None:
        sentence += (
            f", with R-hat at most {quality.max_r_hat:.3f} and a bulk effective sample size of at "
            f"least {quality.min_ess_bulk:,.0f} (Vehtari et al., 2021)"
        )
    sentences = [sentence + "."]
    if quality.pareto_k is not None:
        sentences.append(
            f"The importance weights of the approximation had a Pareto k of {quality.pareto_k:.2f} "
            f"(Vehtari et al., 2024), and the draws were {'not ' * (not quality.resampled)}"
            "resampled by them."
        )
    return sentences


GIBBS = "Gibbs sampling of the mixture's classes, under a quadratic expansion of the loss,"


def posterior_sentences(drawn: Drawn, threshold: float) -> list[str]:
    """What a methods paragraph says of these draws."""
    sampler = {"averaged": GIBBS, "nuts": "The No-U-Turn sampler"}.get(
        drawn.method, "The normal approximation to the posterior"
    )
    sentences = sampling_sentences(
        drawn.quality, drawn.theta.shape[0], drawn.theta.shape[1], sampler
    )
    sentences.append("Posterior means are given with equal-tailed 95% intervals.")
    if drawn.mixing is None:
        return sentences
    return [
        "To include the uncertainty of the selection, the posterior was averaged over which "
        "penalized parameters are zero, small or substantial.",
        *prior_sentences(drawn.mixing.scales),
        *sentences,
        "A parameter counts as selected if its probability of being nonzero, with the sign of its "
        f"mean, is above {threshold:g}.",
    ]
