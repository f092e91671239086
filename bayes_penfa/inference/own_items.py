"""Which items the syntax gives each factor, whatever their estimates turn out to be."""

import numpy as np

from bayes_penfa._helpers.arrays import Bools
from bayes_penfa.spec.table import ParameterTable

_MOSTLY = 2 / 3
_MUCH_SMALLER = 3 / 4


def own_items(table: ParameterTable) -> Bools:
    """Variables by factors: the loadings that are neither fixed to zero nor marked as penalized.

    A factor that has no such loading owns the items of its penalized ones.
    """
    first = table.layouts[0]
    marked = np.array([row.pen or row.was_pen for row in table.rows])
    present = np.zeros((first.n_variables,) * 2, dtype=bool)
    plain = present.copy()
    for layout in table.layouts:
        present |= layout.loading_pattern
        chosen = layout.is_loading & ~marked[layout.rows]
        cells = layout.head[chosen], layout.tail[chosen]
        plain[cells] |= layout.loading_pattern[cells]
    return np.where(plain.any(axis=0), plain, present)[:, first.n_visible :]


def nested(items: Bools) -> Bools:
    """Factors by factors: whether one has a part of the other's items, as in a bifactor model."""
    counts = items.sum(axis=0)[:, None]
    within = (items.T @ (1 * items) > _MOSTLY * counts) & (counts <= _MUCH_SMALLER * counts.T)
    return np.asarray(within | within.T)
