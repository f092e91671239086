"""What the normal loss says of residual covariances that the model omits, and of heavy tails."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.capabilities import PairTerms
from bayes_penfa.likelihood.normal.loss import NormalLoss
from bayes_penfa.samples import gaps
from bayes_penfa.samples.statistics import GroupStatistics

_CELLS_AT_ONCE = 2_000_000


class NormalPairs:
    """One group's loss near one theta. P is each pattern's precision, and D as in `structure`."""

    def __init__(self, group: NormalLoss, theta: Floats) -> None:
        point = group.at(theta)
        assert point is not None
        self._point = point
        self._structure = group.structure

    def terms(self, pairs: Ints) -> PairTerms:
        """A pair (i, j) moves Sigma by e_i e_j' + e_j e_i', as a cell whose a and b are those."""
        left, right = pairs.T
        information = np.zeros(len(pairs))
        cross = np.zeros((len(self._structure.a), len(pairs)))
        for counts, precisions in _joined(self._point.precisions()):
            own = precisions[:, left, left] * precisions[:, right, right]
            information += counts @ (own + precisions[:, left, right] ** 2)
            cross += self._cross_by_cell(counts, precisions @ self._point.implied.columns, pairs)
        return PairTerms(
            gradient=self._point.misfit[left, right],
            information=information,
            entries=self._structure.entries,
            cross=self._structure.chain_rule @ cross,
        )

    def _cross_by_cell(self, counts: Floats, solved: Floats, pairs: Ints) -> Floats:
        """The sum over patterns of (PD)[i, a] (PD)[j, b] + (PD)[i, b] (PD)[j, a]."""
        a = self._structure.a
        b = self._structure.b
        left, right = pairs.T
        if len(solved) == 1:
            by_a = solved[0].T[a] * counts[0]
            by_b = solved[0].T[b]
            return np.asarray(by_a[:, left] * by_b[:, right] + by_b[:, left] * by_a[:, right])
        cross = np.empty((len(a), len(left)))
        for item in np.unique(left):
            own = left == item
            sums = np.tensordot(solved[:, item].T * counts, solved[:, right[own]], 1)
            cross[:, own] = sums[a, :, b] + sums[b, :, a]
        return cross


def _joined(stacks: Iterable[tuple[Floats, Floats]]) -> Iterator[tuple[Floats, Floats]]:
    """The same counts and precisions, in fewer stacks where they are small."""
    counts: list[Floats] = []
    precisions: list[Floats] = []
    for own_counts, own in stacks:
        counts.append(own_counts)
        precisions.append(own)
        if sum(stack.size for stack in precisions) > _CELLS_AT_ONCE:
            yield np.concatenate(counts), np.concatenate(precisions)
            counts.clear()
            precisions.clear()
    if counts:
        yield np.concatenate(counts), np.concatenate(precisions)


def kurtosis(statistics: GroupStatistics, rows: Floats) -> float:
    """Mardia's (1970) coefficient over its value for normal rows, and at least 1."""
    if statistics.n <= rows.shape[1] + 1:
        return 1.0
    try:
        mean, cov = statistics.saturated[:2]
        precision = np.linalg.inv(cov)
        found = 0.0
        for _, bundle in gaps.of_rows(rows - mean):
            filled = bundle.filled(precision).vectors
            distances = np.einsum("ij,ij->i", filled @ precision, filled)
            found += distances @ distances
    except np.linalg.LinAlgError:  # The group has a constant item, or too few rows to tell.
        return 1.0
    counts = statistics.observed.sum(axis=1)
    expected = statistics.counts @ (counts * (counts + 2)) * (len(rows) - 1) / (len(rows) + 1)
    return max(float(found / expected), 1.0)


def elliptical_excess(groups: Sequence[NormalLoss], theta: Floats, information: Floats) -> Floats:
    """What each unit of that kurtosis adds to K under an elliptical distribution (Browne, 1984).

    It is the information less the part that the means give, plus h h' / n for each group, where h
    is the information's column along which all covariances grow in proportion.
    """
    excess = information.copy()
    for group in groups:
        point = group.at(theta)
        assert point is not None
        structure = group.structure
        p = structure.layout.n_observed
        columns = point.implied.columns
        precision = point.total_precision[:p, :p]
        own = np.unique(structure.index)
        growth = structure.gradient(columns[:p].T @ precision @ columns[:p])[own]
        excess[np.ix_(own, own)] += np.outer(growth, growth) / group.statistics.weight
        if structure.layout.has_means:
            a = columns[:, structure.a]
            b = columns[:, structure.b]
            slopes = (a * b[-1] + b * a[-1])[:-1]
            for entries, block in structure.blocks(slopes.T @ precision @ slopes).parts:
                excess[np.ix_(entries, entries)] -= block
    return excess
