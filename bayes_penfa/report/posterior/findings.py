"""The findings of a posterior."""

from collections.abc import Sequence

import pandas as pd

from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import LEAST_DF, fit_indices
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import SALIENT_BEYOND
from bayes_penfa.posterior.summary import summarize
from bayes_penfa.posterior.verdicts import group_fits
from bayes_penfa.report.posterior import misfit, salient
from bayes_penfa.report.prose import results
from bayes_penfa.report.prose.findings import (
    MOST_PLAIN,
    MOST_REPORTED,
    Finding,
    bounded,
    fit_finding,
    fit_statement,
    largest_first,
    level_name,
    series,
    with_interval,
)

_REJECTED_BELOW = 0.05


def mixing_findings(draws: Draws) -> list[Finding]:
    """That the chains disagree, if they do."""
    if draws.diagnostics.mixed:
        return []
    plain = "The chains have not converged, so these figures are rough."
    return [Finding(plain, "The chains did not converge.")]


def failure_findings(draws: Draws) -> list[Finding]:
    """That the model is plainly wrong, in all groups or in some."""
    fits = group_fits(draws) if draws.misfit else []
    labels = draws.problem.table.groups
    failing = [
        level_name(label, "group") for label, fit in zip(labels, fits, strict=False) if fit.fails
    ]
    if not failing:
        return []
    where = f" in {series(failing)}" if len(failing) < len(labels) else ""
    plain = f"The model does not fit{where}, so its figures{' there' if where else ''} may mislead."
    return [Finding(plain, f"The model did not fit{where}.")]


def pair_findings(pairs: pd.DataFrame) -> list[Finding]:
    """The large residual correlations."""
    chosen = largest_first(pairs[pairs["selected"]], "correlation")
    if chosen.empty:
        return []
    names = [f"{row.lhs} with {row.rhs}" for row in chosen.itertuples()]
    figures = (with_interval(*own) for own in chosen[["correlation", "lower", "upper"]].to_numpy())
    detailed = series(map("{} ({})".format, names, figures, strict=True), MOST_REPORTED)
    return [
        Finding(
            "Some items have more in common than the factors explain, which the estimates allow "
            f"for: {series(names, MOST_PLAIN)}.",
            f"Large residual correlations were found for {detailed}, and were allowed for.",
        )
    ]


def check_finding(ppp: float) -> Finding:
    """What the posterior predictive check says."""
    value = "below .001" if ppp < 0.001 else bounded(ppp, 3)
    verdict = "fails" if ppp < _REJECTED_BELOW else "passes"
    return Finding(
        f"The model {verdict} the posterior predictive check (its p-value is {value}).",
        f"The posterior predictive p-value was {value}.",
    )


def _fit_findings(draws: Draws, pairs: pd.DataFrame, fit: Estimate | None) -> list[Finding]:
    found = failure_findings(draws)
    indices = fit and fit_indices(fit)
    if draws.misfit is None:
        return [fit_finding(indices)] if indices else []
    tau = draws.misfit.tau[..., 0].ravel()
    of_pairs = pair_findings(pairs)
    verdict = ("apart from that, " if of_pairs else "") + misfit.verdict(tau).partition(",")[0]
    of_rest = Finding("" if found else verdict.capitalize() + ".")
    if indices and indices["df"] >= LEAST_DF:
        found.append(Finding("", f"At the point estimate, {fit_statement(indices)}."))
    mean, lower, upper = (bounded(float(own), 3) for own in summarize(tau))
    minor = f"{mean} [{lower}, {upper}]"
    reported = f"The minor residual correlations had a standard deviation of {minor}."
    return [*found, *of_pairs, of_rest._replace(reported=reported)]


def _salience_findings(params: pd.DataFrame, is_rotated: bool) -> list[Finding]:
    large = salient.salient_rows(params)
    limit = bounded(SALIENT_BEYOND)
    plain = f"Small cross-loadings are many, and {len(large) or 'none'} probably "
    plain += f"{'exceed' if len(large) > 1 else 'exceeds'} {limit}"
    reported = f"Many cross-loadings were small but not zero, and {len(large) or 'none'} had a "
    reported += f"probability above .5 of exceeding {limit}"
    if len(large):
        plain += f": {results.named(large)}"
        reported += f": {results.detailed(large)}"
    found = [Finding(plain + ".", reported + ".")]
    if is_rotated:
        plain = "The loadings and correlations that follow are rotated, as in ESEM."
        found.append(Finding(plain, "The following figures are those after a target rotation."))
    return found


def posterior_findings(
    *,
    draws: Draws,
    params: pd.DataFrame,
    rotated: pd.DataFrame | None,
    pairs: pd.DataFrame,
    reliability: Sequence[pd.DataFrame],
    threshold: float,
    fit: Estimate | None,
) -> list[Finding]:
    """`rotated` holds the parameters of the rotated draws, if those are the ones to report."""
    table = draws.problem.table
    found = mixing_findings(draws) + _fit_findings(draws, pairs, fit)
    stated = results.as_stated(table, params, draws.shrunk)
    if salient.has_many_small(draws, params):
        found += _salience_findings(params, rotated is not None and draws.rotation is None)
    else:
        rule = f"with a posterior probability above {bounded(threshold, 3).rstrip('0')}"
        found += results.selection_findings(stated, params["selected"], rule)
    found += results.difference_findings(params, bool(params["diff_probability"].notna().any()))
    shown = stated if rotated is None else rotated.assign(is_marked=rotated["type"] == "pen")
    return [
        *found,
        *results.loading_findings(shown, shown["selected"]),
        *results.structure_findings(table, shown),
        *results.reliability_findings(reliability),
        results.INTERVALS,
    ]
