"""Figures of a comparison of groups: factor means, deviations, and one item's lines."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.style import Canvas, plain_text

_MOST_WRITTEN = 16
_MOST_NAMED = 12


@plain_text
def factor_means(canvas: Canvas, factors: pd.DataFrame, factor: str) -> Axes:
    """One factor's means with their intervals, sorted, beside those under full invariance."""
    own = factors[factors["factor"] == factor].sort_values("rank")
    ax = canvas(7.5 + style.margin(list(own["group"])), 1.5 + style.row_height(len(own)))
    y = np.arange(len(own))
    style.label_rows(ax, list(own["group"]))
    style.stripes(ax, len(own))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.hlines(y, own["lower"], own["upper"], color=style.BLUE, linewidth=1.4)
    handles = ax.plot(own["mean"], y, "o", color=style.BLUE, markersize=4)
    handles += ax.plot(own["mean_if_invariant"], y, "x", color=style.VERMILION, markersize=4)
    style.legend(ax, handles, ["mean and 95% interval", "if fully invariant"])
    ax.set_xlabel(f"{style.literal(factor)}, in within-group sds")
    return style.trim(ax)


@plain_text
def deviations(canvas: Canvas, found: Deviations, threshold: float) -> Axes:
    """Items by groups: dMACS with the sign of the gap, and a frame around the flagged."""
    gap, dmacs = found.gaps
    key = f"Blue: higher scores than {found.axis.reference} gives. Red: lower\n"
    key += f"Framed: flagged (probability above {threshold:g})"
    if not found.asked.all():
        key += ". Grey: not asked"
    signed = np.where(found.asked, np.copysign(dmacs, gap), np.nan)
    labels = (found.names.items, found.axis.labels)
    return dmacs_map(canvas, signed, found.probability > threshold, labels, key)


def dmacs_map(
    canvas: Canvas,
    signed: Floats,
    flagged: Bools,
    labels: tuple[Sequence[object], Sequence[object]],
    key: str,
) -> Axes:
    """The map of arrays of levels by items. The `labels` are those of the items and the levels."""
    items, levels = labels
    is_narrow = len(levels) <= _MOST_WRITTEN
    width = 0.5 * len(levels) if is_narrow else style.row_height(len(levels))
    ax = canvas(
        max(2.8 + width, 6) + style.margin(items),
        1.8 + 1.15 * style.row_height(len(items)) + style.margin(levels, 24),
    )
    limit = max(float(np.nanmax(np.abs(signed))), 0.4)
    style.heat_map(ax, signed.T, "dMACS, signed", limit, is_narrow, least_written=0.05)
    for level, item in np.argwhere(flagged):
        ax.add_patch(Rectangle((level - 0.5, item - 0.5), 1, 1, fill=False, linewidth=1.3))
    style.label_rows(ax, items)
    style.label_columns(ax, levels)
    ax.tick_params(labeltop=len(items) > 40)
    ax.set_facecolor("#999999")
    ax.set_title(key, fontsize=9)
    return ax


@plain_text
def item_lines(
    canvas: Canvas, found: Deviations, item: int, threshold: float, ordinal: Collection[str]
) -> Axes:
    """An item's expected score along its main factor in every group, over that group's range."""
    names = found.names
    common = found.common.mean
    loadings, intercepts = found.matrices(common + found.by_group.deviations.mean(axis=(0, 1)))
    common_loadings, common_intercepts = found.matrices(common)
    factor = int(np.abs(common_loadings[item]).argmax())
    means = found.factors.means.mean[:, factor]
    sds = found.factors.sds.mean[:, factor]
    ends = means[:, None] + np.outer(sds, [-2, 2])
    lines = intercepts[:, item, None] + loadings[:, item, factor, None] * ends
    flagged = np.flatnonzero((found.probability[:, item] > threshold) | (len(ends) == 2))
    ranked = flagged[np.argsort(-found.gaps[1][flagged, item])]
    ax = canvas(7.5 + style.margin(found.axis.labels, 30), 4.5)
    handles = {}
    kinds = {
        "not flagged": (np.setdiff1d(np.flatnonzero(found.asked[:, item]), flagged), "#bbbbbb"),
        "flagged, smaller": (ranked[_MOST_NAMED:], style.GREY),
    }
    for label, (groups, colour) in kinds.items():
        if groups.size:
            drawn = ax.plot(ends[groups].T, lines[groups].T, color=colour, linewidth=0.8)
            handles[f"{label} ({len(groups)})"] = drawn[0]
    if len(ends) > 2:
        span = np.array([ends.min(), ends.max()])
        line = common_intercepts[item] + common_loadings[item, factor] * span
        handles["common"] = ax.plot(span, line, color="black", linestyle=":", linewidth=1.6)[0]
    for k, g in enumerate(ranked[:_MOST_NAMED]):
        drawn = ax.plot(
            ends[g], lines[g], color=style.COLOURS[k % 6], linestyle="-" if k < 6 else "--"
        )
        handles[f"{found.axis.noun} {found.axis.labels[g]}"] = drawn[0]
    style.legend(ax, list(handles.values()), list(handles))
    ax.set_xlabel(
        f"{style.literal(names.factors[factor])}, within two sds of each {found.axis.noun}'s mean"
    )
    name = names.items[item]
    ax.set_ylabel(
        f"expected {'latent response of' if name in ordinal else 'score on'}\n{style.literal(name)}"
    )
    return style.trim(ax)
