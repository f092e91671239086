"""The prior on omitted residual covariances as PyMC variables, to read and to extend.

It differs from that of the fast sampler in two ways. NUTS cannot draw an exact zero, so the half of
tau's prior that belongs there lies below its range. And the rows are normal, with no heavy tails.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import AVERAGE, python_only
from bayes_penfa.posterior.misfit import LARGE_SD, SHARED_BY_GROUPS, TAU_RANGE, large_share
from bayes_penfa.posterior.priors.mixture import slopes_of
from bayes_penfa.posterior.priors.stretch import Stretch
from bayes_penfa.posterior.settings import SHRINK_SCALES
from bayes_penfa.spec.pairs import omitted_pairs, with_pairs
from bayes_penfa.spec.table import ParameterTable


def with_misfit(problem: Problem, theta: Any) -> tuple[Problem, Any]:
    """Add the variables to the model at hand, and return the problem and theta that have them."""
    table = problem.table
    if table.ordered:
        raise PenfaError(
            "The PyMC model of ordinal items cannot have all residual covariances. Leave out "
            + python_only("misfit=True")
            + ", or use "
            + AVERAGE
            + "."
        )
    pairs = omitted_pairs(table)
    if not len(pairs):
        return problem, theta
    correlations = _correlations(table, pairs)
    extension = with_pairs(table, pairs)
    sds = pt.sqrt(_uniquenesses(table, theta, np.unique(pairs)))
    left, right = np.searchsorted(np.unique(pairs), pairs).T
    parts = pt.concatenate([theta, (correlations * sds[:, left] * sds[:, right]).ravel()])
    order = np.argsort(np.append(extension.stated, extension.added))
    return replace(problem, table=extension.table), parts[order]


def _correlations(table: ParameterTable, pairs: Ints) -> Any:
    """Groups by pairs: a large part that the groups share, plus a minor one."""
    names = [f"{table.observed[left]}~~{table.observed[right]}" for left, right in pairs]
    pm.modelcontext(None).add_coord("omitted_pair", names)
    each = {"dims": "omitted_pair", "shape": len(pairs)}
    lowest, highest = np.log(TAU_RANGE)
    log_tau = pm.Uniform("log_misfit", 2 * lowest - highest, highest)
    tau = pm.Deterministic("misfit", pt.exp(log_tau))
    scales = np.array([SHRINK_SCALES[0], LARGE_SD])
    share = large_share(pairs)
    large = pm.NormalMixture(
        "large_correlations",
        w=[1 - share, share],
        mu=np.zeros(2),
        sigma=scales,
        default_transform=Stretch(*slopes_of(scales)),
        **each,
    )
    minor = tau * pm.Normal("minor_scores", **each)
    if len(table.groups) == 1:
        return pm.Deterministic("residual_correlations", large + minor, dims="omitted_pair")[None]
    pm.modelcontext(None).add_coord("group", table.groups)
    dims = ("group", "omitted_pair")
    own = tau * pm.Normal("own_minor_scores", dims=dims, shape=(len(table.groups), len(pairs)))
    minor = np.sqrt(SHARED_BY_GROUPS) * minor + np.sqrt(1 - SHARED_BY_GROUPS) * own
    return pm.Deterministic("residual_correlations", large + minor, dims=dims)


def _uniquenesses(table: ParameterTable, theta: Any, items: Ints) -> Any:
    """Groups by those items."""
    number = {(row.lhs, row.group): k for k, row in enumerate(table.rows) if row.is_variance}
    groups = range(len(table.groups))
    rows = np.array([number[table.observed[item], group] for group in groups for item in items])
    offsets = table.values(np.zeros(table.size))[rows]
    return (offsets + pt.dot(table.slopes(rows), theta)).reshape((len(groups), len(items)))
