"""The loss with moderators to second order, in standardized steps from one theta."""

from functools import cached_property
from typing import cast

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.inference.derived import slope_units
from bayes_penfa.likelihood.moderated.loss import ModeratedLoss, Terms
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.elimination import Elimination, NormalTerm
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION
from bayes_penfa.spec.moderation import unanchored

_CROSS_LOADING_SD = 0.1
_FREE_SLOPE_SD = 2.0
"""Between low and high, of a slope that has no class. It keeps sparse levels finite."""
_LONGEST_STEP = 0.5
_MOST_HALVINGS = 20
_DIAGNOSED_DRAWS = 30
_ROUNDING = 1e-9


class Slopes:
    """A problem with slopes, and the kinds of its entries. The marked slopes are the candidates."""

    def __init__(self, problem: Problem) -> None:
        table = problem.table
        moderators = problem.sample.moderators
        assert moderators is not None
        self.problem = problem
        self.loss = cast(ModeratedLoss[Terms], problem.likelihood)
        self.rows = [table.rows[k] for k in table.first_rows]
        blocks = np.array(table.blocks)
        self.is_logged = np.array([row.is_variance for row in self.rows])
        self.is_correlation = blocks[table.first_rows] == "factor_covariances"
        self.candidates = np.flatnonzero(table.marked & table.is_slope)
        self.free = np.flatnonzero(~(table.marked & table.is_slope))
        self.moved = np.full(table.size, -1)
        """For each slope, the row that it moves."""
        self.moved[table.is_slope] = table.moderation[1]
        self.is_open = np.isin(self.moved, unanchored(table))
        """The slopes that only the prior tells from a bias of all the factor's items."""
        self.spans = np.ones(table.size)
        columns = [moderators.names.index(table.rows[k].rhs) for k in table.moderation[0]]
        self.spans[table.is_slope] = moderators.spans[columns]
        self.precisions = np.where(table.is_slope, _FREE_SLOPE_SD**-2, 0.0)
        """Of the normal priors around zero."""
        self.precisions[table.marked] = _CROSS_LOADING_SD**-2
        self.precisions[self.candidates] = 0

    def units(self, theta: Floats) -> Floats:
        """Of each entry, with the factors' sds at 1. A slope's is that from low to high."""
        table = self.problem.table
        layout = self.problem.layouts[0]
        sds = np.sqrt(layout.observed_moments(theta)[1].diagonal())
        sd = dict(zip(table.observed, sds, strict=True))
        found = np.array([sd.get(row.lhs, 1.0) * sd.get(row.rhs, 1.0) for row in self.rows])
        found[[row.op == "|" for row in self.rows]] = sds[layout.head[layout.matrix == 2]]
        found[table.is_slope] = slope_units(self.problem, theta) / self.spans[table.is_slope]
        return found


