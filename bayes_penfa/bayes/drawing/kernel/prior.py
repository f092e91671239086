"""From coordinates to theta, with the log prior, and back with the gradient."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.bayes.drawing.kernel.records import VALUE, Axes, Prior, Records
from bayes_penfa.bayes.jit import compiled
from bayes_penfa.bayes.priors.density import Kind


@compiled
def position(axes: Axes, u: Floats) -> tuple[Floats, Floats]:
    """v, and its slack at each mirror."""
    v, slacks = np.empty(len(axes.centre)), np.empty(len(axes.offsets))
    for n in range(len(v)):
        v[n] = axes.centre[n] + axes.diagonal[n] * u[n]
    for i in range(len(axes.linked)):
        total = 0.0
        for j in range(len(axes.linked)):
            total += axes.block[i, j] * u[axes.linked[j]]
        v[axes.linked[i]] += total
    for k in range(len(slacks)):
        slacks[k] = axes.offsets[k]
        for n in range(len(v)):
            slacks[k] += axes.normals[k, n] * v[n]
        for n in range(len(v)):
            v[n] -= min(slacks[k], 0.0) * axes.steps[k, n]
    return v, slacks


@compiled
def back_to_axes(axes: Axes, slacks: Floats, by_v: Floats, by_u: Floats) -> None:
    """Carry a gradient back through `position`."""
    for k in range(len(slacks) - 1, -1, -1):
        total = 0.0
        for n in range(len(by_v)):
            total += (slacks[k] < 0) * axes.steps[k, n] * by_v[n]
        for n in range(len(by_v)):
            by_v[n] -= total * axes.normals[k, n]
    for n in range(len(by_v)):
        by_u[n] = axes.diagonal[n] * by_v[n]
    for j in range(len(axes.linked)):
        total = 0.0
        for i in range(len(axes.linked)):
            total += axes.block[i, j] * by_v[axes.linked[i]]
        by_u[axes.linked[j]] += total


@compiled
def coordinate_values(coordinates: Records, v: Floats, by_v: Floats) -> tuple[float, Records]:
    """The coordinates' log prior, whose gradient goes into `by_v`, and their values; see `Kind`."""
    logp, values = 0.0, np.empty(len(v), VALUE)
    for n in range(len(v)):
        own, z = coordinates[n], v[n]
        kind, a, b = own["kind"], own["a"], own["b"]
        x, slope, by_scale = z, 1.0, 0.0
        if kind == Kind.NORMAL:
            term, pull = -b * (z - a) ** 2 / 2, -b * (z - a)
        elif kind == Kind.VARIANCE:
            sd = math.exp(z)
            x, slope, term, pull = sd * sd, 2 * sd * sd, a * z - b * sd, a - b * sd
        elif kind == Kind.CORRELATION:
            x = math.tanh(z / 2)
            term = a * math.log1p(x) + b * math.log1p(-x)
            slope, pull = (1 - x * x) / 2, (a * (1 - x) - b * (1 + x)) / 2
        elif kind == Kind.HALF_NORMAL:
            square = (math.exp(z) / a) ** 2
            term, pull = z - square / 2, 1 - square
        elif kind == Kind.HALF_CAUCHY:
            square = (math.exp(z) / a) ** 2
            term, pull = z - math.log(1 + square), (1 - square) / (1 + square)
        elif kind == Kind.MIXTURE or kind == Kind.SHARE:
            term, pull = 0.0, 0.0  # Left to `add_mixtures`.
        else:
            log_scale = v[own["scale"]] if own["scale"] >= 0 else 0.0
            scale = math.exp(log_scale + (v[own["local"]] if own["local"] >= 0 else 0.0))
            damping = 1 / (1 + (scale / b) ** 2) if kind == Kind.HORSESHOE else 1.0
            slope = a * scale * math.sqrt(damping)
            x, by_scale = slope * z, slope * z * damping
            term, pull = -z * z / 2, -z
            if kind == Kind.LAPLACE:
                term, pull = -abs(z), -math.copysign(1.0, z)
        logp += term
        by_v[n] = pull
        values[n]["x"], values[n]["slope"], values[n]["by_scale"] = x, slope, by_scale
    return logp, values


@compiled
def _fill_variances(theta: Floats, block: Ints, priors: Records, weights: Floats) -> float:
    """Turn a block's pivots into variances, and return their log prior; see `pivots`.

    Row j of `weights` becomes the combination of the variables that is the residual of the j-th.
    """
    logp, pivots = 0.0, np.zeros(len(block))
    for j in range(len(block)):
        entry = block[j, j]
        pivots[j], weights[j, j] = theta[entry], 1.0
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


@compiled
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


@compiled
def fill_theta(prior: Prior, values: Records, theta: Floats, weights: Floats, sds: Floats) -> float:
    """Returns the log prior of what is not a coordinate. `weights` and `sds` serve the way back."""
    logp = 0.0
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
            return -math.inf
    for row in prior.penalties:
        logp -= row["precision"] * (theta[row["left"]] - theta[row["right"]]) ** 2 / 2
    return logp


@compiled
def back_to_coordinates(
    prior: Prior,
    values: Records,
    theta: Floats,
    weights: Floats,
    sds: Floats,
    by_theta: Floats,
    by_v: Floats,
) -> None:
    """Carry a gradient back through `fill_theta`, and add that of its log prior."""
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
        n, by_x = link["coordinate"], link["weight"] * by_theta[link["entry"]]
        coordinate = prior.coordinates[n]
        by_v[n] += by_x * values[n]["slope"]
        if coordinate["scale"] >= 0:
            by_v[coordinate["scale"]] += by_x * values[n]["by_scale"]
        if coordinate["local"] >= 0:
            by_v[coordinate["local"]] += by_x * values[n]["by_scale"]
