"""What a loss may offer beyond its core.

A loss implements any of these protocols, and lists their constants in its `capabilities`. A member
that takes `theta` with a `group` keeps the leading axes of theta.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import chdtrc, fdtrc

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Covariance
from bayes_penfa.likelihood.core import Capability, Likelihood
from bayes_penfa.likelihood.losses import Loss
from bayes_penfa.samples.sample import Sample

_AS_IF_KNOWN = 1e7


class Scaling(NamedTuple):
    """What makes a statistic nearly chi-square although K differs from J."""

    factor: float
    shift: float | None = None
    """None where only the mean is corrected."""
    completed: tuple[float, float] | None = None
    """The chi-square and factor of complete, continuous rows, if the data are not such."""
    factor_df: float = np.inf
    """Those of the factor's estimate, which make the test an F test."""
    small_sample: float = 1.0
    """How much too large the corrected statistic still is, if it rests on few clusters."""

    def apply(self, chisq: float) -> float:
        """The corrected statistic; NaN if the estimated factor is not positive."""
        return chisq / self.factor + (self.shift or 0.0) if self.factor > 0 else np.nan

    def pvalue(self, scaled: float, df: float) -> float:
        """That of a corrected statistic."""
        scaled = np.maximum(scaled, 0) / self.small_sample
        if self.factor_df > _AS_IF_KNOWN:
            return float(chdtrc(df, scaled))
        return float(fdtrc(df, self.factor_df, scaled / df))


class AnswerCovariances(NamedTuple):
    """How the scored answers covary.

    cov(i, j) is the sum over n of series[n, i] series[n, j] Sigma[i, j]^(n + 1), plus `remainder`
    on the diagonal.
    """

    series: Floats
    remainder: Floats
    sample_cov: Floats


class Scores(NamedTuple):
    """Rows by factors: the factor scores, and the variances of their errors."""

    values: Floats
    variances: Floats

    @classmethod
    def unknown(cls, n_rows: int, n_factors: int) -> "Scores":
        """All NaN, to be filled in."""
        return cls(np.full((n_rows, n_factors), np.nan), np.full((n_rows, n_factors), np.nan))

    def put(self, where: Any, found: "Scores") -> None:
        """Fill in the rows or cells that an index picks."""
        self.values[where] = found.values
        self.variances[where] = found.variances

    def only(self, known: Bools) -> "Scores":
        """The same, with NaN where a score is not known."""
        return Scores(np.where(known, self.values, np.nan), np.where(known, self.variances, np.nan))


class Linearized(NamedTuple):
    """One group's statistics s to first order, for a loss that is half of (s - m)' W (s - m).

    D is the Jacobian of the implied statistics m by the group's entries of theta, and Gamma the
    sampling covariance of s.
    """

    entries: Ints
    jacobian: Floats
    """D', entries by statistics."""
    information: Floats
    """D' W D."""
    crossed: Floats
    """D' W Gamma."""
    score_covariance: Floats
    """D' W Gamma W D."""
    variances: Floats
    """The diagonal of Gamma."""
    residuals: Floats
    """s - m."""
    places: Ints
    """Variables by variables: where their covariance is among the statistics."""


class Fitted(NamedTuple):
    """A solution, as a scaled test needs it."""

    likelihood: "WithTests"
    theta: Floats
    inverse: Covariance
    """That of the penalized information."""
    score_covariance: Blocks
    df: float
    information: str = "fisher"
    """The kind of that information."""


class PairTerms(NamedTuple):
    """One group's loss to second order, in some residual covariances beside those of theta."""

    gradient: Floats
    information: Floats
    """Of each pair with itself."""
    entries: Ints
    """The entries of theta that the group has."""
    cross: Floats
    """Those entries by the pairs: the information that they have together."""

    def scaled(self, units: Floats) -> "PairTerms":
        """The same, with each covariance in these units."""
        return PairTerms(
            self.gradient * units, self.information * units**2, self.entries, self.cross * units
        )


