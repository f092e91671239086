"""The warnings about an estimate, each with its remedy."""

from itertools import compress, product
from typing import TYPE_CHECKING

import numpy as np

from bayes_penfa.errors import listing
from bayes_penfa.inference.advice import grid_option, heywood_option
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.identification import flat_directions
from bayes_penfa.inference.request import Request
from bayes_penfa.messages import INVARIANCE, Message, argument
from bayes_penfa.spec.layout import variable_names

if TYPE_CHECKING:
    from bayes_penfa.inference.estimate import Estimate

_FLAT_BELOW = 1e-9
_WEAK_MARKER = 0.1
_SALIENT = 0.3
_VANISHING_SHARE = 0.005


def fit_warnings(fit: "Estimate") -> list[str]:
    """All that is wrong or doubtful about the fit, the gravest first."""
    found = []
    if not fit.converged:
        found.append("The fit did not converge: " + _why_not_converged(fit))
    found += ["The solution is not admissible. " + reason for reason in fit.inadmissibility]
    if reached := fit.bounds_reached:
        found.append(
            f"The estimate lies on a bound: {listing(reached)}. Standard errors treat it as an "
            "equation, and the chi-square test is only approximate. The data favour a value "
            "beyond it, so check the model."
        )
    return found + _shared_slopes(fit) + design_warnings(fit) + list(fit.history.warnings)


def _shared_slopes(fit: "Estimate") -> list[str]:
    """The warning that a moderator's effect on a factor has moved into its items' intercepts."""
    table = fit.table
    if not (table.marked & table.is_slope).any():
        return []
    standardized = derive(fit.problem, fit.theta).standardized
    slopes = {
        (table.rows[moved].lhs, table.rows[k].rhs): standardized[k]
        for k, moved in zip(*table.moderation, strict=True)
        if table.rows[moved].op == "~1"
    }
    found = []
    for factor, moderator in product(table.factors, dict.fromkeys(key[1] for key in slopes)):
        toward_factor = np.array(
            [
                slopes.get((row.rhs, moderator), 0.0) * np.sign(value)
                for row, value in zip(table.rows, standardized, strict=False)
                if row[:2] == (factor, "=~") and not row.pen and row.value != 0
            ]
        )
        if max((sign * toward_factor > _SALIENT).mean() for sign in (1, -1)) > 0.5:
            found.append(f"{factor} along {moderator}")
    if not found:
        return []
    return [
        f"Most items of {listing(found)} have large slopes in one direction, which cannot be told "
        "from an effect on the factor, so trust neither. That happens when a moderator's effect "
        "is not a straight line. Add its square, or use " + INVARIANCE + "."
    ]


def design_warnings(fit: "Estimate") -> list[str]:
    """The warnings about a survey design that is ignored, or has too few clusters."""
    if (design := fit.problem.sample.design) is None:
        return []
    if not fit.has_sandwich:
        ignored = "With " + argument("se", "frequentist") + " the errors ignore the survey design."
        return [ignored + " Leave " + Message("se", "--se") + " out."]
    return design.shortage(fit.table.size, fit.lacks_clusters)


def weak_markers(fit: "Estimate") -> list[str]:
    """A message for each factor whose scale rests on an item that hardly loads on it."""
    found: dict[int, str] = {}
    names = variable_names(fit.table)
    for layout in fit.problem.layouts:
        paths = layout.matrices(fit.theta)[0] * layout.loading_pattern
        sd = np.sqrt(np.abs(layout.moments(fit.theta)[1].diagonal()))
        sizes = np.abs(paths) * sd / np.where(sd > 0, sd, np.inf)[:, None]
        markers = layout.loading_pattern & (layout.fixed[0] != 0)
        has_free_variance = layout.fixed[1].diagonal() == 0
        for factor in np.flatnonzero((markers.sum(axis=0) == 1) & has_free_variance).tolist():
            marker = markers[:, factor].argmax()
            if sizes[marker, factor] < _WEAK_MARKER and sizes[:, factor].max() > _SALIENT:
                found[factor] = (
                    f"{names[marker]} sets the scale of {names[factor]} but hardly loads on it, "
                    "so the other loadings and their errors are huge. Drop it, or list a better "
                    "item first."
                )
    return list(found.values())


def _vanishing_uniquenesses(fit: "Estimate") -> list[str]:
    """The observed variables whose free uniqueness is next to nothing, or below it."""
    table = fit.table
    found = np.zeros(len(table.observed), dtype=bool)
    for layout in fit.problem.layouts:
        own = layout.matrices(fit.theta)[1].diagonal()[: len(found)]
        whole = layout.observed_moments(fit.theta)[1].diagonal()
        found |= (own < _VANISHING_SHARE * whole) & layout.pattern[1].diagonal()[: len(found)]
    return list(compress(table.observed, found))


def _why_it_stopped(fit: "Estimate") -> str:
    """The cause, where the estimate shows one, and else what to try."""
    ending = fit.history.ending
    gradient = f"{ending.gradient:.2g}"
    raise_limit = "Raise " + Message("max_iter (--max-iter)", "--max-iter")
    advice = (
        "simplify the model, check that it suits the data, or give starting values with start()."
    )
    if ending.reason == "limit":
        given = f" of {fit.request.max_iter}" if fit.request.max_iter else ""
        what = f"the iteration limit{given} was reached, with a largest gradient of {gradient}. "
        if (
            given
            and fit.request.iteration_limit < Request(solver=fit.request.solver).iteration_limit
        ):
            return what + raise_limit + "."
        advice = raise_limit + ", " + advice
    else:
        what = f"no step improves the estimate, though the largest gradient is {gradient}. "
        if fit.problem.sample.scaling is None:
            advice = "use " + argument("standardize", True) + ", " + advice
        advice = "Try to " + advice
    if causes := weak_markers(fit):
        return what + causes[0]
    option = heywood_option(fit.problem, fit.request.solver)
    if option and (items := _vanishing_uniquenesses(fit)):
        return what + f"The uniqueness of {listing(items)} is running off. Use " + option + "."
    return what + advice


def _why_not_converged(fit: "Estimate") -> str:
    if fit.history.ending.reason != "converged":
        return _why_it_stopped(fit)
    if not fit.is_isolated:
        flat = flat_directions(fit.penalized_blocks(), fit.information.diagonal(), _FLAT_BELOW)
        remedy = "Fix some of them, or drop a weak factor."
        if fit.penalization.rows.covered[flat].any():
            remedy = "Fix some of them, drop a weak factor, or raise eta."
        return (
            "the information matrix is not positive definite, so at this solution the data "
            f"do not identify {listing(fit.table.names[k] for k in flat)}, and standard "
            "errors mean little. " + next(iter(weak_markers(fit)), remedy)
        )
    remedy = "Use " + grid_option(fit.request.solver) + ", or fix eta in the penalty."
    return f"eta had not settled after {fit.history.fits} fits. " + remedy
