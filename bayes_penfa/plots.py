"""Plots, on matplotlib. Each draws on the axes `ax`, or on new ones, and returns them.

For traces, ranks and densities, give `Fit.posterior`'s result to ArviZ's own plots.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_penfa._helpers.float_errors import usual_float_errors
from bayes_penfa.api.check import check, draws_of
from bayes_penfa.api.exploration import Exploration
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.from_draws import FromDraws
from bayes_penfa.api.invariance import Invariance
from bayes_penfa.api.moderated_invariance import ModeratedInvariance
from bayes_penfa.api.path import Path
from bayes_penfa.api.posterior import Posterior
from bayes_penfa.errors import PenfaError, check_choice
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.messages import AVERAGE, posterior_method
from bayes_penfa.report.figures import curves, diagram, groups, matrices, moderated, rows
from bayes_penfa.report.figures.by_axis import factor_figure
from bayes_penfa.report.figures.style import Canvas
from bayes_penfa.report.figures.subject import Pattern
from bayes_penfa.report.frames import group_number
from bayes_penfa.report.posterior.parameters import named_rows, posterior_pattern
from bayes_penfa.report.posterior.salient import has_many_small
from bayes_penfa.spec.table import ParameterTable

__all__ = [
    "approximation",
    "factor_means",
    "forest",
    "implied_prior",
    "invariance",
    "item",
    "loadings",
    "path",
    "path_diagram",
    "penalty_matrix",
    "predictive_check",
    "probabilities",
    "residual_pairs",
    "residuals",
    "scree",
    "selection",
    "ubre",
]


def _canvas(ax: Axes | None) -> Canvas:
    def make(width: float, height: float) -> Axes:
        if ax is not None:
            return ax
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()

    return make


def _expect[T](result: object, kind: type[T]) -> T:
    if not isinstance(result, kind):
        raise PenfaError(f"This plot needs a bp.{kind.__name__}; got {type(result).__name__}.")
    return result


def _estimate(result: object) -> Estimate:
    return (
        result._solution.fit if isinstance(result, Exploration) else _expect(result, Fit)._estimate
    )


def _pattern(result: object) -> Pattern:
    if isinstance(result, FromDraws):
        return posterior_pattern(result._draws, result._params)
    return Pattern.of(_estimate(result))


def _group(table: ParameterTable, group: Hashable) -> int | None:
    return None if group is None else group_number(table, group)


@usual_float_errors
def loadings(
    result: Fit | Exploration | Posterior, group: Hashable = None, *, ax: Axes | None = None
) -> Axes:
    """A heat map of the standardized loadings, with zeros blank.

    Parameters
    ----------
    result : Fit, Exploration or Posterior
    group : label, optional
        One group. By default all stand side by side, or if they are many their median.
    ax : Axes, optional
    """
    shown = _pattern(result)
    source = result._solution if isinstance(result, Exploration) else shown
    return matrices.loadings(_canvas(ax), source, _group(shown.table, group))


@usual_float_errors
def probabilities(
    result: Posterior | Fit, group: Hashable = None, *, ax: Axes | None = None
) -> Axes:
    """Items by factors: the probability that each loading is there. A fit is averaged first.

    Where small cross-loadings are many, it shows their `salience` instead.
    """
    result = result.average(seed=0) if isinstance(result, Fit) else result
    table = _expect(result, Posterior)._draws.problem.table
    by_size = has_many_small(result._draws, result._params)
    return matrices.probabilities(_canvas(ax), table, result._params, _group(table, group), by_size)


@usual_float_errors
def residual_pairs(result: Posterior | Invariance, *, ax: Axes | None = None) -> Axes:
    """The residual correlations that the syntax leaves out, with the selected ones framed."""
    pairs = (result if isinstance(result, Invariance) else _expect(result, Posterior))._pairs
    if not len(pairs):
        raise PenfaError(
            "This result takes its model as exactly true, so it has no residual pairs. Use "
            + AVERAGE
            + " on a model with factors and degrees of freedom, and allow for misfit."
        )
    return matrices.residual_pairs(_canvas(ax), pairs)


def _intervals(result: Any) -> pd.DataFrame:
    if isinstance(result, Fit):
        return rows.fit_intervals(result._estimate)
    if isinstance(result, FromDraws):
        return rows.posterior_intervals(named_rows(result._problem.table, result._params))
    return _intervals(Posterior(result))


@usual_float_errors
def forest(
    results: Any, parameters: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Estimates and 95% intervals, of one result or of several overlaid.

    Parameters
    ----------
    results : Fit, Posterior, Invariance, draws, or dict of them by name
        Draws are the result of `Model.sample` or `Fit.posterior`.
    parameters : sequence of str, optional
        Names as in `Fit.coef`. By default the loadings and paths; of many, the nonzero ones.
    ax : Axes, optional
    """
    named = results if isinstance(results, dict) else {"": results}
    if not named:
        raise PenfaError("There are no results to plot. Give a Fit, or a dict of results by name.")
    intervals: Mapping[str, pd.DataFrame] = {
        name: _intervals(result) for name, result in named.items()
    }
    return rows.forest(
        _canvas(ax), intervals, [parameters] if isinstance(parameters, str) else parameters
    )


