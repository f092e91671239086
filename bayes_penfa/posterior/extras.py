"""What a run adds to its draws if asked to: scores, predictions and the rows' likelihoods."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.errors import PenfaError, check_choice
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import SAMPLE
from bayes_penfa.posterior import pointwise
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.left_out import with_all_pairs
from bayes_penfa.posterior.quantities import Labelled, Variables, labelled

_NAMES = (
    "log_likelihood",
    "posterior_predictive",
    "prior_predictive",
    "observed_data",
    "scores",
    "log_prior",
)
_COPIES = 4
"""Of each row's draws, that a container holds."""

Extras = dict[str, Labelled]
"""By the name of their group in ArviZ's container, variables that do not follow from theta."""


class Sampled(NamedTuple):
    """All that a run gives."""

    draws: Draws
    extras: Extras


def checked_names(problem: Problem, count: int, include: Sequence[str]) -> set[str]:
    """The extras to add to so many draws. Whatever would fail after the sampling fails here."""
    names = [include] if isinstance(include, str) else list(include)
    limits.DRAWN_VALUES.check(count * _COPIES * len(problem.table.rows))
    widths = {
        "posterior_predictive": len(problem.table.observed),
        "scores": len(problem.table.factors),
        "log_likelihood": 1,
    }
    for name in names:
        check_choice("Each name in include", name, _NAMES)
        if name != "log_prior":
            problem.sample.require_rows(f'include="{name}"')
        limits.DRAWN_VALUES.check(count * problem.sample.n * widths.get(name, 0))
    if not problem.table.size:
        raise PenfaError("Every parameter is fixed, so there is nothing to draw. Free some.")
    return set(names)


def refuse_prior_predictive(names: set[str]) -> None:
    """Refuse it for the posterior of a penalized fit."""
    if "prior_predictive" in names:
        raise PenfaError(
            "The prior of a penalized fit is flat for all that is not penalized, so it cannot be "
            "simulated. Use " + SAMPLE + " for a prior predictive."
        )


def predictive(problem: Problem, theta: Floats, rng: np.random.Generator) -> Labelled:
    """New rows for each theta, which is by chain and draw."""
    rows = pointwise.used_rows(problem, "A predictive distribution")
    values = pointwise.replicated(problem, theta.reshape(-1, theta.shape[-1]), rows, rng)
    values = values.reshape(*theta.shape[:2], *rows.values.shape)
    coords = {"row": rows.index, "item": list(problem.table.observed)}
    return labelled({"y": (("row", "item"), values)}, coords)


def extras_for(
    draws: Draws, statistics: dict[str, Any], names: set[str], rng: np.random.Generator
) -> Extras:
    """The sampler's statistics of each draw, and the extras that are named."""
    of_draws: Variables = {name: ((), values) for name, values in statistics.items()}
    extras = {"sample_stats": labelled(of_draws, {})} if of_draws else {}
    if names & {"log_prior", "log_likelihood"}:  # ArviZ's prior sensitivity needs both.
        parts = draws.log_prior or {"flat": np.zeros(draws.shape)}
        extras["log_prior"] = labelled({name: ((), own) for name, own in parts.items()}, {})
    if names <= {"log_prior"}:
        return extras
    draws = with_all_pairs(draws)
    problem = draws.problem
    rows = pointwise.used_rows(problem, "include")
    coords = {"row": rows.index, "factor": list(problem.table.factors)}
    with blas_threads():
        if "scores" in names:
            scores = pointwise.score_draws(problem, draws.flat, rows, rng)
            scores = scores.reshape(*draws.shape, *scores.shape[1:])
            extras["posterior"] = labelled({"scores": (("row", "factor"), scores)}, coords)
        if "log_likelihood" in names:
            values = pointwise.log_likelihood(problem, draws.flat, rows).reshape(*draws.shape, -1)
            extras["log_likelihood"] = labelled({"y": (("row",), values)}, coords)
        if "posterior_predictive" in names:
            extras["posterior_predictive"] = predictive(problem, draws.theta, rng)
    if names & {"observed_data", "posterior_predictive", "prior_predictive"}:
        extras["observed_data"] = {
            "variables": {"y": (("row", "item"), rows.values)},
            "coords": {"row": rows.index, "item": list(problem.table.observed)},
        }
    return extras


def add_variables(extras: Extras, group: str, more: Labelled) -> None:
    """Put more variables in one group."""
    known = extras.get(group, {})
    extras[group] = {part: known.get(part, {}) | more[part] for part in ("variables", "coords")}
