"""A penalized estimate, and the quantities that follow from it, each computed once."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import cast

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, symmetric_root
from bayes_penfa.inference.admissibility import inadmissibility
from bayes_penfa.inference.calibration import of_full_rank
from bayes_penfa.inference.covariance import inverse_by_groups
from bayes_penfa.inference.fit_warnings import design_warnings, fit_warnings
from bayes_penfa.inference.pooling import pooled_df
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Bordered, Covariance
from bayes_penfa.likelihood.capabilities import IMPUTATIONS, WithImputations
from bayes_penfa.likelihood.core import Likelihood
from bayes_penfa.likelihood.losses import Point, point_or_fail
from bayes_penfa.likelihood.problem import Problem, score_blocks
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.solvers.bounded import binding
from bayes_penfa.solvers.trust_region import Ending
from bayes_penfa.spec.table import ParameterTable

_BINDING_STIFFNESS = 1e9
_REDRAWS = 1000
_SUPPORT_RIDGE = 1e-9
"""Relative to the diagonal: it lets a support that is not identified be charged."""
_TINY = 1e-300
_LEAST_EDF = 1e-6


@dataclass(frozen=True)
class History:
    """How the estimate was reached: what cannot be told from the estimate itself."""

    ending: Ending
    tuner: str | None = None
    """`ubre` or `grid`, if some eta was chosen."""
    fits: int = 1
    tuned: bool = True
    """Whether the search for eta ended properly."""
    pilot: str | None = None
    """What the adaptive weights came from: `ml`, `ridge` or `given`."""
    refitted: bool = False
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """theta, with the problem and the penalty that it solves."""

    problem: Problem
    penalization: Penalization
    theta: Floats
    request: Request
    history: History
    known_point: Point | None = None
    """The likelihood at theta, if the solver has it at hand."""

    @property
    def table(self) -> ParameterTable:
        """The parameter table."""
        return self.problem.table

    @cached_property
    def point(self) -> Point:
        """The negative log-likelihood at theta."""
        return self.known_point or point_or_fail(self.problem.likelihood.at(self.theta))

    @property
    def loglik(self) -> float:
        """The log-likelihood, without any penalty."""
        return -self.point.loss

    @property
    def information_kind(self) -> str:
        """The kind that was asked for. By default the observed one, with missing cells or a design.

        The Hessian is then lavaan's choice. Away from the likelihood's own maximum it can have
        negative eigenvalues, so a penalized fit takes its semidefinite form.
        """
        problem = self.problem
        if self.request.information is not None:
            return self.request.information
        is_plain = problem.sample.complete and problem.sample.design is None
        if is_plain or not problem.likelihood.has_loglik:
            return "fisher"
        return "semidefinite" if len(self.penalization.rows) or problem.heywood else "hessian"

    @cached_property
    def information(self) -> Blocks:
        """J, the curvature of the loss."""
        return self.point.information(self.information_kind)

    def penalized_information(self) -> Floats:
        """J_p as a plain matrix."""
        return self.penalized_blocks().dense()

    def penalized_blocks(self) -> Blocks:
        """J_p = J + N S_eta, plus the curvature of any penalty against Heywood cases.

        A bound that binds adds a stiff term, and so counts as an equation.
        """
        return self.with_penalties(self.information)

    def with_penalties(self, blocks: Blocks) -> Blocks:
        """Any information, plus what the penalties and the bounds add to J."""
        if self.problem.guard is not None:
            guard = point_or_fail(self.problem.guard.at(self.theta))
            blocks += guard.information(self.information_kind)
        rows, precisions = self.penalization.prior(self.theta)
        if (normals := self._binding[1]).size:
            blocks += Blocks.whole(_BINDING_STIFFNESS * normals.T @ normals)
        return rows.added_to(blocks, precisions)

    @cached_property
    def _binding(self) -> tuple[Bools, Floats]:
        return binding(self.table.walls, self.theta, self.information)

    @property
    def bounds_reached(self) -> list[str]:
        """The bounds that bind, as the syntax states them."""
        return list(compress(self.table.walls.texts, self._binding[0]))

    @cached_property
    def _inverse(self) -> tuple[Covariance, bool]:
        return inverse_by_groups(self.penalized_blocks(), self.information.diagonal())

    @property
    def inverse(self) -> Covariance:
        """The inverse of J_p."""
        return self._inverse[0]

    @property
    def is_isolated(self) -> bool:
        """Whether J_p is positive definite, so that no other theta nearby fits as well."""
        return self._inverse[1]

    @cached_property
    def edfs(self) -> Floats:
        """Each parameter's effective degrees of freedom: the diagonal of J_p^-1 J."""
        if not len(self.penalization.rows) and self.problem.guard is None:
            return np.ones(self.table.size)
        return self.inverse.diagonal_with(self.information)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom."""
        return float(self.edfs.sum())

    @cached_property
    def score_spread(self) -> Blocks:
        """The score's covariance as tuning takes it: J, or K where J would mislead."""
        if not self.problem.likelihood.needs_sandwich:
            return self.information
        return self.score_covariance

    @cached_property
    def charges(self) -> Floats:
        """What criteria charge for each parameter: its edf, or its share of Takeuchi's trace."""
        if not self.problem.likelihood.needs_sandwich:
            return self.edfs
        return self.inverse.diagonal_with(self.score_covariance)

    def support_charge(self, count: float) -> float:
        """What criteria charge for the `count` distinct nonzero parameters, if unpenalized."""
        if not self.problem.likelihood.needs_sandwich:
            return count
        information = self.information.fused(self.fused_with)
        ridge = _SUPPORT_RIDGE * information.diagonal() + _TINY
        inverse = Bordered.of(information.plus_diagonal(ridge)).inverted(np.linalg.inv)
        return inverse.trace_with(self.score_covariance.fused(self.fused_with))

    def criterion(self, cost: float, count: float | None = None) -> float:
        """The deviance plus a cost for each effective parameter, or for each of `count`."""
        charge = float(self.charges.sum()) if count is None else self.support_charge(count)
        return -2 * self.loglik + cost * charge

    @property
    def shows_loglik(self) -> bool:
        """Whether results have a log-likelihood to show."""
        return self.problem.likelihood.has_loglik

    @property
    def reported_loglik(self) -> float:
        """The log-likelihood; NaN if the loss is none."""
        return self.loglik if self.shows_loglik else np.nan

    @property
    def gic(self) -> float:
        """The generalized information criterion."""
        return self.criterion(2)

    @property
    def gbic(self) -> float:
        """The generalized Bayesian information criterion."""
        return self.criterion(float(np.log(self.problem.sample.n)))

    @cached_property
    def likelihood(self) -> Likelihood:
        """The problem's loss, with the kind of K that `se` asks for."""
        likelihood = self.problem.likelihood
        if IMPUTATIONS in likelihood.capabilities and self.request.se == "sandwich":
            return cast(WithImputations, likelihood).with_sandwich()
        return likelihood

    @cached_property
    def score_covariance(self) -> Blocks:
        """K, the sampling covariance of the gradient."""
        return score_blocks(self.likelihood, self.theta)

    @cached_property
    def imputed_shares(self) -> Floats | None:
        """For each row of the table, the share of its variance that comes from imputation."""
        if IMPUTATIONS not in self.likelihood.capabilities:
            return None
        between = cast(WithImputations, self.likelihood).between_covariance(self.theta)
        parts = [
            self.table.variances(self.inverse.around(own))
            for own in (Blocks.whole(between), self.score_covariance)
        ]
        return np.asarray(np.clip(parts[0] / np.where(parts[1] > 0, parts[1], np.nan), 0, 1))

    @cached_property
    def row_dfs(self) -> Floats:
        """The df of each row's error. Those of a row without one are typical of the others."""
        if (shares := self.imputed_shares) is None:
            return np.full(len(self.table.rows), self.error_df)
        typical = np.nanmean(shares) if np.isfinite(shares).any() else 0.0
        count = len(self.problem.sample.imputations)
        return pooled_df(np.where(np.isnan(shares), typical, shares), count, self.error_df)

    @property
    def typical_df(self) -> float:
        """The df for a function of several parameters."""
        return self.error_df if self.imputed_shares is None else 1 / np.mean(1 / self.row_dfs)

    @property
    def has_sandwich(self) -> bool:
        """Whether the errors rest on K. Only a true likelihood can do without it if asked to."""
        likelihood = self.problem.likelihood
        se = self.request.se
        declined = se == "frequentist" and likelihood.has_loglik
        declined &= IMPUTATIONS not in likelihood.capabilities
        return se == "sandwich" or (likelihood.needs_sandwich and not declined)

    @property
    def error_df(self) -> float:
        """The degrees of freedom of the errors, which are finite only with clusters."""
        return self.problem.sample.error_df if self.has_sandwich else np.inf

    @cached_property
    def lacks_clusters(self) -> bool:
        """Whether the errors rest on a K that is singular, in all or in some group."""
        if np.isinf(self.error_df):
            return False
        counts = [len(np.unique(structure.index)) for structure in self.problem.structures]
        return self.problem.sample.row_design.falls_short(counts, self.table.size)

    @cached_property
    def cov(self) -> Covariance:
        """The covariance matrix that `se` asks for."""
        inverse = self.inverse
        if not self.has_sandwich:
            return inverse if self.request.se == "bayes" else inverse.around(self.information)
        filling = self.score_covariance
        if self.lacks_clusters:
            information = self.point.information("semidefinite").dense()
            filling = Blocks.whole(of_full_rank(information, filling.dense()))
        if self.request.se == "bayes" and self._is_penalized:
            # J_p^-1 is J_p^-1 (J + S) J_p^-1. The prior S is on J's scale, and is put on K's.
            effect = inverse.trace_with(filling) / max(self.edf, _LEAST_EDF)
            filling += self.with_penalties(self.information.scaled(0)).scaled(effect)
        return inverse.around(filling)

    @property
    def _is_penalized(self) -> bool:
        is_guarded = self.problem.guard is not None
        return bool(len(self.penalization.rows) or is_guarded or self._binding[1].size)

    @property
    def posterior_cov(self) -> Floats:
        """The covariance of the normal approximation to the posterior."""
        return (self.cov if self.has_sandwich else self.inverse).dense()

    @cached_property
    def posterior_root(self) -> Floats:
        """A square root of `posterior_cov`."""
        return symmetric_root(self.posterior_cov)

    def noise(self, count: int, size: int, rng: np.random.Generator) -> Floats:
        """Rows of standard normal values; or multivariate t, if the errors have few df."""
        noise = rng.standard_normal((count, size))
        if np.isfinite(df := self.typical_df):
            noise /= np.sqrt(rng.chisquare(df, (count, 1)) / df)
        return noise

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from the normal approximation, one to a row, cut off at the bounds.

        With clusters the distribution is the t that the intervals of the parameters use.
        """
        root = self.posterior_root
        walls = self.table.walls
        if (normals := self._binding[1]).size:
            root = root - np.linalg.pinv(normals) @ (normals @ root)
        draws = np.empty((count, self.table.size))
        outside = np.arange(count)
        for _ in range(_REDRAWS):
            draws[outside] = self.theta + self.noise(len(outside), len(root), rng) @ root.T
            if not (outside := outside[~walls.holds(draws[outside])]).size:
                break
        return draws

    @cached_property
    def fused_with(self) -> Ints:
        """For each entry of theta the first that it is fused with, or -1 if it is zero."""
        return self.penalization.fused_with(self.theta)

    @property
    def n_nonzero(self) -> int:
        """The number of distinct nonzero parameters."""
        return int((self.fused_with == np.arange(self.table.size)).sum())

    @property
    def converged(self) -> bool:
        """Whether theta is an isolated minimum and the tuning ended properly."""
        return self.history.ending.reason == "converged" and self.history.tuned and self.is_isolated

    @cached_property
    def inadmissibility(self) -> list[str]:
        """Why the solution is inadmissible, if it is."""
        penalized = bool(len(self.penalization.rows))
        return inadmissibility(self.problem, self.theta, self.request.solver, penalized)

    @property
    def sound(self) -> bool:
        """Whether the fit converged to an admissible solution."""
        return self.converged and not self.inadmissibility

    @cached_property
    def known_indices(self) -> dict[float | None, dict[str, float]]:
        """What `indices.fit_indices` has found, by the number of parameters that it was given."""
        return {}

    @cached_property
    def warnings(self) -> list[str]:
        """All that is wrong or doubtful about the fit, each with a remedy."""
        return fit_warnings(self)

    def design_warnings(self) -> list[str]:
        """The warnings about the survey design alone, which also hold for draws from this fit."""
        return design_warnings(self)
