"""Run several chains of classes side by side, until ArviZ finds them long enough."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.averaging.samplers.dense import Sweeps
from bayes_penfa.posterior.diagnostics import FEWEST_EFFECTIVE, Quality
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.settings import Settings

FIRST_DRAWS = 2000
"""Over all chains, unless the user gives a number."""
_MOST_GROWTH = 8
_STILL_WARMING = 1.02
"""With a larger R-hat some chain may not have left its start, and the draws so far are dropped."""
_UPDATES_AT_ONCE = 100_000
"""Compiled code cannot be interrupted, so it comes back after so many updates of a class."""
_THREADS_PAY_FROM = 10_000
_DIAGNOSED = 12
_WIDENING_PRIOR_COUNT = 2
_Named = TypeVar("_Named", bound=tuple[Any, ...])


class Sampler(Protocol):
    """A Gibbs sampler whose state is the classes."""

    def run(self, classes: Ints, sweeps: int, rng: np.random.Generator) -> Sweeps:
        """Go on from these classes."""


class Chains:
    """Each chain's classes and random stream. The draws do not depend on the number of threads."""

    def __init__(self, likely: Ints, n_classes: int, settings: Settings, bar: Any) -> None:
        """Start from the `likely` classes, from the largest, from zero and at random."""
        self.rng, *self._streams = np.random.default_rng(settings.seed).spawn(settings.chains + 1)
        fixed = [likely, np.full_like(likely, n_classes - 1), np.zeros_like(likely)]
        self._classes = [
            fixed[k] if k < len(fixed) else stream.integers(n_classes, size=likely.shape)
            for k, stream in enumerate(self._streams)
        ]
        self._bar = bar

    def __len__(self) -> int:
        return len(self._classes)

    def advance(self, sampler: Sampler, sweeps: int) -> Sweeps:
        """The next sweeps, by chain."""
        size, pieces = self._classes[0].size, []
        length = max(_UPDATES_AT_ONCE // size // len(self), 1)
        threads = (os.cpu_count() or 1) if sweeps * size > _THREADS_PAY_FROM else 1
        self._bar.total = max(self._bar.total, self._bar.n + sweeps * len(self))
        with ThreadPoolExecutor(threads) as pool:
            each: Callable[..., Any] = pool.map if threads > 1 else map
            for done in range(0, sweeps, length):
                counts = [min(length, sweeps - done)] * len(self)
                found = list(each(sampler.run, self._classes, counts, self._streams))
                self._classes = [chain.classes[-1] for chain in found]
                pieces.append(Sweeps(*map(np.stack, zip(*found, strict=True))))
                self._bar.update(sum(counts))
        return joined(pieces)


def joined(pieces: Sequence[_Named]) -> _Named:
    """Named tuples of arrays by chain and draw, one after another."""
    kind: Callable[..., _Named] = type(pieces[0])
    return kind(*(np.concatenate(part, axis=1) for part in zip(*pieces, strict=True)))


def first_draws(settings: Settings) -> int:
    """The length that each chain is given at first."""
    return settings.draws or max(FIRST_DRAWS // settings.chains, 100)


def until_enough(
    settings: Settings,
    draw: Callable[[int], _Named],
    judge: Callable[[_Named], tuple[_Named, Quality]],
    most: float = np.inf,
) -> tuple[_Named, Quality]:
    """Draw, and unless the user set the length, go on until the bulk ESS suffices."""
    length = spent = first_draws(settings)
    drawn, most = draw(length), min(most, _MOST_GROWTH * length)
    while True:
        kept, quality = judge(drawn)
        ess = quality.min_ess_bulk or 1.0
        if settings.draws or ess >= FEWEST_EFFECTIVE or spent + length / 2 > most:
            return kept, quality
        more = int(min(np.clip(1.2 * FEWEST_EFFECTIVE / ess - 1, 0.5, 2) * length, most - spent))
        spent += more
        if (quality.max_r_hat or 1) > _STILL_WARMING and more >= length:
            drawn, length = draw(more), more
        else:
            drawn, length = joined([drawn, draw(more)]), length + more


def worst_mixing(draws: Floats) -> tuple[float, float]:
    """ArviZ's largest R-hat and smallest bulk ESS, among the columns whose batches vary most."""
    chains, length, _ = draws.shape
    total = draws.var(axis=(0, 1))
    varying = np.flatnonzero(total > 0)
    if not varying.size:
        return 1.0, float(chains * length)
    batches = np.stack([part.mean(axis=1) for part in np.array_split(draws, 10, axis=1)])
    slowness = batches.var(axis=(0, 1))[varying] / total[varying]
    r_hat, ess = compat.convergence(draws[..., varying[np.argsort(slowness)[-_DIAGNOSED:]]])
    return float(np.nanmax(r_hat)), float(np.nanmin(ess))


def widened(least: Floats, blocks: Ints, classes: Ints, values: Floats) -> Floats:
    """The scales, with each block's largest raised to the size of its members, if they are larger.

    Otherwise main loadings or means, which may be far above it, would be shrunk.
    """
    axes = tuple(range(classes.ndim - blocks.ndim))
    largest = classes == least.shape[1] - 1
    counts, squares = (
        np.bincount(blocks.ravel(), part.mean(axis=axes).ravel(), len(least))
        for part in (largest, largest * values**2)
    )
    prior = _WIDENING_PRIOR_COUNT
    found = np.sqrt((squares + prior * least[:, -1] ** 2) / (counts + prior))
    return np.column_stack([least[:, :-1], np.maximum(found, least[:, -1])])
