"""Where the chains start: the configural fit, aligned after Asparouhov and Muthen (2014)."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.estimation.guesses import principal_axes
from bayes_penfa.inference import signs
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.structures.group_expansion import GroupExpansions
from bayes_penfa.posterior.averaging.structures.grouped_model import Groups

_MOST_STEPS = 25
_NEAR = 0.05
_WIDE_PRECISION = 0.3**-2
_REWEIGHTINGS = 15


def first_guess(groups: Groups) -> Position:
    """The same loadings in all groups, from the pooled correlations, and each group's own means."""
    template = groups.template
    counts = groups.counts
    statistics = [problem.sample.groups[0] for problem in groups.problems]
    pooled = np.nan_to_num(groups.pooled_products)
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
    centres = np.array([own.centre for own in statistics])
    centre = np.average(centres, axis=0, weights=counts)
    common = np.zeros(template.table.size)
    common[entries] = (loadings * sd[:, None])[template.item[entries], template.factor[entries]]
    common[template.entries("factor_variances")] = 1
    for block, by_item in (("uniquenesses", unique * sd**2), ("intercepts", centre)):
        common[template.entries(block)] = by_item[template.item[template.entries(block)]]
    if (cuts := template.entries("thresholds")).size:
        asked = counts[:, template.item[cuts]] > 0
        observed = np.average([own.thresholds for own in statistics], axis=0, weights=asked)
        common[cuts] = observed * sd[template.item[cuts]]
    theta = np.tile(common, (len(statistics), 1))
    intercepts = template.entries("intercepts")
    loose = (counts > 0) & ~template.anchored[intercepts]
    theta[:, intercepts] = np.where(loose, centres, centre)
    return Position(theta, common)


def pooled_correlations(groups: Groups) -> Floats:
    """Those within groups. Items that no row has together get what the model makes of them."""
    found = correlation(groups.pooled_products)
    if not np.isnan(found).any():
        return found
    position = descend(groups, first_guess(groups), _WIDE_PRECISION)
    implied = groups.problems[0].layouts[0].observed_moments(position.theta)[1].mean(axis=0)
    return np.where(np.isnan(found), correlation(implied), found)


def descend(groups: Groups, position: Position, precision: float) -> Position:
    """Fisher scoring to the mode under one normal prior for all deviations."""
    for _ in range(_MOST_STEPS):
        expansions = GroupExpansions(groups, position, calibrated=False)
        position, length = expansions.moved(
            *expansions.mode(np.full(groups.allowed.shape, precision))
        )
        if length < _NEAR:
            break
    return position


def aligned(groups: Groups, marker_signs: Floats) -> tuple[Position, Floats]:
    """The position at which a few deviations are large and the rest small, and those deviations."""
    configural = descend(groups, first_guess(groups), _WIDE_PRECISION)
    expansions = GroupExpansions(groups, configural, calibrated=False)
    deviations = expansions.deviations
    for _ in range(_REWEIGHTINGS):
        # The local quadratic of alignment's loss, the square root of |z|.
        step, deviations = expansions.mode(5 * (deviations**2 + 1e-4) ** -0.75)
    position = expansions.moved(step, deviations)[0]
    changes = signs.reflections(groups.problems[0])
    common = signs.orient(position.common, changes, expansions.units, marker_signs)
    # All groups turn together, also one whose own loadings point the other way.
    turned = np.zeros(len(common), dtype=bool)
    for change in changes:
        if common[change.loadings] @ position.common[change.loadings] < 0:
            turned ^= change.flips
    return Position(np.where(turned, -position.theta, position.theta), common), deviations
