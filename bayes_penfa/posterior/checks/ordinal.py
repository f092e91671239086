"""The discrepancies of a model with ordinal items.

The data are their polychoric correlations and thresholds. New data are drawn as those statistics
too: the draw's own, plus a normal sampling error with the sample's covariance. So no replicate
needs correlations estimated anew.

Residual correlations are weighted as maximum likelihood weighs them. The fit's diagonal weights
would let the errors that all items share, which any model absorbs, drown the misfit.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.likelihood.features import FIT_INDICES, require
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.ordinal.wlsmv import OrdinalLikelihood
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.checks.discrepancies import Discrepancies
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.ordinal.statistics import OrdinalStatistics

_LEAST_EIGENVALUE = 0.05
_CELLS_AT_ONCE = 2_000_000


class _Metric(NamedTuple):
    """How one group's residuals are squared and summed."""

    statistics: OrdinalStatistics
    whitener: Floats
    first_weights: Floats
    """Those of the thresholds and means."""

    def __call__(self, residuals: Floats) -> Floats:
        """The chi-square of each row of residuals."""
        summary = self.statistics.summary
        first, second = np.split(residuals * summary.known / summary.units, [len(summary.owner)], 1)
        total = first**2 @ self.first_weights
        p = len(self.whitener)
        # A pair that few rows have counts for less.
        second = second * np.sqrt(self.statistics.together[summary.left, summary.right])
        step = _CELLS_AT_ONCE // p**2 + 1
        for start in range(0, len(second), step):
            some = second[start : start + step]
            matrices = np.zeros((len(some), p, p))
            matrices[:, summary.left, summary.right] = some
            matrices[:, summary.right, summary.left] = some
            whitened = self.whitener.T @ matrices @ self.whitener
            total[start : start + step] += (whitened**2).sum(axis=(1, 2)) / 2
        return np.asarray(total)


def _metric(statistics: OrdinalStatistics, implied: Floats, with_first: bool) -> _Metric:
    summary = statistics.summary
    count = len(summary.owner)
    values, vectors = np.linalg.eigh(summary.matrix((implied / summary.units)[count:], 1.0))
    weights = with_first * (summary.units**2 / summary.variances)[:count]
    return _Metric(statistics, vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE)), weights)


def _sampling_errors(sample: OrdinalSample, count: int, rng: np.random.Generator) -> list[Floats]:
    """For each group, draws by statistics."""
    found: dict[int, Floats] = {}
    for strand in sample.strands:
        roots = sample.error_roots(strand)
        errors = sum(rng.standard_normal((count, root.shape[1])) @ root.T for root in roots)
        found |= dict(zip(strand, np.split(np.asarray(errors), len(strand), axis=1), strict=True))
    return [found[group] for group in range(len(sample.groups))]


def _restricts_first_moments(problem: Problem) -> bool:
    """Whether thresholds or means can misfit. If not, they would add only noise."""
    table = problem.table
    is_first = [row.op in ("|", "~1") and row.lhs in table.observed for row in table.rows]
    assert isinstance(problem.sample, OrdinalSample)
    stated = sum(own.summary.known[: len(own.summary.owner)].sum() for own in problem.sample.groups)
    free = np.unique(table.index[np.array(is_first) & (table.index >= 0)])
    return bool(len(free) < stated or len(table.groups) > 1 or problem.sample.waves)


def _effective_parameters(problem: Problem, theta: Floats) -> float:
    """The share of the draws' precision that is due to the data, summed over all directions."""
    centre = np.median(theta, axis=0)
    information = point_or_fail(problem.likelihood.at(centre)).information("fisher").dense()
    spread = problem.likelihood.score_covariance(centre)
    calibrated = calibrate(Quadratic(information, 0 * centre), spread).information
    return float(np.vdot(calibrated, np.cov(theta.T)))


def _baseline(problem: Problem, errors: list[Floats]) -> tuple[float, float]:
    """The chi-square of independence, with its excess over its df freed of sampling error."""
    df = require(problem.likelihood, FIT_INDICES).baseline()[1]
    linked = np.isin(problem.table.observed, problem.table.predictors)
    excess = 0.0
    assert isinstance(problem.sample, OrdinalSample)
    for own, error in zip(problem.sample.groups, errors, strict=True):
        matrix = correlation(own.saturated.cov)
        log_det = np.linalg.slogdet(matrix)[1] - np.linalg.slogdet(matrix[linked][:, linked])[1]
        unweighted = _Metric(own, np.eye(len(matrix)), np.zeros(len(own.summary.owner)))
        excess += -own.available.mean() * log_det - unweighted(error).mean()
    return excess + df, df


def ordinal_discrepancies(
    problem: Problem, theta: Floats, rng: np.random.Generator
) -> Discrepancies:
    """Those of these draws."""
    likelihood = problem.likelihood
    sample = problem.sample
    assert isinstance(likelihood, OrdinalLikelihood) and isinstance(sample, OrdinalSample)
    by_draw = [[own.statistics for own in likelihood.implied(one)] for one in theta]
    errors = _sampling_errors(sample, len(theta), rng)
    with_first = _restricts_first_moments(problem)
    observed, replicated, at_mean = np.zeros((3, len(theta)))
    new_correlations = []
    for group, (own, error) in enumerate(zip(sample.groups, errors, strict=True)):
        implied = np.array([one[group] for one in by_draw])
        metric = _metric(own, implied.mean(axis=0), with_first)
        observed += metric(own.values - implied)
        replicated += metric(error)
        at_mean += metric(own.values - implied.mean(axis=0, keepdims=True))
        new_correlations.append(_correlations(own, implied + error))
    return Discrepancies(
        observed=observed,
        replicated=replicated,
        at_mean=float(at_mean[0]),
        effective_parameters=_effective_parameters(problem, theta),
        null_mean=float(replicated.mean()),
        baseline=_baseline(problem, errors),
        correlations=[_correlations(own, own.values[None])[0] for own in sample.groups],
        new_correlations=new_correlations,
    )


def _correlations(statistics: OrdinalStatistics, values: Floats) -> Floats:
    """Rows by pairs of variables, in the order of the upper triangle."""
    summary = statistics.summary
    second = np.column_stack([values[:, len(summary.owner) :], np.ones(len(values))])
    places = summary.matrix(np.arange(len(summary.left)), -1).astype(int)
    left, right = np.triu_indices(len(places), 1)
    variances = np.abs(second[:, places.diagonal()])
    return np.asarray(
        second[:, places[left, right]] / np.sqrt(variances[:, left] * variances[:, right])
    )
