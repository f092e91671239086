"""Gibbs sampling of the classes under one normal likelihood, with the parameters integrated out.

A sweep has these steps (George and McCulloch, 1997):

1. For each z in turn, find the likelihood that the data and the other classes give it.
2. Draw its class, with z and the shares integrated out.
3. Once all have a class, draw them jointly from their normal posterior.

Between sweeps, the level of misfit is drawn given z.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayes_penfa._helpers.arrays import Floats, Ints, cholesky_solve, symmetric_root
from bayes_penfa.posterior.averaging.elimination import NormalTerm, ZeroClass, lower_factor
from bayes_penfa.posterior.averaging.prior import ClassPrior, tally, weights_given_counts
from bayes_penfa.posterior.averaging.samplers import active as sets
from bayes_penfa.posterior.averaging.samplers.protocol import State, Sweeps
from bayes_penfa.posterior.libraries.jit import compiled

_MOST_AT_ONCE = 200
"""More z than this are swept in chunks, each given the values of the rest."""
_LARGEST_CHUNK = 120
_SWEEPS_PER_LEVEL = 10
_SWEEPS_PER_REFRESH = 10
_RIDGE = 1e-10
"""It gives a singular precision a Cholesky factor."""


class Chunk(NamedTuple):
    """Some consecutive z, from the `first` on, with what `active` asks of them."""

    first: int
    precision: Floats
    variances: Floats
    root: Floats
    """Of the precision."""


@compiled
def _sweeps(
    chunk: Chunk,
    shift: Floats,
    active: sets.Active,
    prior: ClassPrior,
    counts: Floats,
    classes: Ints,
    uniforms: Floats,
    of_data: Floats,
    found: Sweeps,
) -> None:
    """Update `classes` and `counts`, and turn the normal noise in `found.values` into draws."""
    first, precision, variances, _ = chunk
    size = len(shift)
    own = classes[first : first + size]
    shares = np.empty(counts.shape[1])
    weights = np.empty(counts.shape[1])
    for sweep in range(len(uniforms)):
        if sweep % _SWEEPS_PER_REFRESH == 0:
            sets.refresh(active, precision, shift, variances, own)
        for j in range(size):
            old = variances[j, own[j]]
            information, score = sets.evidence(active, precision, shift, j, old)
            tally(prior, classes, first + j, counts, -1.0)
            weights_given_counts(prior, classes, first + j, counts, shares)
            sets.weigh(information, score, variances[j], shares, weights)
            own[j] = sets.pick(weights, uniforms[sweep, j])
            tally(prior, classes, first + j, counts, 1.0)
            sets.reclass(active, j, information, score, old, variances[j, own[j]])
        for j in range(size):
            found.classes[sweep, j] = own[j]
        sets.draw_by_perturbation(active, variances, own, of_data[sweep], found.values[sweep])


class DenseSampler:
    """The sampler for one term of the loss, in which any two z may be correlated.

    Parameters
    ----------
    levels
        The likelihood of z at each level of misfit, times that level's prior.
    prior
        That of the classes.
    sds
        For each z, its classes' standard deviations.
    """

    def __init__(self, levels: Sequence[NormalTerm], prior: ClassPrior, sds: Floats) -> None:
        self._levels = [_Level(ZeroClass(term, sds), prior) for term in levels]
        self._prior = prior

    def run(self, state: State, sweeps: int, rng: np.random.Generator) -> Sweeps:
        """Go on from this state."""
        classes = self._prior.possible(state.classes).astype(np.int64)
        counts = self._prior.counts.copy()
        parents = np.append(classes, 0)[self._prior.parent]
        np.add.at(counts, (self._prior.row + parents, classes), 1)
        level = min(state.level, len(self._levels) - 1)
        length = _SWEEPS_PER_LEVEL if len(self._levels) > 1 else sweeps
        pieces = []
        for done in range(0, sweeps, length):
            piece = self._levels[level].sweep(counts, classes, min(length, sweeps - done), rng)
            piece.levels[:] = level
            # The last draw of z is as valid under the new level as under the old.
            piece.levels[-1] = level = self._draw_level(piece.values[-1], rng)
            pieces.append(piece)
        found = Sweeps._make(map(np.concatenate, zip(*pieces, strict=True)))
        for number in np.unique(found.levels):
            own = found.levels == number
            found.values[own] = self._levels[number].zero.restore(found.values[own], rng)
        return found

    def _draw_level(self, values: Floats, rng: np.random.Generator) -> int:
        if len(self._levels) == 1:
            return 0
        logs = np.array([level.zero.term.log_density(values) for level in self._levels])
        return int(np.argmax(logs + rng.gumbel(size=len(logs))))


class _Level:
    """The sweeps under one likelihood. Its values are the parts of z that `ZeroClass` describes."""

    def __init__(self, zero: ZeroClass, prior: ClassPrior) -> None:
        self.zero = zero
        self._prior = prior

    @cached_property
    def _chunks(self) -> list[tuple[slice, Chunk]]:
        precision = self.zero.term.precision
        n_chunks = 1 if len(precision) <= _MOST_AT_ONCE else -(-len(precision) // _LARGEST_CHUNK)
        ends = np.linspace(0, len(precision), n_chunks + 1).astype(int).tolist()
        chunks = []
        for span in map(slice, ends[:-1], ends[1:], strict=True):
            own = precision[span, span].copy()
            root = np.ascontiguousarray(symmetric_root(own + _RIDGE * np.diag(own.diagonal())))
            chunks.append((span, Chunk(span.start, own, self.zero.variances[span], root)))
        return chunks

    def sweep(self, counts: Floats, classes: Ints, sweeps: int, rng: np.random.Generator) -> Sweeps:
        """Make so many sweeps, and update the counts and classes in place."""
        precision, shift, _ = self.zero.term
        if len(self._chunks) == 1:
            return self._sweep_chunk(self._chunks[0][1], shift, counts, classes, sweeps, rng)
        found = _room(np.empty((sweeps, len(classes))))
        values = self._joint_draw(classes, rng)
        for sweep in range(sweeps):
            for span, chunk in self._chunks:
                values[span] = 0
                own_shift = shift[span] - precision[span] @ values
                values[span] = self._sweep_chunk(chunk, own_shift, counts, classes, 1, rng).values
            # Rotations move all chunks at once, which only a joint draw can do.
            values = self._joint_draw(classes, rng)
            found.classes[sweep] = classes
            found.values[sweep] = values
        return found

    def _sweep_chunk(
        self,
        chunk: Chunk,
        shift: Floats,
        counts: Floats,
        classes: Ints,
        sweeps: int,
        rng: np.random.Generator,
    ) -> Sweeps:
        shape = (sweeps, len(shift))
        found = _room(rng.standard_normal(shape))
        active = sets.Active.empty(len(shift))
        of_data = rng.standard_normal(shape) @ chunk.root.T
        uniforms = rng.random(shape)
        _sweeps(chunk, shift, active, self._prior, counts, classes, uniforms, of_data, found)
        return found

    def _joint_draw(self, classes: Ints, rng: np.random.Generator) -> Floats:
        """A draw of all z given their classes."""
        term = self.zero.term
        members = np.flatnonzero(classes)
        values = np.zeros(len(classes))
        if members.size:
            precision = term.precision.take(members, 0).take(members, 1)
            variances = self.zero.variances[members, classes[members]]
            precision.flat[:: len(members) + 1] += 1 / variances
            factor = lower_factor(precision)
            noise = rng.standard_normal(len(members))
            spread = solve_triangular(factor, noise, lower=True, trans=1, check_finite=False)
            values[members] = cholesky_solve(factor, term.shift[members]) + spread
        return values


def _room(values: Floats) -> Sweeps:
    """Sweeps that are yet to be filled in, around this array of values."""
    return Sweeps(
        classes=np.empty(values.shape, np.int8),
        levels=np.zeros(len(values), np.int8),
        values=values,
    )
