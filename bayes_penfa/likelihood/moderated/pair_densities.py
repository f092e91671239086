"""The log probability of a pair of answers, and its derivatives.

An ordinal answer is the interval of its standardized latent response, from a lower to an upper end.
A continuous one is a point, which stands as both ends, and whose derivative is given to the lower.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.samples.ordinal.polychoric import bivariate_cdf

_LEAST_PROBABILITY = 1e-13
_SIGNS = np.array([[-1.0], [1.0]])


class Answers(NamedTuple):
    """One item's answers."""

    ends: Floats
    """Two by rows."""
    is_ordinal: bool


class PairDensity(NamedTuple):
    """By row: the log probability or density, and its derivatives by the ends and by rho."""

    log: Floats
    by_first: Floats
    by_second: Floats
    by_rho: Floats


def normal_density(x: Floats) -> Floats:
    """That of the standard normal distribution."""
    return np.asarray(np.exp(-x * x / 2) / np.sqrt(2 * np.pi))


def between(ends: Floats) -> Floats:
    """The normal probability between two ends, from the tail in which it loses no digits."""
    flip = np.where(ends.sum(axis=0) > 0, -1.0, 1.0)
    return np.asarray(flip * (ndtr(flip * ends[1]) - ndtr(flip * ends[0])))


def pair_density(first: Answers, second: Answers, rho: Floats) -> PairDensity:
    """That of two items whose latent responses have this correlation in each row."""
    if first.is_ordinal and second.is_ordinal:
        return _both_ordinal(first.ends, second.ends, rho)
    if first.is_ordinal:
        return _ordinal_given_point(first.ends, second.ends[0], rho)
    if second.is_ordinal:
        log, by_second, by_first, by_rho = _ordinal_given_point(second.ends, first.ends[0], rho)
        return PairDensity(log, by_first, by_second, by_rho)
    return _both_points(first.ends[0], second.ends[0], rho)


def _both_ordinal(first: Floats, second: Floats, rho: Floats) -> PairDensity:
    root = np.sqrt(1 - rho**2)
    corners = bivariate_cdf(first[:, None], second[None], rho)
    probability = corners[1, 1] - corners[0, 1] - corners[1, 0] + corners[0, 0]
    probability = np.maximum(probability, 0) + _LEAST_PROBABILITY
    # The other answer's ends, standardized given each end of this one.
    second_given = (second[:, None] - rho * first) / root
    first_given = (first[:, None] - rho * second) / root
    heights = _SIGNS * normal_density(first)
    by_rho = (_SIGNS[:, None] * normal_density(second_given) * heights).sum(axis=(0, 1)) / root
    return PairDensity(
        log=np.log(probability),
        by_first=heights * between(second_given) / probability,
        by_second=_SIGNS * normal_density(second) * between(first_given) / probability,
        by_rho=by_rho / probability,
    )


def _ordinal_given_point(ends: Floats, point: Floats, rho: Floats) -> PairDensity:
    root = np.sqrt(1 - rho**2)
    given = (ends - rho * point) / root
    probability = between(given) + _LEAST_PROBABILITY
    by_ends = _SIGNS * normal_density(given) / probability / root
    return PairDensity(
        log=np.log(probability) - point**2 / 2,
        by_first=by_ends,
        by_second=_at_lower_end(-rho * by_ends.sum(axis=0) - point),
        by_rho=(by_ends * (rho * given / root - point)).sum(axis=0),
    )


def _both_points(x: Floats, y: Floats, rho: Floats) -> PairDensity:
    rest = 1 - rho**2
    distance = (x**2 - 2 * rho * x * y + y**2) / rest
    return PairDensity(
        log=-(np.log(rest) + distance) / 2,
        by_first=_at_lower_end((rho * y - x) / rest),
        by_second=_at_lower_end((rho * x - y) / rest),
        by_rho=(rho + x * y - rho * distance) / rest,
    )


def _at_lower_end(derivative: Floats) -> Floats:
    return np.stack([derivative, np.zeros(len(derivative))])
