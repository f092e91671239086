"""Select loadings on a scale that does not depend on which item is a factor's marker.

With a marker, the penalty sees a loading in that item's units, and escapes by inflating the
factor's variance, the more so the weaker the marker. So the selection is made in an equivalent
model whose factors have a variance of 1, and the result is put back in the markers' units.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.estimation.safeguards.damage import loading_sizes
from bayes_penfa.estimation.setup import Setup
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.spec.layout import GroupLayout

_LEAST_UNEXPLAINED = 0.3


class Exchange(NamedTuple):
    """The rows of the table that set one factor's scale in one group."""

    marker: int
    pivot: int
    """What the unit-variance model fixes in the marker's place."""


@dataclass(frozen=True)
class UnitVarianceModel:
    """The model of `setup`, with other rows fixed to set the scales of its factors."""

    setup: Setup

    @cached_property
    def _powers(self) -> Ints:
        """Rows by factors: the power of each factor's unit in the row's own."""
        layout = self.setup.problem.layouts[0]
        factors = np.arange(layout.n_visible, layout.n_variables)
        heads, tails = (1 * (ends[:, None] == factors) for ends in (layout.head, layout.tail))
        return np.asarray(heads + np.where(layout.matrix == 0, -1, 1)[:, None] * tails)

    @cached_property
    def exposed(self) -> list[tuple[int, int]]:
        """The groups and factors where a choice of marker sets the units of penalized loadings."""
        setup = self.setup
        found = []
        shrunk = any(term.key == "shrink:loadings" for term in setup.terms)
        if not (shrunk and setup.problem.table.marked.any() and setup.holds_together):
            return []
        for group, layout in enumerate(setup.problem.layouts):
            fixed = layout.fixed[0][layout.head, layout.tail] != 0
            kinds = (fixed, layout.marked, layout.free & ~layout.marked)
            marked, penalized, free = (set(layout.tail[layout.is_loading & k]) for k in kinds)
            found += [(group, int(k) - layout.n_visible) for k in sorted(marked & penalized & free)]
        return found

    @cached_property
    def exchanges(self) -> dict[tuple[int, int], Exchange]:
        """By group and factor. There are none if an exposed factor's scale cannot be changed."""
        setup = self.setup
        found = {}
        if not self.exposed or any(term.kind == "diff" for term in setup.terms):
            return {}
        for place in np.ndindex(len(setup.problem.layouts), len(setup.problem.table.factors)):
            group, factor = place
            if (marker := self._marker(setup.problem.layouts[group], factor)) is not None:
                pivot = self._pivot(group, factor) if place in self.exposed else marker
                found[group, factor] = Exchange(marker, pivot)
        return found if found.keys() >= set(self.exposed) else {}

    def _marker(self, layout: GroupLayout, factor: int) -> int | None:
        """The one fixed loading that sets the factor's scale, if nothing else depends on that."""
        powers = self._powers[:, factor]
        fixed = (layout.fixed != 0)[np.minimum(layout.matrix, 1), layout.head, layout.tail]
        above = fixed & layout.is_loading & (powers > 0)
        held = np.flatnonzero(fixed & (powers != 0) & ~above)
        if len(held) != 1 or not layout.is_loading[held[0]]:
            return None
        # A higher-order factor whose marker this one is must be free to change its scale too.
        higher = (self._marker(layout, k - layout.n_visible) for k in layout.tail[above])
        free = self._ties_allow(layout.rows, powers) and None not in higher
        return int(layout.rows[held[0]]) if free else None

    def _ties_allow(self, rows: Ints, powers: Ints) -> bool:
        """Rows that a label makes equal must change alike when the factor is rescaled."""
        table = self.setup.problem.table
        if table.constraints and any(table.rows[k].label for k in rows[powers != 0]):
            return False
        every = np.zeros(len(table.rows), dtype=int)
        every[rows] = powers
        free = table.index >= 0
        return bool((every[free] == every[table.first_rows][table.index[free]]).all())

    def _pivot(self, group: int, factor: int) -> int:
        """The variance; but for a factor that is mostly explained, its strongest loading.

        The penalty would escape through a small residual variance as it does through a weak marker.
        """
        problem = self.setup.problem
        start = self.setup.start.theta
        layout = problem.layouts[group]
        place = layout.n_visible + factor
        residual = layout.matrices(start)[1][place, place]
        total = layout.factor_covariances(start)[factor, factor]
        variance = (layout.head == place) & (layout.tail == place) & layout.free
        if variance.any() and residual > _LEAST_UNEXPLAINED * total:
            return int(layout.rows[variance][0])
        main = np.flatnonzero(layout.is_loading & (layout.tail == place) & ~layout.marked)
        sizes = loading_sizes(problem, start)[layout.head[main], factor]
        return int(layout.rows[main[sizes.argmax()]])

    @cached_property
    def problem(self) -> Problem:
        """The problem with each marker freed, and its pivot fixed to 1."""
        table = self.setup.problem.table
        touched = np.tile(self._powers.any(axis=1), len(table.groups))
        rows = [
            row._replace(start=None) if rescaled and row.start is not None else row
            for row, rescaled in zip(table.rows, touched, strict=True)
        ]
        for marker, pivot in (pair for pair in self.exchanges.values() if len(set(pair)) > 1):
            rows[marker] = rows[marker]._replace(value=None, label=None)
            for k in np.flatnonzero(table.index == table.index[pivot]):
                rows[k] = rows[k]._replace(value=1.0)
        return replace(self.setup.problem, table=replace(table, rows=tuple(rows)))

    def _multipliers(self, values: Floats) -> Floats:
        """What takes each row from its value in this model to that in the markers' units."""
        table = self.setup.problem.table
        units = np.ones((len(table.groups), len(table.factors)))
        multipliers = np.ones(len(values))
        # Repeating carries the units up to higher-order factors.
        for _ in range(self.setup.problem.layouts[0].depth or len(table.factors)):
            for place, (marker, _) in self.exchanges.items():
                units[place] *= values[marker] * multipliers[marker] / table.rows[marker].value
            multipliers = (units[:, None, :] ** self._powers).prod(axis=2).ravel()
        return multipliers

    def restore(self, found: Estimate) -> Estimate:
        """This model's estimate and penalty, in the markers' units."""
        setup = self.setup
        table = self.setup.problem.table
        values = found.table.values(found.theta)
        multipliers = self._multipliers(values)
        theta = setup.oriented((values * multipliers)[table.first_rows])
        terms = []
        for term in found.penalization.rows.terms:
            rows = found.table.first_rows[term.left]
            size = np.abs(multipliers[rows])
            terms.append(
                replace(
                    term,
                    left=table.index[rows],
                    right=np.full(len(rows), table.size),
                    weights=term.weights / size,
                    width=term.width * size,
                )
            )
        penalization = Penalization(setup.rows(terms), found.penalization.etas)
        # The pivots were fixed and are now free. What held them is the penalty's pull on them.
        gradient = point_or_fail(setup.problem.smooth.at(theta)).gradient
        pivots = [table.index[k] for marker, k in self.exchanges.values() if k != marker]
        on_scales = np.zeros(table.size)
        on_scales[pivots] = np.maximum(-gradient[pivots] / theta[pivots], 0)
        penalization = replace(penalization, on_scales=on_scales)
        return Estimate(setup.problem, penalization, theta, setup.request, found.history)
