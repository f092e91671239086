"""The whole penalty N * sum P(|r' theta|), where each row r is a pair of indices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, components
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.penalties.functions import Lasso, Penalty, Ridge

ZERO_WITHIN = 10
"""A row counts as zero within this many smoothing widths of it: 0.001 for ordinary data."""


@dataclass(frozen=True)
class PenaltyTerm:
    """One penalty on one block. A row is theta[left] - theta[right], or theta[left] alone."""

    kind: str
    block: str
    function: Penalty
    left: Ints
    right: Ints
    """For a row of one parameter, the length of theta: the index of an appended zero."""
    weights: Floats
    width: Floats
    """|z| is smoothed as sqrt(z^2 + width^2)."""

    @property
    def key(self) -> str:
        """The name of this term's eta, like `shrink:loadings`."""
        return f"{self.kind}:{self.block}"

    @property
    def tuned(self) -> bool:
        """Whether eta is left to be chosen."""
        return self.function.eta is None


class Family(NamedTuple):
    """Entries of theta that difference rows connect: one parameter across the groups."""

    entries: Ints
    rows: Ints
    left: Ints
    """For each of those rows, its two ends as positions among the entries."""
    right: Ints


class PenaltyRows:
    """The rows of all terms in one list."""

    def __init__(self, terms: Sequence[PenaltyTerm], size: int, n: int) -> None:
        self.terms = tuple(terms)
        self.size = size
        self.n = n
        none = np.zeros(0, dtype=int)
        self.left: Ints = np.concatenate([none, *(term.left for term in terms)])
        self.right: Ints = np.concatenate([none, *(term.right for term in terms)])
        self.weights: Floats = n * np.concatenate([none, *(term.weights for term in terms)])
        self.width: Floats = np.concatenate([np.zeros(0), *(term.width for term in terms)])
        ends = accumulate((len(term.left) for term in terms), initial=0)
        self.spans = [slice(*span) for span in pairwise(ends)]
        self.selects: Bools = np.zeros(len(self.left), dtype=bool)
        for term, span in zip(terms, self.spans, strict=True):
            self.selects[span] = term.function._selects
        self.pairs = np.flatnonzero(self.right < size)
        self.bent = not all(term.function._linear_in_eta for term in terms)

    def __len__(self) -> int:
        return len(self.left)

    def of(self, theta: Floats) -> Floats:
        """r' theta for every row."""
        if not self.pairs.size:
            return theta[self.left]
        padded = np.zeros(self.size + 1)
        padded[:-1] = theta
        return np.asarray(padded[self.left] - padded[self.right])

    def totals(self, by_row: Floats) -> Floats:
        """The sum over each term's rows."""
        return np.array([by_row[span].sum() for span in self.spans])

    def spread(self, forces: Floats) -> Floats:
        """The sum of force * r."""
        total = np.bincount(self.left, forces, self.size).astype(float, copy=False)
        if self.pairs.size:
            total -= np.bincount(self.right, forces, self.size + 1)[:-1]
        return total

    def diagonal(self, curvatures: Floats) -> Floats:
        """The diagonal of the sum of curvature * r r'."""
        total = np.bincount(self.left, curvatures, self.size).astype(float, copy=False)
        if self.pairs.size:
            total += np.bincount(self.right, curvatures, self.size + 1)[:-1]
        return total

    def add_to(self, matrix: Floats, curvatures: Floats) -> Floats:
        """Add the sum of curvature * r r' to a matrix, in place."""
        flat = matrix.reshape(-1)
        flat[:: self.size + 1] += self.diagonal(curvatures)
        if self.pairs.size:
            np.subtract.at(flat, self._off_diagonal, curvatures[self._pairs_twice])
        return matrix

    def added_to(self, blocks: Blocks, curvatures: Floats) -> Blocks:
        """The blocks plus that sum. Many stay apart, unless differences link them."""
        if self.pairs.size or not Blocks.are_many(self.size, len(blocks.parts)):
            return Blocks.whole(self.add_to(blocks.dense(), curvatures))
        return blocks.plus_diagonal(self.diagonal(curvatures))

    @cached_property
    def _pairs_twice(self) -> Ints:
        return np.tile(self.pairs, 2)

    @cached_property
    def _off_diagonal(self) -> Ints:
        left = self.left[self.pairs]
        right = self.right[self.pairs]
        return np.concatenate([left * self.size + right, right * self.size + left])

    @property
    def paired_entries(self) -> Ints:
        """The two entries of theta in each row that is a difference."""
        return np.column_stack([self.left, self.right])[self.pairs]

    @cached_property
    def families(self) -> list[Family]:
        """The connected sets of difference rows."""
        root = components(self.size, self.paired_entries.tolist())
        of_row = root[self.left[self.pairs]]
        found = []
        for leader in np.unique(of_row):
            entries = np.flatnonzero(root == leader)
            rows = self.pairs[of_row == leader]
            ends = (np.searchsorted(entries, end[rows]) for end in (self.left, self.right))
            found.append(Family(entries, rows, *ends))
        return found

    @cached_property
    def covered(self) -> Bools:
        """Which entries of theta are in some row."""
        return self.diagonal(np.ones(len(self))) > 0


