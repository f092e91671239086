"""A parameter table joined with its data."""

from dataclasses import dataclass
from functools import cached_property

from bayes_penfa.likelihood.heywood import HeywoodLoss
from bayes_penfa.likelihood.normal import NormalLoss
from bayes_penfa.likelihood.protocol import Loss, LossSum
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.layout import GroupLayout, lay_out
from bayes_penfa.spec.table import ParameterTable


@dataclass(frozen=True)
class Problem:
    """The smooth part of the objective: the likelihood, and any penalty against Heywood cases."""

    table: ParameterTable
    sample: Sample
    heywood: str | None = None
    soft: bool = True

    @cached_property
    def layouts(self) -> tuple[GroupLayout, ...]:
        """The layout of each group."""
        return lay_out(self.table)

    @cached_property
    def groups(self) -> tuple[NormalLoss, ...]:
        """The negative log-likelihood of each group."""
        return tuple(
            NormalLoss(Structure(layout, self.table.size), statistics)
            for layout, statistics in zip(self.layouts, self.sample.groups, strict=True)
        )

    @cached_property
    def guards(self) -> tuple[HeywoodLoss, ...]:
        """Each group's penalty against Heywood cases, if one was asked for."""
        if self.heywood is None:
            return ()
        return tuple(
            HeywoodLoss(group.structure, group.statistics, self.heywood, self.soft)
            for group in self.groups
        )

    @cached_property
    def likelihood(self) -> Loss:
        """The negative log-likelihood."""
        return self.groups[0] if len(self.groups) == 1 else LossSum(self.groups)

    @cached_property
    def guard(self) -> Loss | None:
        """The penalty against Heywood cases."""
        return LossSum(self.guards) if self.guards else None

    @cached_property
    def smooth(self) -> Loss:
        """Their sum."""
        return LossSum([self.likelihood, self.guard]) if self.guard else self.likelihood
