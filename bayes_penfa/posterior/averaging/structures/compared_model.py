"""What stays the same about the levels of a comparison, from one expansion to the next."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.gauge import Gauge, Position
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.template import Template

RIGID_PRECISION = 1e10
"""Of the prior that holds a deviation at zero."""
WIDE_PRECISION = 0.3**-2
LONGEST_STEP = 0.6
"""Of a standardized loading, from one expansion to the next."""
MOST_HALVINGS = 20
_CROSS_LOADING_SD = 0.1
"""Of the common value of a loading that is marked as penalized."""
HELD_PRECISION = 1e4
"""Of the prior that keeps a parameter of which the data say nothing where it is."""


class ComparedModel(ABC):
    """The template in each level of an axis. With omitted `pairs`, those have minor covariances."""

    allowed: Bools
    """Which candidates exist. Each row has one for each common value."""

    def __init__(self, template: Template, sample: Sample, pairs: Ints | None = None) -> None:
        self.template = template
        self.sample = sample
        self.pairs = pairs
        self.axis = axis_of(sample)
        self.gauge = Gauge(template)
        self.counts = self.axis.counts
        common = template.common
        kinds = template.blocks[common]
        self.is_threshold: Bools = kinds == "thresholds"
        self.asked: Bools = self.counts[:, template.item[common]] > 0
        self.asked[:, self.is_threshold] &= self._thresholds_are_seen()
        self.deviates: Bools = (
            self.asked & ~template.anchored[common] & (self.asked.sum(axis=0) > 1)
        )
        """Levels by common values: which may deviate."""
        self.blocks = (kinds != "loadings").astype(np.int64)
        """For each common value its row of scales. A threshold has the intercepts'."""
        intercepts = np.flatnonzero(kinds == "intercepts")[template.item[common]]
        self.intercept_of = np.where(kinds == "loadings", intercepts, -1)
        self.is_variance: Bools = np.array([row.is_variance for row in template.rows])

    def _thresholds_are_seen(self) -> Bools:
        """Levels by thresholds: it has answers on both sides, and is not an item's only one."""
        rows = [self.template.rows[k] for k in self.template.entries("thresholds")]
        sizes = self.axis.n_categories
        seen = [
            sizes[row.lhs] > 2 and {int(row.rhs[1:]) - 1, int(row.rhs[1:])} <= set(own[row.lhs])
            for own in self.axis.chosen
            for row in rows
        ]
        return np.array(seen, dtype=bool).reshape(len(self.counts), len(rows))

    @property
    @abstractmethod
    def n_rows(self) -> int:
        """The rows of all levels together."""

    @property
    @abstractmethod
    def pooled_products(self) -> Floats:
        """The items' covariances within levels, each from the rows that have both; else NaN."""

    @property
    @abstractmethod
    def centres(self) -> Floats:
        """Levels by items: the observed means."""

    @property
    @abstractmethod
    def thresholds(self) -> Floats:
        """Levels by thresholds: the observed ones, or anything where the item was not asked."""

    @property
    @abstractmethod
    def one_level(self) -> Problem:
        """The template with data that tell the factors' signs."""

    def start(self, theta: Floats, common: Floats) -> Position:
        """The position that has these values in the levels."""
        return Position(theta, common)

    def pooled_sds(self, theta: Floats) -> Floats:
        """Each item's implied sd within levels."""
        layout = self.template.table.layouts[0]
        variances = layout.observed_moments(theta)[1].diagonal(axis1=1, axis2=2)
        return np.asarray(np.sqrt(np.average(variances, axis=0, weights=self.counts)))

    def units(self, sds: Floats) -> Floats:
        """For each entry of the template, the value that is 1 when items with these sds are."""
        sd = dict(zip(self.template.table.observed, sds, strict=True))
        return np.array([sd.get(row.lhs, 1) * sd.get(row.rhs, 1) for row in self.template.rows])

    @cached_property
    def weak_precisions(self) -> Floats:
        """Levels by own entries: what holds a tiny level near the rest; sd 3 for means, else 1."""
        template = self.template
        blocks = template.blocks[template.own]
        # An ordinal item's scale is an average of its uniquenesses, which a level that was never
        # asked it must not blur.
        unasked = (self.counts[:, template.item[template.own]] == 0) & (
            (blocks == "uniquenesses") & bool(template.table.ordered)
        )
        return np.where(
            unasked, HELD_PRECISION, np.where(blocks == "factor_means", WEAK_PRECISION, 1.0)
        )

    def steps_to_average(self, theta: Floats, units: Floats) -> Floats:
        """The steps that would take each level's parameters to the average of all."""
        theta = theta.copy()
        theta[:, self.is_variance] = np.log(theta[:, self.is_variance])
        return np.asarray((theta.mean(axis=0) - theta) / np.where(self.is_variance, 1, units))

    def common_prior(self, common: Floats, units: Floats) -> tuple[Floats, Floats]:
        """The precision and the shift of each common value's standardized step."""
        entries = self.template.common
        marked = self.template.table.marked[entries]
        precision = np.where(marked, _CROSS_LOADING_SD**-2, WEAK_PRECISION)
        return precision, -precision * marked * (common / units)[entries]

    def common_after(self, common: Floats, units: Floats, step: Floats) -> Floats:
        """The common values after a step, or a stack of them, laid out as a theta."""
        after = np.tile(common, (*step.shape[:-1], 1))
        entries = self.template.common
        after[..., entries] += step * units[entries]
        return after
