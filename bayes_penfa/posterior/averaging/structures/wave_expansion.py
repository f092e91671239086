"""The loss of all waves to second order, as a likelihood of the effects' deviations."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from bayes_penfa._helpers.arrays import Floats, cholesky_solve
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.posterior.averaging.coordinates.chart import Chart
from bayes_penfa.posterior.averaging.coordinates.covariance_blocks import BlockChart
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.elimination import Elimination, NormalTerm, lower_factor
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION, Expansion, Level
from bayes_penfa.posterior.averaging.misfit.levels import MisfitLikelihood, Remainder
from bayes_penfa.posterior.averaging.structures.compared_model import (
    HELD_PRECISION,
    LONGEST_STEP,
    MOST_HALVINGS,
    RIGID_PRECISION,
    WIDE_PRECISION,
)
from bayes_penfa.posterior.averaging.structures.wave_model import WaveModel
from bayes_penfa.spec.layout import GroupLayout

_LEAST_VARIANCE = 1e-100
_UNSHARED = 0.5
"""About this share of a score's error is left once the other waves are known."""


def _blurs(layout: GroupLayout, theta: Floats) -> Floats:
    """For each item and then each factor, about the variance of the error in what shows it.

    A factor is shown by its scores, and an item's residual by the scores from the other items.
    """
    paths, residual = layout.matrices(theta)
    p = layout.n_observed
    squares = paths[:p, layout.n_visible :] ** 2
    told = squares / np.maximum(residual.diagonal()[:p, None], _LEAST_VARIANCE)
    by_all = told.sum(axis=0)
    of_items = (squares / np.maximum(by_all - told, 1)).sum(axis=1)
    return np.append(_UNSHARED * of_items, 1 / np.maximum(by_all, 1))


