"""From a problem and a request to an estimate."""

import numpy as np

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.errors import listing
from bayes_penfa.estimation.published import fit_as_published
from bayes_penfa.estimation.safeguards.damage import told, with_warnings
from bayes_penfa.estimation.safeguards.markers import UnitVarianceModel
from bayes_penfa.estimation.safeguards.repairs import has_own_weights, tune_with_repairs
from bayes_penfa.estimation.setup import Setup, at_rest
from bayes_penfa.estimation.walk import Walk
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.inference.identification import remedy_for_open
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.losses import Loss
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import argument
from bayes_penfa.tuning.options import UBRE, Grid

_MARKERS_MATTER = (
    "The penalty acts on loadings in the units of each factor's marker, its first item, so with "
    "another item first it may select other loadings."
)


def estimate(problem: Problem, request: Request, loss: Loss | None = None) -> Estimate:
    """Fit and tune. `loss` stands in for the problem's own, with another engine's derivatives."""
    with blas_threads(problem.table.size):
        setup = Setup(problem, request, loss)
        fit = _with_any_deeper_cause(setup, _dispatch(setup))
        fit.warnings  # noqa: B018 - inverts J_p while the threads are still held.
        return fit


def _with_any_deeper_cause(setup: Setup, fit: Estimate) -> Estimate:
    """A fit may be unsound because its penalty had to stand in for identification."""
    rows = fit.penalization.rows
    if fit.sound or not rows.selects.any() or setup.request.max_iter:
        return fit
    entries = setup.rank.undetermined_given(rows, 1.0 * fit.penalization.zero_rows(fit.theta))
    if not entries.size:
        return fit
    warning = (
        "Even with the zeros that the penalty selected, the data do not identify "
        f"{listing(fit.table.names[k] for k in entries)}, which may be why the fit is unsound. "
    )
    return told(fit, warnings=[warning + remedy_for_open(fit.table, entries, rows)])


def _dispatch(setup: Setup) -> Estimate:
    request = setup.request
    if request.solver == "penfa":
        return fit_as_published(setup, setup.weighted(setup.terms))
    if tuned := [term.function for term in setup.terms if term.tuned]:
        linear = all(function._linear_in_eta for function in tuned)
        return _tune(setup, request.tuning or (UBRE() if linear else Grid()))
    penalization = setup.weighted(setup.terms)
    if setup.terms:
        solution = setup.solve(penalization, setup.pilot[0])
    elif request.solver == "ecm":
        solution = setup.solve(penalization, at_rest(setup.start.theta))
    else:
        solution = setup.maximum_likelihood(request.iteration_limit)[0]
    return with_warnings(setup, setup.finish(penalization, solution, History(solution.ending)))


def _tune(setup: Setup, tuning: UBRE | Grid) -> Estimate:
    unit_model = UnitVarianceModel(setup)
    fit = None
    if unit_model.exchanges and isinstance(tuning, UBRE) and has_own_weights(setup):
        fit = _tune_free_of_markers(unit_model, tuning)
    if fit is not None:
        return fit
    if isinstance(tuning, Grid):
        fit = Walk(setup, tuning).best(tuning.criterion)
    else:
        fit = tune_with_repairs(setup, tuning)
    if not unit_model.exposed:
        return fit
    compared = any(term.kind == "diff" for term in setup.terms)
    # Etas that the user gave are in the markers' units, and `diff` is meant to rest on markers.
    meant = compared or (isinstance(tuning, Grid) and not isinstance(tuning.etas, int | None))
    remark = _MARKERS_MATTER
    if not compared:
        remark += " With " + argument("std_lv", True) + " the order does not matter."
    mild = meant or not setup.rank.undetermined.size
    return told(fit, notes=[remark]) if mild else told(fit, warnings=[remark])


def _tune_free_of_markers(unit_model: UnitVarianceModel, tuning: UBRE) -> Estimate | None:
    setup = unit_model.setup
    if setup.request.engine != "numpy":
        return None
    found = tune_with_repairs(Setup(unit_model.problem, setup.request), tuning)
    if not found.converged and setup.request.max_iter is None:
        return None
    fit = unit_model.restore(found)
    if setup.rank.undetermined.size:
        return fit
    # A few penalized loadings hardly move a factor's scale, and mostly the markers do no harm.
    plain = tune_with_repairs(setup, tuning)
    return plain if plain.sound and np.array_equal(plain.fused_with, fit.fused_with) else fit
