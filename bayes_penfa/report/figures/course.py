"""The figure of a factor's course over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.style import Canvas, plain_text

_DODGE = 0.06
"""How far the groups' intervals stand apart, in gaps between waves."""


@plain_text
def factor_course(canvas: Canvas, factors: pd.DataFrame, factor: str) -> Axes:
    """One factor's change with its intervals, beside that of the raw sum score, in each group."""
    own = factors[factors["factor"] == factor]
    by_group = dict(list(own.groupby("group", sort=False))) if "group" in own else {None: own}
    waves = list(dict.fromkeys(own["time"]))
    ax = canvas(max(7.5, 3 + 0.5 * len(waves)), 4.2)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    dodge = min(_DODGE, 0.5 / len(by_group))
    handles = {}
    for k, (group, rows) in enumerate(by_group.items()):
        x = np.arange(len(waves)) + dodge * (k - (len(by_group) - 1) / 2)
        colour = style.COLOURS[k % len(style.COLOURS)]
        marker = style.MARKERS[k // len(style.COLOURS) % len(style.MARKERS)]
        ax.vlines(x, rows["change_lower"], rows["change_upper"], color=colour, linewidth=1.4)
        line = ax.plot(x, rows["change"], marker=marker, color=colour, markersize=5)[0]
        handles["factor, with 95% interval" if group is None else str(group)] = line
        ax.plot(x, rows["sum_score_change"], "x:", color=colour, markersize=5, linewidth=1)
    handles["raw sum score"] = ax.plot([], [], "x:", color="black", markersize=5, linewidth=1)[0]
    style.legend(ax, list(handles.values()), list(handles))
    ax.set_xlim(-0.4, len(waves) - 0.6)
    style.label_columns(ax, waves)
    ax.set_ylabel(f"change in {style.literal(factor)}, in sds")
    return style.trim(ax)
