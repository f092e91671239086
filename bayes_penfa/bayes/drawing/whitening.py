"""Coordinates in which the posterior is roughly a standard normal, and its density in them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats, symmetric_root
from bayes_penfa.bayes.drawing.kernel import records
from bayes_penfa.bayes.drawing.mirrors import Mirror, mirrors_of
from bayes_penfa.bayes.priors.density import Density, Kind
from bayes_penfa.inference.covariance import positive_definite_inverse
from bayes_penfa.likelihood.protocol import point_or_fail
from bayes_penfa.solvers.subproblem import Curvature, Dense
from bayes_penfa.solvers.trust_region import minimize

LogDensity = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Frame:
    """v = centre + root @ u, and then mirrored wherever it falls beyond a bound."""

    centre: Floats
    root: Floats
    mirrors: tuple[Mirror, ...] = ()

    def positions(self, u: Floats) -> Floats:
        """v for each row of u."""
        v = self.centre + u @ self.root.T
        for mirror in self.mirrors:
            v -= np.minimum(mirror.offset + v @ mirror.normal, 0)[..., None] * mirror.step
        return v


def log_density(density: Density, frame: Frame) -> LogDensity:
    """The compiled log density of u, with its gradient."""
    from bayes_penfa.bayes.drawing.kernel.posterior import log_posterior
    from bayes_penfa.bayes.jit import bound

    problem = density.problem
    patterns = records.patterns_of(problem)
    model = records.model_of(problem, [len(group.counts) for group in problem.sample.groups])
    axes = records.axes_of(frame.centre, frame.root, frame.mirrors)
    return bound(log_posterior, axes, records.prior_of(density), model, patterns)


class _GivenScales:
    """The negative log density with the scales held, and with normals in place of Laplace's."""

    def __init__(self, density: Density, position: Floats) -> None:
        self._density, self._position = density, position
        self.moving = ~density.where(Kind.HALF_NORMAL, Kind.HALF_CAUCHY, Kind.SHARE)
        smooth = [
            own._replace(kind=Kind.GAUSS) if own.kind == Kind.LAPLACE else own
            for own in density.coordinates
        ]
        origin = Frame(np.zeros(len(position)), np.eye(len(position)))
        self._log_density = log_density(replace(density, coordinates=smooth), origin)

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
    scaled = ((density.structure[:, 1] >= 0) | density.where(Kind.MIXTURE))[moving]
    fixed, numbers = np.ix_(~scaled, ~scaled), np.flatnonzero(moving)
    inverse = positive_definite_inverse(precision[fixed], precision.diagonal()[~scaled])[0]
    root[np.ix_(numbers[~scaled], numbers[~scaled])] = symmetric_root(inverse)
    return Frame(centre, root, mirrors_of(density, centre))
