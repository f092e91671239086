"""The density of the mixture priors; see `priors.mixture`."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.libraries.jit import inner
from bayes_penfa.posterior.nuts.kernel.records import Mixtures, Records


@inner
def add_mixtures(
    mixtures: Mixtures, coordinates: Records, v: Floats, values: Records, by_v: Floats
) -> float:
    """Set the members' values, add the gradient to `by_v`, and return the log prior."""
    # Each class's share, and how many members it is expected to hold, plus the Dirichlet's one.
    size = len(mixtures.scales)
    logp = 0.0
    shares = np.zeros(size)
    counts = np.zeros(size)
    odds = np.zeros(size)
    for block in mixtures.blocks:
        first = block["scale"]
        count = block["classes"]
        last = 0.0
        total = 0.0
        for k in range(count):
            log_share = v[block["share"] + k] if k < count - 1 else last
            last -= log_share
            shares[first + k] = math.exp(log_share)
            total += shares[first + k]
        for k in range(first, first + count):
            shares[k] = shares[k] / total
            counts[k] = 1.0
        logp -= count * math.log(total)
    for member in mixtures.members:
        n = member["coordinate"]
        block = mixtures.blocks[member["mixture"]]
        narrow = block["narrow"]
        wide = block["wide"]
        first = block["scale"]
        last_class = first + block["classes"] - 1
        inner = narrow / wide * math.sinh(v[n])
        z = wide * math.asinh(inner)
        slope = narrow * math.cosh(v[n]) / math.hypot(1, inner)
        # Relative to the widest class, no density underflows before it is negligible.
        widest = (z / mixtures.scales[last_class]) ** 2 / 2
        total = 0.0
        by_z = 0.0
        for k in range(first, last_class + 1):
            sd = mixtures.scales[k]
            odds[k] = shares[k] / sd * math.exp(widest - (z / sd) ** 2 / 2)
            total += odds[k]
        for k in range(first, last_class + 1):
            counts[k] += odds[k] / total
            by_z -= odds[k] / total * z / mixtures.scales[k] ** 2
        logp += math.log(total * slope) - widest
        by_v[n] += math.tanh(v[n]) + slope * (by_z - inner / math.hypot(1, inner) / wide)
        values[n]["x"] = coordinates[n]["a"] * z
        values[n]["slope"] = coordinates[n]["a"] * slope
    for block in mixtures.blocks:
        first = block["scale"]
        last_class = block["scale"] + block["classes"] - 1
        total = 0.0
        for k in range(first, last_class + 1):
            total += counts[k]
        for k in range(first, last_class):
            gain = counts[k] - counts[last_class] - total * (shares[k] - shares[last_class])
            by_v[block["share"] + k - first] += gain
    return logp