@usual_float_errors
def path(path: Path, eta: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The regularization path through the chosen point, with the criterion below it.

    Parameters
    ----------
    path : Path
    eta : str, optional
        Which eta to follow, such as ``diff:intercepts``. By default the first.
    ax : Axes, optional
    """
    return curves.path(_canvas(ax), _expect(path, Path)._walked, eta)


@usual_float_errors
def ubre(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The UBRE criterion around each chosen eta, with the quadratic approximation held fixed."""
    return curves.ubre(_canvas(ax), _estimate(fit))


@usual_float_errors
def penalty_matrix(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The prior precision N S_eta of the penalized parameters, on a log scale."""
    return matrices.penalty_matrix(_canvas(ax), _estimate(fit))


@usual_float_errors
def invariance(fit: Invariance | Fit, *, ax: Axes | None = None) -> Axes:
    """Items by groups, waves or moderators: the bias. Of a fit with `diff`, the shared values."""
    if isinstance(fit, ModeratedInvariance):
        return moderated.bias_map(_canvas(ax), fit._bias, fit._threshold)
    if isinstance(fit, Invariance):
        return groups.deviations(_canvas(ax), fit._found, fit._threshold)
    return matrices.invariance(_canvas(ax), _estimate(fit))


@usual_float_errors
def factor_means(result: Invariance, factor: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The groups' means of a `factor` (by default the first) with their intervals, sorted.

    Over time it shows the factor's course, beside the course that the raw sum score suggests.
    With moderators it shows their effects on the factor's mean.
    """
    if isinstance(result, ModeratedInvariance):
        factors = result._problem.table.factors
        check_choice("factor", factor, (None, *factors))
        return moderated.factor_effects(_canvas(ax), result._factors, factor or factors[0])
    names = _expect(result, Invariance)._found.names.factors
    check_choice("factor", factor, (None, *names))
    return factor_figure(result._found.axis).draw(_canvas(ax), result._factors, factor or names[0])


@usual_float_errors
def item(
    result: Invariance,
    item: str | None = None,
    *,
    moderator: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The expected score of an `item` in every group. By default the item that deviates most.

    With moderators it shows the expected answer along one `moderator`, over the binned data.
    """
    if isinstance(result, ModeratedInvariance):
        bias = result._bias
        check_choice("item", item, (None, *bias.table.observed))
        check_choice("moderator", moderator, (None, *bias.moderators.sources))
        cell = moderated.worst_cell(bias, item, moderator)
        return moderated.item_curves(_canvas(ax), bias, *cell)
    if moderator is not None:
        raise PenfaError("This result has no moderators. Leave moderator out.")
    found = _expect(result, Invariance)._found
    check_choice("item", item, (None, *found.names.items))
    number = found.names.items.index(item) if item else int(found.gaps[1].max(axis=0).argmax())
    ordinal = found.by_group.template.table.ordered
    return groups.item_lines(_canvas(ax), found, number, result._threshold, ordinal)


@usual_float_errors
def implied_prior(fit: Fit, sd: float | Sequence[float] = 0.1, *, ax: Axes | None = None) -> Axes:
    """The prior standard deviation that the penalty gives each parameter, beside BSEM's `sd`."""
    return rows.implied_prior(_canvas(ax), _estimate(fit), np.atleast_1d(sd).tolist())


@usual_float_errors
def approximation(fit: Fit, draws: Any, *, ax: Axes | None = None) -> Axes:
    """The normal approximation against `draws`, the result of ``fit.posterior(method="nuts")``."""
    found = draws_of(draws)
    if found.problem.table.names != _estimate(fit).table.names:
        raise PenfaError("These draws are of another model. Use " + posterior_method("nuts") + ".")
    return rows.approximation(_canvas(ax), _estimate(fit), found.theta)


@usual_float_errors
def predictive_check(result: Any, *, ax: Axes | None = None) -> Axes:
    """The chi-square of the data against that of replicated data.

    Parameters
    ----------
    result : the result of `check`, or whatever `check` takes
    ax : Axes, optional
    """
    found = result if hasattr(result, "discrepancies") else check(result, seed=0)
    return curves.predictive_check(_canvas(ax), found.discrepancies, found.ppp)


@usual_float_errors
def residuals(
    result: Fit | Exploration | Posterior | Invariance,
    group: Hashable = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Observed less implied correlations, of one `group` or by default the largest over groups."""
    shown = _pattern(result)
    return matrices.residuals(_canvas(ax), shown, _group(shown.table, group))


@usual_float_errors
def selection(
    frequencies: pd.DataFrame,
    column: str = "selected",
    threshold: float = 0.6,
    *,
    ax: Axes | None = None,
) -> Axes:
    """How often each penalized parameter was selected in resamples.

    Parameters
    ----------
    frequencies : DataFrame
        From `Fit.stability` or `Fit.bootstrap`.
    column : {"selected", "non_invariant"}
    threshold : float
        The share to mark.
    ax : Axes, optional
    """
    check_choice("column", column, ("selected", "non_invariant"))
    return rows.selection(_canvas(ax), frequencies, column, threshold)


@usual_float_errors
def scree(result: Exploration, *, ax: Axes | None = None) -> Axes:
    """The eigenvalues of the correlations, with those that parallel analysis expects by chance."""
    return curves.scree(_canvas(ax), _expect(result, Exploration)._solution)


@usual_float_errors
def path_diagram(fit: Fit | Posterior, group: Hashable = None, *, ax: Axes | None = None) -> Axes:
    """The nonzero arrows with their standardized values, in one `group` (by default the first).

    More than six cross-loadings or residual correlations are written beside their items, and more
    than six correlations of factors stand in a table.
    """
    shown = _pattern(fit if isinstance(fit, Posterior) else _expect(fit, Fit))
    return diagram.path_diagram(_canvas(ax), shown, _group(shown.table, group) or 0)
