"""The parameter table: the only form between syntax and numbers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, Symmetric
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.spec import constraints as linear
from bayes_penfa.spec.constraints import CONSTANT, Constraint, Dependents, Form, Walls
from bayes_penfa.spec.expression import Expression
from bayes_penfa.spec.layout import GroupLayout, lay_out

SLOPE = "@"
"""The operator of a parameter's slope on a moderator. Such a row is no part of any layout."""
_BLOCK_OF = {"=~": "loadings", "~": "paths", "|": "thresholds", "~*~": "scales", SLOPE: "slopes"}


class Parameter(NamedTuple):
    """One row: a parameter in one group. It is free unless it has a value."""

    lhs: str
    op: str
    rhs: str
    group: int
    value: float | None = None
    label: str | None = None
    start: float | None = None
    pen: bool = False
    was_pen: bool = False
    """In a refit, whether the model that it came from marked the row as penalized."""
    prior: str | None = None
    """The text inside the syntax's prior()."""

    @property
    def name(self) -> str:
        """The name without the group, like `visual=~x2`."""
        return f"{self.lhs}{self.op}{self.rhs}"

    @property
    def cell(self) -> tuple[str, str, str]:
        """What the row sets, however it was spelled: an arrow's head and tail, or a pair."""
        if self.op == "~~":
            return ("~~", min(self.lhs, self.rhs), max(self.lhs, self.rhs))
        if self.op in ("|", "~*~", SLOPE):
            return (self.op, self.lhs, self.rhs)
        return ("~", self.rhs, self.lhs) if self.op == "=~" else ("~", self.lhs, self.rhs)

    @property
    def is_variance(self) -> bool:
        """Whether the row is a variance or a residual variance."""
        return self.op == "~~" and self.lhs == self.rhs


