"""The residual covariances that a model leaves out, and the model with some of them put in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.spec.table import Parameter, ParameterTable


def omitted_pairs(table: ParameterTable) -> Ints:
    """Pairs by 2: the numbers of any two items whose residual covariance has no row in the table.

    An item is an indicator that has a residual and predicts nothing, so that such a covariance
    changes one moment alone.
    """
    arrows = [row for row in table.rows if row.op in ("=~", "~") and row.value != 0]
    items = {row.rhs for row in arrows if row.op == "=~"} - {row.cell[2] for row in arrows}
    items -= {row.lhs for row in table.rows if row.is_variance and row.value == 0}
    is_item = np.isin(table.observed, list(items))
    is_omitted = np.outer(is_item, is_item)
    number = {name: k for k, name in enumerate(table.observed)}
    for row in table.rows:
        if row.op == "~~" and row.lhs in number and row.rhs in number:
            is_omitted[number[row.lhs], number[row.rhs]] = False
            is_omitted[number[row.rhs], number[row.lhs]] = False
    return np.argwhere(np.triu(is_omitted, 1))


class WithPairs(NamedTuple):
    """A table in which some omitted pairs are free in each group."""

    table: ParameterTable
    stated: Ints
    """Where the entries of the original theta are in this table's."""
    added: Ints
    """Groups by pairs: where their covariances are."""

    def theta(self, stated: Floats, covariances: Floats | float = 0.0) -> Floats:
        """This table's theta from its two parts. Leading axes are kept."""
        theta = np.empty((*stated.shape[:-1], self.table.size))
        theta[..., self.stated] = stated
        theta[..., self.added] = covariances
        return theta


def with_pairs(table: ParameterTable, pairs: Ints) -> WithPairs:
    """The table with a row for each of these pairs, after each group's own rows."""
    names = [(table.observed[left], table.observed[right]) for left, right in pairs]
    rows: list[Parameter] = []
    for group in range(len(table.groups)):
        rows += table.rows[table.rows_of(group)]
        rows += [Parameter(left, "~~", right, group) for left, right in names]
    is_stated = np.arange(len(rows) // len(table.groups)) < table.rows_per_group
    is_stated = np.tile(is_stated, len(table.groups))
    ties = None
    if table.ties is not None:
        numbers = max(table.ties) + 1 + np.arange(len(rows))
        numbers[is_stated] = table.ties
        ties = tuple(numbers.tolist())
    extended = replace(table, rows=tuple(rows), ties=ties)
    return WithPairs(
        table=extended,
        stated=extended.index[is_stated][table.first_rows],
        added=extended.index[~is_stated].reshape(len(table.groups), len(pairs)),
    )
