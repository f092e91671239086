"""The sections that describe a fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.fit_warnings import weak_markers
from bayes_penfa.inference.identification import smallest_singular_value
from bayes_penfa.inference.indices import LEAST_DF, fit_indices
from bayes_penfa.likelihood.features import FIT_INDICES, MOMENT_RANK, refusal, require, supports
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import AVERAGE, INVARIANCE, SAMPLE
from bayes_penfa.penalties.functions import penalty_name
from bayes_penfa.report import correlations, estimates, many_groups, measurement
from bayes_penfa.report.design import design_rows
from bayes_penfa.report.document import Section, number, probability
from bayes_penfa.report.missing import missing_rows
from bayes_penfa.report.moderators import moderator_words, slope_sections
from bayes_penfa.report.prose.findings import poor_indices
from bayes_penfa.report.signs import sign_notes
from bayes_penfa.report.waves import wave_words
from bayes_penfa.tuning.options import UBRE, Grid

_SOLVERS = {"trust-region": "trust region", "ecm": "ECM", "penfa": "penfa's recipe"}
_PILOTS = {"ridge": "a light ridge fit", "given": "the given pilot"}
_JUST_IDENTIFIED = (
    "The model is just identified: it has as many parameters as the data have moments, so its fit "
    "cannot be tested and these indices say nothing."
)


def pilot_words(fit: Estimate) -> str:
    """What the adaptive weights came from."""
    pilot = fit.history.pilot or "ml"
    if pilot == "ml":
        return fit.problem.likelihood.wording.unpenalized
    return _PILOTS[pilot]


def tuner_words(fit: Estimate) -> str:
    """How the tuned etas were chosen."""
    tuning = fit.request.tuning
    if isinstance(tuning, Grid):
        by = (
            f"{tuning.folds}-fold cross-validation"
            if tuning.criterion == "cv"
            else tuning.criterion.upper()
        )
        return f"{by} over {fit.history.fits} grid points"
    return f"UBRE with gamma = {(tuning or UBRE()).gamma:g}"


def sample_rows(problem: Problem, most_groups: int = 6, exact: bool = False) -> list[list[str]]:
    """The lines that describe the data."""
    sample = problem.sample
    size = f"{sample.n:,}"
    if len(sample.groups) > 1:
        # Without the colon, a label such as 3 would run into its count.
        gap = ": " if any(str(label)[-1:].isdigit() for label in sample.labels) else " "
        sizes = (
            f"{label}{gap}{group.n:,}"
            for label, group in zip(sample.labels, sample.groups, strict=True)
        )
        size += f" in {len(sample.groups)} groups ({listing(sizes, most_groups)})"
    if sample.scaling is not None:
        size += ", standardized"
    rows = [["Observations", size]]
    if sample.waves is not None:
        rows = [["People", size], ["Waves, in order", wave_words(sample, sample.waves)]]
    if sample.moderators is not None:
        rows.append(["Moderators", moderator_words(sample.moderators)])
    if ordinal := len(sample.n_categories):
        counts = sorted({*sample.n_categories.values()})
        span = " to ".join(dict.fromkeys(map(str, (counts[0], counts[-1]))))
        rows.append(
            ["Ordinal items", f"{ordinal} of {len(sample.variables)}, with {span} categories"]
        )
    return rows + missing_rows(problem, exact) + design_rows(sample)


def loglik_rows(fit: Estimate) -> list[list[str]]:
    """The line of the log-likelihood, if the loss is one."""
    return [["Log-likelihood", number(fit.loglik)]] if fit.shows_loglik else []


def _identification_rows(fit: Estimate) -> list[list[str]]:
    if not supports(fit.problem.likelihood, MOMENT_RANK):
        return []
    singular = smallest_singular_value(fit.problem, fit.theta, fit.fused_with)
    text = f"smallest singular value on the support {singular:.3g}"
    if singular == 0 and fit.penalization.rows.covered.any():
        text += ": identified only through the penalty"
    return [["Identification", text]]


def overview(fit: Estimate) -> Section:
    """What was fitted, and how the fit ended."""
    request = fit.request
    ending = fit.history.ending
    penalized = fit.penalization.rows.covered
    outcome = "converged" if fit.converged else "NOT converged"
    outcome += ", NOT admissible" if fit.inadmissibility else ", admissible"
    steps = f"{_SOLVERS[request.solver]}, {ending.iterations} iterations"
    rows = [
        ["Ending", f"{outcome} ({steps}, largest gradient {ending.gradient:.1e})"],
        *sample_rows(fit.problem),
        [
            "Parameters",
            f"{fit.table.size} ({penalized.sum()} penalized), {fit.n_nonzero} distinct and nonzero",
        ],
        ["Effective df (edf)", number(fit.edf)],
        *loglik_rows(fit),
        ["GIC, GBIC", f"{number(fit.gic)}, {number(fit.gbic)}"],
        *_identification_rows(fit),
    ]
    if fit.problem.heywood:
        rows.append(["Heywood guard", f"{fit.problem.heywood.capitalize()}'s soft penalty"])
    kind = (
        "factor analysis"
        if not any(row.op == "~" for row in fit.table.rows)
        else "structural equation model"
    )
    method = "Penalized" if penalized.any() else fit.problem.likelihood.wording.estimator
    if not fit.history.refitted:
        return Section(f"{method} {kind}", rows=rows, left=2)
    given = "Intervals and p-values take the selection as given. Those of "
    given += INVARIANCE if fit.problem.sample.moderators else AVERAGE + " on a penalized fit"
    given += " include it."
    return Section(f"{method} {kind}, refitted after selection", rows=rows, lines=[given], left=2)


def _penalties(fit: Estimate) -> list[Section]:
    zero = fit.penalization.zero_rows(fit.theta)
    rows = []
    for term, span, eta in fit.penalization.parts():
        count = f"{zero[span].sum()} of {(term.weights > 0).sum()}"
        result = f"{count} zero" if term.kind == "shrink" else f"{count} pairs equal"
        if zero[span].all():
            result += ": all vanish" if term.kind == "shrink" else ": fully invariant"
        how = "tuned" if term.tuned else "given"
        rows.append(
            [
                term.key,
                penalty_name(term.function),
                f"{eta:.4g} ({how})",
                result if term.function._selects else "",
            ]
        )
    lines = [f"Tuned by {tuner_words(fit)}."] if fit.history.tuner else []
    lines += [f"Adaptive weights from {pilot_words(fit)}."] if fit.history.pilot else []
    lines = [" ".join(lines)] if lines else []
    if fit.penalization.rows.selects.any():
        averaged = INVARIANCE if fit.problem.sample.moderators else AVERAGE
        lines += [
            "The intervals take this selection as given. Those of " + averaged + " include it."
        ]
    header = ["block", "penalty", "eta", "result"]
    return [Section("Penalties", header, rows, lines, left=4)] if rows else []


def fit_section(fit: Estimate) -> Section:
    """The test and the indices of a fit, with what a reader must know of them."""
    if (message := refusal(fit.problem.likelihood, FIT_INDICES)) is not None:
        return Section("Fit", lines=[message])
    likelihood = require(fit.problem.likelihood, FIT_INDICES)
    indices = fit_indices(fit)
    lines = [f"The scaled test is {likelihood.wording.test}."] if "scaling" in indices else []
    if lines and np.isfinite(fit.error_df) and likelihood.has_loglik:
        lines[0] += " Its p-value allows for the design's degrees of freedom."
    if fit.n_nonzero == likelihood.n_moments:
        lines = [_JUST_IDENTIFIED]
    return indices_section(indices, lines + correlations.residual_lines(fit))


def misfit_lines(indices: Mapping[str, float]) -> list[str]:
    """One line, if the test rejects the model and an index is poor even by lenient standards."""
    if not (poor := poor_indices(indices)):
        return []
    return [
        f"The model does not fit: the test rejects it, with {', '.join(poor)}. Its estimates may "
        "mislead, so revise it before you interpret them."
    ]


def indices_section(indices: Mapping[str, float], lines: Sequence[str] = ()) -> Section:
    """The test and the fit indices, with a row for each of their kinds."""

    def cell(name: str, digits: int = 3) -> str:
        return number(indices.get(name, np.nan), digits)

    def row(kind: str) -> list[str]:
        ends = cell(f"rmsea{kind}_lower"), cell(f"rmsea{kind}_upper")
        rmsea = cell(f"rmsea{kind}")
        if all(ends):
            rmsea += f" [{', '.join(ends)}]"
        return [
            cell(f"chisq{kind}", 2),
            cell("df", 2) if f"chisq{kind}" in indices else "",
            probability(indices.get(f"pvalue{kind}", np.nan)),
            rmsea,
            *(cell(name + kind) for name in ("cfi", "tli", "srmr")),
        ]

    header = ["chi-square", "df", "p", "RMSEA [90% interval]", "CFI", "TLI", "SRMR"]
    if not lines:
        lines = [_JUST_IDENTIFIED] if abs(indices["df"]) < LEAST_DF else []
    lines = [*misfit_lines(indices), *lines]
    if "scaling" not in indices:
        return Section("Fit", header, [row("")], lines, left=0)
    kinds = [kind for kind in ("", "_scaled", "_robust") if f"cfi{kind}" in indices]
    if kinds[-1] == "_robust" and not cell("rmsea_robust"):
        kinds.pop()
    rows = [
        [kind[1:] or "standard", *row(kind), cell("scaling") if kind == "_scaled" else ""]
        for kind in kinds
    ]
    return Section("Fit", ["", *header, "scaling"], rows, lines)


def message_sections(warnings: list[str], notes: list[str]) -> tuple[list[Section], list[Section]]:
    """The warnings, which come early, and the notes, which come last."""
    return (
        [Section("Warnings", lines=warnings, alarming=True)] if warnings else [],
        [Section("Notes", lines=notes)] if notes else [],
    )


_PRIORS_UNUSED = (
    "The priors in the syntax play no part in this estimate. "
    + AVERAGE
    + " and "
    + SAMPLE
    + " use them."
)


def fit_notes(fit: Estimate, params: pd.DataFrame) -> list[str]:
    """What is worth knowing of the data, the search and the definitions, and is no warning."""
    signs = sign_notes(fit.table, params["std_all"].to_numpy())
    markers = weak_markers(fit) if fit.converged else []
    definitions = params.attrs.get("notes", ())
    priors = [_PRIORS_UNUSED] if any(row.prior for row in fit.table.rows) else []
    return [*fit.problem.sample.notes, *fit.history.notes, *definitions, *signs, *markers, *priors]


def fit_sections(
    fit: Estimate, params: pd.DataFrame, brief: bool = False, condense: bool = False
) -> list[Section]:
    """The whole summary, or with `brief` only its head and the loadings.

    With `condense`, three or more groups do not get tables of their own, and a large model does
    not list its items' estimates one by one.
    """
    warnings, notes = message_sections(fit.warnings, fit_notes(fit, params))
    head = [overview(fit), *warnings, *_penalties(fit), fit_section(fit)]
    pooled = condense and many_groups.is_condensed(fit.table)

    def reliability() -> list[Section]:
        if not measurement.has_reliability(fit.problem):
            return []
        parts = measurement.reliability_frames(fit)
        return measurement.reliability_sections(fit.problem, fit.theta, parts, pooled=pooled)

    if pooled:
        head += [*many_groups.fit_sections(fit), *estimates.defined_sections(fit, params)]
        return [*head, *estimates.r_squared_sections(fit), *reliability(), *notes]
    head += [*estimates.loading_sections(fit, params), *estimates.invariance_sections(fit)]
    if brief and fit.table.factors:
        return head + slope_sections(params) + notes
    tail = [*estimates.r_squared_sections(fit), *reliability(), *notes]
    if condense and measurement.is_long(fit.table, params):
        return [*head, *estimates.structure_sections(fit, params), *tail]
    return [*head, *estimates.parameter_sections(fit, params), *tail]
