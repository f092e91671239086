"""Intervals for functions of the parameters (Online Resource D.5 of Geminiani et al.)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, check_count, check_number, check_seed, nearest, warn
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.advice import heywood_option
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.messages import Message, argument

TOLERATED_SHARE = 0.01
"""Of inadmissible draws, before the normal approximation is called into question."""
_NUTS = "Use " + Message('posterior(method="nuts")', "--posterior nuts") + ", whose draws never are"
_USE_NUTS = _NUTS + ", or fit with " + argument("heywood", "hirose") + "."


class Interval(NamedTuple):
    """The two ends of an interval."""

    lower: Any
    upper: Any


def warn_of_inadmissible(share: float, remedy: str = _USE_NUTS) -> None:
    """Say so if more than a few normal draws lie outside the parameter space."""
    if share > TOLERATED_SHARE:
        warn(
            f"{share:.1%} of the normal draws are inadmissible (a negative variance, or a "
            "covariance matrix that is not positive definite). " + remedy
        )


def remedy_for(fit: Estimate) -> str:
    """Advice on inadmissible draws that this fit can take, and has not taken already."""
    if not fit.problem.likelihood.is_exact:
        return "Intervals near a boundary are doubtful; compare those of " + Message(
            "bootstrap().", "bootstrap() in Python."
        )
    option = heywood_option(fit.problem, fit.request.solver)
    return _NUTS + (", or fit with " + option if option else "") + "."


def finite_quantiles(values: Floats, level: float) -> Floats:
    """Each column's equal-tailed interval over its finite values; NaN if it has none."""
    finite = np.isfinite(values)
    tails = [(1 - level) / 2, (1 + level) / 2]
    ends: Floats = np.quantile(np.where(finite, values, 0), tails, axis=0)
    for k in np.flatnonzero(~finite.all(axis=0)):
        ends[:, k] = np.quantile(values[finite[:, k], k], tails) if finite[:, k].any() else np.nan
    return ends


def simulation_interval(
    fit: Estimate, function: Callable[[pd.Series], Any], level: float, seed: int | None, draws: int
) -> Interval:
    """The equal-tailed interval of the function over draws from the normal approximation."""
    check_number("level", level, above=0, below=1)
    check_count("draws", draws, least=20)
    check_seed(seed)
    limits.DRAWN_VALUES.check(draws * len(fit.table.rows))
    if not callable(function):
        raise PenfaError('function must be callable, as in lambda theta: theta["f=~x2"] ** 2.')
    names = pd.Index(fit.table.names)
    try:
        at_estimate = function(pd.Series(fit.theta, names, copy=True))
    except KeyError as error:
        near = nearest(str(error.args[0]), names)
        hint = f" Did you mean {near!r}?" if near else ""
        raise PenfaError(f"There is no free parameter {error}.{hint} See fit.coef.") from error
    thetas = fit.draw(draws, np.random.default_rng(seed))
    warn_of_inadmissible(1 - admissible_draws(fit.problem, thetas).mean(), remedy_for(fit))
    with np.errstate(invalid="ignore", divide="ignore"):
        values = np.array([function(pd.Series(theta, names)) for theta in thetas], dtype=float)
    if undefined := int(np.isnan(values).reshape(draws, -1).any(axis=1).sum()):
        warn(f"The function is NaN for {undefined} of {draws} draws; they are left out.")
    ends = np.nanquantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if isinstance(at_estimate, pd.Series):
        return Interval(*(pd.Series(end, at_estimate.index) for end in ends))
    return Interval(*(ends.tolist() if ends.ndim == 1 else ends))
