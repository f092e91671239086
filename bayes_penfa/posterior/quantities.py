"""The labelled quantities that follow from draws, as plain arrays with named dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.reliability import Omitted, reliabilities
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import variable_names
from bayes_penfa.spec.loadings import indicators, loading_matrix
from bayes_penfa.spec.table import ParameterTable

Variables = dict[str, tuple[tuple[str, ...], Any]]
"""Each variable's own dimensions, and its values by chain and draw."""
Labelled = dict[str, Any]
"""One group of a container: `variables` with all of their dimensions, and their `coords`."""
BLOCK_DIMENSIONS = {
    "uniquenesses": "item",
    "intercepts": "item",
    "factor_means": "factor",
    "paths": "path",
    "residual_covariances": "pair",
    "thresholds": "threshold",
    "scales": "scale",
}
"""The blocks that are given as vectors, each with the name of its dimension."""


def labelled(variables: Variables, coords: Mapping[str, Any]) -> Labelled:
    """Variables by chain and draw, with the coordinates that they use."""
    chains, draws = next(iter(variables.values()))[1].shape[:2]
    used = {dim for dims, _ in variables.values() for dim in dims}
    return {
        "variables": {
            name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()
        },
        "coords": {"chain": np.arange(chains), "draw": np.arange(draws)}
        | {dim: labels for dim, labels in coords.items() if dim in used},
    }


def block_rows(table: ParameterTable, block: str) -> Ints:
    """The first group's rows of a block."""
    return np.flatnonzero(np.equal(table.blocks[: table.rows_per_group], block))


def _cells(table: ParameterTable, values: Floats, block: str) -> tuple[list[str], Floats]:
    """The names and values of a block's rows, with an axis for the groups."""
    per_group = table.rows_per_group
    rows = block_rows(table, block)
    by_group = values.reshape(*values.shape[:-1], len(table.groups), per_group)
    return [table.rows[k].name for k in rows], by_group[..., rows]


def quantities(
    problem: Problem, theta: Floats, omitted: Omitted | None = None
) -> tuple[Variables, dict[str, Any]]:
    """theta and all that is reported beside it, and their coordinates."""
    table = problem.table
    groups = range(len(problem.table.groups))
    values = table.values(theta)
    derived = derive(problem, theta)
    names = variable_names(table)
    factors = list(table.factors)
    coords: dict[str, Any] = {
        "parameter": table.names,
        "group": list(table.groups),
        "item": list(table.observed),
    }
    coords |= {"indicator": indicators(table), "factor": factors, "other_factor": factors}
    found: Variables = {}
    if factors:
        for name, by_row in (("loadings", values), ("standardized_loadings", derived.standardized)):
            matrices = [loading_matrix(table, by_row, group) for group in groups]
            found[name] = (("indicator", "factor"), np.stack(matrices, axis=2))
        cov = np.stack([layout.factor_covariances(theta) for layout in problem.layouts], axis=2)
        with np.errstate(invalid="ignore"):
            sd = np.sqrt(cov.diagonal(axis1=-2, axis2=-1))
        found["factor_covariances"] = (("factor", "other_factor"), cov)
        found["factor_correlations"] = (
            ("factor", "other_factor"),
            cov / sd[..., None] / sd[..., None, :],
        )
        measured = [names.index(name) for name in coords["indicator"]]
        found["communalities"] = (("indicator",), derived.r_squared[..., measured])
        found["omega"] = (("factor",), reliabilities(problem, theta, omitted)["omega"])
    for block, dim in BLOCK_DIMENSIONS.items():
        if block not in table.blocks:
            continue
        labels, raw = _cells(table, values, block)
        coords.setdefault(dim, labels)
        found[block] = ((dim,), raw)
        if dim in ("path", "pair"):
            found[f"standardized_{block}"] = ((dim,), _cells(table, derived.standardized, block)[1])
    variables: Variables = {"theta": (("parameter",), theta)}
    for name, (dims, array) in found.items():
        variables[name] = (("group", *dims), array) if len(groups) > 1 else (dims, array[:, :, 0])
    if defined := table.defined(theta):
        coords["definition"] = list(defined)
        variables["defined"] = (("definition",), np.stack(list(defined.values()), axis=-1))
    return variables, coords
