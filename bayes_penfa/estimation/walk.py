"""Warm-started fits over a grid of etas and shapes."""

from dataclasses import replace

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.grid_plan import GridPlan, Sweep
from bayes_penfa.estimation.path_points import PathPoint, Steps, better_point, figures_of
from bayes_penfa.estimation.safeguards.damage import with_warnings
from bayes_penfa.estimation.setup import Setup
from bayes_penfa.inference.advice import heywood_option
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.messages import Message, argument
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.samples import redrawing
from bayes_penfa.solvers.penalized import PenalizedMinimum
from bayes_penfa.tuning import grid
from bayes_penfa.tuning.options import Grid

_SAME_OBJECTIVE_WITHIN = 1e-4


class Walk:
    """The fits at all points, and the choice among them."""

    def __init__(self, setup: Setup, options: Grid, like: "Walk | None" = None) -> None:
        """With `like`, walk the grid of that path, as a fold of cross-validation must."""
        self.setup = setup
        self.options = options
        self.tuned = [k for k, term in enumerate(setup.terms) if term.tuned]
        if not self.tuned:
            raise PenfaError(
                "There is no eta to vary: nothing is penalized, or every penalty has its eta. "
                "Name a penalty without one, such as "
                + Message("shrink='lasso'", "--shrink lasso")
                + "."
            )
        self.keys = [setup.terms[k].key for k in self.tuned]
        self._plan = GridPlan(setup, options, self.tuned)
        self.sweeps: list[Sweep] = self._plan.sweeps(like.sweeps if like else None)
        sizes = (np.prod([len(axis.etas) for axis in sweep.axes]) for sweep in self.sweeps)
        limits.GRID_POINTS.check(int(sum(sizes)))
        self.points = [point for sweep in self.sweeps for point in self._walk(sweep)]
        if options.criterion == "cv" and like is None:
            self._cross_validate()

    def _walk(self, sweep: Sweep) -> list[PathPoint]:
        """The fits at all points of one grid.

        They go from the sparsest model down where it exists; else up, lest a factor collapse.
        SCAD and MCP have local optima that depend on the direction. For them a second pass climbs
        from the pilot through the etas that a criterion might choose, and the better fit is kept.
        """
        points: dict[Steps, PathPoint] = {}
        rising = [range(len(axis.etas)) for axis in sweep.axes]
        self._pass(
            sweep,
            points,
            self._plan.origin,
            [r[::-1] for r in rising] if self._plan.descending else rising,
        )
        if self._plan.descending and sweep.penalization.rows.bent:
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
                    known
                    if known and abs(solution.value - known.solution.value) < _SAME_OBJECTIVE_WITHIN
                    else None
                )
                if not met:
                    points[steps] = better_point(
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
        return PathPoint(
            sweep=sweep,
            steps=steps,
            penalization=penalization,
            # The likelihood's matrices are too large to keep for every point.
            solution=replace(solution, point=None, kept=None),
            fused_with=fit.fused_with,
            converged=fit.converged and not self.setup.has_run_off(solution),
            admissible=not fit.inadmissibility,
            figures=figures_of(fit),
        )

    def _cross_validate(self) -> None:
        problem = self.setup.problem
        folds = self.options.folds
        redrawing.require_redrawable(problem.sample, "Cross-validation")
        by_group = problem.sample.group_rows("Cross-validation")
        smallest = min(map(len, by_group))
        needed = len(problem.table.observed)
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
        notes: list[str] = []
        warnings = self.warnings(point)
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
        """Warnings if the point is unsound, or at an end of the grid with more beyond it."""
        zero = point.penalization.zero_rows(point.solution.x)
        found: list[str] = []
        if not (point.converged and point.admissible):
            remedy = "Try other etas"
            if option := heywood_option(self.setup.problem, self.setup.request.solver):
                remedy += ", or " + option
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
