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


def calibrate(loss: Quadratic, score_covariance: Floats) -> Quadratic:
    """J K^+ J and J K^+ g. J may be singular, as it is with all cross-loadings."""
    scale = np.sqrt(np.where(loss.information.diagonal() > 0, loss.information.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(loss.information / np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * values[-1]
    root = vectors[:, kept] * np.sqrt(values[kept]) * scale[:, None]
    whitener = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    effects, axes = np.linalg.eigh(whitener.T @ score_covariance @ whitener)
    # A direction that too few clusters leave without variance gets the average design effect.
    effects = np.where(effects > _RANK_TOLERANCE * effects[-1], effects, effects.mean())
    weighted = root @ axes / np.sqrt(effects)
    standardized = loss.gradient @ whitener @ axes / np.sqrt(effects)
    return Quadratic(weighted @ weighted.T, weighted @ standardized)
