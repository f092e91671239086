"""Compare intercepts at the groups' average factor means, not at the origin that a marker gives.

That origin may lie far outside the data. There a deviation in a loading stands in for one in an
intercept, and the product of the loading and the mean bends the likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.spec.table import ParameterTable


class Centring(NamedTuple):
    """Pairs of a free loading and its item's intercept, as entries of theta."""

    loadings: Ints
    intercepts: Ints
    averages: Floats
    """Entries of theta by pairs: the weights of the average of that factor's free means."""

    def offsets(self, theta: Floats) -> Floats:
        """What the average factor means add to each intercept. Leading axes are kept."""
        return np.asarray(
            (theta[..., self.loadings] * (theta @ self.averages)) @ self._spread(theta.shape[-1])
        )

    def slopes(self, theta: Floats) -> sparse.csr_array:
        """The derivatives of the offsets, with a row for each entry of theta that they follow."""
        by_pair = self.averages * theta[self.loadings]
        by_pair[self.loadings, range(len(self.loadings))] += theta @ self.averages
        return sparse.csr_array(by_pair @ self._spread(len(theta)))

    def _spread(self, size: int) -> Floats:
        return np.asarray(1.0 * (self.intercepts[:, None] == np.arange(size)))


def centring_of(table: ParameterTable, compared: Bools) -> Centring | None:
    """That of the intercepts among these entries, if they follow any free factor mean."""
    entry = {(*row[:3], row.group): int(k) for row, k in zip(table.rows, table.index, strict=True)}
    pairs = {}
    for (factor, op, item, group), loading in entry.items():
        intercept = entry.get((item, "~1", "", group), -1)
        if op == "=~" and min(loading, intercept) >= 0 and compared[intercept]:
            means = [entry.get((factor, "~1", "", g), -1) for g in range(len(table.groups))]
            if free := [k for k in means if k >= 0]:
                pairs[loading, intercept] = np.bincount(free, minlength=table.size) / len(means)
    if not pairs:
        return None
    loadings, intercepts = np.array(list(pairs)).T
    return Centring(loadings, intercepts, np.array(list(pairs.values())).T)
