"""Weigh draws from the expansion by the loss itself, and resample them where that is safe.

It is safe only if the weights are mild. Far along a curved ridge, such as that of the rotations,
the expansion has about the right mass in not quite the right place. Uneven or capped weights drop
those draws and find none to replace them, so the intervals come out too narrow.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.posterior.diagnostics import HIGHEST_K
from bayes_penfa.posterior.libraries import compat

_LEAST_EFFECTIVE_SHARE = 0.4
_LEAST_ADMISSIBLE_SHARE = 0.05
_FEWEST_WEIGHTS = 20
_SDS_IN_90_PERCENT = 3.29


class Correction(NamedTuple):
    """The weights by chain and draw, and what they say of the expansion."""

    weights: Floats
    pareto_k: float
    error: float
    trusted: bool


def judge(log_weights: Floats, n_parameters: int) -> Correction:
    """From `expansion - loss` for each draw, which is not finite where a draw is inadmissible."""
    usable = np.isfinite(log_weights)
    if usable.sum() < _FEWEST_WEIGHTS:
        return Correction(np.ones(usable.shape), np.inf, np.inf, False)
    weights, k = compat.smoothed_weights(log_weights.ravel())
    low, high = np.quantile(log_weights[usable], [0.05, 0.95])
    error = float((high - low) / _SDS_IN_90_PERCENT / np.sqrt(n_parameters))
    trusted = k <= HIGHEST_K and 1 / (weights @ weights) > _LEAST_EFFECTIVE_SHARE * usable.sum()
    return Correction(weights.reshape(usable.shape), k, error, bool(trusted))


def resample(weights: Floats, admissible: Bools, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Indices that resample each chain systematically and in order, so that ESS stays honest."""
    chains, length = weights.shape
    picked = np.tile(np.arange(length), (chains, 1))
    for chain, (own, kept) in enumerate(zip(weights * admissible, admissible, strict=True)):
        if kept.mean() > _LEAST_ADMISSIBLE_SHARE and own.any():
            totals = np.cumsum(own)
            marks = (np.arange(length) + rng.uniform(0.01, 0.99)) / length * totals[-1]
            picked[chain] = np.searchsorted(totals, marks)
    return np.arange(chains)[:, None], picked
