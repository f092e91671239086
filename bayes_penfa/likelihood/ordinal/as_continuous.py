"""The chi-square that the latent responses would give, for Savalei's (2021) robust fit indices.

Least squares makes a model look better than maximum likelihood does, for which the usual cutoffs
were made. So the normal discrepancy is taken between the polychoric and the implied correlations,
and set against its mean under the model. That mean is tr(V C), where V is the discrepancy's
curvature and C the covariance of the residuals.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, cholesky, cholesky_inverse
from bayes_penfa._helpers.limits import CHUNK_CELLS
from bayes_penfa.likelihood.capabilities import Fitted
from bayes_penfa.likelihood.ordinal.implied import ImpliedStatistics
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.ordinal.statistics import OrdinalStatistics

_MOST_JACOBIAN_CELLS = 20_000_000
"""Of one group. That is about 180 five-point items, and larger models have no robust indices."""
_REPRODUCED = 1e-3
_UNDEFINED = (np.nan, np.nan)


class _Discrepancy:
    """One group's normal discrepancy from some implied statistics."""

    def __init__(self, group: OrdinalStatistics, implied: Floats) -> None:
        self._summary = summary = group.summary
        self._first = len(summary.owner)
        self._rows = group.n - 1
        self.chisq = np.nan
        observed = summary.matrix(np.where(summary.known, group.values, implied)[self._first :], 1)
        factor = cholesky(summary.matrix(implied[self._first :], 1))
        if factor is not None and cholesky(observed) is not None:
            self._inverse = cholesky_inverse(factor)
            ratio = self._inverse @ observed
            self.chisq = self._rows * (ratio.trace() - np.linalg.slogdet(ratio)[1] - len(ratio))

    def curved(self, changes: Floats) -> Floats:
        """V times changes of the statistics, which are columns."""
        left = self._summary.left
        right = self._summary.right
        known = self._summary.known[self._first :, None]
        size = len(self._inverse)
        found = np.zeros(changes.shape)
        step = CHUNK_CELLS // (4 * size**2) + 1
        for start in range(0, changes.shape[1], step):
            some = (changes[self._first :, start : start + step] * known).T
            matrices = np.zeros((len(some), size, size))
            matrices[:, left, right] = some
            matrices[:, right, left] = some
            pulled = (self._inverse @ matrices @ self._inverse)[:, left, right]
            found[self._first :, start : start + step] = pulled.T * known
        found[self._first :][left == right] /= 2
        found *= self._rows
        return found


def _roots(sample: OrdinalSample) -> Iterator[list[tuple[int, Floats]]]:
    """Each Z of Gamma, as the parts of the groups that it covers."""
    for strand in sample.strands:
        for root in sample.error_roots(strand):
            yield list(zip(strand, np.split(root, len(strand)), strict=True))


def _constrains_thresholds(sample: OrdinalSample, implied: Sequence[ImpliedStatistics]) -> bool:
    """Whether some standardized threshold is not reproduced."""
    for group, own in zip(sample.groups, implied, strict=True):
        count = len(own.cells.threshold_rows)
        gaps = (group.values - own.statistics)[:count] * group.summary.known[:count]
        if np.abs(gaps).max(initial=0) > _REPRODUCED:
            return True
    return False


def of_model(
    sample: OrdinalSample, implied: Sequence[ImpliedStatistics], fitted: Fitted
) -> tuple[float, float]:
    """The chi-square and its factor.

    They are NaN unless the correlations are positive definite, and if the model constrains the
    thresholds, whose misfit this discrepancy cannot see.
    """
    if _constrains_thresholds(sample, implied):
        return _UNDEFINED
    if any(len(x.cells.entries) * len(x.statistics) > _MOST_JACOBIAN_CELLS for x in implied):
        return _UNDEFINED
    parts = [_Discrepancy(g, own.statistics) for g, own in zip(sample.groups, implied, strict=True)]
    chisq = sum(own.chisq for own in parts)
    if np.isnan(chisq):
        return _UNDEFINED
    mean = 0.0
    for by_group in _roots(sample):
        entries = np.unique(np.concatenate([implied[g].cells.entries for g, _ in by_group]))
        scores, pulls = np.zeros((2, len(entries), by_group[0][1].shape[1]))
        for g, root in by_group:
            own = implied[g]
            places = np.searchsorted(entries, own.cells.entries)
            curved = parts[g].curved(root)
            mean += np.vdot(root, curved)
            weighted = root / sample.groups[g].summary.variances[:, None]
            scores[places] += own.by_theta(own.pull(weighted))
            pulls[places] += own.by_theta(own.pull(curved))
        mean -= 2 * np.vdot(pulls, fitted.inverse.among(entries) @ scores)
    cov = fitted.inverse.around(fitted.score_covariance)
    for part, own in zip(parts, implied, strict=True):
        jacobian = own.jacobian()
        mean += np.vdot(jacobian @ part.curved(jacobian.T), cov.among(own.cells.entries))
    return float(chisq), float(mean / fitted.df)


def of_baseline(sample: OrdinalSample, is_zero: Bools) -> tuple[float, float]:
    """The same for the model that holds these statistics at zero, and reproduces the others."""
    parts = [_Discrepancy(group, np.where(is_zero, 0.0, group.values)) for group in sample.groups]
    chisq = sum(own.chisq for own in parts)
    if np.isnan(chisq):
        return _UNDEFINED
    mean = 0.0
    for by_group in _roots(sample):
        for g, root in by_group:
            residuals = root * is_zero[:, None]
            mean += np.vdot(residuals, parts[g].curved(residuals))
    return float(chisq), float(mean / (is_zero.sum() * len(parts)))
