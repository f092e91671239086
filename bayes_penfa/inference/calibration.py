"""Make a loss act like a likelihood where its gradient's covariance K is not its information J.

The quadratic with information J K^+ J and gradient J K^+ g has the loss's own minimum, and the
sandwich as its inverse. So a prior can be set against it, and effective parameters counted.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from bayes_penfa._helpers.arrays import Floats

_RANK_TOLERANCE = 1e-9
_LEAST_EFFECT = 0.01
"""As a share of the average."""


class Quadratic(NamedTuple):
    """A loss to second order around some theta."""

    information: Floats
    gradient: Floats


class _Effects(NamedTuple):
    """The directions in which J is the identity and K is diagonal."""

    root: Floats
    """Of J."""
    whitener: Floats
    sizes: Floats
    """K's diagonal: the design effects."""
    shares: Floats
    """Parameters by directions, with orthonormal columns: how much each takes part in each."""


def _effects(information: Floats, score_covariance: Floats) -> _Effects:
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * values[-1]
    root = vectors[:, kept] * np.sqrt(values[kept]) * scale[:, None]
    whitener = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    sizes, axes = np.linalg.eigh(whitener.T @ score_covariance @ whitener)
    return _Effects(root @ axes, whitener @ axes, sizes, vectors[:, kept] @ axes)


def _filled(sizes: Floats) -> Floats:
    """A direction that too few clusters leave without variance gets the average design effect."""
    return np.where(sizes > _RANK_TOLERANCE * sizes[-1], sizes, max(float(sizes.mean()), 1.0))


def _steadied(effects: _Effects, df: float) -> _Effects:
    """Chance spreads the effects of few clusters, and K^+ believes the smallest of them.

    The parameters' own effects are far better known. So directions that fall short of those move
    toward them, by the share of their spread that chance explains (the oracle weight of Chen,
    Wiesel, Eldar and Hero, 2010). No direction loses variance.
    """
    root, whitener, sizes, shares = effects
    parts = (shares**2).sum(axis=1)
    own = shares**2 @ sizes / np.maximum(parts, 1e-300)
    mean = sizes.mean()
    chance = 2 * parts @ own**2 / (df + 2)
    own += (mean - own) * chance / max(parts @ (own - mean) ** 2, chance)
    target = shares.T * np.maximum(own, _LEAST_EFFECT * mean) @ shares
    ratios, axes = eigh(np.diag(sizes), target)
    chance = (ratios @ ratios + ratios.sum() ** 2) / (df + 1)
    short = ratios.mean() - ratios
    ratios += np.maximum(short, 0) * chance / max(short @ short, chance)
    return _Effects(root @ axes, whitener @ axes, ratios, shares)


class Whitened(NamedTuple):
    """Directions in which J is diagonal and K is the identity. J K^+ J is `root @ root.T`."""

    root: Floats
    whitener: Floats
    """It takes a gradient to those directions."""
    design_effects: Floats
    """The inverse of J's diagonal there."""


def whiten(information: Floats, score_covariance: Floats, df: float = np.inf) -> Whitened:
    """Those of J's directions. It may be singular, as it is with all cross-loadings.

    `df` is that of the clusters from which K comes.
    """
    effects = _effects(information, score_covariance)
    effects = (
        effects._replace(sizes=_filled(effects.sizes)) if np.isinf(df) else _steadied(effects, df)
    )
    spread = np.sqrt(effects.sizes)
    return Whitened(effects.root / spread, effects.whitener / spread, effects.sizes)


def calibrate(loss: Quadratic, score_covariance: Floats, df: float = np.inf) -> Quadratic:
    """J K^+ J and J K^+ g, with the arguments of `whiten`."""
    root, whitener, _ = whiten(loss.information, score_covariance, df)
    return Quadratic(root @ root.T, root @ (loss.gradient @ whitener))


def of_full_rank(information: Floats, score_covariance: Floats) -> Floats:
    """K, with variance in every direction in which J has any."""
    root, _, sizes, _ = _effects(information, score_covariance)
    return np.asarray(score_covariance + root * (_filled(sizes) - sizes) @ root.T)
