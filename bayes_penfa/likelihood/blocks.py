"""Symmetric matrices kept as sums of blocks, such as the information of several groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints


@dataclass(frozen=True)
class Blocks:
    """A symmetric matrix as a sum of blocks, each over distinct entries of theta."""

    size: int
    parts: Sequence[tuple[Ints, Floats]]
    """Each block's entries of theta, in rising order, and its matrix."""

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.size, [*self.parts, *other.parts])

    @property
    def _is_one_block(self) -> bool:
        return len(self.parts) == 1 and len(self.parts[0][0]) == self.size

    def merged(self) -> "Blocks":
        """The same matrix as one block, which is quicker to use many times."""
        if self._is_one_block:
            return self
        return Blocks(self.size, [(np.arange(self.size), self.dense())])

    def dense(self) -> Floats:
        """The whole matrix, as a new array."""
        if self._is_one_block:
            return self.parts[0][1].copy()
        whole = np.zeros((self.size, self.size))
        for index, block in self.parts:
            run = _as_slice(index)
            whole[(run, run) if run else np.ix_(index, index)] += block
        return whole

    def diagonal(self) -> Floats:
        """The diagonal of the whole matrix."""
        if self._is_one_block:
            return self.parts[0][1].diagonal()
        diagonal = np.zeros(self.size)
        for index, block in self.parts:
            diagonal[index] += block.diagonal()
        return diagonal

    def times(self, right: Floats) -> Floats:
        """The product with a vector or a matrix."""
        if self._is_one_block:
            return self.parts[0][1] @ right
        product = np.zeros(right.shape)
        for index, block in self.parts:
            where = _as_slice(index) or index
            product[where] += block @ right[where]
        return product


def _as_slice(index: Ints) -> slice | None:
    if index.size and index[-1] - index[0] + 1 == index.size:
        return slice(index[0], index[-1] + 1)
    return None
