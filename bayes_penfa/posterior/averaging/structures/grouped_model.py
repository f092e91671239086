"""What stays the same about the groups, from one expansion to the next."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.gauge import Gauge
from bayes_penfa.posterior.averaging.structures.linked_groups import MOST_PARAMETERS
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.template import MEASUREMENT, Template


class Groups:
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
        self.pairs = pairs
        self.template = template
        self.sample = sample
        self.gauge = Gauge(template)
        self.problems = [
            Problem(template.table, sample.of_group(g)) for g in range(len(sample.groups))
        ]
        self.counts: Floats = np.array([group.available for group in sample.groups])
        common = template.common
        self.asked: Bools = self.counts[:, template.item[common]] > 0
        may_deviate = np.isin(template.blocks[common], MEASUREMENT) & ~template.anchored[common]
        self.allowed: Bools = self.asked & may_deviate & (self.asked.sum(axis=0) > 1)
        # Two groups have one difference between them.
        self.allowed[0] &= len(self.problems) > 2
        self.blocks = (template.blocks[common] == "intercepts").astype(np.int64)
        intercepts = np.flatnonzero(self.blocks)[template.item[common]]
        self.intercept_of = np.where(template.blocks[common] == "loadings", intercepts, -1)

    def pooled_sds(self, theta: Floats) -> Floats:
        """Each item's implied sd within groups."""
        layout = self.problems[0].layouts[0]
        variances = layout.observed_moments(theta)[1].diagonal(axis1=1, axis2=2)
        return np.asarray(np.sqrt(np.average(variances, axis=0, weights=self.counts)))

    @cached_property
    def whole(self) -> Problem:
        """The problem whose theta is the groups' thetas, one after another."""
        return Problem(self.template.untied(self.sample.labels), self.sample)

    @cached_property
    def pooled_products(self) -> Floats:
        """The items' covariances within groups, each from the rows that have both; else NaN."""
        statistics = [problem.sample.groups[0] for problem in self.problems]
        products = sum(np.tensordot(own.counts, own.products, 1) for own in statistics)
        counts = np.sum([own.together for own in statistics], axis=0)
        return np.asarray(products / np.where(counts > 0, counts, np.nan))[:-1, :-1]
