"""Coordinates in which the posterior is roughly a standard normal, and its density in them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats, symmetric_root
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.inference.covariance import positive_definite_inverse
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.posterior.nuts.kernel import packing
from bayes_penfa.posterior.nuts.mirrors import Mirror, mirrors_of
from bayes_penfa.posterior.priors.density import Density, Kind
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


def log_density(density: Density, frame: Frame, with_rows: bool = True) -> LogDensity:
    """The compiled log density of u, with its gradient. A probit's rows can be left out."""
    from bayes_penfa.posterior.libraries.jit import bound

    problem = density.problem
    probit = density.probit
    head = packing.axes_of(frame.centre, frame.root, frame.mirrors), packing.prior_of(density)
    if probit is None:
        from bayes_penfa.posterior.nuts.kernel import normal

        patterns = packing.patterns_of(problem)
        model = packing.model_of(density, [len(group.counts) for group in problem.sample.groups])
        return bound(normal.log_posterior, *head, model, patterns)
    from bayes_penfa.posterior.nuts.kernel import ordinal

    probit = probit if with_rows else replace(probit, rows=[rows[:0] for rows in probit.rows])
    model = packing.model_of(density, [0] * len(probit.rows))
    answers = packing.answers_of(probit, len(frame.centre), density.leeway)
    return bound(ordinal.log_posterior, *head, model, answers)


class _GivenScales:
    """The negative log density with the scales held, and with normals in place of Laplace's.

    The ordered probit has no mode apart from its quantiles, so the least squares loss stands in.
    """

    def __init__(self, density: Density, position: Floats) -> None:
        self._density = density
        self._position = position
        self.moving = ~density.where(Kind.HALF_NORMAL, Kind.HALF_CAUCHY, Kind.SHARE)
        smooth = [
            own._replace(kind=Kind.GAUSS) if own.kind == Kind.LAPLACE else own
            for own in density.coordinates
        ]
        origin = Frame(np.zeros(len(position)), np.eye(len(position)))
        self._log_density = log_density(replace(density, coordinates=smooth), origin, False)

    def value(self, x: Floats) -> float:
        self._trial = self._position.copy()
        self._trial[self.moving] = x
        logp, self._gradient = self._log_density(self._trial)
        if self._density.probit and np.isfinite(logp):
            point = self._density.problem.likelihood.at(self._density.theta(self._trial[None])[0])
            return np.inf if point is None else point.loss - logp
        return -logp

    def accept(self) -> Floats:
        self._position = self._trial
        gradient = -self._gradient[self.moving]
        if self._density.probit:
            theta, jacobian = self._linearized()
            gradient += (
                jacobian @ point_or_fail(self._density.problem.likelihood.at(theta)).gradient
            )
        return gradient

    def _linearized(self) -> tuple[Floats, Floats]:
        """theta, and its derivatives by the coordinates that move."""
        theta = self._density.theta
        v = self._position
        steps = 1e-6 * np.eye(len(v))[self.moving]
        return theta(v[None])[0], (theta(v + steps) - theta(v - steps)) / 2e-6

    def model(self, calibrated: bool = False) -> tuple[Curvature, Floats]:
        """J_p carried over to the coordinates, plus the curvature of their own priors."""
        density = self._density
        (theta, jacobian) = self._linearized()
        information = point_or_fail(density.problem.smooth.at(theta)).information("fisher").dense()
        if calibrated:
            spread = density.problem.likelihood.score_covariance(theta)
            information = calibrate(Quadratic(information, 0 * theta), spread).information
        matrix = jacobian @ information @ jacobian.T
        own = density.prior_precisions()[self.moving]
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
    precision = objective.model(density.probit is not None)[0].dense()
    root = np.eye(len(centre)) / 2
    # A coordinate whose scale is learned keeps an axis of its own, for the sampler to adapt.
    scaled = ((density.structure[:, 1] >= 0) | density.where(Kind.MIXTURE))[moving]
    fixed = np.ix_(~scaled, ~scaled)
    numbers = np.flatnonzero(moving)
    inverse = positive_definite_inverse(precision[fixed], precision.diagonal()[~scaled])[0]
    root[np.ix_(numbers[~scaled], numbers[~scaled])] = symmetric_root(inverse)
    return Frame(centre, root, mirrors_of(density, centre))
