"""What a row's answers tell of its latent responses, by expectation propagation (Minka, 2001).

Each answer is replaced by a noisy normal measurement of its response that has the same effect on
the mean and the variance. The responses given a row are then normal.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayes_penfa._helpers.arrays import Bools, Floats, correlation

_FAR = 1e3
_LEAST_LOSS = 1e-6
"""The least share of a response's variance that an answer removes, and that it leaves."""
_LEAST_WIDTH = 1e-4
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


class Responses(NamedTuple):
    """The unrestricted model. A continuous variable is its own response."""

    cuts: Floats
    """Variables by thresholds."""
    mean: Floats
    cov: Floats


class Steadied:
    """Responses whose correlations have no eigenvalue below a floor, so that they can predict."""

    def __init__(self, responses: Responses, floor: float) -> None:
        self._sd = np.sqrt(responses.cov.diagonal())
        self._values, self._vectors = np.linalg.eigh(correlation(responses.cov))
        self._raised = np.maximum(self._values, floor)
        mended = correlation(self._vectors * self._raised @ self._vectors.T)
        self.responses = responses._replace(cov=mended * np.outer(self._sd, self._sd))

    def pull_back(self, slopes: Floats) -> Floats:
        """A stack of derivatives by the steadied covariances, as those by the original ones."""
        if self._raised[0] == self._values[0]:
            return slopes
        gaps = np.subtract.outer(self._values, self._values)
        is_tied = np.abs(gaps) < 1e-10
        rates = np.subtract.outer(self._raised, self._raised) / np.where(is_tied, 1, gaps)
        rates = np.where(is_tied, self._raised == self._values, rates)
        into = self._vectors * self._sd[:, None]
        back = self._vectors / self._sd[:, None]
        return np.asarray(back @ (into.T @ slopes @ into * rates) @ back.T)


class Measurements(NamedTuple):
    """Rows by variables: what stands for the observed cells."""

    values: Floats
    noise: Floats
    """The variance of each, which is zero for a continuous variable."""
    by_lower: Floats
    """The share of a move of the answer's lower threshold that the value follows."""


def measured(
    rows: Floats, is_item: Bools, cuts: Floats, mean: Floats, variance: Floats
) -> Measurements:
    """Those for responses that have this mean and variance, given the rest of their rows."""
    answered = is_item & ~np.isnan(rows)
    item = np.nonzero(answered)[1]
    codes = rows[answered].astype(int)
    edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-_FAR, _FAR))
    centre = mean[answered]
    sd = np.sqrt(variance[answered])
    low = (edges[item, codes] - centre) / sd
    high = np.maximum((edges[item, codes + 1] - centre) / sd, low + _LEAST_WIDTH)
    # The lower tail keeps its precision, so the upper one is reflected.
    upper = log_ndtr(np.where(low > 0, -low, high))
    lower = log_ndtr(np.where(low > 0, -high, low))
    log_share = upper + np.log1p(-np.exp(lower - upper)) + _LOG_ROOT_2PI
    at_low = np.exp(-(low**2) / 2 - log_share)
    at_high = np.exp(-(high**2) / 2 - log_share)
    shift = at_low - at_high
    by_lower = at_low * (shift - low)
    loss = np.clip(by_lower + at_high * (high - shift), _LEAST_LOSS, 1 - _LEAST_LOSS)
    found = Measurements(np.nan_to_num(rows), np.zeros(rows.shape), np.zeros(rows.shape))
    found.values[answered] = centre + sd * shift / loss
    found.noise[answered] = sd**2 * (1 / loss - 1)
    found.by_lower[answered] = np.clip(by_lower / loss, 0, 1)
    return found


class Conditional:
    """The responses of some rows, given their measurements."""

    def __init__(self, responses: Responses, rows: Floats, measurements: Measurements) -> None:
        self.responses = responses
        self.measurements = measurements
        self._rows = rows
        seen = ~np.isnan(rows)
        pairs = seen[:, :, None] & seen[:, None, :]
        total = responses.cov * pairs
        diagonal = np.arange(rows.shape[1])
        total[:, diagonal, diagonal] += np.where(seen, measurements.noise, 1.0)
        self._precision = np.linalg.inv(total) * pairs
        deviations = measurements.values - responses.mean
        self.surprise: Floats = np.einsum("nij,nj->ni", self._precision, deviations)
        """The precision times the measurements' deviations from their means."""

    def remeasured(self, is_item: Bools) -> Measurements:
        """One step of expectation propagation, for all answers at once."""
        own = self._precision.diagonal(axis1=1, axis2=2)
        own = np.where(own > 0, own, 1.0)
        mean = self.measurements.values - self.surprise / own
        variance = np.maximum(1 / own - self.measurements.noise, _LEAST_LOSS)
        return measured(self._rows, is_item, self.responses.cuts, mean, variance)

    @cached_property
    def mean(self) -> Floats:
        """Rows by variables."""
        return np.asarray(self.responses.mean + self.surprise @ self.responses.cov)

    @cached_property
    def unexplained(self) -> Floats:
        """By row, the matrix that takes the responses to what the measurements leave of them."""
        return np.asarray(np.eye(self._rows.shape[1]) - self.responses.cov @ self._precision)

    @cached_property
    def cov(self) -> Floats:
        """By row."""
        return np.asarray(self.unexplained @ self.responses.cov)
