"""Groups as a structure: a term for each, whose candidates are its deviations."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, blas_threads, correlation
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.elimination import NormalTerm, ZeroClass
from bayes_penfa.posterior.averaging.engine import average
from bayes_penfa.posterior.averaging.misfit.shared_pairs import shared_probabilities
from bayes_penfa.posterior.averaging.prior import ClassPrior, deviation_counts
from bayes_penfa.posterior.averaging.samplers.by_group import GroupSampler
from bayes_penfa.posterior.averaging.samplers.protocol import Sweeps
from bayes_penfa.posterior.averaging.settling import has_settled
from bayes_penfa.posterior.averaging.structures.alignment import (
    aligned,
    descend,
    pooled_correlations,
)
from bayes_penfa.posterior.averaging.structures.group_expansion import (
    RIGID_PRECISION,
    GroupExpansions,
)
from bayes_penfa.posterior.averaging.structures.grouped_model import Groups
from bayes_penfa.posterior.averaging.structures.protocol import Batch, Move
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws, GroupDraws
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.settings import DEVIATION_SCALES, SHARED_ABOVE, Settings
from bayes_penfa.samples.design import LEAST_SAFE_DF
from bayes_penfa.samples.ordinal.spacing import spacing_warnings
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.pairs import omitted_pairs
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import MEASUREMENT, Template, template_of

_SUBSTANTIAL_FROM = 0.15
_ABSENT_SD = 1e-7
"""Of a deviation that does not exist."""
_COPIES = 3
"""Of each parameter's draws, that are held at once."""


def compare_groups(problem: Problem, stated: ParameterTable, settings: Settings) -> Draws:
    """The posterior of the groups' deviations. The `stated` model gives the factors' signs."""
    template = template_of(problem.table)
    with blas_threads():
        structure = GroupStructure(template, problem.sample, stated, settings)
    return average(structure, settings)


class GroupStructure:
    """The groups, as `protocol.Structure` describes them.

    Under misfit, the large pairs that the groups share are free in each, as if the syntax had them.
    """

    title = "Comparing groups"
    advice = "Merge small groups or leave them out, and see whether the others change."
    warm_up = 100

    def __init__(
        self, template: Template, sample: Sample, stated: ParameterTable, settings: Settings
    ) -> None:
        self.template = template
        self.sample = sample
        groups = Groups(template, sample)
        pairs = omitted_pairs(template.table)
        self.pair_probability: Floats = np.zeros(0)
        if settings.misfit and len(pairs) and _is_testable(template):
            correlations = pooled_correlations(groups)
            found = shared_probabilities(template.table, correlations, sample.n, pairs)
            self.pair_probability = found
            groups = Groups(template.with_pairs(pairs[found > SHARED_ABOVE]), sample, pairs)
        self.groups = groups
        self._marker_signs = groups.template.marker_signs(stated)
        self.terms: Sequence[Hashable] = groups.sample.labels
        self.n_parameters = groups.template.table.size
        self.values_per_draw = _COPIES * len(self.terms) * len(groups.template.common)
        self.blocks = groups.blocks
        self.least_scales = np.array([settings.scales or DEVIATION_SCALES] * len(MEASUREMENT))
        cells = int(groups.allowed[:, groups.blocks == MEASUREMENT.index("intercepts")].sum())
        counts = deviation_counts(cells, self.least_scales.shape[1])
        self.prior = ClassPrior.of(np.zeros_like(self.blocks), counts[None], groups.intercept_of)

    def start(self) -> tuple[Position, Bools]:
        position, deviations = aligned(self.groups, self._marker_signs)
        return position, np.abs(np.pad(deviations, ((0, 1), (0, 0)))) > _SUBSTANTIAL_FROM

    def expand(self, position: Position, scales: Floats) -> "GroupStage":
        return GroupStage(self, position, scales)

    def doubts(self) -> list[str]:
        found = self.groups.template.doubts() + spacing_warnings(self.groups.sample)
        design = self.sample.design
        if self.groups.links_are_ignored and design and design.shares_units:
            found.append(
                "Some clusters span several groups, and this model is too large for that pairing "
                "to be used. The intervals of the groups' differences are then too wide if the "
                "members of a cluster resemble each other. Compare fewer groups or factors at once."
            )
        df = self.groups.sample.error_df
        if df < LEAST_SAFE_DF:
            found.append(
                f"Some group has only {df + 1:.0f} clusters for its {self.n_parameters} "
                "parameters, so its intervals and flags are rough. They are safe with more than "
                f"{LEAST_SAFE_DF} clusters; merge small groups, or take their results with care."
            )
        return found


