"""The log posterior under the normal likelihood."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.bayes.drawing.kernel.algebra import invert, product, transposed
from bayes_penfa.bayes.drawing.kernel.classes import add_mixtures
from bayes_penfa.bayes.drawing.kernel.prior import (
    back_to_axes,
    back_to_coordinates,
    coordinate_values,
    fill_theta,
    position,
)
from bayes_penfa.bayes.drawing.kernel.records import Axes, Model, Patterns, Prior, Records
from bayes_penfa.bayes.jit import compiled


@compiled
def _matrices(model: Model, group: int, theta: Floats) -> tuple[Floats, Floats, bool]:
    """(I - B)^-1 and Omega, and whether Omega is proper."""
    size = model.fixed_paths.shape[1]
    total, omega, check = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    for i in range(size):
        for j in range(size):
            total[i, j] = (i == j) - model.fixed_paths[group, i, j]
            omega[i, j] = model.fixed_covariances[group, i, j]
    for c in range(model.groups[group]["cell"], model.groups[group + 1]["cell"]):
        cell = model.cells[c]
        i, j, value = cell["head"], cell["tail"], cell["weight"] * theta[cell["entry"]]
        if cell["is_path"]:
            total[i, j] -= value
        else:
            omega[i, j] = omega[j, i] = omega[i, j] + value
    for i in range(size):
        for j in range(size):
            check[i, j] = omega[i, j]
        if omega[i, i] == 0:
            check[i, i] = 1.0
    invert(total)
    return total, omega, not math.isnan(invert(check))


@compiled
def _back_to_theta(
    model: Model,
    group: int,
    total: Floats,
    omega: Floats,
    back: Floats,
    misfit: Floats,
    by_theta: Floats,
) -> None:
    """Add the log posterior's gradient, given twice the loss's derivative by Sigma."""
    by_omega = product(back, transposed(product(back, misfit)))
    by_path = product(total, product(omega, by_omega))
    for c in range(model.groups[group]["cell"], model.groups[group + 1]["cell"]):
        cell = model.cells[c]
        i, j = cell["head"], cell["tail"]
        slope = by_path[j, i] if cell["is_path"] else by_omega[i, j] / (1 + (i == j))
        by_theta[cell["entry"]] -= cell["weight"] * slope


@compiled
def _pattern_loss(
    sigma: Floats, count: float, seen: Bools, products: Floats, misfit: Floats
) -> float:
    """Add one pattern's part of twice the derivative by Sigma, and return its loss."""
    size, precision = len(sigma), np.empty(sigma.shape)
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


@compiled
def _guard_loss(
    guard: Records, has_means: bool, theta: Floats, sigma: Floats, misfit: Floats, by_theta: Floats
) -> float:
    """One uniqueness's penalty. Its derivatives are added to `misfit` and `by_theta`."""
    i, entry, variance, constant = guard["item"], guard["entry"], guard["variance"], len(sigma) - 1
    weight = guard["strength"] / theta[entry]
    if guard["implied"]:
        offset = sigma[i, constant] if has_means else 0.0
        variance = sigma[i, i] - offset**2
        misfit[i, i] += 2 * weight
        misfit[i, constant] -= 2 * weight * offset
        misfit[constant, i] -= 2 * weight * offset
    by_theta[entry] += weight * variance / theta[entry]
    return float(weight * variance)


@compiled
def _group_loss(model: Model, data: Patterns, group: int, theta: Floats, by_theta: Floats) -> float:
    """One group's loss, as in `likelihood.structure.Implied`."""
    total, omega, proper = _matrices(model, group, theta)
    if not proper:
        return math.nan
    visible, own, following = data.centres.shape[1], model.groups[group], model.groups[group + 1]
    reach, misfit, loss = np.empty((visible, len(total))), np.zeros((visible, visible)), 0.0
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
    _back_to_theta(model, group, total, omega, back, misfit, by_theta)
    return loss


@compiled
def log_posterior(
    axes: Axes, prior: Prior, model: Model, data: Patterns, u: Floats
) -> tuple[float, Floats]:
    """The log density, less a constant, and its gradient."""
    v, slacks = position(axes, u)
    by_v, by_u = np.empty(len(v)), np.zeros(len(u))
    logp, values = coordinate_values(prior.coordinates, v, by_v)
    if len(prior.mixtures.blocks):
        logp += add_mixtures(prior.mixtures, prior.coordinates, v, values, by_v)
    # theta has an appended 0, for rows of one parameter, and a 1, for variances that are fixed.
    theta, by_theta = np.zeros(prior.size + 2), np.zeros(prior.size + 2)
    theta[-1] = 1.0
    weights, sds = np.zeros(prior.blocks.shape), np.empty(len(prior.covariances))
    logp += fill_theta(prior, values, theta, weights, sds)
    for group in range(len(data.centres)):
        logp -= _group_loss(model, data, group, theta, by_theta)
    if not math.isfinite(logp):
        return -math.inf, by_u
    back_to_coordinates(prior, values, theta, weights, sds, by_theta, by_v)
    back_to_axes(axes, slacks, by_v, by_u)
    return logp, by_u
