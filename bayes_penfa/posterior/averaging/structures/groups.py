"""Groups as a structure: a term for each, whose candidates are its deviations."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.elimination import NormalTerm, ZeroClass
from bayes_penfa.posterior.averaging.prior import ClassPrior
from bayes_penfa.posterior.averaging.samplers.by_group import GroupSampler
from bayes_penfa.posterior.averaging.samplers.protocol import Sweeps
from bayes_penfa.posterior.averaging.settling import has_settled
from bayes_penfa.posterior.averaging.structures.comparison import Comparison
from bayes_penfa.posterior.averaging.structures.group_expansion import (
    GroupExpansions,
)
from bayes_penfa.posterior.averaging.structures.grouped_model import Groups
from bayes_penfa.posterior.averaging.structures.protocol import Batch, Move
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.settings import SHARED_ABOVE, Settings
from bayes_penfa.samples.design import LEAST_SAFE_DF
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import Template

_ABSENT_SD = 1e-7
"""Of a deviation that does not exist."""


class GroupStructure(Comparison[Groups]):
    """The groups, as `protocol.Structure` describes them."""

    title = "Comparing groups"
    advice = "Merge small groups or leave them out, and see whether the others change."
    warm_up = 100

    def __init__(
        self, template: Template, sample: Sample, stated: ParameterTable, settings: Settings
    ) -> None:
        limits.LEVEL_PARAMETERS.check(len(sample.groups) * template.table.size)
        limits.LEVEL_CELLS.check(len(sample.groups) * template.table.size**2)
        super().__init__(Groups, template, sample, stated, settings)
        groups = self.model
        self.terms: Sequence[Hashable] = groups.sample.labels
        self.n_parameters = groups.template.table.size
        self.blocks = groups.blocks
        self.prior = ClassPrior.of(1 * groups.is_threshold, self.share_counts, groups.intercept_of)

    def uncalibrated(self, model: Groups, position: Position) -> GroupExpansions:
        return GroupExpansions(model, position, calibrated=False)

    def start(self) -> tuple[Position, Bools]:
        position, likely = self.aligned()
        return position, np.pad(likely, ((0, 1), (0, 0)))

    def expand(self, position: Position, scales: Floats) -> "GroupStage":
        return GroupStage(self, position, scales)

    def doubts(self) -> list[str]:
        found = self.template.doubts()
        design = self.sample.design
        if self.model.links_are_ignored and design and design.shares_units:
            found.append(
                "Some clusters span several groups, and this model is too large for that pairing "
                "to be used. The intervals of the groups' differences are then too wide if the "
                "members of a cluster resemble each other. Compare fewer groups or factors at once."
            )
        df = self.model.sample.error_df
        if df < LEAST_SAFE_DF:
            found.append(
                f"Some group has only {df + 1:.0f} clusters for its {self.n_parameters} "
                "parameters, so its intervals and flags are rough. They are safe with more than "
                f"{LEAST_SAFE_DF} clusters; merge small groups, or take their results with care."
            )
        return found


class GroupStage:
    """All groups' losses at one position. `protocol.Stage` describes the methods."""

    # Weights for all groups at once would be far too uneven to resample by.
    is_likelihood = False

    def __init__(self, structure: GroupStructure, position: Position, scales: Floats) -> None:
        self._structure = structure
        self._groups = groups = structure.model
        self._scales = scales
        self._expansions = expansions = GroupExpansions(groups, position, calibrated=True)
        allowed = np.pad(groups.allowed, ((0, 1), (0, 0)))
        sds = scales[groups.blocks]
        self._zeros = [
            ZeroClass(NormalTerm(precision, shift), np.where(own[:, None], sds, _ABSENT_SD))
            for precision, shift, own in zip(
                expansions.precision, expansions.shift, allowed, strict=True
            )
        ]
        self.sampler = GroupSampler(
            precision=np.array([zero.term.precision for zero in self._zeros]),
            shift=np.array([zero.term.shift for zero in self._zeros]),
            allowed=allowed,
            variances=sds**2 - sds[:, :1] ** 2,
            prior=structure.prior,
            projector=expansions.projector,
        )

    def move(self, pilot: Sweeps, rng: np.random.Generator) -> Move:
        moves = pilot.values[:, :-1] + pilot.values[:, -1:] - self._expansions.deviations
        # Where chains sit in different modes, the middle is as good as any of them.
        settled = has_settled(moves.mean(axis=0), moves.std(axis=0))
        mean = pilot.values.mean(axis=0)
        return Move(self._expansions.moved(mean[-1], mean[:-1])[0], settled)

    def parameters(self, sweeps: Sweeps, rng: np.random.Generator) -> Batch:
        template = self._groups.template
        n_groups = len(self._groups.problems)
        common_steps = sweeps.values[:, -1]
        theta: Floats = np.empty((len(common_steps), n_groups, template.table.size))
        log_weights = np.empty(theta.shape[:2])
        for g, expansion in enumerate(self._expansions.terms):
            total = self._zeros[g].restore(sweeps.values[:, g] + common_steps, rng)
            steps = self._expansions.steps(g, total, rng)
            theta[:, g] = expansion.chart.theta(steps)
            log_weights[:, g] = expansion.log_weights(
                steps, theta[:, g], sweeps.levels, every_row=False
            )
        common = self._expansions.common_after(common_steps)
        errors = self._expansions.errors
        if errors.shared_root is not None:
            shared = rng.standard_normal(common.shape) @ errors.shared_root.T
            common += shared
            theta = self._expansions.shifted(theta, shared)
        values = self._structure.values(Position(theta, common), sweeps.classes[:, :-1])
        if errors.remainders:
            taus = [remainder.draw_tau(len(theta), rng) for remainder in errors.remainders]
            values["tau"] = np.column_stack(taus)
        return Batch(values, np.ones(len(theta), dtype=bool), log_weights)

    def watched(self, batch: Batch) -> Floats:
        return self._structure.watched(batch)

    def draws(self, batch: Batch, diagnostics: Diagnostics) -> Draws:
        structure = self._structure
        return Draws(
            problem=Problem(structure.template.untied(structure.sample.labels), structure.sample),
            common=batch.values["common"],
            method="invariance",
            diagnostics=diagnostics,
            by_group=structure.by_level(batch, self._expansions.position, self._scales),
            misfit=self._misfit(batch),
        )

    def _misfit(self, batch: Batch) -> Misfit | None:
        if self._groups.pairs is None:
            return None
        probability = self._structure.pair_probability
        return Misfit(
            pairs=self._groups.pairs,
            probability=probability,
            drawn=np.flatnonzero(probability > SHARED_ABOVE),
            covariances=self._structure.large_covariances(batch),
            tau=batch.values["tau"],
            noise=np.array([own.noise for own in self._expansions.errors.remainders]),
        )
