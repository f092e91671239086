"""Draw data from a model with known values."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa import _limits
from bayes_penfa._arrays import Floats, cholesky
from bayes_penfa.errors import PenfaError, check_count, check_seed, listing
from bayes_penfa.fit import Fit
from bayes_penfa.inference.estimate import implied_moments
from bayes_penfa.inference.selection import exact_theta
from bayes_penfa.spec.build import build_table
from bayes_penfa.spec.layout import GroupLayout, lay_out, variable_names
from bayes_penfa.spec.parser import parse
from bayes_penfa.spec.table import ParameterTable

Population = list[tuple[Floats, Floats]]


def simulate(
    source: str | Fit,
    n: int | Sequence[int] | Mapping[Hashable, int] | None = None,
    *,
    seed: int | np.random.Generator | None = None,
    standardized: bool = False,
) -> pd.DataFrame:
    """Draw multivariate normal data from syntax with values, or from a fit.

    Parameters
    ----------
    source : str or Fit
        In syntax, every loading and path needs a value (``f =~ 0.8*x1 + c(0.7, 0.4)*x2``). Unless
        given, variances are 1, and covariances and means are 0.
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
        table, column, population = source._estimate.table, sample.group_column, _of_fit(source)
        sizes = _sizes([group.n for group in sample.groups] if n is None else n, table.groups)
    else:
        labels: Sequence[Hashable] = [None]
        if isinstance(n, Mapping | Sequence | np.ndarray) and len(n):
            labels = list(n) if isinstance(n, Mapping) else range(1, len(n) + 1)
        sizes = _sizes(n, labels)
        table = build_table(parse(source), labels, means=True)
        column, population = None if labels[0] is None else "group", _of_table(table, standardized)
    _limits.DRAWN_VALUES.check(sum(sizes) * len(table.observed))
    if column in table.observed:
        raise PenfaError("The name group is taken by the group column. Rename that variable.")
    rng, parts = np.random.default_rng(seed), []
    for group, ((mean, cov), size) in enumerate(zip(population, sizes, strict=True)):
        if (root := cholesky(cov)) is None:
            raise PenfaError(
                f"The implied covariance matrix{table.in_group(group)} is not positive definite. "
                "Check the variances and covariances."
            )
        parts.append(mean + rng.standard_normal((size, len(mean))) @ root.T)
    frame = pd.DataFrame(np.vstack(parts), columns=table.observed)
    if column is not None:
        frame[column] = pd.Series(table.groups).repeat(sizes).to_numpy()
    return frame


def _sizes(n: Any, labels: Sequence[Hashable]) -> list[int]:
    _limits.GROUPS.check(len(labels))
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


def _of_fit(fit: Fit) -> Population:
    """The fit's moments, with its zeros exact, in the units of the original data."""
    problem, p = fit._estimate.problem, len(fit._estimate.table.observed)
    theta = exact_theta(fit._estimate, fit._estimate.theta)
    centre, scale = problem.sample.scaling or (np.zeros(p), np.ones(p))
    moments = (implied_moments(problem, group, theta) for group in range(len(problem.layouts)))
    return [
        (centre + scale * mean[:p], cov[:p, :p] * np.outer(scale, scale)) for mean, cov in moments
    ]


def _of_table(table: ParameterTable, standardized: bool) -> Population:
    rows = [table.rows[k] for k in table.first_rows]
    if unset := [row.name for row in rows if row.op in ("=~", "~") and row.start is None]:
        raise PenfaError(
            f"To simulate, every loading and path needs a value, as in 0.7*x2. Without one: "
            f"{listing(dict.fromkeys(unset))}."
        )
    theta = np.array([float(row.is_variance) if row.start is None else row.start for row in rows])
    open_ = np.array([row.is_variance and row.start is None for row in rows], dtype=bool)
    try:
        layouts = lay_out(table)
        for layout in layouts if standardized else ():
            _make_unit_variances(table, layout, theta, open_)
        return [layout.observed_moments(theta) for layout in layouts]
    except np.linalg.LinAlgError as error:
        raise PenfaError(
            "I - B is singular: a feedback loop has a gain of 1. Change its values."
        ) from error


def _make_unit_variances(
    table: ParameterTable, layout: GroupLayout, theta: Floats, open_: Any
) -> None:
    """Total variances are linear in the residual ones, so one solve finds them."""
    cells = layout.free & np.append(open_, False)[layout.index]
    variables, entries = layout.head[cells], layout.index[cells]
    shares = layout.total_effects(layout.matrices(theta)[0])[np.ix_(variables, variables)] ** 2
    theta[entries] += np.linalg.solve(shares, 1 - layout.moments(theta)[1].diagonal()[variables])
    if (theta[entries] <= 0).any():
        names = listing(variable_names(table)[k] for k in variables[theta[entries] <= 0])
        raise PenfaError(
            f"The loadings and paths explain more than a variance of 1 in {names}. Make them "
            "smaller, or use standardized=False."
        )
