"""The means and covariances of each group to simulate from."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.likelihood.features import SIMULATION, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.build import build_table
from bayes_penfa.spec.layout import GroupLayout, variable_names
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.table import ParameterTable


class Group(NamedTuple):
    """The distribution of one group's variables, or of the responses behind ordinal ones."""

    mean: Floats
    cov: Floats
    thresholds: dict[int, Floats]
    """By the position of each ordinal item."""


def _thresholds(table: ParameterTable, layout: GroupLayout, theta: Floats) -> dict[int, Floats]:
    values = table.values(theta)[layout.thresholds]
    owners = layout.head[layout.matrix == 2]
    found = {int(item): values[owners == item] for item in layout.responses.items}
    if unsorted := [table.observed[k] for k, own in found.items() if (np.diff(own) < 0).any()]:
        raise PenfaError(f"The thresholds of {listing(unsorted)} must rise from t1 to the last.")
    return found


def at_theta(problem: Problem, theta: Floats) -> list[Group]:
    """The moments at these parameters, on the scale that the model was fitted on."""
    likelihood = require(problem.likelihood, SIMULATION)
    p = len(problem.table.observed)
    groups = []
    for group, layout in enumerate(problem.layouts):
        mean, cov = likelihood.moments(group, theta)
        groups.append(Group(mean[:p], cov[:p, :p], _thresholds(problem.table, layout, theta)))
    return groups


def with_products(problem: Problem, theta: Floats, group: int, rows: Floats) -> Floats:
    """Normal rows in which each variable like x:z is made the product, and its effects follow."""
    table = problem.table
    products = _products(table)
    if not products:
        return rows
    layout = problem.layouts[group]
    p = len(table.observed)
    effects = layout.total_effects(layout.matrices(theta)[0])[:p, :p]
    centre, scale = problem.sample.scaling or (np.zeros(p), np.ones(p))
    # One product can move a variable that is part of another.
    for _ in products:
        for own, parts in products.items():
            product = (centre[parts] + scale[parts] * rows[:, parts]).prod(axis=1)
            change = (product - centre[own]) / scale[own] - rows[:, own]
            rows = rows + np.outer(change, effects[:, own] / effects[own, own])
    return rows


def _products(table: ParameterTable) -> dict[int, list[int]]:
    """The position of each product, and those of its parts."""
    continuous = {name: k for k, name in enumerate(table.observed) if name not in table.ordered}
    return {
        own: [continuous[part] for part in name.split(":")]
        for name, own in continuous.items()
        if ":" in name and continuous.keys() >= set(name.split(":"))
    }


def product_warnings(table: ParameterTable) -> list[str]:
    """The warning about products that `with_products` cannot make."""
    made = _products(table)
    loose = [
        name
        for k, name in enumerate(table.observed)
        if ":" in name and k not in made and set(name.split(":")) & set(table.observed)
    ]
    if not loose:
        return []
    return [
        f"The product {listing(loose)} is drawn like any other variable, and does not equal the "
        "product of its parts. For that, every part must be a continuous variable of the model."
    ]


def table_to_simulate(syntax: Syntax, labels: Sequence[Hashable]) -> ParameterTable:
    """An item has as many thresholds as the syntax states, and a variance like any other's."""
    stated = {term[:3] for term in syntax.terms}
    counts = Counter(lhs for lhs, op, _ in stated if op == "|")
    scaled = any(op == "~*~" for _, op, _ in stated)
    table = build_table(
        syntax,
        labels,
        means=True,
        categories={item: count + 1 for item, count in counts.items()},
        parameterization="delta" if scaled else "theta",
    )
    rows = (
        row._replace(value=None)
        if row.is_variance and row.lhs in counts and row[:3] not in stated and not scaled
        else row
        for row in table.rows
    )
    return replace(table, rows=tuple(rows))


def of_table(table: ParameterTable, standardized: bool) -> list[Group]:
    """The moments that the values in a table imply."""
    rows = [table.rows[k] for k in table.first_rows]
    if unset := [row.name for row in rows if row.op in ("=~", "~", "|") and row.start is None]:
        raise PenfaError(
            "To simulate, every loading, path and threshold needs a value, as in 0.7*x2. "
            f"Without one: {listing(dict.fromkeys(unset))}."
        )
    theta = np.array([float(row.is_variance) if row.start is None else row.start for row in rows])
    open_ = np.array([row.is_variance and row.start is None for row in rows], dtype=bool)
    try:
        layouts = table.layouts
        for layout in layouts if standardized else ():
            _make_unit_variances(table, layout, theta, open_)
        return [Group(*g.observed_moments(theta), _thresholds(table, g, theta)) for g in layouts]
    except np.linalg.LinAlgError as error:
        raise PenfaError(
            "I - B is singular: a feedback loop has a gain of 1. Change its values."
        ) from error


def _make_unit_variances(
    table: ParameterTable, layout: GroupLayout, theta: Floats, open_: Any
) -> None:
    """Total variances are linear in the residual ones, so one solve finds them."""
    cells = layout.free & np.append(open_, False)[layout.index]
    variables = layout.head[cells]
    entries = layout.index[cells]
    shares = layout.total_effects(layout.matrices(theta)[0])[np.ix_(variables, variables)] ** 2
    theta[entries] += np.linalg.solve(shares, 1 - layout.moments(theta)[1].diagonal()[variables])
    if (theta[entries] <= 0).any():
        names = listing(variable_names(table)[k] for k in variables[theta[entries] <= 0])
        raise PenfaError(
            f"The loadings and paths explain more than a variance of 1 in {names}. Make them "
            "smaller, or use standardized=False."
        )
