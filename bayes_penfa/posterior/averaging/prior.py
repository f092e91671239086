"""The mixture prior, as both samplers take it.

Each candidate z is normal, with the standard deviation of its class: zero, small or substantial
(George and McCulloch, 1993). The classes follow shares that have a Dirichlet prior.

A candidate may have a parent, whose class its own rarely exceeds. The parent of a loading's
deviation is that of its intercept. An intercept is the item's level at an arbitrary origin of the
factor, so where a loading deviates the intercept has no reason to agree. With independent classes,
the groups' means would be moved to wherever such intercepts happen to agree.
"""

# Compiled code draws from numba's own stream, which has the legacy names.
# ruff: noqa: NPY002

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.posterior.libraries.jit import in_place, inner

EXCEPTION = 0.01
"""The chance of each class above the parent's. It lets chains pass from one mode to another."""
_CELLS_PER_COUNT = 10
_MOST_COUNTS = 7
_SURE_COUNT = 1e6
_SOUND_PER_RARE = 50


class ClassPrior(NamedTuple):
    """The prior of the candidates' classes. It is a table of shares, with a row for each block."""

    row: Ints
    """The row that each z follows. One with a parent follows this row plus the parent's class."""
    parent: Ints
    """For each z its parent, or -1."""
    first_child: Ints
    next_sibling: Ints
    counts: Floats
    """Rows by classes: the Dirichlet prior. A class with a count of 0 cannot occur."""
    usual: Ints
    """For each row, how many classes the Dirichlet covers. The rest are exceptions."""

    @classmethod
    def of(cls, blocks: Ints, counts: Floats, parent: Ints | None = None) -> "ClassPrior":
        """The prior in which block b has the Dirichlet `counts[b]`.

        Candidates with a parent have flat shares instead, one row for each class of the parent.
        """
        size = len(blocks)
        n_classes = counts.shape[1]
        if parent is None:
            parent = np.full(size, -1)
        has_parent = parent >= 0
        used, row = np.unique(blocks[~has_parent], return_inverse=True)
        rows = np.full(size, len(used))
        rows[~has_parent] = row
        table = counts[used].astype(float)
        usual = np.full(len(used), n_classes)
        if has_parent.any():
            table = np.vstack([table, np.ones((n_classes, n_classes))])
            usual = np.append(usual, np.arange(1, n_classes + 1))
        first_child = np.full(size, -1)
        next_sibling = np.full(size, -1)
        for child in np.flatnonzero(has_parent)[::-1]:
            next_sibling[child] = first_child[parent[child]]
            first_child[parent[child]] = child
        return cls(
            row=rows,
            parent=parent.astype(np.int64),
            first_child=first_child,
            next_sibling=next_sibling,
            counts=table,
            usual=usual,
        )

    def possible(self, classes: Ints) -> Ints:
        """These classes, with the zero class in place of any that cannot occur."""
        return np.where(self.counts[self.row, classes] > 0, classes, 0)


def fixed_counts(share: float, n_classes: int) -> Floats:
    """A Dirichlet prior too sure to learn: this share is in the last class, the rest at zero."""
    counts = np.zeros(n_classes)
    counts[0] = 1 - share
    counts[-1] = share
    return _SURE_COUNT * counts


def deviation_counts(cells: int, n_classes: int) -> Floats:
    """The Dirichlet prior of the intercepts' shares, which expects few substantial deviations.

    Only that assumption identifies the means. With a flat prior and small groups, the largest
    class can take over, and flag sound cells by its share alone.
    """
    counts = np.full(n_classes, 1 + min(cells / _CELLS_PER_COUNT, _MOST_COUNTS), dtype=float)
    counts[-1] = 1
    return counts


def rare_counts(n_classes: int) -> Floats:
    """The Dirichlet prior of deviations that are rare, and are substantial if they are there.

    They are those of single thresholds, and changes that last over waves. Small ones would only
    stand in for the intercepts' small deviations.
    """
    counts = np.zeros(n_classes)
    counts[0] = _SOUND_PER_RARE
    counts[-1] = 1
    return counts


@in_place
def row_of(prior: ClassPrior, allowed: Bools, classes: Ints, j: int) -> int:
    """The row of shares that z[j] follows. A parent that is not `allowed` does not restrain it."""
    parent = prior.parent[j]
    if parent < 0:
        return int(prior.row[j])
    top = prior.counts.shape[1] - 1
    return int(prior.row[j] + (classes[parent] if allowed[parent] else top))


@inner
def draw_shares(prior: ClassPrior, allowed: Bools, classes: Ints, shares: Floats) -> None:
    """Draw each row of `shares` from its Dirichlet, given the classes, which are groups by z."""
    n_rows, n_classes = shares.shape
    for row in range(n_rows):
        for k in range(n_classes):
            shares[row, k] = prior.counts[row, k]
    for g in range(len(classes)):
        for j in range(classes.shape[1]):
            if allowed[g, j]:
                shares[row_of(prior, allowed[g], classes[g], j), classes[g, j]] += 1
    for row in range(n_rows):
        usual = prior.usual[row]
        total = 0.0
        for k in range(usual):
            if shares[row, k] > 0:
                shares[row, k] = np.random.gamma(shares[row, k], 1.0)
            total += shares[row, k]
        rest = 1 - EXCEPTION * (n_classes - usual)
        for k in range(n_classes):
            shares[row, k] = shares[row, k] / total * rest if k < usual else EXCEPTION


@in_place
def weights_given_shares(
    prior: ClassPrior, allowed: Bools, classes: Ints, j: int, shares: Floats, weights: Floats
) -> None:
    """Put in `weights` the prior of each class of z[j], given the shares and the other classes."""
    row = row_of(prior, allowed, classes, j)
    for k in range(len(weights)):
        weights[k] = shares[row, k]
    child = prior.first_child[j]
    while child >= 0:
        if allowed[child]:
            for k in range(len(weights)):
                weights[k] *= shares[prior.row[child] + k, classes[child]]
        child = prior.next_sibling[child]


@in_place
def tally(prior: ClassPrior, classes: Ints, j: int, counts: Floats, step: float) -> float:
    """Add z[j] and its children to the counts, or with a `step` of -1 take them out.

    It returns the probability of their classes given those that were counted before, with the
    shares integrated out (Polya's urn).
    """
    parent = prior.parent[j]
    row = prior.row[j] + (classes[parent] if parent >= 0 else 0)
    probability = _urn(prior, counts, row, classes[j], step)
    child = prior.first_child[j]
    while child >= 0:
        probability *= _urn(prior, counts, prior.row[child] + classes[j], classes[child], step)
        child = prior.next_sibling[child]
    return probability


@in_place
def _urn(prior: ClassPrior, counts: Floats, row: int, k: int, step: float) -> float:
    usual = prior.usual[row]
    probability = EXCEPTION
    if k < usual:
        total = 0.0
        for other in range(usual):
            total += counts[row, other]
        probability = counts[row, k] / total * (1 - EXCEPTION * (counts.shape[1] - usual))
    counts[row, k] += step
    return probability


@in_place
def weights_given_counts(
    prior: ClassPrior, classes: Ints, j: int, counts: Floats, weights: Floats
) -> None:
    """Put in `weights` the prior of each class of z[j], which must be out of the counts."""
    old = classes[j]
    for k in range(len(weights)):
        classes[j] = k
        weights[k] = tally(prior, classes, j, counts, 1.0)
        tally(prior, classes, j, counts, -1.0)
    classes[j] = old
