"""Index maps from theta to the two matrices of each group.

Every variable, observed or latent, obeys v = B v + e with Cov(e) = Omega. Loadings and paths are
entries of B. A mean structure adds one more observed variable, the constant 1, and intercepts are
the paths from it. The order is: observed variables, the constant if any, factors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from bayes_penfa.spec.table import ParameterTable

_MATRIX_OF = {"~": 0, "~~": 1, "|": 2, "~*~": 3}


_CELLS_AT_ONCE = 500_000


class Links(NamedTuple):
    """How cells of B and Omega move with theta: cell = fixed + the sum of weight * theta[entry]."""

    matrix: Ints
    head: Ints
    tail: Ints
    entry: Ints
    weight: Floats


class Responses(NamedTuple):
    """The latent responses of the ordinal items, whose variances are 1 / scale^2."""

    items: Ints
    implied_rows: Ints
    """The table's rows that follow from others: uniquenesses (delta) or scale factors (theta)."""
    scale_factors: tuple[Floats, Ints, Floats] | None
    """Under delta: their values at a theta of zero, their entries of it, and those derivatives."""


@dataclass(frozen=True)
class GroupLayout:
    """Where the table's rows for one group sit in B (matrix 0) and Omega (matrix 1).

    An ordinal item's thresholds have matrix 2 and its scale 3, with the item as head and tail.
    """

    n_observed: int
    has_means: bool
    fixed: Floats
    """B and Omega, stacked, with the free cells at zero and the dependent ones at their offsets."""
    rows: Ints
    """The table's rows that belong to this group. The next arrays run along them."""
    matrix: Ints
    head: Ints
    tail: Ints
    index: Ints
    is_loading: Bools
    marked: Bools
    derived: Links
    """The links of the dependent rows, one for each entry of theta that a row depends on."""
    responses: Responses

    @property
    def n_variables(self) -> int:
        """The size of B."""
        return int(self.fixed.shape[1])

    @property
    def n_visible(self) -> int:
        """The observed variables and the constant."""
        return self.n_observed + self.has_means

    @cached_property
    def free(self) -> Bools:
        """Which rows are cells of B or Omega with an entry of theta."""
        return (self.index >= 0) & (self.matrix < 2)

    @property
    def thresholds(self) -> Ints:
        """The table's rows that hold the thresholds, by item."""
        return np.asarray(self.rows[self.matrix == 2])

    @property
    def scale_factors(self) -> Ints:
        """The table's rows that hold the scale factors."""
        return np.asarray(self.rows[self.matrix == 3])

    @cached_property
    def links(self) -> Links:
        """The free rows, with weights of 1, and then `derived`."""
        own = (self.matrix, self.head, self.tail, self.index, np.ones(len(self.rows)))
        return Links(*(np.append(a[self.free], b) for a, b in zip(own, self.derived, strict=True)))

    @cached_property
    def cells(self) -> tuple[Ints, Ints, Floats]:
        """The flat positions of the links in the stack, both ways round; entries and weights."""
        size = self.n_variables
        (matrix, head, tail, entry, weight) = self.links
        mirrored = (matrix == 1) & (head != tail)
        return (
            np.append(
                (matrix * size + head) * size + tail, ((size + tail) * size + head)[mirrored]
            ),
            np.append(entry, entry[mirrored]),
            np.append(weight, weight[mirrored]),
        )

    @cached_property
    def pattern(self) -> Bools:
        """The cells of B and Omega that can be nonzero."""
        pattern: Bools = self.fixed != 0
        pattern.flat[self.cells[0]] = True
        return pattern

    @cached_property
    def loading_pattern(self) -> Bools:
        """The cells of B that hold a loading, not a path, and can be nonzero."""
        cells = np.zeros(self.fixed.shape[1:], dtype=bool)
        cells[self.head[self.is_loading], self.tail[self.is_loading]] = True
        present: Bools = cells & self.pattern[0]
        return present

    @cached_property
    def main_pattern(self) -> Bools:
        """The loadings that are not marked as penalized; all, for a factor that has no other."""
        main = self.loading_pattern.copy()
        main[self.head[self.marked & self.is_loading], self.tail[self.marked & self.is_loading]] = (
            False
        )
        return np.where(main.any(axis=0), main, self.loading_pattern)

    @cached_property
    def depth(self) -> int | None:
        """The longest chain of arrows, or None if the arrows form a loop."""
        arrows = self.pattern[0]
        remaining = np.ones(self.n_variables, dtype=bool)
        depth = -1
        while remaining.any():
            still = remaining & arrows[:, remaining].any(axis=1)
            if still.sum() == remaining.sum():
                return None
            remaining = still
            depth = depth + 1
        return depth

    def matrices(self, theta: Floats) -> tuple[Floats, Floats]:
        """B and Omega. Leading axes of theta are kept."""
        paths, residual = self.stated_matrices(theta)
        items, _, scale_factors = self.responses
        if scale_factors is not None:
            residual[..., items, items] = 0
            offsets, entries, slopes = scale_factors
            with np.errstate(divide="ignore"):
                gaps: Floats = (offsets + theta[..., entries] @ slopes) ** -2.0
            gaps -= self.variances(paths, residual)[..., items]
            if self.pattern[0][:, items].any():  # One's residual is part of another's variance.
                shares = self.total_effects(paths)[..., items[:, None], items] ** 2
                gaps = np.linalg.solve(shares, gaps[..., None])[..., 0]
            residual[..., items, items] = gaps
        return paths, residual

    def implied_values(self, theta: Floats) -> Floats:
        """The values of `responses.implied_rows`. NaN for the scale of a negative variance."""
        most = _CELLS_AT_ONCE // self.fixed.size + 1
        if theta[..., :1].size > most:
            flat = theta.reshape(-1, theta.shape[-1])
            pieces = np.split(flat, range(most, len(flat), most))
            return np.vstack(list(map(self.implied_values, pieces))).reshape(*theta.shape[:-1], -1)
        items = self.responses.items
        if self.responses.scale_factors is not None:
            return self.matrices(theta)[1][..., items, items]
        variances = self.variances(*self.matrices(theta))[..., items]
        return np.where(variances > 0, variances, np.nan) ** -0.5

    def stated_matrices(self, theta: Floats) -> tuple[Floats, Floats]:
        """The same, with the placeholders of residual variances that follow from the rest."""
        positions, index, weights = self.cells
        if theta.ndim == 1 and not self.derived.entry.size:
            stack = self.fixed.copy()
            stack.put(positions, theta[index])
            return stack[0], stack[1]
        flat = np.tile(self.fixed.ravel(), (*theta.shape[:-1], 1))
        if self.derived.entry.size:
            np.add.at(flat.T, positions, (theta[..., index] * weights).T)
        else:
            flat[..., positions] = theta[..., index]
        stack = flat.reshape(*theta.shape[:-1], *self.fixed.shape)
        return stack[..., 0, :, :], stack[..., 1, :, :]

    def total_effects(self, paths: Floats) -> Floats:
        """(I - B)^-1. Raises LinAlgError where a loop makes I - B singular."""
        if self.depth is None:
            return np.linalg.inv(self._identity - paths)
        total = self._identity + paths
        for _ in range(self.depth - 1):
            total = self._identity + paths @ total
        return total

    @cached_property
    def _senders(self) -> Ints:
        """The variables that send arrows, but for the constant, which has no variance."""
        sends = self.pattern[0].any(axis=0)
        sends[self.n_observed : self.n_visible] = False
        return np.flatnonzero(sends)

    def variances(self, paths: Floats, residual: Floats) -> Floats:
        """Those of all variables, at the cost of the few that send arrows."""
        senders = self._senders
        direct = paths[..., senders]
        effects = direct
        if self.depth is None:
            effects = direct @ np.linalg.inv(np.eye(len(senders)) - direct[..., senders, :])
        for _ in range((self.depth or 1) - 1):
            effects = direct + direct @ effects[..., senders, :]
        with_senders = residual[..., senders]
        pull = 2 * with_senders + effects @ with_senders[..., senders, :]
        own = residual.diagonal(axis1=-2, axis2=-1)
        return np.asarray(own + np.einsum("...ij,...ij->...i", effects, pull))

    def moments(self, theta: Floats, of: slice = slice(None)) -> tuple[Floats, Floats]:
        """The means and covariances of all variables, or some. Leading axes of theta are kept."""
        paths, residual = self.matrices(theta)
        total = self.total_effects(paths)[..., of, :]
        mean: Floats = np.zeros(total.shape[:-1])
        if self.has_means:
            mean = total[..., self.n_observed]
            residual[..., self.n_observed, self.n_observed] = 0
        return mean, total @ residual @ total.swapaxes(-1, -2)

    def mean_slopes(self, theta: Floats) -> Floats:
        """The derivatives of the observed means by the entries of theta that are intercepts."""
        matrix, head, tail, entry, weight = self.links
        own = (matrix == 0) & (tail == self.n_observed) & self.has_means
        total = self.total_effects(self.matrices(theta)[0])[: self.n_observed]
        slopes = np.zeros((self.n_observed, len(theta)))
        np.add.at(slopes.T, entry[own], (total[:, head[own]] * weight[own]).T)
        return slopes

    def factor_covariances(self, theta: Floats) -> Floats:
        """The total covariances of the factors."""
        return self.moments(theta, slice(self.n_visible, None))[1]

    def observed_moments(self, theta: Floats) -> tuple[Floats, Floats]:
        """The means and covariances of the observed variables."""
        return self.moments(theta, slice(self.n_observed))

    @cached_property
    def _identity(self) -> Floats:
        return np.eye(self.n_variables)


