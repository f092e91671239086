"""The reliability of each factor's sum score, for an estimate or for its draws."""

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.inference.derived import in_batches
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import GroupLayout


def reliabilities(problem: Problem, theta: Floats) -> dict[str, Floats]:
    """Each coefficient by group and factor. Leading axes of theta are kept."""
    scales = _scales(problem, theta.mean(axis=tuple(range(theta.ndim - 1))))

    def compute(piece: Floats) -> list[Floats]:
        return [np.stack([_omega(layout, piece, scales) for layout in problem.layouts], 1)]

    return {"omega": in_batches(problem, theta, compute)[0]}


def _scales(problem: Problem, theta: Floats) -> Bools:
    """Variables by factors: the items in each factor's sum score.

    An item is left out where a correlated factor has the larger loading on it. So a cross-loading
    adds no item, and the uncorrelated factors of a bifactor model keep theirs.
    """
    first = problem.layouts[0]
    factors = slice(first.n_visible, None)
    sizes, correlated = np.zeros(()), np.zeros((), dtype=bool)
    for layout in problem.layouts:
        cov = layout.factor_covariances(theta)
        loadings = (layout.matrices(theta)[0] * layout.main_pattern)[:, factors]
        sizes, correlated = sizes + loadings**2 * cov.diagonal(), correlated | (cov != 0)
    outweighed = ((sizes[:, :, None] < sizes[:, None, :]) & correlated).any(axis=2)
    return np.asarray(~outweighed)


def _omega(layout: GroupLayout, theta: Floats, scales: Bools) -> Floats:
    """The share of its items' sum score that a factor's own loadings account for."""
    factors = slice(layout.n_visible, None)
    loadings, cov = layout.matrices(theta)[0][:, :, factors], layout.moments(theta)[1]
    keys = (scales & layout.main_pattern[:, factors]) * np.sign(loadings)
    explained = (keys * loadings).sum(axis=1) ** 2 * cov.diagonal(axis1=1, axis2=2)[:, factors]
    return np.asarray(explained / (keys * (cov @ keys)).sum(axis=1))
