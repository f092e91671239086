"""The log posterior under the normal likelihood."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.posterior.libraries.jit import compiled, inner
from bayes_penfa.posterior.nuts.kernel.algebra import invert, product, transposed
from bayes_penfa.posterior.nuts.kernel.matrices import (
    back_to_theta,
    beyond_wall,
    is_proper,
    matrices,
)
from bayes_penfa.posterior.nuts.kernel.prior import backward, forward
from bayes_penfa.posterior.nuts.kernel.records import Axes, Model, Patterns, Prior, Records


@inner
def _pattern_loss(
    sigma: Floats, count: float, seen: Bools, products: Floats, misfit: Floats
) -> float:
    """Add one pattern's part of twice the derivative by Sigma, and return its loss."""
    size = len(sigma)
    precision = np.empty(sigma.shape)
    for i in range(size):
        for j in range(size):
            precision[i, j] = sigma[i, j] if seen[i] and seen[j] else i == j
    loss = invert(precision)
    for i in range(size):
        if not seen[i]:
            precision[i, i] = 0.0
    weighted = product(precision, products)
    fitted = product(weighted, precision)
    for i in range(size):
        loss += weighted[i, i]
        for j in range(size):
            misfit[i, j] += count * (precision[i, j] - fitted[i, j])
    return float(count * loss / 2)


@inner
def _guard_loss(
    guard: Records, has_means: bool, theta: Floats, sigma: Floats, misfit: Floats, by_theta: Floats
) -> float:
    """One uniqueness's penalty. Its derivatives are added to `misfit` and `by_theta`."""
    i = guard["item"]
    entry = guard["entry"]
    variance = guard["variance"]
    constant = len(sigma) - 1
    weight = guard["strength"] / theta[entry]
    if guard["implied"]:
        offset = sigma[i, constant] if has_means else 0.0
        variance = sigma[i, i] - offset**2
        misfit[i, i] += 2 * weight
        misfit[i, constant] -= 2 * weight * offset
        misfit[constant, i] -= 2 * weight * offset
    by_theta[entry] += weight * variance / theta[entry]
    return float(weight * variance)


@inner
def _group_loss(model: Model, data: Patterns, group: int, theta: Floats, by_theta: Floats) -> float:
    """One group's loss, as in `likelihood.structure.Implied`."""
    total, omega = matrices(model, group, theta)
    loss = 0.0 if is_proper(omega) else beyond_wall(model, group, omega, by_theta)
    if math.isnan(loss):
        return loss
    visible = data.centres.shape[1]
    own = model.groups[group]
    following = model.groups[group + 1]
    reach = np.empty((visible, len(total)))
    misfit = np.zeros((visible, visible))
    for i in range(visible):
        for j in range(len(total)):
            reach[i, j] = total[i, j]
        reach[i, visible - 1] -= data.centres[group, i]
    back = transposed(reach)
    sigma = product(reach, product(omega, back))
    for k in range(own["pattern"], following["pattern"]):
        loss += _pattern_loss(sigma, data.counts[k], data.seen[k], data.products[k], misfit)
    for k in range(own["guard"], following["guard"]):
        loss += _guard_loss(model.guards[k], model.has_means, theta, sigma, misfit, by_theta)
    back_to_theta(model, group, total, omega, back, misfit, by_theta)
    return loss


@compiled
def log_posterior(
    axes: Axes, prior: Prior, model: Model, data: Patterns, u: Floats
) -> tuple[float, Floats]:
    """The log density, less a constant, and its gradient."""
    logp, state = forward(axes, prior, u)
    by_theta = np.zeros(len(state.theta))
    by_u = np.zeros(len(u))
    for group in range(len(data.centres)):
        logp -= _group_loss(model, data, group, state.theta, by_theta)
    if not math.isfinite(logp):
        return -math.inf, by_u
    backward(axes, prior, state, by_theta, by_u)
    return logp, by_u
