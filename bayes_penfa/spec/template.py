"""One group's copy of a measurement model, and the tables of all groups that are made from it."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import INVARIANCE, Message
from bayes_penfa.spec.empty_categories import (
    Chosen,
    Identified,
    identified_by_thresholds,
    is_unplaced,
    with_unplaced_fixed,
)
from bayes_penfa.spec.pairs import with_pairs
from bayes_penfa.spec.table import Parameter, ParameterTable

MEASUREMENT = ("loadings", "intercepts")
"""The blocks in which a group may deviate by a little or a lot. A threshold only does by a lot."""
_DIFF = Message('fit(diff="alasso")', "`bayes-penfa fit --diff alasso`")
_INSTEAD = "Use the measurement model alone, or compare the groups with " + _DIFF + "."
_FREED_BY = {"factor_variances": ("loadings", 1.0), "factor_means": ("intercepts", 0.0)}
"""What must be equal for a block to be free after the first group, and its value otherwise."""
_ORDINAL_FREED_BY = {"intercepts": ("thresholds", 0.0), "uniquenesses": ("thresholds", 1.0)}
"""The same for ordinal items, after Wu and Estabrook (2016)."""


@dataclass(frozen=True)
class Template:
    """One group's model, with nothing fixed that only sets an origin or a scale.

    Each free row of `table` is one entry of a group's theta.
    """

    table: ParameterTable
    anchored: Bools
    """The entries that the syntax holds equal in all groups, by a label."""

    @cached_property
    def rows(self) -> list[Parameter]:
        """The row of each entry."""
        return [self.table.rows[k] for k in self.table.first_rows]

    @cached_property
    def blocks(self) -> NDArray[np.str_]:
        """The block of each entry."""
        return np.array(self.table.blocks)[self.table.first_rows]

    def entries(self, *blocks: str) -> Ints:
        """Those of these blocks."""
        return np.flatnonzero(np.isin(self.blocks, blocks))

    @cached_property
    def common(self) -> Ints:
        """The entries that have a value common to the groups."""
        return self.entries(*MEASUREMENT, "thresholds")

    @cached_property
    def own(self) -> Ints:
        """The entries that are free in each group."""
        return np.setdiff1d(np.arange(self.table.size), self.common)

    @cached_property
    def item(self) -> Ints:
        """The item that each entry belongs to, or -1."""
        place = {name: k for k, name in enumerate(self.table.observed)}
        return np.array(
            [place.get(row.rhs if row.op == "=~" else row.lhs, -1) for row in self.rows]
        )

    @cached_property
    def factor(self) -> Ints:
        """The factor that each entry belongs to, or -1."""
        place = {name: k for k, name in enumerate(self.table.factors)}
        return np.array([place.get(row.lhs, -1) for row in self.rows])

    def doubts(self) -> list[str]:
        """Warnings about the model alone."""
        return short_factor_doubts(self.table)

    def marker_signs(self, stated: ParameterTable) -> Floats:
        """For each entry, the sign of the loading that a model fixes in its place, or else 0."""
        fixed = {row.name: row.value for row in stated.rows if row.op == "=~" and not row.group}
        return np.sign([fixed.get(row.name) or 0.0 for row in self.rows])

    def with_pairs(self, pairs: Ints) -> "Template":
        """The template with these residual covariances as its last entries."""
        anchored = np.append(self.anchored, np.zeros(len(pairs), dtype=bool))
        return Template(with_pairs(self.table, pairs).table, anchored)

    def untied(self, groups: Sequence[Hashable]) -> ParameterTable:
        """The table of all groups whose theta is the groups' thetas, one after another."""
        rows = (row._replace(group=g) for g in range(len(groups)) for row in self.table.rows)
        return replace(self.table, rows=tuple(rows), groups=tuple(groups))

    def tied(
        self,
        groups: Sequence[Hashable],
        equal: Collection[str],
        freed: Bools,
        absent: Bools,
        chosen: Chosen,
    ) -> ParameterTable:
        """The identified table of all groups, in which these blocks are equal.

        As in lavaan, the first group sets the origins and scales. `freed` is groups by common
        values, and exempts them. The penalized loadings that are `absent` are fixed to zero.
        """
        table = self.table
        slot = {k: place for place, k in enumerate(table.first_rows[self.common])}
        rows: list[Parameter] = []
        ties = []
        for group, identified in enumerate(self._identified(equal, freed, chosen)):
            for k, (row, block) in enumerate(zip(table.rows, table.blocks, strict=True)):
                is_freed = k in slot and freed[group, slot[k]]
                value = row.value
                if value is None and not is_freed:
                    value = self._identifying_value(row, block, group, equal)
                    if row.pen and k in slot and absent[slot[k]]:
                        value = 0.0
                if row.value is None and group and row.lhs in table.ordered:
                    if block == "intercepts" and row.lhs not in identified.intercepts:
                        value = 0.0
                    if block == "uniquenesses" and row.lhs not in identified.scales:
                        value = 1.0
                is_shared = block in equal and not is_freed
                ties.append(k if is_shared else len(table.rows) + len(rows))
                rows.append(row._replace(group=group, value=value, pen=False))
        whole = replace(table, rows=tuple(rows), groups=tuple(groups), ties=tuple(ties))
        return with_unplaced_fixed(whole, chosen)

    def _identified(self, equal: Collection[str], freed: Bools, chosen: Chosen) -> list[Identified]:
        """For each group, the ordinal items that equal thresholds would link to the others."""
        thresholds: dict[str, list[int]] = {}
        for k in self.entries("thresholds"):
            thresholds.setdefault(self.rows[k].lhs, []).append(int(self.rows[k].rhs[1:]))
        common = [self.rows[k] for k in self.common]
        loadings = [
            [
                (row.lhs, row.rhs)
                for row, is_freed in zip(common, own, strict=True)
                if "loadings" in equal and row.op == "=~" and not row.pen and not is_freed
            ]
            for own in freed
        ]
        return identified_by_thresholds(chosen, thresholds, loadings)

    def _identifying_value(
        self, row: Parameter, block: str, group: int, equal: Collection[str]
    ) -> float | None:
        """The value that a row must have to set an origin or a scale, or None if it is free."""
        rules = _ORDINAL_FREED_BY if row.lhs in self.table.ordered else _FREED_BY
        if block not in rules:
            return None
        link, value = rules[block]
        is_linked = group > 0 and link in equal and block not in equal
        return None if is_linked else value


