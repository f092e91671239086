"""The loadings of a parameter table as a matrix."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.spec.table import ParameterTable


def indicators(table: ParameterTable) -> list[str]:
    """The variables that measure a factor: observed ones first, then lower-order factors."""
    measured = {row.rhs for row in table.rows if row.op == "=~"}
    return [name for name in (*table.observed, *table.factors) if name in measured]


def loading_matrix(
    table: ParameterTable, by_row: Floats, group: int, absent: float = 0.0
) -> Floats:
    """Indicators by factors, from a value for each row. Leading axes are kept."""
    items = {name: k for k, name in enumerate(indicators(table))}
    rows = [k for k, row in enumerate(table.rows) if row.op == "=~" and row.group == group]
    matrix = np.full((*by_row.shape[:-1], len(items), len(table.factors)), absent)
    heads = [items[table.rows[k].rhs] for k in rows]
    matrix[..., heads, [table.factors.index(table.rows[k].lhs) for k in rows]] = by_row[..., rows]
    return matrix
