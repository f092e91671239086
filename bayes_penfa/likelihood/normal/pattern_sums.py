"""Sums over the missingness patterns, of which the information of incomplete data is made.

With D as in `structure`, and P_k the precision of pattern k, D' P_k D is that of complete rows less
W'W, where W has a row for each gap (see `samples.gaps`). Every sum is therefore a few products of
whole matrices, and a remainder that is made of the patterns' few rows.
"""

from collections.abc import Iterator

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.samples.gaps import Expected, Filled

_CELLS_AT_ONCE = 500_000
_MOST_PAIRS = 80
"""With more pairs of vectors than this, a pattern is quicker as a whole matrix."""


class PatternSums:
    """Those of one group at one theta. P is the precision of complete rows."""

    def __init__(
        self, structure: Structure, columns: Floats, precision: Floats, expected: Expected
    ) -> None:
        self._structure = structure
        self._precision = precision
        self._expected = expected
        self._solved = precision @ columns
        self._weight = sum(part.bundle.counts.sum() for part in expected.parts)
        self.inner = columns.T @ self._solved
        """D' P D."""

    def _through(self, middle: Floats) -> Iterator[tuple[Filled, Floats, Floats]]:
        """Each bundle's W and H, where D' P_k A P_k D is that of complete rows less W'H + H'W."""
        once = self._precision @ middle
        twice = once @ self._precision
        onward = once @ self._solved
        for part in self._expected.parts:
            missing = part.bundle.missing
            if missing.size:
                roots = part.roots()
                gaps = roots @ self._solved[missing]
                among = twice[missing[:, :, None], missing[:, None, :]] @ roots.swapaxes(1, 2)
                yield part, gaps, roots @ (onward[missing] - among @ gaps / 2)

    def projected(self, middle: Floats) -> Floats:
        """The sum over the rows of D' P_k A P_k D, for the symmetric A."""
        total = self._weight * self._solved.T @ middle @ self._solved
        for part, gaps, others in self._through(middle):
            lost = np.tensordot(gaps * part.bundle.counts[:, None, None], others, ([0, 1], [0, 1]))
            total -= lost + lost.T
        return np.asarray(total)

    def products(self, middle: Floats, with_rows: bool) -> Floats:
        """The sum over the rows of the `product` of D' P_k D and D' P_k A P_k D.

        If `with_rows`, each row's own cross-products are added to A.
        """
        structure = self._structure
        solved = self._solved
        whole = solved.T @ middle @ solved
        summed = self.projected(middle)
        if with_rows:
            summed += solved.T @ self._expected.seen @ solved
        unseen = solved.T @ self._expected.unseen @ solved
        total = structure.product(self.inner, summed) - structure.product(unseen, whole)
        half = np.zeros(total.shape)
        for part, gaps, others in self._through(middle):
            others *= part.bundle.counts[:, None, None]
            rows = part.vectors @ solved if with_rows else np.zeros((0, len(whole)))
            width = gaps.shape[1]
            is_narrow = width * (width + len(rows) / len(gaps)) <= _MOST_PAIRS
            add = self._add_by_vectors if is_narrow else self._add_by_matrices
            add(half, part, gaps, others, rows)
        total += half
        total += half.T
        return total

    def _crossed(self, left: Floats, right: Floats) -> Floats:
        """The `product` of u u' and v v' is the outer square of u_a v_b + u_b v_a."""
        a = self._structure.a
        b = self._structure.b
        found = left.take(a, -1) * right.take(b, -1)
        found += left.take(b, -1) * right.take(a, -1)
        return np.asarray(found.reshape(-1, len(a)))

    def _add_by_vectors(
        self, half: Floats, part: Filled, gaps: Floats, others: Floats, rows: Floats
    ) -> None:
        """Add half of the `product` of W'W with W'H + H'W less the rows' cross-products."""
        width = gaps.shape[1]
        step = _CELLS_AT_ONCE // (len(half) * width**2 + 1) + 1
        # W's rows give the same vector in either order, so their partners are added up first.
        first, second = np.triu_indices(width)
        shares = np.where(first == second, 0.5, 1.0)[:, None]
        for top in range(0, len(gaps), step):
            own = gaps[top : top + step]
            partners = others[top : top + step]
            sums = self._crossed(own[:, first] * shares, partners[:, second])
            sums += self._crossed(own[:, second] * shares, partners[:, first])
            half += self._crossed(own[:, first], own[:, second]).T @ sums
        for top in range(0, len(rows), step * width):
            some = slice(top, top + step * width)
            vectors = self._crossed(gaps[part.bundle.pattern[some]], rows[some, None])
            half -= vectors.T @ vectors / 2

    def _add_by_matrices(
        self, half: Floats, part: Filled, gaps: Floats, others: Floats, rows: Floats
    ) -> None:
        """The same, with each pattern's matrices formed."""
        step = _CELLS_AT_ONCE // len(self.inner) ** 2 + 1
        ends = np.searchsorted(part.bundle.pattern[: len(rows)], np.arange(len(gaps) + 1))
        for top in range(0, len(gaps), step):
            own = gaps[top : top + step]
            rights = own.swapaxes(1, 2) @ others[top : top + step]
            rights = rights + rights.swapaxes(1, 2)
            for k, right in enumerate(rights if len(rows) else (), top):
                right -= rows[ends[k] : ends[k + 1]].T @ rows[ends[k] : ends[k + 1]]
            half += self._structure.summed_product(own.swapaxes(1, 2) @ own, rights) / 2
