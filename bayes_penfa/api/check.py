"""Check a posterior against its data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_penfa.api.fit import Fit
from bayes_penfa.api.posterior import Posterior
from bayes_penfa.errors import check_number

if TYPE_CHECKING:
    from bayes_penfa.posterior.checks.predictive import Check


def unwrapped(result: Any) -> Any:
    """The estimate of a fit, or the container of a posterior, or draws as they are."""
    if isinstance(result, Posterior):
        return result.draws
    return result._estimate if isinstance(result, Fit) else result


def check(
    result: Any, *, level: float = 0.95, seed: int | None = None, progress: bool = True
) -> "Check":
    """The posterior predictive p-value, Bayesian fit indices and residual correlations.

    Parameters
    ----------
    result : Fit, Posterior, or the result of `Fit.posterior` or `Model.sample`
        A fit is first sampled by NUTS.
    level : float
        Of the intervals.
    seed : int, optional
    progress : bool

    Returns
    -------
    Check
    """
    from bayes_penfa.posterior.checks.comparison import posterior_of
    from bayes_penfa.posterior.checks.predictive import check_draws
    from bayes_penfa.posterior.nuts.run import Sampling

    check_number("level", level, above=0, below=1)
    posterior = posterior_of(unwrapped(result), Sampling(seed=seed, tune=500, progress=progress))
    return check_draws(*posterior, level, np.random.default_rng(seed))
