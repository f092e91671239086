"""What solvers and tuners need from a likelihood, whatever the data's distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayes_penfa._arrays import Floats, Ints


@dataclass(frozen=True)
class Blocks:
    """A symmetric matrix as a sum of blocks, each over distinct entries of theta."""

    size: int
    parts: Sequence[tuple[Ints, Floats]]
    """Each block's entries of theta, in rising order, and its matrix."""

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.size, [*self.parts, *other.parts])

    def dense(self) -> Floats:
        """The whole matrix, as a new array."""
        if len(self.parts) == 1 and len(self.parts[0][0]) == self.size:
            return self.parts[0][1].copy()
        whole = np.zeros((self.size, self.size))
        for index, block in self.parts:
            run = _as_slice(index)
            whole[(run, run) if run else np.ix_(index, index)] += block
        return whole

    def diagonal(self) -> Floats:
        """The diagonal of the whole matrix."""
        if len(self.parts) == 1 and len(self.parts[0][0]) == self.size:
            return self.parts[0][1].diagonal()
        diagonal = np.zeros(self.size)
        for index, block in self.parts:
            diagonal[index] += block.diagonal()
        return diagonal

    def times(self, right: Floats) -> Floats:
        """The product with a vector or a matrix."""
        product = np.zeros(right.shape)
        for index, block in self.parts:
            where = _as_slice(index) or index
            product[where] += block @ right[where]
        return product


def _as_slice(index: Ints) -> slice | None:
    if index.size and index[-1] - index[0] + 1 == index.size:
        return slice(index[0], index[-1] + 1)
    return None


class Point(Protocol):
    """A loss at one theta. Derivatives are computed when asked for."""

    @property
    def loss(self) -> float:
        """The value: for a likelihood, the negative log-likelihood."""

    @property
    def gradient(self) -> Floats:
        """The gradient of the loss."""

    def information(self, kind: str) -> Blocks:
        """The expected (`fisher`) or observed (`hessian`) curvature of the loss."""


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
