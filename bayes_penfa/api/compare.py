"""Compare results of the same data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_penfa.api.check import unwrapped
from bayes_penfa.errors import PenfaError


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
    from bayes_penfa.bayes.checks import comparison
    from bayes_penfa.bayes.drawing.nuts import Sampling

    if not isinstance(results, Mapping) or not results:
        raise PenfaError('compare needs a dict of results by name: {"plain": fit, "bsem": draws}.')
    inner = {name: unwrapped(result) for name, result in results.items()}
    return comparison.compare(inner, Sampling(seed=seed, tune=500, progress=progress))
