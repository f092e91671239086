"""Starting values, so that users need no `start()`.

A start first guesses the correlations of all variables, the factors included. Each variable's
arrows then come from its regression on their sources, and the result is put in the model's units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, correlation
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.estimation.feasible import (
    with_fitted_means,
    with_wider_variances,
    within_constraints,
)
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.solvers import projection
from bayes_penfa.spec.layout import GroupLayout, variable_names

_MOST_EXPLAINED = 0.85


@dataclass(frozen=True)
class Start:
    """A starting point, and each parameter's natural unit: its size when standardized to 1."""

    theta: Floats
    units: Floats


def starting_points(problem: Problem) -> Iterator[Start]:
    """Starts at which the likelihood exists, the most promising first."""
    layout, sample = problem.layouts[0], problem.sample
    pooled = correlation(np.sum([group.n * group.saturated.cov for group in sample.groups], axis=0))
    guesses = [_from_composites, _from_rotation] if problem.table.factors else [_from_composites]
    main = layout.main_pattern[:, layout.n_visible :]
    pure = (main & (main.sum(axis=1, keepdims=True) == 1)).sum(axis=0)
    if ((pure < 2) & (main.sum(axis=0) > pure)).any() and not _orthogonal(layout).any():
        guesses.reverse()
    found = False
    for guess in guesses:
        joint = guess(layout, pooled)
        for damping in (1.0, 0.5, 0.0):
            start = _in_model_units(problem, joint, damping)
            if exists := problem.smooth.at(start.theta) is not None:
                break
        else:
            start = _in_model_units(problem, joint, 0.5)
            start = replace(start, theta=with_wider_variances(problem, start.theta, start.units))
        if exists or problem.smooth.at(start.theta) is not None:
            found = True
            yield start
    if not found:
        raise PenfaError(
            "The implied covariance matrix is not positive definite, however large the free "
            "variances are. Check the fixed values, the constraints and the start() values: "
            "variances must be positive, covariances smaller than them, and no more uniquenesses "
            "zero than there are factors."
        )


def principal_axes(correlations: Floats, count: int, rounds: int = 4) -> Floats:
    """Unrotated loadings by a few rounds of principal axis factoring."""
    reduced = correlations.copy()
    np.fill_diagonal(reduced, 0)
    common = np.abs(reduced).max(axis=1) if len(reduced) > 1 else np.array([0.8])
    for _ in range(rounds):
        np.fill_diagonal(reduced, common.clip(0.02, _MOST_EXPLAINED))
        values, vectors = np.linalg.eigh(reduced)
        loadings: Floats = vectors[:, ::-1][:, :count] * np.sqrt(
            np.maximum(values[::-1][:count], 0.02)
        )
        common = (loadings**2).sum(axis=1)
    return np.asarray(
        loadings * np.sqrt(np.minimum(1, _MOST_EXPLAINED / np.maximum(common, 1e-12)))[:, None]
    )


def _orthogonal(layout: GroupLayout) -> Bools:
    """The pairs of exogenous factors whose covariance is fixed to zero."""
    exogenous = (
        ~np.delete(layout.pattern[0], layout.n_observed, axis=1).any(axis=1)
        if layout.has_means
        else ~layout.pattern[0].any(axis=1)
    )
    exogenous[: layout.n_visible] = False
    pairs: Bools = np.outer(exogenous, exogenous) & ~layout.pattern[1]
    return pairs


def _from_composites(
    layout: GroupLayout, correlations: Floats, joint: Floats | None = None
) -> Floats:
    """Take each factor as the one common factor of its own indicators."""
    main, orthogonal = layout.main_pattern.copy(), _orthogonal(layout)
    # What a phantom affects stands in for its indicators.
    phantoms = ~main.any(axis=0) & (np.arange(layout.n_variables) >= layout.n_visible)
    main[:, phantoms] = layout.pattern[0][:, phantoms]
    known = np.arange(layout.n_variables) < layout.n_visible
    if joint is None:
        joint = np.eye(layout.n_variables)
        joint[: layout.n_observed, : layout.n_observed] = correlations
    else:
        known |= main[: layout.n_observed].any(axis=0)
    while not known.all():
        waiting = np.flatnonzero(~known)
        unknown_indicators = main[~known][:, waiting].sum(axis=0)
        factor = waiting[np.lexsort((-main[:, waiting].sum(axis=0), unknown_indicators))[0]]
        own = main[:, factor] & known
        pure = own & (main.sum(axis=1) == 1)
        core = np.flatnonzero(pure if pure.sum() > 1 else own)
        if core.size:
            removed = joint[:, orthogonal[factor] & known & main[core].any(axis=0)]
            rest = joint[core] - removed[core] @ removed.T
            loadings = principal_axes(rest[:, core], 1, rounds=2)[:, 0]
            loadings *= np.copysign(1, loadings[0])
            row = (
                np.clip(loadings @ rest / (loadings @ loadings), -0.85, 0.85) * ~orthogonal[factor]
            )
            row[core], row[factor] = loadings, 1
            joint[factor] = joint[:, factor] = row
        known[factor] = True
    return joint


