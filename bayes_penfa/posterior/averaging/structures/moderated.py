"""Moderators as a structure: one term, whose candidates are the items' slopes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, blas_threads, cholesky_solve
from bayes_penfa._helpers.parallel import progress_bar
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.inference import signs
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.elimination import NormalTerm, lower_factor
from bayes_penfa.posterior.averaging.engine import average
from bayes_penfa.posterior.averaging.prior import ClassPrior, deviation_counts
from bayes_penfa.posterior.averaging.samplers.dense import DenseSampler
from bayes_penfa.posterior.averaging.samplers.protocol import Sweeps
from bayes_penfa.posterior.averaging.settling import has_settled
from bayes_penfa.posterior.averaging.structures.moderated_bends import bend_warnings
from bayes_penfa.posterior.averaging.structures.moderated_expansion import (
    ModeratedExpansion,
    Slopes,
)
from bayes_penfa.posterior.averaging.structures.moderated_misfit import SharedMisfit
from bayes_penfa.posterior.averaging.structures.protocol import Batch, Move
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Classes, Draws
from bayes_penfa.posterior.settings import DEVIATION_SCALES, Settings
from bayes_penfa.samples.design import LEAST_SAFE_DF
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.moderation import BIAS, moderated, with_unit_factors
from bayes_penfa.spec.pairs import with_pairs
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import short_factor_doubts

_MOST_DESCENTS = 15
_NEAR = 0.05
"""A standardized step below which the descent to a start ends."""
_REWEIGHTINGS = 20
_SUBSTANTIAL_FROM = 0.15
_COPIES = 4


def along_moderators(stated: ParameterTable, sample: Sample, settings: Settings) -> Draws:
    """The posterior of the slopes. The `stated` model has none, and gives the factors' signs."""
    with blas_threads():
        structure = ModeratedStructure(stated, sample, settings)
    return average(structure, settings)


class ModeratedStructure:
    """A measurement model with moderators, as `protocol.Structure` describes it."""

    title = "Comparing along moderators"
    advice = "Merge small levels or use fewer moderators, and see whether the findings change."
    terms: Sequence[Hashable] = (None,)
    warm_up = 30

    def __init__(self, stated: ParameterTable, sample: Sample, settings: Settings) -> None:
        moderators = sample.moderators
        assert moderators is not None
        plain = with_unit_factors(stated)
        table = moderated(plain, moderators.names, moderators.references.tolist(), penalized=True)
        slopes = Slopes(Problem(table, sample))
        theta, self.likely = _aligned(slopes, stated, settings.progress)
        residuals = slopes.loss.residuals(theta)
        moderators = replace(moderators, item_covariances=residuals.covariances)
        self.problem = Problem(table, replace(sample, moderators=moderators))
        self.robust = settings.misfit
        self.misfit = SharedMisfit.of(plain, residuals) if settings.misfit else None
        pairs = self.misfit.large_pairs if self.misfit else np.zeros((0, 2), dtype=int)
        self.extension = with_pairs(table, pairs)
        self.slopes = Slopes(Problem(self.extension.table, sample)) if len(pairs) else slopes
        self._start = self.extension.theta(theta)
        self.n_parameters = self.extension.table.size
        self.values_per_draw = _COPIES * len(table.rows)
        moved = slopes.moved[slopes.candidates]
        self.blocks = np.array([BIAS.index(table.blocks[k]) for k in moved], dtype=int)
        self.least_scales = np.array([settings.scales or DEVIATION_SCALES] * len(BIAS))
        counts = deviation_counts(int(self.blocks.sum()), self.least_scales.shape[1])
        self.prior = ClassPrior.of(0 * self.blocks, counts[None], _parents(slopes))

    def start(self) -> tuple[Floats, Bools]:
        return self._start, self.likely

    def expand(self, position: Floats, scales: Floats) -> "ModeratedStage":
        return ModeratedStage(self, position, scales)

    def doubts(self) -> list[str]:
        found = short_factor_doubts(self.problem.table)
        found += bend_warnings(self.slopes.loss, self._start)
        if (df := self.problem.sample.error_df) < LEAST_SAFE_DF:
            found.append(
                f"There are only {df + 1:.0f} clusters for {self.n_parameters} parameters, so the "
                f"intervals and flags are rough. They are safe with more than {LEAST_SAFE_DF}."
            )
        return found


def _parents(slopes: Slopes) -> Ints:
    """For the slope of a loading, that of its item's intercept on the same column; else -1."""
    rows = slopes.problem.table.rows
    cells = [(rows[slopes.moved[k]], slopes.rows[k].rhs) for k in slopes.candidates]
    place = {(row.lhs, column): k for k, (row, column) in enumerate(cells) if row.op == "~1"}
    return np.array([place.get((row.rhs, column), -1) for row, column in cells], dtype=int)


