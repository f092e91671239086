"""Gibbs sampling of every group's classes, in time linear in the groups.

Group g has the log-likelihood `shift[g] @ y - y @ precision[g] @ y / 2`, with y the common values
plus its deviations. Given the common values the groups are independent.
"""

# Compiled code draws from numba's own stream, which has the legacy names.
# ruff: noqa: NPY002

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.posterior.averaging import prior as coupling
from bayes_penfa.posterior.averaging.samplers import active as sets
from bayes_penfa.posterior.averaging.samplers.dense import Sweeps
from bayes_penfa.posterior.libraries.jit import compiled, inner

_JUMPS_PER_SWEEP = 2


class Arrow(NamedTuple):
    """The groups' likelihoods. The last group is the prior of the common values."""

    precision: Floats
    shift: Floats
    allowed: Bools
    """Which deviations exist."""
    variances: Floats
    intercept_of: Ints
    """For each loading the entry of its item's intercept, and otherwise -1."""
    counts: Floats
    """The Dirichlet prior of the intercepts' shares."""
    projector: Floats
    """Onto the moves of the common values that are no mere change of origin or scale."""

    def run(self, classes: Ints, sweeps: int, rng: np.random.Generator) -> Sweeps:
        """Go on from these classes. In each draw, the last group's row holds the common values."""
        state, shape = classes.astype(np.int64) * self.allowed, (sweeps, *self.shift.shape)
        found = Sweeps(np.empty(shape, np.int8), np.zeros(shape))
        stack = sets.Active.empty(shape[2], shape[1:2])
        _sweeps(self, stack, state, found, int(rng.integers(2**32)))
        return found


@inner
def _member(stack: sets.Active, g: int) -> sets.Active:
    size, members, place, mean, cov, root, work = stack
    return sets.Active(size[g], members[g], place[g], mean[g], cov[g], root[g], work[g])


@compiled
def _sweeps(arrow: Arrow, stack: sets.Active, classes: Ints, found: Sweeps, seed: int) -> None:
    np.random.seed(seed)
    groups, size = classes.shape
    count, shift = arrow.variances.shape[1], np.empty((groups, size))
    shares, prior, weights = np.empty((count + 1, count)), np.empty(count), np.empty(count)
    for sweep in range(-1, len(found.values)):
        common = _draw_common(arrow, stack, classes)
        coupling.draw_shares(arrow.intercept_of, arrow.allowed, classes, arrow.counts, shares)
        for g in range(groups):
            active, precision = _member(stack, g), arrow.precision[g]
            allowed, own, own_shift = arrow.allowed[g], classes[g], shift[g]
            _times(precision, common, own_shift)
            for j in range(size):
                shift[g, j] = arrow.shift[g, j] - shift[g, j]
            sets.centre(active, shift[g])
            if sweep >= 0:
                sets.draw(active, _noise(active.size[0]), found.values[sweep, g])
                for j in range(size):
                    found.classes[sweep, g, j] = classes[g, j]
                    found.values[sweep, g, j] += common[j] * (g == groups - 1)
            for j in range(size):
                if allowed[j]:
                    variances, old = arrow.variances[j], arrow.variances[j, own[j]]
                    told, pull = sets.evidence(active, precision, own_shift, j, old)
                    coupling.prior_of(arrow.intercept_of, allowed, own, j, shares, prior)
                    sets.weigh(told, pull, variances, prior, weights)
                    own[j] = sets.pick(weights, np.random.random())
                    sets.reclass(active, j, told, pull, old, variances[own[j]])
        for _ in range(_JUMPS_PER_SWEEP):
            _jump(arrow, stack, shares, classes, shift, np.random.randint(size))


@inner
def _noise(count: int) -> Floats:
    noise = np.empty(count)
    for k in range(count):
        noise[k] = np.random.standard_normal()
    return noise


@inner
def _times(matrix: Floats, vector: Floats, product: Floats) -> None:
    for i in range(len(product)):
        total = 0.0
        for k in range(len(vector)):
            total += matrix[i, k] * vector[k]
        product[i] = total


