"""The points of a grid, the criteria computed on them, and the choice among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.errors import PenfaError, listing

_POINTS_PER_AXIS = {1: 50, 2: 12, 3: 7}
# On the scale of the deviance. Smoothing leaves differences this small between equal fits.
_TIE = 0.01


@dataclass(frozen=True)
class Axis:
    """Etas that change together: a row for each step, rising, and a column for each term."""

    terms: list[int]
    etas: Floats
    from_data: bool


def lay_axes(etas: Any, keys: Sequence[str], lowest: Floats, highest: Floats) -> list[Axis]:
    """The axes that `Grid.etas` asks for. The bounds are used where it gives no values."""
    every = list(range(len(keys)))

    def axis(terms: list[int], given: int | Sequence[float]) -> Axis:
        if isinstance(given, int):
            return Axis(terms, np.geomspace(lowest[terms], highest[terms], given), True)
        return Axis(terms, np.repeat(np.array(given)[:, None], len(terms), axis=1), False)

    count = _POINTS_PER_AXIS.get(len(keys))
    if isinstance(etas, Mapping):
        if unknown := [key for key in etas if key not in keys]:
            raise PenfaError(
                f"etas names {listing(unknown)}, but the tuned etas are {listing(keys)}. Use those."
            )
        axes = [axis([k], etas.get(key) or count or 4) for k, key in enumerate(keys)]
    elif etas is None and count is not None:
        axes = [axis([k], count) for k in every]
    else:
        axes = [axis(every, etas or _POINTS_PER_AXIS[1])]
    limits.GRID_POINTS.check(prod(len(axis.etas) for axis in axes))
    return axes


def criteria(
    loglik: float, n: int, edf: float, n_nonzero: float, penalized_edf: float, n_penalized: int
) -> dict[str, float]:
    """The information criteria, all on the scale of the deviance."""
    deviance = -2 * loglik
    cost = float(np.log(n))
    return {
        "gbic": deviance + cost * edf,
        "gic": deviance + 2 * edf,
        # Chen and Chen's extension with gamma = 1/2, for a choice among the penalized parameters.
        "ebic": deviance + cost * edf + penalized_edf * float(np.log(n_penalized)),
        "aic": deviance + 2 * n_nonzero,
        "bic": deviance + cost * n_nonzero,
    }


def choose(values: Floats, strength: Floats, converged: Bools, admissible: Bools) -> int:
    """The best sound point, or the least bad if none is sound. Ties go to the stronger penalty."""
    finite = np.isfinite(values)
    for eligible in (converged & admissible & finite, converged & finite, finite):
        if eligible.any():
            tied = np.flatnonzero(eligible & (values <= values[eligible].min() + _TIE))
            return int(tied[strength[tied].argmax()])
    raise PenfaError("The criterion exists at no point of the grid. Use another, or fewer folds.")
