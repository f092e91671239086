"""From coordinates to theta, with the log prior, and back with the gradient."""

import math
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.libraries.jit import inner
from bayes_penfa.posterior.nuts.kernel.classes import add_mixtures
from bayes_penfa.posterior.nuts.kernel.coordinates import back_to_axes, coordinate_values, position
from bayes_penfa.posterior.nuts.kernel.records import Axes, Prior, Records


class State(NamedTuple):
    """What `forward` leaves for the likelihood and for `backward`."""

    theta: Floats
    """With an appended 0, for rows of one parameter, and a 1, for variances that are fixed."""
    slacks: Floats
    values: Records
    weights: Floats
    sds: Floats
    """What turns each correlation into its covariance."""
    by_v: Floats


@inner
def _fill_variances(theta: Floats, block: Ints, priors: Records, weights: Floats) -> float:
    """Turn a block's pivots into variances, and return their log prior; see `pivots`.

    Row j of `weights` becomes the combination of the variables that is the residual of the j-th.
    """
    logp = 0.0
    pivots = np.zeros(len(block))
    for j in range(len(block)):
        entry = block[j, j]
        pivots[j] = theta[entry]
        weights[j, j] = 1.0
        for k in range(j):
            shared = 0.0
            for m in range(k + 1):
                shared += weights[k, m] * theta[block[j, m]]
            theta[entry] += shared * shared / pivots[k]
            for m in range(k + 1):
                weights[j, m] -= shared / pivots[k] * weights[k, m]
        sd = math.sqrt(theta[entry])
        logp += (priors[entry]["shape"] - 2) * math.log(sd) - priors[entry]["rate"] * sd
    return logp


@inner
def _by_pivots(
    theta: Floats, block: Ints, priors: Records, weights: Floats, gradient: Floats
) -> None:
    """Carry the gradient back through `_fill_variances`. A pivot is w' Omega w."""
    for j in range(len(block) - 1, -1, -1):
        entry = block[j, j]
        sd = math.sqrt(theta[entry])
        gradient[entry] += (priors[entry]["shape"] - 2 - priors[entry]["rate"] * sd) / (2 * sd * sd)
        slope = gradient[entry]
        for k in range(j + 1):
            if k < j:
                gradient[block[k, k]] -= slope * weights[j, k] ** 2
            for m in range(k):
                gradient[block[k, m]] -= 2 * slope * weights[j, k] * weights[j, m]


@inner
def forward(axes: Axes, prior: Prior, u: Floats) -> tuple[float, State]:
    """The log prior, and theta."""
    v, slacks = position(axes, u)
    by_v = np.empty(len(v))
    theta = np.zeros(prior.size + 2)
    logp, values = coordinate_values(prior.coordinates, v, by_v)
    if len(prior.mixtures.blocks):
        logp += add_mixtures(prior.mixtures, prior.coordinates, v, values, by_v)
    weights = np.zeros(prior.blocks.shape)
    sds = np.empty(len(prior.covariances))
    theta[-1] = 1.0
    for link in prior.links:
        theta[link["entry"]] += link["weight"] * values[link["coordinate"]]["x"]
    for k in range(len(prior.blocks)):
        logp += _fill_variances(theta, prior.blocks[k], prior.pivot_priors, weights[k])
    for k in range(len(sds)):
        own = prior.covariances[k]
        sds[k] = own["constant"] * math.sqrt(theta[own["first"]] * theta[own["second"]])
        theta[own["entry"]] *= sds[k]
        if prior.flat:
            logp += math.log(sds[k])
    for wall in prior.walls:
        slack = wall["offset"]
        for k in range(wall["first"], wall["last"]):
            slack += prior.wall_terms[k]["weight"] * theta[prior.wall_terms[k]["entry"]]
        if slack < 0:
            logp = -math.inf
    for row in prior.penalties:
        logp -= row["precision"] * (theta[row["left"]] - theta[row["right"]]) ** 2 / 2
    return logp, State(theta, slacks, values, weights, sds, by_v)


@inner
def backward(axes: Axes, prior: Prior, state: State, by_theta: Floats, by_u: Floats) -> None:
    """Carry the likelihood's gradient back through `forward`, and add that of the log prior."""
    theta, slacks, values, weights, sds, by_v = state
    for row in prior.penalties:
        force = row["precision"] * (theta[row["left"]] - theta[row["right"]])
        by_theta[row["left"]] -= force
        by_theta[row["right"]] += force
    for k in range(len(sds)):
        own = prior.covariances[k]
        by_log_sds = by_theta[own["entry"]] * theta[own["entry"]] + prior.flat
        by_theta[own["first"]] += by_log_sds / (2 * theta[own["first"]])
        by_theta[own["second"]] += by_log_sds / (2 * theta[own["second"]])
        by_theta[own["entry"]] *= sds[k]
    for k in range(len(prior.blocks)):
        _by_pivots(theta, prior.blocks[k], prior.pivot_priors, weights[k], by_theta)
    for link in prior.links:
        n = link["coordinate"]
        by_x = link["weight"] * by_theta[link["entry"]]
        coordinate = prior.coordinates[n]
        by_v[n] += by_x * values[n]["slope"]
        if coordinate["scale"] >= 0:
            by_v[coordinate["scale"]] += by_x * values[n]["by_scale"]
        if coordinate["local"] >= 0:
            by_v[coordinate["local"]] += by_x * values[n]["by_scale"]
    back_to_axes(axes, slacks, by_v, by_u)