def variable_names(table: "ParameterTable") -> tuple[str, ...]:
    """The names along B and Omega. The constant's is empty, like an intercept's right side."""
    constant = [""] if table.has_means else []
    return (*table.observed, *constant, *table.factors)


def lay_out(table: "ParameterTable") -> tuple[GroupLayout, ...]:
    """The layout of each group."""
    place = {name: k for k, name in enumerate(variable_names(table))}
    cells = [row.cell for row in table.rows]
    group = np.array([row.group for row in table.rows])
    for slope, moved in zip(*table.moderation, strict=True):
        cells[slope] = cells[moved]
        group[slope] = -1
    matrix = np.array([_MATRIX_OF[cell[0]] for cell in cells])
    head = np.array([place[cell[1]] for cell in cells])
    tail = np.array([place[cell[1] if cell[0] == "|" else cell[2]] for cell in cells])
    values = np.array([row.value or 0.0 for row in table.rows])
    dependent, offsets, slopes = table.dependents
    values[dependent] = offsets
    is_loading = np.array([row.op == "=~" for row in table.rows])
    marked = np.array([row.pen for row in table.rows])
    layouts = []
    for number in range(len(table.groups)):
        rows = np.flatnonzero(group == number)
        fixed = np.zeros((2, len(place), len(place)))
        own = rows[matrix[rows] < 2]
        fixed[matrix[own], head[own], tail[own]] = values[own]
        fixed[1] += fixed[1].T - np.diag(fixed[1].diagonal())
        if table.has_means:
            fixed[1, place[""], place[""]] = 1.0
        where: Any = (part[rows] for part in (matrix, head, tail, table.index, is_loading, marked))
        which, entry = np.nonzero((slopes != 0) & np.isin(dependent, own)[:, None])
        linked = dependent[which]
        derived = Links(matrix[linked], head[linked], tail[linked], entry, slopes[which, entry])
        scale_factors = rows[matrix[rows] == 3]
        responses = Responses(head[scale_factors], scale_factors, None)
        if scale_factors.size and table.parameterization == "delta":
            variances = rows[(matrix[rows] == 1) & (head[rows] == tail[rows])]
            row_of = dict(zip(head[variances], variances, strict=True))
            implied = np.array([row_of[item] for item in head[scale_factors]])
            entries = table.entries_of(scale_factors)
            linear = values[scale_factors], entries, table.slopes(scale_factors, entries).T
            responses = Responses(head[scale_factors], implied, linear)
        arrays: Any = (fixed, rows, *where, derived, responses)
        layouts.append(GroupLayout(len(table.observed), table.has_means, *arrays))
    return tuple(layouts)