@dataclass(frozen=True)
class Penalization:
    """The rows with an eta for each term."""

    rows: PenaltyRows
    etas: tuple[float, ...]
    on_scales: Floats | None = None
    """A prior precision for each entry of theta. A penalty on loadings in units of their factor's
    standard deviation bears on its variance too, and this is that part at the estimate."""

    @classmethod
    def of(cls, terms: Sequence[PenaltyTerm], size: int, n: int) -> "Penalization":
        """The terms at their given etas, and at zero where they have none yet."""
        return cls(PenaltyRows(terms, size, n), tuple(term.function.eta or 0.0 for term in terms))

    def at(self, etas: Sequence[float] | Floats) -> "Penalization":
        """The same rows at other etas."""
        return replace(self, etas=tuple(map(float, etas)))

    def parts(self) -> Iterator[tuple[PenaltyTerm, slice, float]]:
        """Each term, with its span of the rows and its eta."""
        return zip(self.rows.terms, self.rows.spans, self.etas, strict=True)

    def sizes(self, z: Floats) -> Floats:
        """The smoothed |z|."""
        return np.hypot(z, self.rows.width)

    def value(self, s: Floats) -> float:
        """The penalty, times N."""
        if self._steady_slopes is not None:
            return float(self._steady_slopes @ s)
        weights = self.rows.weights
        return float(sum(weights[k] @ t.function._value(s[k], eta) for t, k, eta in self.parts()))

    def slopes(self, s: Floats) -> Floats:
        """Each row's derivative by s, times N."""
        return self._slopes(s) if self._steady_slopes is None else self._steady_slopes

    @cached_property
    def _steady_slopes(self) -> Floats | None:
        """Those of lassos, which are the same at any s."""
        if not all(isinstance(term.function, Lasso) for term in self.rows.terms):
            return None
        slopes = self._slopes(self.rows.width)
        slopes.flags.writeable = False
        return slopes

    def _slopes(self, s: Floats) -> Floats:
        slopes = np.empty(len(s))
        for term, span, eta in self.parts():
            slopes[span] = term.function._slope(s[span], eta)
        return slopes * self.rows.weights

    def bends(self, s: Floats) -> Floats:
        """Each row's second derivative by s, times N, leaving out the ridge's."""
        bends = np.empty(len(s))
        for term, span, eta in self.parts():
            bends[span] = term.function._bend(s[span], eta)
        return bends * self.rows.weights

    def precisions(self, theta: Floats) -> Floats:
        """Each row's weight in the local quadratic approximation, times N."""
        s = self.sizes(self.rows.of(theta))
        return self.slopes(s) / s

    def prior(self, theta: Floats) -> tuple[PenaltyRows, Floats]:
        """The normal prior that the penalty stands for at theta: its rows and their precisions."""
        rows = self.rows
        precisions = self.precisions(theta)
        if self.on_scales is None:
            return rows, precisions
        left = np.flatnonzero(self.on_scales)
        ones = np.ones(len(left))
        alone = np.full(len(left), rows.size)
        variances = PenaltyTerm("shrink", "factor_variances", Ridge(), left, alone, ones, ones)
        both = PenaltyRows([*rows.terms, variances], rows.size, rows.n)
        return both, np.append(precisions, self.on_scales[left])

    def matrix(self, theta: Floats) -> Floats:
        """N S_eta(theta)."""
        rows, precisions = self.prior(theta)
        return rows.add_to(np.zeros((rows.size,) * 2), precisions)

    def zero_rows(self, theta: Floats) -> Bools:
        """Which rows the penalty holds at zero."""
        z = self.rows.of(theta)
        small = np.abs(z) < ZERO_WITHIN * self.rows.width
        return small & self.rows.selects & (self.slopes(self.rows.width) > 0)

    def fused_with(self, theta: Floats) -> Ints:
        """For each entry of theta the first entry that it is fused with, or -1 if it is zero."""
        zero = self.zero_rows(theta)
        size = self.rows.size
        if not self.rows.pairs.size:
            first = np.arange(size)
            first[self.rows.left[zero]] = -1
            return first
        links = zip(self.rows.left[zero].tolist(), self.rows.right[zero].tolist(), strict=True)
        roots = components(size + 1, links)
        return np.where(roots[:-1] == roots[-1], -1, roots[:-1])
