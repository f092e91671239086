"""One group's unrestricted normal model, against which the scaled tests measure a model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from bayes_penfa._helpers.arrays import (
    Floats,
    Ints,
    cholesky,
    cholesky_inverse,
    generalized_inverse,
)
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.normal.loss import NormalLoss
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.samples.design import Design, casewise
from bayes_penfa.samples.statistics import GroupStatistics
from bayes_penfa.spec.layout import lay_out
from bayes_penfa.spec.table import Parameter, ParameterTable


def as_vector(mean: Floats, cov: Floats) -> Floats:
    """The distinct covariances, and then the means. Leading axes are kept."""
    return np.concatenate([cov[..., *np.triu_indices(mean.shape[-1])], mean], axis=-1)


@dataclass(frozen=True)
class Unrestricted:
    """Its parameters are those of `as_vector`. J is their observed information."""

    statistics: GroupStatistics
    rows: Floats
    design: Design
    group: int
    has_means: bool
    """Whether the means count among the moments."""

    def of(self, variables: Ints) -> "Unrestricted":
        """The model of some of the variables."""
        own = self.statistics.select(variables), self.rows[:, variables]
        return Unrestricted(*own, self.design, self.group, self.has_means)

    def _total_variance(self, terms: Callable[[Floats], Floats], size: int) -> float:
        chunks = casewise(self.group, self.rows, np.arange(size), terms)
        return float(self.design.variances(chunks, size).sum())

    @cached_property
    def trace(self) -> float:
        """tr(J^-1 K)."""
        if not self.statistics.complete:
            return float(np.vdot(self._inverse, self.score_covariance))
        mean, cov = self.statistics.saturated[:2]
        whitener = np.linalg.inv(np.linalg.cholesky(cov)).T
        p = len(mean)
        if not self.design.is_centred:
            distances = (((self.rows - mean) @ whitener) ** 2).sum(axis=1)
            each = (distances**2 - 2 * distances + p) / 2 + distances * self.has_means
            return float(self.design.weights[self.group] ** 2 @ each / self.statistics.weight)
        left, right = np.triu_indices(p, 1)

        def scores(rows: Floats) -> Floats:
            z = (rows - mean) @ whitener
            return np.hstack([z[:, left] * z[:, right], (z**2 - 1) / 2**0.5, z * self.has_means])

        return self._total_variance(scores, len(left) + 2 * p) / self.statistics.weight

    def trace_of_first(self, count: int) -> float:
        """That of the first variables' moments, with those that involve the others profiled out."""
        is_later = np.arange(self.rows.shape[1]) >= count
        later = np.flatnonzero(as_vector(1.0 * is_later, 1.0 * (is_later[:, None] | is_later)))
        block = np.ix_(later, later)
        spent = np.vdot(generalized_inverse(self.information[block]), self.score_covariance[block])
        return float(np.vdot(self._inverse, self.score_covariance) - spent)

    def independent_trace(self, variables: Ints) -> float:
        """The sum of these variables' own traces."""
        statistics = self.statistics
        mean = statistics.centre[variables]
        variance = statistics.variance[variables]
        scale = np.tile(statistics.available[variables] ** -0.5, 2)

        def scores(rows: Floats) -> Floats:
            z = (rows[:, variables] - mean) / np.sqrt(variance)
            return np.nan_to_num(np.hstack([(z**2 - 1) / 2**0.5, z * self.has_means]) * scale)

        return self._total_variance(scores, len(scale)) if len(scale) else 0.0

    @cached_property
    def _structure(self) -> Structure:
        names = tuple(map(str, range(self.rows.shape[1])))
        cells = [Parameter(a, "~~", b, 0) for a, b in combinations_with_replacement(names, 2)]
        cells += [Parameter(name, "~1", "", 0) for name in names]
        table = ParameterTable(tuple(cells), names, (), (None,))
        return Structure(lay_out(table)[0], table.size)

    @cached_property
    def estimate(self) -> Floats:
        """The maximum likelihood estimate."""
        return as_vector(*self.statistics.saturated[:2])

    @cached_property
    def _loss(self) -> NormalLoss:
        return NormalLoss(self._structure, self.statistics)

    @cached_property
    def information(self) -> Floats:
        """J."""
        return point_or_fail(self._loss.at(self.estimate)).information("hessian").dense()

    def information_at(self, moments: Floats) -> Floats:
        """The information at other moments: the expected one, unless cells are missing."""
        kind = "fisher" if self.statistics.complete else "hessian"
        return point_or_fail(self._loss.at(moments)).information(kind).dense()

    def covariance(self, robust: bool) -> Floats:
        """That of the estimate: a sandwich if `robust`, and otherwise by normal theory."""
        return self._inverse @ self.score_covariance @ self._inverse if robust else self._inverse

    @cached_property
    def _inverse(self) -> Floats:
        # Only a pair that is never seen together makes it singular.
        factor = cholesky(self.information) if self.statistics.complete else None
        return generalized_inverse(self.information) if factor is None else cholesky_inverse(factor)

    @cached_property
    def score_covariance(self) -> Floats:
        """K."""
        terms = self._loss.casewise_terms(self.group, self.estimate, self.rows)
        return self.design.covariance(terms, len(self.estimate))

    @cached_property
    def _completed(self) -> NormalLoss:
        mean, cov = self.statistics.saturated[:2]
        return NormalLoss(
            self._structure, GroupStatistics.of_moments(self.statistics.weight, mean, cov)
        )

    def completed_chisq(self, moments: Floats) -> float:
        """The chi-square of these moments, had complete rows given the estimate."""
        at = self._completed.at
        return 2 * (point_or_fail(at(moments)).loss - point_or_fail(at(self.estimate)).loss)

    @cached_property
    def _completed_parts(self) -> tuple[Floats, Floats, float]:
        weights = point_or_fail(self._completed.at(self.estimate)).information("fisher").dense()
        carried = self._inverse @ self.score_covariance
        return weights, weights @ carried, float(np.vdot(weights, carried @ self._inverse))

    def projections(self, jacobian: Floats) -> Iterator[Floats]:
        """D' X D for X = J, K, W and W J^-1 K, where W is the information of complete rows."""
        for matrix in (self.information, self.score_covariance, *self._completed_parts[:2]):
            yield jacobian.T @ matrix @ jacobian

    @property
    def completed_trace(self) -> float:
        """tr(W J^-1 K J^-1)."""
        return self._completed_parts[2]
