"""The curvature of a penalized model, and a solver that uses its structure over many groups.

The likelihood couples the parameters within a group, and a difference penalty couples one
parameter across groups. Together they fill a Cholesky factor, so large systems are solved by
conjugate gradients. The preconditioner adds two exact solves: one for each parameter across the
groups, which takes care of the penalty, and one for the model in which stiffly linked parameters
are merged, which takes care of the likelihood.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Bordered
from bayes_penfa.penalties.terms import PenaltyRows
from bayes_penfa.solvers.subproblem import Curvature, Dense, Solve

_LARGE_FROM = 900
_RESIDUAL = 1e-5
_MOST_STEPS = 400
_TRACE = 1e-9
_RIDGES = (1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)


def is_large(size: int, n_groups: int) -> bool:
    """Whether conjugate gradients beat Cholesky. They need a positive semidefinite matrix."""
    return size >= _LARGE_FROM and n_groups > 3


def penalized_curvature(
    information: Blocks, rows: PenaltyRows, curvatures: Floats, large: bool
) -> Curvature:
    """The information plus the sum of curvature * r r'."""
    if large:
        return Grouped(information, rows, curvatures)
    return Dense(rows.add_to(information.dense(), curvatures))


class GroupByGroup:
    """The curvature of groups that share few parameters, and whose differences are free."""

    def __init__(self, information: Blocks, added: Floats) -> None:
        self._information = information
        self._bordered = Bordered.of(information)
        self._diagonal = np.abs(information.diagonal())
        self._diagonal[self._diagonal == 0] = 1
        # The trace of a shift keeps a singular matrix solvable; the radius then bounds the step.
        self._added = added + _TRACE * self._diagonal
        self._solve = self._bordered.solver(self._added)

    def made_definite(self) -> "GroupByGroup":
        """With as large a ridge as it takes. Otherwise a step would need the whole matrix."""
        for share in _RIDGES:
            if self._solve is None:
                self._added = self._added + share * self._diagonal
                self._solve = self._bordered.solver(self._added)
        return self

    def dense(self) -> Floats:
        """The whole matrix."""
        return self._information.plus_diagonal(self._added).dense()

    def solver(self, shift: Floats | None = None) -> Solve | None:
        """A solver for the matrix plus diag(shift), or None if that is not positive definite."""
        return self._solve if shift is None else self._bordered.solver(self._added + shift)


def _block_matrix(parts: list[tuple[Ints, Floats]], size: int) -> Any:
    rows = np.concatenate([np.repeat(index, len(index)) for index, _ in parts])
    columns = np.concatenate([np.tile(index, len(index)) for index, _ in parts])
    values = np.concatenate([block.ravel() for _, block in parts])
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


class Grouped:
    """A positive semidefinite curvature over many groups."""

    def __init__(self, information: Blocks, rows: PenaltyRows, curvatures: Floats) -> None:
        self._information = information
        self._rows = rows
        self._curvatures = curvatures
        self._likelihood = _block_matrix(list(information.parts), rows.size)

    def dense(self) -> Floats:
        """The whole matrix."""
        return self._rows.add_to(self._information.dense(), self._curvatures)

    def solver(self, shift: Floats | None = None) -> Solve | None:
        """A solver for the matrix plus diag(shift)."""
        rows = self._rows
        diagonal = self._information.diagonal()
        shift = _TRACE * diagonal + (0 if shift is None else shift)
        across = self._across_groups(diagonal + shift)
        merge, merged = self._merged(diagonal, shift)

        def times(x: Floats) -> Floats:
            product: Floats = self._likelihood @ x + shift * x
            return product + rows.spread(self._curvatures * rows.of(x))

        def precondition(x: Floats) -> Floats:
            result: Floats = across @ x + merged.solve(np.bincount(merge, x))[merge]
            return result

        return lambda right: _conjugate_gradients(times, precondition, right)

    def _across_groups(self, diagonal: Floats) -> Any:
        rows = self._rows
        diagonal = diagonal + rows.diagonal(self._curvatures)
        alone = 1 / diagonal
        parts: list[tuple[Ints, Floats]] = []
        for family in rows.families:
            block = np.diag(diagonal[family.entries])
            np.subtract.at(block, (family.left, family.right), self._curvatures[family.rows])
            np.subtract.at(block, (family.right, family.left), self._curvatures[family.rows])
            parts.append((family.entries, np.linalg.inv(block)))
            alone[family.entries] = 0
        singles = sparse.diags_array(alone)
        return singles + _block_matrix(parts, rows.size) if parts else singles

    def _merged(self, diagonal: Floats, shift: Floats) -> tuple[Ints, Any]:
        """Each entry's set of fused entries, and the factored matrix of those sets."""
        rows = self._rows
        size = self._rows.size
        left, right = rows.paired_entries.T
        stiff = self._curvatures[rows.pairs] * len(self._information.parts) > diagonal[left]
        links = sparse.coo_array((np.ones(stiff.sum()), (left[stiff], right[stiff])), (size, size))
        count, merge = connected_components(links, directed=False)
        outside = self._curvatures.copy()
        outside[rows.pairs[merge[left] == merge[right]]] = 0
        spread = sparse.csr_array((np.ones(size), (np.arange(size), merge)), (size, count))
        matrix = self._likelihood + sparse.diags_array(shift + rows.diagonal(outside))
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0,
            "options": {"SymmetricMode": True},
        }
        return merge, splu((spread.T @ matrix @ spread).tocsc(), **options)


def _conjugate_gradients(times: Solve, precondition: Solve, right: Floats) -> Floats:
    """Stops on the preconditioned residual, which unlike SciPy's plain one is free of units."""
    x = np.zeros(len(right))
    residual = right.copy()
    direction = precondition(residual)
    size = first = float(residual @ direction)
    for _ in range(_MOST_STEPS):
        if size <= _RESIDUAL**2 * first:
            break
        image = times(direction)
        rate = size / float(direction @ image)
        x += rate * direction
        residual -= rate * image
        smoothed = precondition(residual)
        previous = size
        size = float(residual @ smoothed)
        direction = smoothed + size / previous * direction
    return x
