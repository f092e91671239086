"""A view of draws with misfit: the omitted pairs, and the model with those put in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, cholesky
from bayes_penfa.inference.reliability import Omitted
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.misfit import MinorCovariances, Misfit, pair_units
from bayes_penfa.spec.pairs import with_pairs

_CELLS_AT_ONCE = 1_000_000
_MOST_CELLS = 10_000_000
"""Of all groups' matrices times the draws. Beyond it the draws are thinned."""
_FEWEST_DRAWS = 200


class WholeCovariances(NamedTuple):
    """Some draws of theta, each with all the covariances that its model omits."""

    theta: Floats
    covariances: Floats
    """By draw, group and omitted pair: the large part plus the minor one."""


def whole_covariances(
    draws: Draws, misfit: Misfit, most: int | None, expected: bool = False
) -> WholeCovariances:
    """Of `most` draws, or of fewer in a large model; of all for None. The seed is fixed.

    If they are `expected`, the minor parts are their means given the rest of the draw.
    """
    problem = draws.problem
    n_groups = len(problem.layouts)
    cells = len(problem.table.observed) ** 2
    count = len(draws)
    if most is not None:
        count = min(most, max(_MOST_CELLS // (n_groups * cells), _FEWEST_DRAWS))
    theta = draws.thinned(count)
    large = draws.thin(misfit.covariances, count)
    tau = draws.thin(misfit.tau, count)
    typical = np.median(theta, axis=0)
    rng = None if expected else np.random.default_rng(0)
    found = np.empty((len(theta), n_groups, len(misfit.pairs)))
    length = _CELLS_AT_ONCE // cells + 1
    for g in range(n_groups):
        minor = MinorCovariances(problem, misfit, g, typical)
        for first in range(0, len(theta), length):
            some = slice(first, first + length)
            found[some, g] = minor.added_to(large[some, g], theta[some], tau[some, g], rng)
    return WholeCovariances(theta, found)


def correlations(draws: Draws, misfit: Misfit, whole: WholeCovariances) -> Floats:
    """Draws by omitted pairs: the residual correlations, averaged over the groups' rows."""
    problem = draws.problem
    total = np.zeros((len(whole.theta), len(misfit.pairs)))
    for g, group in enumerate(problem.sample.groups):
        units = pair_units(problem, g, whole.theta, misfit.pairs)
        total += whole.covariances[:, g] / units * (group.n / problem.sample.n)
    return total


def omitted_covariances(draws: Draws, most: int | None) -> tuple[Floats, Omitted | None]:
    """Draws of theta, with what reliability must count as error beside the model's own."""
    if draws.misfit is None:
        return draws.thinned(most or len(draws)), None
    whole = whole_covariances(draws, draws.misfit, most)
    return whole.theta, Omitted(draws.misfit.pairs, whole.covariances)


def with_large_pairs(draws: Draws, most: int) -> Draws:
    """A few draws of the model that also has the large pairs."""
    few = draws.at_most(most)
    misfit = few.misfit
    if misfit is None:
        return few
    ever = misfit.covariances.any(axis=(0, 1, 2))
    return _extended(few, misfit.pairs[misfit.drawn[ever]], misfit.covariances[..., ever])


def with_all_pairs(draws: Draws) -> Draws:
    """The draws of the model that has every omitted pair, which is the one that predicts rows."""
    misfit = draws.misfit
    if misfit is None:
        return draws
    covariances = whole_covariances(draws, misfit, None).covariances
    by_chain = covariances.reshape(*draws.shape, *covariances.shape[1:])
    return _proper(_extended(draws, misfit.pairs, by_chain))


def _proper(draws: Draws) -> Draws:
    """The draws, with the last proper one in place of any whose covariance matrix is not."""
    theta = draws.common.reshape(len(draws), -1)
    is_proper = np.array(
        [
            all(cholesky(own.observed_moments(row)[1]) is not None for own in draws.problem.layouts)
            for row in theta
        ]
    )
    places = np.where(is_proper, np.arange(len(theta)), is_proper.argmax())
    return replace(draws, common=theta[np.maximum.accumulate(places)].reshape(draws.common.shape))


def _extended(draws: Draws, pairs: Ints, covariances: Floats) -> Draws:
    extension = with_pairs(draws.problem.table, pairs)
    return Draws(
        problem=replace(draws.problem, table=extension.table),
        common=extension.theta(draws.theta, covariances),
        method=draws.method,
        diagnostics=draws.diagnostics,
    )
