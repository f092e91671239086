"""The likelihood of theta and tau, with the minor covariances integrated out.

Minor covariances give the gradient the covariance K + tau^2 M. On the axes on which K is the
identity and M is diagonal, each tau has a calibrated quadratic that costs one product. What the
model cannot fit is a chi-square that grows with tau^2 too, and tells most of what is known of it.

The samplers take a few levels of tau, each of which stands for a stretch of a fine grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference.calibration import Quadratic, whiten
from bayes_penfa.likelihood.features import MISFIT_PRIOR, require
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.expansion import Level
from bayes_penfa.posterior.averaging.misfit.pairs import minor_effect
from bayes_penfa.posterior.misfit import TAU_RANGE

_GRID_POINTS = 200
GRID = np.append(0, np.geomspace(*TAU_RANGE, _GRID_POINTS))
_LOG_PRIOR = np.log(np.append(0.5, np.full(_GRID_POINTS, 0.5 / _GRID_POINTS)))
_LEVEL_RATIO = 1.3
"""Within a level, no sampling variance grows by more than this, unless the levels run out."""
_MOST_LEVELS = 6
_MOST_CELLS = 24_000_000
"""Of one matrix for each level. The largest models get fewer and wider levels."""
_NEGLIGIBLE_TAIL = 1e-4
_LEAST_SHARE = 0.05
"""Of a mean that is found as a difference, against the larger of its two parts."""


class Remainder(NamedTuple):
    """The chi-square that is left at the loss's minimum, which is (noise + tau^2) rate chi2(df)."""

    chisq: float
    df: int
    noise: float
    """The sampling variance of a residual correlation."""
    rate: float

    def log_likelihood(self) -> Floats:
        """On the grid."""
        if self.df < 1:
            return np.zeros(len(GRID))
        spread = (self.noise + GRID**2) * self.rate
        return np.asarray(-(self.df * np.log(spread) + self.chisq / spread) / 2)

    def log_posterior(self) -> Floats:
        """Tau's on the grid, from this chi-square alone, up to a constant."""
        return np.asarray(_LOG_PRIOR + self.log_likelihood())

    def typical_tau(self) -> float:
        """The root of the mean square under that posterior."""
        return float(np.sqrt(softmax(self.log_posterior()) @ GRID**2))

    def draw_tau(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from that posterior."""
        return rng.choice(GRID, count, p=softmax(self.log_posterior()))


def _saturated_loglik(problem: Problem) -> float:
    """NaN for a group that has too few rows for its moments to be fitted."""
    if any(group.n <= len(problem.table.observed) + 1 for group in problem.sample.groups):
        return np.nan
    try:
        return require(problem.likelihood, MISFIT_PRIOR).saturated_loglik
    except np.linalg.LinAlgError:
        return np.nan


class MisfitLikelihood:
    """A problem's loss to second order at theta, for any tau.

    `scores` is K. Without it, the loss gives its best estimate.
    """

    def __init__(
        self, problem: Problem, theta: Floats, plain: Quadratic, pairs: Ints, scores: Floats | None
    ) -> None:
        likelihood = require(problem.likelihood, MISFIT_PRIOR)
        if scores is None:
            scores = likelihood.steady_score_covariance(theta, plain.information)
        whitened = whiten(plain.information, scores, problem.sample.filling_df)
        effect = minor_effect(problem, theta, pairs)
        on_score = whitened.whitener.T @ effect.on_score @ whitened.whitener
        rates, axes = np.linalg.eigh(on_score)
        self._rates = np.maximum(rates, 0)
        self._root = whitened.root @ axes
        self._score = plain.gradient @ whitened.whitener @ axes

        # With Z the whitener, the inverse of J is Z diag(fitted) Z'.
        fitted = whitened.design_effects
        df = likelihood.n_moments - len(fitted)
        chisq = 2 * (point_or_fail(likelihood.at(theta)).loss + _saturated_loglik(problem))
        chisq -= float((plain.gradient @ whitened.whitener) ** 2 @ fitted)
        fastest = max(float(self._rates.max()), 1.0)
        self.remainder = Remainder(0.0, 0, 1 / fastest, fastest)
        if df > 0 and np.isfinite(chisq):
            left = effect.on_discrepancy - float(on_score.diagonal() @ fitted)
            rate = max(left / df, _LEAST_SHARE * effect.on_discrepancy / len(pairs))
            spent = float(np.vdot(whitened.whitener * fitted, scores @ whitened.whitener))
            chance = max(likelihood.chisq_mean(df, spent) / df, _LEAST_SHARE)
            self.remainder = Remainder(max(chisq, 0.0), df, chance / rate, rate)
        self._weights = 1 / (1 + np.outer(self._rates, GRID**2))
        self._constants = self.remainder.log_posterior() + np.log(self._weights).sum(axis=0) / 2

    def log_posterior(self, moves: Floats) -> Floats:
        """That of tau on the grid, given each row of moves of theta, up to a constant."""
        squares = (self._score + moves @ self._root) ** 2
        return np.asarray(self._constants - squares @ self._weights / 2)

    def mean_log_posterior(self, moves: Floats) -> Floats:
        """The log of that posterior's mean over the rows."""
        logs = self.log_posterior(moves)
        return np.asarray(logsumexp(logs - logsumexp(logs, axis=1, keepdims=True), axis=0))

    def draw_tau(self, moves: Floats, rng: np.random.Generator) -> Floats:
        """A draw of tau, given each row of moves."""
        totals = softmax(self.log_posterior(moves), axis=1).cumsum(axis=1)
        places = (totals[:, :-1] < rng.random((len(moves), 1))).sum(axis=1)
        return np.asarray(GRID[places])

    def level(self, tau: float, log_weight: float = 0.0) -> Level:
        """The calibrated loss at one tau."""
        weights = 1 / (1 + tau**2 * self._rates)
        weighted = self._root * np.sqrt(weights)
        return Level(
            loss=Quadratic(weighted @ weighted.T, self._root @ (weights * self._score)),
            constant=log_weight + (np.log(weights).sum() - weights @ self._score**2) / 2,
        )

    def levels(self, guess: Floats | None) -> list[Level]:
        """Levels that cover a guess at tau's log posterior, each with its stretch's weight."""
        if guess is None:
            guess = self.remainder.log_posterior()
        shares = softmax(guess)
        totals = shares.cumsum()
        inside = np.flatnonzero(
            (totals > _NEGLIGIBLE_TAIL) & (totals - shares < 1 - _NEGLIGIBLE_TAIL)
        )
        heights = np.log1p(self._rates.max() * GRID[inside] ** 2)
        heights -= heights[0]
        most = np.clip(_MOST_CELLS // len(self._root) ** 2, 1, _MOST_LEVELS)
        step = max(np.log(_LEVEL_RATIO), heights[-1] / most * (1 + 1e-9))
        stretches = (heights // step).astype(int)
        levels = []
        for stretch in np.unique(stretches):
            own = inside[stretches == stretch]
            tau = np.sqrt(softmax(guess[own]) @ GRID[own] ** 2)
            # The guess also has the score's part of the likelihood, which the samplers supply.
            of_score = np.interp(tau, GRID, guess - self.remainder.log_posterior())
            levels.append(self.level(tau, logsumexp(guess[own]) - of_score))
        return levels
