"""The fit whose etas UBRE chooses."""

import numpy as np

from bayes_penfa._arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.setup import Setup
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.solvers.penalized import Solution
from bayes_penfa.tuning import ranges, ubre
from bayes_penfa.tuning.options import UBRE

_SEARCH_TOLERANCE = 1e-3


class _FitFailedError(Exception):
    """A fit of the search did not converge, so the search cannot go on."""


def check_linear(penalization: Penalization) -> None:
    """Refuse to tune by UBRE a penalty whose matrix is not proportional to eta."""
    for term in penalization.rows.terms:
        if term.tuned and not term.function._linear_in_eta:
            raise PenfaError(
                f"UBRE cannot tune {term.function._name.upper()}, whose matrix is not proportional "
                "to eta. Use tuning=bp.Grid(), or give the penalty an eta."
            )


class _Search:
    """Warm-started fits at the etas that the root finder asks for."""

    def __init__(self, setup: Setup, penalization: Penalization, gamma: float) -> None:
        self.setup, self.penalization, self.gamma = setup, penalization, gamma
        self.tuned = np.array([term.tuned for term in penalization.rows.terms])
        self.solution: Solution = setup.pilot[0]
        self.fits = 0

    def probe(self, log_etas: Floats) -> tuple[Floats, Floats]:
        etas = np.array(self.penalization.etas)
        etas[self.tuned] = np.exp(log_etas)
        self.penalization = penalization = self.penalization.at(etas)
        self.solution = self.setup.solve(
            penalization, self.solution, _SEARCH_TOLERANCE, smooth=True
        )
        self.fits += 1
        if not self.solution.converged:
            raise _FitFailedError
        fit = self.setup.estimate(penalization, self.solution)
        lost, saved = ubre.ubre_terms(
            penalization, fit.theta, -fit.point.gradient, fit.information, fit.inverse
        )
        zero = penalization.zero_rows(fit.theta)
        vanished = np.array([zero[span].all() for span in penalization.rows.spans], dtype=float)
        return ubre.imbalance(lost, saved, self.gamma)[self.tuned], vanished[self.tuned]


def tune_by_ubre(setup: Setup, penalization: Penalization, options: UBRE) -> Estimate:
    """The estimate at the etas where UBRE is stationary."""
    check_linear(penalization)
    search = _Search(setup, penalization, options.gamma)
    rows, information = penalization.rows, setup.information_diagonal(setup.pilot[0])
    vanishing = ranges.vanishing_etas(rows, setup.pilot[0].x, information)
    selects = np.array([term.function._selects for term in rows.terms])
    highest = np.log(10) * np.ceil(np.log10(vanishing * np.where(selects, 10, 1e4)))
    # Steep weights can give UBRE several stationary points, so there the data choose the start.
    steep = np.array([ranges.exponent(term.function) > 1 for term in rows.terms])
    first = np.full(len(steep), options.start)
    if steep.any():
        first[steep] = ranges.noise_etas(rows, information, 2 * options.gamma**0.5)[steep]
    # A large first eta can collapse a factor, or hide a block's few nonzero rows.
    start = np.log(np.minimum(first, vanishing / 20))[search.tuned]
    highest = highest[search.tuned]
    try:
        found = ubre.balance(search.probe, start, highest - np.log(1e12), highest)
    except _FitFailedError:
        history = History(search.solution.ending, "ubre", search.fits, tuned=False)
        return setup.finish(search.penalization, search.solution, history)
    solution = setup.solve(search.penalization, search.solution)
    history = History(solution.ending, "ubre", search.fits, found.converged)
    return setup.finish(search.penalization, solution, history)
