"""The sections and the sentences that describe a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.diagnostics import Quality
from bayes_penfa.posterior.draws import Drawn
from bayes_penfa.posterior.settings import FLAGGED_ABOVE
from bayes_penfa.report import frames, many_groups, measurement, summary
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.report.posterior.parameters import named_rows
from bayes_penfa.spec.table import ParameterTable

_TITLES = {
    "averaged": "Posterior averaged over the selection",
    "laplace": "Posterior by the normal approximation",
    "psis": "Posterior by importance resampling",
    "nuts": "Posterior by NUTS",
}
_WORTH_A_ROW = 0.5
_MOST_CANDIDATES = 40


def scales_words(scales: Sequence[float]) -> str:
    """The classes' standard deviations."""
    return ", ".join(f"{scale:.2g}" for scale in scales)


def block_words(key: str) -> str:
    """What a key like diff:intercepts covers."""
    kind, _, block = key.replace("_", " ").partition(":")
    if not block:
        return kind
    return f"{'group deviations of' if kind == 'diff' else 'penalized'} {block}"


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
    rows = summary.sample_rows(drawn.problem, exact=drawn.method == "nuts")
    if fit is not None:
        ending = "converged" if fit.converged else "NOT converged"
        ending += f", {'NOT ' * bool(fit.inadmissibility)}admissible"
        rows.append(
            ["Point estimate", f"{ending}, GBIC {number(fit.gbic)}".removesuffix(", GBIC ")]
        )
    for key, scales in drawn.mixing.scales.items() if drawn.mixing else ():
        rows.append(
            [
                f"Prior of {block_words(key)}",
                f"normal mixture, standardized sds {scales_words(scales)}",
            ]
        )
    rows += [[f"Prior of {block_words(key)}", words] for key, words in drawn.priors.items()]
    rows += quality_rows(drawn.quality, *drawn.theta.shape[:2])
    return Section(_TITLES[drawn.method], rows=rows, left=2)


def is_blank(params: pd.DataFrame) -> pd.Series:
    """The rows that are fixed to zero, or penalized and not selected."""
    return ~params["selected"] & (params["type"] != "free") & ~params["non_invariant"]


def loading_sections(
    drawn: Drawn, params: pd.DataFrame, digits: int = 3, column: str = "std_all"
) -> list[Section]:
    """Each group's loading matrix, blank where a penalized loading is not selected."""
    blank = is_blank(params)
    legend = "Posterior means. A blank is fixed to zero, or not selected."
    return measurement.loading_sections(drawn.problem.table, params, blank, legend, digits, column)


def selection_sections(
    drawn: Drawn, params: pd.DataFrame, threshold: float, digits: int = 2
) -> list[Section]:
    """The penalized parameters that may be there, the likeliest first, and those that differ."""
    table, mixing = drawn.problem.table, drawn.mixing
    shrunk = np.append(table.marked if mixing is None else mixing.shrunk, False)[table.index]
    named = named_rows(table, params)
    own = named.loc[[table.row_name(table.rows[k]) for k in np.flatnonzero(shrunk)]]
    own = frames.tied_once(table, own)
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
    sections = []
    for group in range(len(table.groups)):
        own, where = params[table.rows_of(group)], table.in_group(group)
        title = f"Estimates with 95% posterior intervals{where}"
        sections.append(_parameters(title, own[measurement.is_listed(own)], digits))
        sections += measurement.threshold_sections(own, f"Thresholds (sd){where}", digits)
    return sections + defined_sections(table, params, digits)


def defined_sections(table: ParameterTable, params: pd.DataFrame, digits: int = 3) -> list[Section]:
    """The `:=` parameters."""
    own = params[len(table.rows) :]
    return [_parameters("Defined parameters", own, digits)] if len(own) else []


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
    header = ["", "mean", "sd", "interval", "std.all", "interval", "prob."]
    note = f"More likely zero than not: {names}. Their intervals are in params."
    return Section(title, header, rows, [note] * bool(names))


def estimate_sections(
    drawn: Drawn, params: pd.DataFrame, pooled: bool
) -> tuple[list[Section], list[Section]]:
    """A summary's loadings and its other estimates: by group, or `pooled` over the groups."""
    table = drawn.problem.table
    if not pooled:
        return loading_sections(drawn, params, 2), parameter_sections(table, params)
    loadings, ranges = many_groups.posterior_sections(table, params, is_blank(params))
    return loadings, [ranges, *defined_sections(table, params)]


def fit_sections(fit: Estimate | None) -> list[Section]:
    """How well the estimate that the draws started from fits."""
    if fit is None:
        return []
    return [replace(summary.fit_section(fit), title="Fit of the point estimate")]


def prior_sentences(scales: Mapping[str, Sequence[float]]) -> list[str]:
    """The mixture prior of each block."""
    alike: dict[str, list[str]] = {}
    for key, own in scales.items():
        alike.setdefault(scales_words(own), []).append(block_words(key))
    return [
        f"On the standardized scale, the {' and the '.join(blocks)} had a normal mixture prior "
        f"with standard deviations {sds} and Dirichlet shares (George & McCulloch, 1993)."
        for sds, blocks in alike.items()
    ]


def sampling_sentences(quality: Quality, chains: int, length: int, sampler: str) -> list[str]:
    """How the draws were made, and their diagnostics."""
    sentence = f"{sampler} gave {chains} chain{'s' * (chains > 1)} of {length:,} draws"
    if quality.max_r_hat is not None:
        sentence += (
            f", with R-hat at most {quality.max_r_hat:.3f} and a bulk effective sample size of at "
            f"least {quality.min_ess_bulk:,.0f} (Vehtari et al., 2021)"
        )
    sentences = [sentence + "."]
    if quality.pareto_k is not None:
        verdict = "the draws were not resampled, as it was adequate for single parameters"
        if quality.resampled:
            verdict = "the draws were resampled by them"
        elif quality.poor_expansion:
            verdict = "it was poor, so that the intervals are rough"
        sentences.append(
            f"The importance weights of the approximation had a Pareto k of {quality.pareto_k:.2f} "
            f"(Vehtari et al., 2024), and {verdict}."
        )
    return sentences


GIBBS = "Gibbs sampling of the mixture's classes, under a quadratic expansion of the loss,"


def calibration_sentences(problem: Problem) -> list[str]:
    """What a loss needs that is no likelihood of independent rows."""
    if not problem.likelihood.needs_sandwich:
        return []
    source = "the survey design" if problem.sample.design else "the sample statistics"
    return [
        "The loss was calibrated, so that its curvature is the inverse of the sandwich covariance "
        f"that follows from {source}."
    ]


def posterior_sentences(drawn: Drawn, threshold: float) -> list[str]:
    """What a methods paragraph says of these draws."""
    sampler = {"averaged": GIBBS, "nuts": "The No-U-Turn sampler"}.get(
        drawn.method, "The normal approximation to the posterior"
    )
    sentences = sampling_sentences(
        drawn.quality, drawn.theta.shape[0], drawn.theta.shape[1], sampler
    )
    sentences.append("Posterior means are given with equal-tailed 95% intervals.")
    if drawn.method == "nuts":
        sentences[:0] = [
            f"The prior of the {block_words(key)} was {words}."
            for key, words in drawn.priors.items()
        ]
        probit = "The ordinal items had the exact ordered-probit likelihood."
        sentences[:0] = [probit] * bool(drawn.problem.table.ordered)
    else:
        sentences[:0] = calibration_sentences(drawn.problem)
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
