"""From a problem and a request to an estimate."""

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.estimation.automatic import tune_by_ubre
from bayes_penfa.estimation.published import fit_as_published
from bayes_penfa.estimation.setup import Setup, at_rest
from bayes_penfa.estimation.walk import Walk
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.likelihood.protocol import Loss
from bayes_penfa.tuning.options import UBRE, Grid


def estimate(problem: Problem, request: Request, loss: Loss | None = None) -> Estimate:
    """Fit and tune. `loss` stands in for the problem's own, with another engine's derivatives."""
    with blas_threads(problem.table.size):
        fit = _dispatch(Setup(problem, request, loss))
        fit.warnings  # noqa: B018 - inverts J_p while the threads are still held.
        return fit


def _dispatch(setup: Setup) -> Estimate:
    request = setup.request
    if request.solver == "penfa":
        return fit_as_published(setup, setup.weighted(setup.terms))
    if tuned := [term.function for term in setup.terms if term.tuned]:
        linear = all(function._linear_in_eta for function in tuned)
        tuning = request.tuning or (UBRE() if linear else Grid())
        if isinstance(tuning, Grid):
            return Walk(setup, tuning).best(tuning.criterion)
        return tune_by_ubre(setup, setup.weighted(setup.terms), tuning)
    penalization = setup.weighted(setup.terms)
    if setup.terms:
        solution = setup.solve(penalization, setup.pilot[0])
    elif request.solver == "ecm":
        solution = setup.solve(penalization, at_rest(setup.start.theta))
    else:
        solution = setup.maximum_likelihood(request.iteration_limit)[0]
    return setup.finish(penalization, solution, History(solution.ending))
