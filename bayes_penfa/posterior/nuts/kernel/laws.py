"""The coordinate of a parameter under a law that the user chose; see `spec.laws`."""

import math

from bayes_penfa.posterior.libraries.jit import inner
from bayes_penfa.posterior.nuts.kernel.records import Records
from bayes_penfa.spec.laws import Family


@inner
def _log_density(law: Records, q: float) -> tuple[float, float]:
    """The log density less a constant, and its derivative."""
    family = law["family"]
    a = law["a"]
    b = law["b"]
    z = (q - a) / b
    if family == Family.NORMAL:
        return -z * z / 2, -z / b
    if family == Family.STUDENT:
        df = law["c"]
        return -(df + 1) / 2 * math.log1p(z * z / df), -(df + 1) * z / (df + z * z) / b
    if family == Family.LAPLACE:
        return -abs(z), -math.copysign(1.0, z) / b
    if family == Family.LOGNORMAL:
        z = (math.log(q) - a) / b
        return -z * z / 2 - math.log(q), -(z / b + 1) / q
    if family == Family.GAMMA:
        return (a - 1) * math.log(q) - b * q, (a - 1) / q - b
    if family == Family.INVERSE_GAMMA:
        return -(a + 1) * math.log(q) - b / q, (b / q - a - 1) / q
    below = q - law["low"]
    above = law["high"] - q
    return (a - 1) * math.log(below) + (b - 1) * math.log(above), (a - 1) / below - (b - 1) / above


@inner
def under_law(law: Records, v: float) -> tuple[float, float, float, float]:
    """x, and the log prior of v, each followed by its derivative by v."""
    low = law["low"]
    high = law["high"]
    q = v
    slope = 1.0
    bend = 0.0  # The derivative of log |slope|.
    if math.isfinite(low) and math.isfinite(high):
        share = 1 / (1 + math.exp(-v))
        q = low + (high - low) * share
        slope = (high - low) * share * (1 - share)
        bend = 1 - 2 * share
    elif math.isfinite(low) or math.isfinite(high):
        slope = math.exp(v) if math.isfinite(low) else -math.exp(v)
        q = (low if math.isfinite(low) else high) + slope
        bend = 1.0
    term, pull = _log_density(law, q)
    power = law["power"]
    by_v = power * q ** (power - 1) * slope
    return q**power, by_v, term + math.log(abs(slope)), pull * slope + bend
