"""Colours and the helpers that all figures share."""

import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from bayes_penfa._helpers.arrays import Floats

# Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY, LIGHT = "#666666", "#e4e4e4"

Canvas = Callable[[float, float], Axes]
"""Gives the axes to draw on, from the width and height in inches that would suit."""


def plain_text[**P](draw: Callable[P, Axes]) -> Callable[P, Axes]:
    """Users' names must never be read as mathematics or handed to TeX."""

    @wraps(draw)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> Axes:
        # Not rc_context: it would undo the settings with which a notebook's backend starts up,
        # and no later plot would be shown.
        usetex = mpl.rcParams["text.usetex"]
        mpl.rcParams["text.usetex"] = False
        try:
            return draw(*args, **kwargs)
        finally:
            mpl.rcParams["text.usetex"] = usetex

    return wrapped


def literal(text: object, most: int = 42) -> str:
    """A name as a label: not too long, and with its dollar signs as they are."""
    name = str(text)
    name = name if len(name) <= most else f"{name[: most // 2]}…{name[-most // 2 + 1 :]}"
    return name.replace("$", r"\$")


def detached(width: float, height: float) -> Axes:
    """Axes on a figure that pyplot knows nothing of."""
    return Figure(figsize=(width, height), layout="constrained").add_subplot()


def label_size(count: int) -> float:
    """A font size at which this many tick labels fit."""
    return 9 if count <= 30 else 8 if count <= 60 else 6.5


def row_height(count: int) -> float:
    """The inches that this many labelled rows need."""
    return count * label_size(count) / 45


def inches(text: str, points: float) -> float:
    """The width of a label."""
    font = FontProperties(size=points)
    with warnings.catch_warnings():
        # A glyph that the font lacks is reported when it is drawn.
        warnings.simplefilter("ignore")
        return float(text_to_path.get_text_width_height_descent(text, font, False)[0] / 72)


def margin(names: Sequence[object], most: int = 42) -> float:
    """The inches by which the longest of these labels exceeds a short one."""
    longest = max((literal(name, most) for name in names), key=len, default="")
    return max(inches(longest, label_size(len(names))) - 0.5, 0)


def size_of(ax: Axes) -> Floats:
    """The width and height of the axes in inches, before any layout has widened them."""
    return np.array([ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi])


def _fitting_size(count: int, room: float) -> float:
    """Axes that were given may have less room than the figure asked for."""
    return min(label_size(count), 72 * room / max(count, 1))


def label_rows(ax: Axes, names: Sequence[object]) -> None:
    """Name the rows from the top down."""
    size = _fitting_size(len(names), size_of(ax)[1])
    ax.set_yticks(range(len(names)), [literal(name) for name in names], fontsize=size)
    ax.set_ylim(len(names) - 0.5, -0.5)


def stripes(ax: Axes, count: int) -> None:
    """Shade every second row, to lead the eye from its name."""
    for row in range(0, count, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f4f4f4", zorder=0)


def free_width(ax: Axes) -> float:
    """The inches that the axes will have beside the names of their rows."""
    width = float(size_of(ax)[0])
    return max(width - margin([label.get_text() for label in ax.get_yticklabels()]), width / 4)


def label_columns(ax: Axes, names: Sequence[object], upright: bool = False) -> None:
    """Name the columns, turning the labels if they would touch. The rows are named first."""
    labels = [literal(name, 24) for name in names]
    room = free_width(ax)
    size = _fitting_size(len(labels), 1.2 * room)
    widest = max((inches(label, size) for label in labels), default=0)
    turned = upright or (widest + 0.08) * len(labels) > room
    ax.set_xticks(range(len(labels)), labels, fontsize=size, rotation=90 * turned)


def trim(ax: Axes) -> Axes:
    """Remove the top and right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """A legend beside the axes, where it hides nothing."""
    names = [literal(label, 30) for label in labels]
    ax.legend(handles, names, frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1.01, 1))


def heat_map(
    ax: Axes,
    values: Floats,
    label: str,
    limit: float,
    annotate: bool,
    signed: bool = True,
    least_written: float = 0,
) -> None:
    """Signed values in red and blue, or others in blue alone, with NaN left blank."""
    colours, least = ("RdBu", -limit) if signed else ("Blues", 0)
    image = ax.imshow(
        values, colours, vmin=least, vmax=limit, aspect="auto", interpolation="nearest"
    )
    colour_bar(ax, image, label)
    ax.tick_params(length=0)
    size = _fitting_size(len(values), size_of(ax)[1])
    for (row, column), value in np.ndenumerate(values) if annotate else ():
        if abs(value) >= least_written:
            colour = "white" if abs(value) > 0.6 * limit else "black"
            text = f"{value:z.2f}".replace("0.", ".", 1) if abs(value) < 0.995 else f"{value:.2f}"
            ax.text(
                column,
                row,
                text,
                ha="center",
                va="center",
                color=colour,
                fontsize=min(size, label_size(max(values.shape)) - 1),
                in_layout=False,
            )


def colour_bar(ax: Axes, image: Any, label: str) -> None:
    """A slim bar, whatever the height of the axes."""
    height = size_of(ax)[1]
    ax.figure.colorbar(image, ax=ax, label=label, shrink=min(1, 2.5 / height), aspect=18, pad=0.03)
