"""Gibbs sampling of every group's classes, in time linear in the groups.

Group g has the log-likelihood `shift[g] @ y - y @ precision[g] @ y / 2`, with y the common values
plus its deviations. Given the common values the groups are independent. A sweep has these steps:

1. Draw the common values given the classes, with all deviations integrated out.
2. Draw the shares given the classes.
3. In each group, draw the deviations, and then each class as the dense sampler does.
4. Try to move some common values to where another set of groups agrees (`_change_sides`).
"""

# Compiled code draws from numba's own stream, which has the legacy names.
# ruff: noqa: NPY002

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.posterior.averaging.prior import ClassPrior, draw_shares, weights_given_shares
from bayes_penfa.posterior.averaging.samplers import active as sets
from bayes_penfa.posterior.averaging.samplers.common_values import (
    Common,
    draw_common,
    multiply,
    normals,
)
from bayes_penfa.posterior.averaging.samplers.protocol import State, Sweeps
from bayes_penfa.posterior.libraries.jit import compiled, inner

_JUMPS_PER_SWEEP = 2
_LEAST_INFORMATION = 1.0
"""A group that tells less than this of a value does not guide a jump."""


class GroupSampler(NamedTuple):
    """The sampler for many groups. The last term is no group, but the common values' prior."""

    precision: Floats
    shift: Floats
    allowed: Bools
    """Terms by z: which deviations exist."""
    variances: Floats
    """For each z, its classes' variances beyond that of the zero class."""
    prior: ClassPrior
    projector: Floats
    """Onto the moves of the common values that are no mere change of origin or scale."""

    def run(self, state: State, sweeps: int, rng: np.random.Generator) -> Sweeps:
        """Go on from this state. In each draw, the last term's row holds the common values."""
        classes = self.prior.possible(state.classes).astype(np.int64) * self.allowed
        n_terms, size = self.shift.shape
        found = Sweeps(
            classes=np.empty((sweeps, n_terms, size), np.int8),
            levels=np.zeros(sweeps, np.int8),
            values=np.zeros((sweeps, n_terms, size)),
        )
        stack = sets.Active.empty(size, (n_terms,))
        known = Common.of(self.precision, self.projector)
        # numba has one random stream for each thread, and the user's own must not be seeded.
        with ThreadPoolExecutor(1) as thread:
            seed = int(rng.integers(2**32))
            thread.submit(_sweeps, self, known, stack, classes, found, seed).result()
        return found


@compiled
def _sweeps(
    terms: GroupSampler, known: Common, stack: sets.Active, classes: Ints, found: Sweeps, seed: int
) -> None:
    """Fill `found`. A first sweep is not recorded, since the draws precede the classes' update."""
    np.random.seed(seed)
    n_terms, size = classes.shape
    shares = np.empty(terms.prior.counts.shape)
    shift = np.empty((n_terms, size))
    for sweep in range(-1, len(found.values)):
        common = draw_common(terms.precision, terms.shift, terms.variances, known, stack, classes)
        draw_shares(terms.prior, terms.allowed, classes, shares)
        for g in range(n_terms):
            active = sets.one_of(stack, g)
            multiply(terms.precision[g], common, shift[g])
            for j in range(size):
                shift[g, j] = terms.shift[g, j] - shift[g, j]
            sets.centre(active, shift[g])
            if sweep >= 0:
                sets.draw(active, normals(active.size[0]), found.values[sweep, g])
                for j in range(size):
                    found.classes[sweep, g, j] = classes[g, j]
                    if g == n_terms - 1:
                        found.values[sweep, g, j] += common[j]
            _draw_classes(terms, g, active, shift[g], shares, classes[g])
        for _ in range(_JUMPS_PER_SWEEP):
            _change_sides(terms, stack, shares, classes, shift, np.random.randint(size))


@inner
def _draw_classes(
    terms: GroupSampler, g: int, active: sets.Active, shift: Floats, shares: Floats, classes: Ints
) -> None:
    """Draw each class of group g in turn, with the group's deviations integrated out."""
    allowed = terms.allowed[g]
    precision = terms.precision[g]
    before = np.empty(shares.shape[1])
    weights = np.empty(shares.shape[1])
    for j in range(len(classes)):
        if allowed[j]:
            variances = terms.variances[j]
            old = variances[classes[j]]
            information, score = sets.evidence(active, precision, shift, j, old)
            weights_given_shares(terms.prior, allowed, classes, j, shares, before)
            sets.weigh(information, score, variances, before, weights)
            classes[j] = sets.pick(weights, np.random.random())
            sets.reclass(active, j, information, score, old, variances[classes[j]])


