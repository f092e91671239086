"""The rows of the `:=` parameters: errors by the delta method, and intervals from draws."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, Ints, symmetric_root
from bayes_penfa.errors import warn
from bayes_penfa.inference.derived import derive, standardized_slopes
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.simulation_interval import finite_quantiles

_DRAWS = 20_000
_STEP = 1e-4


def defined_frame(fit: Estimate, level: float) -> tuple[pd.DataFrame, list[str]]:
    """A row for each definition, and notes on those that are not defined everywhere."""
    table = fit.table
    used = {name for _, expression in table.definitions for name in expression.names}
    rows = {row.label: k for k, row in reversed(list(enumerate(table.rows))) if row.label in used}
    places = np.array(list(rows.values()), dtype=int)
    entries = table.index[places]
    values = table.values(fit.theta)[places]
    slopes = table.slopes(places)
    cov = slopes @ (fit.cov @ slopes.T)
    root = symmetric_root(cov) * slopes.any(axis=1, keepdims=True) if rows else cov

    def evaluate(points: Floats) -> Floats:
        known = dict(zip(rows, points.T, strict=True))
        return np.array(list(table.evaluate(known, len(points)).values()))

    draws = values + fit.noise(_DRAWS, len(rows), np.random.default_rng(0)) @ root.T
    fused_with = np.append(fit.fused_with, -2)[entries]
    leaders = [k if c == -2 else fused_with.tolist().index(c) for k, c in enumerate(fused_with)]
    exact = np.where(fused_with == -1, 0.0, draws[:10, leaders])
    shrunk = (evaluate(exact) == 0).all(axis=1) & (evaluate(draws[:10]) != 0).any(axis=1)
    estimate, drawn = evaluate(values[None])[:, 0], evaluate(draws)
    lower, upper = finite_quantiles(drawn.T, level)
    standardized = derive(fit.problem, fit.theta).standardized[places]
    spread = {
        "se": _delta_error(evaluate, values, root),
        "lower": lower,
        "upper": upper,
        "std_se": _delta_error(evaluate, standardized, _standardized_root(fit, places)),
    }
    blank = shrunk | ~np.isfinite(estimate)
    frame = pd.DataFrame(
        {
            "type": "defined",
            "estimate": estimate,
            **{name: np.where(blank, np.nan, column) for name, column in spread.items()},
            "std_all": evaluate(standardized[None])[:, 0],
            "edf": 0.0,
            "shrunk": shrunk,
            "non_invariant": False,
        }
    )
    notes = []
    shares = 1 - np.isfinite(drawn).mean(axis=1)
    for (name, expression), share, value in zip(table.definitions, shares, estimate, strict=True):
        if share or not np.isfinite(value):
            notes.append(_note(f"{name} := {expression.text}", share, bool(np.isfinite(value))))
            # A whole tail of the interval is missing.
            if share > (1 - level) / 2 or not np.isfinite(value):
                warn(notes[-1])
    return frame, notes


def _note(definition: str, share: float, at_estimate: bool) -> str:
    if not at_estimate:
        return f"{definition} is undefined at the estimate, so it has no value and no interval."
    return (
        f"{definition} is undefined in {100 * share:.2g}% of the draws, which lie outside its "
        "domain. Its interval is that of the others."
    )


def _delta_error(function: Callable[[Floats], Floats], at: Floats, root: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        change = function(at + _STEP * root.T) - function(at - _STEP * root.T)
    return np.asarray(np.linalg.norm(change, axis=1) / (2 * _STEP))


def _standardized_root(fit: Estimate, places: Ints) -> Floats:
    """A root of the covariance of these rows' standardized values."""
    jacobian = np.zeros((len(places), fit.table.size))
    for rows, entries, slopes in standardized_slopes(fit, places):
        own = np.flatnonzero(np.isin(places, rows))
        jacobian[np.ix_(own, entries)] = slopes[np.searchsorted(rows, places[own])]
    cov = jacobian @ (fit.cov @ jacobian.T)
    return symmetric_root(cov) if cov.size and np.isfinite(cov).all() else cov
