"""Figures with a row for each parameter: intervals, priors and selection frequencies."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report import frames
from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.style import Canvas, plain_text

MOST_ROWS = 60
_MOST_INTERVALS = 120


def _rows_canvas(
    canvas: Canvas, names: Sequence[str], total: int, which: str, per_row: float = 1
) -> Axes:
    """`which` says how the names were chosen, if they are not all."""
    ax = canvas(7.5, 1.2 + style.row_height(len(names)) * per_row)
    style.label_rows(ax, names)
    style.stripes(ax, len(names))
    if total > len(names):
        ax.set_title(f"{len(names)} of {total} parameters: {which}", fontsize=9, loc="right")
    return style.trim(ax)


def fit_intervals(fit: Estimate) -> pd.DataFrame:
    """The free rows by name, with `estimate`, `lower`, `upper`, `op` and `penalized`."""
    params = frames.parameter_frame(fit)[: len(fit.table.rows)]
    params.index = [fit.table.row_name(row) for row in fit.table.rows]
    removed = (params["type"] == "fixed") & (params["estimate"] == 0) & fit.history.refitted
    return params[(params["type"] != "fixed") | removed]


def posterior_intervals(named: pd.DataFrame) -> pd.DataFrame:
    """The same for a posterior's rows. Of many, those that are not selected make way."""
    return named.assign(type=named["type"].where(named["selected"], "free"))


@plain_text
def forest(
    canvas: Canvas, intervals: Mapping[str, pd.DataFrame], parameters: Sequence[str] | None
) -> Axes:
    """Estimates and intervals of several results. A zero without an interval is an open marker."""
    stacked = pd.concat(intervals.values())
    if parameters is None:
        arrows = stacked[stacked["op"].isin(["=~", "~"])]
        clear = (
            (arrows["lower"] > 0) | (arrows["upper"] < 0) | (arrows["type"] == "pen")
        ) & arrows["lower"].notna()
        names = list(arrows.index.unique())
        which = "those that are not zero"
        total = len(names)
        if len(names) > MOST_ROWS / 2:
            kept = set(arrows.index[clear])
            names = [name for name in names if name in kept]
        if len(names) > _MOST_INTERVALS:
            ranked = arrows[clear].assign(
                penalized=lambda frame: frame["type"] == "pen",
                size=lambda frame: frame["estimate"].abs(),
            )
            ranked = ranked.sort_values(["penalized", "size"], ascending=False)
            kept = set(ranked.index.unique()[:_MOST_INTERVALS])
            names = [name for name in names if name in kept]
            which = "the selected, then the largest" if ranked["penalized"].any() else "the largest"
        # A parameter's groups stand together.
        stems = list(dict.fromkeys(name.rsplit("@", 1)[0] for name in names))
        names = sorted(names, key=lambda name: stems.index(name.rsplit("@", 1)[0]))
    else:
        names = list(parameters)
        total = 0
        which = ""
        if unknown := [name for name in names if name not in stacked.index]:
            raise PenfaError(f"No result has the parameter {listing(unknown)}. See fit.coef.")
    if not names:
        raise PenfaError("There is no free loading or path to show. Name some parameters.")
    ax = _rows_canvas(canvas, names, total, which, max(1, len(intervals) * 0.45))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    handles = []
    for k, frame in enumerate(intervals.values()):
        own = frame.reindex(names)
        colour = style.COLOURS[k % 6]
        y = np.arange(len(names)) + (k - (len(intervals) - 1) / 2) * 0.75 / len(intervals)
        zero = own["lower"].isna().to_numpy()
        look = {"marker": style.MARKERS[k % 6], "color": colour, "markersize": 4, "linestyle": ""}
        ax.hlines(y[~zero], own["lower"][~zero], own["upper"][~zero], color=colour, linewidth=1.4)
        handles += ax.plot(own["estimate"][~zero], y[~zero], **look)  # type: ignore[arg-type]
        ax.plot(own["estimate"][zero], y[zero], markerfacecolor="white", **look)  # type: ignore[arg-type]
    if len(intervals) > 1:
        style.legend(ax, handles, list(intervals))
    any_zero = bool(stacked.loc[names, "lower"].isna().any())
    axis_label = "estimate and 95% interval"
    if any_zero:
        axis_label += "; an open marker is set to zero"
    ax.set_xlabel(axis_label)
    return ax


def _evenly(among: pd.Series, most: int) -> list[int]:
    positions = np.flatnonzero(among)
    count = min(most, len(positions))
    return list(positions[np.linspace(0, len(positions) - 1, count).round().astype(int)])


