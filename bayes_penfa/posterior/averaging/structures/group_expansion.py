"""All groups' losses to second order, as likelihoods of the common values and the deviations."""

from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.averaging.coordinates.chart import Chart
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.elimination import Elimination, NormalTerm
from bayes_penfa.posterior.averaging.expansion import (
    Expansion,
    quadratic_at,
)
from bayes_penfa.posterior.averaging.structures.compared_model import (
    LONGEST_STEP,
    MOST_HALVINGS,
    RIGID_PRECISION,
)
from bayes_penfa.posterior.averaging.structures.group_errors import GroupErrors, group_errors
from bayes_penfa.posterior.averaging.structures.grouped_model import Groups

_MOST_CUTS = 10
_CUT = 0.8


class GroupExpansions:
    """Every group's loss to second order at one position.

    `precision` and `shift` are by group, and then of the common values' prior. They
    describe the standardized step of the common values plus the group's whole deviation, with
    the group's own parameters integrated out.
    """

    def __init__(self, groups: Groups, position: Position, calibrated: bool) -> None:
        self.groups = groups
        self.position = position
        template = groups.template
        theta = position.theta
        common = template.common
        own = template.own
        self.units = groups.units(groups.pooled_sds(theta))
        self.deviations: Floats = ((theta - position.common) / self.units)[:, common]
        self.terms: list[Expansion] = []
        self._own: list[Elimination] = []
        order = np.concatenate([own, common])
        plain = list(
            map(quadratic_at, (own.likelihood for own in groups.problems), theta, strict=True)
        )
        self.errors = GroupErrors.ignored(len(theta))
        if calibrated:
            self.errors = group_errors(groups, theta, plain, self.units)
        targets = groups.steps_to_average(theta, self.units)
        for g, (target, weak) in enumerate(zip(targets, groups.weak_precisions, strict=True)):
            chart = self._chart(theta[g])
            expansion = Expansion(groups.problems[g], chart, plain[g], self.errors.levels[g])
            loss = expansion.levels[0].loss
            precision = loss.information[np.ix_(order, order)]
            shift = -loss.gradient[order]
            precision[range(len(own)), range(len(own))] += weak
            shift[: len(own)] += weak * target[own]
            self.terms.append(expansion)
            self._own.append(Elimination.of_first(len(own), NormalTerm(precision, shift)))
        prior, prior_shift = groups.common_prior(position.common, self.units)
        shifts = [
            part.term.shift + part.term.precision @ z
            for part, z in zip(self._own, self.deviations, strict=True)
        ]
        self.precision: Floats = np.array(
            [*(part.term.precision for part in self._own), np.diag(prior)]
        )
        self.shift: Floats = np.array([*shifts, prior_shift])
        self.projector = groups.gauge.projector(position.common, self.units)

    @property
    def candidates(self) -> Floats:
        """Each group's deviations are candidates of their own."""
        return self.deviations

    def _chart(self, theta: Floats) -> Chart:
        """Uniquenesses by their logs; factors by their sds and correlations."""
        template = self.groups.template
        uniquenesses = template.entries("uniquenesses")
        return Chart(
            origin=theta,
            units=np.where(self.groups.is_variance, theta, self.units),
            logged=uniquenesses,
            spans=theta[uniquenesses],
            scales=template.entries("factor_variances"),
            powers=self._powers,
        )

    @cached_property
    def _powers(self) -> Floats:
        """How the factors' variances and covariances grow with each factor's sd."""
        template = self.groups.template
        gauge = self.groups.gauge
        of_factors = np.isin(gauge.variances, template.entries("factor_variances"))
        among_factors = np.isin(template.blocks, ("factor_variances", "factor_covariances"))
        return np.asarray(gauge.powers[:, of_factors] * among_factors[:, None])

    def steps(self, group: int, total: Floats, rng: np.random.Generator | None = None) -> Floats:
        """A group's steps, given the common step plus its deviation: their mean, or a draw."""
        template = self.groups.template
        own = self._own[group]
        moves = total - self.deviations[group]
        steps = np.empty((*total.shape[:-1], template.table.size))
        steps[..., template.common] = moves
        steps[..., template.own] = own.mean(moves) if rng is None else own.draw(moves, rng)
        return steps

    def common_after(self, step: Floats) -> Floats:
        """The common values after a step, or a stack of them, laid out as a theta."""
        return self.groups.common_after(self.position.common, self.units, step)

    def shifted(self, theta: Floats, shifts: Floats) -> Floats:
        """Draws of the groups' thetas, with shifts that all share. Variances stay positive."""
        variances = self.groups.is_variance
        moved = theta + shifts[:, None]
        typical = self.position.theta[:, variances].mean(axis=0)
        moved[..., variances] = theta[..., variances] * np.exp(shifts[:, None, variances] / typical)
        return moved

    def moved(self, step: Floats, deviations: Floats) -> tuple[Position, float]:
        """The position toward this common step and these deviations, and its longest step."""
        groups = self.groups
        template = self.groups.template
        steps = np.array([self.steps(g, step + z) for g, z in enumerate(deviations)])
        curved = ~np.isin(template.blocks, ("intercepts", "factor_means", "thresholds"))
        steps[:, template.own] = np.where(curved, steps.clip(-1, 1), steps)[:, template.own]
        share = LONGEST_STEP / np.abs(steps[:, template.entries("loadings")]).max(
            initial=LONGEST_STEP
        )
        for _ in range(MOST_HALVINGS):
            theta = np.array([self._defined(g, share * own) for g, own in enumerate(steps)])
            if np.isfinite(theta).all():
                position = Position(theta, self.common_after(share * step))
                return groups.gauge.normalized(position), float(np.abs(steps).max())
            share /= 2
        return self.position, np.inf

    def _defined(self, group: int, steps: Floats) -> Floats:
        """theta after the steps, with the group's covariances cut back until it has a loss."""
        template = self.groups.template
        likelihood = self.groups.problems[group].likelihood
        theta = self.terms[group].chart.theta(steps)
        for _ in range(_MOST_CUTS):
            if likelihood.at(theta) is not None:
                return theta
            theta[template.entries("factor_covariances", "residual_covariances")] *= _CUT
        return theta * np.nan

    def mode(self, precisions: Floats) -> tuple[Floats, Floats]:
        """The common step and the deviations at the mode, under normal priors on the latter."""
        stiff = np.where(self.groups.allowed, precisions, RIGID_PRECISION)
        precision = self.precision[:-1]
        shift = self.shift[:-1]
        identity = np.eye(len(self.projector))
        solved = np.linalg.solve(
            precision + stiff[..., None] * identity, np.dstack([precision, shift])
        )
        left = (np.dstack([precision, shift]) - precision @ solved).sum(axis=0)
        total = self.projector @ (left[:, :-1] + self.precision[-1]) @ self.projector
        step = np.linalg.solve(
            total + identity - self.projector, self.projector @ (left[:, -1] + self.shift[-1])
        )
        return step, (solved[..., -1] - solved[..., :-1] @ step) * self.groups.allowed
