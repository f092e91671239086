"""Means, intervals and probabilities of draws. Every posterior figure is summarized here."""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.reliability import reliabilities
from bayes_penfa.inference.simulation_interval import finite_quantiles
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.left_out import correlations, omitted_covariances, whole_covariances
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.settings import SALIENT_BEYOND
from bayes_penfa.spec.layout import variable_names
from bayes_penfa.spec.table import ParameterTable

_RELIABILITY_DRAWS = 1000
_MOST_VALUES = 20_000_000
"""Of a table's rows times the draws. Beyond it the draws are thinned, but not below the next."""
_FEWEST_DRAWS = 2000


class MeanAndInterval(NamedTuple):
    """The posterior mean, and the ends of the equal-tailed interval."""

    mean: Floats
    lower: Floats
    upper: Floats


class ParameterSummary(NamedTuple):
    """Figures for each row of the table, and then for each definition."""

    raw: MeanAndInterval
    sd: Floats
    standardized: MeanAndInterval
    probability: Floats
    salience: Floats


def summarize(values: Floats, level: float = 0.95) -> MeanAndInterval:
    """The mean and the interval along the first axis, of the draws that are defined."""
    if not np.isfinite(values).all():
        ends = finite_quantiles(values.reshape(len(values), -1), level)
        mean = np.ma.masked_invalid(values).mean(axis=0)
        return MeanAndInterval(np.ma.filled(mean, np.nan), *ends.reshape(2, *values.shape[1:]))
    # The ends are draws, so that those of ranks are whole numbers.
    ordered = np.sort(np.moveaxis(values, 0, -1))
    tail = round((1 - level) / 2, 12)
    lower = ordered[..., round(tail * (len(values) - 1))]
    upper = ordered[..., round((1 - tail) * (len(values) - 1))]
    return MeanAndInterval(np.where(lower == upper, lower, values.mean(axis=0)), lower, upper)


def shortest_interval(values: Floats, level: float) -> tuple[Floats, Floats]:
    """For each column, the ends of the highest-density interval of its defined draws."""
    ends = np.full((2, values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        ordered = np.sort(column[np.isfinite(column)])
        if ordered.size:
            inside = min(int(level * len(ordered)), len(ordered) - 1)
            first = np.argmin(ordered[inside:] - ordered[: len(ordered) - inside])
            ends[:, k] = ordered[first], ordered[first + inside]
    return ends[0], ends[1]


def row_draws(draws: Draws, standardized: bool) -> Floats:
    """Draws by the table's rows, and then its definitions."""
    table = draws.problem.table
    theta = draws.thinned(max(_MOST_VALUES // len(table.rows), _FEWEST_DRAWS))
    by_row = derive(draws.problem, theta).standardized if standardized else table.values(theta)
    return _with_definitions(table, by_row)


def r_squared_draws(draws: Draws) -> tuple[list[str], Floats]:
    """The variables that the model explains, and their shares by draw, group and variable."""
    table = draws.problem.table
    names = variable_names(table)
    heads = {row.cell[1] for row in table.rows if row.op in ("=~", "~")}
    explained = [k for k, name in enumerate(names) if name in heads]
    theta = draws.thinned(max(_MOST_VALUES // len(table.rows), _FEWEST_DRAWS))
    return [names[k] for k in explained], derive(draws.problem, theta).r_squared[..., explained]


def selection_probability(draws: Draws) -> Floats:
    """For each row and definition, the probability of being nonzero with the sign of its mean."""
    theta = draws.flat
    return _probability(draws, theta, summarize(_row_values(draws.problem.table, theta)).mean)


def parameter_summary(draws: Draws) -> ParameterSummary:
    """All figures of the parameters."""
    table = draws.problem.table
    # The classes of a fit go with all of its draws.
    most = max(_MOST_VALUES // len(table.rows), _FEWEST_DRAWS)
    theta = draws.thinned(most) if draws.classes is None else draws.flat
    values = _row_values(table, theta)
    raw = summarize(values)
    defined = np.ma.masked_invalid(values) if table.definitions else values
    standardized = _with_definitions(table, derive(draws.problem, theta).standardized)
    return ParameterSummary(
        raw=raw,
        sd=np.ma.filled(defined.std(axis=0), np.nan),
        standardized=summarize(standardized),
        probability=_probability(draws, theta, raw.mean),
        salience=(np.abs(standardized) > SALIENT_BEYOND).mean(axis=0),
    )


def typical_theta(draws: Draws) -> Floats:
    """The median. The mean is not typical where a weak marker gives a parameter long tails."""
    return np.asarray(np.median(draws.flat, axis=0))


def reliability_summary(draws: Draws) -> dict[str, MeanAndInterval]:
    """Each coefficient, by group and factor."""
    found = reliabilities(draws.problem, *omitted_covariances(draws, _RELIABILITY_DRAWS))
    return {name: summarize(values) for name, values in found.items()}


def pair_summary(draws: Draws, misfit: Misfit) -> MeanAndInterval:
    """The residual correlation of each omitted pair."""
    whole = whole_covariances(draws, misfit, _RELIABILITY_DRAWS)
    return summarize(correlations(draws, misfit, whole))


def _probability(draws: Draws, theta: Floats, means: Floats) -> Floats:
    """The one rule of selection. A draw in the zero class counts for neither sign."""
    if draws.classes is not None:
        theta = theta * draws.classes.nonzero.reshape(theta.shape)
    return np.asarray((_row_values(draws.problem.table, theta) * np.sign(means) > 0).mean(axis=0))


def _row_values(table: ParameterTable, theta: Floats) -> Floats:
    return _with_definitions(table, table.values(theta))


def _with_definitions(table: ParameterTable, by_row: Floats) -> Floats:
    labelled = {row.label: by_row[:, k] for k, row in enumerate(table.rows) if row.label}
    with np.errstate(all="ignore"):
        defined = table.evaluate(labelled, len(by_row))
    return np.column_stack([by_row, *defined.values()]) if defined else by_row
