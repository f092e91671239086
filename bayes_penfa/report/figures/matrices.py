"""Heat maps: loadings, the penalty matrix, invariance and residual correlations."""

from collections import Counter
from collections.abc import Sequence
from string import ascii_letters

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Rectangle

from bayes_penfa._helpers.arrays import Bools, Floats, correlation
from bayes_penfa.errors import PenfaError
from bayes_penfa.exploratory.solution import Solution
from bayes_penfa.inference import selection
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.features import RESIDUALS, require
from bayes_penfa.messages import argument
from bayes_penfa.posterior.settings import SALIENT_BEYOND
from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.style import Canvas, plain_text
from bayes_penfa.report.figures.subject import Pattern
from bayes_penfa.spec.loadings import indicators, loading_matrix
from bayes_penfa.spec.table import ParameterTable

_MOST_LABELS = 60
_MOST_ANNOTATED = 1500
_MOST_SIDE_BY_SIDE = 30


@plain_text
def loadings(canvas: Canvas, result: Pattern | Solution, group: int | None) -> Axes:
    """Standardized loadings with zeros blank; several groups side by side."""
    if isinstance(result, Solution):
        table = result.fit.table
        matrix = result.factors.loadings
    else:
        table = result.table
        matrix = _side_by_side(table, np.where(result.zero, np.nan, result.standardized), group)
    return _items_by_factors(
        canvas, table, matrix, "standardized loading", True, _is_pooled(table, group)
    )


@plain_text
def probabilities(
    canvas: Canvas, table: ParameterTable, params: pd.DataFrame, group: int | None, by_size: bool
) -> Axes:
    """The probability of each loading that is not fixed, or `by_size` that it is salient."""
    shown = params["probability"]
    chosen = params["selected"]
    label = "probability of the loading"
    key = "framed: penalized and selected"
    if by_size:
        shown = params["salience"]
        chosen = shown > 0.5
        label = f"probability of a loading beyond ±{SALIENT_BEYOND}"
        key = "framed: penalized and probably salient"
    matrix = _side_by_side(table, shown.where(params["type"] != "fixed").to_numpy(), group)
    ax = _items_by_factors(canvas, table, matrix, label, False, _is_pooled(table, group))
    framed = (chosen & (params["type"] == "pen")).to_numpy(float)
    for row, column in np.argwhere(_side_by_side(table, framed, group) > 0.5):
        _frame(ax, row, column, style.ORANGE)
    if np.isnan(matrix).any():
        key += "; grey: fixed"
    ax.set_xlabel(key)
    ax.set_facecolor("#bbbbbb")
    return ax


def _frame(ax: Axes, row: int, column: int, colour: str) -> None:
    corner = (column - 0.5, row - 0.5)
    ax.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor=colour, linewidth=2))


def _is_pooled(table: ParameterTable, group: int | None) -> bool:
    """Whether the groups are too many to stand side by side."""
    count = len(table.groups)
    return group is None and count > 2 and count * len(table.factors) > _MOST_SIDE_BY_SIDE


def _side_by_side(table: ParameterTable, by_row: Floats, group: int | None) -> Floats:
    if not table.factors:
        raise PenfaError("This model has no factors, so it has no loadings. Use path_diagram.")
    groups = range(len(table.groups)) if group is None else [group]
    parts = np.array([loading_matrix(table, by_row, g, np.nan) for g in groups])
    if not _is_pooled(table, group):
        return np.hstack(list(parts))
    mostly_blank = np.isnan(parts).mean(axis=0) > 0.5
    return np.where(mostly_blank, np.nan, np.median(np.nan_to_num(parts), axis=0))


