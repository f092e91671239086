"""Coordinates in which the log-likelihood is nearly quadratic, whichever item is the marker.

A variance enters by the log of itself plus the variance that blurs it in the data. A factor that
a marker scales enters as under `std_lv`: its variance gives way to the marker's loading r, and
each parameter that depends on the factor's scale is multiplied by a power of r. Factors that can
rotate follow their ridge.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.inference.calibration import Quadratic
from bayes_penfa.likelihood.features import STANDARDIZED_PRIOR, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.candidates import Candidates
from bayes_penfa.posterior.averaging.coordinates.centring import Centring, centring_of
from bayes_penfa.posterior.averaging.coordinates.rotation_ridge import FreeRotations, RotationRidge
from bayes_penfa.spec.layout import variable_names
from bayes_penfa.spec.table import Parameter, ParameterTable

_LEAST_RESIDUAL_SHARE = 0.2
"""A factor that is explained beyond this keeps its marker: its residual is too poor a scale."""


@dataclass(frozen=True)
class Chart:
    """A map from standardized steps x to theta, which takes 0 to `origin`."""

    origin: Floats
    units: Floats
    logged: Ints
    """The variances that move on a log scale."""
    spans: Floats
    """For each of those, its value at the origin plus the variance that blurs it."""
    scales: Ints
    """The variances that give way to a marker's loading, which is 1 + x / 2."""
    powers: Floats
    """Entries of theta by `scales`."""
    ridges: tuple[RotationRidge, ...] = ()
    centring: Centring | None = None

    @property
    def standardized(self) -> Floats:
        """The origin in the coordinates that steps are added to."""
        offsets = self.centring.offsets(self.origin) if self.centring else 0
        return np.asarray((self.origin + offsets) / self.units)

    def theta(self, steps: Floats) -> Floats:
        """The parameters. Leading axes are kept."""
        steps = steps.copy()
        for ridge in self.ridges:
            ridge.apply(steps.reshape(-1, steps.shape[-1]))
        moves = steps * self.units
        moves[..., self.logged] = self.spans * np.expm1(moves[..., self.logged] / self.spans)
        moves[..., self.scales] = 0
        theta = self.origin + moves
        for scale, powers in zip(self.scales, self.powers.T, strict=True):
            marker = 1 + steps[..., scale, None] / 2
            for power in np.unique(powers[powers != 0]):
                theta[..., powers == power] *= marker ** int(power)
        if self.centring:
            theta -= self.centring.offsets(theta) - self.centring.offsets(self.origin)
        return theta

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """Steps by entries of theta: the derivatives at the origin."""
        entries, which = np.nonzero(self.powers)
        own = np.setdiff1d(np.arange(len(self.units)), self.scales)
        values = np.append(self.units[own], self.origin[entries] * self.powers[entries, which] / 2)
        places = np.append(own, self.scales[which]), np.append(own, entries)
        slopes = sparse.csr_array((values, places), (len(self.units),) * 2)
        return slopes - slopes @ self.centring.slopes(self.origin) if self.centring else slopes

    def pull_back(self, loss: Quadratic) -> Quadratic:
        """The same quadratic by x."""
        slopes = self.slopes
        return Quadratic(slopes @ (slopes @ loss.information).T, slopes @ loss.gradient)


def standard_units(problem: Problem, theta: Floats) -> Floats:
    """For each row of the table, the value that is 1 when standardized."""
    table = problem.table
    values = problem.table.values(theta)
    likelihood = require(problem.likelihood, STANDARDIZED_PRIOR)
    total = {}
    own = {}
    for group in range(len(table.groups)):
        variances = np.abs(likelihood.moments(group, theta)[1].diagonal())
        for name, variance in zip(variable_names(table), variances, strict=True):
            total[name, group] = float(variance) ** 0.5 if name and variance > 0 else 1.0
    for row, value in zip(table.rows, values, strict=True):
        if row.is_variance:
            own[row.lhs, row.group] = max(abs(value), 0.05 * total[row.lhs, row.group] ** 2) ** 0.5

    def unit(row: Parameter) -> float:
        left = (row.lhs, row.group)
        right = (row.rhs, row.group)
        if row.op == "~~":
            sds = total if row.is_variance else own
            return float(sds.get(left, total[left]) * sds.get(right, total[right]))
        if row.op == "=~":
            left, right = right, left
        return total[left] / total[right] if row.op in ("=~", "~") else total[left]

    return np.array([unit(row) for row in table.rows])


