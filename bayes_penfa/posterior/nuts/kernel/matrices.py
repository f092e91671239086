"""From theta to one group's matrices, and back with the gradient."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.libraries.jit import inner
from bayes_penfa.posterior.nuts.kernel.algebra import invert, product, transposed
from bayes_penfa.posterior.nuts.kernel.records import Model


@inner
def matrices(model: Model, group: int, theta: Floats) -> tuple[Floats, Floats]:
    """(I - B)^-1 and Omega."""
    size = model.fixed_paths.shape[1]
    total = np.empty((size, size))
    omega = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            total[i, j] = (i == j) - model.fixed_paths[group, i, j]
            omega[i, j] = model.fixed_covariances[group, i, j]
    for c in range(model.groups[group]["cell"], model.groups[group + 1]["cell"]):
        cell = model.cells[c]
        i = cell["head"]
        j = cell["tail"]
        value = cell["weight"] * theta[cell["entry"]]
        if cell["is_path"]:
            total[i, j] -= value
        else:
            omega[i, j] = omega[j, i] = omega[i, j] + value
    invert(total)
    return total, omega


@inner
def is_proper(omega: Floats) -> bool:
    """Whether Omega is positive definite, apart from variances that are fixed at zero."""
    check = omega.copy()
    for k in range(len(check)):
        pivot = 1.0 if omega[k, k] == 0 else check[k, k]
        if not pivot > 0:
            return False
        for i in range(k + 1, len(check)):
            if check[i, k] != 0:
                for j in range(k + 1, i + 1):
                    check[i, j] -= check[i, k] * check[j, k] / pivot
    return True


@inner
def beyond_wall(model: Model, group: int, omega: Floats, by_theta: Floats) -> float:
    """The loss of an improper Omega: half the squares of its negative eigenvalues, once scaled.

    The log posterior's gradient is added. The loss is NaN if the wall is hard.
    """
    if not len(model.stiffness):
        return math.nan
    scales = model.stiffness[group]
    scaled = np.empty(omega.shape)
    for i in range(len(omega)):
        for j in range(len(omega)):
            scaled[i, j] = omega[i, j] * scales[i] * scales[j]
            if not abs(scaled[i, j]) < 1e100:
                return math.nan
    values, vectors = np.linalg.eigh(scaled)
    loss = 0.0
    for k in range(len(values)):
        if values[k] >= 0:
            break
        loss += values[k] ** 2 / 2
        for c in range(model.groups[group]["cell"], model.groups[group + 1]["cell"]):
            cell = model.cells[c]
            i = cell["head"]
            j = cell["tail"]
            if not cell["is_path"]:
                slope = vectors[i, k] * vectors[j, k] * scales[i] * scales[j] * (1 + (i != j))
                by_theta[cell["entry"]] -= cell["weight"] * values[k] * slope
    return loss


@inner
def back_to_theta(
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
        i = cell["head"]
        j = cell["tail"]
        slope = by_path[j, i] if cell["is_path"] else by_omega[i, j] / (1 + (i == j))
        by_theta[cell["entry"]] -= cell["weight"] * slope
