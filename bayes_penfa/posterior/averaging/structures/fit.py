"""A penalized fit as a structure: one term, whose candidates are what the penalties cover."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.refit import held_at_bounds
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.selection import exact_theta
from bayes_penfa.messages import Message, posterior_method
from bayes_penfa.posterior.averaging.chains import first_length
from bayes_penfa.posterior.averaging.coordinates.candidates import candidates_of
from bayes_penfa.posterior.averaging.coordinates.chart import chart_at
from bayes_penfa.posterior.averaging.elimination import Elimination, NormalTerm
from bayes_penfa.posterior.averaging.engine import PILOT_SWEEPS, average
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION, Expansion, quadratic_at
from bayes_penfa.posterior.averaging.prior import ClassPrior
from bayes_penfa.posterior.averaging.samplers.dense import DenseSampler
from bayes_penfa.posterior.averaging.samplers.protocol import Sweeps
from bayes_penfa.posterior.averaging.settling import has_settled
from bayes_penfa.posterior.averaging.structures.protocol import Batch, Move
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Classes, Draws
from bayes_penfa.posterior.settings import DEVIATION_SCALES, SHRINK_SCALES, Settings

_PRESSED = 0.8
"""With this share of inadmissible draws, a bound that the estimate lies on becomes an equation."""
_LONGEST_STEP = 0.5
"""In standardized units, for all but means, in which the model is linear."""
_MOST_HALVINGS = 20
_ROUNDING = 1e-12
_COPIES = 4
"""Of each row's draws, that a summary holds at once."""
_HORSESHOE = Message("model.sample(bp.Horseshoe())", "--prior horseshoe")


def average_fit(fit: Estimate, settings: Settings) -> Draws:
    """The averaged posterior of a fit. Bounds cut it off, unless they leave almost no draws."""
    draws = _draws(fit, settings)
    if (draws.diagnostics.inadmissible_share or 0) < _PRESSED:
        return draws
    held = held_at_bounds(fit)
    if held is fit:
        return draws
    draws = _draws(held, settings)
    return replace(draws, warnings=(held.history.notes[-1], *draws.warnings))


def _draws(fit: Estimate, settings: Settings) -> Draws:
    if not fit.table.size:
        raise PenfaError("Every parameter is fixed, so there is nothing to draw. Free some.")
    if len(fit.penalization.rows):
        return average(FitStructure(fit, settings), settings)
    return _normal_approximation(fit, settings)


def _normal_approximation(fit: Estimate, settings: Settings) -> Draws:
    """What is left of averaging when there is nothing to select."""
    count = settings.chains * (settings.draws or 2 * first_length(settings))
    limits.DRAWN_VALUES.check(_COPIES * count * len(fit.table.rows))
    theta = fit.draw(count, np.random.default_rng(settings.seed))
    share = float(1 - admissible_draws(fit.problem, theta).mean())
    diagnostics = Diagnostics(inadmissible_share=share)
    warnings = diagnostics.faults(posterior_method("nuts") + " never draws them.") + _doubts(fit)
    by_chain = theta.reshape(settings.chains, -1, fit.table.size)
    return Draws(fit.problem, by_chain, "laplace", diagnostics, tuple(warnings))


def _doubts(fit: Estimate) -> list[str]:
    found = fit.design_warnings()
    if not fit.converged:
        found.append("The fit did not converge, so these draws start from a doubtful estimate.")
    return found


class FitStructure:
    """A fit, as `protocol.Structure` describes it. Its position is a theta."""

    title = "Averaging"
    terms: Sequence[Hashable] = (None,)
    warm_up = PILOT_SWEEPS // 3

    def __init__(self, fit: Estimate, settings: Settings) -> None:
        self.fit = fit
        self.problem = fit.problem
        self.candidates = candidates_of(fit)
        self.n_parameters = fit.table.size
        self.values_per_draw = _COPIES * len(fit.table.rows)
        self.blocks = self.candidates.blocks
        usual = [
            DEVIATION_SCALES if key.startswith("diff") else SHRINK_SCALES
            for key in self.candidates.keys
        ]
        self.least_scales = np.array([settings.scales or scales for scales in usual])
        self.prior = ClassPrior.of(self.blocks, np.ones(self.least_scales.shape))
        self.advice = "Simplify the model."
        if fit.problem.sample.design is None:
            self.advice = "Simplify the model, or use " + _HORSESHOE + ", which needs no expansion."

    def start(self) -> tuple[Floats, Bools]:
        z = (self.candidates.reader @ exact_theta(self.fit, self.fit.theta))[
            self.candidates.n_free :
        ]
        return self.fit.theta, np.abs(z) > _ROUNDING

    def expand(self, position: Floats, scales: Floats) -> "FitStage":
        return FitStage(self, position, scales)

    def doubts(self) -> list[str]:
        return _doubts(self.fit)