def by_entry(table: ParameterTable, by_row: Floats) -> Floats:
    """The mean over the rows that hold each entry of theta."""
    free = table.index >= 0
    return np.bincount(table.index[free], by_row[free]) / np.bincount(table.index[free])


def chart_at(problem: Problem, theta: Floats, information: Floats, candidates: Candidates) -> Chart:
    """The chart around theta, given the information's diagonal."""
    table = problem.table
    by_row = standard_units(problem, theta)
    units = candidates.pooled(by_entry(table, by_row))
    holders = np.bincount(table.index[table.index >= 0])
    shared = (holders > 1) | candidates.compared
    scales, powers = _marker_scales(table, theta / units, shared)
    rotations = FreeRotations(
        table, table.values(theta), by_row, units, scales, candidates.own >= 0
    )
    # Where `diff` compares groups, a rotation of one would change its deviations.
    ridges = () if candidates.compared.any() else tuple(rotations.ridges())
    is_variance = np.array([table.rows[k].is_variance for k in table.first_rows], dtype=bool)
    is_variance[scales] = False
    for cells in (own for ridge in ridges for own in ridge.covariances):
        is_variance[cells.entries] = False
    logged = np.flatnonzero(is_variance & (information > 0))
    # A variance v that n rows show directly has the information n / (2 v^2).
    sizes = np.array([group.n for group in problem.sample.groups], dtype=float)
    rows = by_entry(table, sizes[[row.group for row in table.rows]]) * holders
    spans = np.maximum(np.sqrt(rows[logged] / (2 * information[logged])), theta[logged])
    if centring := centring_of(table, candidates.compared & (candidates.own < 0)):
        # Those means are a marker's own, and are known best in its units.
        powers[centring.averages.any(axis=1)] = 0
    return Chart(theta, units, logged, spans, scales, powers, ridges, centring)


def _marker_scales(
    table: ParameterTable, standardized: Floats, is_shared: Bools
) -> tuple[Ints, Floats]:
    """The free variances of factors with one marker, and each entry's power of that marker."""
    markers: dict[tuple[str, int], int] = {}
    shared = set()
    for row, entry in zip(table.rows, table.index, strict=True):
        if row.op == "=~" and row.value:
            markers[row.lhs, row.group] = markers.get((row.lhs, row.group), 0) + 1
        elif row.op == "=~" and entry >= 0 and is_shared[entry]:
            shared.add(row.lhs)
    scales: list[int] = []
    column: dict[tuple[str, int], int] = {}
    for row, entry in zip(table.rows, table.index, strict=True):
        key = (row.lhs, row.group)
        if not row.is_variance or entry < 0 or markers.get(key) != 1:
            continue
        if row.lhs in shared and row.group:
            if (row.lhs, 0) in column:
                column[key] = column[row.lhs, 0]
        elif entry not in scales and standardized[entry] > _LEAST_RESIDUAL_SHARE:
            column[key] = len(scales)
            scales.append(int(entry))
    powers = np.zeros((table.size, len(scales)))
    for entry, row in enumerate(table.rows[k] for k in table.first_rows):
        left, right = {"=~": (-1, 1), "~": (1, -1), "~~": (1, 1)}.get(row.op, (1, 0))
        for name, power in ((row.lhs, left), (row.rhs, right)):
            if (name, row.group) in column:
                powers[entry, column[name, row.group]] += power
    return np.array(scales, dtype=int), powers
