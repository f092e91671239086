"""The priors in words, as the draws carry them to summaries and methods paragraphs."""

from collections.abc import Mapping
from typing import Any

from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.penalties.functions import Lasso, Ridge, penalty_name
from bayes_penfa.penalties.shrinkage import Horseshoe, SmallVariance


def _rest(some_shrunk: bool) -> str:
    return "other parameters" if some_shrunk else "parameters"


def of_prior(prior: SmallVariance | Horseshoe | Ridge | Lasso) -> str:
    """A shrinkage prior with its settings."""
    if isinstance(prior, SmallVariance):
        return f"normal, with mean 0 and sd {prior.sd:g}"
    if isinstance(prior, Horseshoe):
        return f"the regularized horseshoe, with scale {prior.scale:g} and slab {prior.slab:g}"
    eta = "a learned scale" if prior.eta is None else f"eta = {prior.eta:g}"
    return f"the Bayesian {penalty_name(prior)}, with {eta}"


def of_the_rest(some_shrunk: bool, overrides: Mapping[str, Any]) -> dict[str, str]:
    """The weak priors, and those that the user put in their place."""
    words = "weak, on the scale of the data"
    if overrides:
        given = ", ".join(f"{name} ({mean:g}, {sd:g})" for name, (mean, sd) in overrides.items())
        words += f", but for the mean and sd given to {given}"
    return {_rest(some_shrunk): words}


def of_fit(fit: Estimate) -> dict[str, str]:
    """The normal priors that stand for a fit's penalties."""
    found = {
        term.key: (
            f"the normal that the {penalty_name(term.function)} penalty implies at the estimate, "
            f"with eta = {eta:.3g}"
        )
        for term, _, eta in fit.penalization.parts()
    }
    rest = "flat"
    if fit.problem.heywood:
        rest += f", but for {fit.problem.heywood.capitalize()}'s penalty on the uniquenesses"
    return found | {_rest(bool(found)): rest}
