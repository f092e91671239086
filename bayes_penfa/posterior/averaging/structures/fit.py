"""A penalized fit as a structure: one term, whose candidates are what the penalties cover."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints, blas_threads
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.refit import held_at_bounds
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.calibration import calibrate
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.selection import exact_theta
from bayes_penfa.likelihood.features import MISFIT_PRIOR, require
from bayes_penfa.messages import INVARIANCE, Message, posterior_method
from bayes_penfa.posterior.averaging.chains import first_length
from bayes_penfa.posterior.averaging.coordinates.candidates import PAIRS, candidates_of
from bayes_penfa.posterior.averaging.coordinates.chart import chart_at
from bayes_penfa.posterior.averaging.elimination import Elimination, NormalTerm
from bayes_penfa.posterior.averaging.engine import PILOT_SWEEPS, average
from bayes_penfa.posterior.averaging.expansion import (
    WEAK_PRECISION,
    Expansion,
    Level,
    quadratic_at,
)
from bayes_penfa.posterior.averaging.informative import PriorTerm, described, with_priors
from bayes_penfa.posterior.averaging.misfit.levels import MisfitLikelihood
from bayes_penfa.posterior.averaging.misfit.screening import most_chosen, screen
from bayes_penfa.posterior.averaging.prior import ClassPrior, fixed_counts
from bayes_penfa.posterior.averaging.samplers.dense import DenseSampler
from bayes_penfa.posterior.averaging.samplers.protocol import Sweeps
from bayes_penfa.posterior.averaging.settling import has_settled
from bayes_penfa.posterior.averaging.structures.protocol import Batch, Move
from bayes_penfa.posterior.diagnostics import Diagnostics, known_seed
from bayes_penfa.posterior.draws import Classes, Draws
from bayes_penfa.posterior.misfit import LARGE_SD, SHARED_BY_GROUPS, Misfit, large_share
from bayes_penfa.posterior.priors import log_prior
from bayes_penfa.posterior.settings import DEVIATION_SCALES, SHRINK_SCALES, Settings
from bayes_penfa.posterior.stated import Stated
from bayes_penfa.spec.pairs import omitted_pairs, with_pairs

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
    settings = replace(settings, seed=known_seed(settings.seed))
    if fit.problem.sample.moderators:
        raise PenfaError("With moderators, " + INVARIANCE + " averages over the selection. Use it.")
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
    doubts = _doubts(fit)
    fit, priors = with_priors(fit, settings.priors)
    pairs = _open_pairs(fit) if settings.misfit else None
    if len(fit.penalization.rows) or pairs is not None or priors:
        draws = average(FitStructure(fit, settings, pairs, priors, doubts), settings)
    else:
        draws = _normal_approximation(fit, settings)
    diagnostics = replace(draws.diagnostics, seed=settings.seed)
    return described(replace(draws, diagnostics=diagnostics), priors)


def _open_pairs(fit: Estimate) -> Ints | None:
    """The omitted pairs. There are none to allow for if the model can reproduce any data."""
    pairs = omitted_pairs(fit.table)
    if not len(pairs):
        return None
    n_moments = require(fit.problem.likelihood, MISFIT_PRIOR).n_moments
    if fit.table.size >= n_moments and not len(fit.penalization.rows):
        return None
    return pairs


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


class Position(NamedTuple):
    """Where the loss is expanded."""

    theta: Floats
    tau: Floats | None = None
    """What the last run made of tau's log posterior."""


