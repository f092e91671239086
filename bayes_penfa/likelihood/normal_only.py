"""Former home of the validator."""

from bayes_penfa.likelihood.features import NUTS, PREDICTIVE_CHECK, PYMC_MODEL, require
from bayes_penfa.likelihood.normal.maximum_likelihood import NormalLikelihood
from bayes_penfa.likelihood.problem import Problem


def require_normal(problem: Problem, feature: str) -> NormalLikelihood:  # ALIAS
    """As `features.require`, with the feature given by name."""
    features = {"compiled": NUTS, "graph": PYMC_MODEL, "check": PREDICTIVE_CHECK}
    return require(problem.likelihood, features[feature])
