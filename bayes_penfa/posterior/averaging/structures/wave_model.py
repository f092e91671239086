"""The waves as one model, and the effects that make up each wave's deviations.

An effect is one wave's deviation, or a change that lasts from some wave on, as after a rewording.
With groups, an item may also differ in a group at all waves, or in one wave of one group. Were each
cell to deviate alone, an item that differs in half of them would be flagged in none.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, correlation
from bayes_penfa._helpers.limits import Limit
from bayes_penfa.estimation.axis import WaveAxis
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.gauge import Gauge, Position
from bayes_penfa.posterior.averaging.structures.compared_model import ComparedModel
from bayes_penfa.samples.sample import Sample
from bayes_penfa.samples.statistics import GroupStatistics
from bayes_penfa.spec.pairs import omitted_pairs
from bayes_penfa.spec.template import Template
from bayes_penfa.spec.waves import joined

_PARAMETERS = Limit(
    3000,
    "parameters in all waves and groups together",
    "Analyse the scales or the groups separately, or leave out some of the waves.",
)
_FIRST_STABILITY = 0.5


def _effects(n_groups: int, n_waves: int) -> Bools:
    """Cells by effects. Two waves have one difference between them, and so have two groups."""
    of_waves = np.tile(np.eye(n_waves), (n_groups, 1))[:, int(n_waves == 2) :]
    if n_groups == 1:
        return np.asarray(of_waves > 0)
    of_groups = np.repeat(np.eye(n_groups), n_waves, axis=0)[:, int(n_groups == 2) :]
    return np.hstack([of_waves, of_groups, np.eye(n_groups * n_waves)]) > 0


def _lasting_effects(n_groups: int, n_waves: int) -> Bools:
    """Cells by changes that last, with at least two waves on either side.

    The side with fewer waves is the one that deviates, and of equal sides the later one.
    """
    first_changed = np.arange(2, n_waves - 1)
    is_later = np.arange(n_waves)[:, None] >= first_changed
    return np.tile(is_later == (2 * first_changed >= n_waves), (n_groups, 1))


class WaveModel(ComparedModel):
    """The template in each wave of each group, with the covariances across the waves."""

    axis: WaveAxis

    def __init__(self, template: Template, sample: Sample, pairs: Ints | None = None) -> None:
        super().__init__(template, sample, pairs)
        copies = self.axis.waves.copies
        cells = template.untied(self.axis.labels)
        table, sources = joined(cells, copies, sample.labels)
        _PARAMETERS.check(table.size)
        self.problem = Problem(table, sample)
        sources = sources[table.first_rows]
        self.is_across: Bools = sources < 0
        self.places: Ints = np.where(
            self.is_across, cells.size + np.cumsum(self.is_across) - 1, cells.index[sources]
        )
        """For each entry of theta, its place among all cells' entries and then those across."""
        original = {copy: name for own in copies for name, copy in own.items()}
        across = (table.rows[k] for k in table.first_rows[self.is_across])
        self.across = [(original[row.lhs], original[row.rhs]) for row in across]
        """The names in the syntax of the two sides of each covariance across waves."""
        self.gauge = Gauge(template, self.across)
        lasting = _lasting_effects(*self.axis.shape)
        self.effects = np.hstack([lasting, _effects(*self.axis.shape)])
        self.is_lasting: Bools = np.arange(self.effects.shape[1]) < lasting.shape[1]
        reached = self.effects.T @ (1 * self.deviates)
        self.allowed = (reached > 0) & (reached < self.deviates.sum(axis=0))
        # Where waves lack an item, a lasting change may be no more than one wave's deviation.
        sides = np.minimum(reached, self.deviates.sum(axis=0) - reached)
        self.allowed[self.is_lasting] &= sides[self.is_lasting] > self.axis.shape[0]
        effects, values = np.nonzero(self.allowed)
        # An item's estimates are the most correlated, so they should share a chunk of the sampler.
        order = np.argsort(template.item[template.common[values]], kind="stable")
        self.candidates = (effects[order], values[order])
        """For each z, its effect and its common value."""
        self.joint_blocks = np.array(table.blocks)[table.first_rows]
        numbers = np.full(template.table.size, -1)
        numbers[template.common] = np.arange(len(template.common))
        self.common_of: Ints = self.joint(numbers, np.full(len(self.across), -1))
        """For each entry of theta, its common value, or -1."""

    @property
    def n_rows(self) -> int:
        return round(float(self.counts.max(axis=1).sum()))

    @cached_property
    def pooled_products(self) -> Floats:
        groups = self.sample.groups
        products = np.sum([own.scatter for own in groups], axis=0)
        counts = self._within_waves(np.sum([own.together for own in groups], axis=0))
        return np.asarray(self._within_waves(products) / np.where(counts > 0, counts, np.nan))

    def _within_waves(self, matrix: Floats) -> Floats:
        """The sum over the waves of their own blocks, items by items."""
        padded = np.pad(matrix, (0, 1))
        return np.asarray(np.sum([padded[np.ix_(own, own)] for own in self.axis.places], axis=0))

    @property
    def centres(self) -> Floats:
        return self.axis.by_level(np.array([own.centre for own in self.sample.groups]), 0)

    @property
    def thresholds(self) -> Floats:
        table = self.problem.table
        theta = np.zeros(table.size)
        entries = table.index[[row.op == "|" for row in table.rows]]
        theta[entries] = np.concatenate([own.thresholds for own in self.sample.groups])
        return self.by_cell(theta)[:, self.template.entries("thresholds")]

    @property
    def one_level(self) -> Problem:
        table = self.template.table
        pooled = correlation(np.nan_to_num(self.pooled_products))
        statistics = GroupStatistics.of_moments(self.n_rows, np.zeros(len(pooled)), pooled)
        return Problem(table, Sample(table.observed, (None,), (statistics,)))

    def start(self, theta: Floats, common: Floats) -> Position:
        factors = self.template.table.factors
        is_stability = [left == right and left in factors for left, right in self.across]
        return Position(theta, common, _FIRST_STABILITY * np.array(is_stability))

    @cached_property
    def omitted(self) -> Ints:
        """The pairs of the sample's variables that have no covariance in the model."""
        return omitted_pairs(self.problem.table)

    @cached_property
    def reach(self) -> sparse.csr_array:
        """Entries of theta by z: which z add up to each entry's deviation."""
        effects, values = self.candidates
        cells = np.minimum(self.places // self.template.table.size, len(self.counts) - 1)
        by_cell = self.effects[:, effects] & self.deviates[:, values]
        return sparse.csr_array(1.0 * (by_cell[cells] & (self.common_of[:, None] == values)))

    @cached_property
    def is_unseen(self) -> Bools:
        """The residual covariances in theta whose two variables nobody in their group answered."""
        table = self.problem.table
        number = {name: k for k, name in enumerate(table.observed)}
        found = np.zeros(table.size, dtype=bool)
        for entry in np.flatnonzero(self.joint_blocks == "residual_covariances"):
            row = table.rows[table.first_rows[entry]]
            found[entry] = not self.sample.groups[row.group].together[
                number[row.lhs], number[row.rhs]
            ]
        return found

    def by_effect(self, z: NDArray[Any]) -> NDArray[Any]:
        """Effects by common values, with 0 where there is no z. Leading axes are kept."""
        found = np.zeros((*z.shape[:-1], *self.allowed.shape), z.dtype)
        found[..., *self.candidates] = z
        return found

    def joint(self, by_cell: NDArray[Any], across: NDArray[Any]) -> NDArray[Any]:
        """A figure for each entry of theta, from those of the cells and those across them."""
        by_cell = np.broadcast_to(by_cell, (len(self.counts), self.template.table.size))
        return np.asarray(np.append(by_cell, across)[self.places])

    def by_cell(self, theta: Floats) -> Floats:
        """Cells by the template's entries, with 0 for what a wave lacks. Leading axes are kept."""
        found = np.zeros((*theta.shape[:-1], len(self.counts) * self.template.table.size))
        found[..., self.places[~self.is_across]] = theta[..., ~self.is_across]
        return found.reshape(*theta.shape[:-1], len(self.counts), -1)

    def position(self, theta: Floats, common: Floats) -> Position:
        """That of a theta, or a stack of them. What a wave lacks is typical of the other waves."""
        by_cell = self.by_cell(theta)
        is_there = self.by_cell(np.ones(theta.shape[-1])) > 0
        for entry in np.flatnonzero(~is_there.all(axis=0)):
            there = is_there[:, entry]
            if entry in self.template.common:
                by_cell[..., ~there, entry] = common[..., entry, None]
            elif self.is_variance[entry]:
                logs = np.log(by_cell[..., there, entry])
                by_cell[..., ~there, entry] = np.exp(logs.mean(axis=-1, keepdims=True))
        return Position(by_cell, common, theta[..., self.is_across])

    @cached_property
    def covariance_blocks(self) -> list[tuple[int, list[str], Ints]]:
        """Variables that all covary: their group, their names, and their entries of theta."""
        table = self.problem.table
        waves = self.axis.waves
        entry = {(*row.cell, row.group): k for row, k in zip(table.rows, table.index, strict=True)}

        def block(group: int, names: list[str]) -> tuple[int, list[str], Ints]:
            cells = [[("~~", min(a, b), max(a, b), group) for a in names] for b in names]
            return group, names, np.array([[entry.get(cell, -1) for cell in own] for own in cells])

        found = []
        for group in range(len(table.groups)):
            of_factors = [block(group, list(table.factors))]
            if (of_factors[0][2] < 0).any():
                of_factors = [block(group, waves.copies_of(name)) for name in waves.factors]
            found += of_factors + [block(group, waves.copies_of(name)) for name in waves.items]
        return [own for own in found if (own[2] >= 0).all()]