class FitStage:
    """The fit's loss at one theta, as a likelihood of z. `protocol.Stage` describes the methods."""

    def __init__(self, structure: FitStructure, theta: Floats, scales: Floats) -> None:
        self._structure = structure
        self._scales = scales
        problem = structure.problem
        candidates = structure.candidates
        plain = quadratic_at(problem.likelihood, theta)
        self._chart = chart_at(problem, theta, plain.information.diagonal(), candidates)
        self._expansion = Expansion(problem, self._chart, plain, structure.fit.has_sandwich)
        self.is_likelihood = self._expansion.is_likelihood
        # The unpenalized coordinates are steps, and z is measured from zero.
        self._origin: Floats = candidates.reader @ self._chart.standardized
        self._origin[: candidates.n_free] = 0
        information, gradient = self._expansion.loss
        design = candidates.design
        precision = design.T @ (design.T @ information).T
        shift = precision @ self._origin - design.T @ gradient
        free = range(candidates.n_free)
        precision[free, free] += WEAK_PRECISION
        self._free = Elimination.of_first(candidates.n_free, NormalTerm(precision, shift))
        self.sampler = DenseSampler([self._free.term], structure.prior, scales[structure.blocks])

    def _steps(self, z: Floats, free: Floats) -> Floats:
        """The chart's coordinates, for rows of z and of the unpenalized coordinates."""
        moves = np.hstack([free, z]) - self._origin
        return np.ascontiguousarray((self._structure.candidates.design @ moves.T).T)

    def _drawn_steps(self, sweeps: Sweeps, rng: np.random.Generator) -> Floats:
        return self._steps(sweeps.values, self._free.draw(sweeps.values, rng))

    def move(self, pilot: Sweeps, rng: np.random.Generator) -> Move:
        z = pilot.values.mean(axis=0, keepdims=True)
        step = self._steps(z, self._free.mean(z))[0]
        settled = has_settled(step, self._drawn_steps(pilot, rng).std(axis=0))
        return Move(self._toward(step), settled)

    def _toward(self, step: Floats) -> Floats:
        """theta after the step, or after as much of it as leaves the loss defined."""
        problem = self._structure.problem
        curved = [problem.table.rows[k].op != "~1" for k in problem.table.first_rows]
        share = _LONGEST_STEP / np.abs(step[curved]).max(initial=_LONGEST_STEP)
        for _ in range(_MOST_HALVINGS):
            theta = self._chart.theta(share * step)
            if problem.smooth.at(theta) is not None:
                return theta
            share /= 2
        return self._chart.origin

    def parameters(self, sweeps: Sweeps, rng: np.random.Generator) -> Batch:
        steps = self._drawn_steps(sweeps, rng)
        theta = self._chart.theta(steps)
        admissible = admissible_draws(self._structure.problem, theta)
        log_weights = self._expansion.log_weights(steps, theta, every_row=self.is_likelihood)
        log_weights[~admissible] = -np.inf
        return Batch({"theta": theta, "classes": sweeps.classes}, admissible, log_weights[:, None])

    def watched(self, batch: Batch) -> Floats:
        return batch.values["theta"]

    def draws(self, batch: Batch, diagnostics: Diagnostics, warnings: Sequence[str]) -> Draws:
        candidates = self._structure.candidates
        # An entry of theta that no z reaches has the index -1, and so the class -1.
        drawn = np.dstack([batch.values["classes"], np.full(batch.admissible.shape, -1, np.int8)])
        deviation = drawn[..., candidates.deviation]
        classes = Classes(
            scales=dict(zip(candidates.keys, map(tuple, self._scales.tolist()), strict=True)),
            shrunk=candidates.own >= 0,
            nonzero=(drawn[..., candidates.own] != 0) | (deviation > 0),
            compared=candidates.compared,
            deviant=deviation == self._scales.shape[1] - 1,
        )
        return Draws(
            problem=self._structure.problem,
            common=batch.values["theta"],
            method="averaged",
            diagnostics=diagnostics,
            warnings=tuple(warnings),
            classes=classes,
        )
