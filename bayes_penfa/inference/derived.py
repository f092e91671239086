"""Functions of theta that are reported: standardized values, R-squared, reliability.

All of them keep the leading axes of theta, so they serve an estimate and its draws alike.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._arrays import Bools, Floats
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import GroupLayout

_CELLS_AT_ONCE = 2_000_000


class Derived(NamedTuple):
    """The last two axes of all but `standardized` run over groups and variables or factors."""

    standardized: Floats
    """For each row of the table, its value when all variables have unit variance."""
    r_squared: Floats
    omega: Floats


def derive(problem: Problem, theta: Floats) -> Derived:
    """The derived quantities of one theta, or of a stack of them."""
    flat = theta.reshape(int(np.prod(theta.shape[:-1])), theta.shape[-1])
    pieces = np.array_split(
        flat, len(flat) * problem.layouts[0].n_variables ** 2 // _CELLS_AT_ONCE + 1
    )
    results = []
    with np.errstate(invalid="ignore", divide="ignore"):
        scales = _scales(problem, flat.mean(axis=0))
        for piece in pieces:
            values = problem.table.values(piece)
            parts = [
                _of_group(
                    layout, piece, values, scales & layout.main_pattern[:, layout.n_visible :]
                )
                for layout in problem.layouts
            ]
            standardized, r_squared, omega = zip(*parts, strict=True)
            results.append((np.hstack(standardized), np.stack(r_squared, 1), np.stack(omega, 1)))
    joined = (np.concatenate(part) for part in zip(*results, strict=True))
    return Derived(*(part.reshape(*theta.shape[:-1], *part.shape[1:]) for part in joined))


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


def _of_group(layout: GroupLayout, theta: Floats, values: Floats, scales: Bools) -> Derived:
    paths, residual = layout.matrices(theta)
    total = layout.total_effects(paths)
    if layout.has_means:
        residual[:, layout.n_observed, layout.n_observed] = 0
    weighted = total @ residual
    variances = np.einsum("dij,dij->di", weighted, total)
    own = residual.diagonal(axis1=1, axis2=2)
    sd, own_sd = np.sqrt(variances), np.sqrt(np.abs(own))
    sd[:, layout.n_observed : layout.n_visible] = 1
    head, tail = layout.head, layout.tail
    divisor = np.where(head == tail, variances[:, head], own_sd[:, head] * own_sd[:, tail])
    divisor = np.where(layout.matrix == 0, sd[:, head] / sd[:, tail], divisor)
    raw = values[:, layout.rows]
    standardized = np.where(raw == 0, 0.0, raw / divisor)
    # Omega: the share of its items' sum score that a factor's own loadings account for.
    loadings = paths[:, :, layout.n_visible :]
    keys = scales * np.sign(loadings)
    sums = keys.swapaxes(1, 2)
    sum_variance = np.einsum("dfj,dfj->df", sums @ weighted, sums @ total)
    explained = (keys * loadings).sum(axis=1) ** 2 * variances[:, layout.n_visible :]
    return Derived(standardized, 1 - own / variances, explained / sum_variance)
