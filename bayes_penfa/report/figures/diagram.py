"""The path diagram, laid out in columns from causes on the left to effects on the right."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from bayes_penfa.inference import selection
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.style import Canvas, plain_text

_ROW_INCHES, _COLUMN_INCHES = 0.3, 2.1


class Edge(NamedTuple):
    """A nonzero parameter, from tail to head, with its standardized value."""

    op: str
    tail: str
    head: str
    value: float


def _edges(fit: Estimate, group: int) -> list[Edge]:
    values = derive(fit.problem, fit.theta).standardized
    return [
        Edge(row.op, row.cell[2], row.cell[1], value)
        for row, value, shrunk in zip(
            fit.table.rows, values, selection.shrunk_rows(fit), strict=True
        )
        if row.group == group and row.op != "~1" and not (row.is_variance or shrunk or value == 0)
    ]


def _columns(names: list[str], edges: list[Edge], items: list[str]) -> dict[str, int]:
    """A variable stands right of all its causes. An arrow that would close a loop is ignored."""
    columns: dict[str, int] = {}

    def place(name: str, visiting: frozenset[str]) -> int:
        if name not in columns:
            causes = [
                e.tail for e in edges if e.head == name and e.op != "~~" and e.tail not in visiting
            ]
            columns[name] = max(
                (place(cause, visiting | {name}) + 1 for cause in causes), default=0
            )
        return columns[name]

    last = max((place(name, frozenset()) for name in names if name not in items), default=-1)
    return columns | dict.fromkeys(items, last + 1)


def _positions(
    fit: Estimate, edges: list[Edge]
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """Each variable's place in inches, and the items, which stand in the last column."""
    table = fit.table
    names = [*table.factors, *table.observed]
    strongest = {e.head: e.tail for e in sorted(edges, key=lambda e: abs(e.value)) if e.op == "=~"}
    sends = {e.tail for e in edges if e.op != "~~"}
    items = [name for name in table.observed if name in strongest and name not in sends]
    items.sort(key=lambda name: table.factors.index(strongest[name]))
    columns, heights = _columns(names, edges, items), {}
    for k, item in enumerate(items):
        heights[item] = k + 0.6 * table.factors.index(strongest[item])
    for column in sorted({columns[name] for name in names if name not in items}, reverse=True):
        own = [name for name in names if columns[name] == column]
        wanted = {}
        for name in own:
            below = [item for item in heights if strongest.get(item) == name]
            below = below or [e.head for e in edges if e.tail == name and e.head in heights]
            # Without items to line up with, columns are staggered so that arrows miss the boxes.
            wanted[name] = float(np.mean([heights[b] for b in below])) if below else 0.0
            wanted[name] -= 2.5 * (column % 2) * (name not in strongest.values())
        order = sorted(own, key=lambda name: wanted[name])
        placed = np.array([wanted[name] for name in order]) - 2.6 * np.arange(len(order))
        placed = np.maximum.accumulate(placed) + 2.6 * np.arange(len(order))
        heights |= dict(
            zip(order, placed - placed.mean() + np.mean(list(wanted.values())), strict=True)
        )
    room = {name: 0.04 * len(items) * (name in items) for name in names}
    return {
        n: (columns[n] * _COLUMN_INCHES + room[n], -heights[n] * _ROW_INCHES) for n in names
    }, items


@plain_text
def path_diagram(canvas: Canvas, fit: Estimate, group: int) -> Axes:
    """Factors in rounded boxes, observed variables in square ones, and standardized values."""
    edges = _edges(fit, group)
    places, items = _positions(fit, edges)
    x, y = np.array(list(places.values())).T
    left, right, bottom, top = x.min() - 1.5, x.max() + 1.9, y.min() - 0.4, y.max() + 0.4
    ax = canvas(right - left, top - bottom + 0.3)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    boxes = {}
    for name, place in places.items():
        latent = name in fit.table.factors
        shape = "round,pad=0.75,rounding_size=1.2" if latent else "square,pad=0.25"
        box = {"boxstyle": shape, "facecolor": "#dcecf7" if latent else "white", "linewidth": 0.8}
        align = "left" if name in items else "center"
        text = ax.text(
            *place, style.literal(name, 16), ha=align, va="center", fontsize=9, bbox=box, zorder=6
        )
        boxes[name] = text.get_bbox_patch()
    arrivals: dict[str, int] = {}
    arrows = {(e.tail, e.head) for e in edges if e.op != "~~"}
    for edge in sorted(edges, key=lambda e: -abs(e.value)):
        start, end, bend = np.array(places[edge.tail]), np.array(places[edge.head]), 0.0
        share, length = 0.5, float(np.linalg.norm(end - start))
        if edge.op == "=~":
            end[0] -= 0.05 * (edge.head in items)
            share = 1 - (0.45 + 0.45 * arrivals.get(edge.head, 0)) / max(end[0] - start[0], 1.5)
            arrivals[edge.head] = arrivals.get(edge.head, 0) + 1
        elif edge.op == "~~" and start[0] == end[0]:
            outward = 1 if start[0] < x.max() else -1
            bend = min(0.5 + 0.65 * length, 2.6) / length * outward * np.sign(start[1] - end[1])
            for point, name in ((start, edge.tail), (end, edge.head)):
                point[0] += 0.07 * min(len(name), 16) * (name in items)
        elif edge.op == "~~" or (edge.head, edge.tail) in arrows or _is_blocked(start, end, places):
            bend = 0.25
        # A loading ends at its item's left side, so that it does not cross the items above.
        clipped = edge.op != "=~" or edge.head not in items
        _draw_edge(
            ax,
            edge,
            start,
            end,
            bend,
            share,
            (boxes[edge.tail], boxes[edge.head] if clipped else None),
        )
    if len(fit.table.groups) > 1:
        ax.set_title(style.literal(f"group {fit.table.groups[group]}"), fontsize=10)
    return ax


def _is_blocked(start: Any, end: Any, places: dict[str, tuple[float, float]]) -> bool:
    """Whether the straight arrow would run through another variable."""
    between = [(x, y) for x, y in places.values() if start[0] < x < end[0]]
    return any(
        abs(np.interp(x, [start[0], end[0]], [start[1], end[1]]) - y) < 0.3 for x, y in between
    )


def _draw_edge(
    ax: Axes, edge: Edge, start: Any, end: Any, bend: float, share: float, boxes: tuple[Any, Any]
) -> None:
    colour = style.GREY if edge.op == "~~" else style.BLUE if edge.value > 0 else style.VERMILION
    arrow = FancyArrowPatch(
        tuple(start),
        tuple(end),
        arrowstyle="<|-|>" if edge.op == "~~" else "-|>",
        connectionstyle=f"arc3,rad={bend}",
        patchA=boxes[0],
        patchB=boxes[1],
        mutation_scale=8,
        color=colour,
        linewidth=0.4 + 1.3 * min(abs(np.nan_to_num(edge.value)), 1),
        linestyle="--" if edge.value < 0 else "-",
        zorder=4,
    )
    ax.add_patch(arrow)
    across = np.array([end[1] - start[1], start[0] - end[0]])
    where = start + share * (end - start) + bend / 2 * across
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    ax.text(
        where[0],
        where[1],
        f"{edge.value:z.2f}",
        ha="center",
        va="center",
        fontsize=7,
        color=colour,
        bbox=backing,
        zorder=5,
    )
