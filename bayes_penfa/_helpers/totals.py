"""Running totals of columns that have missing cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats

_WHOLE_WITHIN = 1e-6
"""How near a scaled value is to a whole number when it has no more decimals."""
_MOST_ROUNDING_IN_SDS = 3


@np.errstate(all="ignore")
def rounding_room(values: Floats, sd: Floats) -> Floats:
    """Half a unit in each value's last decimal place, in columns with these standard deviations."""
    size = np.abs(values)
    zeros = np.where((size > 0) & (size < 1), np.floor(-np.log10(size)), 0)
    scaled = np.multiply.outer(10.0 ** np.arange(9), values * 10.0**zeros)
    places = zeros + (np.abs(scaled - scaled.round()) > _WHOLE_WITHIN).sum(axis=0)
    # A 0 among values in very small units is no rounded figure.
    return np.asarray(np.fmin(0.5 * 10.0**-places, np.where(sd > 0, _MOST_ROUNDING_IN_SDS * sd, 1)))


@dataclass(frozen=True)
class Totals:
    """Each column's count, sum, squared deviations and range, over some rows."""

    count: Any = 0
    total: Any = 0.0
    scatter: Any = 0.0
    low: Any = np.inf
    high: Any = -np.inf

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: Floats) -> "Totals":
        """The totals of these rows."""
        figures = np.empty((5, values.shape[1]))
        for k, column in enumerate(values.T):
            if np.isnan(total := column.sum()):
                total = (column := column[~np.isnan(column)]).sum()
            centred = column - total / max(len(column), 1)
            ends = column.min(initial=np.inf), column.max(initial=-np.inf)
            figures[:, k] = len(column), total, np.einsum("i,i", centred, centred), *ends
        return cls(*figures)

    @property
    def mean(self) -> Any:
        """Each column's mean, or zero."""
        return self.total / np.maximum(self.count, 1)

    @property
    @np.errstate(all="ignore")
    def sd(self) -> Any:
        """Each column's standard deviation."""
        return np.sqrt(self.scatter / (self.count - 1))

    @np.errstate(all="ignore")
    def statistics(self) -> Floats:
        """All that a summary row may hold, the two ends of the range last."""
        n = self.count
        sd = self.sd
        spreads = sd, sd**2, np.sqrt(self.scatter / n), self.scatter / n, sd / np.sqrt(n)
        return np.array([self.total, self.mean, n, *spreads, self.low, self.high])

    @np.errstate(all="ignore")
    def above_each(self, rows: Floats) -> "Totals":
        """For each of the rows that follow, the totals of all that stands above it."""
        above = np.vstack([np.full(rows.shape[1], np.nan), rows[:-1]])
        offsets = np.where(above == above, above - self.mean, 0.0)
        count = self.count + (above == above).cumsum(axis=0)
        shift = offsets.cumsum(axis=0)
        scatter = self.scatter + (offsets**2).cumsum(axis=0) - shift**2 / np.maximum(count, 1)
        low = np.fmin.accumulate(above)
        high = np.fmax.accumulate(above)
        ends = np.fmin(self.low, low), np.fmax(self.high, high)
        return Totals(count, count * self.mean + shift, scatter, *ends)

    @np.errstate(all="ignore")
    def __add__(self, other: "Totals") -> "Totals":
        count = self.count + other.count
        between = (self.mean - other.mean) ** 2 * self.count * other.count / np.maximum(count, 1)
        ends = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Totals(
            count, self.total + other.total, self.scatter + other.scatter + between, *ends
        )
