"""Make a loss act like a likelihood where its gradient's covariance K is not its information J.

The quadratic with information J K^+ J and gradient J K^+ g has the loss's own minimum, and the
sandwich as its inverse. So a prior can be set against it, and effective parameters counted.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats

_RANK_TOLERANCE = 1e-9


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


def _effects(information: Floats, score_covariance: Floats) -> _Effects:
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * values[-1]
    root = vectors[:, kept] * np.sqrt(values[kept]) * scale[:, None]
    whitener = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    sizes, axes = np.linalg.eigh(whitener.T @ score_covariance @ whitener)
    return _Effects(root @ axes, whitener @ axes, sizes)


def _filled(sizes: Floats) -> Floats:
    """A direction that too few clusters leave without variance gets the average design effect."""
    return np.where(sizes > _RANK_TOLERANCE * sizes[-1], sizes, max(sizes.mean(), 1))


def _steadied(sizes: Floats, df: float) -> Floats:
    """Chance spreads the effects of few clusters, and K^+ believes the smallest of them.

    So those below the average move toward it by the share of their spread that chance explains:
    the oracle weight of Chen, Wiesel, Eldar and Hero (2010). None is lowered.
    """
    if np.isinf(df):
        return _filled(sizes)
    mean = sizes.mean()
    chance = ((sizes**2).sum() + sizes.sum() ** 2) / (df + 1)
    share = chance / max(((sizes - mean) ** 2).sum(), chance)
    return np.asarray(np.maximum(sizes, sizes + share * (mean - sizes)))


def calibrate(loss: Quadratic, score_covariance: Floats, df: float = np.inf) -> Quadratic:
    """J K^+ J and J K^+ g. J may be singular, as it is with all cross-loadings.

    `df` is that of the clusters from which K comes.
    """
    root, whitener, sizes = _effects(loss.information, score_covariance)
    spread = np.sqrt(_steadied(sizes, df))
    weighted = root / spread
    return Quadratic(weighted @ weighted.T, weighted @ (loss.gradient @ whitener / spread))


def of_full_rank(information: Floats, score_covariance: Floats) -> Floats:
    """K, with variance in every direction in which J has any."""
    root, _, sizes = _effects(information, score_covariance)
    return np.asarray(score_covariance + root * (_filled(sizes) - sizes) @ root.T)
