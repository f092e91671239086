"""Quantities with a value for each draw and each row of the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.scores import factor_scores
from bayes_penfa.likelihood.features import CASEWISE, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import RawRows

_CELLS_AT_ONCE = 4_000_000


def used_rows(problem: Problem, purpose: str) -> RawRows:
    """The rows that the fit uses, in the order of the input."""
    rows = problem.sample.require_rows(purpose)
    if rows.imputed is not None:
        raise PenfaError(
            purpose + " needs each row's own values, and imputations have several. Give the "
            "incomplete data themselves, or do without it."
        )
    index: Any = np.asarray(rows.index)[rows.used]
    # ArviZ needs labels that are distinct and simple; otherwise positions stand in.
    if index.dtype.kind == "O" and all(isinstance(label, str) for label in index):
        index = index.astype(str)
    if index.dtype.kind == "O" or len(np.unique(index)) < len(index):
        index = np.flatnonzero(rows.used)
    return RawRows(rows.values[rows.used], rows.group[rows.used], rows.used[rows.used], index)


def _batches(problem: Problem, theta: Floats, rows: RawRows) -> Iterator[tuple[slice, int, Ints]]:
    """Each group with its rows, for each batch of draws."""
    cells = max(rows.values.size, problem.layouts[0].n_variables ** 2)
    length = max(_CELLS_AT_ONCE // cells, 1)
    for first in range(0, len(theta), length):
        for group in range(len(problem.layouts)):
            yield slice(first, first + length), group, np.flatnonzero(rows.group == group)


def log_likelihood(
    problem: Problem, theta: Floats, rows: RawRows, rng: np.random.Generator | None = None
) -> Floats:
    """Draws by rows, with the factors and any latent responses integrated out.

    With `rng`, a model without a mean structure gets means drawn from their posterior, so that it
    pays for them as a model with one does.
    """
    limits.DRAWN_VALUES.check(len(theta) * len(rows.values))
    if problem.table.ordered:
        from bayes_penfa.posterior.nuts.integration import probit_loglik

        return probit_loglik(problem, theta, rows)
    result = np.empty((len(theta), len(rows.values)))
    likelihood = require(problem.likelihood, CASEWISE)
    for batch, group, own in _batches(problem, theta, rows):
        values = rows.values[own]
        result[batch, own] = likelihood.casewise_loglik(group, theta[batch], values, rng)
    return result


def replicated(problem: Problem, theta: Floats, rows: RawRows, rng: np.random.Generator) -> Floats:
    """Draws by rows by variables: new people from the same groups."""
    limits.DRAWN_VALUES.check(len(theta) * rows.values.size)
    result = np.empty((len(theta), *rows.values.shape))
    likelihood = require(problem.likelihood, CASEWISE)
    for batch, group, own in _batches(problem, theta, rows):
        result[batch, own] = likelihood.new_rows(group, theta[batch], len(own), rng)
    return result


def score_draws(problem: Problem, theta: Floats, rows: RawRows, rng: np.random.Generator) -> Floats:
    """Draws by rows by factors, from the factors' distribution given each row."""
    if not problem.table.factors:
        raise PenfaError("This model has no factors, so it has no scores. Leave them out.")
    limits.DRAWN_VALUES.check(len(theta) * len(rows.values) * len(problem.table.factors))
    return np.array([factor_scores(problem, own, rows, "regression", rng).values for own in theta])