class FitStructure:
    """A fit, as `protocol.Structure` describes it.

    With omitted `pairs`, its `problem` has a parameter for each one that passes the screening.
    """

    title = "Averaging"
    terms: Sequence[Hashable] = (None,)
    warm_up = PILOT_SWEEPS // 3

    def __init__(
        self,
        fit: Estimate,
        settings: Settings,
        pairs: Ints | None = None,
        priors: Sequence[Stated] = (),
        doubts: Sequence[str] = (),
    ) -> None:
        added = most_chosen(pairs) * len(fit.table.groups)
        limits.AVERAGED_PARAMETERS.check(fit.table.size + added)
        self.fit = fit
        self._doubts = list(doubts)
        self.stated_candidates = candidates_of(fit)
        self.screening = None
        self.problem = fit.problem
        self.extension = with_pairs(fit.table, np.zeros((0, 2), dtype=int))
        if pairs is not None:
            with blas_threads():
                self.screening = screen(fit.problem, fit.theta, self.stated_candidates, pairs)
            self.extension = with_pairs(fit.table, pairs[self.screening.chosen])
            self.problem = replace(fit.problem, table=self.extension.table)
        self.candidates = self.stated_candidates.with_pairs(self.extension)
        self.informative = [
            own._replace(entries=tuple(self.extension.stated[list(own.entries)])) for own in priors
        ]
        self.n_parameters = self.problem.table.size
        self.values_per_draw = _COPIES * len(fit.table.rows)
        self.blocks = self.candidates.blocks
        keys = self.candidates.keys or ("shrink",)
        self.least_scales = np.array([_scales(key, settings) for key in keys])
        counts = np.ones(self.least_scales.shape)
        if self.screening is not None:
            counts[-1] = fixed_counts(large_share(self.screening.pairs), len(counts[-1]))
        self.counts = counts
        self.prior = ClassPrior.of(self.blocks, counts)
        self.advice = "Simplify the model."
        if fit.problem.sample.design is None:
            self.advice = "Simplify the model, or use " + _HORSESHOE + ", which needs no expansion."

    def start(self) -> tuple[Position, Bools]:
        exact = self.extension.theta(exact_theta(self.fit, self.fit.theta))
        z = (self.candidates.reader @ exact)[self.candidates.n_free :]
        return Position(self.extension.theta(self.fit.theta)), np.abs(z) > _ROUNDING

    def expand(self, position: Position, scales: Floats) -> "FitStage":
        return FitStage(self, position, scales)

    def doubts(self) -> list[str]:
        return self._doubts


def _scales(key: str, settings: Settings) -> Sequence[float]:
    """The standard deviations of one block's classes. A pair is never in any but the two ends."""
    scales = settings.scales or (DEVIATION_SCALES if key.startswith("diff") else SHRINK_SCALES)
    return (SHRINK_SCALES[0], *[LARGE_SD] * (len(scales) - 1)) if key == PAIRS else scales


