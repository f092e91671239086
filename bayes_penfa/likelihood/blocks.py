"""Symmetric matrices kept as sums of blocks, such as the information of several groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints

_MANY_PARTS = 4
_LARGE_FROM = 400


@dataclass(frozen=True)
class Blocks:
    """A symmetric matrix as a sum of blocks, each over distinct entries of theta."""

    size: int
    parts: Sequence[tuple[Ints, Floats]]
    """Each block's entries of theta, in rising order, and its matrix."""

    @classmethod
    def whole(cls, matrix: Floats) -> "Blocks":
        """A plain matrix."""
        return cls(len(matrix), [(np.arange(len(matrix)), matrix)])

    @staticmethod
    def are_many(size: int, n_parts: int) -> bool:
        """Whether it can pay to keep so many blocks apart."""
        return n_parts >= _MANY_PARTS and size >= _LARGE_FROM

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.size, [*self.parts, *other.parts])

    @property
    def is_one_block(self) -> bool:
        """Whether it is a plain matrix."""
        return len(self.parts) == 1 and len(self.parts[0][0]) == self.size

    def merged(self) -> "Blocks":
        """The same matrix as one block, which is quicker to use many times."""
        if self.is_one_block:
            return self
        return Blocks.whole(self.dense())

    def dense(self) -> Floats:
        """The whole matrix, as a new array."""
        if self.is_one_block:
            return self.parts[0][1].copy()
        whole = np.zeros((self.size, self.size))
        for index, block in self.parts:
            run = _as_slice(index)
            whole[(run, run) if run else np.ix_(index, index)] += block
        return whole

    def diagonal(self) -> Floats:
        """The diagonal of the whole matrix."""
        if self.is_one_block:
            return self.parts[0][1].diagonal()
        diagonal = np.zeros(self.size)
        for index, block in self.parts:
            diagonal[index] += block.diagonal()
        return diagonal

    def scaled(self, factor: float) -> "Blocks":
        """This matrix times a number."""
        return Blocks(self.size, [(index, factor * block) for index, block in self.parts])

    def plus_diagonal(self, diagonal: Floats) -> "Blocks":
        """This matrix with a diagonal added, in blocks of the same entries."""
        rest = diagonal.copy()
        parts = []
        for index, block in self.parts:
            parts.append((index, block + np.diag(rest[index])))
            rest[index] = 0
        alone = [(np.array([k]), np.array([[rest[k]]])) for k in np.flatnonzero(rest)]
        return Blocks(self.size, parts + alone)

    def fused(self, leaders: Ints) -> "Blocks":
        """The matrix by distinct parameters, given each entry's leader, or -1 to leave it out."""
        kept = np.unique(leaders[leaders >= 0])
        parts = []
        for index, block in self.parts:
            own = np.flatnonzero(leaders[index] >= 0)
            entries, places = np.unique(np.searchsorted(kept, leaders[index[own]]), False, True)
            cells = np.add.outer(places * len(entries), places).ravel()
            sums = np.bincount(cells, block[np.ix_(own, own)].ravel(), len(entries) ** 2)
            parts.append((entries, sums.astype(float).reshape(len(entries), len(entries))))
        return Blocks(len(kept), parts)

    def times(self, right: Floats) -> Floats:
        """The product with a vector or a matrix."""
        if self.is_one_block:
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
