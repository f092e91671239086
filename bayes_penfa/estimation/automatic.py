"""The fit whose etas UBRE chooses."""

from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.setup import Setup, at_rest
from bayes_penfa.inference.advice import grid_option, heywood_option
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.messages import argument, joined
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.solvers.penalized import PenalizedMinimum
from bayes_penfa.tuning import ranges, ubre
from bayes_penfa.tuning.options import GRID_TUNING, UBRE

_RIDGE_VANISHES = 100
_ROUNDING_FROM = 1e9


def _blocked(setup: Setup) -> str:
    """Why the search stopped short, with the remedies that the call has not already taken."""
    remedies: list[str] = ["use " + GRID_TUNING]
    if setup.holds_together:
        cause = "the fit fails, so the search stopped short of it and may have removed too little"
        if option := heywood_option(setup.problem, setup.request.solver):
            remedies.append("hold the uniquenesses with " + option)
    else:
        cause = (
            "a factor collapses or the fit fails, so the search stopped short of it and the "
            "estimates may be shrunk too far"
        )
        spare = "spare the main loadings"
        if not setup.problem.table.marked.any():
            spare += " (" + argument("cross_loadings", True) + " or pen())"
        remedies.append(spare)
    return (
        f"UBRE favours a larger eta, at which {cause}. Lower gamma, or "
        + joined(", or ", remedies)
        + "."
    )


def check_linear(penalization: Penalization, solver: str) -> None:
    """Refuse to tune by UBRE a penalty whose matrix is not proportional to eta."""
    for term in penalization.rows.terms:
        if term.tuned and not term.function._linear_in_eta:
            raise PenfaError(
                f"UBRE cannot tune {term.function._name.upper()}, whose matrix is not proportional "
                "to eta. Use " + grid_option(solver) + ", or give the penalty an eta."
            )


class _Search:
    """Warm-started fits at the etas that the root finder asks for."""

    def __init__(self, setup: Setup, penalization: Penalization, gamma: float) -> None:
        self.setup = setup
        self.penalization = penalization
        self.gamma = gamma
        self.tuned = np.array([term.tuned for term in penalization.rows.terms])
        self.solution: PenalizedMinimum = setup.pilot[0]
        self.fits = 0
        self._found = False
        self._exhausted = False

    def _carried_to(self, penalization: Penalization) -> PenalizedMinimum:
        """The last solution. The force that holds a row at zero stays as eta changes."""
        solution = self.solution
        rows = penalization.rows
        if solution.dual is None:
            return solution
        old = self.penalization.slopes(rows.width)
        new = penalization.slopes(rows.width)
        held = self.penalization.zero_rows(solution.x)
        ratio = np.divide(old, new, out=np.ones(len(rows)), where=held)
        return replace(solution, dual=np.clip(solution.dual * ratio, -1, 1))

    def _fit(self, penalization: Penalization) -> tuple[PenalizedMinimum, Estimate, bool]:
        """From the last sound fit; failing that, from the model without its penalized part."""
        setup = self.setup
        first = self._carried_to(penalization) if self._found else setup.pilot[0]
        for start in (first, at_rest(setup.start.theta)):
            solution = setup.solve(penalization, start, rough=True, smooth=True)
            fit = setup.estimate(penalization, solution)
            sound = fit.converged and not setup.has_run_off(solution)
            if sound or not setup.holds_together:
                break
        return solution, fit, sound

    def probe(self, log_etas: Floats) -> tuple[Floats, Floats] | None:
        if self._exhausted:
            return None
        etas = np.array(self.penalization.etas)
        etas[self.tuned] = np.exp(log_etas)
        penalization = self.penalization.at(etas)
        solution, fit, sound = self._fit(penalization)
        self.fits += 1
        self._exhausted = solution.ending.reason == "limit" and bool(self.setup.request.max_iter)
        # What is kept is the last sound fit, unless there is none or the user's limit was hit.
        if sound or self._exhausted or self.fits == 1:
            self.penalization = penalization
            self.solution = solution
            self._found = sound
        if not sound:
            return None
        rows = penalization.rows
        precisions = penalization.precisions(fit.theta)
        # At a solution the score equals the penalties' pull, which a rough fit knows far better.
        score = rows.spread(precisions * rows.of(fit.theta))
        if (guard := self.setup.problem.guard) is not None:
            score += point_or_fail(guard.at(fit.theta)).gradient
        stiffness = precisions * ranges.row_variances(rows, np.abs(fit.information.diagonal()))
        # The shortcut takes a difference, of which a very stiff row leaves only rounding error.
        plain = (
            guard is None and not len(fit.table.walls) and bool(stiffness.max() < _ROUNDING_FROM)
        )
        plain &= fit.score_spread is fit.information
        lost, saved = ubre.ubre_terms(
            penalization, fit.theta, score, fit.score_spread, fit.inverse, plain
        )
        zero = np.where(
            rows.selects, penalization.zero_rows(fit.theta), stiffness > _RIDGE_VANISHES
        )
        vanished = 1.0 * (rows.totals(rows.weights * ~zero) == 0)
        return ubre.imbalance(lost, saved, self.gamma)[self.tuned], vanished[self.tuned]


def tune_by_ubre(setup: Setup, penalization: Penalization, options: UBRE) -> Estimate:
    """The estimate at the etas where UBRE is stationary."""
    check_linear(penalization, setup.request.solver)
    search = _Search(setup, penalization, options.gamma)
    rows = penalization.rows
    information = setup.information_diagonal(setup.pilot[0])
    vanishing = ranges.vanishing_etas(rows, setup.pilot[0].x, information)
    selects = np.array([term.function._selects for term in rows.terms])
    highest = np.log(10) * np.ceil(np.log10(vanishing * np.where(selects, 10, 1e4)))
    start = np.log(ranges.first_etas(rows, setup.pilot[0].x, information, options.gamma))[
        search.tuned
    ]
    highest = highest[search.tuned]
    found = ubre.balance(search.probe, start, highest - np.log(1e12), highest, setup.holds_together)
    solution = search.solution
    if solution.converged:
        solution = setup.solve(search.penalization, solution)
    warnings = (_blocked(setup),) if found.outcome == "blocked" and solution.converged else ()
    settled = found.outcome != "unsettled"
    history = History(solution.ending, "ubre", search.fits, settled, warnings=warnings)
    return setup.finish(search.penalization, solution, history)