class _Column(NamedTuple):
    """What each group says of its deviation j, with its other deviations integrated out.

    After the common value moves by m, the deviation has the log-likelihood
    `(score - rate * m) * z - information * z**2 / 2`.
    """

    information: Floats
    score: Floats
    rate: Floats
    weights: Floats
    """Groups by classes: the prior."""


@inner
def _change_sides(
    terms: GroupSampler, stack: sets.Active, shares: Floats, classes: Ints, shift: Floats, j: int
) -> None:
    """Move common value j to near some group's own, by a Metropolis-Hastings step.

    One class at a time, the groups that agree with the common value could never change sides. So
    that column's classes are summed out for the move, and drawn anew after it. Only the classes
    come of it: the common values are drawn again before their next use.
    """
    n_terms = len(classes)
    variances = terms.variances[j]
    column = _Column(
        np.empty(n_terms), np.empty(n_terms), np.empty(n_terms), np.empty((n_terms, len(variances)))
    )
    # 1. Take deviation j out of every group. A move m then gains slope * m - curvature * m^2 / 2.
    slope = 0.0
    curvature = 0.0
    for g in range(n_terms):
        active = sets.one_of(stack, g)
        weights_given_shares(
            terms.prior, terms.allowed[g], classes[g], j, shares, column.weights[g]
        )
        sets.reclass(active, j, 0.0, 0.0, variances[classes[g, j]], 0.0)
        own_slope, own_curvature = _along_move(terms, g, j, active, shift[g], column)
        slope += own_slope
        curvature += own_curvature
    # 2. Propose the value of a random group, with that group's sampling error.
    move = 0.0
    guide = np.random.randint(n_terms)
    rate = column.rate[guide]
    if terms.allowed[guide, j] and rate > _LEAST_INFORMATION:
        proposed = (column.score[guide] + np.random.standard_normal() * np.sqrt(rate)) / rate
        gain = slope * proposed - curvature * proposed**2 / 2
        gain += _log_support(terms.allowed[:, j], column, variances, proposed)
        gain -= _log_support(terms.allowed[:, j], column, variances, 0.0)
        if np.log(np.random.random()) < gain:
            move = proposed
    # 3. Give every group a class again.
    for g in range(n_terms):
        _after_move(terms, g, j, sets.one_of(stack, g), shift[g], column, move, classes[g])


@inner
def _along_move(
    terms: GroupSampler, g: int, j: int, active: sets.Active, shift: Floats, column: _Column
) -> tuple[float, float]:
    """Fill in group g's part of the column, and return its slope and curvature along the move."""
    direction = terms.projector[j]
    change = np.empty(len(shift))
    multiply(terms.precision[g], direction, change)
    information, score = sets.evidence(active, terms.precision[g], shift, j, 0.0)
    rate = change[j]
    slope = 0.0
    for i in range(active.size[0]):
        rate -= change[active.members[i]] * active.work[1, i]
        slope -= change[active.members[i]] * active.mean[i]
    curvature = -sets.solve(active, change)
    for i in range(len(shift)):
        curvature += direction[i] * change[i]
        slope += direction[i] * shift[i]
    column.information[g] = information
    column.score[g] = score
    column.rate[g] = rate
    return slope, curvature


@inner
def _log_support(allowed: Bools, column: _Column, variances: Floats, move: float) -> float:
    """The log of what the classes add to the target at this move, over the proposal's density."""
    total = 0.0
    proposal = 1e-300
    weights = np.empty(len(variances))
    for g in range(len(allowed)):
        if allowed[g]:
            rate = column.rate[g]
            score = column.score[g] - rate * move
            total += sets.weigh(column.information[g], score, variances, column.weights[g], weights)
            if rate > _LEAST_INFORMATION:
                proposal += np.sqrt(rate) * np.exp(-(score**2) / (2 * rate))
    return float(total - np.log(proposal))


@inner
def _after_move(
    terms: GroupSampler,
    g: int,
    j: int,
    active: sets.Active,
    shift: Floats,
    column: _Column,
    move: float,
    classes: Ints,
) -> None:
    """Bring group g up to date with the move, and draw the class of its deviation j."""
    if move != 0:
        change = np.empty(len(shift))
        multiply(terms.precision[g], terms.projector[j], change)
        for i in range(len(shift)):
            shift[i] -= move * change[i]
        sets.centre(active, shift)
    if terms.allowed[g, j]:
        variances = terms.variances[j]
        weights = np.empty(len(variances))
        score = column.score[g] - column.rate[g] * move
        sets.weigh(column.information[g], score, variances, column.weights[g], weights)
        classes[j] = sets.pick(weights, np.random.random())
        if classes[j]:
            sets.solve(active, terms.precision[g, j])
            sets.reclass(active, j, column.information[g], score, 0.0, variances[classes[j]])
