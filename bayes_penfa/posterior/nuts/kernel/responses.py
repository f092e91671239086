"""One row of the ordered probit, turn by turn; see `priors.probit`."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.posterior.libraries.jit import compiled, inner, scipy_special
from bayes_penfa.posterior.nuts.kernel.records import TURN, Records

_ndtri = scipy_special("ndtri")
_ROOT_HALF = math.sqrt(0.5)
_PEAK = 1 / math.sqrt(2 * math.pi)


@inner
def _below(x: float) -> float:
    return math.erfc(-x * _ROOT_HALF) / 2 if math.isfinite(x) else 1.0 * (x > 0)


@inner
def _density(x: float) -> float:
    return _PEAK * math.exp(-x * x / 2) if math.isfinite(x) else 0.0


@inner
def row_loglik(
    row: Floats, ordinal: Bools, mean: Floats, root: Floats, edges: Floats, turns: Records
) -> float:
    """The row's term given the quantiles in `turns`, whose other fields are filled in."""
    logp = 0.0
    chance = 1.0
    for j in range(len(row)):
        own = turns[j]
        centre = mean[j]
        precision = 1 / root[j, j]
        for k in range(j):
            centre += root[j, k] * turns[k]["noise"]
        low = -math.inf
        high = math.inf
        if not math.isnan(row[j]):
            if not ordinal[j]:
                own["noise"] = (row[j] - centre) * precision
                logp += math.log(_PEAK * precision) - own["noise"] ** 2 / 2
                continue
            low = (edges[j, int(row[j])] - centre) * precision
            high = (edges[j, int(row[j]) + 1] - centre) * precision
        # An interval above zero is mirrored, since small probabilities keep more digits.
        sign = -1.0 if low > 0 else 1.0
        start = _below(sign * low)
        end = _below(sign * high)
        own["low"] = low
        own["high"] = high
        own["chance"] = sign * (end - start)
        if not own["chance"] > 0:
            return -math.inf
        own["noise"] = sign * _ndtri(start + own["quantile"] * (end - start), 0)
        chance *= own["chance"]
        if chance < 1e-100:
            logp = logp + math.log(chance)
            chance = 1.0
    return logp + math.log(chance)


@inner
def back_through_row(
    row: Floats,
    ordinal: Bools,
    root: Floats,
    turns: Records,
    by_mean: Floats,
    by_root: Floats,
    by_edges: Floats,
) -> None:
    """Add the gradient of `row_loglik`. That by each quantile is left in `turns`."""
    for j in range(len(row)):
        turns[j]["by_noise"] = 0.0
    for j in range(len(row) - 1, -1, -1):
        own = turns[j]
        precision = 1 / root[j, j]
        if not ordinal[j] and not math.isnan(row[j]):
            by_noise = own["by_noise"] - own["noise"]
            by_centre = -by_noise * precision
            by_root[j, j] -= (1 + by_noise * own["noise"]) * precision
        else:
            by_share = own["by_noise"] / _density(own["noise"])
            by_centre = 0.0
            own["by_quantile"] = by_share * own["chance"]
            for side in range(2):
                edge = own["high"] if side else own["low"]
                if math.isfinite(edge):
                    weight = own["quantile"] if side else 1 - own["quantile"]
                    slope = by_share * weight + (2 * side - 1) / own["chance"]
                    slope *= _density(edge) * precision
                    by_edges[j, int(row[j]) + side] += slope
                    by_root[j, j] -= slope * edge
                    by_centre -= slope
        by_mean[j] += by_centre
        for k in range(j):
            by_root[j, k] += by_centre * turns[k]["noise"]
            turns[k]["by_noise"] += by_centre * root[j, k]


@compiled
def integrated(
    rows: Floats, ordinal: Bools, mean: Floats, root: Floats, edges: Floats, points: Floats
) -> Floats:
    """Each row's log-likelihood, with its quantiles averaged over these points of the unit cube."""
    result = np.empty(len(rows))
    turns = np.empty(len(mean), TURN)
    for i in range(len(rows)):
        largest = -math.inf
        total = 0.0
        for m in range(len(points)):
            for j in range(len(mean)):
                # Each row has the points at a shift of its own, so that their errors cancel.
                turns[j]["quantile"] = (points[m, j] + i * math.sqrt(4 * j + 2)) % 1
            logp = row_loglik(rows[i], ordinal, mean, root, edges, turns)
            if logp > largest:
                largest, total = logp, total * math.exp(largest - logp) + 1
            elif math.isfinite(logp):
                total += math.exp(logp - largest)
        result[i] = largest + math.log(total / len(points))
    return result
