"""The means and covariances of each group to simulate from."""

from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.selection import exact_theta
from bayes_penfa.spec.layout import GroupLayout, lay_out, variable_names
from bayes_penfa.spec.table import ParameterTable

Population = list[tuple[Floats, Floats]]


def of_estimate(fit: Estimate) -> Population:
    """The fit's moments, with its zeros exact, in the units of the original data."""
    problem, p = fit.problem, len(fit.table.observed)
    theta = exact_theta(fit, fit.theta)
    centre, scale = problem.sample.scaling or (np.zeros(p), np.ones(p))
    moments = (problem.likelihood.moments(group, theta) for group in range(len(problem.layouts)))
    return [
        (centre + scale * mean[:p], cov[:p, :p] * np.outer(scale, scale)) for mean, cov in moments
    ]


def of_table(table: ParameterTable, standardized: bool) -> Population:
    """The moments that the values in a table imply."""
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
