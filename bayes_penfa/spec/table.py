"""The parameter table: the only form between syntax and numbers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.spec.expression import Expression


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

    @property
    def name(self) -> str:
        """The name without the group, like `visual=~x2`."""
        return f"{self.lhs}{self.op}{self.rhs}"

    @property
    def cell(self) -> tuple[str, str, str]:
        """What the row sets, however it was spelled: an arrow's head and tail, or a pair."""
        if self.op == "~~":
            return ("~~", min(self.lhs, self.rhs), max(self.lhs, self.rhs))
        return ("~", self.rhs, self.lhs) if self.op == "=~" else ("~", self.lhs, self.rhs)

    @property
    def is_variance(self) -> bool:
        """Whether the row is a variance or a residual variance."""
        return self.op == "~~" and self.lhs == self.rhs


@dataclass(frozen=True)
class ParameterTable:
    """Every parameter of every group. Free rows that share a label are one entry of theta."""

    rows: tuple[Parameter, ...]
    observed: tuple[str, ...]
    factors: tuple[str, ...]
    groups: tuple[Hashable, ...]
    definitions: tuple[tuple[str, Expression], ...] = ()
    predictors: tuple[str, ...] = ()
    """Exogenous observed variables, whose covariances the baseline model keeps."""
    ties: tuple[int, ...] | None = None
    """In a refit, a number for each row: free rows that share one are equal, labelled or not."""

    @cached_property
    def has_means(self) -> bool:
        """Whether there is a mean structure."""
        return any(row.op == "~1" for row in self.rows)

    @cached_property
    def index(self) -> Ints:
        """Each row's position in theta, or -1 where it is fixed."""
        keys = self.ties or [row.label or k for k, row in enumerate(self.rows)]
        positions: dict[object, int] = {}
        index = [
            -1 if row.value is not None else positions.setdefault(key, len(positions))
            for key, row in zip(keys, self.rows, strict=True)
        ]
        return np.array(index, dtype=int)

    @cached_property
    def first_rows(self) -> Ints:
        """For each entry of theta, the first row that holds it."""
        positions, rows = np.unique(self.index, return_index=True)
        return rows[positions >= 0]

    @property
    def size(self) -> int:
        """The length of theta."""
        return len(self.first_rows)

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
            if row.op in ("=~", "~"):
                return "loadings" if row.op == "=~" else "paths"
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
    def _fixed_values(self) -> Floats:
        return np.array([row.value or 0.0 for row in self.rows])

    def values(self, theta: Floats) -> Floats:
        """The value of every row. Leading axes of theta are kept."""
        return np.where(self.index >= 0, theta[..., self.index], self._fixed_values)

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