def _from_rotation(layout: GroupLayout, correlations: Floats) -> Floats:
    """Rotate an exploratory solution toward the zeros of the model."""
    p, main = layout.n_observed, layout.main_pattern[: layout.n_observed]
    items, factors = np.flatnonzero(main.any(axis=1)), np.flatnonzero(main.any(axis=0))
    if not 1 < len(factors) < len(items):
        return _from_composites(layout, correlations)
    wanted, identity = main[items[:, None], factors], np.eye(len(factors))
    among = correlations[items[:, None], items]
    loadings = principal_axes(among, len(factors))
    if ((~wanted).sum(axis=0) < len(factors) - 1).any() or _orthogonal(layout).any():
        loadings = projection.rotate(
            loadings, identity[None], projection.varimax, False, 1e-2
        ).loadings[0]
        mass = wanted.T @ loadings**2 + 1e-6 * identity
        loadings = loadings[:, linear_sum_assignment(mass, maximize=True)[1]]
        # Where the zeros leave a factor's direction open, varimax decides it.
        zeros = [loadings[~column].T @ loadings[~column] + 1e-3 * identity for column in wanted.T]
        turn = np.column_stack(
            [np.linalg.solve(zeros[k], identity[k]) for k in range(len(factors))]
        )
    else:
        basis, triangle = np.linalg.qr(loadings)
        nulls = np.linalg.eigh(basis.T * ~wanted.T[:, None, :] @ basis)[1][:, :, 0]
        turn = np.linalg.solve(triangle, nulls.T)
    axes = projection.nearest_axes(np.linalg.pinv(turn).T, oblique=True)
    joint = np.eye(layout.n_variables)
    joint[:p, :p] = correlations
    structure = loadings @ axes
    if len(items) < p:
        joint[:p, factors] = correlations[:, items] @ np.linalg.solve(among, structure)
    joint[items[:, None], factors] = structure
    joint[factors, :p] = joint[:p, factors].T
    joint[factors[:, None], factors] = axes.T @ axes
    return _from_composites(layout, correlations, joint)


def _standardized(layout: GroupLayout, joint: Floats, damping: float) -> tuple[Floats, Floats]:
    """B and Omega for variables of unit variance."""
    arrows = layout.pattern[0].copy()
    arrows[:, layout.n_observed : layout.n_visible] = False
    explored = layout.marked & (layout.matrix == 0)
    used = arrows.copy()
    used[layout.head[explored], layout.tail[explored]] = False
    used |= layout.main_pattern
    if layout.depth is None:
        used &= layout.loading_pattern
    paths, explained = np.zeros(joint.shape), np.zeros(len(joint))
    for sources, heads in _by_sources(used):
        among = joint[sources[:, None], sources] + 1e-3 * np.eye(len(sources))
        with_heads = joint[sources[:, None], heads]
        slopes = np.linalg.solve(among, with_heads)
        share = np.abs((slopes * with_heads).sum(axis=0))
        explained[heads] = np.minimum(share, _MOST_EXPLAINED)
        paths[heads[:, None], sources] = (slopes * np.sqrt(explained[heads] / (share + 1e-12))).T
    exogenous = ~arrows.any(axis=1)
    residual = damping * joint * np.outer(exogenous, exogenous)
    np.fill_diagonal(residual, 1 - explained)
    return paths, residual


def _by_sources(arrows: Bools) -> list[tuple[Ints, Ints]]:
    heads: dict[bytes, list[int]] = {}
    for head in np.flatnonzero(arrows.any(axis=1)).tolist():
        heads.setdefault(arrows[head].tobytes(), []).append(head)
    return [(np.flatnonzero(arrows[same[0]]), np.array(same)) for same in heads.values()]


def _scale_setters(problem: Problem) -> tuple[Floats, Floats]:
    """The first group's fixed loadings and variances, with stand-ins for those of an equation."""
    layout, table = problem.layouts[0], problem.table
    phantoms = ~layout.loading_pattern.any(axis=0)
    markers = layout.fixed[0] * (layout.loading_pattern | phantoms)
    variances = layout.fixed[1].diagonal().copy()
    for row, offset, slopes in zip(*table.dependents, strict=True):
        if row < len(layout.rows):
            head, tail = layout.head[row], layout.tail[row]
            # The value that all would have if they were equal: 1, in effects coding.
            level = offset / (1 - slopes.sum()) if slopes.sum() < 1 else 0.0
            if layout.matrix[row] == 0:
                alike = np.append(slopes, 0)[layout.index] != 0
                markers[layout.head[alike & layout.is_loading & (layout.tail == tail)], tail] = (
                    level
                )
                markers[head, tail] = level
            elif layout.matrix[row] == 1 and head == tail:
                variances[head] = level
    return markers, variances