def _items_by_factors(
    canvas: Canvas, table: ParameterTable, matrix: Floats, label: str, signed: bool, pooled: bool
) -> Axes:
    count = len(table.factors)
    items = indicators(table)
    groups = matrix.shape[1] // count
    width = 2.2 + matrix.shape[1] * (0.6 if matrix.shape[1] <= 12 else 0.33)
    height = max(1.4 + style.row_height(len(matrix)), 2.8) + style.margin(table.factors, 24)
    ax = canvas(min(width, 22) + style.margin(items), height)
    if pooled:
        label += ",\nmedian over the groups"
    annotate = matrix.size <= _MOST_ANNOTATED and matrix.shape[1] <= _MOST_LABELS
    style.heat_map(ax, matrix, label, 1.0, annotate, signed)
    style.label_rows(ax, items)
    style.label_columns(ax, table.factors * groups)
    ax.tick_params(labeltop=len(matrix) > _MOST_LABELS and groups == 1)
    if groups > 1:
        top = ax.secondary_xaxis("top")
        letters = max(int(13 * style.free_width(ax) / groups), 6)
        names = [style.literal(name, letters) for name in table.groups]
        top.set_xticks(count * np.arange(groups) + (count - 1) / 2, names)
        top.tick_params(length=0, labelsize=9)
        for g in range(1, groups):
            ax.axvline(g * count - 0.5, color="black", linewidth=0.8)
    return ax


@plain_text
def penalty_matrix(canvas: Canvas, fit: Estimate) -> Axes:
    """The size of each entry of N S_eta, over the penalized parameters."""
    covered = np.flatnonzero(fit.penalization.rows.covered)
    matrix = np.abs(fit.penalization.matrix(fit.theta)[np.ix_(covered, covered)])
    if not matrix.any():
        raise PenfaError("The penalty matrix of this fit is zero. Fit with a penalty.")
    if len(covered) > _MOST_LABELS and np.count_nonzero(matrix) <= len(matrix):
        return _diagonal(canvas, matrix.diagonal(), fit.fused_with[covered] < 0)
    side = 3 + style.row_height(len(covered)) * 0.8 if len(covered) <= _MOST_LABELS else 6.5
    ax = canvas(side + 1.2, side)
    rows, columns = np.nonzero(matrix)
    # Markers stay visible where an image's cells would be thinner than a pixel.
    size = max((side - 1.5) * 72 / len(covered), 1.5) ** 2
    order = np.argsort(matrix[rows, columns])
    rows = rows[order]
    columns = columns[order]
    points = ax.scatter(
        columns,
        rows,
        size,
        matrix[rows, columns],
        marker="s",
        norm=LogNorm(),
        cmap="viridis_r",
        linewidths=0,
    )
    style.colour_bar(ax, points, "prior precision, absolute value")
    if len(covered) <= _MOST_LABELS:
        names = [fit.table.names[k] for k in covered]
        style.label_rows(ax, names)
        style.label_columns(ax, names, upright=True)
    else:
        ax.set(xlabel="penalized parameter", ylabel="penalized parameter")
    ax.set(xlim=(-0.5, len(covered) - 0.5), ylim=(len(covered) - 0.5, -0.5), aspect="equal")
    return ax


def _diagonal(canvas: Canvas, precisions: Floats, zero: Bools) -> Axes:
    """A large diagonal matrix would be a thin line in an empty square."""
    ax, kinds = canvas(7.5, 3.8), {"shrunk to zero": (zero, "#aaaaaa"), "kept": (~zero, style.BLUE)}
    points = [
        ax.scatter(np.flatnonzero(own), precisions[own], 8, colour, linewidths=0)
        for own, colour in kinds.values()
    ]
    style.legend(ax, points, list(kinds))
    ax.set(yscale="log", xlabel="penalized parameter", ylabel="prior precision")
    ax.set_title("The diagonal; all other entries are zero", fontsize=9)
    return style.trim(ax)


