"""Coordinates in which a matrix with shrunken covariances is always positive definite.

A shrinkage prior is on the covariances themselves, so the posterior ends at a wall where their
matrix turns singular, and NUTS diverges on it. So a variance's coordinate gives only its pivot:
what is left of it after regression on the variables before it. Any positive pivots and any
covariances make a positive definite matrix, and the map has a Jacobian of 1.
"""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, components
from bayes_penfa.likelihood.problem import Problem


def pivoted_blocks(problem: Problem, variances: Ints, direct: Ints, start: Floats) -> Ints:
    """Square arrays of positions in theta, padded by those of an appended 0 and 1.

    `variances` are the entries with a coordinate of their own, and `direct` those that are not
    sampled as correlations. A set of covarying variables qualifies if it has no other kind.
    """
    table = problem.table
    blocks = []
    untied = variances[np.bincount(table.index[table.index >= 0])[variances] == 1]
    for layout in problem.layouts:
        cells = layout.free & (layout.matrix == 1)
        entries = np.full(layout.pattern[1].shape, table.size)
        head = layout.head[cells]
        tail = layout.tail[cells]
        entries[head, tail] = entries[tail, head] = layout.index[cells]
        suits = np.isin(entries, direct) | ~layout.pattern[1]
        np.fill_diagonal(suits, np.isin(entries.diagonal(), untied))
        label = components(len(entries), zip(*np.nonzero(layout.pattern[1]), strict=True))
        covarying = np.bincount(label)[label] > 1
        chosen = np.flatnonzero(covarying & ~np.isin(label, label[~suits.all(axis=1)]))
        # A small pivot constrains all later covariances, so the small variances come last.
        chosen = chosen[np.argsort(-start[entries.diagonal()[chosen]], kind="stable")]
        blocks.append(entries[np.ix_(chosen, chosen)])
    width = max(map(len, blocks))
    stack = np.tile(table.size + np.eye(width, dtype=np.int64), (len(blocks), 1, 1))
    for padded, block in zip(stack, blocks, strict=True):
        padded[: len(block), : len(block)] = block
    return stack


def _padded(theta: Floats) -> Floats:
    return np.column_stack([theta, np.zeros(len(theta)), np.ones(len(theta))])


def to_variances(theta: Floats, blocks: Ints) -> Floats:
    """Rows of theta that hold pivots, with the variances in their place."""
    if not blocks.size:
        return theta
    padded = _padded(theta)
    for block in blocks:
        root = np.zeros((len(theta), *block.shape))
        for k in range(len(block)):
            root[:, k, k] = np.sqrt(padded[:, block[k, k]])
            explained = np.einsum("dij,dj->di", root[:, k + 1 :, :k], root[:, k, :k])
            root[:, k + 1 :, k] = (padded[:, block[k + 1 :, k]] - explained) / root[:, k, k, None]
        padded[:, block.diagonal()] = (root**2).sum(axis=2)
    return padded[:, :-2]


def to_pivots(theta: Floats, blocks: Ints) -> Floats:
    """The inverse of `to_variances`."""
    padded = _padded(theta)
    for block in blocks:
        root = np.linalg.cholesky(padded[:, block])
        padded[:, block.diagonal()] = root.diagonal(axis1=1, axis2=2) ** 2
    return padded[:, :-2]
