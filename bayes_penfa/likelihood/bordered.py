"""Matrices over many groups that share few parameters, at a cost that is linear in the groups.

Such a matrix has a block A for each group's own parameters, and a border B and a corner C for the
shared ones. Eliminating the blocks leaves the Schur complement S = C - sum B' A^-1 B. The inverse
is the blocks' inverses plus Z S^-1 Z', where Z stacks each -A^-1 B on an identity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, cholesky, cholesky_solve
from bayes_penfa.likelihood.blocks import Blocks

_SHARED = -1
_UNSEEN = -2
_LARGEST_SHARE = 1 / 3
"""Of the parameters. With more of them shared, the whole matrix is as quick."""


def _owners(size: int, indices: Sequence[Ints]) -> Ints:
    """For each entry the first part that has it, or -1 if it links several parts."""
    owners = np.full(size, _UNSEEN)
    for number, index in enumerate(indices):
        found = owners[index]
        own = found[found >= 0]
        is_new = found == _UNSEEN
        if is_new.any() or (own != own[:1]).any():
            owners[index] = np.where(is_new, number, _SHARED)
    owners[owners == _UNSEEN] = _SHARED
    return owners


def splits(size: int, indices: Sequence[Ints]) -> bool:
    """Whether a sum of blocks over these entries is best kept as a bordered matrix."""
    if not Blocks.are_many(size, len(indices)):
        return False
    return bool((_owners(size, indices) == _SHARED).mean() <= _LARGEST_SHARE)


class Own(NamedTuple):
    """One group's own parameters."""

    entries: Ints
    block: Floats
    border: Floats
    """Those entries by the shared ones."""


@dataclass(frozen=True)
class Bordered:
    """A symmetric matrix. One that is small, or has no such structure, is all corner."""

    size: int
    groups: Sequence[Own]
    shared: Ints
    corner: Floats

    @classmethod
    def of(cls, blocks: Blocks) -> "Bordered":
        """The same matrix, sorted into what is a group's own and what is shared."""
        indices = [index for index, _ in blocks.parts]
        if not splits(blocks.size, indices):
            return cls(blocks.size, [], np.arange(blocks.size), blocks.merged().parts[0][1])
        owners = _owners(blocks.size, indices)
        shared = np.flatnonzero(owners == _SHARED)
        corner = np.zeros((len(shared), len(shared)))
        groups: dict[int, Own] = {}
        for index, block in blocks.parts:
            if not index.size:
                continue
            is_own = owners[index] != _SHARED
            if not shared.size and len(indices[first := int(owners[index[0]])]) == len(index):
                before = groups[first].block if first in groups else 0.0
                groups[first] = Own(index, before + block, np.zeros((len(index), 0)))
                continue
            links = np.searchsorted(shared, index[~is_own])
            corner[np.ix_(links, links)] += block[~is_own][:, ~is_own]
            if not is_own.any():
                continue
            owner = int(owners[index[is_own][0]])
            if owner not in groups:
                entries = indices[owner][owners[indices[owner]] == owner]
                count = len(entries)
                groups[owner] = Own(
                    entries, np.zeros((count, count)), np.zeros((count, len(shared)))
                )
            own = groups[owner]
            places = np.searchsorted(own.entries, index[is_own])[:, None]
            own.block[places, places.T] += block[is_own][:, is_own]
            own.border[places, links] += block[is_own][:, ~is_own]
        return cls(blocks.size, list(groups.values()), shared, corner)

    def standardized(self, scale: Floats, shift: float) -> "Bordered":
        """The matrix with its rows and columns divided by `scale`, and its diagonal shifted."""

        def square(block: Floats, entries: Ints) -> Floats:
            scaled: Floats = block / scale[entries]
            scaled /= scale[entries, None]
            scaled.flat[:: len(scaled) + 1] += shift
            return scaled

        groups = [
            Own(own, square(block, own), border / np.outer(scale[own], scale[self.shared]))
            for own, block, border in self.groups
        ]
        return Bordered(self.size, groups, self.shared, square(self.corner, self.shared))

    def solver(self, shift: Floats) -> Callable[[Floats], Floats] | None:
        """A solver for the matrix plus diag(shift), or None if that is not positive definite."""
        complement = self.corner + np.diag(shift[self.shared])
        eliminated = []
        for own in self.groups:
            if (factor := cholesky(own.block + np.diag(shift[own.entries]))) is None:
                return None
            through = cholesky_solve(factor, own.border) if self.shared.size else own.border
            complement -= own.border.T @ through
            eliminated.append((own.entries, factor, through))
        if (last := cholesky(complement)) is None:
            return None

        def solve(right: Floats) -> Floats:
            solution = np.empty(self.size)
            common = right[self.shared]
            if self.shared.size:
                for entries, _, through in eliminated:
                    common -= right[entries] @ through
                solution[self.shared] = common = cholesky_solve(last, common)
            for entries, factor, through in eliminated:
                solution[entries] = cholesky_solve(factor, right[entries]) - through @ common
            return solution

        return solve

    def eliminated(self, inverses: Sequence[Floats]) -> tuple[Floats, Floats]:
        """S and Z, given the inverse of each group's block."""
        complement = self.corner.copy()
        reach = np.zeros((self.size, len(self.shared)))
        reach[self.shared, np.arange(len(self.shared))] = 1
        for own, inverse in zip(self.groups, inverses, strict=True):
            reach[own.entries] = -inverse @ own.border
            complement += own.border.T @ reach[own.entries]
        return complement, reach

    def inverted(self, invert: Callable[[Floats], Floats]) -> "Covariance":
        """The inverse, given a way to invert each group's block, and then S."""
        if not self.groups:
            return Covariance.whole(invert(self.corner))
        inverses = [invert(own.block) for own in self.groups]
        complement, reach = self.eliminated(inverses)
        parts = list(zip((own.entries for own in self.groups), inverses, strict=True))
        of_shared = invert(complement) if complement.size else complement
        return Covariance(Blocks(self.size, parts), reach @ of_shared, reach)


