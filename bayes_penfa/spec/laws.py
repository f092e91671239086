"""The distribution of an informative prior, and its spelling as in blavaan. Text is never run."""

import math
import re
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing


class Family(IntEnum):
    """A kind of distribution. Its constants are a, b and c."""

    NORMAL = 0
    """Mean a and standard deviation b."""
    STUDENT = 1
    """Location a, scale b, and c degrees of freedom."""
    LAPLACE = 2
    """Location a and scale b."""
    LOGNORMAL = 3
    """Its log has the mean a and the standard deviation b."""
    GAMMA = 4
    """Shape a and rate b."""
    INVERSE_GAMMA = 5
    """Shape a and scale b."""
    BETA = 6
    """Shapes a and b, stretched from `low` to `high`."""


POWERS = {"sd": 2.0, "var": 1.0, "prec": -1.0}
"""For each scale on which a variance can have its prior, the power that gives the variance."""
_POSITIVE = (Family.LOGNORMAL, Family.GAMMA, Family.INVERSE_GAMMA)
_QUARTILES_IN_SDS = 1.349


class Law(NamedTuple):
    """A distribution, cut off at `low` and `high`."""

    family: Family
    a: float
    b: float
    c: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    scale: str | None = None
    """For a variance, one of `POWERS`."""

    @property
    def power(self) -> float:
        """That which turns the law's variable into the parameter."""
        return POWERS[self.scale or "var"]

    @property
    def _uncut(self) -> Any:
        from scipy import stats

        if self.family == Family.NORMAL:
            return stats.norm(self.a, self.b)
        if self.family == Family.STUDENT:
            return stats.t(self.c, self.a, self.b)
        if self.family == Family.LAPLACE:
            return stats.laplace(self.a, self.b)
        if self.family == Family.LOGNORMAL:
            return stats.lognorm(self.b, scale=np.exp(self.a))
        if self.family == Family.GAMMA:
            return stats.gamma(self.a, scale=1 / self.b)
        if self.family == Family.INVERSE_GAMMA:
            return stats.invgamma(self.a, scale=self.b)
        return stats.beta(self.a, self.b, self.low, self.high - self.low)

    @property
    def mass(self) -> float:
        """The share of the distribution that the cuts leave."""
        return float(np.diff(self._uncut.cdf([self.low, self.high]))[0])

    @property
    def is_cut(self) -> bool:
        """Whether it ends before its family does."""
        return (self.low, self.high) != tuple(self._uncut.support())

    def value_at(self, v: Floats) -> Floats:
        """The parameter at an unconstrained coordinate, by PyMC's transform of this range."""
        if math.isfinite(self.low) and math.isfinite(self.high):
            v = self.low + (self.high - self.low) * expit(v)
        elif math.isfinite(self.low):
            v = self.low + np.exp(v)
        elif math.isfinite(self.high):
            v = self.high - np.exp(v)
        return v**self.power

    def coordinate_of(self, variable: Floats) -> Floats:
        """The coordinate at which the law's own variable has this value."""
        if math.isfinite(self.low) and math.isfinite(self.high):
            return np.asarray(logit((variable - self.low) / (self.high - self.low)))
        if math.isfinite(self.low):
            return np.log(variable - self.low)
        return np.log(self.high - variable) if math.isfinite(self.high) else variable

    def quantiles(self, shares: Floats) -> Floats:
        """The values below which these shares lie."""
        uncut = self._uncut
        first, last = uncut.cdf([self.low, self.high])
        return np.asarray(np.clip(uncut.ppf(first + shares * (last - first)), self.low, self.high))

    def log_density(self, values: Floats) -> Floats:
        """The log density, less a constant."""
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, self._uncut.logpdf(values), -np.inf)

    def moments(self) -> tuple[float, float]:
        """The mean and sd. With heavy tails or cuts, those of the normal with its quartiles."""
        if self.family in (Family.NORMAL, Family.GAMMA, Family.BETA) and not self.is_cut:
            uncut = self._uncut
            return float(uncut.mean()), float(uncut.std())
        lower, median, upper = self.quantiles(np.array([0.25, 0.5, 0.75]))
        return float(median), float(upper - lower) / _QUARTILES_IN_SDS

    @property
    def is_symmetric(self) -> bool:
        """Whether a value and its negative are equally likely."""
        centred = self.a == self.b if self.family == Family.BETA else self.a == 0
        return centred and self.low == -self.high

    def within(self, low: float, high: float) -> "Law":
        """This law, cut off there too."""
        return self._replace(low=max(self.low, low), high=min(self.high, high))


