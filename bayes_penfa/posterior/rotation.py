"""Rotate each draw to the syntax's pattern, as exploratory SEM does (Asparouhov and Muthen, 2009).

Many small cross-loadings cannot be told from a rotation of the factors, so their posterior is wide
however large the sample. The oblique rotation that makes them least is fixed by the data.
"""

from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.posterior.draws import Coverage, Draws
from bayes_penfa.solvers import projection
from bayes_penfa.spec.table import Parameter, ParameterTable

_TOLERANCE = 1e-4
_LEAST_EIGENVALUE = 1e-6


def obstacle(table: ParameterTable) -> str | None:
    """Why this model's factors cannot be rotated; None if they can."""
    loadings = [row for row in table.rows if row.op == "=~" and row.value != 0]
    fixed = (
        row.value is not None
        for row, block in zip(table.rows, table.blocks, strict=True)
        if block == "factor_covariances"
    )
    n_pairs = len(table.factors) * (len(table.factors) - 1) // 2 * len(table.groups)
    if len(table.factors) < 2:
        return "it has fewer than two factors"
    if any(row.op == "~" for row in table.rows) or any(r.rhs in table.factors for r in loadings):
        return "it has paths or higher-order factors, whose meaning a rotation would change"
    if any(fixed) or table.blocks.count("factor_covariances") < n_pairs:
        return "some of its factors' covariances are fixed"
    covariances = (row for row in table.rows if row.op == "~~")
    if any((row.lhs in table.factors) != (row.rhs in table.factors) for row in covariances):
        return "a factor covaries with an observed variable"
    if not any(row.pen for row in loadings):
        return "it has no penalized cross-loadings, so the syntax fixes the rotation"
    return None


def rotated_draws(draws: Draws) -> Draws:
    """Draws of the model in which every loading is free, and the factors have variances of 1."""
    table = draws.problem.table
    if (reason := obstacle(table)) is not None:
        raise PenfaError(
            f"This posterior cannot be rotated, because {reason}. Rotate a measurement model with "
            "correlated factors and penalized cross-loadings, or use this one as it is."
        )
    theta = draws.flat
    sets = _sets_of_groups(draws)
    rotated = _rotated_table(table, [own[0] for own in sets])
    old = {(row.cell, row.group): k for k, row in enumerate(table.rows)}
    values = table.values(theta)[:, [old.get((row.cell, row.group), 0) for row in rotated.rows]]
    for groups in sets:
        mixing = _mixing(draws, theta, groups)
        for group in groups:
            _put_rotated(values, table, rotated, theta, group, mixing)
    return replace(
        draws,
        problem=replace(draws.problem, table=rotated),
        common=values[:, rotated.first_rows].reshape(*draws.shape, -1),
        classes=None,
        coverage=Coverage(),
        stated=(),
        rotation="oblique, toward the pattern of the syntax",
    )


def _sets_of_groups(draws: Draws) -> list[list[int]]:
    """Groups that are linked by their loadings are rotated together, and others each alone."""
    table = draws.problem.table
    entries = table.index[np.equal(table.blocks, "loadings") & (table.index >= 0)]
    is_compared = np.isfinite(draws.deviation_probability[entries]).any()
    is_compared |= any(family[0] in entries for family in draws.coverage.compared)
    groups = list(range(len(table.groups)))
    return [groups] if is_compared or len(set(entries)) < len(entries) else [[g] for g in groups]


def _main_pattern(table: ParameterTable) -> tuple[Ints, Bools]:
    """The numbers of the items, and by items and factors the loadings that the syntax states."""
    layout = table.layouts[0]
    items = np.flatnonzero(layout.loading_pattern.any(axis=1))
    return items, layout.main_pattern[items, layout.n_visible :]


def _rotated_table(table: ParameterTable, references: list[int]) -> ParameterTable:
    """No two rows are tied in it, and its labels only name them."""
    items, is_main = _main_pattern(table)
    labels = {(row.cell, row.group): row.label for row in table.rows}
    rows = []
    for group in range(len(table.groups)):
        for column, factor in enumerate(table.factors):
            for item, main in zip(items, is_main[:, column], strict=True):
                row = Parameter(factor, "=~", table.observed[item], group, pen=not main)
                rows.append(row._replace(label=labels.get((row.cell, group))))
        for row in table.rows[table.rows_of(group)]:
            if row.lhs in table.factors and row.is_variance:
                rows.append(row._replace(value=1.0 if group in references else None))
            elif row.lhs in table.factors and row.op == "~1" and row.value != 0:
                rows.append(row._replace(value=None))
            elif row.op != "=~":
                rows.append(row)
    return replace(table, rows=tuple(rows), ties=tuple(range(len(rows))), constraints=())


def _mixing(draws: Draws, theta: Floats, groups: list[int]) -> Floats:
    """For each draw the matrix R, by which the new factors are R times the old."""
    layouts = [draws.problem.layouts[g] for g in groups]
    items, is_main = _main_pattern(draws.problem.table)
    first = layouts[0]
    loadings = np.mean([own.matrices(theta)[0][:, items, own.n_visible :] for own in layouts], 0)
    sds = np.sqrt(np.abs(first.observed_moments(theta)[1][:, items, items]))
    variances, vectors = np.linalg.eigh(first.factor_covariances(theta))
    root = vectors * np.sqrt(np.maximum(variances, _LEAST_EIGENVALUE * variances[:, -1:]))[:, None]
    # The search starts from the draw's own axes, and so keeps its factors' order and signs.
    start = projection.nearest_axes(root.swapaxes(1, 2), oblique=True)
    criterion = projection.toward(np.where(is_main, np.nan, 0.0))
    found = projection.rotate(loadings / sds[..., None] @ root, start, criterion, True, _TOLERANCE)
    return np.asarray(found.axes.swapaxes(1, 2) @ np.linalg.inv(root))


def _put_rotated(
    values: Floats,
    table: ParameterTable,
    rotated: ParameterTable,
    theta: Floats,
    group: int,
    mixing: Floats,
) -> None:
    """Write one group's new loadings and factor moments among the values of the rotated rows."""
    layout = table.layouts[group]
    factors = slice(layout.n_visible, None)
    loadings = layout.matrices(theta)[0][:, :, factors] @ np.linalg.inv(mixing)
    means, cov = layout.moments(theta, factors)
    means = (mixing @ means[..., None])[..., 0]
    cov = mixing @ cov @ mixing.swapaxes(1, 2)
    column = {name: k for k, name in enumerate(table.factors)}
    for k, row in enumerate(rotated.rows):
        if row.group != group or row.lhs not in column:
            continue
        if row.op == "=~":
            values[:, k] = loadings[:, table.observed.index(row.rhs), column[row.lhs]]
        elif row.op == "~~":
            values[:, k] = cov[:, column[row.lhs], column[row.rhs]]
        elif row.op == "~1":
            values[:, k] = means[:, column[row.lhs]]
