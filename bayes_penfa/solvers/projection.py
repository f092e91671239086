"""Factor rotation by gradient projection (Jennrich), for one loading matrix or a stack of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats

Criterion = Callable[[Floats], tuple[Floats, Floats]]
"""Maps a stack of loading matrices to the values and their gradients."""

_GEOMIN_EPSILON = 0.01
_TOLERANCE = 1e-6
_STEPS = 3000


def varimax(loadings: Floats) -> tuple[Floats, Floats]:
    """Minus the variance of the squared loadings within factors."""
    squares = loadings**2
    centred = squares - squares.mean(axis=-2, keepdims=True)
    return -(centred**2).sum(axis=(-2, -1)) / 4, -loadings * centred


def quartimin(loadings: Floats) -> tuple[Floats, Floats]:
    """Direct oblimin with gamma = 0: the products of an item's squared loadings."""
    squares = loadings**2
    others = squares.sum(axis=-1, keepdims=True) - squares
    return (squares * others).sum(axis=(-2, -1)) / 4, loadings * others


def geomin(loadings: Floats) -> tuple[Floats, Floats]:
    """The geometric mean of each item's squared loadings."""
    squares = loadings**2 + _GEOMIN_EPSILON
    means = np.exp(np.log(squares).mean(axis=-1, keepdims=True))
    return means.sum(axis=(-2, -1)), 2 / loadings.shape[-1] * loadings / squares * means


def toward(target: Floats) -> Criterion:
    """The squared distance from a target, ignoring its NaN cells."""

    def criterion(loadings: Floats) -> tuple[Floats, Floats]:
        gap = np.where(np.isnan(target), 0.0, loadings - target)
        return (gap**2).sum(axis=(-2, -1)), 2 * gap

    return criterion


class Rotated(NamedTuple):
    """A stack of rotations. The factor correlations are axes' axes."""

    loadings: Floats
    axes: Floats
    value: Floats
    converged: Bools


def _transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def _evaluate(
    unrotated: Floats, axes: Floats, criterion: Criterion, oblique: bool
) -> tuple[Floats, Floats, Floats]:
    """The loadings, the criterion, and its gradient along the set of allowed axes."""
    if oblique:
        inverse = np.linalg.inv(axes)
        loadings = unrotated @ _transposed(inverse)
        value, slope = criterion(loadings)
        gradient = -_transposed(_transposed(loadings) @ slope @ inverse)
        return loadings, value, gradient - axes * (axes * gradient).sum(axis=-2, keepdims=True)
    loadings = unrotated @ axes
    value, slope = criterion(loadings)
    turn = _transposed(loadings) @ slope
    return loadings, value, axes @ (turn - _transposed(turn)) / 2


def nearest_axes(axes: Floats, oblique: bool) -> Floats:
    """The closest matrices with unit columns, or the closest orthogonal ones."""
    if oblique:
        unit: Floats = axes / np.linalg.norm(axes, axis=-2, keepdims=True)
        return unit
    left, _, right = np.linalg.svd(axes)
    orthogonal: Floats = left @ right
    return orthogonal


def rotate(
    unrotated: Floats,
    axes: Floats,
    criterion: Criterion,
    oblique: bool,
    tolerance: float = _TOLERANCE,
) -> Rotated:
    """Descend from each of a stack of starting axes, with Barzilai-Borwein step lengths."""
    unrotated = np.broadcast_to(unrotated, (len(axes), *unrotated.shape[-2:]))
    axes = axes.copy()
    loadings, value, gradient = _evaluate(unrotated, axes, criterion, oblique)
    rate = np.full(len(axes), 1 / max(float(np.abs(gradient).max()) * 4, 1.0))
    squared = (gradient**2).sum(axis=(1, 2))
    for _ in range(_STEPS):
        live = np.flatnonzero(squared > tolerance**2)
        if not live.size:
            break
        trial = nearest_axes(axes[live] - rate[live, None, None] * gradient[live], oblique)
        new_loadings, new_value, new_gradient = _evaluate(
            unrotated[live], trial, criterion, oblique
        )
        better = new_value <= value[live] - 1e-4 * rate[live] * squared[live] + 1e-14
        moved = trial - axes[live]
        turned = new_gradient - gradient[live]
        secant = np.abs((moved * turned).sum(axis=(1, 2))) / ((turned**2).sum(axis=(1, 2)) + 1e-300)
        rate[live] = np.where(better, np.clip(secant, 1e-6, 1e3), rate[live] / 3)
        taken = live[better]
        axes[taken], loadings[taken] = trial[better], new_loadings[better]
        value[taken], gradient[taken] = new_value[better], new_gradient[better]
        squared = (gradient**2).sum(axis=(1, 2))
    return Rotated(loadings, axes, value, squared <= tolerance**2)
