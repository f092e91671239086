"""All groups' losses to second order, as likelihoods of the common values and the deviations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.chart import Chart
from bayes_penfa.posterior.averaging.coordinates.gauge import Gauge, Position
from bayes_penfa.posterior.averaging.elimination import Elimination
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION, Local, quadratic_at
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.template import MEASUREMENT, Template

_CROSS_LOADING_SD = 0.1
"""Of the common value of a loading that is marked as penalized."""
_LONGEST_STEP = 0.6
_HELD = 1e4


class Groups:
    """What stays the same from one expansion to the next."""

    def __init__(self, template: Template, sample: Sample) -> None:
        self.template, self.gauge = template, Gauge(template)
        self.problems = [
            Problem(template.table, sample.of_group(g)) for g in range(len(sample.groups))
        ]
        self.counts: Floats = np.array([group.available for group in sample.groups])
        common = template.common
        self.asked: Bools = self.counts[:, template.item[common]] > 0
        open_ = np.isin(template.blocks[common], MEASUREMENT) & ~template.anchored[common]
        self.allowed: Bools = self.asked & open_ & (self.asked.sum(axis=0) > 1)
        # Two groups have one difference between them.
        self.allowed[0] &= len(self.problems) > 2
        self.blocks = (template.blocks[common] == "intercepts").astype(np.int64)
        intercepts = np.flatnonzero(self.blocks)[template.item[common]]
        self.intercept_of = np.where(template.blocks[common] == "loadings", intercepts, -1)

    def pooled_sds(self, theta: Floats) -> Floats:
        """Each item's implied sd within groups."""
        layout = self.problems[0].layouts[0]
        variances = layout.observed_moments(theta)[1].diagonal(axis1=1, axis2=2)
        return np.asarray(np.sqrt(np.average(variances, axis=0, weights=self.counts)))


