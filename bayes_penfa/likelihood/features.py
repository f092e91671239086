"""What each feature needs of a loss, and the one validator that refuses in words."""

from dataclasses import dataclass
from typing import cast

from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.capabilities import MISFIT, MOMENTS, ROWS, SCORES, TESTS
from bayes_penfa.likelihood.core import Capability, Likelihood
from bayes_penfa.likelihood.normal.maximum_likelihood import NORMAL
from bayes_penfa.messages import AVERAGE, Message, argument


@dataclass(frozen=True)
class Feature[Members]:
    """Something that a user can ask for, and that not every loss can serve."""

    name: str
    """As the subject of a sentence, in the singular."""
    needs: Capability[Members]
    reason: str
    """Why it needs that, after "because"."""
    remedy: str
    needs_exact_likelihood: bool = False


def supports(likelihood: Likelihood, feature: Feature[object]) -> bool:
    """Whether `require` would accept the loss."""
    return refusal(likelihood, feature) is None


def require[Members](likelihood: Likelihood, feature: Feature[Members]) -> Members:
    """The loss with the members that the feature needs, or an error that says why it lacks them."""
    if (message := refusal(likelihood, feature)) is not None:
        raise PenfaError(message)
    return cast(Members, likelihood)


def refusal(likelihood: Likelihood, feature: Feature[object]) -> str | None:
    """Why the loss cannot serve the feature, with a remedy; None if it can."""
    if feature.needs not in likelihood.capabilities:
        if likelihood.wording.lacking:
            return feature.name + likelihood.wording.lacking
        cause = (
            f" needs {feature.needs.description}, because {feature.reason}, and this model treats "
            f"its variables as {likelihood.wording.variables}. "
        )
    elif feature.needs_exact_likelihood and not likelihood.is_exact:
        cause = f" {likelihood.wording.inexact}. "
    else:
        return None
    return feature.name + cause + feature.remedy


MOMENT_RANK = Feature(
    name="Huang's check of identification",
    needs=MOMENTS,
    reason="it takes the rank of their Jacobian",
    remedy="A fit that converged has a positive definite information matrix.",
)
RESIDUALS = Feature(
    name="A residual",
    needs=MOMENTS,
    reason="it is the difference between the two",
    remedy="Compare models by their gbic.",
)
RESIDUAL_TESTS = Feature(
    name="A residual's z-value",
    needs=TESTS,
    reason="it rests on the sampling error of the saturated model",
    remedy="Compare models by their gbic.",
)
RELIABILITY = Feature(
    name="The reliability of a sum score",
    needs=MOMENTS,
    reason="it rests on the covariances of the answers",
    remedy="Report the standardized loadings.",
)
SIMULATION = Feature(
    name="Simulating from a fit",
    needs=MOMENTS,
    reason="it draws rows with the implied moments",
    remedy="Simulate from syntax that states the values.",
)
STANDARDIZED_PRIOR = Feature(
    name="A prior on the standardized scale",
    needs=MOMENTS,
    reason="its units are the implied standard deviations",
    remedy="Use the fit's own intervals.",
)
MISFIT_PRIOR = Feature(
    name="The prior on what the model leaves out",
    needs=MISFIT,
    reason="it rests on the gradient by omitted covariances",
    remedy="Use " + Message("misfit=False", "--no-misfit") + ".",
)
FACTOR_SCORES = Feature(
    name="A factor score",
    needs=SCORES,
    reason="it is inferred from one row's answers",
    remedy="Put what the scores would predict into the model.",
)
CASEWISE = Feature(
    name="A row's log-likelihood or prediction",
    needs=ROWS,
    reason="it comes from that distribution",
    remedy="Compare models by their gbic.",
)
FIT_INDICES = Feature(
    name="A fit index",
    needs=TESTS,
    reason="it sets the model against the saturated one",
    remedy="Compare models by their gbic.",
)
DIFFERENCE_TEST = Feature(
    name="A difference test",
    needs=TESTS,
    reason="it compares two chi-squares",
    remedy="Compare the fits by their gbic.",
)
ECM = Feature(
    name=argument("solver", "ecm"),
    needs=NORMAL,
    reason="its E-step fills in normal data",
    remedy="Use the default solver.",
)
PENFA = Feature(
    name=argument("solver", "penfa"),
    needs=NORMAL,
    reason="so does the program that it imitates",
    remedy="Use the default solver.",
    needs_exact_likelihood=True,
)
NUTS = Feature(
    name="NUTS",
    needs=NORMAL,
    reason="its compiled density is the normal one",
    remedy="Use " + AVERAGE + ".",
    needs_exact_likelihood=True,
)
PYMC_MODEL = Feature(
    name="The PyMC model",
    needs=NORMAL,
    reason="its graph is the normal one",
    remedy=Message("Use fit() and its average().", "Use `bayes-penfa fit --posterior averaged`."),
    needs_exact_likelihood=True,
)
PREDICTIVE_CHECK = Feature(
    name="The posterior predictive check",
    needs=NORMAL,
    reason="it replicates normal data",
    remedy="Use " + Message("fit_indices()", "the fit indices") + " and the residuals.",
    needs_exact_likelihood=True,
)
