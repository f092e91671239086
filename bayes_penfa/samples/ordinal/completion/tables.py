"""The statistics that the totals of the features' products give, and their influence functions."""

import numpy as np
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.samples.ordinal.completion.features import Linear
from bayes_penfa.samples.ordinal.completion.responses import Responses
from bayes_penfa.samples.ordinal.margins import FAR, Thresholds, density
from bayes_penfa.samples.ordinal.polychoric import Polychorics
from bayes_penfa.samples.ordinal.search import LARGEST

_ROUNDING = 1e-9


def _by_answer(above: Floats, axis: int) -> Floats:
    """From totals at or above each answer to those of the answer itself."""
    return np.asarray(-np.diff(above, axis=axis, append=0))


def _by_feature(by_answer: Floats, axis: int = -1) -> Floats:
    """From a function of the answer to its coefficients of the features."""
    return np.asarray(np.diff(by_answer, axis=axis, prepend=0))


class Tables:
    """One pass from totals to statistics. `observed` has the totals of the observed cells alone."""

    def __init__(self, totals: Floats, observed: Floats, sizes: Ints, placed: Bools) -> None:
        p, _, width, _ = totals.shape
        self._n = totals[0, 0, 0, 0]
        self._means = totals / self._n
        self._own = self._means[np.arange(p), np.arange(p), :, 0]
        self._items = np.flatnonzero(sizes)
        self._others = np.flatnonzero(sizes == 0)
        self.responses = Responses(np.full((p, width - 1), FAR), np.zeros(p), np.eye(p))
        self.linear = Linear(np.zeros((p, width - 1, width)), np.zeros(totals.shape))
        among_items = np.ix_(self._items, self._items)
        self._ordinal(totals[among_items], observed[among_items], sizes[self._items], placed)
        if self._others.size:
            self._continuous()
            self._mixed()

    def _set_pairs(self, left: Ints, right: Ints, values: Floats, influence: Floats) -> None:
        self.responses.cov[left, right] = values
        self.responses.cov[right, left] = values
        _, height, width = influence.shape
        self.linear.paired[left, right, :height, :width] = influence
        self.linear.paired[right, left, :width, :height] = influence.swapaxes(1, 2)

    def _ordinal(self, totals: Floats, observed: Floats, sizes: Ints, placed: Bools) -> None:
        width = int(sizes.max(initial=2))
        counts, seen = (
            _by_answer(_by_answer(own[:, :, :width, :width], 2), 3) for own in (totals, observed)
        )
        seen *= seen > _ROUNDING * self._n
        each = np.arange(len(sizes))
        is_chosen = seen[each, each].any(axis=2)
        margins = np.maximum(counts[each, each].sum(axis=2), 0) * is_chosen
        self.thresholds = thresholds = Thresholds(margins, sizes, placed)
        below = is_chosen.cumsum(axis=1)
        # The model gives no probability to an outer category that nobody chose.
        cuts = np.where(below[:, :-1] == below[:, -1:], FAR, thresholds.edges[:, 1:-1])
        self.responses.cuts[self._items, : width - 1] = np.where(below[:, :-1] == 0, -FAR, cuts)
        by_feature = _by_feature(thresholds.influence[:, :, :-1])
        self.linear.single[self._items, : width - 1, :width] = by_feature
        left, right = np.triu_indices(len(sizes), 1)
        counts = np.maximum(counts[left, right], 0)
        counts *= is_chosen[left][:, :, None] & is_chosen[right][:, None, :]
        pairs = Polychorics(thresholds, left, right, counts, observed=seen[left, right])
        influence = _by_feature(_by_feature(pairs.influence[:, :-1, :-1], 1), 2)
        self._set_pairs(self._items[left], self._items[right], pairs.values, influence)

    def _continuous(self) -> None:
        others = self._others
        mean = self._own[others, 1]
        variance = self._own[others, 2] - mean**2
        one = np.ones(len(others))
        self.responses.mean[others] = mean
        self.responses.cov[others, others] = variance
        centred = np.column_stack([-mean, one])
        self.linear.single[others, 0, :2] = centred / self._n
        squared = np.column_stack([mean**2 - variance, -2 * mean, one])
        self.linear.single[others, 1, :3] = squared / self._n
        left, right = np.triu_indices(len(others), 1)
        values = self._means[others[left], others[right], 1, 1] - mean[left] * mean[right]
        influence = centred[left, :, None] * centred[right, None, :]
        influence[:, 0, 0] -= values
        self._set_pairs(others[left], others[right], values, influence / self._n)

    def _mixed(self) -> None:
        """A covariance is the slope of the variable on the mean response u of each answer."""
        others = self._others
        mean = self.responses.mean[others]
        largest = LARGEST * np.sqrt(self.responses.cov[others, others])
        for item in self._items:
            cuts = self.responses.cuts[item]
            edges = np.pad(cuts, 1, constant_values=(-FAR, FAR))
            shares = np.diff(ndtr(edges))
            u = -np.diff(density(edges)) / np.maximum(shares, _ROUNDING)
            u = np.where(shares > _ROUNDING, u, edges[1:])
            spread = shares @ u**2
            with_value = np.where(
                (item < others)[:, None],
                self._means[item, others, :, 1],
                self._means[others, item, 1, :],
            )
            values = np.clip(with_value @ _by_feature(u) / spread, -largest, largest)
            by_cuts = density(cuts) * (u[:-1] * (cuts - u[:-1]) + u[1:] * (u[1:] - cuts))
            of_item = _by_feature(u**2) / self._n + by_cuts @ self.linear.single[item]
            of_value = np.tile(_by_feature(u) / self._n, (len(others), 1))
            constant = -mean[:, None] * of_value - values[:, None] * of_item
            influence = np.stack([constant, of_value], axis=2) / spread
            self._set_pairs(np.full(len(others), item), others, values, influence)
