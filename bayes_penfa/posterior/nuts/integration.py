"""Each row's ordered-probit log-likelihood, with the latent responses integrated out.

The integral is taken with many quasi-random points at the draws' mean. Each draw then needs only
its difference from there, which a few points give well, since both ends have the same errors.
"""

import numpy as np
from scipy.stats import qmc

from bayes_penfa._helpers.arrays import Floats, cholesky
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import SAMPLE
from bayes_penfa.posterior.nuts.kernel.responses import integrated
from bayes_penfa.posterior.priors.probit import Probit
from bayes_penfa.samples.sample import RawRows

_MANY_POINTS = 4096
_FEW_POINTS = 16
_NO_DISTRIBUTION = (
    "Some draws have thresholds out of order or an improper covariance matrix, so they give the "
    "answers no distribution. Use " + SAMPLE + ", whose draws are all admissible."
)


def probit_loglik(problem: Problem, theta: Floats, rows: RawRows) -> Floats:
    """Draws by rows: the log probability of the answers, plus the density of continuous cells."""
    probit = Probit.of(problem)
    result = np.empty((len(theta), len(rows.values)))
    order = probit.order
    points = qmc.Sobol(len(order), seed=0).random(_MANY_POINTS)

    def at(own: Floats, group: int, values: Floats, count: int) -> Floats:
        mean, cov = problem.layouts[group].observed_moments(own)
        if (root := cholesky(cov[np.ix_(order, order)])) is None:
            raise PenfaError(_NO_DISTRIBUTION)
        edges = probit.edges.at(own)[group]
        found = integrated(values, probit.ordinal, mean[order], root.copy(), edges, points[:count])
        if not np.isfinite(found).all():
            raise PenfaError(_NO_DISTRIBUTION)
        return found

    for group in range(len(problem.layouts)):
        chosen = np.flatnonzero(rows.group == group)
        values = rows.values[np.ix_(chosen, order)]
        keys = np.where(np.isnan(values), np.inf, values)
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        distinct = values[first]
        centre = theta.mean(axis=0)
        error = at(centre, group, distinct, _FEW_POINTS) - at(centre, group, distinct, _MANY_POINTS)
        for k, own in enumerate(theta):
            result[k, chosen] = (at(own, group, distinct, _FEW_POINTS) - error)[which.ravel()]
    return result
