"""The ordered-probit likelihood in PyMC; see `probit`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.priors import normal_graph
from bayes_penfa.posterior.priors.probit import Linear, Probit
from bayes_penfa.spec.layout import GroupLayout

# In standard deviations, as good as infinite, but with a derivative.
_FAR = 38.0
_ROOT_2 = np.sqrt(np.float64(2))


def _values(linear: Linear, theta: Any) -> Any:
    flat = pt.as_tensor(np.nan_to_num(linear.fixed.ravel(), posinf=0, neginf=0))
    moved = pt.inc_subtensor(flat[linear.position], theta[linear.entry] * linear.weight)
    return moved.reshape(linear.fixed.shape)


def with_implied_variances(
    layout: GroupLayout, paths: Any, residual: Any, items: Any, scales: Any
) -> Any:
    """Omega, with the residual variances that give the responses the variances 1 / scale^2."""
    residual = pt.set_subtensor(residual[items, items], 0)
    gaps = scales**-2 - normal_graph.moments(layout, paths, residual)[1][items, items]
    if layout.pattern[0][:, items].any():
        gaps = pt.linalg.solve(
            normal_graph.total_effects(layout, paths)[items][:, items] ** 2, gaps
        )
    return pt.set_subtensor(residual[items, items], gaps)


def _rows_loglik(
    probit: Probit, rows: Floats, mean: Any, root: Any, edges: Any, quantiles: Any
) -> Any:
    """The rows' terms given their quantiles, less the normal constant of continuous cells."""
    latent = probit.latent(rows)
    finite = np.isfinite(probit.edges.fixed[0])
    quantiles = quantiles[np.maximum(latent.cumsum().reshape(rows.shape) - 1, 0)]
    centres = mean + np.zeros(rows.shape)
    total = 0
    for turn, column in enumerate(rows.T):
        seen = ~np.isnan(column)
        known = np.nan_to_num(column)
        centre = centres[:, turn]
        sd = root[turn, turn]
        quantile = quantiles[:, turn]
        if probit.ordinal[turn]:
            low, high = (
                pt.switch(seen & finite[turn, k], (edges[turn, k] - centre) / sd, far)
                for k, far in ((known.astype(int), -_FAR), (known.astype(int) + 1, _FAR))
            )
            # An interval above zero is mirrored, since small probabilities keep more digits.
            sign = pt.switch(low > 0, -1, 1)
            start, end = (pt.erfc(-sign * edge / _ROOT_2) / 2 for edge in (low, high))
            total += pt.log(sign * (end - start)).sum()
            noise = -sign * _ROOT_2 * pt.erfcinv(2 * (start + quantile * (end - start)))
        else:
            noise = pt.switch(seen, (known - centre) / sd, -_ROOT_2 * pt.erfcinv(2 * quantile))
            total -= (seen * (noise**2 / 2 + pt.log(sd))).sum()
        centres = centres + noise[:, None] * root[:, turn]
    return total


def add_likelihood(problem: Problem, probit: Probit, theta: Any) -> None:
    """Add the quantiles and the potentials to the current model."""
    quantiles = pm.Uniform("response_quantiles", 0, 1, shape=probit.n_quantiles)
    edges = _values(probit.edges, theta)
    residuals = []
    total = 0
    first = 0
    for group, (layout, rows) in enumerate(zip(problem.layouts, probit.rows, strict=True)):
        paths, residual = normal_graph.matrices(layout, theta)
        if probit.scales.fixed.size:
            items = probit.order[probit.ordinal]
            scales = _values(probit.scales, theta)[group]
            residual = with_implied_variances(layout, paths, residual, items, scales)
        mean, cov = normal_graph.moments(layout, paths, residual)
        root = pt.linalg.cholesky(cov[probit.order][:, probit.order])
        own = quantiles[first:]
        total += _rows_loglik(probit, rows, mean[probit.order], root, edges[group], own)
        residuals.append(residual)
        first += int(probit.latent(rows).sum())
    pm.Potential("likelihood", normal_graph.or_impossible(total))
    normal_graph.confine(problem, theta, residuals)
