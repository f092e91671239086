"""The log posterior under the ordered probit. The logits of its quantiles follow the axes in u."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.libraries.jit import compiled, inner
from bayes_penfa.posterior.nuts.kernel.algebra import (
    back_through_root,
    invert,
    lower_root,
    product,
    transposed,
)
from bayes_penfa.posterior.nuts.kernel.matrices import back_to_theta, is_proper, matrices
from bayes_penfa.posterior.nuts.kernel.prior import backward, forward
from bayes_penfa.posterior.nuts.kernel.records import TURN, Answers, Axes, Model, Prior, Records
from bayes_penfa.posterior.nuts.kernel.responses import back_through_row, row_loglik
from bayes_penfa.posterior.priors.probit import LOGIT_SD


@inner
def _moved(fixed: Floats, links: Records, theta: Floats) -> Floats:
    values = fixed.copy()
    for link in links:
        values.flat[link["position"]] += link["weight"] * theta[link["entry"]]
    return values


@inner
def _back_through_links(links: Records, by_values: Floats, by_theta: Floats) -> None:
    for link in links:
        by_theta[link["entry"]] += link["weight"] * by_values.flat[link["position"]]


@inner
def _set_residual_variances(data: Answers, scales: Floats, reach: Floats, omega: Floats) -> Floats:
    """Give the responses the variances 1 / scale^2. Returns the residuals' slopes by those."""
    count = len(scales)
    constant = len(data.order)
    first = constant - count
    slopes = np.empty((count, count))
    gaps = np.empty(count)
    for i in range(first, constant):
        omega[data.order[i], data.order[i]] = 0.0
    weighted = product(reach, omega)
    for i in range(count):
        gaps[i] = scales[i] ** -2 + reach[first + i, constant] ** 2
        for k in range(len(omega)):
            gaps[i] -= weighted[first + i, k] * reach[first + i, k]
        for j in range(count):
            slopes[i, j] = reach[first + i, data.order[first + j]] ** 2
    invert(slopes)
    for i in range(count):
        for j in range(count):
            omega[data.order[first + i], data.order[first + i]] += slopes[i, j] * gaps[j]
    return slopes


@inner
def _log_admissible(data: Answers, omega: Floats, by_residuals: Floats) -> float:
    """0 if Omega is proper, else minus infinity, but for the tail of `Density.softened`."""
    logp = 0.0
    mirrored = omega.copy()
    for i in range(len(by_residuals)):
        item = data.order[len(data.order) - len(by_residuals) + i]
        variance = omega[item, item]
        if data.leeway > 0 and variance < 0:
            logp -= (variance / data.leeway) ** 2 / 2
            by_residuals[i] = -variance / data.leeway**2
            mirrored[item, item] = -variance
    return logp if is_proper(mirrored) else -math.inf


@inner
def _back_through_residual_variances(
    data: Answers,
    scales: Floats,
    reach: Floats,
    slopes: Floats,
    by_residuals: Floats,
    misfit: Floats,
    by_scales: Floats,
) -> None:
    """The multipliers of the variances' constraints enter the misfit's diagonal."""
    first = len(data.order) - len(scales)
    pulled = product(misfit, reach)
    for i in range(len(scales)):
        item = data.order[first + i]
        by_residual = -2 * by_residuals[i]
        for k in range(len(data.order)):
            by_residual += reach[k, item] * pulled[k, item]
        for j in range(len(scales)):
            misfit[first + j, first + j] -= by_residual * slopes[i, j]
            by_scales[j] += by_residual * slopes[i, j] / scales[j] ** 3


@inner
def _rows_loglik(
    data: Answers,
    group: int,
    mean: Floats,
    root: Floats,
    edges: Floats,
    u: Floats,
    by_mean: Floats,
    by_root: Floats,
    by_edges: Floats,
    by_u: Floats,
) -> float:
    """One group's rows with the prior of their quantiles, and the gradients."""
    logp = 0.0
    turns = np.empty(len(mean), TURN)
    ordinal = data.ordinal
    places = data.places
    for i in range(data.first_rows[group], data.first_rows[group + 1]):
        row = data.rows[i]
        spread = 1.0
        for j in range(len(mean)):
            if places[i, j] >= 0:
                turns[j]["quantile"] = quantile = 1 / (1 + math.exp(-LOGIT_SD * u[places[i, j]]))
                spread *= quantile * (1 - quantile)
                if spread < 1e-100:
                    logp = logp + math.log(spread)
                    spread = 1.0
        logp += math.log(spread) + row_loglik(row, ordinal, mean, root, edges, turns)
        if not math.isfinite(logp):
            break
        back_through_row(row, ordinal, root, turns, by_mean, by_root, by_edges)
        for j in range(len(mean)):
            if places[i, j] >= 0:
                quantile = turns[j]["quantile"]
                by_logit = turns[j]["by_quantile"] * quantile * (1 - quantile) + 1 - 2 * quantile
                by_u[places[i, j]] = LOGIT_SD * by_logit
    return logp


@compiled
def log_posterior(
    axes: Axes, prior: Prior, model: Model, data: Answers, u: Floats
) -> tuple[float, Floats]:
    """The log density, less a constant, and its gradient."""
    logp, state = forward(axes, prior, u)
    theta = state.theta
    by_theta = np.zeros(len(state.theta))
    by_u = np.zeros(len(u))
    p = len(data.order)
    edges = _moved(data.edges, data.edge_links, theta)
    by_edges = np.zeros(data.edges.shape)
    scales = _moved(data.scales, data.scale_links, theta)
    by_scales = np.zeros(data.scales.shape)
    for g in range(len(edges)):
        total, omega = matrices(model, g, theta)
        # The rows of the observed variables by turn, and then that of the constant.
        reach = np.empty((p + 1, len(total)))
        mean = np.empty(p)
        for i in range(p + 1):
            for k in range(len(total)):
                reach[i, k] = total[data.order[i] if i < p else p, k]
        slopes = _set_residual_variances(data, scales[g], reach, omega)
        back = transposed(reach)
        cov = np.empty((p, p))
        moments = product(reach, product(omega, back))
        for i in range(p):
            mean[i] = reach[i, p]
            for j in range(p):
                cov[i, j] = moments[i, j] - reach[i, p] * reach[j, p]
        by_residuals = np.zeros(len(slopes))
        logp += _log_admissible(data, omega, by_residuals)
        root = lower_root(cov)
        by_mean = np.zeros(p)
        by_root = np.zeros((p, p))
        logp += _rows_loglik(data, g, mean, root, edges[g], u, by_mean, by_root, by_edges[g], by_u)
        by_cov = back_through_root(root, by_root)
        misfit = np.zeros((p + 1, p + 1))
        for i in range(p):
            for j in range(p):
                misfit[i, j] = -2 * by_cov[i, j]
        _back_through_residual_variances(
            data, scales[g], reach, slopes, by_residuals, misfit, by_scales[g]
        )
        for i in range(p):
            misfit[i, p] = -by_mean[i]
            for j in range(p):
                misfit[i, p] -= misfit[i, j] * mean[j]
            misfit[p, i] = misfit[i, p]
        back_to_theta(model, g, total, omega, back, misfit, by_theta)
    if not math.isfinite(logp):
        return -math.inf, np.zeros(len(u))
    _back_through_links(data.edge_links, by_edges, by_theta)
    _back_through_links(data.scale_links, by_scales, by_theta)
    backward(axes, prior, state, by_theta, by_u)
    return logp, by_u
