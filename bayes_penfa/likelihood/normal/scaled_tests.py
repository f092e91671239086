"""Yuan and Bentler's scaling of the normal likelihood's tests, under any design."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, generalized_inverse
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Bordered, Covariance
from bayes_penfa.likelihood.capabilities import Fitted, Scaling
from bayes_penfa.likelihood.normal.few_clusters import FewClusters, few_clusters
from bayes_penfa.likelihood.normal.linearized import moment_jacobian
from bayes_penfa.likelihood.normal.loss import NormalLoss
from bayes_penfa.likelihood.normal.unrestricted import Unrestricted, as_vector
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable

_Model = tuple[Floats, Ints, Floats]
"""A group's implied moments, its parameters' numbers, and the moments' derivatives by them."""


def _bending(group: NormalLoss, theta: Floats) -> Blocks:
    """The part of the Hessian that comes from second derivatives of the means and covariances."""
    point = group.at(theta)
    structure = group.structure
    assert point is not None
    columns = point.implied.columns
    misfit = point.misfit
    by_cell = structure.product(columns.T @ misfit @ columns, point.implied.second_order)
    if structure.layout.has_means:
        # The cross-moments hold the squared means, which bend although the means may not.
        a = columns[:, structure.a]
        b = columns[:, structure.b]
        slopes = (a * b[-1] + b * a[-1])[:-1]
        by_cell -= slopes.T @ misfit[:-1, :-1] @ slopes
    return structure.blocks(by_cell)


class ScaledTests:
    """A statistic's mean is the unrestricted model's tr(J^-1 K) less that of the model."""

    def __init__(self, table: ParameterTable, sample: Sample, losses: Sequence[NormalLoss]) -> None:
        self._losses = losses
        self._sample = sample
        self._clustered = bool(np.isfinite(sample.error_df))
        by_group = sample.group_rows("The scaled test")
        design = sample.row_design
        self._groups = [
            Unrestricted(statistics, rows, design, number, table.has_means)
            for number, (statistics, rows) in enumerate(zip(sample.groups, by_group, strict=True))
        ]
        self._linked = np.isin(table.observed, table.predictors)
        self._completable = not sample.complete and all(g.together.all() for g in sample.groups)

    @cached_property
    def saturated_trace(self) -> float:
        """That trace of the unrestricted model."""
        return sum(group.trace for group in self._groups)

    def factor(self, fitted: Fitted) -> float:
        """The scaling factor of a model."""
        return (self.saturated_trace - self.spent(fitted)) / fitted.df

    def corrected(self, scaling: Scaling, df: float) -> Scaling:
        """The scaling of a test on df, with the correction for few clusters.

        Its F distribution is that of Thomas and Rao (1987).
        """
        if np.isinf(self._sample.error_df):
            return scaling
        understatement, variance = self._few_clusters
        factor_df = 1 / (1 / (df * self._sample.error_df) + variance / 2)
        return scaling._replace(factor_df=factor_df, small_sample=understatement)

    @cached_property
    def _few_clusters(self) -> FewClusters:
        return few_clusters(self._sample)

    def spent(self, fitted: Fitted) -> float:
        """The model's trace."""
        inverse = fitted.inverse
        if self._clustered and fitted.information == "hessian":
            # As in lavaan's test for clusters. The part left out vanishes if the model holds.
            parts = [part for loss in self._losses for part in _bending(loss, fitted.theta).parts]
            whole = inverse.dense()
            change = Blocks(len(whole), parts).times(whole).T
            inverse = Covariance.whole(np.linalg.solve(np.eye(len(whole)) - change, whole))
        return inverse.trace_with(fitted.score_covariance)

    def of_model(self, fitted: Fitted) -> Scaling:
        """A model's scaling."""
        if not self._completable:
            return Scaling(self.factor(fitted))
        models = []
        errors = np.sqrt(np.abs(fitted.inverse.diagonal()))
        for structure in (loss.structure for loss in self._losses):
            moments = as_vector(*structure.layout.observed_moments(fitted.theta))
            models.append((moments, *moment_jacobian(structure, fitted.theta, errors)))
        penalized = fitted.df != fitted.likelihood.n_moments - len(errors)
        completed = self._completed(models, fitted.df, fitted.inverse if penalized else None)
        return Scaling(self.factor(fitted), completed=completed)

    def of_baseline(self, df: float) -> Scaling:
        """That of the baseline model."""
        linked = np.flatnonzero(self._linked)
        alone = np.flatnonzero(~self._linked)
        total = sum(group.independent_trace(alone) for group in self._groups)
        total += sum(group.of(linked).trace for group in self._groups if linked.size)
        completed = None
        if self._completable:
            completed = self._completed([self._baseline(group) for group in self._groups], df, None)
        return Scaling((self.saturated_trace - total) / df, completed=completed)

    def _baseline(self, group: Unrestricted) -> _Model:
        statistics = group.statistics
        linked = np.flatnonzero(self._linked)
        mean = statistics.centre.copy()
        cov = np.diag(statistics.variance)
        if linked.size:
            mean[linked], cov[np.ix_(linked, linked)] = statistics.select(linked).saturated[:2]
        pairs = np.maximum(np.eye(len(mean)), np.outer(self._linked, self._linked))
        free = np.flatnonzero(as_vector(np.ones(len(mean)), pairs))
        entries = group.group * len(free) + np.arange(len(free))
        return as_vector(mean, cov), entries, np.eye(len(group.estimate))[:, free]

    def _completed(
        self, models: Sequence[_Model], df: float, inverse: Covariance | None
    ) -> tuple[float, float]:
        """The chi-square of complete rows, and its factor (Zhang and Savalei, 2023).

        Missing cells hide misfit. So the discrepancy is taken from the unrestricted estimate as
        if it came from complete rows, and set against its mean under the model.
        """
        size = 1 + max(entries.max(initial=-1) for _, entries, _ in models)
        parts: list[list[tuple[Ints, Floats]]] = [[], [], [], []]
        chisq = 0.0
        mean = 0.0
        for group, (moments, entries, jacobian) in zip(self._groups, models, strict=True):
            chisq = chisq + group.completed_chisq(moments)
            mean = mean + group.completed_trace
            for own, block in zip(parts, group.projections(jacobian), strict=True):
                own.append((entries, block))
        information, scores, weights, crossed = (Blocks(size, own) for own in parts)
        inverse = inverse or Bordered.of(information).inverted(generalized_inverse)
        mean += inverse.around(weights).trace_with(scores) - 2 * inverse.trace_with(crossed)
        return chisq, float(mean) / df
