"""The residual covariances in their own standard errors (Maydeu-Olivares and Shi, 2017)."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, generalized_inverse
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Bordered
from bayes_penfa.likelihood.features import RESIDUAL_TESTS, require

_REPRODUCED = 1e-6
"""A residual with less than this share of its statistic's variance is zero by construction."""


def residual_z(fit: Estimate) -> list[Floats]:
    """For each group, variables by variables. It is 0 where the model leaves no residual.

    With A the inverse of the penalized D'WD, the residual is (I - D A D'W) s to first order.
    """
    likelihood = require(fit.likelihood, RESIDUAL_TESTS)
    design = fit.problem.sample.design
    groups = range(len(fit.table.groups))
    if len(groups) > 1 and design is not None and design.links_groups:
        raise PenfaError(
            "The residuals have no z-values here, because the survey design links the groups. "
            "Fit one group at a time, and give the other rows a weight of 0."
        )
    parts = [likelihood.linearized(group, fit.theta, fit.has_sandwich) for group in groups]
    information = Blocks(fit.table.size, [(own.entries, own.information) for own in parts])
    scores = Blocks(fit.table.size, [(own.entries, own.score_covariance) for own in parts])
    inverse = Bordered.of(fit.with_penalties(information)).inverted(generalized_inverse)
    cov = inverse.around(scores)
    found = []
    for own, statistics in zip(parts, fit.problem.sample.groups, strict=True):
        change = (
            cov.among(own.entries) @ own.jacobian - 2 * inverse.among(own.entries) @ own.crossed
        )
        variances = own.variances + (own.jacobian * change).sum(axis=0)
        is_left = variances > _REPRODUCED * own.variances
        z = np.where(is_left, own.residuals / np.sqrt(np.where(is_left, variances, 1)), 0.0)
        size = len(own.places)
        matrix = np.append(z, 0.0)[own.places]
        found.append(np.where(statistics.together[:size, :size] > 0, matrix, np.nan))
    return found
