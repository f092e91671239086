"""A chart in which whole covariance matrices move on a log scale, as single variances do."""

from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.averaging.coordinates.chart import Chart

_LEAST = 0.05
"""The share of its value at the origin that a variance keeps."""


@dataclass(frozen=True)
class BlockChart(Chart):
    """With M a block at the origin plus its blur, a move D becomes M (exp(M^-1 D) - I).

    The slopes at the origin stay as they are. No variance falls to zero.
    """

    blocks: tuple[Ints, ...] = ()
    """Square matrices of entries of theta."""
    blurs: tuple[Floats, ...] = ()
    """For each block, the variances of the error through which the data show its variables."""

    def theta(self, steps: Floats) -> Floats:
        theta = super().theta(steps)
        for entries, blur in zip(self.blocks, self.blurs, strict=True):
            origin = self.origin[entries]
            blurred = origin + np.diag(blur)
            # The fourth power of I + X / 4 is near enough to exp(X), and costs two products.
            growth = np.eye(len(blur)) + np.linalg.inv(blurred) @ (theta[..., entries] - origin) / 4
            theta[..., entries] = blurred @ np.linalg.matrix_power(growth, 4) - np.diag(blur)
            variances = entries.diagonal()
            theta[..., variances] = np.maximum(theta[..., variances], _LEAST * origin.diagonal())
        return theta