def law_of(family: Family, a: float, b: float, c: float = 0.0) -> Law:
    """A law over its family's usual range. A beta's ends are left to its parameter."""
    spreads = [b, c] if family == Family.STUDENT else [b]
    if family in (Family.GAMMA, Family.INVERSE_GAMMA, Family.BETA):
        spreads.append(a)
    if not (np.isfinite([a, b, c]).all() and min(spreads) > 0):
        raise PenfaError("its scales and shapes must be finite numbers above 0.")
    return Law(family, a, b, c, low=0.0 if family in _POSITIVE else -math.inf)


def uniform(low: float, high: float) -> Law:
    """The flat law between two ends."""
    if not -math.inf < low < high < math.inf:
        raise PenfaError("its ends must be finite, the lower one first.")
    return Law(Family.BETA, 1.0, 1.0, low=low, high=high)


def _sd_of(precision: float) -> float:
    return precision**-0.5 if precision > 0 else math.nan


# Stan's names, and then those of JAGS, which state a precision.
_SPELLINGS: dict[str, tuple[str, Any]] = {
    "normal": ("mean, sd", lambda mean, sd: law_of(Family.NORMAL, mean, sd)),
    "student_t": ("df, location, scale", lambda df, a, b: law_of(Family.STUDENT, a, b, df)),
    "cauchy": ("location, scale", lambda a, b: law_of(Family.STUDENT, a, b, 1.0)),
    "double_exponential": ("location, scale", lambda a, b: law_of(Family.LAPLACE, a, b)),
    "lognormal": ("mean, sd", lambda mean, sd: law_of(Family.LOGNORMAL, mean, sd)),
    "gamma": ("shape, rate", lambda shape, rate: law_of(Family.GAMMA, shape, rate)),
    "exponential": ("rate", lambda rate: law_of(Family.GAMMA, 1.0, rate)),
    "inv_gamma": ("shape, scale", lambda a, b: law_of(Family.INVERSE_GAMMA, a, b)),
    "beta": ("a, b", lambda a, b: law_of(Family.BETA, a, b)),
    "uniform": ("lower, upper", uniform),
    "dnorm": ("mean, precision", lambda mean, tau: law_of(Family.NORMAL, mean, _sd_of(tau))),
}
_SYNONYMS = {
    "dgamma": "gamma",
    "dbeta": "beta",
    "dunif": "uniform",
    "laplace": "double_exponential",
}
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_FORM = re.compile(
    r"(?P<name>\w+)\((?P<arguments>[^()]*)\)"
    r"(?:t[\[(](?P<low>[^,]*),(?P<high>[^,\[\]()]*)[\])])?"
    r"(?:\[(?P<scale>sd|var|prec)\])?"
)
_LONGEST = 200


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise PenfaError(f"{text!r} is not a number.")
    return float(text)


def parse_law(text: str) -> Law:
    """The law in text like `normal(0.8, 0.1)`, `gamma(1, 0.5)[sd]` or `normal(0, 1) T[0,]`.

    An error gives the cause as a clause, for the caller to say where the text stood.
    """
    plain = "".join(text.lower().replace("−", "-").split())
    found = _FORM.fullmatch(plain) if len(plain) <= _LONGEST else None
    if found is None:
        raise PenfaError("write a distribution with its numbers, such as normal(0.8, 0.1).")
    name = _SYNONYMS.get(found["name"], found["name"])
    if name not in _SPELLINGS:
        raise PenfaError(f"{name} is not a known distribution. Use {listing(_SPELLINGS)}.")
    names, make = _SPELLINGS[name]
    arguments = found["arguments"].split(",")
    if len(arguments) != len(names.split(",")):
        raise PenfaError(f"write it as {name}({names}).")
    law: Law = make(*map(_number, arguments))
    if found["low"] or found["high"]:
        if law.family == Family.BETA:
            raise PenfaError(f"{name} has its ends already, and cannot be truncated.")
        low = _number(found["low"]) if found["low"] else -math.inf
        law = law.within(low, _number(found["high"]) if found["high"] else math.inf)
        if not law.low < law.high:
            raise PenfaError("its truncation leaves no value.")
    return law._replace(scale=found["scale"])
