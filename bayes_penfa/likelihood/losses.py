"""Smooth functions of theta and their sums, which is all that solvers know of a loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.blocks import Blocks


class Point(Protocol):
    """A loss at one theta. Derivatives are computed when asked for."""

    @property
    def loss(self) -> float:
        """The value: for a likelihood, the negative log-likelihood."""

    @property
    def gradient(self) -> Floats:
        """The gradient of the loss."""

    def information(self, kind: str) -> Blocks:
        """The expected (`fisher`) or observed (`hessian`) curvature of the loss.

        `semidefinite` is the expected one, corrected for any cells that are missing at random, and
        under a survey design for the misfit that no theta can remove.
        """


class WithoutHessian:
    """Marks a point that gives its expected curvature for the observed one too."""


class Loss(Protocol):
    """A smooth function of theta."""

    def at(self, theta: Floats) -> Point | None:
        """The loss at theta, or None where it is not defined."""


@dataclass(frozen=True)
class PointSum:
    """The sum of several points."""

    points: Sequence[Point]

    @property
    def loss(self) -> float:
        """The sum of the values."""
        return sum(point.loss for point in self.points)

    @property
    def gradient(self) -> Floats:
        """The sum of the gradients."""
        return sum((point.gradient for point in self.points[1:]), self.points[0].gradient)

    def information(self, kind: str) -> Blocks:
        """The sum of the curvatures."""
        blocks = [point.information(kind) for point in self.points]
        return sum(blocks[1:], blocks[0])


@dataclass(frozen=True)
class LossSum:
    """The sum of several losses, such as those of the groups."""

    losses: Sequence[Loss]

    def at(self, theta: Floats) -> Point | None:
        """The sum at theta, or None where one of its terms is not defined."""
        points = []
        for loss in self.losses:
            if (point := loss.at(theta)) is None:
                return None
            points.append(point)
        return points[0] if len(points) == 1 else PointSum(points)


def point_or_fail(point: Point | None) -> Point:
    """A point that is known to exist, such as that of an estimate."""
    if point is None:
        raise np.linalg.LinAlgError("the implied covariance matrix is not positive definite")
    return point
