"""Where the path diagram puts each variable, and which parameters it has room to draw as arrows."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa.spec.table import ParameterTable

ROW_INCHES = 0.3
COLUMN_INCHES = 2.1
_MOST_CROSSING = 6
_MOST_ARCS = 6
_MOST_IN_PANEL = 40


class Edge(NamedTuple):
    """A nonzero parameter, from tail to head, with its standardized value."""

    op: str
    tail: str
    head: str
    value: float


@dataclass(frozen=True)
class Placement:
    """Columns from causes on the left to effects on the right, the last being the items."""

    table: ParameterTable
    edges: list[Edge]

    @cached_property
    def general(self) -> str | None:
        """The general factor of a bifactor model, which stands on the far side of the items."""
        table = self.table
        stated = {(r.lhs, r.rhs) for r in table.rows if r.op == "=~" and not r.pen and r.value != 0}
        counts = Counter(factor for factor, item in stated if item in table.observed)
        total = len({item for _, item in stated if item in table.observed})
        wide = [factor for factor, count in counts.items() if count == total]
        linked = {name for e in self.edges if e.op != "=~" for name in (e.tail, e.head)}
        linked |= {e.head for e in self.edges}
        return wide[0] if len(wide) == 1 < len(counts) and wide[0] not in linked else None

    @cached_property
    def homes(self) -> dict[str, str]:
        """The factor that each indicator stands with: its strongest, the general one apart."""
        loadings = [e for e in self.edges if e.op == "=~"]
        loadings.sort(key=lambda e: (e.tail != self.general, abs(e.value)))
        return {e.head: e.tail for e in loadings}

    @cached_property
    def items(self) -> list[str]:
        """The observed indicators that cause nothing, from the top down."""
        sends = {e.tail for e in self.edges if e.op != "~~"}
        items = [name for name in self.table.observed if name in self.homes and name not in sends]
        return sorted(items, key=lambda name: self.table.factors.index(self.homes[name]))

    @cached_property
    def noted(self) -> list[Edge]:
        """The items' further loadings and their covariances, where arrows would be a tangle."""
        items = set(self.items)
        crossing = [
            e
            for e in self.edges
            if e.op == "=~" and e.head in items and e.tail not in (self.homes[e.head], self.general)
        ]
        arcs = [e for e in self.edges if e.op == "~~" and {e.tail, e.head} <= items]
        arcs_fit = len(arcs) <= _MOST_ARCS and self.general is None
        if len(crossing) > _MOST_CROSSING:
            return crossing + arcs
        return [] if arcs_fit else arcs

    @cached_property
    def tabled(self) -> list[Edge]:
        """The covariances of factors and predictors, where they are too many for arcs."""
        items = set(self.items)
        arcs = [e for e in self.edges if e.op == "~~" and not {e.tail, e.head} & items]
        return arcs if len(arcs) > _MOST_ARCS else []

    @cached_property
    def drawn(self) -> list[Edge]:
        """The arrows."""
        written = {e[:3] for e in self.noted + self.tabled}
        return [e for e in self.edges if e[:3] not in written]

    def _columns(self, names: list[str]) -> dict[str, int]:
        """A variable stands right of its causes. An arrow that would close a loop is ignored."""
        columns: dict[str, int] = {}

        def place(name: str, visiting: frozenset[str]) -> int:
            if name not in columns:
                causes = [e.tail for e in self.edges if e.head == name and e.op != "~~"]
                columns[name] = max(
                    (place(c, visiting | {name}) + 1 for c in causes if c not in visiting),
                    default=0,
                )
            return columns[name]

        last = max((place(name, frozenset()) for name in names), default=-1)
        return columns | dict.fromkeys(self.items, last + 1)

    def _rows(self, names: list[str], columns: dict[str, int]) -> dict[str, float]:
        homes = self.homes
        rows = {
            item: k + 0.6 * self.table.factors.index(homes[item])
            for k, item in enumerate(self.items)
        }
        for column in sorted({columns[name] for name in names}, reverse=True):
            wanted = {}
            for name in (name for name in names if columns[name] == column):
                below = [item for item in rows if homes.get(item) == name]
                below = below or [e.head for e in self.edges if e.tail == name and e.head in rows]
                wanted[name] = float(np.mean([rows[b] for b in below])) if below else 0.0
                # Without items to line up with, columns are staggered so that arrows miss boxes.
                wanted[name] -= 2.5 * (column % 2) * (name not in homes.values())
            order = sorted(wanted, key=lambda name: wanted[name])
            least = 2.6 * np.arange(len(order))
            placed = np.maximum.accumulate([wanted[name] for name in order] - least) + least
            placed += np.mean(list(wanted.values())) - placed.mean()
            rows |= dict(zip(order, placed, strict=True))
        return rows

    def places(self, item_inches: float) -> dict[str, tuple[float, float]]:
        """Each variable's place in inches, if an item with its notes is so wide."""
        items = self.items
        table = self.table
        names = [n for n in (*table.factors, *table.observed) if n not in (*items, self.general)]
        columns = self._columns(names)
        rows = self._rows(names, columns)
        room = min(0.04 * len(items), 0.6)
        places = {
            name: (columns[name] * COLUMN_INCHES + room * (name in items), -row * ROW_INCHES)
            for name, row in rows.items()
        }
        if self.general is not None:
            x, y = np.mean([places[item] for item in items or names], axis=0)
            return places | {self.general: (x + item_inches + 2 + 0.07 * len(items), y)}
        return self._in_panels(places, COLUMN_INCHES + room + item_inches + 1.2)

    def _in_panels(
        self, places: dict[str, tuple[float, float]], width: float
    ) -> dict[str, tuple[float, float]]:
        """A long column of factors that no arrow joins is cut in two, to stand side by side."""
        items = self.items
        homes = self.homes
        if len(items) <= _MOST_IN_PANEL or len(places) > len(items) + len(self.table.factors):
            return places
        factors = list(self.table.factors)
        cut = factors.index(homes[items[len(items) // 2]])
        moved = {name for name in places if factors.index(homes.get(name, name)) >= cut}
        if not cut or any((e.tail in moved) != (e.head in moved) for e in self.drawn):
            return places
        rise = max(y for _, y in places.values()) - max(places[name][1] for name in moved)
        return places | {name: (places[name][0] + width, places[name][1] + rise) for name in moved}
