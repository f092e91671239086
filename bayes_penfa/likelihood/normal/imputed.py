"""The normal likelihood of several imputations: their mean, with their spread added to K.

To first order this gives Rubin's (1987) rules, with one estimate and so one eta and one pattern.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.capabilities import IMPUTATIONS, Fitted, Scaling
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.normal.maximum_likelihood import NormalLikelihood
from bayes_penfa.likelihood.normal.unrestricted import as_vector
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.samples.sample import Sample, between_root
from bayes_penfa.spec.table import ParameterTable


class ImputedLikelihood(NormalLikelihood):
    """Its sample has the mean of the imputations' moments. The protocols describe the methods."""

    wording = NormalLikelihood.wording._replace(
        test="that of the pooled moments, divided by what the imputations add to its mean",
        inexact=(
            "would take the imputed values as observed: it rests on the likelihood of one complete "
            "data set, which overstates what the data tell"
        ),
    )
    capabilities = NormalLikelihood.capabilities | {IMPUTATIONS}

    def __init__(
        self, table: ParameterTable, sample: Sample, structures: Sequence[Structure]
    ) -> None:
        super().__init__(table, sample, structures)
        self._each = [NormalLikelihood(table, own, structures) for own in sample.completions()]
        self._is_robust = self.needs_sandwich
        """Whether the error within an imputation is a sandwich's, or that of normal rows."""
        self.needs_sandwich = True
        self.is_exact = False

    def with_sandwich(self) -> "ImputedLikelihood":
        robust = copy(self)
        robust._is_robust = True
        return robust

    def between_covariance(self, theta: Floats) -> Floats:
        root = between_root(np.array([point_or_fail(own.at(theta)).gradient for own in self._each]))
        return root.T @ root

    def score_covariance(self, theta: Floats) -> Floats:
        if self._is_robust:
            total = sum(own.score_covariance(theta) for own in self._each)
            within: Floats = np.divide(total, len(self._each))
        else:
            within = point_or_fail(self.at(theta)).information("fisher").dense()
        return np.asarray(within + self.between_covariance(theta))

    def steady_score_covariance(self, theta: Floats, information: Floats) -> Floats:
        within = sum(own.steady_score_covariance(theta, information) for own in self._each)
        return np.asarray(within / len(self._each) + self.between_covariance(theta))

    def _moment_covariance(self, group: int, robust: bool) -> Floats:
        within = sum(own._moment_covariance(group, self._is_robust) for own in self._each)
        root = between_root(np.array([as_vector(*own.sample_moments(group)) for own in self._each]))
        return np.asarray(within / len(self._each) + root.T @ root)

    def _between_trace(self, variables: Ints) -> float:
        """tr(J^-1 K) of these variables' unrestricted model, for the imputations' part of K."""
        total = 0.0
        block = np.ix_(variables, variables)
        for group, *each in zip(self._sample.groups, *self._sample.imputations, strict=True):
            whitener = np.linalg.inv(np.linalg.cholesky(group.covs[0][block]))
            covs = np.array([whitener @ own.covs[0][block] @ whitener.T for own in each])
            means = np.array([whitener @ own.means[0, variables] for own in each])
            total += group.weight * (between_root(covs) ** 2).sum() / 2
            total += group.weight * (between_root(means) ** 2).sum() * self._table.has_means
        return total

    @cached_property
    def _saturated_between(self) -> float:
        return self._between_trace(np.arange(len(self._table.observed)))

    def _saturated_within(self) -> float:
        if not self._is_robust:
            return self.n_moments
        return float(np.mean([own._tests.saturated_trace for own in self._each]))

    def chisq_mean(self, df: int, spent: float) -> float:
        within = float(np.mean([own.chisq_mean(df, spent) for own in self._each]))
        return within + self._saturated_between * (1 if self._is_robust else df / self.n_moments)

    def scaling(self, fitted: Fitted) -> Scaling:
        trace = self._saturated_within() + self._saturated_between
        factor = (trace - self._tests.spent(fitted)) / fitted.df
        spent = float(np.vdot(fitted.inverse.dense(), self.between_covariance(fitted.theta)))
        between = (self._saturated_between - spent) / fitted.df
        return self._pooled(factor, between, fitted.df)

    def _pooled(self, factor: float, between: float, df: float) -> Scaling:
        """The factor's part from the imputations is an estimate, on df for each but one of them."""
        scaling = self._tests.corrected(Scaling(factor), df)
        if not 0 < between < factor:
            return scaling
        own_df = df * (len(self._each) - 1) * (factor / between) ** 2
        return scaling._replace(factor_df=1 / (1 / own_df + 1 / scaling.factor_df))

    def baseline_scaling(self) -> Scaling:
        linked = np.isin(self._table.observed, self._table.predictors)
        blocks = [*np.flatnonzero(~linked)[:, None], np.flatnonzero(linked)]
        kept = sum(self._between_trace(block) for block in blocks if block.size)
        within = 1.0
        if self._is_robust:
            within = float(np.mean([own.baseline_scaling().factor for own in self._each]))
        return Scaling(within + (self._saturated_between - kept) / self.baseline()[1])

    def difference_scaling(self, wide: Fitted, narrow: Fitted) -> Scaling:
        assert isinstance(narrow.likelihood, ImputedLikelihood)
        df = narrow.df - wide.df
        between = np.vdot(wide.inverse.dense(), self.between_covariance(wide.theta))
        of_narrow = narrow.likelihood.between_covariance(narrow.theta)
        between -= np.vdot(narrow.inverse.dense(), of_narrow)
        return self._pooled(super().difference_scaling(wide, narrow).factor, between / df, df)
