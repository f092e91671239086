"""From the sampler's u to the coordinates, their prior and their values."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.libraries.jit import inner
from bayes_penfa.posterior.nuts.kernel.laws import under_law
from bayes_penfa.posterior.nuts.kernel.records import VALUE, Axes, Records
from bayes_penfa.posterior.priors.density import Kind


@inner
def position(axes: Axes, u: Floats) -> tuple[Floats, Floats]:
    """v, and its slack at each mirror."""
    v = np.empty(len(axes.centre))
    slacks = np.empty(len(axes.offsets))
    for n in range(len(v)):
        v[n] = axes.centre[n] + axes.diagonal[n] * u[n]
    linked = axes.linked
    block = axes.block
    part = np.empty(len(linked))
    for i in range(len(linked)):
        part[i] = u[linked[i]]
    for i in range(len(linked)):
        total = 0.0
        for j in range(len(linked)):
            total += block[i, j] * part[j]
        v[linked[i]] += total
    for k in range(len(slacks)):
        slacks[k] = axes.offsets[k]
        for n in range(len(v)):
            slacks[k] += axes.normals[k, n] * v[n]
        for n in range(len(v)):
            v[n] -= min(slacks[k], 0.0) * axes.steps[k, n]
    return v, slacks


@inner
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
    linked = axes.linked
    block = axes.block
    part = np.zeros(len(linked))
    for i in range(len(linked)):
        weight = by_v[linked[i]]
        for j in range(len(linked)):
            part[j] += weight * block[i, j]
    for j in range(len(linked)):
        by_u[linked[j]] += part[j]


@inner
def coordinate_values(coordinates: Records, v: Floats, by_v: Floats) -> tuple[float, Records]:
    """The coordinates' log prior, whose gradient goes into `by_v`, and their values; see `Kind`."""
    logp = 0.0
    values = np.empty(len(v), VALUE)
    for n in range(len(v)):
        own = coordinates[n]
        z = v[n]
        kind = own["kind"]
        a = own["a"]
        b = own["b"]
        x = z
        slope = 1.0
        by_scale = 0.0
        if kind == Kind.NORMAL:
            term = -b * (z - a) ** 2 / 2
            pull = -b * (z - a)
        elif kind == Kind.VARIANCE:
            sd = math.exp(z)
            x = sd * sd
            slope = 2 * sd * sd
            term = a * z - b * sd
            pull = a - b * sd
        elif kind == Kind.CORRELATION:
            x = math.tanh(z / 2)
            term = a * math.log1p(x) + b * math.log1p(-x)
            slope = (1 - x * x) / 2
            pull = (a * (1 - x) - b * (1 + x)) / 2
        elif kind == Kind.HALF_NORMAL:
            square = (math.exp(z) / a) ** 2
            term = z - square / 2
            pull = 1 - square
        elif kind == Kind.HALF_CAUCHY:
            square = (math.exp(z) / a) ** 2
            term = z - math.log(1 + square)
            pull = (1 - square) / (1 + square)
        elif kind == Kind.LAW:
            x, slope, term, pull = under_law(own, z)
        elif kind == Kind.MIXTURE or kind == Kind.SHARE:
            term, pull = 0.0, 0.0  # Left to `add_mixtures`.
        else:
            log_scale = v[own["scale"]] if own["scale"] >= 0 else 0.0
            scale = math.exp(log_scale + (v[own["local"]] if own["local"] >= 0 else 0.0))
            damping = 1 / (1 + (scale / b) ** 2) if kind == Kind.HORSESHOE else 1.0
            slope = a * scale * math.sqrt(damping)
            x = slope * z
            by_scale = slope * z * damping
            term = -z * z / 2
            pull = -z
            if kind == Kind.LAPLACE:
                term = -abs(z)
                pull = -math.copysign(1.0, z)
        logp += term
        by_v[n] = pull
        values[n]["x"] = x
        values[n]["slope"] = slope
        values[n]["by_scale"] = by_scale
    return logp, values
