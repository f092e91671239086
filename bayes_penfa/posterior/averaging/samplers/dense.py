"""Gibbs sampling of the classes under a normal likelihood, with the parameters integrated out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayes_penfa._helpers.arrays import Floats, Ints, cholesky_solve
from bayes_penfa.posterior.averaging.elimination import ZeroClass, lower_factor
from bayes_penfa.posterior.averaging.samplers import active as sets
from bayes_penfa.posterior.libraries.jit import compiled

_LARGEST_CHUNK = 120
"""More z than this are swept in chunks, each given the values of the rest."""


class Chunk(NamedTuple):
    """Some z, with what `active` asks of them, and the block whose shares each follows."""

    precision: Floats
    variances: Floats
    blocks: Ints


@compiled
def _sweeps(
    chunk: Chunk,
    shift: Floats,
    active: sets.Active,
    counts: Floats,
    classes: Ints,
    uniforms: Floats,
    values: Floats,
) -> None:
    """Fill `classes[1:]`, and turn the normal noise in `values` into a draw for each sweep."""
    precision, variances = chunk.precision, chunk.variances
    weights, noise = np.empty(counts.shape[1]), np.empty(len(shift))
    sets.refresh(active, precision, shift, variances, classes[0])
    for sweep in range(len(values)):
        for j in range(len(shift)):
            old, shares = classes[sweep, j], counts[chunk.blocks[j]]
            told, pull = sets.evidence(active, precision, shift, j, variances[j, old])
            shares[old] -= 1
            sets.weigh(told, pull, variances[j], shares, weights)
            new = sets.pick(weights, uniforms[sweep, j])
            shares[new] += 1
            sets.reclass(active, j, told, pull, variances[j, old], variances[j, new])
            classes[sweep + 1, j], noise[j], values[sweep, j] = new, values[sweep, j], 0.0
        sets.refresh(active, precision, shift, variances, classes[sweep + 1])
        sets.draw(active, noise, values[sweep])


class Sweeps(NamedTuple):
    """Draws of the classes and of z, one sweep to a row."""

    classes: Ints
    values: Floats

    def pooled(self, skipped: int) -> "Sweeps":
        """Those of several chains as one, without the first few of each."""
        return Sweeps._make(np.concatenate(part[:, skipped:]) for part in self)


@dataclass(frozen=True)
class ClassSampler:
    """z has the log-likelihood `shift @ z - z @ precision @ z / 2`, and a mixture prior.

    `scales[b]` holds the classes' standard deviations in block b, whose shares are Dirichlet(1).
    """

    precision: Floats
    shift: Floats
    blocks: Ints
    scales: Floats

    @cached_property
    def _zero(self) -> ZeroClass:
        return ZeroClass(self.precision, self.shift, self.scales[self.blocks])

    @cached_property
    def _chunks(self) -> list[tuple[slice, Chunk]]:
        zero, size = self._zero, len(self.shift)
        ends = np.linspace(0, size, -(-size // _LARGEST_CHUNK) + 1).astype(int)
        return [
            (
                span,
                Chunk(zero.precision[span, span].copy(), zero.variances[span], self.blocks[span]),
            )
            for span in map(slice, ends[:-1], ends[1:])
        ]

    def run(self, classes: Ints, sweeps: int, rng: np.random.Generator) -> Sweeps:
        """Go on from these classes."""
        counts = np.ones(self.scales.shape)
        np.add.at(counts, (self.blocks, classes), 1)
        if len(self._chunks) == 1:
            found = _sweep_chunk(self._chunks[0][1], self._zero.shift, counts, classes, sweeps, rng)
        else:
            found = self._in_chunks(counts, classes, sweeps, rng)
        return Sweeps(found.classes.astype(np.int8), self._zero.restore(found.values, rng))

    def _in_chunks(
        self, counts: Floats, classes: Ints, sweeps: int, rng: np.random.Generator
    ) -> Sweeps:
        zero, classes = self._zero, classes.copy()
        found = Sweeps(np.empty((sweeps, len(classes)), int), np.empty((sweeps, len(classes))))
        values = self._joint_draw(classes, rng)
        for sweep in range(sweeps):
            for span, chunk in self._chunks:
                values[span] = 0
                shift = zero.shift[span] - zero.precision[span] @ values
                drawn = _sweep_chunk(chunk, shift, counts, classes[span], 1, rng)
                classes[span], values[span] = drawn.classes[0], drawn.values[0]
            # Rotations move all chunks at once, which only a joint draw can do.
            values = self._joint_draw(classes, rng)
            found.classes[sweep], found.values[sweep] = classes, values
        return found

    def _joint_draw(self, classes: Ints, rng: np.random.Generator) -> Floats:
        zero, members, values = self._zero, np.flatnonzero(classes), np.zeros(len(classes))
        if members.size:
            precision = zero.precision.take(members, 0).take(members, 1)
            precision.flat[:: len(members) + 1] += 1 / zero.variances[members, classes[members]]
            factor, noise = lower_factor(precision), rng.standard_normal(len(members))
            spread = solve_triangular(factor, noise, lower=True, trans=1, check_finite=False)
            values[members] = cholesky_solve(factor, zero.shift[members]) + spread
        return values


def _sweep_chunk(
    chunk: Chunk, shift: Floats, counts: Floats, start: Ints, sweeps: int, rng: np.random.Generator
) -> Sweeps:
    shape = (sweeps, len(shift))
    classes, values = np.empty((sweeps + 1, len(shift)), np.int64), rng.standard_normal(shape)
    classes[0] = start
    _sweeps(chunk, shift, sets.Active.empty(len(shift)), counts, classes, rng.random(shape), values)
    return Sweeps(classes[1:], values)
