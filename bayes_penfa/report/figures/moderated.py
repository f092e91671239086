"""The figures of bias along moderators."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_penfa.posterior.item_curves import STANDINGS, ItemCurves
from bayes_penfa.posterior.moderated import Bias
from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.groups import dmacs_map
from bayes_penfa.report.figures.style import Canvas, plain_text

_STANDING_NAMES = ("1 sd below the mean", "at the mean", "1 sd above the mean")


@plain_text
def bias_map(canvas: Canvas, found: Bias, threshold: float) -> Axes:
    """Items by moderators: dMACS with the sign of the gap, and a frame around the flagged."""
    gap, dmacs = found.gaps
    key = "Blue: higher scores at the moderator's high end, or in that level. Red: lower\n"
    key += f"Framed: flagged (probability above {threshold:g})"
    labels = (found.table.observed, found.moderators.names)
    return dmacs_map(canvas, np.copysign(dmacs, gap), found.probability > threshold, labels, key)


@plain_text
def factor_effects(canvas: Canvas, factors: pd.DataFrame, factor: str) -> Axes:
    """The moderators' effects on one factor's mean."""
    own = factors[factors["factor"] == factor]
    names = own["moderator"].tolist()
    ax = canvas(5.5 + style.margin(names), 1.4 + style.row_height(len(own)))
    places = np.arange(len(own))
    ax.hlines(places, own["lower"], own["upper"], color=style.BLUE)
    ax.plot(own["mean"], places, "o", color=style.BLUE)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    style.label_rows(ax, names)
    ax.set_ylim(len(own) - 0.5, -0.5)
    ax.set_xlabel(f"effect on the mean of {style.literal(factor)} in its sds, with 95% interval")
    return style.trim(ax)


@plain_text
def item_curves(canvas: Canvas, found: Bias, item: int, source: str) -> Axes:
    """An item's expected answer along a moderator at three standings, over the binned data."""
    of_item = ItemCurves(found, item, source)
    curves = of_item.curves()
    points = of_item.points()
    grid = of_item.grid
    ax = canvas(8.5, 4.5)
    handles = []
    for k in range(len(STANDINGS)):
        colour = style.COLOURS[k]
        ax.fill_between(grid, curves.lower[k], curves.upper[k], color=colour, alpha=0.2, lw=0)
        ax.plot(grid, curves.mean[k], color=colour)
        marks: dict[str, Any] = {
            "color": colour,
            "fmt": style.MARKERS[k],
            "markersize": 4,
            "elinewidth": 0.8,
        }
        handles.append(ax.errorbar(points.places, points.answers[k], 2 * points.errors[k], **marks))
    factor = style.literal(found.table.factors[of_item.factor], 20)
    style.legend(ax, handles[::-1], [f"{factor} {words}" for words in _STANDING_NAMES[::-1]])
    if of_item.levels:
        style.label_columns(ax, of_item.levels)
    name = found.table.observed[item]
    ax.set_xlabel(style.literal(source))
    counted = ", counted from 0" if name in found.table.ordered else ""
    ax.set_ylabel(f"expected answer to\n{style.literal(name)}{counted}")
    ax.set_title(
        "Lines: the model, with 95% bands. Without bias they are flat\n"
        "Points: the data, given each person's other answers",
        fontsize=9,
    )
    return style.trim(ax)


def worst_cell(found: Bias, item: str | None, source: str | None) -> tuple[int, str]:
    """The item and the moderator with the largest bias, among those that are asked for."""
    sizes = {
        (number, part.source, k): found.gaps[1][k, number]
        for k, column in enumerate(found.moderators.columns)
        for part in column.parts
        for number, name in enumerate(found.table.observed)
        if item in (None, name) and source in (None, part.source)
    }
    return max(sizes, key=sizes.__getitem__)[:2]
