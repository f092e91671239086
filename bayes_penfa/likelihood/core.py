"""The core of a sample's loss: enough to fit it, tune it and give standard errors."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.losses import Loss


@dataclass(frozen=True)
class Capability[Members]:
    """Something beyond the core that a loss may offer, typed by the protocol of its members."""

    description: str
    """What a refusal calls it, after "needs"."""


class Wording(NamedTuple):
    """How summaries, methods paragraphs and refusals speak of a loss."""

    estimator: str
    """As in a title: "Maximum likelihood"."""
    objective: str
    """What is optimized: "likelihood"."""
    variables: str
    """What the variables are treated as: "ordinal"."""
    missing: str
    """How missing cells are handled: "pairwise deletion"."""
    test: str = "scaled and shifted"
    optimized: str = "minimized"
    unpenalized: str = "the unpenalized estimates"
    inexact: str = "needs the data's exact likelihood, which this loss is not"
    """What follows the name of a feature that is refused because `is_exact` is false."""
    lacking: str | None = None
    """What follows the name of any feature that it cannot serve, in place of the usual reason."""
    treatment: str | None = None
    """What follows "treating", if not all variables are treated alike."""
    statistics: tuple[str, ...] = ()
    """Sentences on what the model is fitted to, if that is not the rows themselves."""
    standardized: tuple[str, ...] = ("The variables were standardized.",)
    """Sentences on what `standardize` did."""


class Likelihood(Loss, Protocol):
    """The loss of a whole sample, on the scale of a negative log-likelihood.

    `at` gives its value, its gradient and its information J, and `score_covariance` gives K. The
    other members are declarations. They are plain attributes, so a loss that wraps another can
    pass on some and change the rest.
    """

    @property
    def wording(self) -> Wording:
        """Its names."""

    @property
    def capabilities(self) -> frozenset[Capability[object]]:
        """Which protocols of `capabilities.py` it implements as well."""

    @property
    def needs_sandwich(self) -> bool:
        """Whether K differs from J even if the model holds, so that J alone misleads."""

    @property
    def has_loglik(self) -> bool:
        """Whether the negative loss can be shown as a log-likelihood, if only a weighted one."""

    @property
    def is_exact(self) -> bool:
        """Whether it is the data's exact likelihood, which a prior may multiply as it stands."""

    def score_covariance(self, theta: Floats) -> Floats:
        """K, the sampling covariance of the gradient: the sandwich's filling."""
