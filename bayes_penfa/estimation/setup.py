"""All that precedes the choice of eta: starts, identification, the pilot fit and the weights."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.estimation import remarks
from bayes_penfa.estimation.size import check_size
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.inference import signs
from bayes_penfa.inference.admissibility import inadmissibility
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.inference.identification import GenericRank
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.losses import Loss, point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import argument
from bayes_penfa.penalties.coverage import build_terms
from bayes_penfa.penalties.functions import Alasso, Ridge
from bayes_penfa.penalties.terms import Penalization, PenaltyRows, PenaltyTerm
from bayes_penfa.solvers.bounded import solve_bounded
from bayes_penfa.solvers.ecm import check_ecm, solve_ecm
from bayes_penfa.solvers.penalized import PenalizedMinimum, solve_penalized
from bayes_penfa.solvers.trust_region import TOLERANCE, Ending

_LOG = logging.getLogger(__name__)
_PILOT_RIDGE = 0.01
_ROUGH_ITERATIONS = 200
_ROUGH_TOLERANCE = 1e-3
_RUN_OFF = 10
_SALIENT = 0.3


def at_rest(theta: Floats) -> PenalizedMinimum:
    """A starting point in the form that solvers take."""
    return PenalizedMinimum(theta, np.inf, Ending("limit", 0, np.inf))


class Setup:
    """A problem made ready for fits at any eta."""

    def __init__(
        self, problem: Problem, request: Request, loss: Loss | None = None, held: Sequence[int] = ()
    ) -> None:
        """`held` are entries of theta that a prior identifies, if the penalty does not."""
        check_size(problem, request)
        self.problem = problem
        self.request = request
        self.loss = loss or problem.smooth
        self.start = next(starting_points(problem))
        table = problem.table
        self.terms = build_terms(
            table, request.shrink, request.diff, self.start.units, request.smoothing
        )
        if request.se == "sandwich":
            problem.sample.require_rows(argument("se", "sandwich"))
        if request.solver == "ecm":
            check_ecm(problem, self.terms)
        self.rank = GenericRank(problem, self.start.theta, self.start.units)
        holding = [term for term in self.terms if term.function.eta != 0]
        self.rank.require(self.rows(holding + self._ridge_on(held)))
        self.iterations = 0
        self._tolerance = request.tolerance or TOLERANCE
        self._descend = partial(solve_penalized, n_groups=len(table.groups))
        if len(table.walls):
            self._descend = partial(solve_bounded, walls=table.walls)

    def rows(self, terms: list[PenaltyTerm]) -> PenaltyRows:
        """The rows of these terms, with the weights that they have."""
        return PenaltyRows(terms, self.problem.table.size, self.problem.sample.n)

    def solve(
        self,
        penalization: Penalization,
        start: PenalizedMinimum,
        rough: bool = False,
        smooth: bool = False,
    ) -> PenalizedMinimum:
        """Fit at one eta with the requested solver, or with the trust region if `smooth`.

        A `rough` fit is one of many in a search, and is given less precision and less patience.
        """
        limit = self.request.iteration_limit
        tolerance = self._tolerance
        if self.request.solver == "ecm" and not smooth:
            found = solve_ecm(
                self.problem,
                penalization,
                [start.x, self.start.theta],
                max_iter=limit,
                tolerance=self.request.tolerance,
            )
        else:
            if rough:
                limit = self.request.max_iter or _ROUGH_ITERATIONS
                tolerance = _ROUGH_TOLERANCE
            found = self._descend(
                self.loss, penalization, start, max_iter=limit, tolerance=tolerance
            )
        self.iterations += found.ending.iterations
        _LOG.info("eta %s: objective %.4f, %s", penalization.etas, found.value, found.ending)
        return found

    @cached_property
    def holds_together(self) -> bool:
        """Whether each factor keeps its main loadings when all tuned rows are zero."""
        main = np.zeros(self.problem.table.size, dtype=bool)
        for g in self.problem.layouts:
            main[g.index[g.is_loading & g.free & g.main_pattern[g.head, g.tail]]] = True
        shrunk = [term.left for term in self.terms if term.tuned and term.kind == "shrink"]
        return not any(main[left].any() for left in shrunk)

    def has_run_off(self, solution: PenalizedMinimum) -> bool:
        """Whether a parameter is beyond reason, as when a huge variance makes up for loadings."""
        reach = np.abs(solution.x - self.start.theta) / (
            self.start.units + np.abs(self.start.theta) + self._mean_room
        )
        return bool(reach.max(initial=0) > _RUN_OFF)

    @cached_property
    def _mean_room(self) -> Floats | float:
        """An intercept moves by a mean for each unit that a loading does."""
        sample = self.problem.sample
        table = self.problem.table
        if not table.has_means:
            return 0.0
        offset = max(
            np.abs(group.centre / np.sqrt(sample.variance)).max() for group in sample.groups
        )
        is_mean = np.array([table.rows[k].op == "~1" for k in table.first_rows], dtype=bool)
        return np.asarray(offset * is_mean * self.start.units)

    def maximum_likelihood(self, max_iter: int) -> tuple[PenalizedMinimum, bool]:
        """The unpenalized fit, from further starts if need be, and whether it is sound."""
        none = Penalization(self.rows([]), ())
        tried = []
        start = self.start
        others = islice(starting_points(self.problem), 1, None)
        while True:
            found = self._descend(
                self.loss, none, at_rest(start.theta), max_iter=max_iter, tolerance=self._tolerance
            )
            self.iterations += found.ending.iterations
            sound = found.converged and not inadmissibility(self.problem, found.x)
            tried.append((found, sound))
            if sound or (other := next(others, None)) is None:
                return min(tried, key=lambda fit: (not fit[0].converged, round(fit[0].value, 4)))
            start = other

    @cached_property
    def pilot(self) -> tuple[PenalizedMinimum, str]:
        """A fit with little or no penalty, and its kind: `ml` or `ridge`."""
        if not self.rank.undetermined.size:
            found, sound = self.maximum_likelihood(_ROUGH_ITERATIONS)
            if sound:
                return replace(found, dual=None), "ml"
        ridge = self._pilot_ridge()
        start = at_rest(self.start.theta)
        found = self._descend(self.loss, ridge, start, max_iter=_ROUGH_ITERATIONS)
        if not found.converged and self.problem.heywood is None:
            # A uniqueness is running off; the soft penalty holds it.
            guarded = replace(self.problem, heywood="hirose").smooth
            if guarded.at(start.x) is not None:
                found = self._descend(guarded, ridge, start, max_iter=_ROUGH_ITERATIONS)
                found = replace(found, point=None)
        self.iterations += found.ending.iterations
        return replace(found, dual=None), "ridge"

    def _pilot_ridge(self) -> Penalization:
        """A ridge on standardized rows: on as few of them as identify the model."""
        units = self.start.units
        size = np.abs(self.start.theta / self.start.units)
        every = [
            replace(term, function=Ridge(_PILOT_RIDGE), weights=1 / units[term.left] ** 2)
            for term in self.terms
        ]
        shrunk = [term for term in every if term.kind == "shrink"]
        # A ridge on the main loadings too would choose a rotation without simple structure.
        minor = [replace(t, weights=t.weights * (size[t.left] < _SALIENT)) for t in shrunk]
        chosen = every
        for terms in (minor if self.rank.undetermined.size else [], shrunk):
            rows = self.rows(terms)
            if terms and not self.rank.undetermined_given(rows, 1.0 * (rows.weights > 0)).size:
                chosen = terms
                break
        # With all its slopes free, an item can fit the few people at one end of a moderator
        # exactly, and its uniqueness there would run off to zero.
        table = self.problem.table
        slopes, moved = table.moderation
        running = table.index[slopes[np.take(table.blocks, moved) == "uniquenesses"]]
        chosen = chosen + self._ridge_on(running[running >= 0].tolist())
        return Penalization(self.rows(chosen), (_PILOT_RIDGE,) * len(chosen))

    def _ridge_on(self, entries: Sequence[int]) -> list[PenaltyTerm]:
        """A term that holds these entries of theta, if there are any."""
        if not len(entries):
            return []
        ones = np.ones(len(entries))
        ends = np.array(entries), np.full(len(entries), self.problem.table.size)
        return [PenaltyTerm("shrink", "held", Ridge(), *ends, ones, ones)]

    def weighted(self, terms: list[PenaltyTerm]) -> Penalization:
        """The terms with their adaptive weights."""
        weighted = [self._with_weights(term) for term in terms]
        return Penalization.of(weighted, self.problem.table.size, self.problem.sample.n)

    def _with_weights(self, term: PenaltyTerm) -> PenaltyTerm:
        if not isinstance(term.function, Alasso):
            return term
        rows = self.rows([term])
        pilot = self.pilot_estimates(term.function, np.flatnonzero(rows.covered))
        size = np.maximum(np.abs(rows.of(pilot)), term.width)
        return replace(term, weights=size ** -float(term.function.a))

    def pilot_estimates(self, function: Alasso, needed: Ints) -> Floats:
        """The estimates behind the adaptive weights: the user's, or else the pilot fit's."""
        if function.pilot is None:
            return self.pilot[0].x
        names = self.problem.table.names
        if absent := [names[k] for k in needed if names[k] not in function.pilot]:
            raise PenfaError(
                f"The pilot has no estimate for {listing(absent)}. Take it from a fit of the "
                "same model, or leave pilot out."
            )
        return np.array([function.pilot.get(name, 0.0) for name in names])

    def information_diagonal(self, solution: PenalizedMinimum) -> Floats:
        """What the data tell about each parameter, if all others were known."""
        point = solution.point if self.loss is self.problem.likelihood else None
        point = point or point_or_fail(self.problem.likelihood.at(solution.x))
        return point.information("fisher").diagonal()

    def estimate(
        self, penalization: Penalization, solution: PenalizedMinimum, history: History | None = None
    ) -> Estimate:
        """The estimate that a solution stands for, with its signs as they are."""
        point = solution.point if self.loss is self.problem.likelihood else None
        history = history or History(solution.ending)
        return Estimate(self.problem, penalization, solution.x, self.request, history, point)

    def finish(
        self, penalization: Penalization, solution: PenalizedMinimum, history: History
    ) -> Estimate:
        """The final estimate: signs settled, and the record of the fit completed."""
        theta = self.oriented(solution.x)
        if theta is not solution.x:
            solution = replace(solution, x=theta, point=None)
        adaptive = [term.function for term in self.terms if isinstance(term.function, Alasso)]
        pilot = None
        if adaptive:
            pilot = "given" if all(f.pilot is not None for f in adaptive) else self.pilot[1]
        history = replace(
            history,
            ending=history.ending._replace(iterations=self.iterations),
            pilot=pilot,
            warnings=(*history.warnings, *remarks.scale_warnings(self.problem, self.terms)),
            notes=(
                *history.notes,
                *remarks.coverage_notes(self.problem, self.request, self.terms),
                *remarks.group_notes(self.problem, self.terms, self.start),
            ),
        )
        return self.estimate(penalization, solution, history)

    def oriented(self, theta: Floats) -> Floats:
        """theta with the factors' signs settled by the convention."""
        return signs.orient(theta, self._reflections, self.start.units)

    @cached_property
    def _reflections(self) -> list[signs.Reflection]:
        return signs.reflections(self.problem, self.rows(self.terms).paired_entries)
