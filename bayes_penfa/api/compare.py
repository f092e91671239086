"""Compare results of the same data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_penfa._helpers.float_errors import usual_float_errors
from bayes_penfa.api.check import unwrapped
from bayes_penfa.api.fit import Fit
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.nested import nested_tests


@usual_float_errors
def anova(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Chi-square difference tests of nested, unpenalized fits of the same data.

    Parameters
    ----------
    fits : dict
        Two or more `Fit` by name, in any order. Nesting is checked.

    Returns
    -------
    DataFrame
        A row for each fit in order of `df`, with its `chisq`, `cfi` and `rmsea`, and against the
        row above `chisq_diff`, `df_diff`, `pvalue`, `cfi_diff` and `rmsea_diff`, and `rmsea_d`,
        the RMSEA of the difference. Where the fits' tests are scaled so is the difference, the
        indices are the robust ones (for ordinal items the scaled), and `chisq_scaled` is added.
    """
    if not (
        isinstance(fits, Mapping)
        and len(fits) > 1
        and all(isinstance(fit, Fit) for fit in fits.values())
    ):
        raise PenfaError(
            'anova needs a dict of two or more fits by name: {"configural": fit, "metric": other}.'
        )
    return nested_tests({name: fit._estimate for name, fit in fits.items()})


@usual_float_errors
def compare(
    results: Mapping[Any, Any], *, seed: int | None = None, progress: bool = True
) -> pd.DataFrame:
    """Compare penalized fits and sampled models of the same rows, by leave-one-out prediction.

    Parameters
    ----------
    results : dict
        By name, each a `Fit` (which is sampled by NUTS), a `Posterior`, or the result of
        `Fit.posterior` or `Model.sample`. A posterior that allows for misfit predicts with all of
        its residual covariances, as BSEM does if they have a prior.
    seed : int, optional
    progress : bool

    Returns
    -------
    DataFrame
        The best model first: `elpd_loo` and its `se`, the difference `elpd_diff` and its `dse`,
        the effective parameters `p_loo`, `ppp`, the number of nonzero `cross_loadings`,
        `max_pareto_k`, and a `warning` if that is too large.
    """
    from bayes_penfa.posterior.checks import comparison
    from bayes_penfa.posterior.nuts.run import Sampling

    if not isinstance(results, Mapping) or not results:
        raise PenfaError('compare needs a dict of results by name: {"plain": fit, "bsem": draws}.')
    inner = {name: unwrapped(result) for name, result in results.items()}
    return comparison.compare(inner, Sampling(seed=seed, tune=500, progress=progress))