def _is_testable(template: Template) -> bool:
    """Whether one group has more covariances than parameters that are surely there."""
    p = len(template.table.observed)
    counted = template.entries("loadings", "factor_covariances", "residual_covariances")
    return bool(p * (p - 1) // 2 > np.sum(~template.table.marked[counted]))


class GroupStage:
    """All groups' losses at one position. `protocol.Stage` describes the methods."""

    # Weights for all groups at once would be far too uneven to resample by.
    is_likelihood = False

    def __init__(self, structure: GroupStructure, position: Position, scales: Floats) -> None:
        self._structure = structure
        self._groups = groups = structure.groups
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
        gauge = self._groups.gauge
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
        # Each draw gets the origins and scales of its own averages.
        averages = gauge.averages(theta)
        common = gauge.regauged(common, *averages)
        for g in range(n_groups):
            theta[:, g] = gauge.regauged(theta[:, g], *averages)
        compared = template.common[template.compared]
        values = {
            "common": common[:, template.common],
            "deviations": (theta[..., compared] - common[:, None, compared]).astype(np.float32),
            "own": theta[..., template.own],
            "classes": sweeps.classes[:, :-1][..., template.compared],
        }
        if errors.remainders:
            taus = [remainder.draw_tau(len(theta), rng) for remainder in errors.remainders]
            values["tau"] = np.column_stack(taus)
        return Batch(values, np.ones(len(theta), dtype=bool), log_weights)

    def watched(self, batch: Batch) -> Floats:
        """The deviations are judged apart, by whether the chains flag the same cells."""
        template = self._groups.template
        of_factors = np.isin(template.blocks[template.own], ("factor_means", "factor_variances"))
        factors = batch.values["own"][..., of_factors].reshape(*batch.admissible.shape, -1)
        return np.dstack([factors, batch.values["common"][..., template.compared]])

    def draws(self, batch: Batch, diagnostics: Diagnostics) -> Draws:
        groups = self._groups
        template = self._structure.template
        position = self._expansions.position
        covariances = groups.problems[0].layouts[0].factor_covariances(position.theta)
        by_group = GroupDraws(
            template=template,
            deviations=batch.values["deviations"],
            classes=batch.values["classes"],
            own=batch.values["own"][..., : len(template.own)],
            allowed=groups.allowed[:, template.compared],
            scales=self._scales,
            item_sds=self._expansions.sds,
            correlations=np.array([correlation(own) for own in covariances]),
            rigid_means=descend(groups, position, RIGID_PRECISION).theta[:, groups.gauge.means],
        )
        return Draws(
            problem=Problem(template.untied(groups.sample.labels), self._structure.sample),
            common=batch.values["common"],
            method="invariance",
            diagnostics=diagnostics,
            by_group=by_group,
            misfit=self._misfit(batch, len(template.own)),
        )

    def _misfit(self, batch: Batch, n_stated: int) -> Misfit | None:
        if self._groups.pairs is None:
            return None
        probability = self._structure.pair_probability
        return Misfit(
            pairs=self._groups.pairs,
            probability=probability,
            drawn=np.flatnonzero(probability > SHARED_ABOVE),
            covariances=batch.values["own"][..., n_stated:],
            tau=batch.values["tau"],
            noise=np.array([own.noise for own in self._expansions.errors.remainders]),
        )
