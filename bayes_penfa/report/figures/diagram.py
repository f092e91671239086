"""The path diagram. What would make a tangle of arrows is written beside the items, or tabled."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.placement import Edge, Placement
from bayes_penfa.report.figures.style import Canvas, plain_text
from bayes_penfa.report.figures.subject import Pattern

_LONGEST_NAME = 16
_MOST_NOTES = 4
_NAME_POINTS = 9
_VALUE_POINTS = 7
_CELL_WIDTH = 0.45
_CELL_HEIGHT = 0.2

Places = dict[str, tuple[float, float]]


class _Arrow(FancyArrowPatch):
    """An arrow that stops at the boxes around two names."""

    def __init__(self, ends: Any, tail: Text | None, head: Text | None, **look: Any) -> None:
        boxes = [name.get_bbox_patch() if name else None for name in (tail, head)]
        super().__init__(*ends, patchA=boxes[0], patchB=boxes[1], **look)
        self._names = [name for name in (tail, head) if name is not None]

    def draw(self, renderer: RendererBase) -> None:
        # A box learns its size when its name is drawn, which is after the arrows.
        for name in self._names:
            name.update_bbox_position_size(renderer)
        super().draw(renderer)


def _edges(shown: Pattern, group: int) -> list[Edge]:
    return [
        Edge(row.op, row.cell[2], row.cell[1], value)
        for row, value, zero in zip(shown.table.rows, shown.standardized, shown.zero, strict=True)
        if row.group == group and row.op in ("=~", "~", "~~") and not (row.is_variance or zero)
    ]


def _name(name: str) -> str:
    return style.literal(name, _LONGEST_NAME)


def _notes(noted: list[Edge]) -> dict[str, str]:
    """For each item its further loadings and its covariances, the largest first."""
    parts: dict[str, list[str]] = {}
    for op, tail, head, value in sorted(noted, key=lambda e: -abs(e.value)):
        for item, other in [(head, tail), (tail, head)][: 1 + (op == "~~")]:
            parts.setdefault(item, []).append(f"{'←↔'[op == '~~']} {_name(other)} {value:z.2f}")
    notes = {}
    for item, own in parts.items():
        notes[item] = "   ".join(own[:_MOST_NOTES])
        if len(own) > _MOST_NOTES:
            notes[item] += f"   and {len(own) - _MOST_NOTES} smaller"
    return notes


@plain_text
def path_diagram(canvas: Canvas, shown: Pattern, group: int) -> Axes:
    """Factors in rounded boxes, observed variables in square ones, and standardized values."""
    plan = Placement(shown.table, _edges(shown, group))
    notes = _notes(plan.noted)
    box = max((style.inches(_name(item), _NAME_POINTS) for item in plan.items), default=0) + 0.08
    widths = {
        item: box + 0.1 + style.inches(notes[item], _VALUE_POINTS) if item in notes else box
        for item in plan.items
    }
    places = plan.places(max(widths.values(), default=0))
    x, y = np.array(list(places.values())).T
    arcs = [e for e in plan.drawn if e.op == "~~"]
    left = x.min() - (1.5 if arcs else 0.9)
    top = y.max() + 0.4
    bottom = y.min() - 0.4
    right = max(places[name][0] + widths.get(name, 0.8) for name in places) + 0.1 + 1.5 * bool(arcs)
    ends = {name for e in plan.tabled for name in (e.tail, e.head)}
    tabled = [name for name in (*shown.table.factors, *shown.table.observed) if name in ends]
    corner = (left + 1.4, bottom - 0.3 * bool(notes))
    bottom = corner[1] - (_CELL_HEIGHT * len(tabled) + 0.4) * bool(tabled)
    right = max(right, corner[0] + _CELL_WIDTH * len(tabled))
    ax = canvas(right - left, top - bottom + 0.3)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    names = _draw_names(ax, plan, places)
    _draw_edges(ax, plan, places, names, widths)
    for item, note in notes.items():
        _write(ax, places[item][0] + box + 0.05, places[item][1], note, "left")
    if notes:
        key = "Beside an item: ← a further loading, ↔ a residual correlation."
        _write(ax, left + 0.2, corner[1] + 0.2, key, "left")
    _draw_table(ax, plan.tabled, tabled, corner)
    # Axes that were given may be smaller than the diagram asked for.
    width, height = style.size_of(ax)
    scale = min(1, 1.4 * width / (right - left), 1.4 * height / (top - bottom))
    for text in ax.texts:
        text.set_fontsize(scale * float(text.get_fontsize()))
    if len(shown.table.groups) > 1:
        ax.set_title(style.literal(f"group {shown.table.groups[group]}"), fontsize=10)
    return ax


def _write(ax: Axes, x: float, y: float, text: str, align: str = "center", **look: Any) -> None:
    look.setdefault("color", "#444444")
    ax.text(x, y, text, ha=align, va="center", fontsize=_VALUE_POINTS, zorder=5, **look)


def _draw_names(ax: Axes, plan: Placement, places: Places) -> dict[str, Text]:
    names = {}
    for name, place in places.items():
        latent = name in plan.table.factors
        shape = "round,pad=0.75,rounding_size=1.2" if latent else "square,pad=0.25"
        box = {"boxstyle": shape, "facecolor": "#dcecf7" if latent else "white", "linewidth": 0.8}
        align = "left" if name in plan.items else "center"
        names[name] = ax.text(
            *place, _name(name), ha=align, va="center", fontsize=_NAME_POINTS, bbox=box, zorder=6
        )
    return names


def _draw_table(ax: Axes, edges: list[Edge], names: list[str], corner: tuple[float, float]) -> None:
    """A lower triangle of correlations, whose columns go by the numbers of its rows."""
    if not edges:
        return
    x, y = corner
    _write(ax, x - 1.2, y - 0.1, "Correlations (residual ones, for outcomes)", "left")
    for k, name in enumerate(names):
        _write(ax, x - 1.2, y - 0.3 - _CELL_HEIGHT * k, f"{k + 1}  {_name(name)}", "left")
        if k < len(names) - 1:
            place = x + _CELL_WIDTH * (k + 0.5), y - 0.3 - _CELL_HEIGHT * k
            _write(ax, *place, f"({k + 1})", "right", color="#999999")
    for edge in edges:
        column, row = sorted((names.index(edge.tail), names.index(edge.head)))
        place = x + _CELL_WIDTH * (column + 0.5), y - 0.3 - _CELL_HEIGHT * row
        _write(ax, *place, f"{edge.value:z.2f}", "right")


def _draw_edges(
    ax: Axes, plan: Placement, places: Places, names: dict[str, Text], widths: dict[str, float]
) -> None:
    arrivals: Counter[str] = Counter()
    arrows = {(e.tail, e.head) for e in plan.drawn if e.op != "~~"}
    last = max(x for x, _ in places.values())
    for edge in sorted(plan.drawn, key=lambda e: -abs(e.value)):
        start = np.array(places[edge.tail])
        end = np.array(places[edge.head])
        bend = 0.0
        share = 0.5
        length = float(np.linalg.norm(end - start))
        if edge.tail == plan.general:
            end[0] += max(widths.values()) if edge.head in widths else 0
            share = 1 - 0.4 / max(start[0] - end[0], 1.5)
        elif edge.op == "=~":
            end[0] -= 0.05 * (edge.head in widths)
            share = 1 - 0.45 * (1 + arrivals[edge.head]) / max(end[0] - start[0], 1.5)
            arrivals[edge.head] += 1
        elif edge.op == "~~" and start[0] == end[0]:
            outward = -1 if start[0] == last or edge.tail in widths else 1
            bend = min(0.5 + 0.65 * length, 2.6) / length * outward * np.sign(start[1] - end[1])
            start[0] += widths.get(edge.tail, 0)
            end[0] += widths.get(edge.head, 0)
        elif edge.op == "~~" or (edge.head, edge.tail) in arrows or _is_blocked(start, end, places):
            bend = 0.25
        # A loading ends at its item's side, so that it does not cross the items above.
        head = None if edge.op == "=~" and edge.head in widths else names[edge.head]
        _draw_edge(ax, edge, (start, end), bend, share, (names[edge.tail], head))


def _is_blocked(start: Any, end: Any, places: Places) -> bool:
    """Whether the straight arrow would run through another variable."""
    between = [(x, y) for x, y in places.values() if start[0] < x < end[0]]
    return any(
        abs(np.interp(x, [start[0], end[0]], [start[1], end[1]]) - y) < 0.3 for x, y in between
    )


def _draw_edge(
    ax: Axes, edge: Edge, ends: Any, bend: float, share: float, names: tuple[Text, Text | None]
) -> None:
    colour = style.GREY if edge.op == "~~" else style.BLUE if edge.value > 0 else style.VERMILION
    arrow = _Arrow(
        map(tuple, ends),
        *names,
        arrowstyle="<|-|>" if edge.op == "~~" else "-|>",
        connectionstyle=f"arc3,rad={bend}",
        mutation_scale=8,
        color=colour,
        linewidth=0.4 + 1.3 * min(abs(np.nan_to_num(edge.value)), 1),
        linestyle="--" if edge.value < 0 else "-",
        zorder=4,
        in_layout=False,
    )
    # add_patch would trace each arrow to widen limits that are set already.
    ax.add_artist(arrow)
    start, end = ends
    across = np.array([end[1] - start[1], start[0] - end[0]])
    x, y = start + share * (end - start) + bend / 2 * across
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    _write(ax, x, y, f"{edge.value:z.2f}", color=colour, bbox=backing, in_layout=False)