@inner
def _draw_common(arrow: Arrow, stack: sets.Active, classes: Ints) -> Floats:
    """A draw of the common values given the classes, with all deviations integrated out."""
    groups, size = classes.shape
    precision, shift, row = np.zeros((size, size)), np.zeros(size), np.empty(size)
    for g in range(groups):
        active, own = _member(stack, g), arrow.precision[g]
        sets.refresh(active, own, arrow.shift[g], arrow.variances, classes[g])
        for i in range(size):
            shift[i] += arrow.shift[g, i]
            for j in range(size):
                precision[i, j] += own[i, j]
        for k in range(active.size[0]):
            for j in range(size):
                shift[j] -= own[active.members[k], j] * active.mean[k]
                row[j] = 0.0
            for i in range(k + 1):
                weight, source = active.root[i, k], own[active.members[i]]
                for j in range(size):
                    row[j] += weight * source[j]
            for i in range(size):
                weight, target = row[i], precision[i]
                for j in range(size):
                    target[j] -= weight * row[j]
    return _projected_draw(precision, shift, arrow.projector)


@inner
def _projected_draw(precision: Floats, shift: Floats, projector: Floats) -> Floats:
    size = len(shift)
    half, pull, noise = np.empty((size, size)), np.empty(size), _noise(size)
    for i in range(size):
        _times(precision, projector[i], half[i])
    for i in range(size):
        _times(projector, half[i], precision[i])
        for j in range(size):
            precision[i, j] += (i == j) - projector[i, j]
    sets.invert_factor(precision, size, half)
    _times(projector, shift, pull)
    for i in range(size):
        for k in range(i, size):
            noise[k] += half[i, k] * pull[i]
    _times(half, noise, pull)
    _times(projector, pull, noise)
    return noise


@inner
def _jump(
    arrow: Arrow, stack: sets.Active, shares: Floats, classes: Ints, shift: Floats, j: int
) -> None:
    """Move common value j to near some group's own, with that column's classes summed out.

    One class at a time, the groups that agree with the common value could never change sides.
    Only the classes come of it: the common values are drawn anew before the next use.
    """
    groups, size = classes.shape
    direction, variances, column = arrow.projector[j], arrow.variances[j], np.empty(size)
    evidence, slope, bend = np.zeros((groups, 3)), 0.0, 0.0
    priors, weights = np.empty((groups, len(variances))), np.empty(len(variances))
    for g in range(groups):
        coupling.prior_of(arrow.intercept_of, arrow.allowed[g], classes[g], j, shares, priors[g])
        active = _member(stack, g)
        sets.reclass(active, j, 0.0, 0.0, variances[classes[g, j]], 0.0)
        told, pull = sets.evidence(active, arrow.precision[g], shift[g], j, 0.0)
        _times(arrow.precision[g], direction, column)
        evidence[g, 0], evidence[g, 1], evidence[g, 2] = told, pull, column[j]
        for i in range(active.size[0]):
            evidence[g, 2] -= column[active.members[i]] * active.work[1, i]
            slope -= column[active.members[i]] * active.mean[i]
        bend -= sets.solve(active, column)
        for i in range(size):
            bend += direction[i] * column[i]
            slope += direction[i] * shift[g, i]
    move, guide = 0.0, np.random.randint(groups)
    if arrow.allowed[guide, j] and evidence[guide, 2] > 1:
        move = (evidence[guide, 1] + _noise(1)[0] * np.sqrt(evidence[guide, 2])) / evidence[
            guide, 2
        ]
        gain = slope * move - bend * move**2 / 2
        gain += _support(arrow.allowed[:, j], evidence, variances, priors, move)
        gain -= _support(arrow.allowed[:, j], evidence, variances, priors, 0.0)
        move *= np.log(np.random.random()) < gain
    for g in range(groups):
        active, (told, pull, rate) = _member(stack, g), evidence[g]
        if move != 0:
            _times(arrow.precision[g], direction, column)
            for i in range(size):
                shift[g, i] -= move * column[i]
            sets.centre(active, shift[g])
        if arrow.allowed[g, j]:
            sets.weigh(told, pull - rate * move, variances, priors[g], weights)
            classes[g, j] = new = sets.pick(weights, np.random.random())
            if new:
                sets.solve(active, arrow.precision[g, j])
                sets.reclass(active, j, told, pull - rate * move, 0.0, variances[new])


@inner
def _support(
    allowed: Bools, evidence: Floats, variances: Floats, priors: Floats, move: float
) -> float:
    """The log of what the classes add to the target at this move, over the proposal's density."""
    total, proposal, weights = 0.0, 1e-300, np.empty(len(variances))
    for g in range(len(allowed)):
        told, pull, rate = evidence[g]
        if allowed[g]:
            total += sets.weigh(told, pull - rate * move, variances, priors[g], weights)
            if rate > 1:
                proposal += np.sqrt(rate) * np.exp(-((pull - rate * move) ** 2) / (2 * rate))
    return float(total - np.log(proposal))
