"""What the engine asks of the thing that it averages over."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.posterior.averaging.samplers.protocol import Sampler, Sweeps
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws


class Batch(NamedTuple):
    """Draws of the parameters. The first axis of each array is the draw, or the chain."""

    values: dict[str, NDArray[Any]]
    """What the structure needs to make its `Draws`."""
    admissible: Bools
    log_weights: Floats
    """For each term, the expansion less the loss. It is not finite for a draw without a weight."""

    def each(self, change: Any) -> "Batch":
        """The batch with a function applied to each of its arrays."""
        values = {name: change(array) for name, array in self.values.items()}
        return Batch(values, change(self.admissible), change(self.log_weights))

    def followed_by(self, later: "Batch") -> "Batch":
        """Both batches, with each chain's draws one after another."""

        def join(first: Any, second: Any) -> Any:
            return np.concatenate([first, second], axis=1)

        return Batch(
            values={name: join(array, later.values[name]) for name, array in self.values.items()},
            admissible=join(self.admissible, later.admissible),
            log_weights=join(self.log_weights, later.log_weights),
        )


class Move(NamedTuple):
    """Where a short run says that the posterior mean is."""

    position: Any
    settled: bool
    """Whether that is so near the point of expansion that no further move is needed."""


class Stage(Protocol):
    """One expansion of the loss, with its sampler."""

    @property
    def sampler(self) -> Sampler:
        """The sampler of the classes."""

    @property
    def is_likelihood(self) -> bool:
        """Whether the loss is the exact likelihood, so that its weights may correct the draws."""

    def move(self, pilot: Sweeps, rng: np.random.Generator) -> Move:
        """The next point of expansion."""

    def parameters(self, sweeps: Sweeps, rng: np.random.Generator) -> Batch:
        """The parameters that go with these sweeps, each draw with its origin, scale and sign."""

    def watched(self, batch: Batch) -> Floats:
        """By chain and draw, the figures whose mixing decides how long the chains run."""

    def draws(self, batch: Batch, diagnostics: Diagnostics) -> Draws:
        """The result, as yet without its warnings."""


class Structure[Position](Protocol):
    """A loss that is a sum of independent terms, with the candidates for the mixture prior.

    Its `Position` says where the loss is expanded. The engine only hands it on.
    """

    title: str
    """For the progress bar."""
    advice: str
    """What to do if the expansion is poor."""
    terms: Sequence[Hashable]
    """The labels of the groups that are terms of their own. A single term's is None."""
    n_parameters: int
    """Of one term."""
    values_per_draw: int
    warm_up: int
    """The sweeps to drop after the last move."""
    blocks: Ints
    """For each candidate, its row of `least_scales`."""
    least_scales: Floats
    """Blocks by classes: the standard deviations, before the largest is widened."""

    def start(self) -> tuple[Position, Bools]:
        """The first point of expansion, and which candidates look substantial there."""

    def expand(self, position: Position, scales: Floats) -> Stage:
        """The loss to second order at this position, under these classes' scales."""

    def doubts(self) -> list[str]:
        """Warnings that do not depend on the draws."""
