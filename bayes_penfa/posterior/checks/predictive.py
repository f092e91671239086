"""Posterior predictive checks, and the Bayesian fit indices of Garnier-Villarreal and Jorgensen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, blas_threads, correlation
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.indices import comparative_indices
from bayes_penfa.likelihood import batches
from bayes_penfa.likelihood.features import PREDICTIVE_CHECK, require
from bayes_penfa.posterior.diagnostics import USE_NUTS
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.summary import summarize
from bayes_penfa.samples.statistics import GroupStatistics

_MOST_DRAWS = 2000
_MOST_CELLS = 20_000_000
_FEWEST_DRAWS = 10


class Predictive(NamedTuple):
    """The figures of a check, as the public `Check` describes them."""

    ppp: float
    effective_parameters: float
    indices: pd.DataFrame
    discrepancies: pd.DataFrame
    residuals: pd.DataFrame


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


def predictive_p(draws: Draws, rng: np.random.Generator) -> float:
    """The posterior predictive p-value; NaN if the loss is no likelihood, and has no chi-square."""
    return check_draws(draws, 0.95, rng).ppp if draws.problem.likelihood.has_loglik else np.nan


def check_draws(draws: Draws, level: float, rng: np.random.Generator) -> Predictive:
    """The check, from an evenly spaced selection of the admissible draws."""
    problem = draws.problem
    table = problem.table
    normal = require(problem.likelihood, PREDICTIVE_CHECK)
    theta = draws.flat
    theta = theta[admissible_draws(problem, theta)]
    if len(theta) < _FEWEST_DRAWS:
        raise PenfaError("Too few draws are admissible to check the model. " + USE_NUTS)
    most = min(_MOST_DRAWS, max(_MOST_CELLS // problem.layouts[0].n_variables ** 2, 200))
    theta = theta[:: -(-len(theta) // most)]
    p = len(table.observed)
    residuals = []
    first, second = np.triu_indices(p, 1)
    replicated = np.zeros(len(theta))
    loss_at_mean = 0.0
    with blas_threads():
        losses = batches.losses(problem, theta)
        for group, statistics in enumerate(problem.sample.groups):
            mean, cov = normal.observed_moments(group, theta)
            loss_at_mean += _loss(statistics, mean.mean(axis=0), cov.mean(axis=0))
            chisq, correlations = _replicate(statistics.n, cov, rng)
            replicated += chisq + table.has_means * rng.chisquare(p, len(theta))
            observed = correlation(statistics.saturated.cov)[first, second]
            # Correlations from fewer joint observations vary more.
            together = statistics.together[first, second]
            implied = np.array([correlation(own)[first, second] for own in cov])
            noise = (correlations[:, first, second] - implied) * np.sqrt(
                statistics.n / np.maximum(together, 1)
            )
            names = np.array(table.observed)
            frame = {
                "group": table.groups[group],
                "lhs": names[first],
                "rhs": names[second],
                "observed": observed,
            }
            residuals.append(
                pd.DataFrame(frame | summarize(observed - implied - noise, level)._asdict())[
                    together > 0
                ]
            )
    moments = normal.n_moments
    replicated *= moments / (len(table.groups) * (p * (p + 1) // 2 + p * table.has_means))
    observed_chisq = 2 * (losses + normal.saturated_loglik)
    effective = 2 * float(losses.mean() - loss_at_mean)
    at_mean = observed_chisq.mean() - effective
    if draws.misfit is not None and effective > table.size:
        # Draws that allow for misfit spread further than the chi-square of an exact model expects.
        observed_chisq = at_mean + (observed_chisq - at_mean) * table.size / effective
        effective = table.size
    baseline = normal.baseline()
    indices = comparative_indices(
        problem, observed_chisq - effective, moments - effective, baseline
    )
    return Predictive(
        ppp=float((replicated >= observed_chisq).mean()),
        effective_parameters=effective,
        indices=pd.DataFrame(
            summarize(np.column_stack(list(indices.values())), level)._asdict(), list(indices)
        ),
        discrepancies=pd.DataFrame({"observed": observed_chisq, "replicated": replicated}),
        residuals=pd.concat(residuals, ignore_index=True),
    )
