"""Run several chains side by side, and judge how well they mix."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.posterior.averaging.samplers.protocol import Sampler, State, Sweeps
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.settings import Settings

_FIRST_DRAWS = 2000
"""Over all chains, unless the user gives a number."""
_SHORTEST_CHAIN = 100
_UPDATES_AT_ONCE = 100_000
"""Compiled code cannot be interrupted, so it comes back after so many updates of a class."""
_THREADS_PAY_FROM = 10_000
_DIAGNOSED_COLUMNS = 12


class Chains:
    """Each chain's state and random stream. The draws do not depend on the number of threads."""

    def __init__(self, likely: Bools, n_classes: int, settings: Settings, bar: Any) -> None:
        """Start with the `likely` candidates substantial, with all, with none, and at random."""
        self.rng, *self._streams = np.random.default_rng(settings.seed).spawn(settings.chains + 1)
        top = n_classes - 1
        starts = [top * likely, np.full(likely.shape, top), np.zeros(likely.shape, dtype=int)]
        starts += [stream.integers(n_classes, size=likely.shape) for stream in self._streams[3:]]
        self._states = [State(classes) for classes in starts[: settings.chains]]
        self._bar = bar

    def __len__(self) -> int:
        return len(self._states)

    def advance(self, sampler: Sampler, sweeps: int) -> Sweeps:
        """The next sweeps, by chain."""
        size = max(self._states[0].classes.size, 1)
        length = max(_UPDATES_AT_ONCE // size // len(self), 1)
        threads = (os.cpu_count() or 1) if sweeps * size > _THREADS_PAY_FROM else 1
        self._bar.total = max(self._bar.total, self._bar.n + sweeps * len(self))
        pieces = []
        with ThreadPoolExecutor(threads) as pool:
            each: Callable[..., Any] = pool.map if threads > 1 else map
            for done in range(0, sweeps, length):
                counts = [min(length, sweeps - done)] * len(self)
                found = list(each(sampler.run, self._states, counts, self._streams))
                self._states = [State(own.classes[-1], int(own.levels[-1])) for own in found]
                pieces.append(Sweeps._make(map(np.stack, zip(*found, strict=True))))
                self._bar.update(sum(counts))
        return Sweeps._make(np.concatenate(part, axis=1) for part in zip(*pieces, strict=True))


def first_length(settings: Settings) -> int:
    """The length that each chain is given at first."""
    return settings.draws or max(_FIRST_DRAWS // settings.chains, _SHORTEST_CHAIN)


def worst_mixing(draws: Floats) -> tuple[float, float]:
    """ArviZ's largest R-hat and smallest bulk ESS, among the columns whose batches vary most."""
    chains, length, _ = draws.shape
    total = draws.var(axis=(0, 1))
    varying = np.flatnonzero(total > 0)
    if not varying.size:
        return 1.0, float(chains * length)
    batches = np.stack([part.mean(axis=1) for part in np.array_split(draws, 10, axis=1)])
    slowness = batches.var(axis=(0, 1))[varying] / total[varying]
    slowest = varying[np.argsort(slowness)[-_DIAGNOSED_COLUMNS:]]
    r_hat, ess = compat.convergence(draws[..., slowest])
    return float(np.nanmax(r_hat)), float(np.nanmin(ess))
