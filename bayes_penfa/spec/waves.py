"""The model over time: the syntax once in each wave, and covariances across the waves.

Each wave of each group is first taken as a group of its own, a cell, so that the rules for scales,
origins and equalities are those of groups. `joined` then puts each group's waves into one model.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument_name
from bayes_penfa.spec.parser import Modifier, Syntax
from bayes_penfa.spec.table import Parameter, ParameterTable

Copies = Sequence[Mapping[str, str]]
"""For each wave, the name there of each factor, and of each item that it has."""
_ORDER = ("=~", "|", "variance", "~~", "~*~", "~1")


class Joined(NamedTuple):
    """The table over time, and where its rows come from."""

    table: ParameterTable
    sources: Ints
    """For each row, its row in the table of cells, or -1 for a covariance across waves."""


def require_measurement_model(syntax: Syntax) -> None:
    """Refuse what has no one meaning when it is repeated in each wave."""
    loadings = [term for term in syntax.terms if term.op == "=~"]
    faults = {
        "paths": [f"{term.lhs}~{term.rhs}" for term in syntax.terms if term.op == "~"],
        "higher-order factors": [term.lhs for term in loadings if term.rhs in syntax.factors],
        "factors without items": sorted({*syntax.factors} - {term.lhs for term in loadings}),
        "variables that measure no factor": sorted({*syntax.observed} - {t.rhs for t in loadings}),
    }
    for kind, names in faults.items():
        if names:
            raise PenfaError(
                argument_name("time")
                + f" repeats a measurement model in each wave, and cannot take {kind}: "
                f"{listing(dict.fromkeys(names), 5)}. Use the measurement model alone, or write "
                "the whole model for wide data, and leave " + argument_name("time") + " out."
            )


def require_items(syntax: Syntax, copies: Copies, labels: Sequence[Hashable]) -> None:
    """Refuse a wave in which a factor has lost all its items, or all but one."""
    for factor in syntax.factors:
        items = {term.rhs for term in syntax.terms if term.op == "=~" and term.lhs == factor}
        for label, own in zip(labels, copies, strict=True):
            if len(items & own.keys()) < min(len(items), 2):
                raise PenfaError(
                    f"Wave {label} lacks {listing(sorted(items - own.keys()))}, which leaves "
                    f"{factor} too few items there. Leave out that wave or that factor."
                )


def for_cells(syntax: Syntax, n_groups: int, n_waves: int) -> Syntax:
    """The syntax with each c() spelled out. It may list the groups, the waves, or all cells."""

    def spelled_out(modifier: Modifier) -> Modifier:
        settings = modifier.settings
        if len(settings) in (1, n_groups * n_waves):
            return modifier
        if len(settings) == n_groups:
            return modifier._replace(settings=tuple(s for s in settings for _ in range(n_waves)))
        if len(settings) == n_waves:
            return modifier._replace(settings=settings * n_groups)
        raise modifier.token.error(
            f"this modifier has {len(settings)} values, but there are {n_waves} waves. Give one "
            "value, or one for each wave" + (" or group." if n_groups > 1 else ".")
        )

    terms = (t._replace(modifiers=tuple(map(spelled_out, t.modifiers))) for t in syntax.terms)
    return replace(syntax, terms=tuple(terms))


def joined(cells: ParameterTable, copies: Copies, groups: Sequence[Hashable]) -> Joined:
    """One model for each group, from a table whose groups are the waves of one after another."""
    kept = [_is_in(row, copies[row.group % len(copies)]) for row in cells.rows]
    rows = _with_new_anchors(cells, kept)
    across = list(_across(cells, copies))
    found: list[tuple[Parameter, int]] = []
    for group in range(len(groups)):
        own = []
        for wave, names in enumerate(copies):
            span = cells.rows_of(group * len(copies) + wave)
            own += [(_renamed(rows[k], names), k) for k in range(span.start, span.stop) if kept[k]]
        own += [(row, -1) for row in across]
        own.sort(key=lambda pair: _ORDER.index("variance" if pair[0].is_variance else pair[0].op))
        found += [(row._replace(group=group), source) for row, source in own]
    ties = None
    if cells.ties is not None:
        fresh = max(cells.ties) + 1
        ties = tuple(fresh + n if k < 0 else cells.ties[k] for n, (_, k) in enumerate(found))
    table = replace(
        cells,
        rows=tuple(row for row, _ in found),
        observed=tuple(own[name] for own in copies for name in cells.observed if name in own),
        factors=tuple(own[name] for own in copies for name in cells.factors),
        groups=tuple(groups),
        ties=ties,
    )
    return Joined(table, np.array([source for _, source in found]))


def _is_in(row: Parameter, names: Mapping[str, str]) -> bool:
    return row.lhs in names and (row.op in ("|", "~1") or row.rhs in names)


def _renamed(row: Parameter, names: Mapping[str, str]) -> Parameter:
    return row._replace(
        lhs=names[row.lhs], rhs=row.rhs if row.op in ("|", "~1") else names[row.rhs]
    )


def _across(cells: ParameterTable, copies: Copies) -> Iterator[Parameter]:
    """Each item's residual with itself, and the factors that may covary within a wave."""
    pairs = [row for row in cells.rows[cells.rows_of(0)] if row.op == "~~" and row.value != 0]
    covary = {(row.lhs, row.rhs) for row in pairs} | {(row.rhs, row.lhs) for row in pairs}
    of_factors = [pair for pair in product(cells.factors, repeat=2) if pair in covary]
    for earlier, later in combinations(copies, 2):
        for left, right in of_factors:
            yield Parameter(earlier[left], "~~", later[right], 0)
    for item in cells.observed:
        if (item, item) in covary:
            for left, right in combinations([own[item] for own in copies if item in own], 2):
                yield Parameter(left, "~~", right, 0)


def _with_new_anchors(cells: ParameterTable, kept: Sequence[bool]) -> list[Parameter]:
    """The rows, with others fixed in place of lost ones that set a scale or an origin."""
    rows = list(cells.rows)
    size = cells.rows_per_group
    holders = Counter(cells.index[kept].tolist())
    for lost in (k for k, is_kept in enumerate(kept) if not is_kept and rows[k].value is not None):
        row = rows[lost]
        if row.op == "=~" and row.value:
            span = cells.rows_of(row.group)
            others = [k for k in range(span.start, span.stop) if rows[k][:2] == row[:2] and kept[k]]
            free = [k for k in others if rows[k].value is None and not rows[k].pen]
            is_linked = any(holders[cells.index[k]] > 1 for k in free)
            if free and not is_linked and not any(rows[k].value for k in others):
                rows[free[0]] = rows[free[0]]._replace(value=1.0, start=None)
        elif lost < size and row.lhs in cells.ordered and row.rhs in ("", row.lhs):
            # The first wave that has an ordinal item gives it its origin and its scale.
            first = next(k for k in range(lost, len(rows), size) if kept[k])
            rows[first] = rows[first]._replace(value=row.value, start=None)
    return rows