class System:
    """`precision` and `shift` are by group, and then of the common values' prior.

    They describe the standardized step of the common values plus the group's whole deviation, with
    the group's own parameters integrated out.
    """

    def __init__(self, groups: Groups, position: Position, calibrated: bool) -> None:
        self.groups, self.position = groups, position
        template, theta = groups.template, position.theta
        common, own = template.common, template.own
        self.sds = groups.pooled_sds(theta)
        sd = dict(zip(template.table.observed, self.sds, strict=True))
        self.units = np.array([sd.get(row.lhs, 1) * sd.get(row.rhs, 1) for row in template.rows])
        self.deviations: Floats = ((theta - position.common) / self.units)[:, common]
        self.locals, self._own = [], []
        order = np.concatenate([own, common])
        for problem, own_theta, target, weak in zip(
            groups.problems, theta, self._targets(), self._weak, strict=True
        ):
            plain = quadratic_at(problem.likelihood, own_theta)
            local = Local(problem, self._chart(own_theta), plain, calibrated)
            precision, shift = (
                local.loss.information[np.ix_(order, order)],
                -local.loss.gradient[order],
            )
            precision[range(len(own)), range(len(own))] += weak
            shift[: len(own)] += weak * target[own]
            self.locals.append(local)
            self._own.append(Elimination(precision, shift, len(own)))
        marked = template.table.marked[common]
        prior = np.where(marked, _CROSS_LOADING_SD**-2, WEAK_PRECISION)
        shifts = [
            part.shift + part.precision @ z
            for part, z in zip(self._own, self.deviations, strict=True)
        ]
        self.precision: Floats = np.array([*(part.precision for part in self._own), np.diag(prior)])
        self.shift: Floats = np.array(
            [*shifts, -prior * marked * (position.common / self.units)[common]]
        )
        self.projector = groups.gauge.projector(position.common, self.units)

    @cached_property
    def _variances(self) -> Bools:
        return np.array([row.is_variance for row in self.groups.template.rows])

    @cached_property
    def _weak(self) -> Floats:
        """By group, the precisions that hold a tiny one near the rest: sd 3 for means, else 1."""
        template = self.groups.template
        blocks = template.blocks[template.own]
        # An ordinal item's scale is an average of its uniquenesses, which a group that was never
        # asked it must not blur.
        unasked = (self.groups.counts[:, template.item[template.own]] == 0) & (
            (blocks == "uniquenesses") & bool(template.table.ordered)
        )
        return np.where(unasked, _HELD, np.where(blocks == "factor_means", WEAK_PRECISION, 1.0))

    def _targets(self) -> Floats:
        """The steps that would take each group's own parameters to the average of all."""
        theta, variances = self.position.theta.copy(), self._variances
        theta[:, variances] = np.log(theta[:, variances])
        return np.asarray((theta.mean(axis=0) - theta) / np.where(variances, 1, self.units))

    def _chart(self, theta: Floats) -> Chart:
        """Uniquenesses by their logs; factors by their sds and correlations."""
        logged, scales = self._layout[:2]
        units = np.where(self._variances, theta, self.units)
        return Chart(theta, units, logged, theta[logged], scales, self._layout[2])

    @cached_property
    def _layout(self) -> Sequence[np.ndarray]:
        template, gauge = self.groups.template, self.groups.gauge
        scales = template.entries("factor_variances")
        among_factors = np.isin(template.blocks, ("factor_variances", "factor_covariances"))
        powers = gauge.powers[:, np.isin(gauge.variances, scales)] * among_factors[:, None]
        return template.entries("uniquenesses"), scales, powers

    def steps(self, group: int, total: Floats, rng: np.random.Generator | None = None) -> Floats:
        """A group's steps, given the common step plus its deviation: their mean, or a draw."""
        template, own, moves = (
            self.groups.template,
            self._own[group],
            total - self.deviations[group],
        )
        steps = np.empty((*total.shape[:-1], template.table.size))
        steps[..., template.common] = moves
        steps[..., template.own] = own.mean(moves) if rng is None else own.draw(moves, rng)
        return steps

    def common_after(self, step: Floats) -> Floats:
        """The common values after a step, or a stack of them, laid out as a theta."""
        common = np.tile(self.position.common, (*step.shape[:-1], 1))
        entries = self.groups.template.common
        common[..., entries] += step * self.units[entries]
        return common

    def moved(self, step: Floats, deviations: Floats) -> tuple[Position, float]:
        """The position toward this common step and these deviations, and its longest step."""
        groups, template = self.groups, self.groups.template
        steps = np.array([self.steps(g, step + z) for g, z in enumerate(deviations)])
        bent = ~np.isin(template.blocks, ("intercepts", "factor_means", "thresholds"))
        steps[:, template.own] = np.where(bent, steps.clip(-1, 1), steps)[:, template.own]
        share = _LONGEST_STEP / np.abs(steps[:, template.entries("loadings")]).max(
            initial=_LONGEST_STEP
        )
        for _ in range(20):
            theta = np.array([self._defined(g, share * own) for g, own in enumerate(steps)])
            if np.isfinite(theta).all():
                position = Position(theta, self.common_after(share * step))
                return groups.gauge.normalized(position), float(np.abs(steps).max())
            share /= 2
        return self.position, np.inf

    def _defined(self, group: int, steps: Floats) -> Floats:
        """theta after the steps, with the group's covariances cut back until it has a loss."""
        template, likelihood = self.groups.template, self.groups.problems[group].likelihood
        theta = self.locals[group].chart.theta(steps)
        for _ in range(10):
            if likelihood.at(theta) is not None:
                return theta
            theta[template.entries("factor_covariances", "residual_covariances")] *= 0.8
        return theta * np.nan

    def mode(self, precisions: Floats) -> tuple[Floats, Floats]:
        """The common step and the deviations at the mode, under normal priors on the latter."""
        stiff = np.where(self.groups.allowed, precisions, 1e10)
        precision, shift, identity = (
            self.precision[:-1],
            self.shift[:-1],
            np.eye(len(self.projector)),
        )
        solved = np.linalg.solve(
            precision + stiff[..., None] * identity, np.dstack([precision, shift])
        )
        left = (np.dstack([precision, shift]) - precision @ solved).sum(axis=0)
        total = self.projector @ (left[:, :-1] + self.precision[-1]) @ self.projector
        step = np.linalg.solve(
            total + identity - self.projector, self.projector @ (left[:, -1] + self.shift[-1])
        )
        return step, (solved[..., -1] - solved[..., :-1] @ step) * self.groups.allowed
