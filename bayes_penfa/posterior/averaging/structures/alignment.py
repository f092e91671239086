"""Where the chains start: the configural fit, aligned after Asparouhov and Muthen (2014)."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.estimation.starts import principal_axes
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.structures.group_expansion import Groups, System

_MOST_STEPS, _NEAR = 25, 0.05
_WIDE_PRECISION = 0.3**-2
_REWEIGHTINGS = 15


def first_guess(groups: Groups) -> Position:
    """The same loadings in all groups, from the pooled correlations, and each group's own means."""
    template, counts = groups.template, groups.counts
    statistics = [problem.sample.groups[0] for problem in groups.problems]
    products = sum(np.tensordot(own.counts, own.products, 1) for own in statistics)
    pooled = (products / np.maximum(sum(own.together for own in statistics), 1e-9))[:-1, :-1]
    correlations, ordinal = (
        correlation(pooled),
        np.isin(template.table.observed, template.table.ordered),
    )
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
    theta, intercepts = np.tile(common, (len(statistics), 1)), template.entries("intercepts")
    loose = (counts > 0) & ~template.anchored[intercepts]
    theta[:, intercepts] = np.where(loose, centres, centre)
    return Position(theta, common)


def descend(groups: Groups, position: Position, precision: float) -> Position:
    """Fisher scoring to the mode under one normal prior for all deviations."""
    for _ in range(_MOST_STEPS):
        system = System(groups, position, calibrated=False)
        position, length = system.moved(*system.mode(np.full(groups.allowed.shape, precision)))
        if length < _NEAR:
            break
    return position


def aligned(groups: Groups) -> tuple[Position, Floats]:
    """The position at which a few deviations are large and the rest small, and those deviations."""
    configural = descend(groups, first_guess(groups), _WIDE_PRECISION)
    system = System(groups, configural, calibrated=False)
    deviations = system.deviations
    for _ in range(_REWEIGHTINGS):
        # The local quadratic of alignment's loss, the square root of |z|.
        step, deviations = system.mode(5 * (deviations**2 + 1e-4) ** -0.75)
    position = system.moved(step, deviations)[0]
    return _oriented(groups, position, system.units), deviations


def _oriented(groups: Groups, position: Position, units: Floats) -> Position:
    """Each factor pointing the way of most of its items, whatever their order."""
    template, gauge = groups.template, groups.gauge
    main = (position.common / units * ~template.table.marked)[gauge.loadings]
    votes = np.bincount(gauge.factor, np.sign(main) + main / (2 * len(main)))
    columns = np.flatnonzero(template.factor[gauge.variances] >= 0)[votes < 0]
    signs = (-1.0) ** gauge.powers[:, columns].sum(axis=1)
    return Position(position.theta * signs, position.common * signs)
