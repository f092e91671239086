"""A parameter table joined with its data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.capabilities import LATENT_RESPONSES, WithLatentResponses
from bayes_penfa.likelihood.core import Likelihood
from bayes_penfa.likelihood.heywood import HeywoodLoss
from bayes_penfa.likelihood.losses import Loss, LossSum
from bayes_penfa.likelihood.moderated.normal import ModeratedNormal
from bayes_penfa.likelihood.moderated.pairwise import ModeratedPairwise
from bayes_penfa.likelihood.normal.choice import normal_likelihood
from bayes_penfa.likelihood.normal.maximum_likelihood import NormalLikelihood
from bayes_penfa.likelihood.ordinal.wlsmv import OrdinalLikelihood
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.layout import GroupLayout
from bayes_penfa.spec.table import ParameterTable

LIKELIHOODS: dict[str, Callable[[ParameterTable, Sample, Sequence[Structure]], Likelihood]] = {
    "continuous": normal_likelihood,
    "ordinal": OrdinalLikelihood,
    "continuous with moderators": ModeratedNormal,
    "ordinal with moderators": ModeratedPairwise,
}
"""The loss for each `Sample.kind`."""
_SCORED_BY_GROUP = (NormalLikelihood, OrdinalLikelihood)


def score_blocks(likelihood: Likelihood, theta: Floats) -> Blocks:
    """K, by group for the losses that keep it so. A subclass has its own K."""
    if type(likelihood) in _SCORED_BY_GROUP:
        return cast(NormalLikelihood | OrdinalLikelihood, likelihood).score_blocks(theta)
    return Blocks.whole(likelihood.score_covariance(theta))


@dataclass(frozen=True)
class Problem:
    """The smooth part of the objective: the likelihood, and any penalty against Heywood cases."""

    table: ParameterTable
    sample: Sample
    heywood: str | None = None
    soft: bool = True

    @property
    def layouts(self) -> tuple[GroupLayout, ...]:
        """The layout of each group."""
        return self.table.layouts

    @cached_property
    def structures(self) -> tuple[Structure, ...]:
        """The derivatives of each group's implied moments."""
        return tuple(Structure(layout, self.table.size) for layout in self.layouts)

    @cached_property
    def guards(self) -> tuple[HeywoodLoss, ...]:
        """Each group's penalty against Heywood cases, if one was asked for."""
        if self.heywood is None:
            return ()
        return tuple(
            HeywoodLoss(structure, statistics, self.heywood, self.soft)
            for structure, statistics in zip(self.structures, self.sample.groups, strict=True)
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        """The loss that suits the kind of sample."""
        kind = self.sample.kind + (" with moderators" if self.sample.moderators else "")
        return LIKELIHOODS[kind](self.table, self.sample, self.structures)

    @cached_property
    def at_means(self) -> "Problem":
        """The model of people at the moderators' means, with the sample as if it had none."""
        if self.sample.moderators is None:
            return self
        sample = replace(self.sample, moderators=None)
        return replace(self, table=self.table.without_slopes(), sample=sample)

    @cached_property
    def guard(self) -> Loss | None:
        """The penalty against Heywood cases."""
        if self.heywood is None:
            return None
        if LATENT_RESPONSES not in self.likelihood.capabilities:
            return LossSum(self.guards)
        of_responses = cast(WithLatentResponses, self.likelihood).response_guard(self.soft)
        return LossSum([*self.guards, of_responses])

    @cached_property
    def smooth(self) -> Loss:
        """The likelihood's loss plus that penalty."""
        return LossSum([self.likelihood, self.guard]) if self.guard else self.likelihood