@plain_text
def invariance(canvas: Canvas, fit: Estimate) -> Axes:
    """Parameters by groups: which cells differ from the rest of their row, and their values."""
    table = fit.table
    values = table.values(selection.exact_theta(fit, fit.theta)).reshape(len(table.groups), -1).T
    shown = np.flatnonzero(selection.compared(fit) & values.any(axis=1))
    if not shown.size:
        raise PenfaError(
            "This fit compares no groups. Fit a model with groups and "
            + argument("diff", "alasso")
            + "."
        )
    numbers = selection.fusion(fit)[shown]
    values = values[shown]
    names = [table.rows[k].name for k in shown]
    ax = canvas(
        2.5 + 0.6 * len(table.groups) + style.margin(names),
        1.6 + style.row_height(len(shown)) + style.margin(table.groups, 24),
    )
    differs = selection.non_invariant_rows(fit).reshape(len(table.groups), -1).T[shown]
    shades = 1 * differs + numbers.any(axis=1, keepdims=True)
    palette = ListedColormap([style.LIGHT, "#b9dcf2", style.ORANGE])
    ax.pcolormesh(
        np.arange(numbers.shape[1] + 1) - 0.5,
        np.arange(len(shown) + 1) - 0.5,
        shades,
        cmap=palette,
        vmin=0,
        vmax=2,
        edgecolors="white",
        linewidth=0.6,
    )
    lettered = False
    for row, column in np.argwhere(shades > 0):
        shared = [k for k, count in Counter(numbers[row, differs[row]]).items() if count > 1]
        number = numbers[row, column]
        letter = f" {ascii_letters[shared.index(number) % 52]}" if number in shared else ""
        lettered |= bool(letter)
        ax.text(
            column,
            row,
            f"{values[row, column]:z.2f}{letter}",
            ha="center",
            va="center",
            fontsize=style.label_size(len(shown)) - 1,
            fontweight="bold" if differs[row, column] else "normal",
            in_layout=False,
        )
    style.label_rows(ax, names)
    style.label_columns(ax, table.groups)
    ax.tick_params(length=0, labeltop=len(shown) > 30)
    ax.spines[:].set_visible(False)
    key = "Grey: equal in all groups\nBlue: the commonest value. Orange: any other"
    if lettered:
        key += "\nIn a row, cells with one letter are equal"
    ax.set_title(key, fontsize=9)
    return ax


def residual_matrix(fit: Pattern, group: int) -> Floats:
    """Observed less implied correlations."""
    implied = fit.problem.layouts[group].observed_moments(fit.theta)[1]
    observed = require(fit.problem.likelihood, RESIDUALS).sample_moments(group)[1]
    return correlation(observed) - correlation(implied)


@plain_text
def residuals(canvas: Canvas, fit: Pattern, group: int | None) -> Axes:
    """The lower triangle of residual correlations; over several groups, the largest of each."""
    names = fit.table.observed
    stack = np.array(
        [residual_matrix(fit, g) for g in range(len(fit.table.groups)) if group in (None, g)]
    )
    matrix = np.take_along_axis(stack, np.abs(stack).argmax(axis=0)[None], axis=0)[0]
    label = "observed less implied correlation"
    if len(stack) > 1:
        label += "\n(the largest over groups)"
    return _lower_triangle(canvas, matrix, names, label)


@plain_text
def residual_pairs(canvas: Canvas, pairs: pd.DataFrame) -> Axes:
    """The posterior means of the omitted residual correlations, with the selected ones framed."""
    names = list(dict.fromkeys([*pairs["lhs"], *pairs["rhs"]]))
    ends = np.sort([pd.Index(names).get_indexer(pairs[side]) for side in ("lhs", "rhs")], axis=0)
    matrix = np.full((len(names), len(names)), np.nan)
    matrix[ends[1], ends[0]] = pairs["correlation"]
    ax = _lower_triangle(canvas, matrix, names, "correlation of the residuals")
    for column, row in ends[:, pairs["selected"].to_numpy()].T:
        _frame(ax, row - 1, column, "black")
    ax.set_xlabel("framed: selected as large")
    return ax


def _lower_triangle(canvas: Canvas, matrix: Floats, names: Sequence[str], label: str) -> Axes:
    matrix = np.where(np.tri(len(names), k=-1, dtype=bool), matrix, np.nan)[1:, :-1]
    side = 1.2 + max(style.row_height(len(names)), min(0.38 * len(names), 5))
    ax = canvas(side + 1.2 + style.margin(names), side + style.margin(names, 24))
    style.heat_map(
        ax, matrix, label, max(float(np.nanmax(np.abs(matrix), initial=0)), 0.15), len(names) <= 14
    )
    style.label_rows(ax, names[1:])
    style.label_columns(ax, names[:-1])
    return style.trim(ax)