@dataclass(frozen=True)
class ParameterTable:
    """Every parameter of every group. Free rows that share a label are one entry of theta.

    Each equation makes a free row dependent: a linear function of theta, with no entry in it.
    """

    rows: tuple[Parameter, ...]
    observed: tuple[str, ...]
    factors: tuple[str, ...]
    groups: tuple[Hashable, ...]
    definitions: tuple[tuple[str, Expression], ...] = ()
    predictors: tuple[str, ...] = ()
    """Exogenous observed variables, whose covariances the baseline model keeps."""
    ties: tuple[int, ...] | None = None
    """In a refit, a number for each row: free rows that share one are equal, labelled or not."""
    constraints: tuple[Constraint, ...] = ()
    parameterization: str = "delta"

    @cached_property
    def ordered(self) -> tuple[str, ...]:
        """The ordinal items."""
        return tuple(dict.fromkeys(row.lhs for row in self.rows if row.op == "|"))

    @cached_property
    def has_means(self) -> bool:
        """Whether there is a mean structure."""
        return any(row.op == "~1" for row in self.rows)

    @cached_property
    def moderation(self) -> tuple[Ints, Ints]:
        """The rows that are slopes on moderators, and the row that each of them moves."""
        slopes = [k for k, row in enumerate(self.rows) if row.op == SLOPE]
        place = {row.name: k for k, row in enumerate(self.rows) if slopes}
        moved = [place[self.rows[k].lhs] for k in slopes]
        return np.array(slopes, dtype=int), np.array(moved, dtype=int)

    @cached_property
    def is_slope(self) -> Bools:
        """Which entries of theta are slopes on moderators."""
        return np.isin(self.first_rows, self.moderation[0])

    def without_slopes(self) -> "ParameterTable":
        """The model at the moderators' means. Its theta is this one's, less the slopes."""
        kept = [k for k, row in enumerate(self.rows) if row.op != SLOPE]
        ties = self.ties and tuple(self.ties[k] for k in kept)
        return replace(self, rows=tuple(self.rows[k] for k in kept), ties=ties)

    @cached_property
    def _keys(self) -> list[Hashable]:
        """For each row what it shares with the rows that it is tied to; None if it is fixed."""
        keys = self.ties or [row.label or k for k, row in enumerate(self.rows)]
        return [k if row.value is None else None for k, row in zip(keys, self.rows, strict=True)]

    def _forms(self, equations: bool) -> dict[str, Form]:
        chosen = [own for own in self.constraints if (own.op == "==") == equations]
        labels: dict[str, Form] = {
            row.label: {key: 1.0} if row.value is None else {CONSTANT: row.value}
            for key, row in zip(self._keys, self.rows, strict=True)
            if chosen and row.label
        }
        return {own.text: own.form(labels, dict(self.definitions)) for own in chosen}

    @cached_property
    def _solved(self) -> dict[Hashable, Form]:
        def reluctance(key: Hashable) -> tuple[bool, bool, int]:
            # Penalties and the priors of variances need entries of theta.
            rows = [row for own, row in zip(self._keys, self.rows, strict=True) if own == key]
            return any(row.pen for row in rows), rows[0].is_variance, self._keys.index(key)

        return linear.eliminate(self._forms(equations=True).items(), reluctance)

    @cached_property
    def _numbering(self) -> tuple[Ints, dict[Hashable, int]]:
        same = {
            key: other
            for key, form in self._solved.items()
            for other in form
            if form == {other: 1.0} and other != CONSTANT
        }
        positions: dict[Hashable, int] = {}
        index = [
            -1 if key is None or key in self._solved else positions.setdefault(key, len(positions))
            for key in (same.get(key, key) for key in self._keys)
        ]
        return np.array(index, dtype=int), positions

    @property
    def index(self) -> Ints:
        """Each row's position in theta, or -1 where it is fixed or dependent."""
        return self._numbering[0]

    @cached_property
    def dependents(self) -> Dependents:
        """The free rows that have no entry of theta."""
        rows = [k for k in np.flatnonzero(self.index < 0) if self._keys[k] is not None]
        forms = [self._solved[self._keys[k]] for k in rows]
        return Dependents(np.array(rows, dtype=int), *linear.as_arrays(forms, self._numbering[1]))

    @cached_property
    def walls(self) -> Walls:
        """The bounds on theta."""
        forms = self._forms(equations=False).items()
        reduced = {text: linear.substituted(form, self._solved) for text, form in forms}
        return Walls.of(reduced, self._numbering[1])

    def settled(self) -> "ParameterTable":
        """This table, with the rows fixed that the equations leave no freedom."""
        if not self.constraints:
            return self
        self.walls  # noqa: B018 - refuses bounds that are not linear.
        rows = list(self.rows)
        for k, offset, slopes in zip(*self.dependents, strict=True):
            if not slopes.any():
                rows[k] = rows[k]._replace(value=float(offset), start=None, pen=False)
        return replace(self, rows=tuple(rows)) if self.dependents.rows.size else self

    def entries_of(self, rows: Ints) -> Ints:
        """The entries of theta on which these rows' values depend."""
        index = self.index[rows]
        followed = self.dependents.slopes[np.isin(self.dependents.rows, rows)].any(axis=0)
        return np.union1d(index[index >= 0], np.flatnonzero(followed))

    def slopes(self, rows: Ints, entries: Ints | None = None) -> Floats:
        """The derivatives of these rows' values by theta, or by some of its entries."""
        entries = np.arange(self.size) if entries is None else entries
        slopes: Floats = 1.0 * (self.index[rows, None] == entries)
        own, dependent = np.nonzero(np.equal.outer(rows, self.dependents.rows))
        slopes[own] = self.dependents.slopes[np.ix_(dependent, entries)]
        return slopes

    def variances(self, cov: Symmetric) -> Floats:
        """The variance of every row, given the covariance of theta; NaN where it is fixed."""
        rows, _, slopes = self.dependents
        variances: Floats = np.append(cov.diagonal(), np.nan)[self.index]
        variances[rows] = (cov @ slopes.T * slopes.T).sum(axis=0)
        return variances

    @cached_property
    def first_rows(self) -> Ints:
        """For each entry of theta, the first row that holds it."""
        positions, rows = np.unique(self.index, return_index=True)
        return rows[positions >= 0]

    @property
    def size(self) -> int:
        """The length of theta."""
        return len(self.first_rows)

    @property
    def rows_per_group(self) -> int:
        """The number of rows of one group. All groups have the same rows, in the same order."""
        return len(self.rows) // len(self.groups)

    def rows_of(self, group: int) -> slice:
        """Where a group's rows lie."""
        return slice(group * self.rows_per_group, (group + 1) * self.rows_per_group)

    def row_name(self, row: Parameter) -> str:
        """A row's name, with `@group` where there are several groups."""
        return row.name if len(self.groups) == 1 else f"{row.name}@{self.groups[row.group]}"

    def in_group(self, group: int) -> str:
        """Words that place a message in a group, if there is more than one."""
        return "" if len(self.groups) == 1 else f" in group {self.groups[group]}"

    @cached_property
    def names(self) -> list[str]:
        """The names of theta's entries."""
        return [self.row_name(self.rows[k]) for k in self.first_rows]

    def starting_at(self, values: Mapping[str, float]) -> "ParameterTable":
        """This table with starting values. A name without `@group` holds for all groups."""
        free = [row for row in self.rows if row.value is None]
        known = {name for row in free for name in (row.name, self.row_name(row))}
        if unknown := [name for name in values if name not in known]:
            raise PenfaError(
                f"start names {listing(unknown)}, which is no free parameter of this model. Use "
                f"names like those of fit.coef, such as {listing(self.names[:2])}."
            )
        rows = (
            row._replace(start=values.get(self.row_name(row), values.get(row.name, row.start)))
            if row.value is None
            else row
            for row in self.rows
        )
        return replace(self, rows=tuple(rows))

    @cached_property
    def blocks(self) -> list[str]:
        """The block of each row."""
        latent = set(self.factors)

        def block(row: Parameter) -> str:
            if row.op in _BLOCK_OF:
                return _BLOCK_OF[row.op]
            if row.op == "~1":
                return "factor_means" if row.lhs in latent else "intercepts"
            if row.is_variance:
                return "factor_variances" if row.lhs in latent else "uniquenesses"
            both_latent = row.lhs in latent and row.rhs in latent
            return "factor_covariances" if both_latent else "residual_covariances"

        return [block(row) for row in self.rows]

    @cached_property
    def marked(self) -> Bools:
        """Which entries of theta the syntax marks as penalized."""
        marked = np.zeros(self.size, dtype=bool)
        marked[self.index[[row.pen for row in self.rows]]] = True
        return marked

    @cached_property
    def layouts(self) -> tuple[GroupLayout, ...]:
        """The layout of each group."""
        return lay_out(self)

    @cached_property
    def _fixed_values(self) -> Floats:
        return np.array([row.value or 0.0 for row in self.rows])

    def values(self, theta: Floats) -> Floats:
        """The value of every row. Leading axes of theta are kept."""
        values = np.tile(self._fixed_values, (*theta.shape[:-1], 1))
        values[..., self.index >= 0] = theta[..., self.index[self.index >= 0]]
        rows, offsets, slopes = self.dependents
        values[..., rows] = offsets + theta @ slopes.T
        for layout in self.layouts if self.ordered else ():
            values[..., layout.responses.implied_rows] = layout.implied_values(theta)
        return values

    def values_in(self, group: int, theta: Floats) -> Floats:
        """Those of one group's rows."""
        layout = self.layouts[group]
        values = np.tile(self._fixed_values[layout.rows], (*theta.shape[:-1], 1))
        values[..., layout.index >= 0] = theta[..., layout.index[layout.index >= 0]]
        own = np.isin(self.dependents.rows, layout.rows)
        rows, offsets, slopes = (part[own] for part in self.dependents)
        values[..., np.searchsorted(layout.rows, rows)] = offsets + theta @ slopes.T
        if self.ordered:
            implied = np.searchsorted(layout.rows, layout.responses.implied_rows)
            values[..., implied] = layout.implied_values(theta)
        return values

    def defined(self, theta: Floats) -> dict[str, Floats]:
        """The value of every `:=` parameter. Leading axes of theta are kept."""
        if not self.definitions:
            return {}
        values = self.values(theta)
        known = {row.label: values[..., k] for k, row in enumerate(self.rows) if row.label}
        return self.evaluate(known, theta.shape[:-1])

    def evaluate(
        self, labelled: Mapping[Any, Floats], shape: int | tuple[int, ...]
    ) -> dict[str, Floats]:
        """The value of every `:=` parameter, given the labels' values as arrays of this shape."""
        known = dict(labelled)
        for name, expression in self.definitions:
            known[name] = expression.evaluate(known) + np.zeros(shape)
        return {name: known[name] for name, _ in self.definitions}