class FitStage:
    """The fit's loss at one theta, as a likelihood of z. `protocol.Stage` describes the methods."""

    def __init__(self, structure: FitStructure, position: Position, scales: Floats) -> None:
        self._structure = structure
        self._scales = scales
        problem = structure.problem
        candidates = structure.candidates
        theta = position.theta
        plain = quadratic_at(problem.likelihood, theta)
        self._chart = chart_at(problem, theta, plain.information.diagonal(), candidates)
        scores = problem.likelihood.score_covariance(theta) if structure.fit.has_sandwich else None
        self._misfit = None
        levels = []
        if structure.screening is not None:
            pairs = structure.screening.pairs
            self._misfit = MisfitLikelihood(problem, theta, plain, pairs, scores)
            levels = self._misfit.levels(position.tau)
        elif scores is not None:
            levels = [Level(calibrate(plain, scores, problem.sample.filling_df))]
        self._expansion = Expansion(problem, self._chart, plain, levels)
        self.is_likelihood = self._expansion.is_likelihood
        # The unpenalized coordinates are steps, and z is measured from zero.
        self._origin: Floats = candidates.reader @ self._chart.standardized
        self._origin[: candidates.n_free] = 0
        self._priors = PriorTerm(problem.table, structure.informative, self._chart)
        self._free = [
            self._without_free(self._priors.added_to(own)) for own in self._expansion.levels
        ]
        terms = [part.term for part in self._free]
        self.sampler = DenseSampler(terms, structure.prior, scales[structure.blocks])

    def _without_free(self, level: Level) -> Elimination:
        """One level's likelihood of z, with the unpenalized coordinates integrated out."""
        candidates = self._structure.candidates
        design = candidates.design
        precision = design.T @ (design.T @ level.loss.information).T
        gradient = design.T @ level.loss.gradient
        shift = precision @ self._origin - gradient
        constant = level.constant + self._origin @ (gradient - shift) / 2
        free = range(candidates.n_free)
        precision[free, free] += WEAK_PRECISION
        return Elimination.of_first(candidates.n_free, NormalTerm(precision, shift, constant))

    def _steps(self, sweeps: Sweeps, rng: np.random.Generator | None) -> Floats:
        """The chart's coordinates, with the unpenalized ones drawn, or else at their means."""
        z = sweeps.values
        free = np.empty((len(z), self._structure.candidates.n_free))
        for number in np.unique(sweeps.levels):
            own = sweeps.levels == number
            part = self._free[number]
            free[own] = part.mean(z[own]) if rng is None else part.draw(z[own], rng)
        moves = np.hstack([free, z]) - self._origin
        return np.ascontiguousarray((self._structure.candidates.design @ moves.T).T)

    def move(self, pilot: Sweeps, rng: np.random.Generator) -> Move:
        step = self._steps(pilot, None).mean(axis=0)
        steps = self._steps(pilot, rng)
        tau = None
        if self._misfit is not None:
            tau = self._misfit.mean_log_posterior(steps @ self._chart.slopes)
        return Move(Position(self._toward(step), tau), has_settled(step, steps.std(axis=0)))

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
        structure = self._structure
        steps = self._steps(sweeps, rng)
        theta = self._chart.theta(steps)
        stated = theta[:, structure.extension.stated]
        values: dict[str, Any] = {"theta": stated, "classes": sweeps.classes}
        admissible = admissible_draws(structure.fit.problem, stated)
        log_weights = self._expansion.log_weights(steps, theta, sweeps.levels, self.is_likelihood)
        log_weights += self._priors.log_weights(steps, theta)
        log_weights[~admissible] = -np.inf
        values["log_prior"] = log_prior.of_classes(
            sweeps.values, sweeps.classes, self._scales, structure.blocks, structure.counts
        )
        if self._misfit is not None:
            values["covariances"] = theta[:, structure.extension.added]
            values["tau"] = self._misfit.draw_tau(steps @ self._chart.slopes, rng)
        return Batch(values, admissible, log_weights[:, None])

    def watched(self, batch: Batch) -> Floats:
        return batch.values["theta"]

    def draws(self, batch: Batch, diagnostics: Diagnostics) -> Draws:
        return Draws(
            problem=self._structure.fit.problem,
            common=batch.values["theta"],
            method="averaged",
            diagnostics=diagnostics,
            classes=self._classes(batch.values["classes"]),
            misfit=self._misfit_draws(batch),
            log_prior={"mixture": batch.values["log_prior"]},
        )

    def _classes(self, of_z: Ints) -> Classes | None:
        candidates = self._structure.stated_candidates
        if not candidates.keys:
            return None
        # An entry of theta that no z reaches has the index -1, and so the class -1.
        drawn = np.dstack([of_z, np.full(of_z.shape[:2], -1, np.int8)])
        deviation = drawn[..., candidates.deviation]
        return Classes(
            scales=dict(zip(candidates.keys, map(tuple, self._scales.tolist()), strict=False)),
            shrunk=candidates.own >= 0,
            nonzero=(drawn[..., candidates.own] != 0) | (deviation > 0),
            compared=candidates.compared,
            deviant=deviation == self._scales.shape[1] - 1,
        )

    def _misfit_draws(self, batch: Batch) -> Misfit | None:
        screening = self._structure.screening
        if screening is None or self._misfit is None:
            return None
        sizes = np.array([group.n for group in self._structure.problem.sample.groups])
        tau = batch.values["tau"]
        noise = self._misfit.remainder.noise
        is_large = batch.values["classes"][..., -len(screening.chosen) :] > 0
        # Where the groups' scores are added up, the misfit that they share adds up too.
        minor = np.mean(tau**2) * (1 + SHARED_BY_GROUPS * (len(sizes) - 1))
        inflation = self._misfit.remainder.rate * (noise + minor)
        return Misfit(
            pairs=screening.pairs,
            probability=screening.probabilities(is_large.mean(axis=(0, 1)), inflation),
            drawn=screening.chosen,
            covariances=batch.values["covariances"] * is_large[:, :, None, :],
            tau=np.repeat(tau[..., None], len(sizes), axis=-1),
            noise=noise * sizes.mean() / sizes,
        )