class WaveExpansion:
    """The joint loss at one position.

    Its coordinates are the free ones and then z. The free ones are the steps of all that has no
    common value, and then those moves of the common values that change no mere origin or scale.
    The z are the model's allowed candidates, item by item, and are measured from zero.
    """

    def __init__(self, model: WaveModel, position: Position, calibrated: bool) -> None:
        self.model = model
        self.position = position
        template = model.template
        sds = model.pooled_sds(position.theta)
        self.units = model.units(sds)
        theta = model.joint(position.theta, position.across)
        plain = self._quadratic(theta, calibrated)
        self.remainder: Remainder | None = None
        levels = self._levels(theta, plain) if calibrated else []
        self.term = Expansion(model.problem, self._chart(theta, sds), plain, levels)

        deviations = np.zeros(position.theta.shape)
        common = template.common
        deviations[:, common] = ((position.theta - position.common) / self.units)[:, common]
        self._offset = model.joint(deviations, np.zeros(len(model.across)))
        self._basis = orth(model.gauge.projector(position.common, self.units), rcond=1e-6)
        self._own = np.flatnonzero(model.common_of < 0)
        self._design = self._design_matrix()
        self.free = Elimination.of_first(len(self._own) + self._basis.shape[1], self._posterior())

    def _quadratic(self, theta: Floats, calibrated: bool) -> Quadratic:
        """A search takes the expected information. Draws need the observed one, for dropout.

        That one is noisy unless the smallest wave has far more people than there are variables, and
        its chance lows would send draws far off. So it is shrunk toward the expected one.
        """
        point = point_or_fail(self.model.problem.likelihood.at(theta))
        information = point.information("fisher").dense()
        if calibrated:
            people = self.model.counts.max(axis=1).min()
            share = people / (people + len(self.model.sample.variables))
            information += share * (point.information("semidefinite").dense() - information)
        return Quadratic(information, point.gradient)

    def _levels(self, theta: Floats, plain: Quadratic) -> list[Level]:
        """The one calibrated loss, if it needs calibrating. Tau is taken as known, as in groups."""
        problem = self.model.problem
        if self.model.pairs is not None:
            misfit = MisfitLikelihood(problem, theta, plain, self.model.omitted, None)
            self.remainder = misfit.remainder
            return [misfit.level(misfit.remainder.typical_tau())]
        if not problem.likelihood.needs_sandwich:
            return []
        scores = problem.likelihood.score_covariance(theta)
        return [Level(calibrate(plain, scores, problem.sample.filling_df))]

    def _chart(self, theta: Floats, sds: Floats) -> Chart:
        """The factors' covariances, and those of each item's residuals, move by their logs."""
        model = self.model
        table = model.problem.table
        sd = dict(zip(model.template.table.observed, sds, strict=True))
        across = np.array([sd.get(left, 1) * sd.get(right, 1) for left, right in model.across])
        names = (*table.observed, *table.factors)
        blurs = [dict(zip(names, _blurs(own, theta), strict=True)) for own in table.layouts]
        blocks = model.covariance_blocks
        none = np.zeros(0, dtype=int)
        return BlockChart(
            origin=theta,
            units=model.joint(np.where(model.is_variance, self.position.theta, self.units), across),
            logged=none,
            spans=theta[none],
            scales=none,
            powers=np.zeros((len(theta), 0)),
            blocks=tuple(entries for _, _, entries in blocks),
            blurs=tuple(np.array([blurs[g][name] for name in own]) for g, own, _ in blocks),
        )

    def _design_matrix(self) -> sparse.csr_array:
        """The chart's steps are its product with the coordinates, less the present deviations."""
        model = self.model
        own = sparse.eye_array(len(model.common_of), format="csc")[:, self._own]
        common = np.pad(self._basis, ((0, 1), (0, 0)))[model.common_of]
        return sparse.hstack([own, sparse.csr_array(common), model.reach], format="csr")

    def _posterior(self) -> NormalTerm:
        """The likelihood of the coordinates, times the weak priors of the free ones."""
        model = self.model
        own = model.template.own
        information, gradient = self.term.levels[0].loss
        design = self._design
        precision = design.T @ (design.T @ information).T
        shift = design.T @ (information @ self._offset - gradient)

        by_cell = np.zeros(self.position.theta.shape)
        by_cell[:, own] = model.weak_precisions
        weak = model.joint(by_cell, np.full(len(model.across), WEAK_PRECISION))
        weak = np.where(model.is_unseen, HELD_PRECISION, weak)[self._own]
        steps = model.steps_to_average(self.position.theta, self.units)
        targets = model.joint(steps, np.zeros(len(model.across)))[self._own]
        count = len(self._own)
        precision[range(count), range(count)] += weak
        shift[:count] += weak * targets

        basis = self._basis
        span = slice(count, count + basis.shape[1])
        common_precision, common_shift = model.common_prior(self.position.common, self.units)
        precision[span, span] += basis.T * common_precision @ basis
        shift[span] += common_shift @ basis
        return NormalTerm(precision, shift)

    def steps(self, free: Floats, z: Floats) -> Floats:
        """The chart's steps at these coordinates, or at each row of them."""
        moves = (self._design @ np.concatenate([free, z], axis=-1).T).T
        return np.ascontiguousarray(moves - self._offset)

    def common_after(self, free: Floats) -> Floats:
        """The common values at these free coordinates, laid out as a theta of the template."""
        step = free[..., len(self._own) :] @ self._basis.T
        return self.model.common_after(self.position.common, self.units, step)

    @cached_property
    def candidates(self) -> Floats:
        """Effects by common values: those under a wide prior, which spares the thresholds."""
        return self.mode(np.where(self.model.is_threshold, RIGID_PRECISION, WIDE_PRECISION))[1]

    def mode(self, precisions: Floats) -> tuple[Floats, Floats]:
        """The free coordinates and the candidates at the mode, given normal priors of those."""
        model = self.model
        precision, shift, _ = self.free.term
        stiff = np.broadcast_to(precisions, model.allowed.shape)[model.candidates]
        z = cholesky_solve(lower_factor(precision + np.diag(stiff)), shift) if len(shift) else shift
        return self.free.mean(z), model.by_effect(z)

    def moved(self, step: Floats, deviations: Floats) -> tuple[Position, float]:
        """The position toward these free coordinates and candidates, and its longest step."""
        model = self.model
        steps = self.steps(step, deviations[model.candidates])
        is_curved = (model.common_of < 0) & (model.joint_blocks != "factor_means")
        steps = np.where(is_curved, steps.clip(-1, 1), steps)
        longest = np.abs(steps[model.joint_blocks == "loadings"]).max(initial=LONGEST_STEP)
        share = LONGEST_STEP / longest
        for _ in range(MOST_HALVINGS):
            theta = self.term.chart.theta(share * steps)
            if model.problem.likelihood.at(theta) is not None:
                position = model.position(theta, self.common_after(share * step))
                return model.gauge.normalized(position), float(np.abs(steps).max())
            share /= 2
        return self.position, np.inf
