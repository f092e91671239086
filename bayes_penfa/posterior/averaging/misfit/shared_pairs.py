"""The large residual covariances that groups share, from their pooled correlations.

The posterior of one group with those correlations gives each pair its probability. Whatever makes
them noisier than normal rows, such as clusters or ordinal answers, passes there for minor misfit.
"""

from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.dispatch import estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.penalties.functions import Ridge
from bayes_penfa.posterior.averaging.structures.fit import average_fit
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.misfit import large_share
from bayes_penfa.posterior.settings import SELECTED_ABOVE, Settings
from bayes_penfa.samples.sample import Sample
from bayes_penfa.samples.statistics import GroupStatistics
from bayes_penfa.spec.table import Parameter, ParameterTable

# The seed is fixed, so that the user's seed does not change which pairs the model has.
_SETTINGS = Settings(SELECTED_ABOVE, seed=0, draws=250, progress=False)
_SMALL_SD = 0.1


def shared_probabilities(
    template: ParameterTable, correlations: Floats, n: int, pairs: Ints
) -> Floats:
    """That each omitted pair is large. It is the prior's if the pooled model cannot be fitted."""
    pooled = pooled_posterior(template, correlations, n)
    misfit = None if pooled is None else pooled.misfit
    return np.full(len(pairs), large_share(pairs)) if misfit is None else misfit.probability


def pooled_posterior(template: ParameterTable, correlations: Floats, n: int) -> Draws | None:
    """That of the standardized model of these correlations, if it can be fitted."""
    rows = (_standardized(row, template) for row in template.rows if row.op in ("=~", "~~"))
    table = replace(template, rows=tuple(rows))
    statistics = GroupStatistics.of_moments(n, np.zeros(len(correlations)), correlations)
    sample = Sample(table.observed, (None,), (statistics,), has_means=False)
    shrink = Ridge(eta=1 / (n * _SMALL_SD**2)) if table.marked.any() else None
    try:
        fit = estimate(Problem(table, sample), Request(shrink))
        return average_fit(fit, _SETTINGS)
    except PenfaError, np.linalg.LinAlgError:
        return None


def _standardized(row: Parameter, table: ParameterTable) -> Parameter:
    """The row in a model of correlations, whose factors have a variance of 1."""
    if row.is_variance and row.lhs in table.factors:
        return row._replace(value=1.0)
    return row if row.value == 0 else row._replace(value=None)
