"""The residual covariances that a model leaves out, as its posterior has them.

Each omitted pair of items has a minor residual correlation, normal with the standard deviation tau
(Uanhoro, 2023). A few have a large one besides. The samplers draw tau and the large ones, and
integrate the minor ones out, so those are drawn here when a figure needs them.
"""

from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.problem import Problem

LARGE_SD = 0.3
"""The prior standard deviation of a large residual correlation."""
TAU_RANGE = (0.005, 0.2)
"""Half of tau's prior is at zero, and the rest is log-uniform between these."""
SHARED_BY_GROUPS = 0.5
"""In a fit of several groups, the share of the minor correlations' variance that all have alike."""
_LEAST_UNIQUE_SHARE = 0.05
_FEWEST_ITEMS = 15


def large_share(pairs: Ints) -> float:
    """The prior probability that a pair is large: one in as many as there are items, or in 15.

    It is not learned. Learned from a few pairs it would fall so low that minor misfit hides them.
    """
    return 1 / max(len(np.unique(pairs)), _FEWEST_ITEMS)


@dataclass(frozen=True)
class Misfit:
    """The draws of what the model leaves out."""

    pairs: Ints
    """Omitted pairs by 2: the numbers of their items."""
    probability: Floats
    """For each of those, that it has a large correlation."""
    drawn: Ints
    """Which of those have draws of it."""
    covariances: Floats
    """By chain, draw, group and drawn pair."""
    tau: Floats
    """By chain, draw and group."""
    noise: Floats
    """For each group, the sampling variance of a residual correlation."""


def residual_sds(problem: Problem, group: int, theta: Floats) -> Floats:
    """Each observed variable's residual standard deviation. Leading axes of theta are kept."""
    layout = problem.layouts[group]
    own = np.arange(layout.n_observed)
    unique = layout.matrices(theta)[1][..., own, own]
    total = layout.observed_moments(theta)[1][..., own, own]
    return np.sqrt(np.maximum(np.abs(unique), _LEAST_UNIQUE_SHARE * np.abs(total)))


def pair_units(problem: Problem, group: int, theta: Floats, pairs: Ints) -> Floats:
    """For each pair, the residual covariance that is a correlation of 1."""
    sds = residual_sds(problem, group, theta)
    return np.asarray(sds[..., pairs[:, 0]] * sds[..., pairs[:, 1]])


def sample_covariances(problem: Problem, group: int) -> Floats:
    """Those of a group's observed variables or latent responses. NaN where its rows cannot tell."""
    if (moderators := problem.sample.moderators) and moderators.item_covariances is not None:
        return moderators.item_covariances
    statistics = problem.sample.groups[group]
    is_seen = statistics.together[:-1, :-1] > 0
    try:
        return np.where(is_seen, statistics.saturated.cov, np.nan)
    except np.linalg.LinAlgError:
        return np.full(is_seen.shape, np.nan)


class MinorCovariances:
    """Draws of one group's minor covariances, given all else.

    Take the axes on which Psi is the identity and Sigma has the diagonal d. There each cell of
    S - Sigma is a minor covariance, with the variance tau^2, plus a sampling error, with the
    variance `noise * d_a * d_b`. So each has a normal posterior of its own.
    """

    def __init__(self, problem: Problem, misfit: Misfit, group: int, typical: Floats) -> None:
        self._layout = problem.layouts[group]
        self._items, places = np.unique(misfit.pairs, return_inverse=True)
        self._left, self._right = places.reshape(-1, 2).T
        self._drawn = misfit.drawn
        self._is_ordinal = np.isin(problem.table.observed, problem.table.ordered)[self._items]
        self._sample = sample_covariances(problem, group)[np.ix_(self._items, self._items)]
        sds = residual_sds(problem, group, typical)[self._items]
        self._units = np.outer(sds, sds)
        sizes, self._axes = np.linalg.eigh(self._implied(typical) / self._units)
        self._noise = misfit.noise[group] * np.abs(np.outer(sizes, sizes))

    def _implied(self, theta: Floats) -> Floats:
        return self._layout.observed_moments(theta)[1][..., self._items[:, None], self._items]

    def added_to(
        self, large: Floats, theta: Floats, tau: Floats, rng: np.random.Generator | None
    ) -> Floats:
        """Draws by omitted pairs: their whole covariances, given draws of the large ones.

        Without `rng`, the minor parts are their conditional means.
        """
        whole = np.zeros((len(theta), len(self._left)))
        whole[:, self._drawn] = large
        if not tau.any():
            return whole
        some = np.flatnonzero(tau)
        implied = self._implied(theta[some])
        # A latent response has whatever variance the model gives it.
        scale = np.sqrt(np.where(self._is_ordinal, np.abs(implied.diagonal(axis1=1, axis2=2)), 1))
        residuals = self._sample * scale[:, :, None] * scale[:, None, :] - implied
        residuals[:, self._left, self._right] -= whole[some]
        residuals[:, self._right, self._left] -= whole[some]
        residuals[:, np.isnan(self._sample)] = 0
        variance = tau[some, None, None] ** 2
        share = variance / (variance + self._noise)
        axes = self._axes
        turned = share * (axes.T @ (residuals / self._units) @ axes)
        if rng is not None:
            noise = rng.standard_normal(residuals.shape)
            turned += np.sqrt(share * self._noise / 2) * (noise + noise.swapaxes(1, 2))
        minor = axes @ turned @ axes.T * self._units
        whole[some] += minor[:, self._left, self._right]
        return whole
