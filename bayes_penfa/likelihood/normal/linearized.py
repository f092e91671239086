"""The sample moments of continuous variables to first order, for the errors of residuals."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.capabilities import Linearized
from bayes_penfa.likelihood.normal.unrestricted import Unrestricted, as_vector
from bayes_penfa.likelihood.structure import Structure

_STEP = 1e-4
"""In standard errors."""


def moment_jacobian(structure: Structure, theta: Floats, errors: Floats) -> tuple[Ints, Floats]:
    """A group's entries of theta, and moments by entries. `errors` set the differences' steps."""
    entries = np.unique(structure.index)
    steps = _STEP * errors[entries]
    moves = np.zeros((len(entries), len(theta)))
    moves[np.arange(len(entries)), entries] = steps
    moments = structure.layout.observed_moments
    up, down = (as_vector(*moments(theta + sign * moves)) for sign in (1, -1))
    return entries, (up - down).T / (2 * steps)


def linearized(
    unrestricted: Unrestricted, structure: Structure, theta: Floats, errors: Floats, gamma: Floats
) -> Linearized:
    """As in lavaan, W is taken at the implied moments. `gamma` is their sampling covariance."""
    mean, cov = structure.layout.observed_moments(theta)
    if not structure.layout.has_means:
        mean = unrestricted.statistics.saturated.mean
    implied = as_vector(mean, cov)
    entries, jacobian = moment_jacobian(structure, theta, errors)
    weighted = jacobian.T @ unrestricted.information_at(implied)
    crossed = weighted @ gamma
    places = np.zeros(cov.shape, dtype=int)
    left, right = np.triu_indices(len(cov))
    places[left, right] = places[right, left] = np.arange(len(left))
    return Linearized(
        entries=entries,
        jacobian=jacobian.T,
        information=weighted @ jacobian,
        crossed=crossed,
        score_covariance=crossed @ weighted.T,
        variances=gamma.diagonal().copy(),
        residuals=unrestricted.estimate - implied,
        places=places,
    )
