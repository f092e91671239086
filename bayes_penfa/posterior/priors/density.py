"""A posterior in unconstrained coordinates, described once for the sampler and for PyMC.

Each coordinate v has a kind, which gives its prior and its value x. theta is a sparse linear map of
x, except that a covariance is its correlation times two standard deviations. The coordinates are
PyMC's own transformed ones, except after `pivoted`.
"""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit, ndtr

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.penalties.terms import PenaltyRows
from bayes_penfa.posterior.draws import Coverage
from bayes_penfa.posterior.priors import pivots
from bayes_penfa.posterior.priors.mixture import Classes, Membership
from bayes_penfa.posterior.priors.probit import Probit
from bayes_penfa.posterior.stated import Stated
from bayes_penfa.spec.laws import Law

_LEEWAY = 0.08
_MATRIX_LEEWAY = 0.02
"""As a share of the variables' variances."""
_DENSE = 4
"""With more cells in use for each variable, small pivots make funnels that NUTS cannot follow."""


class Kind(IntEnum):
    """What a coordinate is. Its two constants a and b are given for each."""

    NORMAL = 0
    """x = v, with mean a and precision b."""
    VARIANCE = 1
    """x = exp(2 v), whose root is Gamma(a, b). At (2, 0) the prior is flat in x."""
    CORRELATION = 2
    """x = tanh(v / 2), with (x + 1) / 2 distributed as Beta(a, b)."""
    GAUSS = 3
    """x = a * scale * v, with v standard normal."""
    LAPLACE = 4
    """x = a * scale * v, with v standard Laplace."""
    HORSESHOE = 5
    """x = a * s / sqrt(1 + (s / b)^2) * v, with s = scale * local and v standard normal."""
    HALF_NORMAL = 6
    """A scale exp(v), half-normal with scale a."""
    HALF_CAUCHY = 7
    """A scale exp(v), half-Cauchy with scale a."""
    MIXTURE = 8
    """x = a * z, with z a stretched v from one of `Density.mixtures`."""
    SHARE = 9
    """Part of the shares of such a mixture."""
    LAW = 10
    """x = `Law.value_at(v)`, under a law that the user chose."""


class Coordinate(NamedTuple):
    """One coordinate. `scale` and `local` are the numbers of others, or -1 for a factor of 1."""

    name: str
    kind: Kind
    a: float
    b: float = 0.0
    scale: int = -1
    local: int = -1
    law: Law | None = None


class Covariance(NamedTuple):
    """theta[entry] is multiplied by `constant`, and by the roots of the variances that are free."""

    entry: int
    first: int
    second: int
    constant: float


