"""ArviZ's containers and diagnostics, for plain arrays."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp, ndtri

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError

_FEWEST_TO_SMOOTH = 30
_DEFAULT_PANELS = 40
_MOST_PANELS = 400


def dataset(
    variables: Mapping[str, Any], coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> Any:
    """One group of a container, from each variable's dimensions and values."""
    return xr.Dataset({name: tuple(pair) for name, pair in variables.items()}, coords, dict(attrs))


def container(groups: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    """ArviZ's own container for these datasets."""
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attrs)), **groups})


def group(draws: Any, name: str) -> Any:
    """One group of a container as a dataset, or None if the object has no such group."""
    found = getattr(draws, name, None)
    if isinstance(found, xr.DataTree):
        return found.to_dataset()
    return found if isinstance(found, xr.Dataset) else None


def by_draw(found: Any, name: str) -> Floats:
    """A variable of a dataset, with the chain and the draw as its first axes."""
    if not {"chain", "draw"} <= set(found[name].dims):
        raise PenfaError(
            "These draws lack the dimension chain or draw. To keep one chain, select it with a "
            "list, as in sel(chain=[0])."
        )
    return np.asarray(found[name].transpose("chain", "draw", ...).to_numpy())


def kept_statistics(draws: Any) -> Any:
    """The sampler's statistics of those draws that the posterior group still has, or None."""
    statistics = group(draws, "sample_stats")
    posterior = group(draws, "posterior")
    if statistics is None or not {"chain", "draw"} <= set(statistics.coords):
        return None
    try:
        return statistics.sel(chain=posterior["chain"], draw=posterior["draw"])
    except KeyError:
        return None


def statistics_of(draws: Any) -> dict[str, Any]:
    """Those as arrays."""
    kept = kept_statistics(draws)
    return {} if kept is None else {name: by_draw(kept, name) for name in kept.data_vars}


def make_room_for_traces(posterior: Any) -> None:
    """Let `plot_trace` draw all of a posterior, unless the user has set a limit of their own.

    ArviZ gives each number a panel and refuses more than 40, which even three factors exceed.
    """
    limit = az.rcParams["plot.max_subplots"]
    if limit != _DEFAULT_PANELS:
        return
    count = sum(math.prod(own.shape[2:]) for own in posterior.values())
    if count > limit:
        az.rcParams["plot.max_subplots"] = _MOST_PANELS


def _smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """ArviZ's smoothed log weights and Pareto k, of finite log weights."""
    if np.ptp(log_weights) < 1e-9:
        return log_weights, 0.0
    with np.errstate(all="ignore"):
        try:
            # It takes log-likelihoods, whose negatives are the log weights.
            smoothed, k = array_stats.psislw(-log_weights)
        except ValueError:  # The largest weights are all equal.
            smoothed = log_weights
            k = np.inf
    return (smoothed, float(k)) if np.isfinite(k) else (log_weights, np.inf)


def smoothed_weights(log_weights: Floats) -> tuple[Floats, float]:
    """Pareto-smoothed importance weights that sum to 1, and the Pareto k, which is never NaN.

    A log weight that is not finite gets the weight 0. With too few others k is infinite.
    """
    usable = np.isfinite(log_weights)
    weights = np.zeros(len(log_weights))
    if not usable.any():
        return weights, np.inf
    finite = log_weights[usable]
    smoothed, k = _smoothed(finite) if len(finite) >= _FEWEST_TO_SMOOTH else (finite, np.inf)
    weights[usable] = np.exp(smoothed - np.max(smoothed))
    return weights / weights.sum(), k


class Loo(NamedTuple):
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

    pointwise: Floats
    effective_parameters: float
    pareto_k: Floats
    resampled: bool


def _loo_of_distinct(log_likelihood: Floats, repeats: Floats) -> Loo:
    """Ties leave a tail without a fit, so the distinct draws are smoothed, and then repeated."""
    by_row = np.ascontiguousarray(log_likelihood.T)
    weights, k = zip(*(smoothed_weights(-own) for own in by_row), strict=True)
    repeated = np.array(weights) * repeats
    pointwise = logsumexp(by_row, axis=1, b=repeated / repeated.sum(axis=1, keepdims=True))
    fitted = logsumexp(by_row, axis=1, b=repeats / repeats.sum())
    return Loo(pointwise, float((fitted - pointwise).sum()), np.array(k), bool(repeats.max() > 1))


def loo(theta: Floats, log_likelihood: Floats) -> Loo:
    """From arrays by chain and draw. The caller reports large Pareto k's, which are never NaN."""
    flat = theta.reshape(-1, theta.shape[-1])
    _, first, repeats = np.unique(flat, axis=0, return_index=True, return_counts=True)
    # A Markov chain stays in place now and then, too.
    if len(first) < max(0.95 * len(flat), _FEWEST_TO_SMOOTH):
        return _loo_of_distinct(log_likelihood.reshape(len(flat), -1)[first], repeats.astype(float))
    groups = {
        "posterior": xr.Dataset({"theta": (("chain", "draw", "parameter"), theta)}),
        "log_likelihood": xr.Dataset({"y": (("chain", "draw", "row"), log_likelihood)}),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        found = az.loo(container(groups, {}), pointwise=True)
    k = np.asarray(found.pareto_k)
    return Loo(np.asarray(found.elpd_i), float(found.p), np.where(np.isnan(k), np.inf, k), False)


def _by_column(name: str, draws: Floats, **options: Any) -> Floats:
    """ArviZ's `rhat` or `ess` of draws[k, chain, draw], without the cost of labelled arrays."""
    with np.errstate(all="ignore"):
        return np.asarray(getattr(array_stats, name)(draws, **options), dtype=float)


def _normal_scores(draws: Floats) -> Floats:
    """Blom's scores of the ranks within each draws[k], with ties averaged."""
    flat = draws.reshape(len(draws), -1)
    order = flat.argsort(axis=1)
    count = flat.shape[1]
    ordered = np.take_along_axis(flat, order, axis=1)
    starts = np.ones(flat.shape, dtype=bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(starts)
    ties = np.diff(first, append=flat.size)
    by_half_rank = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    ranked = np.repeat(by_half_rank[2 * (first % count) + ties - 1], ties)
    np.put_along_axis(scores, order, ranked.reshape(flat.shape), axis=1)
    scores[np.isnan(ordered[:, -1])] = np.nan
    return scores.reshape(draws.shape)


def convergence(draws: Floats) -> tuple[Floats, Floats]:
    """The rank-normalized split R-hat and the bulk ESS for each k of draws[chain, draw, k].

    These are ArviZ's figures. Ranking is most of their cost, so it is done here for all k at once.
    A column that never moves has an R-hat of NaN.
    """
    half = draws.shape[1] // 2
    if half < 4 or not draws.size:
        return np.full(draws.shape[2], np.nan), np.full(draws.shape[2], np.nan)
    split = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()
    bulk = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    r_hats = [_by_column("rhat", scores, method="identity") for scores in (bulk, folded)]
    r_hat = np.where(np.ptp(split, axis=(1, 2)) > 0, np.fmax(*r_hats), np.nan)
    return r_hat, _by_column("ess", bulk, method="identity")


def tail_ess(draws: Floats) -> Floats:
    """The ESS of the 5% and 95% points, whichever is less, for each k of draws[chain, draw, k]."""
    return _by_column("ess", draws.transpose(2, 0, 1), method="tail", prob=(0.05, 0.95))
