"""The two ways to choose eta, as the user states them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, check_choice, check_count, check_number
from bayes_penfa.messages import Message

CRITERIA = ("gbic", "gic", "ebic", "aic", "bic", "cv")
GRID_TUNING = Message("tuning=bp.Grid()", "--criterion gbic")
"""How a message tells the user to tune on a grid."""


@dataclass(frozen=True)
class UBRE:
    """Choose each eta automatically, by the unbiased risk estimator.

    Parameters
    ----------
    gamma : float
        The influence factor: what one effective parameter costs, relative to AIC. A larger one
        gives a sparser solution.
    start : float
        The first eta of ``solver="penfa"``, whose result depends on it. The other solvers find
        their first eta from the data, so theirs does not.
    """

    gamma: float = 4
    start: float = 0.01

    def __post_init__(self) -> None:
        check_number("gamma", self.gamma, above=1, inclusive=True)
        check_number("start", self.start, above=0)


@dataclass(frozen=True)
class Grid:
    """Choose eta, and the shape `a`, by a criterion over a grid.

    Parameters
    ----------
    etas : int, sequence or dict, optional
        A number of points, whose range is found from the data; or the etas, which all tuned
        blocks then share; or a dict of either by key (``"shrink:loadings"``), whose
        combinations are all fitted.
    criterion : {"gbic", "gic", "ebic", "aic", "bic", "cv"}
        The first three count effective parameters, `aic` and `bic` count nonzero ones, and `cv`
        is the cross-validated deviance.
    a : sequence of float, optional
        Shapes to try for SCAD, MCP or the adaptive lasso.
    folds, seed : int
        The number of folds for `cv`, and the seed that assigns rows to them.
    """

    etas: Any = None
    criterion: str = "gbic"
    a: Sequence[float] | None = None
    folds: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_count("folds", self.folds, least=2)
        check_count("seed", self.seed, least=0)
        if isinstance(self.etas, Mapping):
            object.__setattr__(self, "etas", {k: _axis(v) for k, v in self.etas.items()})
        else:
            object.__setattr__(self, "etas", _axis(self.etas))
        if self.a is not None:
            object.__setattr__(self, "a", _numbers("a", self.a))


def _axis(etas: Any) -> int | tuple[float, ...] | None:
    if isinstance(etas, Integral):
        check_count("The number of etas", etas, least=2)
        limits.GRID_POINTS.check(int(etas))
        return int(etas)
    return None if etas is None else _numbers("etas", etas)


def _numbers(argument: str, given: Any) -> tuple[float, ...]:
    values = [given] if isinstance(given, Real | str) or not hasattr(given, "__len__") else given
    if not len(values):
        raise PenfaError(f"{argument} is empty. Give at least one value, or leave it out.")
    limits.GRID_POINTS.check(len(values))
    for value in values:
        check_number(f"Each of {argument}", value, above=0, inclusive=True)
    return tuple(sorted({float(value) for value in values}))
