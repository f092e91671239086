"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr

from bayes_penfa._helpers.arrays import Floats

_OLD = az.__version__.startswith("0.")


def container(groups: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    """ArviZ's own container for these datasets."""
    if _OLD:
        return az.InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attrs)), **groups})


def group(draws: Any, name: str) -> Any:
    """One group of a container as a dataset, or None if the object has no such group."""
    found = getattr(draws, name, None)
    if isinstance(found, xr.DataTree):
        return found.to_dataset()
    return found if isinstance(found, xr.Dataset) else None


def smoothed_weights(log_weights: Floats) -> tuple[Floats, float]:
    """Pareto-smoothed importance weights that sum to 1, and the Pareto k."""
    with np.errstate(all="ignore"):
        if _OLD:
            smoothed, k = az.psislw(log_weights.copy())
        else:
            from arviz_stats.base import array_stats

            # This one takes log-likelihoods, whose negatives are the log weights.
            smoothed, k = array_stats.psislw(-log_weights)
    weights = np.exp(smoothed - np.max(smoothed))
    return weights / weights.sum(), float(k)


class Loo(NamedTuple):
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

    pointwise: Floats
    effective_parameters: float
    pareto_k: Floats


def loo(theta: Floats, log_likelihood: Floats) -> Loo:
    """From arrays by chain and draw. The caller reports large Pareto k's."""
    groups = {
        "posterior": xr.Dataset({"theta": (("chain", "draw", "parameter"), theta)}),
        "log_likelihood": xr.Dataset({"y": (("chain", "draw", "row"), log_likelihood)}),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        found = az.loo(container(groups, {}), pointwise=True)
    pointwise, count = (found.loo_i, found.p_loo) if _OLD else (found.elpd_i, found.p)
    return Loo(np.asarray(pointwise), float(count), np.asarray(found.pareto_k))


def convergence(theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Each parameter's rank-normalized R-hat, bulk ESS and tail ESS."""
    draws = xr.Dataset({"theta": (("chain", "draw", "parameter"), theta)})
    # R-hat needs two chains, so a single one is split in halves.
    half = theta.shape[1] // 2
    split = theta if len(theta) > 1 else np.stack([theta[0, :half], theta[0, half : 2 * half]])
    with np.errstate(all="ignore"):
        r_hat = az.rhat(xr.Dataset({"theta": (draws["theta"].dims, split)}))
        found = r_hat, az.ess(draws, method="bulk"), az.ess(draws, method="tail")
    return found[0]["theta"].to_numpy(), found[1]["theta"].to_numpy(), found[2]["theta"].to_numpy()


def pymc_nuts_options(target_accept: float | None) -> dict[str, Any]:
    """The arguments that make `pymc.sample` use its own NUTS, which PyMC 6 no longer prefers."""
    return {"nuts_sampler": "pymc", "target_accept": target_accept, "init": "adapt_diag"}
