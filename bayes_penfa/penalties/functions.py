"""The penalty functions. Each acts on s, the smoothed size of a parameter or a difference."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, check_number


@dataclass(frozen=True)
class Penalty(ABC):
    """A penalty P(s). With `eta` it is fixed, and without it is tuned."""

    eta: float | None = None

    _name: ClassVar[str]
    _selects: ClassVar[bool] = True
    """Whether it has a corner at zero, and so sets parameters to zero."""
    _linear_in_eta: ClassVar[bool] = True
    """Whether S_eta is eta times a matrix, which UBRE needs."""

    def __post_init__(self) -> None:
        if self.eta is not None:
            check_number("eta", self.eta, above=0, inclusive=True)

    @abstractmethod
    def _value(self, s: Floats, eta: float) -> Floats:
        """P(s)."""

    @abstractmethod
    def _slope(self, s: Floats, eta: float) -> Floats | float:
        """P'(s)."""

    def _bend(self, s: Floats, eta: float) -> Floats | float:
        """P''(s)."""
        return 0.0

    @abstractmethod
    def _threshold(self, z: float, step: float, eta: float) -> float:
        """The x >= 0 that minimizes (x - z)^2 / (2 step) + P(x), for z >= 0."""

    def _best(self, candidates: list[float], z: float, step: float, eta: float) -> float:
        x = np.array(candidates)
        return candidates[int(((x - z) ** 2 / (2 * step) + self._value(x, eta)).argmin())]


@dataclass(frozen=True)
class Lasso(Penalty):
    """The lasso, ``eta * |z|``.

    Parameters
    ----------
    eta : float, optional
        The strength. It is tuned if left out.
    """

    _name: ClassVar[str] = "lasso"

    def _value(self, s: Floats, eta: float) -> Floats:
        return eta * s

    def _slope(self, s: Floats, eta: float) -> float:
        return eta

    def _threshold(self, z: float, step: float, eta: float) -> float:
        return max(z - step * eta, 0.0)


@dataclass(frozen=True)
class Alasso(Lasso):
    """The adaptive lasso, ``eta * |z| / |z_pilot|**a``.

    Parameters
    ----------
    eta : float, optional
        The strength. It is tuned if left out.
    a : float
        The exponent of the weights. A larger one gives a sparser solution.
    pilot : Fit, Series or dict, optional
        Estimates for the weights, named like `Fit.coef`. By default they are the maximum
        likelihood estimates or, where those are not usable, those of a light ridge.
    """

    a: float = 1
    pilot: Any = field(default=None, repr=False, hash=False)

    _name: ClassVar[str] = "alasso"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("The adaptive lasso's a", self.a, above=0, below=10)
        if self.pilot is not None:
            object.__setattr__(self, "pilot", named_estimates("pilot", self.pilot))


def named_estimates(argument: str, given: Any) -> Mapping[str, float]:
    """The values in a Fit, a Series or a dict."""
    try:
        named = {str(k): float(value) for k, value in getattr(given, "coef", given).items()}
    except AttributeError, TypeError, ValueError:
        named = {}
    if not named or not all(map(math.isfinite, named.values())):
        raise PenfaError(
            f"{argument} must be a Fit, or a Series or dict of finite values named like fit.coef."
        )
    return named


@dataclass(frozen=True)
class Ridge(Penalty):
    """The ridge, ``eta / 2 * z**2``: a normal prior with variance ``1 / (N eta)``.

    Parameters
    ----------
    eta : float, optional
        The strength. It is tuned if left out.
    """

    _name: ClassVar[str] = "ridge"
    _selects: ClassVar[bool] = False

    def _value(self, s: Floats, eta: float) -> Floats:
        return eta / 2 * s * s

    def _slope(self, s: Floats, eta: float) -> Floats:
        return eta * s

    def _threshold(self, z: float, step: float, eta: float) -> float:
        return z / (1 + step * eta)


@dataclass(frozen=True)
class SCAD(Penalty):
    """The smoothly clipped absolute deviation: a lasso up to eta, and flat beyond ``a * eta``.

    Parameters
    ----------
    eta : float, optional
        The strength. It is tuned on a grid if left out.
    a : float
        The shape, above 2.
    """

    a: float = 3.7

    _name: ClassVar[str] = "scad"
    _linear_in_eta: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("SCAD's a", self.a, above=2)

    def _value(self, s: Floats, eta: float) -> Floats:
        clipped = np.minimum(s, self.a * eta)
        return np.asarray(eta * clipped - np.maximum(clipped - eta, 0) ** 2 / (2 * (self.a - 1)))

    def _slope(self, s: Floats, eta: float) -> Floats:
        return np.asarray(np.minimum(np.maximum(self.a * eta - s, 0) / (self.a - 1), eta))

    def _bend(self, s: Floats, eta: float) -> Floats:
        return ((s > eta) & (s < self.a * eta)) / (1 - self.a)

    def _threshold(self, z: float, step: float, eta: float) -> float:
        soft = max(z - step * eta, 0.0)
        a = self.a
        if step >= a - 1:  # The sum is not convex, so compare its two local minima.
            return self._best([min(soft, eta), max(z, a * eta)], z, step, eta)
        if soft <= eta:
            return soft
        return z if z >= a * eta else ((a - 1) * z - step * a * eta) / (a - 1 - step)


@dataclass(frozen=True)
class MCP(Penalty):
    """The minimax concave penalty, whose slope falls from eta to zero at ``a * eta``.

    Parameters
    ----------
    eta : float, optional
        The strength. It is tuned on a grid if left out.
    a : float
        The shape, above 1.
    """

    a: float = 3

    _name: ClassVar[str] = "mcp"
    _linear_in_eta: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("MCP's a", self.a, above=1)

    def _value(self, s: Floats, eta: float) -> Floats:
        clipped = np.minimum(s, self.a * eta)
        return clipped * (eta - clipped / (2 * self.a))

    def _slope(self, s: Floats, eta: float) -> Floats:
        return np.maximum(eta - s / self.a, 0)

    def _bend(self, s: Floats, eta: float) -> Floats:
        return (s < self.a * eta) / -self.a

    def _threshold(self, z: float, step: float, eta: float) -> float:
        if step >= self.a:  # The sum is not convex, so compare its two local minima.
            return self._best([0.0, max(z, self.a * eta)], z, step, eta)
        return z if z >= self.a * eta else max(z - step * eta, 0.0) / (1 - step / self.a)


PENALTIES: dict[str, type[Penalty]] = {
    kind._name: kind for kind in (Lasso, Alasso, SCAD, MCP, Ridge)
}
_SPELLED_OUT = {"alasso": "adaptive lasso", "scad": "SCAD", "mcp": "MCP"}


def penalty_name(function: Penalty) -> str:
    """The penalty in words, with its shape."""
    name = _SPELLED_OUT.get(function._name, function._name)
    return f"{name} (a = {function.a:g})" if hasattr(function, "a") else name