class WithMoments(Likelihood, Protocol):
    """A loss that sets implied moments against those of the sample."""

    @property
    def n_moments(self) -> int:
        """The number of distinct sample statistics that the model describes."""

    def moments(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        """The implied means and covariances of all variables."""

    def sample_moments(self, group: int) -> tuple[Floats, Floats]:
        """The observed variables' means and covariances under the saturated model."""

    def residuals(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        """Standardized residuals: those of any modelled means, and the matrix of the pairs."""

    def moment_gram(self, theta: Floats, sd: Floats) -> Blocks:
        """D'D, for the Jacobian D of the statistics when the variables are in units of `sd`."""

    def answer_covariances(self, group: int, theta: Floats) -> AnswerCovariances:
        """What sum scores are made of."""

    def reproduced(self, theta: Floats) -> Sample:
        """The sample with the statistics that theta implies in place of its own."""


class WithRows(Likelihood, Protocol):
    """A loss whose model gives single rows a distribution."""

    def casewise_loglik(
        self, group: int, theta: Floats, rows: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        """Each row's log density. With `rng`, means that the model leaves out are drawn."""

    def new_rows(self, group: int, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Rows drawn from the model."""


class WithScores(Likelihood, Protocol):
    """A loss whose model tells where a row lies on the factors."""

    def factor_scores(
        self, group: int, theta: Floats, rows: Floats, method: str, rng: np.random.Generator | None
    ) -> Scores:
        """The rows' scores at one theta. With `rng`, a draw of the factors given each row.

        Any columns of moderators follow the rows' variables.
        """


class WithTests(WithMoments, Protocol):
    """A loss with a chi-square test against the saturated model of its moments."""

    @property
    def rmsea_rows(self) -> float:
        """The N by which the chi-square exceeds the fit function."""

    @property
    def saturated_loglik(self) -> float:
        """The negative loss of the model that reproduces all sample statistics."""

    def baseline(self) -> tuple[float, int]:
        """Chi-square and df of the model in which only exogenous observed variables covary."""

    def scaling(self, fitted: Fitted) -> Scaling:
        """The correction of the test of a model that has degrees of freedom."""

    def baseline_scaling(self) -> Scaling:
        """The correction of the baseline model's test."""

    def difference_scaling(self, wide: Fitted, narrow: Fitted) -> Scaling:
        """The correction of the difference test against a nested model of the same sample."""

    def linearized(self, group: int, theta: Floats, robust: bool) -> Linearized:
        """What a residual's error rests on. Unless `robust`, normal theory may give Gamma."""


class WithMisfit(WithTests, Protocol):
    """A loss that can allow for residual covariances that the model leaves out."""

    def pair_terms(self, group: int, theta: Floats) -> Callable[[Ints], PairTerms]:
        """A function from pairs of items that predict nothing, as rows, to their terms."""

    def steady_score_covariance(self, theta: Floats, information: Floats) -> Floats:
        """K as best it can be estimated, also where the loss does not need a sandwich."""

    def chisq_mean(self, df: int, spent: float) -> float:
        """The chi-square's mean if the model holds, given the trace of K times the inverse of J."""


class WithLatentResponses(Likelihood, Protocol):
    """A loss of variables that are seen only through thresholds."""

    def response_guard(self, soft: bool) -> Loss:
        """The penalty against Heywood cases of those variables."""


class WithImputations(Likelihood, Protocol):
    """The mean of several imputations' losses. Its K has their spread."""

    def between_covariance(self, theta: Floats) -> Floats:
        """That part of K."""

    def with_sandwich(self) -> "WithImputations":
        """The same loss, with the rest of K from the rows, even where normal theory gives it."""


IMPUTATIONS: Capability[WithImputations] = Capability("a loss of several imputations")
MOMENTS: Capability[WithMoments] = Capability("a loss with implied and sample moments")
ROWS: Capability[WithRows] = Capability("a loss that gives single rows a distribution")
SCORES: Capability[WithScores] = Capability("a loss that places single rows on the factors")
TESTS: Capability[WithTests] = Capability("a loss with a chi-square test")
MISFIT: Capability[WithMisfit] = Capability("a loss that can allow for misfit")
LATENT_RESPONSES: Capability[WithLatentResponses] = Capability("a loss with latent responses")