@plain_text
def implied_prior(canvas: Canvas, fit: Estimate, sds: Sequence[float]) -> Axes:
    """The prior sd that the penalty gives each row, against the one that BSEM gives them all."""
    priors = frames.implied_priors(fit)
    shown = priors.sort_values("implied_sd", ascending=False, kind="stable")
    if len(shown) > MOST_ROWS:
        # Most rows are zero and alike, so the few that are kept get most of the room.
        zeros = shown["shrunk"]
        kept = _evenly(~zeros, max(MOST_ROWS - int(zeros.sum()), MOST_ROWS * 3 // 4))
        shown = shown.iloc[np.sort([*kept, *_evenly(zeros, MOST_ROWS - len(kept))])]
    ax = _rows_canvas(canvas, list(shown["parameter"]), len(priors), "a spread of each kind")
    y = np.arange(len(shown))
    sd = shown["implied_sd"].to_numpy()
    zero = shown["shrunk"].to_numpy()
    flat = np.isinf(sd)
    sd = np.where(flat, 10 * max(sd[~flat].max(initial=0), *sds), sd)
    kinds = {
        "kept": (~zero & ~flat, "o", style.BLUE),
        "shrunk to zero": (zero, "o", "white"),
        "flat prior": (flat, ">", style.BLUE),
    }
    handles = {
        label: ax.plot(
            sd[own], y[own], marker, color=style.BLUE, markerfacecolor=face, markersize=5
        )[0]
        for label, (own, marker, face) in kinds.items()
        if own.any()
    }
    for k, value in enumerate(sds):
        dashes = ("--", ":", "-.")[k % 3]
        handles[f"BSEM, sd = {value:g}"] = ax.axvline(
            value, color=style.VERMILION, linestyle=dashes
        )
    style.legend(ax, list(handles.values()), list(handles))
    ax.set(xscale="log", xlabel="prior standard deviation")
    return ax


@plain_text
def selection(canvas: Canvas, frequencies: pd.DataFrame, column: str, threshold: float) -> Axes:
    """How often each penalized parameter was selected, or found to differ."""
    if not isinstance(frequencies, pd.DataFrame) or column not in frequencies:
        raise PenfaError(
            f"Expected the result of fit.stability() or fit.bootstrap(), with {column!r}."
        )
    penalized = frequencies[(frequencies["type"] == "pen") & frequencies[column].notna()]
    if penalized.empty:
        raise PenfaError(
            "Nothing is penalized in this fit, so nothing was selected. Use a penalty."
        )
    shown = penalized.nlargest(MOST_ROWS, column)
    if len(penalized) > MOST_ROWS and shown[column].any():
        shown = shown[shown[column] > 0]
    groups = ["" if label is None else f"@{label}" for label in shown["group"]]
    ax = _rows_canvas(
        canvas,
        list(shown["lhs"] + shown["op"] + shown["rhs"] + groups),
        len(penalized),
        "the most frequent",
    )
    colours = np.where(shown[column] >= threshold, style.BLUE, "#aaaaaa")
    ax.barh(range(len(shown)), shown[column], 0.65, color=colours)
    ax.axvline(threshold, color=style.VERMILION, linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), xlabel=f"share of resamples in which it is {column.replace('_', '-')}")
    return ax


@plain_text
def approximation(canvas: Canvas, fit: Estimate, theta: np.ndarray) -> Axes:
    """NUTS's intervals in the units of the normal approximation, for those that differ most."""
    scores = (theta.reshape(-1, fit.table.size) - fit.theta) / np.sqrt(fit.inverse.diagonal())
    lower, median, upper = np.quantile(scores, [0.025, 0.5, 0.975], axis=0)
    shown = np.argsort(-np.maximum(np.abs(lower + 1.96), np.abs(upper - 1.96)))[: MOST_ROWS // 2]
    ax = _rows_canvas(
        canvas, [fit.table.names[k] for k in shown], fit.table.size, "those that differ most"
    )
    band = ax.axvspan(-1.96, 1.96, color=style.ORANGE, alpha=0.25, linewidth=0)
    ax.axvline(0, color=style.ORANGE)
    ax.hlines(range(len(shown)), lower[shown], upper[shown], color=style.BLUE)
    points = ax.plot(median[shown], range(len(shown)), "o", color=style.BLUE, markersize=4)
    style.legend(ax, [band, *points], ["normal, 95%", "sampled, 95%"])
    ax.set_xlabel("distance from the estimate, in standard errors")
    return ax
