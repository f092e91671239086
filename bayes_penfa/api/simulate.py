"""Draw data from a model with known values."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import cholesky
from bayes_penfa.api.fit import Fit
from bayes_penfa.errors import PenfaError, check_count, check_seed, listing, warn
from bayes_penfa.inference.population import (
    of_estimate,
    of_table,
    product_warnings,
    table_to_simulate,
    with_products,
)
from bayes_penfa.spec.parser import parse


def simulate(
    source: str | Fit,
    n: int | Sequence[int] | Mapping[Hashable, int] | None = None,
    *,
    seed: int | np.random.Generator | None = None,
    standardized: bool = False,
) -> pd.DataFrame:
    """Draw normal data, cut at any thresholds, from syntax with values or from a fit.

    Parameters
    ----------
    source : str or Fit
        In syntax, every loading and path needs a value (``f =~ 0.8*x1 + c(0.7, 0.4)*x2``). Unless
        given, variances are 1, and covariances and means are 0. An item with thresholds
        (``x1 | -0.5*t1 + 0.8*t2``) gets the answers 1, 2, ... From a fit, a variable such as
        ``x:z`` is the product of the simulated `x` and `z`.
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
    if isinstance(source, Fit):
        sample = source._estimate.problem.sample
        table = source._estimate.table
        column = sample.group_column
        population = of_estimate(source._estimate)
        for message in product_warnings(table):
            warn(message)
        sizes = _sizes([group.n for group in sample.groups] if n is None else n, table.groups)
    else:
        labels: Sequence[Hashable] = [None]
        if isinstance(n, Mapping | Sequence | np.ndarray) and len(n):
            labels = list(n) if isinstance(n, Mapping) else range(1, len(n) + 1)
        sizes = _sizes(n, labels)
        table = table_to_simulate(parse(source), labels)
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
    rng = np.random.default_rng(seed)
    parts = []
    for group, ((mean, cov, thresholds), size) in enumerate(zip(population, sizes, strict=True)):
        if (root := cholesky(cov)) is None:
            raise PenfaError(
                f"The implied covariance matrix{table.in_group(group)} is not positive definite. "
                "Check the variances and covariances."
            )
        rows = mean + rng.standard_normal((size, len(mean))) @ root.T
        if isinstance(source, Fit):
            rows = with_products(source._estimate, group, rows)
        parts.append(rows)
        for item, cuts in thresholds.items():
            rows[:, item] = np.searchsorted(cuts, rows[:, item])
    if isinstance(source, Fit):
        frame = sample.frame_of(np.vstack(parts))
    else:
        frame = pd.DataFrame(np.vstack(parts), columns=table.observed)
        frame = frame.assign(**{item: frame[item].astype(int) + 1 for item in table.ordered})
    if column is not None:
        frame[column] = pd.Series(table.groups).repeat(sizes).to_numpy()
    return frame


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
