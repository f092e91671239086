"""What works with the normal likelihood alone. No other module decides that."""

from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.normal.whole import NormalLikelihood
from bayes_penfa.likelihood.problem import Problem

# For each feature: its name for the user, why it is limited, and what to use instead.
_FEATURES = {
    "ecm": ('solver="ecm"', "its E-step fills in normal data", "Use the default solver."),
    "penfa": ('solver="penfa"', "so does the program that it imitates", "Use the default solver."),
    "compiled": ("NUTS", "its compiled density is the normal one", "Use fit.average()."),
    "graph": ("The PyMC model", "its graph is the normal one", "Use fit() and its average()."),
    "check": (
        "The posterior predictive check",
        "it replicates normal data",
        "Use fit_indices() and the residuals.",
    ),
}
_IGNORE_DESIGNS = set(_FEATURES) - {"ecm"}


def require_normal(problem: Problem, feature: str) -> NormalLikelihood:
    """The problem's likelihood, or an error that says why this feature cannot work with it."""
    likelihood = problem.likelihood
    if not isinstance(likelihood, NormalLikelihood):
        name, reason, remedy = _FEATURES[feature]
        raise PenfaError(
            f"{name} needs the normal likelihood, because {reason}, and this model treats its "
            f"variables as {likelihood.wording.variables}. {remedy}"
        )
    if likelihood.needs_sandwich and feature in _IGNORE_DESIGNS:
        name, _, remedy = _FEATURES[feature]
        raise PenfaError(
            f"{name} would ignore the survey design: it rests on the likelihood of independent "
            f"rows, which overstates what such a sample tells. {remedy}"
        )
    return likelihood
