"""Tune again with other adaptive weights, where the first ones have damaged the model."""

from copy import copy
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Bools
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.estimation.automatic import tune_by_ubre
from bayes_penfa.estimation.safeguards import damage
from bayes_penfa.estimation.setup import Setup, at_rest
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.messages import REFIT, argument
from bayes_penfa.penalties.functions import Alasso
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.tuning.options import UBRE

_SHARE_OF_LARGEST = 0.6
_HELD = 1e4


def has_own_weights(setup: Setup) -> bool:
    """Whether all that is shrunk is under a tuned adaptive lasso with the pilot's weights."""
    functions = [term.function for term in setup.terms if term.kind == "shrink"]
    return bool(functions) and all(
        isinstance(function, Alasso) and function.eta is None and function.pilot is None
        for function in functions
    )


def tune_with_repairs(setup: Setup, options: UBRE) -> Estimate:
    """The fit tuned by UBRE: the plain one if it does no harm."""
    fit = tune_by_ubre(setup, setup.weighted(setup.terms), options)
    if not has_own_weights(setup):
        return damage.with_warnings(setup, fit)
    if setup.holds_together:
        return damage.with_warnings(setup, _anchor_own_items(setup, fit, options))
    if options != UBRE() or setup.request.shrink != Alasso():
        return damage.with_warnings(setup, fit)
    return _spare_main_loadings(setup, fit, options)


def _anchor_own_items(setup: Setup, fit: Estimate, options: UBRE) -> Estimate:
    """Deny cross-loadings to the items of a takeover; failing that, to its factor too."""
    layout = setup.problem.layouts[0]
    barred = np.zeros((layout.n_variables,) * 2, dtype=bool)
    latest = fit
    first = dict[int, damage.Takeover]()
    while found := [takeover for takeover in damage.takeovers(latest) if takeover.whole]:
        before = barred.copy()
        for takeover in found:
            items = takeover.lost | takeover.taken
            if before[items].all():
                barred[:, layout.n_visible + takeover.factor] = True
            barred[items] = True
            first.setdefault(takeover.factor, takeover)
        if np.array_equal(barred, before):
            return fit
        try:
            latest = _tune_without(setup, fit, barred, options)
        except PenfaError:
            return fit
    if latest is fit or (fit.converged and not latest.converged):
        return fit
    harms = ", and ".join(takeover.words(setup.problem) for takeover in first.values())
    warning = (
        f"Free cross-loadings would let {harms}. Those that do this were held at zero, so that "
        "the factors stay as you named them, but the data disagree with the model there. "
        f"{damage.TAKEOVER_REMEDY}"
    )
    return damage.told(latest, warnings=[warning])


def _tune_without(setup: Setup, fit: Estimate, barred: Bools, options: UBRE) -> Estimate:
    """Tune the model that lacks these penalized loadings, and give them weights that hold them."""
    problem = setup.problem
    table = setup.problem.table
    entries = np.concatenate(
        [g.index[g.is_loading & g.marked & barred[g.head, g.tail]] for g in problem.layouts]
    )
    rows = tuple(
        row._replace(value=0.0, pen=False, start=None) if held else row
        for row, held in zip(table.rows, np.isin(table.index, entries), strict=True)
    )
    fewer = replace(table, rows=rows)
    # Without a mark left, `shrink` would cover the main loadings.
    request = setup.request if fewer.marked.any() else replace(setup.request, shrink=None)
    narrow = Setup(replace(problem, table=fewer), request)
    pilot, kind = narrow.pilot
    theta = pilot.x
    etas = {}
    history = History(pilot.ending, "ubre")
    if any(term.tuned for term in narrow.terms):
        found = tune_by_ubre(narrow, narrow.weighted(narrow.terms), options)
        theta = found.theta
        history = found.history
        etas = {term.key: eta for term, _, eta in found.penalization.parts()}
    whole = copy(setup)
    whole.pilot = at_rest(fewer.values(pilot.x)[table.first_rows]), kind
    terms = [
        replace(term, weights=np.where(np.isin(term.left, entries), _HELD, 1) * term.weights)
        if term.kind == "shrink"
        else term
        for term in whole.weighted(whole.terms).rows.terms
    ]
    chosen = tuple(etas.get(term.key, eta) for term, _, eta in fit.penalization.parts())
    penalization = Penalization(setup.rows(terms), chosen)
    solution = setup.solve(penalization, at_rest(fewer.values(theta)[table.first_rows]))
    history = replace(history, ending=solution.ending, pilot=kind, notes=fit.history.notes)
    return setup.estimate(
        penalization, replace(solution, x=setup.oriented(solution.x), point=None), history
    )


