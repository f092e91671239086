"""The prior of the deviations' classes, in which a loading's class rarely exceeds its intercept's.

An intercept is the item's level at an arbitrary origin of the factor, so where a loading deviates
the intercept has no reason to agree. With independent classes, the groups' means would be moved
to wherever such intercepts happen to. An intercept may well deviate alone.
"""

# Compiled code draws from numba's own stream, which has the legacy names.
# ruff: noqa: NPY002

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.posterior.libraries.jit import inner

EXCEPTION = 0.01
"""The chance of each class above the intercept's. It lets chains pass from one mode to another."""
_CELLS_PER_COUNT, _MOST_COUNTS = 10, 7


def prior_counts(cells: int, n_classes: int) -> Floats:
    """The Dirichlet prior of the intercepts' shares, which expects few substantial deviations.

    Only that assumption identifies the means. With a flat prior and small groups, the largest
    class can take over, and flag sound cells by its share alone.
    """
    return np.append(np.full(n_classes - 1, 1 + min(cells / _CELLS_PER_COUNT, _MOST_COUNTS)), 1.0)


@inner
def _row(intercept_of: Ints, allowed: Bools, classes: Ints, j: int, top: int) -> int:
    """The row of the shares that entry j follows: 0 for an intercept, else 1 + that one's class."""
    parent = intercept_of[j]
    if parent < 0:
        return 0
    return int(1 + (classes[parent] if allowed[parent] else top))


@inner
def draw_shares(
    intercept_of: Ints, allowed: Bools, classes: Ints, counts: Floats, shares: Floats
) -> None:
    """Draw each row of `shares` from its Dirichlet, given the classes of all groups."""
    count = shares.shape[1]
    shares.fill(1.0)
    for k in range(count):
        shares[0, k] = counts[k]
    for g in range(len(classes)):
        for j in range(len(intercept_of)):
            if allowed[g, j]:
                shares[_row(intercept_of, allowed[g], classes[g], j, count - 1), classes[g, j]] += 1
    for row in range(count + 1):
        usual, total = row or count, 0.0
        for k in range(usual):
            shares[row, k] = np.random.gamma(shares[row, k], 1.0)
            total += shares[row, k]
        for k in range(count):
            rest = 1 - EXCEPTION * (count - usual)
            shares[row, k] = shares[row, k] / total * rest if k < usual else EXCEPTION


@inner
def prior_of(
    intercept_of: Ints, allowed: Bools, classes: Ints, j: int, shares: Floats, prior: Floats
) -> None:
    """Put in `prior` the weights of entry j's classes, given the other classes of its group."""
    row = _row(intercept_of, allowed, classes, j, len(prior) - 1)
    for k in range(len(prior)):
        prior[k] = shares[row, k]
    for loading in range(len(classes) if row == 0 else 0):
        if intercept_of[loading] == j and allowed[loading]:
            for k in range(len(prior)):
                prior[k] *= shares[1 + k, classes[loading]]
