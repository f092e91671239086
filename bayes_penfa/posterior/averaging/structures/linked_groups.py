"""The sampling error of groups that share clusters or strata, and so are not independent.

The sampler needs independent groups. But an error that all groups share moves the common values
alone, and leaves every comparison as it is. So each group gets the covariance under which its
differences from the others vary as they should, and the shared error is added to the draws.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, at_least
from bayes_penfa.likelihood.problem import Problem

MOST_PARAMETERS = 5000
"""Of all groups together. Their joint covariance matrix is formed."""
_LEAST_OWN_SHARE = 0.02
_RANK_TOLERANCE = 1e-9


class LinkedErrors(NamedTuple):
    """The two parts of the groups' errors."""

    own: Floats
    """For each group, its K as if it were independent of the others."""
    shared_root: Floats
    """Its product with normal noise is the error of theta that all groups share."""


def linked_errors(
    whole: Problem, theta: Floats, information: Floats, units: Floats
) -> LinkedErrors:
    """Those at each group's theta and J. `whole` has the groups' thetas one after another."""
    n_groups, size = theta.shape
    scale = np.outer(units, units)
    scores = whole.likelihood.score_covariance(theta.ravel()).reshape(n_groups, size, -1, size)
    inverses = np.linalg.pinv(information * scale, _RANK_TOLERANCE, hermitian=True) * scale
    # The mean covariance of each group's estimates with those of the others.
    with_others = np.empty(information.shape)
    for g in range(n_groups):
        others = np.arange(n_groups) != g
        crossed = inverses[g] @ (scores[g].swapaxes(0, 1)[others] @ inverses[others]).mean(axis=0)
        with_others[g] = (crossed + crossed.T) / 2
    shared = with_others.mean(axis=0)
    # Least squares on the variances of all differences (the "three-cornered hat").
    excess = shared + (with_others - shared) * 2 * (n_groups - 1) / max(n_groups - 2, 1)
    own = [
        at_least(scores[g, :, g] - j @ excess[g] @ j, _LEAST_OWN_SHARE * scores[g, :, g])
        for g, j in enumerate(information)
    ]
    # Groups that cut across strata covary negatively, and then nothing needs to be added.
    variances, axes = np.linalg.eigh(shared / scale)
    return LinkedErrors(np.array(own), units[:, None] * axes * np.sqrt(np.maximum(variances, 0)))