def _deviations(problem: Problem, paths: Floats, residual: Floats) -> Floats:
    """Each variable's standard deviation in the model's units, negative if it is reflected."""
    layout = problem.layouts[0]
    sd = np.ones(layout.n_variables)
    sd[: layout.n_observed] = np.sqrt(problem.sample.variance)
    markers, variances = _scale_setters(problem)
    items, _, scale_factors = layout.responses
    if scale_factors is None:
        sd[items] = np.sqrt(np.where(variances > 0, variances, 1)[items] / residual[items, items])
    else:
        sd[items] = 1 / np.where(scale_factors[0] > 0, scale_factors[0], 1)
    # Repeating carries the scales up to higher-order factors.
    for _ in range(3 if markers[layout.n_visible :].any() else 1):
        for factor in range(layout.n_visible, layout.n_variables):
            if (variance := variances[factor]) > 0:
                sd[factor] = np.sqrt(variance / residual[factor, factor])
            if (items := np.flatnonzero(markers[:, factor])).size:
                loading = paths[items, factor]
                implied = np.copysign(np.maximum(np.abs(loading), 0.1), loading) * sd[items]
                fixed = markers[items, factor]
                size = (
                    abs(sd[factor]) if variance > 0 else np.abs(implied).sum() / np.abs(fixed).sum()
                )
                sd[factor] = np.copysign(size, implied @ fixed)
    return sd


def _in_model_units(problem: Problem, joint: Floats, damping: float) -> Start:
    table, first = problem.table, problem.layouts[0]
    standardized = np.stack(_standardized(first, joint, damping))
    sd = _deviations(problem, standardized[0], standardized[1])
    head, tail = first.head, first.tail
    units = np.where(first.matrix == 0, sd[head] / sd[tail], sd[head] * sd[tail])
    units = np.select([first.matrix == 2, first.matrix == 3], [sd[head], 1 / sd[head]], units)
    values = standardized[np.minimum(first.matrix, 1), head, tail] * units
    values = np.tile(np.where(first.matrix > 1, units, values), len(table.groups))
    is_uniqueness = (first.matrix == 1) & (head == tail) & (head < first.n_observed)
    for layout, group in zip(problem.layouts, problem.sample.groups, strict=True):
        ratios = group.variance / problem.sample.variance
        values[layout.rows[is_uniqueness]] *= ratios[head[is_uniqueness]]
        values[layout.thresholds] *= group.thresholds
    given = np.array([np.nan if row.start is None else row.start for row in table.rows])
    free = table.index >= 0

    def by_entry(by_row: Floats) -> Floats:
        index = table.index[free]
        return np.bincount(index, by_row[free], table.size) / np.bincount(index, None, table.size)

    def with_given(theta: Floats) -> Floats:
        theta[table.index[free & ~np.isnan(given)]] = given[free & ~np.isnan(given)]
        return theta

    sizes = np.tile(np.abs(units), len(table.groups))
    theta = within_constraints(table, with_given(by_entry(values)), values, sizes)
    _check_loops(problem, theta)
    if table.has_means:
        values = table.values(theta)
        for layout, group in zip(problem.layouts, problem.sample.groups, strict=True):
            cells = layout.free & (layout.matrix == 0) & (layout.tail == layout.n_observed)
            total = layout.total_effects(layout.matrices(theta)[0])[: layout.n_observed]
            gap = group.centre - total[:, layout.n_observed]
            values[layout.rows[cells]] += np.linalg.lstsq(total[:, layout.head[cells]], gap)[0]
        theta = with_given(with_fitted_means(problem, by_entry(values)))
    units = by_entry(sizes)
    return Start(table.walls.moved_inside(theta, units), units)


def _check_loops(problem: Problem, theta: Floats) -> None:
    for group, layout in enumerate(problem.layouts):
        if layout.depth is None:
            values, vectors = np.linalg.eig(layout.matrices(theta)[0])
            if np.abs(values - 1).min() < 1e-8:
                moved = np.abs(vectors[:, np.abs(values - 1).argmin()]) > 1e-8
                names = np.array(variable_names(problem.table))[
                    moved & layout.pattern[0][moved].any(axis=0)
                ]
                raise PenfaError(
                    f"I - B is singular{problem.table.in_group(group)}: the feedback loop through "
                    f"{listing(names)} has a gain of 1, so the model implies no finite variances. "
                    "Change the loop's fixed or start() values, or remove one of its paths."
                )
