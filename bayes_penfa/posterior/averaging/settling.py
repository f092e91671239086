"""What a short run says of the next expansion: whether to stop, and how wide the prior must be."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.averaging.samplers.protocol import Sweeps

# A step is measured in posterior standard deviations, which count as no less than the first.
_LEAST_SD = 0.02
_LARGEST_TYPICAL_STEP = 0.4
_LARGEST_STEP = 1.5
_WIDENING_PRIOR_COUNT = 2


def has_settled(step: Floats, sd: Floats) -> bool:
    """Whether the mean lies so near the point of expansion that one more move is enough."""
    size = np.abs(step) / np.maximum(sd, _LEAST_SD)
    return bool(np.sqrt(np.mean(size**2)) < _LARGEST_TYPICAL_STEP and size.max() < _LARGEST_STEP)


def widened(least: Floats, blocks: Ints, pilot: Sweeps) -> Floats:
    """The scales, with each block's largest raised to the size of its members, if they are larger.

    Otherwise main loadings or means, which may be far above it, would be shrunk.
    """
    by_candidate = np.broadcast_to(blocks, pilot.classes.shape[1:]).ravel()
    is_largest = pilot.classes == least.shape[1] - 1
    counts = np.bincount(by_candidate, is_largest.mean(axis=0).ravel(), len(least))
    squares = (is_largest * pilot.values**2).mean(axis=0).ravel()
    squares = np.bincount(by_candidate, squares, len(least))
    prior = _WIDENING_PRIOR_COUNT
    found = np.sqrt((squares + prior * least[:, -1] ** 2) / (counts + prior))
    return np.column_stack([least[:, :-1], np.maximum(found, least[:, -1])])
