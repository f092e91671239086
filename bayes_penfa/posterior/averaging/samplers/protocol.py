"""What the engine asks of a sampler."""

from typing import NamedTuple, Protocol

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints


class State(NamedTuple):
    """Where a chain stands. The parameters are integrated out, so they are no part of it."""

    classes: Ints
    level: int = 0
    """Which of the sampler's likelihoods holds. They differ in the misfit that they allow for."""


class Sweeps(NamedTuple):
    """Draws of the state and of z. The first axis is the sweep, or the chain and then the sweep."""

    classes: Ints
    levels: Ints
    values: Floats

    def pooled(self, skipped: int = 0) -> "Sweeps":
        """The sweeps of several chains as one, without the first few of each."""
        return Sweeps._make(np.concatenate(part[:, skipped:]) for part in self)


class Sampler(Protocol):
    """A Gibbs sampler of the classes under a normal likelihood."""

    def run(self, state: State, sweeps: int, rng: np.random.Generator) -> Sweeps:
        """Go on from this state."""
