"""What the loss says of each omitted pair, as a correlation that all groups share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference.calibration import Quadratic
from bayes_penfa.likelihood.capabilities import PairTerms
from bayes_penfa.likelihood.features import MISFIT_PRIOR, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.elimination import lower_factor
from bayes_penfa.posterior.misfit import LARGE_SD, SHARED_BY_GROUPS, pair_units

_CELLS_AT_ONCE = 2_000_000


def _in_batches(problem: Problem, theta: Floats, pairs: Ints) -> Iterator[list[PairTerms]]:
    """For a few pairs at a time, each group's terms in units of correlations."""
    likelihood = require(problem.likelihood, MISFIT_PRIOR)
    groups = range(len(problem.layouts))
    sources = [likelihood.pair_terms(group, theta) for group in groups]
    units = [pair_units(problem, group, theta, pairs) for group in groups]
    width = _CELLS_AT_ONCE // max(len(problem.table.rows), len(pairs)) + 1
    for first in range(0, len(pairs), width):
        span = slice(first, first + width)
        yield [
            source(pairs[span]).scaled(own[span])
            for source, own in zip(sources, units, strict=True)
        ]


def _summed(by_group: list[PairTerms], size: int) -> PairTerms:
    cross = np.zeros((size, len(by_group[0].gradient)))
    for terms in by_group:
        cross[terms.entries] += terms.cross
    return PairTerms(
        gradient=np.sum([terms.gradient for terms in by_group], axis=0),
        information=np.sum([terms.information for terms in by_group], axis=0),
        entries=np.arange(size),
        cross=cross,
    )


class MinorEffect(NamedTuple):
    """What the minor covariances do to a loss, for each unit of tau squared."""

    on_score: Floats
    """M, which is added to the gradient's covariance K."""
    on_discrepancy: float
    """What is added to the mean of the chi-square before anything is fitted."""


def minor_effect(problem: Problem, theta: Floats, pairs: Ints) -> MinorEffect:
    """Correlations r move the gradient by C r, with C the cross-information. So M is C C'."""
    size = len(theta)
    shared = SHARED_BY_GROUPS if len(problem.layouts) > 1 else 0.0
    on_score = np.zeros((size, size))
    on_discrepancy = 0.0
    for by_group in _in_batches(problem, theta, pairs):
        for terms in by_group:
            own = np.ix_(terms.entries, terms.entries)
            on_score[own] += (1 - shared) * (terms.cross @ terms.cross.T)
            on_discrepancy += float(terms.information.sum())
        if shared:
            cross = _summed(by_group, size).cross
            on_score += shared * (cross @ cross.T)
    return MinorEffect(on_score, on_discrepancy)


class Evidence(NamedTuple):
    """Each pair's log-likelihood `score * r - information * r**2 / 2`, with theta integrated out.

    `score**2 / information` is the pair's modification index.
    """

    score: Floats
    information: Floats

    def log_bayes_factors(self, inflation: float = 1.0) -> Floats:
        """For a large correlation against none, if the scores vary by so much more than chance."""
        growth = 1 + LARGE_SD**2 * self.information / inflation
        return np.asarray(((LARGE_SD * self.score / inflation) ** 2 / growth - np.log(growth)) / 2)


def evidence(problem: Problem, theta: Floats, pairs: Ints, posterior: Quadratic) -> Evidence:
    """That of each pair alone, given the negative log posterior of theta to second order."""
    factor = lower_factor(posterior.information)
    gradient = solve_triangular(factor, posterior.gradient, lower=True)
    scores = []
    informations = []
    for by_group in _in_batches(problem, theta, pairs):
        terms = _summed(by_group, len(theta))
        cross = solve_triangular(factor, terms.cross, lower=True, check_finite=False)
        scores.append(gradient @ cross - terms.gradient)
        informations.append(np.maximum(terms.information - (cross**2).sum(axis=0), 0))
    return Evidence(np.concatenate(scores), np.concatenate(informations))
