"""A view of draws over time: how the factors change, and how stable people's standing is."""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.estimation.axis import WaveAxis
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.posterior.summary import MeanAndInterval, summarize

_STABILITY_DRAWS = 2000


class Course(NamedTuple):
    """By group, wave and factor."""

    change: MeanAndInterval
    """From the first wave."""
    difference: MeanAndInterval
    """That change less the first group's."""
    stability: MeanAndInterval
    """The correlation with the wave before. It is NaN in the first."""
    sum_score_change: Floats


def course(found: Deviations) -> Course:
    """All figures of the factors' course."""
    axis = found.axis
    assert isinstance(axis, WaveAxis)
    means = found.factor_means.reshape(len(found.draws), *axis.shape, -1)
    change = means - means[:, :, :1]
    return Course(
        change=summarize(change),
        difference=summarize(change - change[:, :1]),
        stability=_stability(found, axis),
        sum_score_change=_sum_score_change(found, axis),
    )


def _stability(found: Deviations, axis: WaveAxis) -> MeanAndInterval:
    table = found.draws.problem.table
    theta = found.draws.thinned(_STABILITY_DRAWS)
    entry = {(*row[:3], row.group): k for row, k in zip(table.rows, table.index, strict=True)}
    correlations = np.empty((len(theta), axis.shape[0], axis.shape[1] - 1, len(axis.waves.factors)))
    for group, wave, factor in np.ndindex(correlations.shape[1:]):
        before, now = axis.waves.copies_of(axis.waves.factors[factor])[wave : wave + 2]
        pairs = ((before, now), (before, before), (now, now))
        cov, first, second = (theta[:, entry[left, "~~", right, group]] for left, right in pairs)
        correlations[:, group, wave, factor] = cov / np.sqrt(first * second)
    # A normal approximation can pass the bound that a very stable factor lies near.
    summary = summarize(correlations.clip(-1, 1))
    padding = ((0, 0), (1, 0), (0, 0))
    return MeanAndInterval._make(np.pad(part, padding, constant_values=np.nan) for part in summary)


def _sum_score_change(found: Deviations, axis: WaveAxis) -> Floats:
    """The change in each factor's sum score among those who took part, in its own typical sd.

    The score has the factor's items that every wave has, reversed where they run against it.
    """
    template = found.by_group.template
    is_main = ~template.table.marked[template.common]
    keys = np.sign(found.matrices(found.common.mean * is_main)[0])
    keys *= found.asked.T.all(axis=1, keepdims=True)
    sample = axis.sample
    means = np.full((*axis.shape, keys.shape[1]), np.nan)
    sds = means.copy()
    by_group = sample.group_rows("The sum scores")
    for group, wave, factor in np.ndindex(means.shape):
        items = np.flatnonzero(keys[:, factor])
        if not items.size:
            continue
        answers = np.ma.masked_invalid(by_group[group][:, axis.places[wave, items]])
        answers = answers * keys[items, factor]
        weights = sample.row_design.weights[group]
        item_means = np.ma.average(answers, axis=0, weights=weights)
        # A missing answer counts as far from its item's mean as the person's others are.
        scores = (answers - item_means).mean(axis=1)
        means[group, wave, factor] = item_means.mean()
        sds[group, wave, factor] = np.sqrt(np.ma.average(scores**2, weights=weights))
    return np.asarray((means - means[:, :1]) / np.exp(np.log(sds).mean(axis=(0, 1))))
