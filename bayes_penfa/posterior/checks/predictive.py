"""Posterior predictive checks, and the Bayesian fit indices of Garnier-Villarreal and Jorgensen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.indices import comparative_indices
from bayes_penfa.likelihood.features import FIT_INDICES, PREDICTIVE_CHECK, refusal, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.checks.discrepancies import Discrepancies, normal_discrepancies
from bayes_penfa.posterior.checks.ordinal import ordinal_discrepancies
from bayes_penfa.posterior.diagnostics import USE_NUTS
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.summary import summarize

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


def refusal_to_check(problem: Problem) -> str | None:
    """Why this problem's posterior cannot be checked; None if it can."""
    if not problem.table.ordered or problem.sample.moderators:
        return refusal(problem.likelihood, PREDICTIVE_CHECK)
    if problem.sample.design is None:
        return None
    return (
        "The posterior predictive check replicates independent rows, so it would ignore the survey "
        "design. " + PREDICTIVE_CHECK.remedy
    )


def predictive_p(draws: Draws, rng: np.random.Generator) -> float:
    """The posterior predictive p-value; NaN if there is none for such data."""
    return np.nan if refusal_to_check(draws.problem) else check_draws(draws, 0.95, rng).ppp


def check_draws(draws: Draws, level: float, rng: np.random.Generator) -> Predictive:
    """The check, from an evenly spaced selection of the admissible draws."""
    problem = draws.problem
    table = problem.table
    if reason := refusal_to_check(problem):
        raise PenfaError(reason)
    theta = draws.flat
    theta = theta[admissible_draws(problem, theta)]
    if len(theta) < _FEWEST_DRAWS:
        raise PenfaError("Too few draws are admissible to check the model. " + USE_NUTS)
    most = min(_MOST_DRAWS, max(_MOST_CELLS // problem.layouts[0].n_variables ** 2, 200))
    theta = theta[:: -(-len(theta) // most)]
    with blas_threads():
        found = (ordinal_discrepancies if table.ordered else normal_discrepancies)(
            problem, theta, rng
        )
    observed = found.observed
    effective = found.effective_parameters
    if draws.misfit is not None and effective > table.size:
        # Draws that allow for misfit spread further than the chi-square of an exact model expects.
        observed = found.at_mean + (observed - found.at_mean) * table.size / effective
        effective = table.size
    df = require(problem.likelihood, FIT_INDICES).n_moments - effective
    indices = comparative_indices(problem, observed - found.null_mean + df, df, found.baseline)
    return Predictive(
        ppp=float((found.replicated >= observed).mean()),
        effective_parameters=effective,
        indices=pd.DataFrame(
            summarize(np.column_stack(list(indices.values())), level)._asdict(), list(indices)
        ),
        discrepancies=pd.DataFrame({"observed": observed, "replicated": found.replicated}),
        residuals=_residuals(problem, found, level),
    )


def _residuals(problem: Problem, found: Discrepancies, level: float) -> pd.DataFrame:
    names = np.array(problem.table.observed)
    first, second = np.triu_indices(len(names), 1)
    parts = []
    for group, observed in enumerate(found.correlations):
        labels = {"group": problem.table.groups[group], "lhs": names[first], "rhs": names[second]}
        gaps = summarize(observed - found.new_correlations[group], level)
        frame = pd.DataFrame(labels | {"observed": observed} | gaps._asdict())
        parts.append(frame[problem.sample.groups[group].together[first, second] > 0])
    return pd.concat(parts, ignore_index=True)
