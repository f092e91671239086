"""The model's matrices in PyMC, under the names and coordinates that all draws have."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa.posterior.priors import normal_graph, probit_graph
from bayes_penfa.posterior.priors.probit import Linear
from bayes_penfa.posterior.quantities import BLOCK_DIMENSIONS, block_rows
from bayes_penfa.spec.layout import variable_names
from bayes_penfa.spec.loadings import indicators, loading_matrix
from bayes_penfa.spec.table import ParameterTable


def add_matrices(table: ParameterTable, theta: Any) -> None:
    """Add them to the current model, as deterministics. Several groups add a first dimension."""
    model = pm.modelcontext(None)
    groups = range(len(table.groups))

    def add(name: str, by_group: list[Any], **coords: Any) -> None:
        if len(groups) > 1:
            coords = {"group": table.groups} | coords
        model.add_coords(coords)
        value = pt.stack(by_group) if len(groups) > 1 else by_group[0]
        pm.Deterministic(name, value, dims=tuple(coords))

    def values(rows: Ints) -> Any:
        linear = Linear.of(table, rows, np.zeros(1))
        return normal_graph.affine(*linear, theta)

    stated = [_matrices(table, group, theta) for group in groups]
    if table.factors:
        _add_factors(table, stated, values, add)
    for block, dim in BLOCK_DIMENSIONS.items():
        rows = block_rows(table, block)
        if not rows.size or block == "scales":
            continue
        labels = [table.rows[k].name for k in rows]
        by_group = [values(rows + group * table.rows_per_group) for group in groups]
        if dim in ("item", "factor"):
            labels = [table.rows[k].lhs for k in rows]
        if block == "uniquenesses" and table.ordered:
            by_group = [residual.diagonal()[: len(rows)] for _, residual in stated]
        add(block, by_group, **{dim: labels})


def _matrices(table: ParameterTable, group: int, theta: Any) -> tuple[Any, Any]:
    """B and Omega, with the residual variances that follow from ordinal items' scales."""
    layout = table.layouts[group]
    paths, residual = normal_graph.matrices(layout, theta)
    if table.ordered and table.parameterization == "delta":
        items = layout.responses.items
        scales = normal_graph.affine(*Linear.of(table, layout.scale_factors, np.ones(1)), theta)
        residual = probit_graph.with_implied_variances(layout, paths, residual, items, scales)
    return paths, residual


def _add_factors(table: ParameterTable, stated: list[Any], values: Any, add: Any) -> None:
    names = variable_names(table)
    factors = slice(table.layouts[0].n_visible, None)
    measured = np.array([names.index(name) for name in indicators(table)])
    loadings, standardized, covariances, correlations = [], [], [], []
    for group, own in enumerate(stated):
        rows = loading_matrix(table, np.arange(len(table.rows), dtype=float), group, absent=-1)
        cov = normal_graph.all_moments(table.layouts[group], *own)[1]
        sds = pt.sqrt(cov.diagonal())
        loadings.append(values(rows.astype(int)))
        standardized.append(loadings[-1] * sds[factors] / sds[measured][:, None])
        covariances.append(cov[factors, factors])
        correlations.append(covariances[-1] / sds[factors] / sds[factors][:, None])
    by_factor = {"indicator": indicators(table), "factor": table.factors}
    square = {"factor": table.factors, "other_factor": table.factors}
    add("loadings", loadings, **by_factor)
    add("standardized_loadings", standardized, **by_factor)
    add("factor_covariances", covariances, **square)
    add("factor_correlations", correlations, **square)