@dataclass(frozen=True)
class Covariance:
    """A symmetric matrix as disjoint blocks plus `left @ right.T`, as such an inverse is."""

    blocks: Blocks
    left: Floats
    right: Floats

    @classmethod
    def whole(cls, matrix: Floats) -> "Covariance":
        """A plain matrix."""
        none = np.zeros((len(matrix), 0))
        return cls(Blocks.whole(matrix), none, none)

    @property
    def is_whole(self) -> bool:
        """Whether it is held as a plain matrix."""
        return self.blocks.is_one_block and not self.left.size

    def dense(self) -> Floats:
        """The whole matrix, which must not be changed."""
        if self.is_whole:
            return self.blocks.parts[0][1]
        matrix = self.left @ self.right.T
        for index, block in self.blocks.parts:
            matrix[np.ix_(index, index)] += block
        return matrix

    def diagonal(self) -> Floats:
        """The variances."""
        return np.asarray(self.blocks.diagonal() + np.einsum("ij,ij->i", self.left, self.right))

    def __matmul__(self, other: Floats) -> Floats:
        product = self.blocks.times(other)
        if self.left.size:
            product += self.left @ (self.right.T @ other)
        return product

    @cached_property
    def _owners(self) -> Ints:
        owners = np.full(self.blocks.size, _SHARED)
        for number, (index, _) in enumerate(self.blocks.parts):
            owners[index] = number
        return owners

    def among(self, entries: Ints) -> Floats:
        """The rows and columns of these distinct entries, which are in rising order."""
        if self.is_whole:
            whole = self.dense()
            return whole if len(entries) == len(whole) else whole.take(entries, 0).take(entries, 1)
        found = self.left[entries] @ self.right[entries].T
        owners = self._owners[entries]
        for owner in np.unique(owners[owners != _SHARED]):
            index, block = self.blocks.parts[owner]
            own = np.flatnonzero(owners == owner)
            places = np.searchsorted(index, entries[own])
            found[np.ix_(own, own)] += block[np.ix_(places, places)]
        return found

    def diagonal_with(self, other: Blocks) -> Floats:
        """The diagonal of the product with a symmetric matrix."""
        found = np.zeros(other.size)
        for index, block in other.parts:
            if len(index) == other.size and not self.is_whole:
                found += (self @ block).diagonal()
            else:
                found[index] += np.einsum("ij,ij->i", self.among(index), block)
        return found

    def trace_with(self, other: Blocks) -> float:
        """The trace of that product."""
        return float(self.diagonal_with(other).sum())

    def around(self, filling: Blocks) -> "Covariance":
        """The sandwich V F V, where V is this matrix."""
        middles = None if self.is_whole else self._by_owner(filling)
        if middles is None:
            sandwich = self @ (self @ filling.merged().parts[0][1]).T
            sandwich += sandwich.T
            sandwich /= 2
            return Covariance.whole(sandwich)
        pairs = zip(self.blocks.parts, middles, strict=True)
        parts = [(index, block @ middle @ block) for (index, block), middle in pairs]
        # With V = D + L R', the rest is D F L R' + L R' F V.
        left = np.hstack([self.blocks.times(filling.times(self.left)), self.left])
        right = np.hstack([self.right, self @ filling.times(self.right)])
        return Covariance(Blocks(filling.size, parts), left, right)

    def _by_owner(self, filling: Blocks) -> list[Floats] | None:
        """The filling's part within each block, or None if it links two blocks."""
        found: list[Floats] = [np.zeros(block.shape) for _, block in self.blocks.parts]
        for index, block in filling.parts:
            own = np.flatnonzero(self._owners[index] != _SHARED)
            owners = np.unique(self._owners[index[own]])
            if len(owners) > 1:
                return None
            for owner in owners:
                places = np.searchsorted(self.blocks.parts[owner][0], index[own])
                found[owner][np.ix_(places, places)] += block[np.ix_(own, own)]
        return found