class ModeratedExpansion:
    """A step moves a variance by its logarithm, and a correlation by its Fisher z.

    The information is the `observed` one, or else the expected one, which is enough for a start.
    They differ with missing cells, and where the model misfits at a moderator's far ends.
    """

    def __init__(self, slopes: Slopes, theta: Floats, observed: bool) -> None:
        self._observed = observed and slopes.loss.has_loglik
        self._slopes = slopes
        self.origin = theta
        self.units = slopes.units(theta)
        self.point = slopes.loss.point(theta)
        self._rates = np.where(slopes.is_logged, theta, self.units)
        self._rates[slopes.is_correlation] = 1 - theta[slopes.is_correlation] ** 2
        self.standardized = theta / self.units

    def _by_steps(self, matrix: Floats) -> Floats:
        return np.asarray(matrix * np.outer(self._rates, self._rates))

    @cached_property
    def plain(self) -> Quadratic:
        """The loss by the steps."""
        information = self._by_steps(self.point.information("fisher").dense())
        if self._observed:
            observed = self._by_steps(self.point.information("semidefinite").dense())
            information = _no_flatter(observed, information)
        return Quadratic(information, self.point.gradient * self._rates)

    @cached_property
    def _exchange(self) -> Floats:
        """It trades the step of each open slope for the other steps that do most nearly the same.

        The two differ by a term in the square of a moderator, the product of a loading's slope and
        the factor's. Left in, it would let any bias that is not linear decide the factor's slope,
        and push that far beyond reason.
        """
        information = self.plain.information
        is_open = self._slopes.is_open
        rest = information[np.ix_(~is_open, ~is_open)]
        rest[np.diag_indices_from(rest)] += _ROUNDING * rest.diagonal().max()
        found = np.diag(1.0 * ~is_open)
        cross = information[np.ix_(~is_open, is_open)]
        found[np.ix_(~is_open, is_open)] = np.linalg.solve(rest, cross)
        return found

    def _exchanged(self, matrix: Floats) -> Floats:
        return np.asarray(self._exchange.T @ matrix @ self._exchange)

    @cached_property
    def opened(self) -> Quadratic:
        """`plain`, made flat along the directions that are left to the prior."""
        information, gradient = self.plain
        return Quadratic(self._exchanged(information), gradient @ self._exchange)

    def as_likelihood(self, robust: bool) -> Quadratic:
        """`opened`, calibrated by K if it must be, or if `robust` asks to allow for heavy tails."""
        loss = self._slopes.loss
        if not (robust or loss.needs_sandwich):
            return self.opened
        scores = self._by_steps(loss.steady_score_covariance(self.point))
        return calibrate(self.opened, self._exchanged(scores), loss.sample.error_df)

    def without_free(self, loss: Quadratic) -> Elimination:
        """The likelihood of the candidates' values, with all other steps integrated out."""
        slopes = self._slopes
        offset = np.zeros(len(self.origin))
        offset[slopes.candidates] = self.standardized[slopes.candidates]
        shift = loss.information @ offset - loss.gradient - slopes.precisions * self.standardized
        precision = loss.information + np.diag(slopes.precisions)
        precision[slopes.free, slopes.free] += WEAK_PRECISION
        order = np.append(slopes.free, slopes.candidates)
        joint = NormalTerm(precision[np.ix_(order, order)], shift[order])
        return Elimination.of_first(len(slopes.free), joint)

    def steps(self, free: Floats, z: Floats) -> Floats:
        """All steps, from the free ones and the candidates' values. Leading axes are kept."""
        slopes = self._slopes
        found = np.empty((*z.shape[:-1], len(self.origin)))
        found[..., slopes.free] = free
        found[..., slopes.candidates] = z - self.standardized[slopes.candidates]
        return found

    def theta(self, steps: Floats) -> Floats:
        """Where the steps lead. Leading axes are kept."""
        logged = self._slopes.is_logged
        bounded = self._slopes.is_correlation
        found: Floats = self.origin + steps * self.units
        found[..., logged] = self.origin[logged] * np.exp(steps[..., logged])
        found[..., bounded] = np.tanh(np.arctanh(self.origin[bounded]) + steps[..., bounded])
        return found

    def toward(self, step: Floats) -> Floats:
        """theta after the step, or after as much of it as leaves the loss defined."""
        share = _LONGEST_STEP / np.abs(step).max(initial=_LONGEST_STEP)
        for _ in range(_MOST_HALVINGS):
            theta = self.theta(share * step)
            if self._slopes.loss.at(theta) is not None:
                return theta
            share /= 2
        return self.origin

    def log_weights(self, steps: Floats, used: Quadratic) -> Floats:
        """The expansion less the loss for a few rows of steps, and minus infinity for the rest."""
        some = slice(None, None, -(-len(steps) // _DIAGNOSED_DRAWS))
        own = steps[some]
        points = map(self._slopes.loss.at, self.theta(own))
        losses = np.array([np.inf if point is None else point.loss for point in points])
        squares = (own @ self.plain.information * own).sum(axis=1)
        remainder = self.point.loss + own @ self.plain.gradient + squares / 2 - losses
        found = np.full(len(steps), -np.inf)
        # Calibration shrinks or stretches the loss over the steps, and so its remainder.
        found[some] = remainder * np.vdot(own @ used.information, own) / squares.sum()
        return found


def _no_flatter(observed: Floats, expected: Floats) -> Floats:
    """The observed information, raised to half the expected one in directions that fall short.

    Only chance makes it so small, or negative, and that would throw the estimates far off.
    """
    values, axes = np.linalg.eigh(expected)
    kept = values > _ROUNDING * values[-1]
    root = axes[:, kept] * np.sqrt(values[kept])
    whitener = axes[:, kept] / np.sqrt(values[kept])
    ratios, turn = np.linalg.eigh(whitener.T @ observed @ whitener)
    root = root @ turn * np.sqrt(np.maximum(ratios, 0.5))
    return np.asarray(root @ root.T)
