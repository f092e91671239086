"""What a predictive check needs of each kind of data, and how continuous data give it."""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.likelihood import batches
from bayes_penfa.likelihood.features import PREDICTIVE_CHECK, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.statistics import GroupStatistics


class Discrepancies(NamedTuple):
    """For each draw a chi-square of the data, and one of data that are replicated from it."""

    observed: Floats
    replicated: Floats
    at_mean: float
    """That of the data, at the mean of the implied moments."""
    effective_parameters: float
    null_mean: float
    """The mean of `observed` if the model holds."""
    baseline: tuple[float, float]
    """The chi-square and df of the model in which nothing covaries."""
    correlations: list[Floats]
    """For each group, the data's: the upper triangle, row by row."""
    new_correlations: list[Floats]
    """For each group, those of each replicate."""


def _loss(statistics: GroupStatistics, mean: Floats, cov: Floats) -> float:
    offset = np.append(mean - statistics.centre, 1.0)
    expected = statistics.expected(np.pad(cov, (0, 1)) + np.outer(offset, offset))
    return (expected.deviance - statistics.weight) / 2 + statistics.constant


def _replicate(n: int, cov: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For each covariance matrix, the chi-square and the correlations of n new rows."""
    count, p = cov.shape[:2]
    # Bartlett's decomposition gives their scatter matrix without drawing the rows.
    root = np.tril(rng.standard_normal(cov.shape), -1)
    squares = rng.chisquare(n - 1 - np.arange(p), (count, p))
    root[:, np.arange(p), np.arange(p)] = np.sqrt(squares)
    chisq = (root**2).sum(axis=(1, 2)) - n * np.log(squares / n).sum(axis=1) - n * p
    coloured = np.linalg.cholesky(cov) @ root
    coloured /= np.linalg.norm(coloured, axis=2, keepdims=True)
    return chisq, coloured @ coloured.swapaxes(1, 2)


def normal_discrepancies(
    problem: Problem, theta: Floats, rng: np.random.Generator
) -> Discrepancies:
    """Those of these draws, by the likelihood ratio against the saturated model."""
    table = problem.table
    normal = require(problem.likelihood, PREDICTIVE_CHECK)
    p = len(table.observed)
    first, second = np.triu_indices(p, 1)
    replicated = np.zeros(len(theta))
    loss_at_mean = 0.0
    new_correlations = []
    for group, statistics in enumerate(problem.sample.groups):
        mean, cov = normal.observed_moments(group, theta)
        loss_at_mean += _loss(statistics, mean.mean(axis=0), cov.mean(axis=0))
        chisq, correlations = _replicate(statistics.n, cov, rng)
        replicated += chisq + table.has_means * rng.chisquare(p, len(theta))
        implied = np.array([correlation(own)[first, second] for own in cov])
        # Correlations from fewer joint observations vary more.
        widening = np.sqrt(statistics.n / np.maximum(statistics.together[first, second], 1))
        new_correlations.append(implied + (correlations[:, first, second] - implied) * widening)
    complete = len(table.groups) * (p * (p + 1) // 2 + p * table.has_means)
    observed = 2 * (batches.losses(problem, theta) + normal.saturated_loglik)
    at_mean = 2 * (loss_at_mean + normal.saturated_loglik)
    return Discrepancies(
        observed=observed,
        replicated=replicated * normal.n_moments / complete,
        at_mean=at_mean,
        effective_parameters=float(observed.mean() - at_mean),
        null_mean=normal.n_moments,
        baseline=normal.baseline(),
        correlations=[
            correlation(own.saturated.cov)[first, second] for own in problem.sample.groups
        ],
        new_correlations=new_correlations,
    )
