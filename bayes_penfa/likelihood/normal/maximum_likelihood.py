"""The normal likelihood of a whole sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.capabilities import (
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
from bayes_penfa.likelihood.losses import Loss, LossSum, Point, point_or_fail
from bayes_penfa.likelihood.normal.linearized import linearized
from bayes_penfa.likelihood.normal.loss import NormalLoss, casewise_loglik
from bayes_penfa.likelihood.normal.misfit import NormalPairs, elliptical_excess, kurtosis
from bayes_penfa.likelihood.normal.prediction import bartlett_scores, regression_scores
from bayes_penfa.likelihood.normal.products import Products, products_pay
from bayes_penfa.likelihood.normal.scaled_tests import ScaledTests
from bayes_penfa.likelihood.normal.unrestricted import Unrestricted
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.messages import Message, argument
from bayes_penfa.samples.sample import Sample
from bayes_penfa.samples.statistics import LOG_2PI
from bayes_penfa.spec.table import ParameterTable

_ROWS_PER_PARAMETER = 25
"""With so many rows the sandwich counts for half. Its inverse is too sure with far fewer."""
NORMAL: "Capability[NormalLikelihood]" = Capability("the normal likelihood")
"""For what works on this very class, and not through a protocol."""


class NormalLikelihood:
    """Continuous variables, with any cells missing. The protocols describe the methods."""

    wording = Wording(
        estimator="Maximum likelihood",
        objective="likelihood",
        variables="continuous and normal",
        missing="full-information maximum likelihood",
        test="Yuan and Bentler's",
        optimized="maximized",
        unpenalized="maximum likelihood estimates",
        inexact=(
            "would ignore the survey design: it rests on the likelihood of independent rows, "
            "which overstates what such a sample tells"
        ),
    )
    capabilities: frozenset[Capability[object]] = frozenset(
        {MOMENTS, ROWS, SCORES, TESTS, MISFIT, NORMAL}
    )
    has_loglik = True

    def __init__(
        self, table: ParameterTable, sample: Sample, structures: Sequence[Structure]
    ) -> None:
        self._table = table
        self._sample = sample
        self.is_exact = sample.design is None
        self.needs_sandwich = sample.design is not None
        self.groups = tuple(
            NormalLoss(structure, statistics, counts_misfit=sample.design is not None)
            for structure, statistics in zip(structures, sample.groups, strict=True)
        )
        self._sum: Loss = self.groups[0] if len(self.groups) == 1 else LossSum(self.groups)

    def at(self, theta: Floats) -> Point | None:
        return self._sum.at(theta)

    @property
    def rmsea_rows(self) -> float:
        return self._sample.n

    @cached_property
    def n_moments(self) -> int:
        visible = self.groups[0].structure.layout.n_visible
        pairs = [group.together[:visible, :visible] > 0 for group in self._sample.groups]
        return int(sum(np.triu(seen).sum() - self._table.has_means for seen in pairs))

    @property
    def saturated_loglik(self) -> float:
        return sum(group.saturated.loglik for group in self._sample.groups)

    def baseline(self) -> tuple[float, int]:
        table = self._table
        loglik = 0.0
        linked = np.isin(table.observed, table.predictors)
        for group in self._sample.groups:
            deviances = group.available * (LOG_2PI + np.log(group.variance) + 1)
            loglik -= deviances[~linked].sum() / 2
            if linked.any():
                loglik += group.select(np.flatnonzero(linked)).saturated.loglik
        count = len(linked) * (1 + table.has_means) + linked.sum() * (linked.sum() - 1) // 2
        df = self.n_moments - int(count) * len(table.groups)
        return 2 * (self.saturated_loglik - float(loglik)), df

    @cached_property
    def _products(self) -> Products | None:
        return Products(self._sample, self.groups) if products_pay(self._sample) else None

    def score_covariance(self, theta: Floats) -> Floats:
        return self.score_blocks(theta).merged().parts[0][1]

    def score_blocks(self, theta: Floats) -> Blocks:
        """K of the rows, by group unless the design links the groups."""
        if self._products is not None:
            return Blocks.whole(self._products.score_covariance(theta))
        by_group = enumerate(self._sample.group_rows(argument("se", "sandwich")))
        terms = chain.from_iterable(
            self.groups[g].casewise_terms(g, theta, rows) for g, rows in by_group
        )
        design = self._sample.row_design
        size = self._table.size
        if not Blocks.are_many(size, len(self.groups)) or design.links_totals:
            return Blocks.whole(design.covariance(terms, size))
        sums: dict[bytes, tuple[Ints, Floats]] = {}
        for columns, root in design.roots(terms, size):
            _, before = sums.get(columns.tobytes(), (columns, 0.0))
            sums[columns.tobytes()] = columns, before + root.T @ root
        return Blocks(size, list(sums.values()))

    @cached_property
    def _kurtosis(self) -> float:
        """Averaged over the groups. Without rows the data are taken as normal."""
        sample = self._sample
        if sample.rows is None:
            return 1.0
        by_group = list(
            map(kurtosis, sample.groups, sample.group_rows("The kurtosis"), strict=True)
        )
        return float(np.average(by_group, weights=[group.n for group in sample.groups]))

    def steady_score_covariance(self, theta: Floats, information: Floats) -> Floats:
        """The sandwich's filling, shrunk toward that of elliptical rows with the same kurtosis."""
        if self.needs_sandwich:
            return self.score_covariance(theta)
        if self._sample.rows is None:
            return information
        excess = elliptical_excess(self.groups, theta, information)
        target = information + (self._kurtosis - 1) * excess
        prior_rows = _ROWS_PER_PARAMETER * len(theta)
        share = self._sample.n / (self._sample.n + prior_rows)
        return np.asarray(target + share * (self.score_covariance(theta) - target))

    def chisq_mean(self, df: int, spent: float) -> float:
        if self.needs_sandwich:
            return self._tests.saturated_trace - spent
        # Bartlett's (1950) correction for small samples.
        n = self._sample.n / len(self.groups)
        lost = 1 + (2 * len(self._table.observed) + 5) / 6 + 2 * len(self._table.factors) / 3
        return df * self._kurtosis * n / max(n - lost, n / 2)

    def pair_terms(self, group: int, theta: Floats) -> Callable[[Ints], PairTerms]:
        return NormalPairs(self.groups[group], theta).terms

    @cached_property
    def _tests(self) -> ScaledTests:
        return ScaledTests(self._table, self._sample, self.groups)

    def scaling(self, fitted: Fitted) -> Scaling:
        return self._tests.corrected(self._tests.of_model(fitted), fitted.df)

    def baseline_scaling(self) -> Scaling:
        return self._baseline_scaling

    @cached_property
    def _baseline_scaling(self) -> Scaling:
        return self._tests.of_baseline(self.baseline()[1])

    def difference_scaling(self, wide: Fitted, narrow: Fitted) -> Scaling:
        """Satorra and Bentler's (2001)."""
        sums = [own.df and own.df * own.likelihood.scaling(own).factor for own in (wide, narrow)]
        df = narrow.df - wide.df
        return self._tests.corrected(Scaling((sums[1] - sums[0]) / df), df)

    def linearized(self, group: int, theta: Floats, robust: bool) -> Linearized:
        p = len(self._table.observed)
        limits.RESIDUAL_CELLS.check(len(self.groups) * (p * (p + 3) // 2) ** 2)
        information = point_or_fail(self.groups[group].at(theta)).information("fisher").diagonal()
        errors = np.where(information > 0, information, 1.0) ** -0.5
        gamma = self._moment_covariance(group, robust)
        structure = self.groups[group].structure
        return linearized(self._unrestricted(group, False), structure, theta, errors, gamma)

    def _unrestricted(self, group: int, with_rows: bool) -> Unrestricted:
        sample = self._sample
        rows: Floats = np.zeros((0, len(sample.variables)))
        if with_rows:
            rows = sample.group_rows(argument("se", "sandwich"))[group]
        design = sample.row_design
        return Unrestricted(sample.groups[group], rows, design, group, self._table.has_means)

    def _moment_covariance(self, group: int, robust: bool) -> Floats:
        return self._unrestricted(group, robust).covariance(robust)

    def reproduced(self, theta: Floats) -> Sample:
        groups = []
        p = len(self._table.observed)
        for number, group in enumerate(self._sample.groups):
            mean, cov = self.moments(number, theta)
            means = mean[:p] * group.observed
            covs = cov[:p, :p] * group.pairs[:, :p, :p]
            groups.append(replace(group, means=means, covs=covs))
        return replace(
            self._sample, groups=tuple(groups), rows=None, design=None, auxiliary=(), imputations=()
        )

    def residuals(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        sample_mean, sample_cov = self.sample_moments(group)
        mean, cov = self.groups[group].structure.layout.observed_moments(theta)
        sd = np.sqrt(sample_cov.diagonal())
        means = (sample_mean - mean) / sd if self._table.has_means else np.zeros(0)
        return means, (sample_cov - cov) / np.outer(sd, sd)

    def answer_covariances(self, group: int, theta: Floats) -> AnswerCovariances:
        shape = theta.shape[:-1]
        p = len(self._table.observed)
        return AnswerCovariances(
            np.ones((*shape, 1, p)), np.zeros((*shape, p)), self.sample_moments(group)[1]
        )

    def moment_gram(self, theta: Floats, sd: Floats) -> Blocks:
        parts = [part for group in self.groups for part in group.structure.gram(theta, sd).parts]
        return Blocks(self._table.size, parts)

    def sample_moments(self, group: int) -> tuple[Floats, Floats]:
        return self._sample.groups[group].saturated[:2]

    def moments(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        layout = self.groups[group].structure.layout
        mean, cov = layout.moments(theta)
        if not layout.has_means:
            mean[..., : layout.n_observed] = self._sample.groups[group].centre
        return mean, cov

    def observed_moments(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        """Those of the observed variables alone, which must give the rows a distribution."""
        (mean, cov) = self.moments(group, theta)
        p = len(self._table.observed)
        if (np.linalg.eigvalsh(cov[..., :p, :p])[..., 0] <= 0).any():
            raise PenfaError(
                "Some draws imply a covariance matrix that is not positive definite, so they "
                "give the rows no distribution. Use "
                + Message(
                    'method="nuts" or method="psis".', "--posterior nuts or --posterior psis."
                )
            )
        return mean[..., :p], cov[..., :p, :p]

    def casewise_loglik(
        self, group: int, theta: Floats, rows: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        mean, cov = self.observed_moments(group, theta)
        if rng is not None and not self._table.has_means:
            noise = np.linalg.cholesky(cov) @ rng.standard_normal((*mean.shape, 1))
            mean = mean + noise[..., 0] / np.sqrt(len(rows))
        return casewise_loglik(mean, cov, rows)

    def new_rows(self, group: int, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        mean, cov = self.observed_moments(group, theta)
        noise = rng.standard_normal((*mean.shape[:-1], count, mean.shape[-1]))
        return np.asarray(mean[..., None, :] + noise @ np.linalg.cholesky(cov).swapaxes(-1, -2))

    def factor_scores(
        self, group: int, theta: Floats, rows: Floats, method: str, rng: np.random.Generator | None
    ) -> Scores:
        layout = self.groups[group].structure.layout
        (mean, cov) = self.moments(group, theta)
        paths = layout.matrices(theta)[0]
        p = layout.n_observed
        if not layout.has_means:
            # Covariates give a factor the mean that it has under a mean structure, so that the
            # scores' origin does not depend on whether some cell is missing.
            mean[p:] = np.linalg.solve(
                np.eye(len(mean) - p) - paths[p:, p:], paths[p:, :p] @ mean[:p]
            )
        if method == "regression":
            return regression_scores(layout, mean, cov, rows, rng)
        return bartlett_scores(layout, paths, mean, cov, rows)
