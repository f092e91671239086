"""Coordinates in which the posterior is roughly a standard normal, and its density in them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, symmetric_root
from bayes_penfa.bayes.priors.density import Density, Kind
from bayes_penfa.inference.covariance import positive_definite_inverse
from bayes_penfa.likelihood.normal_only import require_normal
from bayes_penfa.likelihood.protocol import point_or_fail
from bayes_penfa.solvers.subproblem import Curvature, Dense
from bayes_penfa.solvers.trust_region import minimize

LogDensity = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Frame:
    """v = centre + root @ u."""

    centre: Floats
    root: Floats


def _likelihood_arrays(density: Density) -> tuple[Any, ...]:
    problem, cells, centres, products = density.problem, [], [], []
    for number, group in enumerate(require_normal(problem, "compiled").groups):
        layout, statistics = group.structure.layout, group.statistics
        own = np.column_stack([layout.matrix, layout.head, layout.tail, layout.index])[layout.free]
        own = np.pad(own.astype(float), ((0, 0), (0, 2)))
        if problem.guards:
            guard = problem.guards[number]
            own[guard.cells, 4] = guard.strength
            own[guard.cells, 5] = guard.sample_variances * (guard.kind == "hirose")
        cells.append(own)
        centres.append(np.append(statistics.centre, 0)[: layout.n_visible] * layout.has_means)
        # A negative diagonal entry marks a variable that the pattern lacks.
        marked = group.products.copy()
        patterns, variables = np.nonzero(~statistics.observed)
        marked[patterns, variables, variables] = -1
        products.append(marked)
    bounds = np.cumsum([(0, 0), *zip(map(len, cells), map(len, products), strict=True)], axis=0)
    counts = np.concatenate([group.counts for group in problem.sample.groups])
    fixed = np.array([layout.fixed for layout in problem.layouts])
    return fixed, np.array(centres), np.vstack(cells), counts, np.vstack(products), bounds


def _prior_arrays(density: Density) -> tuple[Floats, Floats]:
    """The coordinates' constants, flat for a pivot; and those of the pivoted variances' priors."""
    constants, flat = density.constants.copy(), (2.0, 0.0)
    priors = np.tile(flat, (density.problem.table.size + 2, 1))
    pivoted = set(density.blocks.diagonal(axis1=1, axis2=2).ravel().tolist())
    for entry, number, _ in density.links:
        if entry in pivoted:
            priors[entry], constants[number] = constants[number], flat
    return constants, priors


def log_density(density: Density, frame: Frame, structure: Ints | None = None) -> LogDensity:
    """The compiled log density of u, with its gradient."""
    from bayes_penfa.bayes.drawing.kernel import log_posterior

    table, penalty = density.problem.table, np.zeros((0, 3))
    if density.penalty is not None:
        rows, precisions = density.penalty
        penalty = np.column_stack([rows.left, rows.right, precisions])
    arrays = (
        np.vstack([frame.root.T, frame.centre]),
        density.structure if structure is None else structure,
        *_prior_arrays(density),
        density.blocks,
        np.array(density.links, dtype=float),
        np.array(density.covariances, dtype=float).reshape(-1, 4),
        penalty,
        *_likelihood_arrays(density),
    )
    arguments: tuple[Any, ...] = (
        *map(np.ascontiguousarray, arrays),
        table.size,
        table.has_means,
        density.penalty is not None,
    )
    return lambda u: log_posterior(u, *arguments)


class _GivenScales:
    """The negative log density with the scales held, and with normals in place of Laplace's."""

    def __init__(self, density: Density, position: Floats) -> None:
        self._density, self._position = density, position
        self.moving = ~density.where(Kind.HALF_NORMAL, Kind.HALF_CAUCHY)
        structure = density.structure.copy()
        structure[density.where(Kind.LAPLACE), 0] = Kind.GAUSS
        origin = Frame(np.zeros(len(position)), np.eye(len(position)))
        self._log_density = log_density(density, origin, structure)

    def value(self, x: Floats) -> float:
        self._trial = self._position.copy()
        self._trial[self.moving] = x
        logp, self._gradient = self._log_density(self._trial)
        return -logp

    def accept(self) -> Floats:
        self._position = self._trial
        return -self._gradient[self.moving]

    def model(self) -> tuple[Curvature, Floats]:
        """J_p carried over to the coordinates, plus the curvature of their own priors."""
        density, v = self._density, self._position
        theta, steps = density.theta(v[None])[0], 1e-6 * np.eye(len(v))[self.moving]
        jacobian = (density.theta(v + steps) - density.theta(v - steps)) / 2e-6
        information = point_or_fail(density.problem.smooth.at(theta)).information("fisher").dense()
        matrix = jacobian @ information @ jacobian.T
        own = np.where(density.where(Kind.NORMAL), density.constants[:, 1], 1.0)[self.moving]
        own += 3 * density.where(Kind.VARIANCE)[self.moving]
        scale = np.sqrt(np.abs(matrix.diagonal()) + own)
        if density.penalty is not None:
            rows, precisions = density.penalty
            matrix += jacobian @ rows.add_to(np.zeros_like(information), precisions) @ jacobian.T
        return Dense(matrix + np.diag(own)), scale

    def revise(self) -> bool:
        return False


def whiten(density: Density) -> Frame:
    """The frame of the normal approximation at the mode, given the scales."""
    centre = density.starting_position()
    objective = _GivenScales(density, centre.copy())
    moving = objective.moving
    radius = float(density.problem.sample.n) ** 0.5
    found = minimize(objective, centre[moving], radius=radius, max_iter=200, tolerance=1e-2)
    centre[moving] = found.x
    precision = objective.model()[0].dense()
    root = np.eye(len(centre)) / 2
    # A coordinate whose scale is learned keeps an axis of its own, for the sampler to adapt.
    scaled = (density.structure[:, 1] >= 0)[moving]
    fixed, numbers = np.ix_(~scaled, ~scaled), np.flatnonzero(moving)
    inverse = positive_definite_inverse(precision[fixed], precision.diagonal()[~scaled])[0]
    root[np.ix_(numbers[~scaled], numbers[~scaled])] = symmetric_root(inverse)
    return Frame(centre, root)