def _aligned(slopes: Slopes, stated: ParameterTable, progress: bool) -> tuple[Floats, Bools]:
    """A theta at which few items have large slopes, and which candidates those are."""
    problem = slopes.problem
    start = next(starting_points(problem))
    fixed = {row.name: row.value for row in stated.rows if row.op == "=~"}
    markers = np.sign([fixed.get(row.name) or 0.0 for row in slopes.rows])
    theta = start.theta
    with progress_bar(_MOST_DESCENTS, "Finding a start", progress) as bar:
        for _ in range(_MOST_DESCENTS):
            expansion = ModeratedExpansion(slopes, theta, observed=False)
            free = expansion.without_free(expansion.opened)
            z = _sparse_mode(free.term)
            step = expansion.steps(free.mean(z), z)
            theta = expansion.toward(step)
            bar.update()
            if np.abs(step[slopes.free]).max() < _NEAR:
                break
    theta = signs.orient(theta, signs.reflections(problem), start.units, markers)
    return theta, np.abs(z) > _SUBSTANTIAL_FROM


def _sparse_mode(likelihood: NormalTerm) -> Floats:
    """Under a prior with heavy tails, by ridges whose variances follow the last solution."""
    z: Floats = np.zeros(len(likelihood.shift))
    for least in np.geomspace(DEVIATION_SCALES[-1], DEVIATION_SCALES[1] / 2, _REWEIGHTINGS):
        factor = lower_factor(likelihood.precision + np.diag(1 / (least**2 + z**2)))
        z = cholesky_solve(factor, likelihood.shift) if len(z) else z
    return z


class ModeratedStage:
    """The loss at one theta. `protocol.Stage` describes the methods."""

    # Each weight costs a pass over the rows, so there are too few to resample by.
    is_likelihood = False

    def __init__(self, structure: ModeratedStructure, theta: Floats, scales: Floats) -> None:
        self._structure = structure
        self._scales = scales
        self._expansion = ModeratedExpansion(structure.slopes, theta, observed=True)
        self._loss = self._expansion.as_likelihood(structure.robust)
        self._free = self._expansion.without_free(self._loss)
        self.sampler = DenseSampler([self._free.term], structure.prior, scales[structure.blocks])

    def _steps(self, sweeps: Sweeps, rng: np.random.Generator) -> Floats:
        return self._expansion.steps(self._free.draw(sweeps.values, rng), sweeps.values)

    def move(self, pilot: Sweeps, rng: np.random.Generator) -> Move:
        z = pilot.values.mean(axis=0)
        step = self._expansion.steps(self._free.mean(z), z)
        settled = has_settled(step, self._steps(pilot, rng).std(axis=0))
        return Move(self._expansion.toward(step), settled)

    def parameters(self, sweeps: Sweeps, rng: np.random.Generator) -> Batch:
        structure = self._structure
        expansion = self._expansion
        steps = self._steps(sweeps, rng)
        log_weights = expansion.log_weights(steps, self._loss)
        values: dict[str, Any] = {"classes": sweeps.classes}
        if structure.misfit is not None:
            values["tau"] = structure.misfit.draw_tau(len(steps), rng)
            root = structure.misfit.error_root(structure.extension.table, expansion.origin)
            noise = rng.standard_normal((len(steps), root.shape[1]))
            steps += values["tau"][:, None] * noise @ root.T
        values["theta"] = expansion.theta(steps)
        stated = values["theta"][:, structure.extension.stated]
        return Batch(values, admissible_draws(structure.problem, stated), log_weights[:, None])

    def watched(self, batch: Batch) -> Floats:
        """The items' slopes are judged apart, by whether the chains flag the same ones."""
        return np.asarray(batch.values["theta"][..., self._structure.slopes.free])

    def draws(self, batch: Batch, diagnostics: Diagnostics) -> Draws:
        structure = self._structure
        table = structure.problem.table
        theta = batch.values["theta"]
        is_candidate = table.marked & table.is_slope
        classes = np.full((*theta.shape[:2], table.size), -1, np.int8)
        classes[..., is_candidate] = batch.values["classes"]
        scales = zip(BIAS, map(tuple, self._scales.tolist()), strict=True)
        misfit = None
        if structure.misfit is not None:
            large = theta[..., structure.extension.added[0]]
            misfit = structure.misfit.record(large, batch.values["tau"])
        return Draws(
            problem=structure.problem,
            common=theta[..., structure.extension.stated],
            method="invariance",
            diagnostics=diagnostics,
            classes=Classes(
                scales={f"diff:{block}": own for block, own in scales},
                shrunk=is_candidate,
                nonzero=classes != 0,
                compared=is_candidate,
                deviant=classes == self._scales.shape[1] - 1,
            ),
            misfit=misfit,
        )
