"""Quantities with a value for each draw and each row of the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_penfa import _limits
from bayes_penfa._arrays import Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.estimate import observed_moments
from bayes_penfa.inference.scores import factor_scores
from bayes_penfa.likelihood.normal import casewise_loglik
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import Rows

_CELLS_AT_ONCE = 4_000_000


def used_rows(problem: Problem, purpose: str) -> Rows:
    """The rows that the fit uses, in the order of the input."""
    rows = problem.sample.require_rows(purpose)
    index: Any = np.asarray(rows.index)[rows.used]
    # ArviZ needs labels that are distinct and simple; otherwise positions stand in.
    if index.dtype.kind == "O" and all(isinstance(label, str) for label in index):
        index = index.astype(str)
    if index.dtype.kind == "O" or len(np.unique(index)) < len(index):
        index = np.flatnonzero(rows.used)
    return Rows(rows.values[rows.used], rows.group[rows.used], rows.used[rows.used], index)


def _batches(
    problem: Problem, theta: Floats, rows: Rows
) -> Iterator[tuple[slice, Ints, Floats, Floats]]:
    """Each group's rows, with its means and covariances for a batch of draws."""
    cells = max(rows.values.size, problem.layouts[0].n_variables ** 2)
    length = max(_CELLS_AT_ONCE // cells, 1)
    for first in range(0, len(theta), length):
        batch = slice(first, first + length)
        for group in range(len(problem.layouts)):
            mean, cov = observed_moments(problem, group, theta[batch])
            if (np.linalg.eigvalsh(cov)[:, 0] <= 0).any():
                raise PenfaError(
                    "Some draws imply a covariance matrix that is not positive definite, so they "
                    'give the rows no distribution. Use method="nuts" or method="psis".'
                )
            yield batch, np.flatnonzero(rows.group == group), mean, cov


def log_likelihood(
    problem: Problem, theta: Floats, rows: Rows, rng: np.random.Generator | None = None
) -> Floats:
    """Draws by rows, with the factors integrated out.

    With `rng`, a model without a mean structure gets means drawn from their posterior, so that it
    pays for them as a model with one does.
    """
    _limits.DRAWN_VALUES.check(len(theta) * len(rows.values))
    result = np.empty((len(theta), len(rows.values)))
    for batch, own, mean, cov in _batches(problem, theta, rows):
        if rng is not None and not problem.table.has_means:
            noise = np.linalg.cholesky(cov) @ rng.standard_normal((*mean.shape, 1))
            mean = mean + noise[..., 0] / np.sqrt(len(own))
        result[batch, own] = casewise_loglik(mean, cov, rows.values[own])
    return result


def replicated(problem: Problem, theta: Floats, rows: Rows, rng: np.random.Generator) -> Floats:
    """Draws by rows by variables: new people from the same groups."""
    _limits.DRAWN_VALUES.check(len(theta) * rows.values.size)
    result = np.empty((len(theta), *rows.values.shape))
    for batch, own, mean, cov in _batches(problem, theta, rows):
        noise = rng.standard_normal((len(mean), len(own), mean.shape[1]))
        result[batch, own] = mean[:, None] + noise @ np.linalg.cholesky(cov).swapaxes(1, 2)
    return result


def score_draws(problem: Problem, theta: Floats, rows: Rows, rng: np.random.Generator) -> Floats:
    """Draws by rows by factors, from the factors' distribution given each row."""
    if not problem.table.factors:
        raise PenfaError("This model has no factors, so it has no scores. Leave them out.")
    _limits.DRAWN_VALUES.check(len(theta) * len(rows.values) * len(problem.table.factors))
    return np.array([factor_scores(problem, own, rows, "regression", rng) for own in theta])