def _spare_main_loadings(setup: Setup, fit: Estimate, options: UBRE) -> Estimate:
    """Lift the penalty from the large loadings, if it has shrunk them too far or to nothing."""
    misfit = damage.shrinkage_misfit(setup, fit)
    deleted = damage.deleted_factors(setup, fit)
    if misfit is None and not deleted:
        return damage.told(fit, warnings=damage.takeover_warnings(fit))
    harms = []
    if deleted:
        harms.append(f"deleted {listing(fit.table.factors[k] for k in deleted)}")
    if misfit:
        harms.append(f"raised the SRMR from {misfit[1]:.3f} to {misfit[0]:.3f}")
    latest = fit
    spared = np.zeros(fit.table.size, dtype=bool)
    # Where the factors are nearly collinear, even small loadings carry much of an item's variance.
    for least in (damage.SALIENT, damage.SALIENT / 2, 0):
        spared |= _large_loadings(setup, latest, least, deleted)
        latest = _tune_sparing(setup, latest, spared, options)
        if damage.shrinkage_misfit(setup, latest) is None:
            break
    if not latest.converged or (fit.sound and not latest.sound):
        warning = (
            f"The penalty has {' and '.join(harms)}, which the data do not support. Compare with "
            + REFIT
            + " and with "
            + argument("shrink", None)
            + "."
        )
        return damage.told(fit, warnings=[warning])
    note = (
        f"{spared.sum()} large loadings were left unpenalized, since a penalty on all would have "
        f"{' and '.join(harms)}."
    )
    return damage.with_warnings(setup, damage.told(latest, notes=[note]))


def _large_loadings(setup: Setup, fit: Estimate, least: float, deleted: list[int]) -> Bools:
    """The penalized entries that are large in the pilot, and that stand or lost their factor."""
    sizes = damage.loading_sizes(setup.problem, setup.pilot[0].x)
    ranked = np.sort(sizes, axis=0)
    large = sizes >= np.minimum(least, _SHARE_OF_LARGEST * ranked[-1])
    # It takes three loadings to hold a factor that correlates with no other.
    large[:, deleted] |= sizes[:, deleted] >= ranked[-3:][0, deleted]
    found = np.zeros(fit.table.size, dtype=bool)
    for g in setup.problem.layouts:
        index, item, factor = (part[g.is_loading & g.free] for part in (g.index, g.head, g.tail))
        factor -= g.n_visible
        stands = (fit.fused_with[index] >= 0) | (
            np.isin(factor, deleted) & (least == damage.SALIENT)
        )
        found[index[large[item, factor] & stands]] = True
    return found & setup.rows([term for term in setup.terms if term.kind == "shrink"]).covered


def _tune_sparing(setup: Setup, fit: Estimate, spared: Bools, options: UBRE) -> Estimate:
    terms = [
        replace(term, weights=term.weights * ~spared[term.left]) if term.kind == "shrink" else term
        for term in fit.penalization.rows.terms
    ]
    penalization = Penalization(setup.rows(terms), fit.penalization.etas)
    if penalization.rows.weights @ ~fit.penalization.zero_rows(fit.theta) > 0:
        return tune_by_ubre(setup, penalization, options)
    # Only zeros are still penalized, so there is nothing left to tune.
    solution = setup.solve(penalization, setup.pilot[0])
    return setup.finish(penalization, solution, History(solution.ending, "ubre", fit.history.fits))
