"""One sign for each factor in a PyMC model: that of a reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.signs import Reflection
from bayes_penfa.posterior.libraries.algebra import times_vector
from bayes_penfa.posterior.priors.normal_graph import log_indicator


def _agreement(theta: Any, changes: Sequence[Reflection], reference: Floats, units: Floats) -> Any:
    """For each reflection, a number that is positive if its loadings point the reference's way."""
    weights = np.zeros((len(changes), len(reference)))
    for row, change in zip(weights, changes, strict=True):
        row[change.loadings] = (reference / units**2)[change.loadings]
    return times_vector(weights, theta)


def turned(theta: Any, changes: Sequence[Reflection], reference: Floats, units: Floats) -> Any:
    """As `signs.align`. The likelihood and a symmetric prior are the same there."""
    stages: list[list[Reflection]] = []
    for change in changes:
        # A higher-order factor is judged once the factors below it have been turned.
        if not stages or any(own.flips[change.loadings].any() for own in stages[-1]):
            stages.append([])
        stages[-1].append(change)
    for stage in stages:
        is_opposed = _agreement(theta, stage, reference, units) < 0
        flips = np.column_stack([change.flips for change in stage])
        theta = theta * pt.switch(flips & is_opposed, np.float64(-1), np.float64(1)).prod(axis=1)
    return theta


def on_one_side(theta: Any, changes: Sequence[Reflection], reference: Floats, units: Floats) -> Any:
    """The log indicator that no factor is the reference's mirror image."""
    return log_indicator((_agreement(theta, changes, reference, units) >= 0).all())
