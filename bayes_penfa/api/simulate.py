"""Draw data from a model with known values."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, cholesky
from bayes_penfa._helpers.float_errors import usual_float_errors
from bayes_penfa.api.check import draws_of
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.from_draws import FromDraws
from bayes_penfa.errors import PenfaError, check_count, check_seed, listing, warn
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.population import (
    at_theta,
    of_table,
    product_warnings,
    table_to_simulate,
    with_products,
)
from bayes_penfa.inference.selection import exact_theta
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.left_out import with_all_pairs
from bayes_penfa.spec.parser import parse

_POPULATIONS = 500
"""The draws of a posterior that can be chosen. They are evenly spaced."""


@usual_float_errors
def simulate(
    source: str | Fit | FromDraws,
    n: int | Sequence[int] | Mapping[Hashable, int] | None = None,
    *,
    seed: int | np.random.Generator | None = None,
    standardized: bool = False,
) -> pd.DataFrame:
    """Draw normal data, cut at any thresholds, from syntax with values, a fit or a posterior.

    Parameters
    ----------
    source : str, Fit, Posterior or Invariance
        In syntax, every loading and path needs a value (``f =~ 0.8*x1 + c(0.7, 0.4)*x2``). Unless
        given, variances are 1, and covariances and means are 0. An item with thresholds
        (``x1 | -0.5*t1 + 0.8*t2``) gets the answers 1, 2, ... From a fit, a variable such as
        ``x:z`` is the product of the simulated `x` and `z`. From a posterior, each call takes one
        draw as its population, with any residual covariances that the posterior allows for. So
        repeated calls vary as much as the parameters are uncertain.
    n : int, sequence or dict, optional
        The number of rows; or that of each group, by position or by label. For a fit it is the
        original by default, and one number holds for each group.
    seed : int or numpy.random.Generator, optional
    standardized : bool
        For syntax, choose the variances not given so that those variables have total variance 1.

    Returns
    -------
    DataFrame
        The observed variables. With groups, also the column `group`, or the fit's group column.
    """
    if not isinstance(seed, np.random.Generator):
        check_seed(seed)
    rng = np.random.default_rng(seed)
    truth = None if isinstance(source, str) else _truth(source, rng)
    if truth is not None:
        sample = truth[0].sample
        table = truth[0].table
        column = sample.group_column
        population = at_theta(*truth)
        for message in product_warnings(table):
            warn(message)
        sizes = _sizes([group.n for group in sample.groups] if n is None else n, table.groups)
    else:
        labels: Sequence[Hashable] = [None]
        if isinstance(n, Mapping | Sequence | np.ndarray) and len(n):
            labels = list(n) if isinstance(n, Mapping) else range(1, len(n) + 1)
        sizes = _sizes(n, labels)
        table = table_to_simulate(parse(str(source)), labels)
        if products := [name for name in table.observed if ":" in name]:
            raise PenfaError(
                f"Simulating products such as {products[0]} from syntax is not supported. "
                "Simulate the other variables, then add the product's effect to the outcome."
            )
        column = None if labels[0] is None else "group"
        population = of_table(table, standardized)
    limits.DRAWN_VALUES.check(sum(sizes) * len(table.observed))
    if column in table.observed:
        raise PenfaError("The name group is taken by the group column. Rename that variable.")
    parts = []
    for group, ((mean, cov, thresholds), size) in enumerate(zip(population, sizes, strict=True)):
        if (root := cholesky(cov)) is None:
            raise PenfaError(
                f"The implied covariance matrix{table.in_group(group)} is not positive definite. "
                "Check the variances and covariances."
            )
        rows: Floats = mean + rng.standard_normal((size, len(mean))) @ root.T
        if truth is not None:
            rows = with_products(*truth, group, rows)
        parts.append(rows)
        for item, cuts in thresholds.items():
            rows[:, item] = np.searchsorted(cuts, rows[:, item])
    if truth is not None:
        frame = sample.frame_of(np.vstack(parts))
    else:
        frame = pd.DataFrame(np.vstack(parts), columns=table.observed)
        frame = frame.assign(**{item: frame[item].astype(int) + 1 for item in table.ordered})
    if column is not None:
        frame[column] = pd.Series(table.groups).repeat(sizes).to_numpy()
    return frame


def _truth(source: Any, rng: np.random.Generator) -> tuple[Problem, Floats]:
    """A fit's parameters with their zeros exact, or one admissible draw of a posterior."""
    if isinstance(source, Fit):
        estimate = source._estimate
        return estimate.problem, exact_theta(estimate, estimate.theta)
    if not (isinstance(source, FromDraws) or hasattr(source, "posterior")):
        raise PenfaError(
            "simulate needs syntax such as 'f =~ 0.8*x1 + 0.7*x2', a fit or a posterior; got a "
            f"{type(source).__name__}."
        )
    draws = with_all_pairs(draws_of(source).at_most(_POPULATIONS))
    theta = draws.flat[admissible_draws(draws.problem, draws.flat)]
    if not len(theta):
        raise PenfaError("No draw of this posterior is admissible. Revise the model.")
    return draws.problem, theta[rng.integers(len(theta))]


def _sizes(n: Any, labels: Sequence[Hashable]) -> list[int]:
    limits.GROUPS.check(len(labels))
    sizes: list[Any]
    if isinstance(n, Mapping):
        sizes = [n.get(label) for label in labels] if len(n) == len(labels) else []
    else:
        sizes = list(n) if np.ndim(n) else [n] * len(labels)
    if len(sizes) != len(labels):
        raise PenfaError(f"n needs one size for each of the groups {listing(labels)}; got {n!r}.")
    for size in sizes:
        check_count("n", size)
    return [int(size) for size in sizes]
