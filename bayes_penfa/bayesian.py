"""Check and compare posteriors, and find the mode of any PyMC model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError, check_count, check_number
from bayes_penfa.fit import Fit

if TYPE_CHECKING:
    from bayes_penfa.bayes.checks import Check


def _unwrapped(result: Any) -> Any:
    return result._estimate if isinstance(result, Fit) else result


def check(
    result: Any, *, level: float = 0.95, seed: int | None = None, progress: bool = True
) -> "Check":
    """The posterior predictive p-value, Bayesian fit indices and residual correlations.

    Parameters
    ----------
    result : Fit, or the result of `Fit.posterior` or `Model.sample`
        A fit is first sampled by NUTS.
    level : float
        Of the intervals.
    seed : int, optional
    progress : bool

    Returns
    -------
    Check
    """
    from bayes_penfa.bayes.checks import check_draws
    from bayes_penfa.bayes.comparison import posterior_of
    from bayes_penfa.bayes.nuts import Sampling

    check_number("level", level, above=0, below=1)
    posterior = posterior_of(_unwrapped(result), Sampling(seed=seed, tune=500, progress=progress))
    return check_draws(*posterior, level, np.random.default_rng(seed))


def compare(
    results: Mapping[Any, Any], *, seed: int | None = None, progress: bool = True
) -> pd.DataFrame:
    """Compare penalized fits and sampled models of the same rows, by leave-one-out prediction.

    Parameters
    ----------
    results : dict
        By name, each a `Fit` (which is sampled by NUTS), or the result of `Fit.posterior` or
        `Model.sample`.
    seed : int, optional
    progress : bool

    Returns
    -------
    DataFrame
        The best model first: `elpd_loo` and its `se`, the difference `elpd_diff` and its `dse`,
        the effective parameters `p_loo`, `ppp`, the number of nonzero `cross_loadings`,
        `max_pareto_k`, and a `warning` if that is too large.
    """
    from bayes_penfa.bayes import comparison
    from bayes_penfa.bayes.nuts import Sampling

    if not isinstance(results, Mapping) or not results:
        raise PenfaError('compare needs a dict of results by name: {"plain": fit, "bsem": draws}.')
    unwrapped = {name: _unwrapped(result) for name, result in results.items()}
    return comparison.compare(unwrapped, Sampling(seed=seed, tune=500, progress=progress))


def find_map(
    model: Any, *, start: Mapping[str, Any] | None = None, max_iter: int = 1000
) -> dict[str, Any]:
    """The mode of any continuous PyMC model, by the trust region on PyTensor's derivatives.

    Parameters
    ----------
    model : pymc.Model
    start : dict, optional
        Values of free variables, in place of the model's initial point.
    max_iter : int

    Returns
    -------
    dict
        Each free and deterministic variable's value, as from ``pymc.find_MAP``. A search that does
        not converge raises a `PenfaWarning`.
    """
    from bayes_penfa.bayes.engine import find_mode

    check_count("max_iter", max_iter)
    return find_mode(model, start, max_iter)
