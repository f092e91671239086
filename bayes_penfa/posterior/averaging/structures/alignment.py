"""Where the chains start: the configural fit, aligned after Asparouhov and Muthen (2014)."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.estimation.guesses import principal_axes
from bayes_penfa.inference import signs
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.structures.compared_model import (
    RIGID_PRECISION,
    WIDE_PRECISION,
    ComparedModel,
)

_MOST_STEPS = 25
_NEAR = 0.05
_REWEIGHTINGS = 15


class Expanded(Protocol):
    """The loss to second order at one position, as the search for a start needs it."""

    @property
    def units(self) -> Floats:
        """For each entry of the template, the value that is 1 when standardized."""

    @property
    def candidates(self) -> Floats:
        """The standardized deviations at or near that position, shaped like `allowed`."""

    def mode(self, precisions: Floats) -> tuple[Floats, Floats]:
        """A step, and the candidates, at the mode under normal priors on the latter."""

    def moved(self, step: Floats, deviations: Floats) -> tuple[Position, float]:
        """The position toward this step and these candidates, and its longest step."""


Expand = Callable[[Position], Expanded]
"""The loss as it stands at a position, uncalibrated."""


def first_guess(model: ComparedModel) -> Position:
    """The same loadings in all levels, from the pooled correlations, and each level's own means."""
    template = model.template
    counts = model.counts
    pooled = np.nan_to_num(model.pooled_products)
    correlations = correlation(pooled)
    ordinal = np.isin(template.table.observed, template.table.ordered)
    entries = template.entries("loadings")
    entries = entries[~template.table.marked[entries]]
    loadings = np.zeros((len(pooled), len(template.table.factors)))
    for factor in range(loadings.shape[1]):
        items = template.item[entries[template.factor[entries] == factor]]
        loadings[items, factor] = principal_axes(correlations[np.ix_(items, items)], 1)[:, 0]
    loadings /= np.sqrt(np.maximum((loadings != 0).sum(axis=1, keepdims=True), 1))
    unique = 1 - (loadings**2).sum(axis=1)
    sd = np.where(ordinal, unique**-0.5, np.sqrt(pooled.diagonal()))
    centres = model.centres
    centre = np.average(centres, axis=0, weights=counts)
    common = np.zeros(template.table.size)
    common[entries] = (loadings * sd[:, None])[template.item[entries], template.factor[entries]]
    common[template.entries("factor_variances")] = 1
    for block, by_item in (("uniquenesses", unique * sd**2), ("intercepts", centre)):
        common[template.entries(block)] = by_item[template.item[template.entries(block)]]
    if (cuts := template.entries("thresholds")).size:
        asked = counts[:, template.item[cuts]] > 0
        observed = np.average(model.thresholds, axis=0, weights=asked)
        common[cuts] = observed * sd[template.item[cuts]]
    theta = np.tile(common, (len(counts), 1))
    intercepts = template.entries("intercepts")
    loose = (counts > 0) & ~template.anchored[intercepts]
    theta[:, intercepts] = np.where(loose, centres, centre)
    return model.start(theta, common)


def pooled_correlations(model: ComparedModel, expand: Expand) -> Floats:
    """Those within levels. Items that no row has together get what the model makes of them."""
    found = correlation(model.pooled_products)
    if not np.isnan(found).any():
        return found
    position = _configural(model, expand)
    implied = model.template.table.layouts[0].observed_moments(position.theta)[1].mean(axis=0)
    return np.where(np.isnan(found), correlation(implied), found)


def _configural(model: ComparedModel, expand: Expand) -> Position:
    """Equal thresholds, and a wide prior for all other deviations."""
    precisions = np.where(model.is_threshold, RIGID_PRECISION, WIDE_PRECISION)
    return descend(expand, first_guess(model), precisions)


def descend(expand: Expand, position: Position, precisions: Floats) -> Position:
    """Fisher scoring to the mode under a normal prior for each common value's deviations."""
    for _ in range(_MOST_STEPS):
        expanded = expand(position)
        position, length = expanded.moved(*expanded.mode(precisions))
        if length < _NEAR:
            break
    return position


def aligned(model: ComparedModel, expand: Expand, marker_signs: Floats) -> tuple[Position, Floats]:
    """The position at which a few deviations are large and the rest small, and those deviations."""
    expanded = expand(_configural(model, expand))
    deviations = expanded.candidates
    for _ in range(_REWEIGHTINGS):
        # The local quadratic of alignment's loss, the square root of |z|.
        precisions = 5 * (deviations**2 + 1e-4) ** -0.75
        step, deviations = expanded.mode(np.where(model.is_threshold, RIGID_PRECISION, precisions))
    position = expanded.moved(step, deviations)[0]
    changes = signs.reflections(model.one_level)
    common = signs.orient(position.common, changes, expanded.units, marker_signs)
    # All levels turn together, also one whose own loadings point the other way.
    turned = np.zeros(len(common), dtype=bool)
    for change in changes:
        if common[change.loadings] @ position.common[change.loadings] < 0:
            turned ^= change.flips
    theta = np.where(turned, -position.theta, position.theta)
    return Position(theta, common, position.across * model.gauge.across_signs(turned)), deviations
