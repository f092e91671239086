"""From a problem and a request to an estimate."""

from dataclasses import replace

from bayes_penfa._arrays import blas_threads
from bayes_penfa.errors import IdentificationError
from bayes_penfa.estimation.automatic import tune_by_ubre
from bayes_penfa.estimation.path import Path
from bayes_penfa.estimation.published import fit_as_published
from bayes_penfa.estimation.setup import Setup, at_rest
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
            return Path(setup, tuning).best(tuning.criterion)
        return tune_by_ubre(setup, setup.weighted(setup.terms), tuning)
    penalization = setup.weighted(setup.terms)
    if setup.terms:
        solution = setup.solve(penalization, setup.pilot[0])
    elif request.solver == "ecm":
        solution = setup.solve(penalization, at_rest(setup.start.theta))
    else:
        solution = setup.maximum_likelihood(request.iteration_limit)[0]
    return setup.finish(penalization, solution, History(solution.ending))


def refit(fit: Estimate) -> Estimate:
    """Maximum likelihood with the zeros and equalities that the penalty selected."""
    table = fit.table
    ties = [int(fit.clusters[k]) if k >= 0 else -1 for k in table.index]
    rows = tuple(
        row._replace(value=row.value or 0.0, start=None, pen=False)
        if tie < 0
        else row._replace(start=float(fit.theta[tie]), pen=False)
        for row, tie in zip(table.rows, ties, strict=True)
    )
    problem = replace(fit.problem, table=replace(table, rows=rows, ties=tuple(ties)))
    request = Request(information=fit.request.information, se=fit.request.se)
    try:
        result = estimate(problem, request)
    except IdentificationError as error:
        raise IdentificationError(
            "The selected zeros and equalities are too few, or too many, to identify the model "
            f"without its penalty; try another gamma or eta before refit(). {error}"
        ) from error
    return replace(result, history=replace(result.history, refitted=True))
