"""Warm-started fits over a grid of etas and shapes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.safeguards.damage import with_warnings
from bayes_penfa.estimation.setup import Setup, at_rest
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.messages import (
    Message,
    argument,
)
from bayes_penfa.penalties.functions import Lasso, Penalty
from bayes_penfa.penalties.terms import Penalization, PenaltyTerm
from bayes_penfa.samples import redrawing
from bayes_penfa.solvers.penalized import PenalizedMinimum
from bayes_penfa.tuning import grid, ranges
from bayes_penfa.tuning.options import Grid

_SAME = 1e-4

Steps = tuple[int, ...]


@dataclass(frozen=True)
class Sweep:
    """The grid for one shape."""

    shape: float | None
    penalization: Penalization
    axes: list[grid.Axis]


@dataclass
class PathPoint:
    """The fit at one point of the grid."""

    sweep: Sweep
    steps: Steps
    """The position along each axis, counted from its smallest eta."""
    penalization: Penalization
    solution: PenalizedMinimum
    fused_with: Ints
    converged: bool
    admissible: bool
    figures: dict[str, float]
    precise: bool = False


class Walk:
    """The fits at all points, and the choice among them."""

    def __init__(self, setup: Setup, options: Grid, like: "Walk | None" = None) -> None:
        """With `like`, walk the grid of that path, as a fold of cross-validation must."""
        self.setup, self.options = setup, options
        self.tuned = [k for k, term in enumerate(setup.terms) if term.tuned]
        if not self.tuned:
            raise PenfaError(
                "There is no eta to vary: nothing is penalized, or every penalty has its eta. "
                "Name a penalty without one, such as "
                + Message("shrink='lasso'", "--shrink lasso")
                + "."
            )
        self.keys = [setup.terms[k].key for k in self.tuned]
        self._descending = setup.holds_together
        rows = setup.rows(setup.terms)
        # The groups' starting values differ, and SCAD and MCP do not pull on a large difference.
        self._fuses_first = self._descending and rows.bent and rows.pairs.size > 0
        self.sweeps = [self._sweep(k, like) for k in range(len(options.a or [None]))]
        sizes = (np.prod([len(axis.etas) for axis in sweep.axes]) for sweep in self.sweeps)
        limits.GRID_POINTS.check(int(sum(sizes)))
        self.points = [point for sweep in self.sweeps for point in self._walk(sweep)]
        if options.criterion == "cv" and like is None:
            self._cross_validate()

    def _sweep(self, number: int, like: "Walk | None") -> Sweep:
        terms, shape = self.setup.terms, self.options.a[number] if self.options.a else None
        if shape is not None:
            if not any(term.tuned and hasattr(term.function, "a") for term in terms):
                raise PenfaError("Only SCAD, MCP and the adaptive lasso have a shape. Leave a out.")
            terms = [_with_shape(term, shape) for term in terms]
        penalization = self.setup.weighted(terms)
        if like is not None:
            return Sweep(shape, penalization, like.sweeps[number].axes)
        highest = self._largest_etas(penalization)
        ridge = np.array([not term.function._selects for term in terms])
        steepness = np.array([ranges.exponent(term.function) for term in terms])
        highest = np.where(ridge, 100 * highest, highest)
        if self._fuses_first:
            highest = 2 * highest  # On the climb, a large difference outlasts the vanishing eta.
        lowest = highest / np.where(ridge, 1e5, 10 ** (2 + steepness + (not self._descending) / 2))
        axes = grid.lay_axes(self.options.etas, self.keys, lowest[self.tuned], highest[self.tuned])
        return Sweep(shape, penalization, axes)

    @cached_property
    def _sparsest(self) -> tuple[Penalization, PenalizedMinimum]:
        """A penalty so heavy that every tuned row vanishes, and the fit under it."""
        setup, start = self.setup, at_rest(self.setup.start.theta)
        rows = setup.rows(setup.terms)
        errors = np.sqrt(ranges.row_variances(rows, setup.information_diagonal(start)) * rows.n)
        heavy = [
            replace(term, function=Lasso(10.0), weights=1 / errors[span]) if term.tuned else term
            for term, span in zip(rows.terms, rows.spans, strict=True)
        ]
        held = Penalization.of(heavy, rows.size, rows.n)
        return held, setup.solve(held, start, smooth=True)

    @cached_property
    def _origin(self) -> PenalizedMinimum:
        """Where the first pass begins."""
        if not self._descending:
            return self.setup.pilot[0]
        if self._fuses_first and self._sparsest[1].converged:
            return at_rest(self._sparsest[1].x)
        return at_rest(self.setup.start.theta)

    def _largest_etas(self, penalization: Penalization) -> Floats:
        """The etas at which the blocks vanish: exact from the fit without them, if there is one."""
        rows = penalization.rows
        origin = self._origin
        rough = ranges.vanishing_etas(rows, origin.x, self.setup.information_diagonal(origin))
        if not self._descending:
            return rough / 2
        held, theta = self._sparsest[0], self._sparsest[1].x
        needed = np.abs(held.precisions(theta) * rows.of(theta)) / rows.weights
        exact = np.array([1.05 * needed[span].max() for span in rows.spans])
        return np.where(
            [term.function._selects for term in rows.terms], np.maximum(exact, 1e-6 * rough), rough
        )

    def _walk(self, sweep: Sweep) -> list[PathPoint]:
        """From the sparsest model down where it exists; else up, lest a factor collapse at once.

        SCAD and MCP have local optima that depend on the direction. For them a second pass climbs
        from the pilot through the etas that a criterion might choose, and the better fit is kept.
        """
        points: dict[Steps, PathPoint] = {}
        rising = [range(len(axis.etas)) for axis in sweep.axes]
        self._pass(
            sweep,
            points,
            self._origin,
            [r[::-1] for r in rising] if self._descending else rising,
        )
        if self._descending and sweep.penalization.rows.bent:
            densest = min(points.values(), key=lambda p: (not p.converged, p.figures["gic"])).steps
            rising = [
                steps[np.searchsorted(axis.etas[:, 0], axis.etas[step, 0] / 2) :]
                for steps, axis, step in zip(rising, sweep.axes, densest, strict=True)
            ]
            self._pass(sweep, points, self.setup.pilot[0], rising)
        return [points[steps] for steps in sorted(points)]

    def _pass(
        self,
        sweep: Sweep,
        points: dict[Steps, PathPoint],
        origin: PenalizedMinimum,
        routes: list[range],
    ) -> None:
        counts = [len(route) for route in routes]
        # For each axis, where the fits along it have got to, and the known point it has met.
        reached: list[tuple[PenalizedMinimum, PathPoint | None]] = [(origin, None)] * len(counts)
        for place in np.ndindex(*counts):
            moving = max((k for k, step in enumerate(place) if step), default=0)
            start, met = reached[moving]
            steps = tuple(route[k] for route, k in zip(routes, place, strict=True))
            known = points.get(steps)
            if met and known and np.array_equal(met.fused_with, known.fused_with):
                solution, met = known.solution, known  # The passes agree, and no jump lies between.
            else:
                penalization = self._penalization(sweep, steps)
                solution = self.setup.solve(penalization, start, rough=True)
                met = (
                    known if known and abs(solution.value - known.solution.value) < _SAME else None
                )
                if not met:
                    points[steps] = _better(
                        known, self._point(sweep, steps, penalization, solution)
                    )
            if solution.converged and not self.setup.has_run_off(solution):
                reached[moving:] = [(solution, met)] * (len(counts) - moving)
            else:
                reached[moving:] = [(start, None)] * (len(counts) - moving)

    def _penalization(self, sweep: Sweep, steps: Steps) -> Penalization:
        etas = list(sweep.penalization.etas)
        for axis, step in zip(sweep.axes, steps, strict=True):
            for k, eta in zip(axis.terms, axis.etas[step], strict=True):
                etas[self.tuned[k]] = eta
        return sweep.penalization.at(etas)

    def _point(
        self, sweep: Sweep, steps: Steps, penalization: Penalization, solution: PenalizedMinimum
    ) -> PathPoint:
        fit = self.setup.estimate(penalization, solution)
        # The likelihood's matrices are too large to keep for every point.
        light, sound = (
            replace(solution, point=None, kept=None),
            (fit.converged and not self.setup.has_run_off(solution), not fit.inadmissibility),
        )
        return PathPoint(sweep, steps, penalization, light, fit.fused_with, *sound, _figures(fit))

    def _cross_validate(self) -> None:
        problem, folds = self.setup.problem, self.options.folds
        by_group = problem.sample.group_rows("Cross-validation")
        smallest, needed = min(map(len, by_group)), len(problem.table.observed)
        if folds > smallest // 2 or smallest * (folds - 1) // folds <= needed:
            raise PenfaError(
                f"{folds} folds do not suit a group of {smallest} rows: each fold needs two rows, "
                "and the rest must outnumber the variables. Change folds, or use another criterion."
            )
        rng = np.random.default_rng(self.options.seed)
        deviance = np.zeros(len(self.points))
        for train, test in redrawing.folds(problem.sample, folds, rng):
            path = Walk(
                Setup(replace(problem, sample=train), self.setup.request), self.options, self
            )
            held_out = replace(problem, sample=test).likelihood
            for k, point in enumerate(path.points):
                loss = held_out.at(point.solution.x) if point.solution.converged else None
                deviance[k] += np.nan if loss is None else 2 * loss.loss
        for point, value in zip(self.points, deviance, strict=True):
            point.figures["cv"] = float(value)

    def choice(self, criterion: str) -> int:
        """The number of the point that the criterion picks, now solved to full precision."""
        if criterion not in self.points[0].figures:
            raise PenfaError(
                "This path was not cross-validated. Compute it with "
                + argument("criterion", "cv")
                + "."
            )
        while True:
            rows = (
                (p.figures[criterion], sum(p.steps), p.converged, p.admissible) for p in self.points
            )
            number = grid.choose(*map(np.array, zip(*rows, strict=True)))
            point = self.points[number]
            if point.precise or not point.converged:
                return number
            # A rough fit can pass for converged while it drifts off; then another is chosen.
            solution = self.setup.solve(point.penalization, point.solution)
            precise = self._point(point.sweep, point.steps, point.penalization, solution)
            self.points[number] = replace(
                precise, figures=point.figures | precise.figures, precise=True
            )

    def best(self, criterion: str) -> Estimate:
        """The estimate that the criterion picks."""
        point = self.points[self.choice(criterion)]
        solution = point.solution
        unsound = sum(not (other.converged and other.admissible) for other in self.points)
        notes, warnings = [], self.warnings(point)
        if 0 < unsound < len(self.points):
            notes.append(
                f"{unsound} of {len(self.points)} grid points were passed over as unconverged or "
                "inadmissible" + Message("; model.path() marks them.", ".")
            )
        history = History(
            solution.ending, "grid", len(self.points), warnings=tuple(warnings), notes=tuple(notes)
        )
        fit = with_warnings(self.setup, self.setup.finish(point.penalization, solution, history))
        return replace(
            fit, request=replace(fit.request, tuning=replace(self.options, criterion=criterion))
        )

    def warnings(self, point: PathPoint) -> list[str]:
        """For an unsound choice, and for one at an end of the grid unless nothing lies beyond."""
        zero = point.penalization.zero_rows(point.solution.x)
        found = []
        if not (point.converged and point.admissible):
            remedy = "Try other etas"
            if not self.setup.problem.heywood:
                remedy += ", or " + argument("heywood", "hirose")
            found.append(
                "No point of the grid gave a converged and admissible fit, so the chosen one is "
                "not sound either. " + remedy + "."
            )
        for axis, step in zip(point.sweep.axes, point.steps, strict=True):
            spans = [point.penalization.rows.spans[self.tuned[k]] for k in axis.terms]
            vanished = axis.from_data and all(zero[span].all() for span in spans)
            if len(axis.etas) > 1 and step in (0, len(axis.etas) - 1) and not vanished:
                side, beyond = ("lower", "smaller") if step == 0 else ("upper", "larger")
                found.append(
                    f"The chosen eta for {' and '.join(self.keys[k] for k in axis.terms)} "
                    f"({axis.etas[step, 0]:.3g}) is at the {side} edge of the grid, so a {beyond} "
                    "one may be better. "
                    + Message(
                        "Extend the grid with bp.Grid(etas=...).",
                        "Try one with --eta or --diff-eta.",
                    )
                )
        return found


def _better(known: PathPoint | None, new: PathPoint) -> PathPoint:
    """Of two local optima the sound one, or else the one with the lower GBIC."""
    candidates = [new] if known is None else [known, new]
    return min(candidates, key=lambda p: (not p.converged, not p.admissible, p.figures["gbic"]))


def _with_shape(term: PenaltyTerm, shape: float) -> PenaltyTerm:
    if not (term.tuned and hasattr(term.function, "a")):
        return term
    changes: dict[str, float] = {"a": shape}
    function: Penalty = replace(term.function, **changes)
    return replace(term, function=function)


def _figures(fit: Estimate) -> dict[str, float]:
    covered = fit.penalization.rows.covered
    loglik, edf, count = fit.loglik, fit.edf, fit.n_nonzero
    charged = (float(fit.charges.sum()), fit.support_charge(count))
    penalized = (float(fit.charges[covered].sum()), int(covered.sum()))
    criteria = grid.criteria(loglik, fit.problem.sample.n, *charged, *penalized)
    return {"loglik": fit.reported_loglik, "edf": edf, "n_nonzero": count, **criteria}
