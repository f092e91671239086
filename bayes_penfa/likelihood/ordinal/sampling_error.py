"""What follows from the covariance Gamma of the statistics, without ever forming it.

Gamma is a sum of products Z Z'. The score's covariance needs only each Z projected on the
parameters, and the scaled and shifted test of Asparouhov and Muthén (2010) needs two traces.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Covariance
from bayes_penfa.likelihood.capabilities import Fitted, Scaling
from bayes_penfa.likelihood.ordinal.implied import ImpliedStatistics
from bayes_penfa.samples.ordinal.sample import OrdinalSample

_PANEL_CELLS = 6_000_000
_CROSSED_CELLS = 40_000_000


def _shifted(trace: float, trace_of_square: float, df: float, reduced: bool = False) -> Scaling:
    """The scaling that gives a weighted sum of chi-squares the mean and variance of one on df.

    A trace of squares that was `reduced` stays at least what equal weights would give.
    """
    if reduced:
        trace_of_square = max(trace_of_square, trace**2 / df)
    factor = float(np.sqrt(max(trace_of_square, 1e-300) / df))
    return Scaling(factor, df - trace / factor)


class SamplingError:
    """K and the tests' scalings for one sample and one length of theta."""

    def __init__(self, sample: OrdinalSample, size: int) -> None:
        self._strands = [_Strand(sample, groups) for groups in sample.strands]
        self._size = size
        self._groups = sample.groups
        self._traces: Floats | None = None
        self._n_imputations = len(sample.imputations)

    def score_covariance(self, implied: Sequence[ImpliedStatistics]) -> Blocks:
        """K."""
        parts = [(own.entries(implied), own.score_covariance(implied)) for own in self._strands]
        return Blocks(self._size, parts)

    def between_covariance(self, implied: Sequence[ImpliedStatistics]) -> Floats:
        """The part of K that comes from how the imputations differ."""
        parts = []
        for own in self._strands:
            scores = own.scores(implied, own.between_root)
            parts.append((own.entries(implied), scores @ scores.T))
        return Blocks(self._size, parts).dense()

    def _chance_square(
        self, implied: Sequence[ImpliedStatistics], inverse: Covariance, whole: bool
    ) -> float:
        """How much too large a trace of squares comes out, because the imputations are few.

        It is that of the directions that `inverse` fits, or if `whole` of all that it leaves.
        """
        if not self._n_imputations:
            return 0.0
        total = 0.0
        for own in self._strands:
            entries = own.entries(implied)
            scores = own.scores(implied, own.between_root)
            fitted = np.vdot(inverse.among(entries) @ scores, scores)
            total += (whole * np.vdot(own.between_root, own.between_root) - fitted) ** 2
        return total / (self._n_imputations - 1)

    @cached_property
    def trace(self) -> float:
        """tr(W Gamma)."""
        return sum(own.trace() for own in self._strands)

    def _saturated(self, zero_in_baseline: Bools) -> Floats:
        if self._traces is None:
            self._traces = np.sum([own.traces(zero_in_baseline) for own in self._strands], axis=0)
        return self._traces

    def of_model(
        self, implied: Sequence[ImpliedStatistics], fitted: Fitted, zero_in_baseline: Bools
    ) -> Scaling:
        """The traces are those of U Gamma, with U = W - W D V D'W."""
        trace, squared = self._saturated(zero_in_baseline)[0]
        scores = fitted.score_covariance
        overlap = sum(own.overlap(implied, fitted.inverse) for own in self._strands)
        squared = squared - 2 * overlap + fitted.inverse.around(scores).trace_with(scores)
        chance = self._chance_square(implied, fitted.inverse, whole=True)
        spent = fitted.inverse.trace_with(scores)
        return _shifted(trace - spent, squared - chance, fitted.df, chance > 0)

    def of_baseline(self, zero_in_baseline: Bools) -> Scaling:
        """Its U is W, on the statistics that it holds at zero."""
        trace, squared = self._saturated(zero_in_baseline)[1]
        return _shifted(trace, squared, int(zero_in_baseline.sum()) * len(self._groups))

    def of_difference(
        self,
        of_wide: Sequence[ImpliedStatistics],
        of_narrow: Sequence[ImpliedStatistics],
        wide: Fitted,
        narrow: Fitted,
    ) -> Scaling:
        """Satorra's (2000): the narrow model's directions are found among the wide one's."""
        limits.JOINT_PARAMETERS.check(self._size)
        limits.JACOBIAN_CELLS.check(len(of_wide[0].cells.entries) * len(of_wide[0].statistics))
        gram, information = np.zeros((2, self._size, self._size))
        crossed = np.zeros((self._size, len(narrow.theta)))
        for group, outer, inner in zip(self._groups, of_wide, of_narrow, strict=True):
            own = outer.cells.entries
            slopes = outer.jacobian()
            information[np.ix_(own, own)] += slopes / group.summary.variances @ slopes.T
            standardized = slopes * group.summary.known / group.summary.units**2
            gram[np.ix_(own, own)] += standardized @ slopes.T
            crossed[np.ix_(own, inner.cells.entries)] += standardized @ inner.jacobian().T
        within = _generalized_inverse(gram) @ crossed
        shared = within @ _generalized_inverse(within.T @ information @ within) @ within.T
        tested = _generalized_inverse(information) - shared
        spent = wide.score_covariance.times(tested)
        chance = self._chance_square(of_wide, Covariance.whole(tested), whole=False)
        squared = float(np.vdot(spent, spent.T)) - chance
        return _shifted(spent.trace(), squared, narrow.df - wide.df, chance > 0)


