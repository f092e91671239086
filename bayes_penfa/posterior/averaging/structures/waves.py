"""Waves as a structure: one term, since the same people answer in all of them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.prior import ClassPrior
from bayes_penfa.posterior.averaging.samplers.dense import DenseSampler
from bayes_penfa.posterior.averaging.samplers.protocol import Sweeps
from bayes_penfa.posterior.averaging.settling import has_settled
from bayes_penfa.posterior.averaging.structures.comparison import Comparison
from bayes_penfa.posterior.averaging.structures.protocol import Batch, Move
from bayes_penfa.posterior.averaging.structures.wave_expansion import WaveExpansion
from bayes_penfa.posterior.averaging.structures.wave_model import WaveModel
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.settings import SHARED_ABOVE, Settings
from bayes_penfa.samples.design import LEAST_SAFE_DF
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import Template


class WaveStructure(Comparison[WaveModel]):
    """The waves of all groups, as `protocol.Structure` describes them."""

    title = "Comparing waves"
    advice = "Leave out the waves with the fewest people, and see whether the others change."
    terms: Sequence[Hashable] = (None,)
    warm_up = 50

    def __init__(
        self, template: Template, sample: Sample, stated: ParameterTable, settings: Settings
    ) -> None:
        super().__init__(WaveModel, template, sample, stated, settings)
        model = self.model
        self.n_parameters = model.problem.table.size
        self.values_per_draw += self.n_parameters
        effects, values = model.candidates
        self.blocks = model.blocks[values]
        numbers = model.by_effect(np.arange(1, len(values) + 1)) - 1
        intercepts = model.intercept_of[values]
        parents = np.where(intercepts >= 0, numbers[effects, intercepts], -1)
        is_rare = model.is_threshold[values] | model.is_lasting[effects]
        self.prior = ClassPrior.of(1 * is_rare, self.share_counts, parents)

    def uncalibrated(self, model: WaveModel, position: Position) -> WaveExpansion:
        return WaveExpansion(model, position, calibrated=False)

    def start(self) -> tuple[Position, Bools]:
        position, likely = self.aligned()
        return position, likely[self.model.candidates]

    def expand(self, position: Position, scales: Floats) -> "WaveStage":
        return WaveStage(self, position, scales)

    def doubts(self) -> list[str]:
        found = self.template.doubts()
        if (df := self.sample.error_df) < LEAST_SAFE_DF:
            found.append(
                f"There are only {df + 1:.0f} clusters for {self.n_parameters} parameters, so the "
                f"intervals and flags are rough. They are safe with more than {LEAST_SAFE_DF}."
            )
        return found


class WaveStage:
    """The joint loss at one position. `protocol.Stage` describes the methods."""

    # As for groups, there are too many parameters to resample by their weights.
    is_likelihood = False

    def __init__(self, structure: WaveStructure, position: Position, scales: Floats) -> None:
        self._structure = structure
        self._model = structure.model
        self._scales = scales
        self._expansion = WaveExpansion(structure.model, position, calibrated=True)
        terms = [self._expansion.free.term]
        self.sampler = DenseSampler(terms, structure.prior, scales[structure.blocks])

    def move(self, pilot: Sweeps, rng: np.random.Generator) -> Move:
        expansion = self._expansion
        steps = expansion.steps(expansion.free.draw(pilot.values, rng), pilot.values)
        z = pilot.values.mean(axis=0)
        free = expansion.free.mean(z)
        settled = has_settled(expansion.steps(free, z), steps.std(axis=0))
        return Move(expansion.moved(free, self._model.by_effect(z))[0], settled)

    def parameters(self, sweeps: Sweeps, rng: np.random.Generator) -> Batch:
        model = self._model
        expansion = self._expansion
        free = expansion.free.draw(sweeps.values, rng)
        steps = expansion.steps(free, sweeps.values)
        theta = expansion.term.chart.theta(steps)
        log_weights = expansion.term.log_weights(steps, theta, sweeps.levels, every_row=False)
        # A cell has the largest class of the effects that reach it.
        by_effect = model.by_effect(sweeps.classes)
        classes = np.stack([by_effect[:, own].max(axis=1, initial=0) for own in model.effects], 1)
        drawn = model.position(theta, expansion.common_after(free))
        values = self._structure.values(drawn, classes * model.deviates)
        if expansion.remainder is not None:
            values["tau"] = expansion.remainder.draw_tau(len(theta), rng)
        return Batch(values, np.ones(len(theta), dtype=bool), log_weights[:, None])

    def watched(self, batch: Batch) -> Floats:
        return self._structure.watched(batch)

    def draws(self, batch: Batch, diagnostics: Diagnostics) -> Draws:
        stated = self._structure.stated_model
        by_level = self._structure.by_level(batch, self._expansion.position, self._scales)
        return Draws(
            problem=stated.problem,
            common=batch.values["common"],
            method="invariance",
            diagnostics=diagnostics,
            by_group=replace(by_level, across=batch.values["across"], places=stated.places),
            misfit=self._misfit(batch),
        )

    def _misfit(self, batch: Batch) -> Misfit | None:
        """A pair of items is one pair in each wave. Those across waves are only ever minor."""
        model = self._model
        remainder = self._expansion.remainder
        if model.pairs is None or remainder is None:
            return None
        pairs = self._structure.stated_model.omitted
        size = len(model.sample.variables)
        number = np.full((size + 1, size + 1), -1)
        number[pairs[:, 0], pairs[:, 1]] = np.arange(len(pairs))
        places = model.axis.places
        by_wave = number[places[:, model.pairs[:, 0]], places[:, model.pairs[:, 1]]]
        probability = np.zeros(len(pairs) + 1)
        probability[by_wave] = self._structure.pair_probability
        drawn = by_wave[:, self._structure.pair_probability > SHARED_ABOVE].ravel()
        sizes = np.array([group.n for group in model.sample.groups])
        shape = (*batch.admissible.shape, len(sizes), len(drawn))
        return Misfit(
            pairs=pairs,
            probability=probability[:-1],
            drawn=drawn[drawn >= 0],
            covariances=self._structure.large_covariances(batch).reshape(shape)[..., drawn >= 0],
            tau=np.repeat(batch.values["tau"][..., None], len(sizes), axis=-1),
            noise=remainder.noise * sizes.mean() / sizes,
        )
