"""One group's copy of the model, with nothing fixed that only sets an origin or a scale."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayes_penfa._helpers.arrays import Bools, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import Parameter, ParameterTable

MEASUREMENT = ("loadings", "intercepts")
"""The blocks in which a group may deviate."""
_INSTEAD = "Use the measurement model alone, or compare the groups with fit(diff=...)."


@dataclass(frozen=True)
class Template:
    """Each free row of `table` is one entry of a group's theta."""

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
        """Warnings about factors with too few items to tell a deviation from a real difference."""
        counts = Counter(row.lhs for row in self.rows if row.op == "=~" and not row.pen)
        short = [factor for factor in self.table.factors if counts[factor] < 3]
        return [
            f"{listing(short)}: with only two items, a deviation cannot be located. If they "
            "disagree, either may be the one that differs, and the factor's means depend on which. "
            "Add items, or hold the sound one equal with a label (a*x1)."
        ] * bool(short)


def template_of(problem: Problem) -> Template:
    """From the model of all groups, built with the theta parameterization."""
    table, sample = problem.table, problem.sample
    _require_measurement_model(table, sample)
    size = table.rows_per_group
    index = table.index.reshape(-1, size)
    rows, anchored = [], []
    for k, (row, block) in enumerate(zip(table.rows[:size], table.blocks, strict=False)):
        copies = table.rows[k::size]
        if _sets_the_gauge(row, block, sample):
            row, copies = row._replace(value=None), ()
        distinct = len(set(index[:, k].tolist()))
        tied = distinct < len(index) and row.value is None and (index[:, k] >= 0).all()
        mixed = len({(own.value, own.pen) for own in copies}) > 1 or (tied and distinct > 1)
        if mixed or (tied and block not in (*MEASUREMENT, "thresholds")):
            raise PenfaError(
                f"The syntax sets or ties {row.name} by group. invariance() gives all groups the "
                "same model, and a label can hold only a loading or an intercept equal in all of "
                f"them. {_INSTEAD}"
            )
        rows.append(row._replace(label=None, start=None))
        anchored += [tied] * (row.value is None)
    own = replace(table, rows=tuple(rows), groups=(None,), definitions=())
    return Template(own, np.array(anchored, dtype=bool))


def _sets_the_gauge(row: Parameter, block: str, sample: Sample) -> bool:
    """Whether a row, if it is fixed, only gives a factor or an ordinal item an origin or scale."""
    if block == "loadings":
        return bool(row.value)
    if block == "uniquenesses":
        # One threshold cannot tell a binary item's scale from its loading.
        return sample.n_categories.get(row.lhs, 0) > 2
    return block in ("intercepts", "factor_means", "factor_variances")


def _require_measurement_model(table: ParameterTable, sample: Sample) -> None:
    if len(table.groups) < 2:
        raise PenfaError(
            "invariance() compares groups, and this model has one group. Give "
            "Model(..., group=<column>)."
        )
    if not sample.has_means:
        raise PenfaError(
            "invariance() compares means, and the Moments have none. Give Moments(..., mean=...), "
            'or compare the loadings alone with fit(diff="alasso").'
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
            if (block == "thresholds" and row.value is not None)
            or (block == "factor_covariances" and row.value)
        ],
    }
    for kind, names in faults.items():
        if names:
            raise PenfaError(f"invariance() cannot take {kind}: {listing(names, 5)}. {_INSTEAD}")
