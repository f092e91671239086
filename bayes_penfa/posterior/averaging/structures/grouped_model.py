"""What stays the same about the groups, from one expansion to the next."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.structures.compared_model import ComparedModel
from bayes_penfa.posterior.averaging.structures.linked_groups import MOST_PARAMETERS
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.template import Template


class Groups(ComparedModel):
    """The template in each group. With omitted `pairs`, those have minor covariances."""

    def __init__(self, template: Template, sample: Sample, pairs: Ints | None = None) -> None:
        design = sample.design
        self.are_linked = design is not None and design.links_groups
        self.links_are_ignored = False
        if (
            design
            and self.are_linked
            and template.table.size * len(sample.groups) > MOST_PARAMETERS
        ):
            # Strata that cut across the groups add nothing to the precision of their differences.
            sample = replace(sample, design=replace(design, strata=np.zeros_like(design.strata)))
            self.are_linked = False
            self.links_are_ignored = True
        super().__init__(template, sample, pairs)
        self.problems = [
            Problem(template.table, sample.of_group(g)) for g in range(len(sample.groups))
        ]
        # Two groups have one difference between them.
        self.deviates[0] &= len(self.problems) > 2
        self.allowed = self.deviates

    @property
    def n_rows(self) -> int:
        return self.sample.n

    @property
    def centres(self) -> Floats:
        return np.array([group.centre for group in self.sample.groups])

    @property
    def thresholds(self) -> Floats:
        return np.array([group.thresholds for group in self.sample.groups])

    @property
    def one_level(self) -> Problem:
        return self.problems[0]

    @cached_property
    def whole(self) -> Problem:
        """The problem whose theta is the groups' thetas, one after another."""
        return Problem(self.template.untied(self.sample.labels), self.sample)

    @cached_property
    def pooled_products(self) -> Floats:
        statistics = [problem.sample.groups[0] for problem in self.problems]
        products = sum(own.scatter for own in statistics)
        counts = np.sum([own.together for own in statistics], axis=0)
        return np.asarray(products / np.where(counts > 0, counts, np.nan))[:-1, :-1]