@dataclass
class Density:
    """The coordinates, their map to theta, and any quadratic penalty on theta itself."""

    problem: Problem
    start: Floats
    """An admissible theta near the bulk of the posterior."""
    units: Floats
    coordinates: list[Coordinate] = field(default_factory=list)
    links: list[tuple[int, int, float]] = field(default_factory=list)
    """theta[entry] += weight * x[coordinate]."""
    covariances: list[Covariance] = field(default_factory=list)
    penalty: tuple[PenaltyRows, Floats] | None = None
    """Rows and their precisions. With them, the rest of the prior is flat in theta."""
    pairs: Ints | None = None
    """Entries of theta that the prior ties together across groups."""
    etas: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each learned penalty a constant and a power: eta = constant * scale ** power."""
    blocks: Ints = field(default_factory=lambda: np.zeros((0, 0, 0), dtype=np.int64))
    """The matrices whose variances' coordinates give pivots; see `pivots`."""
    mixtures: list[Classes] = field(default_factory=list)
    wording: dict[str, str] = field(default_factory=dict)
    """Each block's prior in words. The mixtures describe themselves."""
    stated: list[Stated] = field(default_factory=list)
    """The user's informative priors, which are among the coordinates."""
    coverage: Coverage = field(default_factory=Coverage)
    leeway: float = 0.0
    """How far below zero a residual variance or an eigenvalue may stray; see `softened`."""

    @cached_property
    def probit(self) -> Probit | None:
        """The exact likelihood of ordinal items. A penalized fit's loss is another matter."""
        exact = self.problem.table.ordered and self.penalty is None
        return Probit.of(self.problem) if exact else None

    @property
    def n_quantiles(self) -> int:
        """How many further coordinates that likelihood brings."""
        return 0 if self.probit is None else self.probit.n_quantiles

    def pivoted(self) -> "Density":
        """The same posterior, in coordinates without a wall around shrunken covariances."""
        variances = np.flatnonzero(self.link_matrix @ self.where(Kind.VARIANCE))
        correlations = [covariance.entry for covariance in self.covariances]
        direct = np.setdiff1d(np.arange(len(self.start)), correlations)
        blocks = pivots.pivoted_blocks(self.problem, variances, direct, self.start)
        return replace(self, blocks=blocks) if blocks.size else self

    @property
    def has_dense_blocks(self) -> bool:
        """Whether most variables with pivots covary with several others."""
        in_use = self.blocks < self.problem.table.size
        return bool(in_use.sum() > _DENSE * in_use.any(axis=2).sum())

    def softened(self) -> "Density":
        """The density with a normal tail beyond a wall at which NUTS would diverge.

        That is the wall at an implied residual variance of zero, or the one at which a dense matrix
        of covariances turns singular. The iterations inside it are draws from the posterior.
        """
        if self.probit is None and self.has_dense_blocks:
            return replace(self, blocks=self.blocks[:0, :0, :0], leeway=_MATRIX_LEEWAY)
        implied = self.probit is not None and self.probit.scales.fixed.size
        return replace(self, leeway=_LEEWAY) if implied else self

    def add(self, coordinate: Coordinate, *links: tuple[int, float]) -> int:
        """Add a coordinate that enters these entries of theta with these weights."""
        number = len(self.coordinates)
        self.coordinates.append(coordinate)
        self.links += [(entry, number, weight) for entry, weight in links]
        return number

    def add_correlation(self, entry: int, coordinate: Coordinate) -> None:
        """Give a covariance its own coordinate, on the scale of a correlation."""
        table = self.problem.table
        row = table.rows[table.first_rows[entry]]
        ends = [self._variance_rows[name, row.group] for name in (row.lhs, row.rhs)]
        constant = float(np.sqrt(np.prod([table.rows[k].value or 1.0 for k in ends])))
        self.covariances.append(
            Covariance(entry, table.index[ends[0]], table.index[ends[1]], constant)
        )
        self.add(coordinate, (entry, 1.0))

    def has_correlation(self, entry: int) -> bool:
        """Whether both variances of a covariance are fixed or in theta, so can give its scale."""
        table = self.problem.table
        row = table.rows[table.first_rows[entry]]
        ends = [self._variance_rows[name, row.group] for name in (row.lhs, row.rhs)]
        implied = self.problem.layouts[row.group].responses.implied_rows
        return not np.isin(ends, np.append(table.dependents.rows, implied)).any()

    @cached_property
    def _variance_rows(self) -> dict[tuple[str, int], int]:
        rows = self.problem.table.rows
        return {(row.lhs, row.group): k for k, row in enumerate(rows) if row.is_variance}

    @cached_property
    def structure(self) -> Ints:
        """Each coordinate's kind, scale and local scale."""
        return np.array([(c.kind, c.scale, c.local) for c in self.coordinates], dtype=np.int64)

    @cached_property
    def constants(self) -> Floats:
        """Each coordinate's a and b."""
        return np.array([(c.a, c.b) for c in self.coordinates], dtype=float)

    @cached_property
    def link_matrix(self) -> sparse.csr_array:
        """The linear part of the map from x to theta."""
        entries, numbers, weights = zip(*self.links, strict=True)
        shape = (self.problem.table.size, len(self.coordinates))
        return sparse.csr_array((weights, (entries, numbers)), shape=shape)

    @cached_property
    def laws(self) -> dict[int, Law]:
        """By their numbers, the laws of the coordinates that have one."""
        return {k: own.law for k, own in enumerate(self.coordinates) if own.law}

    def memberships(self) -> list[Membership]:
        """Those of the mixtures."""
        found = []
        for own in self.mixtures:
            weights = np.abs(self.link_matrix[:, own.members].toarray())
            # A deviation belongs to the group that it moves most, and a difference to both.
            entries, members = np.nonzero(weights == weights.max(axis=0))
            found.append(
                Membership(own.key, own.scales.tolist(), entries.tolist(), members.tolist())
            )
        return found

    def where(self, *kinds: Kind) -> Bools:
        """Which coordinates are of these kinds."""
        return np.isin(self.structure[:, 0], kinds)

    def spreads(self, v: Floats) -> Floats:
        """dx/dv for the coordinates that are linear in v, at each row of v."""
        padded = np.pad(v, ((0, 0), (0, 1)))
        (a, b) = self.constants.T
        spreads = np.exp(padded[:, self.structure[:, 1]] + padded[:, self.structure[:, 2]])
        slab = self.where(Kind.HORSESHOE)
        spreads[:, slab] /= np.hypot(1, spreads[:, slab] / b[slab])
        return np.where(self.where(Kind.GAUSS, Kind.LAPLACE, Kind.HORSESHOE), a * spreads, 1.0)

    def prior_precisions(self) -> Floats:
        """Roughly, the curvature of each coordinate's own prior."""
        a, b = self.constants.T
        found = np.where(self.where(Kind.NORMAL), b, 1.0)
        found = np.where(self.where(Kind.VARIANCE), np.maximum(a, 4), found)
        correlations = self.where(Kind.CORRELATION)
        found[correlations] = np.maximum(1 / (1 / a[correlations] + 1 / b[correlations]), 1)
        for k, law in self.laws.items():
            lower, upper = law.coordinate_of(law.quantiles(ndtr(np.array([-1, 1]))))
            found[k] = 4 / (upper - lower) ** 2
        return found

    def _deviations(self, theta: Floats) -> tuple[Ints, Floats]:
        entries, first, second, constant = map(np.array, zip(*self.covariances, strict=True))
        padded = np.pad(np.abs(theta), ((0, 0), (0, 1)), constant_values=1)
        return entries, constant * np.sqrt(padded[:, first] * padded[:, second])

    def theta(self, v: Floats) -> Floats:
        """theta for each row of v."""
        x = v * self.spreads(v)
        variances = self.where(Kind.VARIANCE)
        correlations = self.where(Kind.CORRELATION)
        x[:, variances] = np.exp(2 * v[:, variances])
        x[:, correlations] = np.tanh(v[:, correlations] / 2)
        for k, law in self.laws.items():
            x[:, k] = law.value_at(v[:, k])
        for mixture in self.mixtures:
            x[:, mixture.members] = self.constants[mixture.members, 0] * mixture.values(v)
        theta = pivots.to_variances((self.link_matrix @ x.T).T, self.blocks)
        if self.covariances:
            entries, products = self._deviations(theta)
            theta[:, entries] *= products
        return theta

    def starting_position(self) -> Floats:
        """A position near `start`, with every scale at that of its prior."""
        theta = pivots.to_pivots(self.start[None], self.blocks)
        if self.covariances:
            entries, products = self._deviations(theta)
            theta[:, entries] /= products
        scales = self.where(Kind.HALF_NORMAL, Kind.HALF_CAUCHY)
        v = np.zeros((1, len(self.coordinates)))
        v[:, scales] = np.log(self.constants[scales, 0])
        # The links of different coordinates are orthogonal, but for a group's deviations.
        links = self.link_matrix
        x = links.T @ theta[0] / np.maximum((links * links).sum(axis=0), 1e-300)
        variances = self.where(Kind.VARIANCE)
        correlations = self.where(Kind.CORRELATION)
        x[variances] = np.log(x[variances]) / 2
        x[correlations] = logit((1 + np.clip(x[correlations], -0.999, 0.999)) / 2)
        for k, law in self.laws.items():
            variable = x[k] ** (1 / law.power)
            if not law.low < variable < law.high:
                variable = law.quantiles(np.array(0.1 if variable <= law.low else 0.9))
            x[k] = law.coordinate_of(variable)
        for mixture in self.mixtures:
            own = mixture.members
            x[own] = mixture.positions(x[own] / self.constants[own, 0])
        return np.asarray(np.where(scales, v[0], x / self.spreads(v)[0]))

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        """Positions from the prior, which is confined to the admissible ones."""
        kept = np.zeros((0, len(self.coordinates)))
        for _ in range(200):
            v = np.column_stack([_draw(coordinate, count, rng) for coordinate in self.coordinates])
            for mixture in self.mixtures:
                mixture.draw_prior(v, rng)
            kept = np.vstack([kept, v[admissible_draws(self.problem, self.theta(v))]])
            if len(kept) >= count:
                return kept[:count]
        raise PenfaError(
            "Almost no draw from this prior is admissible, so it cannot be simulated. Narrow the "
            "prior of the covariances, or leave out prior_predictive."
        )


def _draw(coordinate: Coordinate, count: int, rng: np.random.Generator) -> Floats:
    kind, a, b = coordinate[1:4]
    noise = rng.standard_normal(count)
    if coordinate.law:
        return coordinate.law.coordinate_of(coordinate.law.quantiles(ndtr(noise)))
    if kind == Kind.NORMAL:
        return np.asarray(a + noise / np.sqrt(b))
    if kind == Kind.VARIANCE:
        return np.log(rng.gamma(a, 1 / b, count))
    if kind == Kind.CORRELATION:
        return np.asarray(logit(rng.beta(a, b, count)))
    if kind in (Kind.HALF_NORMAL, Kind.HALF_CAUCHY):
        divisor = rng.standard_normal(count) if kind == Kind.HALF_CAUCHY else 1.0
        return np.log(a * np.abs(noise / divisor))
    return rng.laplace(size=count) if kind == Kind.LAPLACE else noise