def _generalized_inverse(matrix: Floats) -> Floats:
    sd = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    scale = np.outer(sd, sd)
    return np.asarray(np.linalg.pinv(matrix / scale, 1e-11, hermitian=True) / scale)


class _Strand:
    """Groups whose statistics covary: one group, or all that share clusters."""

    def __init__(self, sample: OrdinalSample, groups: Sequence[int]) -> None:
        self._sample = sample
        self.groups = groups
        variances = [sample.groups[g].summary.variances for g in groups]
        self._sd = np.sqrt(np.concatenate(variances))[:, None]

    def _roots(self) -> Iterator[Floats]:
        """Each Z, with the statistics in units of their weights."""
        return (root / self._sd for root in self._sample.error_roots(self.groups))

    def entries(self, implied: Sequence[ImpliedStatistics]) -> Ints:
        """The entries of theta that these groups have."""
        return np.unique(np.concatenate([implied[g].cells.entries for g in self.groups]))

    def _projected(self, implied: Sequence[ImpliedStatistics]) -> Iterator[tuple[Floats, Floats]]:
        return ((root, self.scores(implied, root)) for root in self._roots())

    @cached_property
    def between_root(self) -> Floats:
        """The Z of the imputations' differences."""
        return self._sample.between_root(self.groups) / self._sd

    def scores(self, implied: Sequence[ImpliedStatistics], root: Floats) -> Floats:
        """A Z projected on these groups' entries."""
        entries = self.entries(implied)
        scores = np.zeros((len(entries), root.shape[1]))
        for g, part in zip(self.groups, np.split(root / self._sd, len(self.groups)), strict=True):
            own = np.searchsorted(entries, implied[g].cells.entries)
            scores[own] += implied[g].by_theta(implied[g].pull(part))
        return scores

    def score_covariance(self, implied: Sequence[ImpliedStatistics]) -> Floats:
        """These groups' share of K, by their entries."""
        return np.asarray(sum(scores @ scores.T for _, scores in self._projected(implied)))

    def overlap(self, implied: Sequence[ImpliedStatistics], inverse: Covariance) -> float:
        """tr(V D'W Gamma W Gamma W D), for the Jacobian D, the weights W and an inverse V."""
        entries = self.entries(implied)
        own = inverse.among(entries)
        height = _CROSSED_CELLS // max(len(entries), 1) + 1
        total = 0.0
        for first in range(0, len(self._sd), height):
            crossed = np.zeros((min(height, len(self._sd) - first), len(entries)))
            for root, scores in self._projected(implied):
                crossed += root[first : first + height] @ scores.T
            total += float(np.vdot(own, crossed.T @ crossed))
        return total

    def trace(self) -> float:
        """tr(W Gamma)."""
        return float(sum(np.vdot(root, root) for root in self._roots()))

    def traces(self, chosen: Bools) -> Floats:
        """tr(W Gamma) and tr((W Gamma)^2): a row for all statistics, and one for the chosen."""
        size = len(self._sd)
        masks = np.stack([np.ones(size), np.tile(chosen, len(self.groups))])
        found = np.zeros((2, 2))
        for first in range(0, size, width := _PANEL_CELLS // size + 1):
            panel = np.zeros((size - first, min(width, size - first)))
            for root in self._roots():
                panel += root[first:] @ root[first : first + width].T
            own = masks[:, first : first + width]
            found[:, 0] += own @ panel.diagonal()
            # What lies below the panel's own square also lies to its right.
            below = masks[:, first:] * np.where(np.arange(len(panel)) < width, 1, 2)
            found[:, 1] += (below @ np.square(panel, out=panel) * own).sum(axis=1)
        return found
