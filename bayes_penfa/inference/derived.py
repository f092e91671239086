"""Functions of theta that are reported: standardized values and R-squared.

They keep the leading axes of theta, so they serve an estimate and its draws alike.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import GroupLayout

if TYPE_CHECKING:
    from bayes_penfa.inference.estimate import Estimate

_CELLS_AT_ONCE = 500_000
_ROUNDING = 1e-12


class Derived(NamedTuple):
    """What follows from theta once all variables have unit variance."""

    standardized: Floats
    """For each row of the table, its value."""
    r_squared: Floats
    """By group and variable."""


class _Spread(NamedTuple):
    """One group's B and Omega, its variables' variances, and their residuals'."""

    paths: Floats
    residual: Floats
    variances: Floats
    own: Floats


def in_batches(
    problem: Problem, theta: Floats, compute: Callable[[Floats], Sequence[Floats]]
) -> list[Floats]:
    """Apply a function of a stack of thetas, to few enough at a time that their matrices fit."""
    flat = theta.reshape(int(np.prod(theta.shape[:-1])), theta.shape[-1])
    count = len(flat) * problem.layouts[0].n_variables ** 2 // _CELLS_AT_ONCE + 1
    with np.errstate(invalid="ignore", divide="ignore"):
        results = [compute(piece) for piece in np.array_split(flat, count)]
    joined = (np.concatenate(part) for part in zip(*results, strict=True))
    return [part.reshape(*theta.shape[:-1], *part.shape[1:]) for part in joined]


def derive(problem: Problem, theta: Floats) -> Derived:
    """The derived quantities of one theta, or of a stack of them."""

    def compute(piece: Floats) -> tuple[Floats, Floats]:
        values = problem.table.values(piece)
        parts = [_of_group(layout, piece, values) for layout in problem.layouts]
        standardized, r_squared = zip(*parts, strict=True)
        by_row = np.empty(values.shape)
        by_row[:, np.concatenate([own.rows for own in problem.layouts])] = np.hstack(standardized)
        if (slopes := problem.table.moderation[0]).size:
            by_row[:, slopes] = values[:, slopes] / slope_units(problem, piece)
        return by_row, np.stack(r_squared, 1)

    return Derived(*in_batches(problem, theta, compute))


def slope_units(problem: Problem, theta: Floats) -> Floats:
    """For each row that is a slope on a moderator, its size when it is 1 in standardized units.

    The slopes of logarithms and of Fisher's z have no units.
    """
    table = problem.table
    layout = problem.layouts[0]
    raw = table.values(theta)[..., layout.rows]
    units = np.where(layout.matrix == 0, _divisors(layout, _spread(layout, theta), raw), 1.0)
    return units[..., np.searchsorted(layout.rows, table.moderation[1])]


