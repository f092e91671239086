"""Find items that one group or wave records in other units, or from another origin.

The comparison of levels has priors in standard deviations that all levels share. A value a hundred
of them away is no deviation that it can weigh, and spoils the estimates of the sound items too.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.estimation.axis import Axis

_FEWEST_ANSWERS = 10
"""With fewer, a small standard deviation may be chance."""
_MOST_LEVELS_NAMED = 3


class _Bounds(NamedTuple):
    ratio: float
    """Of two standard deviations."""
    distance: float
    """Between two means, in the larger standard deviation."""


_DOUBTFUL = _Bounds(ratio=8, distance=8)
_HOPELESS = _Bounds(ratio=50, distance=18)


def _middle(values: Floats) -> Floats:
    """For each item the value of its middle level. A median could lie between two codings."""
    ordered = np.sort(values, axis=0)
    places = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0) // 2
    return np.asarray(ordered[places, np.arange(values.shape[1])])


def _findings(axis: Axis, items: tuple[str, ...], bounds: _Bounds) -> list[str]:
    groups = axis.sample.groups
    is_measured = (axis.counts > 1) & ~np.isin(items, list(axis.n_categories))
    means = axis.by_level(np.array([group.centre for group in groups]), np.nan)
    variances = axis.by_level(np.array([group.variance for group in groups]), np.nan)
    means = np.where(is_measured, means, np.nan)
    sds = np.sqrt(np.where(is_measured & (variances > 0), variances, np.nan))
    usual_mean = _middle(means)
    usual_sd = _middle(sds)
    is_sure = axis.counts >= _FEWEST_ANSWERS
    sure_sd = _middle(np.where(is_sure, sds, np.nan))
    rescaled = (sds > bounds.ratio * sure_sd) | (is_sure & (sds * bounds.ratio < sure_sd))
    shifted = ~rescaled & (np.abs(means - usual_mean) > bounds.distance * np.fmax(sds, usual_sd))
    kinds = (
        (rescaled, "in other units", "standard deviation", sds, sure_sd),
        (shifted, "from another origin", "mean", means, usual_mean),
    )
    found = []
    for is_odd, how, figure, values, usual in kinds:
        for level in np.flatnonzero(is_odd.any(axis=1)):
            own = np.flatnonzero(is_odd[level])
            first = own[0]
            found.append(
                f"In {axis.noun} {axis.labels[level]}, {listing(items[k] for k in own)} "
                f"{'seems' if len(own) == 1 else 'seem'} to be recorded {how}: the {figure} of "
                f"{items[first]} is {values[level, first]:.4g} there, and {usual[first]:.4g} "
                "elsewhere."
            )
    if (rest := len(found) - _MOST_LEVELS_NAMED) > 0:
        return [*found[:_MOST_LEVELS_NAMED], f"There are {rest} more such cases."]
    return found


def check_codings(axis: Axis, items: tuple[str, ...]) -> list[str]:
    """Refuse codings that are too far apart to compare, and return a warning of doubtful ones."""
    remedy = (
        f"Convert the values to the coding of the other {axis.plural}, look for a code that "
        "stands for a missing answer, or leave them out."
    )
    if found := _findings(axis, items, _HOPELESS):
        raise PenfaError(" ".join([*found, f"The {axis.plural} cannot be compared so.", remedy]))
    if found := _findings(axis, items, _DOUBTFUL):
        return [" ".join([*found, "If so, the comparison mistakes that for a difference.", remedy])]
    return []
