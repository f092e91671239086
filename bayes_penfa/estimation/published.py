"""`solver="penfa"`: a recipe that reproduces the estimates published with R's penfa.

It judges a step by -loglik + theta' N S theta / 2, which counts half of an L1 penalty, but follows
the gradient of the whole one. So the region shrinks to nothing short of a stationary point, and
the result depends on the start. Every detail below matters for matching the paper.
"""

import numpy as np
from scipy.optimize import minimize

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.automatic import check_linear
from bayes_penfa.estimation.setup import Setup
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.likelihood.features import PENFA, require
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import argument
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.solvers.penalized import PenalizedMinimum
from bayes_penfa.solvers.subproblem import Dense, solve_subproblem
from bayes_penfa.solvers.trust_region import Ending
from bayes_penfa.tuning.options import UBRE, Grid
from bayes_penfa.tuning.ubre import FrozenCriterion

_EPSILON = 1.49e-8
_ROUNDS = 50
_NOTE = (
    argument("solver", "penfa")
    + " stops by the rule of R's penfa, short of a stationary point. Use it to "
    "reproduce published results, and the default solver for new ones."
)


def fit_as_published(setup: Setup, penalization: Penalization) -> Estimate:
    """Alternate between theta and the minimum of UBRE, until the discrepancy settles."""
    likelihood = require(setup.problem.likelihood, PENFA)
    options = setup.request.tuning or UBRE()
    if isinstance(options, Grid) or setup.problem.heywood or len(setup.problem.table.walls):
        raise PenfaError(
            argument("solver", "penfa")
            + " only reproduces R's penfa, which has no grid, heywood or bounds. "
            "Use the default solver."
        )
    check_linear(penalization, "penfa")
    tuned = np.array([term.tuned for term in penalization.rows.terms], dtype=bool)
    penalization = penalization.at(np.where(tuned, options.start, penalization.etas))
    solution = _descend(setup, penalization, published_start(setup.problem, setup.start.theta))
    saturated = likelihood.saturated_loglik
    fits = 1
    settled = not tuned.any()
    while not settled and fits <= _ROUNDS:
        before = setup.estimate(penalization, solution)
        criterion = FrozenCriterion(
            penalization, before.theta, -before.point.gradient, before.information, options.gamma
        )
        logs = np.log(np.maximum(penalization.etas, 1e-300))
        bounds = [
            (x - 15, min(x + 15, 20)) if t else (x, x) for x, t in zip(logs, tuned, strict=True)
        ]
        logs = minimize(criterion, logs, jac=True, bounds=bounds, tol=1e-12).x
        penalization = penalization.at(np.where(tuned, np.exp(logs), penalization.etas))
        solution = _descend(setup, penalization, solution.x)
        fits = fits + 1
        loglik = setup.estimate(penalization, solution).loglik
        settled = abs(loglik - before.loglik) < 1e-7 * (0.1 + saturated - loglik)
    tuner = "ubre" if tuned.any() else None
    history = History(solution.ending, tuner, fits, settled, notes=(_NOTE,))
    return setup.finish(penalization, solution, history)


def _descend(setup: Setup, penalization: Penalization, theta: Floats) -> PenalizedMinimum:
    likelihood = setup.problem.likelihood
    rows = penalization.rows

    def precisions(x: Floats) -> Floats:
        return np.asarray(penalization.precisions(x) * (rows.of(x) != 0))

    def merit(x: Floats) -> float:
        point = likelihood.at(x)
        return np.inf if point is None else point.loss + float(precisions(x) @ rows.of(x) ** 2) / 2

    scale, radius, value = 1 / np.maximum(np.abs(theta), 1), 1.0, merit(theta)
    reason = "limit"
    for _ in range(setup.request.iteration_limit):
        setup.iterations += 1
        point = point_or_fail(likelihood.at(theta))
        gradient = point.gradient + rows.spread(precisions(theta) * rows.of(theta))
        matrix = rows.add_to(
            point.information(setup.request.information or "fisher").dense(), precisions(theta)
        )
        step = solve_subproblem(Dense(matrix), gradient, scale, radius)
        trial = merit(theta + step.move)
        if min(abs(value - trial), abs(step.decrease)) < _EPSILON:
            theta = theta + step.move * (trial < value)
            reason = "converged"
            break
        ratio = (value - trial) / step.decrease
        if ratio < 0.25:
            radius /= 4
        else:
            theta = theta + step.move
            value = trial
            radius = min(2 * radius, 100) if ratio > 0.75 and step.on_boundary else radius
    return PenalizedMinimum(theta, value, Ending(reason, 0, float(np.abs(gradient).max())))


def _instrumental_loadings(cov: Floats) -> tuple[Floats, float]:
    """Hagglund's FABIN3 loadings, relative to the first, and the factor variance that fits."""
    loadings = np.ones(len(cov))
    if len(cov) < 3:
        return loadings, 1.0
    for item in range(1, len(cov)):
        instruments = np.delete(np.arange(len(cov)), [0, item])
        weights = np.linalg.solve(cov[np.ix_(instruments, instruments)], cov[instruments, 0])
        loadings[item] = cov[item, instruments] @ weights / (cov[0, instruments] @ weights)
    products = np.triu(np.outer(loadings, loadings), 1)
    return loadings, abs(float((products * cov).sum() / (products**2).sum()))


def published_start(problem: Problem, fallback: Floats) -> Floats:
    """The starting values of penfa, or the fallback if the likelihood does not exist there."""
    table = problem.table
    values = np.zeros(len(problem.table.rows))
    for layout, group in zip(problem.layouts, problem.sample.groups, strict=True):
        mean, cov = group.saturated[:2]
        observed = layout.head < layout.n_observed
        own = np.where(layout.head == layout.tail, 0.05, 1.0 * layout.is_loading)
        variances = observed & (layout.head == layout.tail)
        own[variances] = cov.diagonal()[layout.head[variances]] / 2
        intercepts = observed & (layout.tail == layout.n_observed) & layout.has_means
        own[intercepts] = mean[layout.head[intercepts]]
        for factor in range(layout.n_visible, layout.n_variables):
            line = layout.is_loading & observed & (layout.tail == factor)
            items = layout.head[line]
            loadings, variance = _instrumental_loadings(cov[np.ix_(items, items)])
            markers = np.flatnonzero(fixed := layout.fixed[0, items, factor])
            scale = fixed[markers[0]] / loadings[markers[0]] if markers.size else variance**0.5
            own[line] = loadings * scale
        values[layout.rows] = own
    given = [
        v if row.start is None else row.start for row, v in zip(table.rows, values, strict=True)
    ]
    theta: Floats = np.array(given)[table.first_rows]
    return fallback if problem.likelihood.at(theta) is None else theta