def standardized_slopes(
    fit: "Estimate", rows: Ints | None = None
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each group, or each that has one of `rows`: its rows, its nonzero entries of theta, and
    the derivatives of the rows' standardized values by those entries."""
    table = fit.table
    values = table.values(fit.theta)
    for layout in fit.problem.layouts:
        if rows is not None and not np.isin(rows, layout.rows).any():
            continue
        entries = table.entries_of(layout.rows)
        entries = entries[fit.fused_with[entries] >= 0]
        moves = table.slopes(layout.rows, entries)
        with np.errstate(invalid="ignore", divide="ignore"):
            slopes = _slopes(layout, fit.theta, values[layout.rows], moves)
        yield layout.rows, entries, slopes


def _slopes(layout: GroupLayout, theta: Floats, raw: Floats, moves: Floats) -> Floats:
    """The quotient rule, given the rows' values and their derivatives `moves`."""
    spread = _spread(layout, theta)
    moves, of_variances = _variance_slopes(layout, spread, raw, moves)
    matrix = layout.matrix
    head = layout.head
    tail = layout.tail
    is_variance = (matrix == 1) & (head == tail)
    of_own = np.zeros(of_variances.shape)
    of_own[head[is_variance]] = moves[is_variance]
    # Those of the log sds: of all variables, and then of their residuals.
    rates = np.vstack([of_variances / spread.variances[:, None], of_own / spread.own[:, None]]) / 2
    rates[layout.n_observed : layout.n_visible] = 0
    shift = layout.n_variables * ((matrix == 1) & (head != tail))
    divisor = _divisors(layout, spread, raw)
    value = np.where(raw == 0, 0.0, raw / divisor)
    slopes, size = np.zeros((2, *moves.shape))
    for live, weight, part in (
        (np.count_nonzero(moves, axis=1) > 0, 1 / divisor, moves),
        (raw != 0, -value, rates[head + shift]),
        (raw != 0, value * np.array([1, -1, 0, 0])[matrix], rates[tail + shift]),
    ):
        term = np.where(live[:, None], weight[:, None] * part, 0.0)
        slopes += term
        size += np.abs(term)
    # A value that is 1 by construction must not seem to move by its rounding.
    slopes[(np.abs(slopes) < _ROUNDING * size) | (matrix == 3)[:, None]] = 0
    return np.asarray(slopes)


def _variance_slopes(
    layout: GroupLayout, spread: _Spread, raw: Floats, moves: Floats
) -> tuple[Floats, Floats]:
    """`moves`, completed for implied residual variances; and the variances' derivatives."""
    matrix = layout.matrix
    head = layout.head
    tail = layout.tail
    total = layout.total_effects(spread.paths)
    cov = total @ spread.residual @ total.T
    partner = np.where(matrix == 0, cov[:, tail], total[:, tail] / (1 + (head == tail)))
    by_row = 2 * total[:, head] * partner * (matrix < 2)
    items, implied, scale_factors = layout.responses
    if scale_factors is not None:
        moves = moves.copy()
        own = np.searchsorted(layout.rows, implied)
        moves[own] = 0
        wanted = -2 * raw[matrix == 3, None] ** -3.0 * moves[matrix == 3]
        moves[own] = np.linalg.solve(by_row[np.ix_(items, own)], wanted - by_row[items] @ moves)
    return moves, by_row @ moves


def standardized_errors(fit: "Estimate") -> Floats:
    """The standard error of each row's standardized value, by the delta method."""
    variances = np.zeros(len(fit.table.rows))
    for rows, entries, slopes in standardized_slopes(fit):
        variances[rows] = ((slopes @ fit.cov.among(entries)) * slopes).sum(axis=1)
    if (moderated := fit.table.moderation[0]).size:
        own = np.nan_to_num(fit.table.variances(fit.cov)[moderated])
        variances[moderated] = own / slope_units(fit.problem, fit.theta) ** 2
    return np.sqrt(np.maximum(variances, 0))


def _spread(layout: GroupLayout, theta: Floats) -> _Spread:
    paths, residual = layout.matrices(theta)
    if layout.has_means:
        residual[..., layout.n_observed, layout.n_observed] = 0
    variances = layout.variances(paths, residual)
    return _Spread(paths, residual, variances, residual.diagonal(axis1=-2, axis2=-1))


def _divisors(layout: GroupLayout, spread: _Spread, raw: Floats) -> Floats:
    """What standardizes each of the group's rows."""
    sd = np.sqrt(spread.variances)
    own_sd = np.sqrt(np.abs(spread.own))
    sd[..., layout.n_observed : layout.n_visible] = 1
    matrix = layout.matrix
    head = layout.head
    tail = layout.tail
    divisor = np.where(
        head == tail, spread.variances[..., head], own_sd[..., head] * own_sd[..., tail]
    )
    divisor = np.where(matrix == 0, sd[..., head] / sd[..., tail], divisor)
    return np.where(matrix == 2, sd[..., head], np.where(matrix == 3, raw, divisor))


def _of_group(layout: GroupLayout, theta: Floats, values: Floats) -> Derived:
    spread = _spread(layout, theta)
    raw = values[:, layout.rows]
    standardized = np.where(raw == 0, 0.0, raw / _divisors(layout, spread, raw))
    return Derived(standardized, 1 - spread.own / spread.variances)
