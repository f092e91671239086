"""The grids of etas that a path covers, and the fit from which it sets out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.setup import Setup, at_rest
from bayes_penfa.penalties.functions import Lasso, Penalty
from bayes_penfa.penalties.terms import Penalization, PenaltyTerm
from bayes_penfa.solvers.penalized import PenalizedMinimum
from bayes_penfa.tuning import grid, ranges
from bayes_penfa.tuning.options import Grid


@dataclass(frozen=True)
class Sweep:
    """The grid for one shape."""

    shape: float | None
    penalization: Penalization
    axes: list[grid.Axis]


class GridPlan:
    """Where the grid lies for the terms that are tuned, and in which direction it is walked."""

    def __init__(self, setup: Setup, options: Grid, tuned: list[int]) -> None:
        self.setup = setup
        self.options = options
        self.tuned = tuned
        self.keys = [setup.terms[k].key for k in tuned]
        self.descending = setup.holds_together
        rows = setup.rows(setup.terms)
        # The groups' starting values differ, and SCAD and MCP do not pull on a large difference.
        self._fuses_first = self.descending and rows.bent and rows.pairs.size > 0

    def sweeps(self, like: list[Sweep] | None = None) -> list[Sweep]:
        """A grid for each shape. With `like`, they have the etas of those grids."""
        return [self._sweep(k, like) for k in range(len(self.options.a or [None]))]

    def _sweep(self, number: int, like: list[Sweep] | None) -> Sweep:
        terms = self.setup.terms
        shape = self.options.a[number] if self.options.a else None
        if shape is not None:
            if not any(term.tuned and hasattr(term.function, "a") for term in terms):
                raise PenfaError("Only SCAD, MCP and the adaptive lasso have a shape. Leave a out.")
            terms = [_with_shape(term, shape) for term in terms]
        penalization = self.setup.weighted(terms)
        if like is not None:
            return Sweep(shape, penalization, like[number].axes)
        highest = self._largest_etas(penalization)
        ridge = np.array([not term.function._selects for term in terms])
        steepness = np.array([ranges.exponent(term.function) for term in terms])
        highest = np.where(ridge, 100 * highest, highest)
        if self._fuses_first:
            highest = 2 * highest  # On the climb, a large difference outlasts the vanishing eta.
        lowest = highest / np.where(ridge, 1e5, 10 ** (2 + steepness + (not self.descending) / 2))
        axes = grid.lay_axes(self.options.etas, self.keys, lowest[self.tuned], highest[self.tuned])
        return Sweep(shape, penalization, axes)

    @cached_property
    def _sparsest(self) -> tuple[Penalization, PenalizedMinimum]:
        """A penalty so heavy that every tuned row vanishes, and the fit under it."""
        setup = self.setup
        start = at_rest(self.setup.start.theta)
        rows = setup.rows(setup.terms)
        errors = np.sqrt(ranges.row_variances(rows, setup.information_diagonal(start)) * rows.n)
        heavy = [
            replace(term, function=Lasso(10.0), weights=1 / errors[span]) if term.tuned else term
            for term, span in zip(rows.terms, rows.spans, strict=True)
        ]
        held = Penalization.of(heavy, rows.size, rows.n)
        return held, setup.solve(held, start, smooth=True)

    @cached_property
    def origin(self) -> PenalizedMinimum:
        """Where the first pass begins."""
        if not self.descending:
            return self.setup.pilot[0]
        if self._fuses_first and self._sparsest[1].converged:
            return at_rest(self._sparsest[1].x)
        return at_rest(self.setup.start.theta)

    def _largest_etas(self, penalization: Penalization) -> Floats:
        """The etas at which the blocks vanish: exact from the fit without them, if there is one."""
        rows = penalization.rows
        origin = self.origin
        rough = ranges.vanishing_etas(rows, origin.x, self.setup.information_diagonal(origin))
        if not self.descending:
            return rough / 2
        held = self._sparsest[0]
        theta = self._sparsest[1].x
        needed = np.abs(held.precisions(theta) * rows.of(theta)) / rows.weights
        exact = np.array([1.05 * needed[span].max() for span in rows.spans])
        return np.where(
            [term.function._selects for term in rows.terms], np.maximum(exact, 1e-6 * rough), rough
        )


def _with_shape(term: PenaltyTerm, shape: float) -> PenaltyTerm:
    if not (term.tuned and hasattr(term.function, "a")):
        return term
    changes: dict[str, float] = {"a": shape}
    function: Penalty = replace(term.function, **changes)
    return replace(term, function=function)
