"""The warnings about an estimate, each with its remedy."""

from typing import TYPE_CHECKING

from bayes_penfa.errors import listing
from bayes_penfa.inference.identification import flat_directions
from bayes_penfa.messages import Message, argument
from bayes_penfa.tuning.options import GRID_TUNING

if TYPE_CHECKING:
    from bayes_penfa.inference.estimate import Estimate

_FLAT_BELOW = 1e-9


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
    return found + design_warnings(fit) + list(fit.history.warnings)


def design_warnings(fit: "Estimate") -> list[str]:
    """The warnings about a survey design that is ignored, or has too few clusters."""
    if (design := fit.problem.sample.design) is None:
        return []
    if not fit.has_sandwich:
        ignored = "With " + argument("se", "frequentist") + " the errors ignore the survey design."
        return [ignored + " Leave " + Message("se", "--se") + " out."]
    return design.shortage(fit.table.size, fit.lacks_clusters)


def _why_not_converged(fit: "Estimate") -> str:
    ending = fit.history.ending
    advice = (
        "simplify the model, check that it suits the data, or give starting values with start()."
    )
    if not fit.problem.heywood:
        advice += " If a uniqueness is running off, use " + argument("heywood", "hirose") + "."
    if ending.reason == "limit":
        given = f" of {fit.request.max_iter}" if fit.request.max_iter else ""
        remedy = "Raise " + Message("max_iter (--max-iter)", "--max-iter") + ", " + advice
        return (
            f"the iteration limit{given} was reached, with a largest gradient of "
            f"{ending.gradient:.2g}. " + remedy
        )
    if ending.reason != "converged":
        if fit.problem.sample.scaling is None:
            advice = "use " + argument("standardize", True) + ", " + advice
        return (
            "no step improves the estimate, though the largest gradient is "
            f"{ending.gradient:.2g}. Try to " + advice
        )
    if not fit.is_isolated:
        flat = flat_directions(fit.penalized_information(), fit.information.diagonal(), _FLAT_BELOW)
        return (
            "the information matrix is not positive definite, so at this solution the data "
            f"do not identify {listing(fit.table.names[k] for k in flat)}, and standard "
            "errors mean little. Fix some of them, drop a weak factor, or raise eta."
        )
    remedy = "Use " + GRID_TUNING + ", or fix eta in the penalty."
    return f"eta had not settled after {fit.history.fits} fits. " + remedy