def template_of(table: ParameterTable) -> Template:
    """The template of a table of all groups, which must have the theta parameterization."""
    _require_measurement_model(table)
    thresholds = Counter(row.lhs for row in table.rows[table.rows_of(0)] if row.op == "|")
    size = table.rows_per_group
    index = table.index.reshape(-1, size)
    rows = []
    anchored = []
    for k, (row, block) in enumerate(zip(table.rows[:size], table.blocks, strict=False)):
        copies = table.rows[k::size]
        if _sets_origin_or_scale(row, block, thresholds) or any(map(is_unplaced, copies)):
            row = row._replace(value=None)
            copies = ()
        distinct = len(set(index[:, k].tolist()))
        tied = distinct < len(index) and row.value is None and (index[:, k] >= 0).all()
        mixed = len({(own.value, own.pen) for own in copies}) > 1 or (tied and distinct > 1)
        if mixed or (tied and block not in (*MEASUREMENT, "thresholds")):
            raise PenfaError(
                f"The syntax sets or ties {row.name} by group. "
                + INVARIANCE
                + " gives all groups the "
                "same model, and a label can hold only a loading or an intercept equal in all of "
                "them. " + _INSTEAD
            )
        rows.append(row._replace(label=None, start=None))
        if row.value is None:
            anchored.append(tied)
    own = replace(table, rows=tuple(rows), groups=(None,), definitions=())
    return Template(own, np.array(anchored, dtype=bool))


def _sets_origin_or_scale(row: Parameter, block: str, thresholds: Mapping[str, int]) -> bool:
    """Whether a row, if it is fixed, only gives a factor or an ordinal item an origin or scale."""
    if block == "loadings":
        return bool(row.value)
    if block == "uniquenesses":
        # One threshold cannot tell a binary item's scale from its loading.
        return thresholds.get(row.lhs, 0) > 1
    return block in ("intercepts", "factor_means", "factor_variances")


def short_factor_doubts(table: ParameterTable) -> list[str]:
    """Warnings about factors with too few items to tell a deviation from a real difference."""
    rows = [table.rows[k] for k in table.first_rows]
    counts = Counter(row.lhs for row in rows if row.op == "=~" and not row.pen)
    short = [factor for factor in table.factors if counts[factor] < 3]
    if not short:
        return []
    return [
        f"{listing(short)}: with only two items, a deviation cannot be located. If they "
        "disagree, either may be the one that differs, and the factor's means depend on which. "
        "Add items, or hold the sound one equal with a label (a*x1)."
    ]


def _require_measurement_model(table: ParameterTable) -> None:
    if len(table.groups) < 2:
        raise PenfaError(
            INVARIANCE
            + " compares groups or waves, and this model has one group. Give "
            + Message(
                "Model(..., group=<column>), time= or moderators=",
                "--group COLUMN, --time or --moderators",
            )
            + "."
        )
    if not table.has_means:
        raise PenfaError(
            INVARIANCE + " compares means, and the Moments have none. Give Moments(..., mean=...), "
            "or compare the loadings alone with " + _DIFF + "."
        )
    first = [row for row in table.rows if row.group == 0]
    loadings = [row for row in first if row.op == "=~" and row.value != 0]
    items = Counter(row.lhs for row in loadings if not row.pen)
    fixed = Counter(row.lhs for row in loadings if row.value)
    labels = Counter(row.label for row in first if row.label and row.value is None)
    faults = {
        "paths": [row.name for row in first if row.op == "~"],
        "higher-order factors": [row.name for row in loadings if row.rhs in table.factors],
        "variables that measure no factor": sorted({*table.observed} - {r.rhs for r in loadings}),
        "factors with fewer than two items": [name for name in table.factors if items[name] < 2],
        "factors with several fixed loadings": [name for name, n in fixed.items() if n > 1],
        "labels shared within a group": [label for label, n in labels.items() if n > 1],
        "constraints or bounds": [constraint.text for constraint in table.constraints],
        "fixed thresholds or factor covariances other than 0": [
            row.name
            for row, block in zip(first, table.blocks, strict=False)
            if (block == "thresholds" and row.value is not None and not is_unplaced(row))
            or (block == "factor_covariances" and row.value)
        ],
    }
    for kind, names in faults.items():
        if names:
            raise PenfaError(INVARIANCE + f" cannot take {kind}: {listing(names, 5)}. " + _INSTEAD)
