"""Guesses at the correlations of all variables, and at the standardized model that has them."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.solvers import projection
from bayes_penfa.spec.layout import GroupLayout

_MOST_EXPLAINED = 0.85

Guess = Callable[[GroupLayout, Floats], Floats]
"""Takes the observed variables' correlations to those of all variables."""


def guesses_for(layout: GroupLayout) -> list[Guess]:
    """The ways to guess, the most promising first."""
    guesses: list[Guess] = [_from_composites]
    if layout.n_variables > layout.n_visible:
        guesses.append(_from_rotation)
    main = layout.main_pattern[:, layout.n_visible :]
    pure = (main & (main.sum(axis=1, keepdims=True) == 1)).sum(axis=0)
    if ((pure < 2) & (main.sum(axis=0) > pure)).any() and not _orthogonal(layout).any():
        guesses.reverse()
    return guesses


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
    main = layout.main_pattern.copy()
    orthogonal = _orthogonal(layout)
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
    p = layout.n_observed
    main = layout.main_pattern[: layout.n_observed]
    items = np.flatnonzero(main.any(axis=1))
    factors = np.flatnonzero(main.any(axis=0))
    if not 1 < len(factors) < len(items):
        return _from_composites(layout, correlations)
    wanted = main[items[:, None], factors]
    identity = np.eye(len(factors))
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


def standardized_matrices(
    layout: GroupLayout, joint: Floats, damping: float
) -> tuple[Floats, Floats]:
    """B and Omega for variables of unit variance."""
    arrows = layout.pattern[0].copy()
    arrows[:, layout.n_observed : layout.n_visible] = False
    explored = layout.marked & (layout.matrix == 0)
    used = arrows.copy()
    used[layout.head[explored], layout.tail[explored]] = False
    used |= layout.main_pattern
    if layout.depth is None:
        used &= layout.loading_pattern
    paths = np.zeros(joint.shape)
    explained = np.zeros(len(joint))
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
