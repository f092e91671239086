"""The loss of a whole sample with ordinal items."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.capabilities import (
    IMPUTATIONS,
    LATENT_RESPONSES,
    MISFIT,
    MOMENTS,
    ROWS,
    SCORES,
    TESTS,
    AnswerCovariances,
    Fitted,
    Linearized,
    PairTerms,
    Scaling,
    Scores,
)
from bayes_penfa.likelihood.core import Capability, Wording
from bayes_penfa.likelihood.heywood import penalty_strength
from bayes_penfa.likelihood.losses import Loss, Point, PointSum
from bayes_penfa.likelihood.ordinal import answers, as_continuous
from bayes_penfa.likelihood.ordinal.implied import ImpliedStatistics, VaryingCells
from bayes_penfa.likelihood.ordinal.loss import GuardPoint, SquaresPoint, as_blocks, pair_terms
from bayes_penfa.likelihood.ordinal.sampling_error import SamplingError
from bayes_penfa.likelihood.ordinal.wording import describe
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.messages import ANOVA
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable


class OrdinalLikelihood:
    """Half the WLSMV discrepancy. The protocols describe the methods.

    Its moments are those of the latent responses, which the thresholds cut into answers.
    """

    capabilities: frozenset[Capability[object]] = frozenset(
        {MOMENTS, ROWS, SCORES, TESTS, MISFIT, LATENT_RESPONSES}
    )
    needs_sandwich = True
    has_loglik = False
    is_exact = False
    saturated_loglik = 0.0

    def __init__(
        self, table: ParameterTable, sample: Sample, structures: Sequence[Structure]
    ) -> None:
        assert isinstance(sample, OrdinalSample)
        self._table = table
        self._sample = sample
        self._layouts = [structure.layout for structure in structures]
        self._cells = [
            VaryingCells(table, layout, group.summary)
            for layout, group in zip(self._layouts, sample.groups, strict=True)
        ]
        self._weights = [1 / group.summary.variances for group in sample.groups]
        self._error = SamplingError(sample, table.size)
        if sample.imputations:
            self.capabilities |= {IMPUTATIONS}
        self.rmsea_rows = sample.n - len(sample.groups)
        self.n_moments = sum(int(group.summary.known.sum()) for group in sample.groups)

    @property
    def wording(self) -> Wording:
        return describe(self._table, self._sample.pairwise)

    def implied(self, theta: Floats) -> list[ImpliedStatistics]:
        """Each group's statistics at theta."""
        values = self._table.values(theta)
        return [ImpliedStatistics(cells, values[cells.layout.rows]) for cells in self._cells]

    def _implied_in(self, group: int, theta: Floats) -> ImpliedStatistics:
        return ImpliedStatistics(self._cells[group], self._table.values_in(group, theta))

    def defined(self, theta: Floats) -> list[ImpliedStatistics] | None:
        """The same, or None unless every latent response has a positive variance."""
        try:
            implied = self.implied(theta)
        except np.linalg.LinAlgError:
            return None
        proper = all(
            (own.scale_factors > 0).all() and np.isfinite(own.values).all() for own in implied
        )
        return implied if proper else None

    def at(self, theta: Floats) -> Point | None:
        if (implied := self.defined(theta)) is None:
            return None
        parts = zip(implied, self._sample.groups, self._weights, strict=True)
        points = [SquaresPoint(own, len(theta), g.values, weights) for own, g, weights in parts]
        return points[0] if len(points) == 1 else PointSum(points)

    def response_guard(self, soft: bool) -> Loss:
        return _Guard(self, [penalty_strength(group.n, soft) for group in self._sample.groups])

    @cached_property
    def _zero_in_baseline(self) -> Bools:
        summary = self._sample.groups[0].summary
        linked = np.isin(self._table.observed, self._table.predictors)
        zero = (summary.left != summary.right) & ~(linked[summary.left] & linked[summary.right])
        return np.append(np.zeros(len(summary.owner), dtype=bool), zero)

    def baseline(self) -> tuple[float, int]:
        zero = self._zero_in_baseline
        parts = zip(self._sample.groups, self._weights, strict=True)
        chisq = sum(weights[zero] @ group.values[zero] ** 2 for group, weights in parts)
        return float(chisq), int(zero.sum()) * len(self._weights)

    def score_covariance(self, theta: Floats) -> Floats:
        return self.score_blocks(theta).dense()

    def score_blocks(self, theta: Floats) -> Blocks:
        """K, by group unless clusters link the groups."""
        return self._error.score_covariance(self.implied(theta))

    def between_covariance(self, theta: Floats) -> Floats:
        return self._error.between_covariance(self.implied(theta))

    def with_sandwich(self) -> "OrdinalLikelihood":
        return self

    def steady_score_covariance(self, theta: Floats, information: Floats) -> Floats:
        return self.score_covariance(theta)

    def chisq_mean(self, df: int, spent: float) -> float:
        return self._error.trace - spent

    def pair_terms(self, group: int, theta: Floats) -> Callable[[Ints], PairTerms]:
        implied = self._implied_in(group, theta)
        return partial(pair_terms, implied, self._sample.groups[group].values, self._weights[group])

    def scaling(self, fitted: Fitted) -> Scaling:
        implied = self.implied(fitted.theta)
        scaling = self._error.of_model(implied, fitted, self._zero_in_baseline)
        return scaling._replace(completed=as_continuous.of_model(self._sample, implied, fitted))

    def baseline_scaling(self) -> Scaling:
        zero = self._zero_in_baseline
        scaling = self._error.of_baseline(zero)
        return scaling._replace(completed=as_continuous.of_baseline(self._sample, zero))

    def difference_scaling(self, wide: Fitted, narrow: Fitted) -> Scaling:
        assert isinstance(narrow.likelihood, OrdinalLikelihood)
        implied = self.implied(wide.theta), narrow.likelihood.implied(narrow.theta)
        return self._error.of_difference(*implied, wide, narrow)

    def linearized(self, group: int, theta: Floats, robust: bool) -> Linearized:
        own = self._sample.groups[group]
        implied = self._implied_in(group, theta)
        limits.JACOBIAN_CELLS.check(len(self._cells) * len(implied.cells.entries) * len(own.values))
        jacobian = implied.jacobian()
        weighted = jacobian * self._weights[group]
        crossed = np.zeros(jacobian.shape)
        variances = np.zeros(len(own.values))
        for root in self._sample.error_roots([group]):
            crossed += weighted @ root @ root.T
            variances += (root**2).sum(axis=1)
        first = len(own.summary.owner)
        return Linearized(
            entries=implied.cells.entries,
            jacobian=jacobian,
            information=weighted @ jacobian.T,
            crossed=crossed,
            score_covariance=crossed @ weighted.T,
            variances=variances,
            residuals=own.values - implied.statistics,
            places=own.summary.matrix(np.arange(first, len(own.values)), -1).astype(int),
        )

    def reproduced(self, theta: Floats) -> Sample:
        parts = zip(self._sample.groups, self.implied(theta), strict=True)
        return replace(self._sample, groups=tuple(g.holding(own.statistics) for g, own in parts))

    def residuals(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        own = self._sample.groups[group]
        summary = self._sample.groups[group].summary
        found = (own.values - self._implied_in(group, theta).statistics) / summary.units
        # As in lavaan, the SRMR of ordinal items leaves the thresholds and means out.
        return np.zeros(0), summary.matrix(found[len(summary.owner) :], 0)

    def moment_gram(self, theta: Floats, sd: Floats) -> Blocks:
        summary = self._sample.groups[0].summary
        weights = np.append(sd[summary.owner], sd[summary.left] * sd[summary.right]) ** -2.0
        blocks = [
            as_blocks(own, own.gram(weights * group.summary.known), len(theta))
            for own, group in zip(self.implied(theta), self._sample.groups, strict=True)
        ]
        return Blocks(len(theta), [part for own in blocks for part in own.parts])

    def sample_moments(self, group: int) -> tuple[Floats, Floats]:
        return self._sample.groups[group].centre, self._sample.groups[group].covs[0]

    def moments(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        return self._layouts[group].moments(theta)

    def _cuts(self, group: int, theta: Floats) -> Floats:
        values = self._table.values_in(group, theta)
        return answers.padded(values[..., self._cells[group].threshold_rows], self._sample.sizes)

    def answer_covariances(self, group: int, theta: Floats) -> AnswerCovariances:
        mean, cov = self._layouts[group].observed_moments(theta)
        series = answers.answer_series(mean, cov, self._cuts(group, theta), self._sample.sizes)
        return AnswerCovariances(*series, self._sample.answer_cov(group))

    def casewise_loglik(
        self, group: int, theta: Floats, rows: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        raise PenfaError(
            "A model with ordinal items is fitted by least squares on polychoric correlations, so "
            "its rows have no log-likelihood, and leave-one-out comparison does not apply. Nor "
            "could the probability of an answer be set against the density of a continuous fit. "
            "Compare nested ordinal models with " + ANOVA + "."
        )

    def new_rows(self, group: int, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        mean, cov = self._layouts[group].observed_moments(theta)
        if (np.linalg.eigvalsh(cov)[..., 0] <= 0).any():
            raise PenfaError(
                "The implied covariance matrix of the latent responses is not positive definite, "
                "so it gives the rows no distribution. Revise the model until it is admissible."
            )
        noise = rng.standard_normal((*mean.shape[:-1], count, mean.shape[-1]))
        responses = mean[..., None, :] + noise @ np.linalg.cholesky(cov).swapaxes(-1, -2)
        return answers.answers_of(responses, self._cuts(group, theta), self._sample.sizes)

    def factor_scores(
        self, group: int, theta: Floats, rows: Floats, method: str, rng: np.random.Generator | None
    ) -> Scores:
        layout = self._layouts[group]
        cuts = self._cuts(group, theta)
        prior = method == "regression"
        moments = layout.moments(theta) if prior else answers.measurement_moments(layout, theta)
        return answers.modal_scores(layout, moments, cuts, self._sample.sizes, rows, prior, rng)


@dataclass(frozen=True)
class _Guard:
    """The penalty against Heywood cases of the ordinal items, whose two kinds are one here."""

    likelihood: OrdinalLikelihood
    strengths: Sequence[float]

    def at(self, theta: Floats) -> Point | None:
        implied = self.likelihood.defined(theta)
        if implied is None or any(
            (own.values[own.cells.residual_rows] <= 0).any() for own in implied
        ):
            return None
        parts = zip(implied, self.strengths, strict=True)
        return PointSum([GuardPoint(own, len(theta), strength) for own, strength in parts])
