"""Resamples and folds, which keep a design's clusters whole and draw within its strata."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import AVERAGE
from bayes_penfa.samples.design import Design
from bayes_penfa.samples.replicates import ReplicateDesign
from bayes_penfa.samples.sample import Sample


def require_redrawable(sample: Sample, purpose: str) -> None:
    """Refuse a sample whose error new draws of its rows would not show."""
    sample.require_rows(purpose)
    if sample.imputations:
        cause = "would take the imputed values as observed"
    elif isinstance(sample.design, ReplicateDesign):
        cause = "needs whole clusters, which replicate weights do not name"
    else:
        return
    raise PenfaError(
        f"{purpose} {cause}. The fit's own intervals and criteria, and "
        + AVERAGE
        + ", allow for that."
    )


def _taken(sample: Sample, chosen: Sequence[Ints], design: Design | None) -> Sample:
    rows = sample.require_rows("Resampling")
    positions = [
        np.flatnonzero(rows.used & (rows.group == group))[numbers]
        for group, numbers in enumerate(chosen)
    ]
    return replace(sample, design=design, rows=rows.taken(np.concatenate(positions))).summarized()


def _pools(design: Design) -> list[Ints]:
    """The units that are drawn together: those of a stratum, or without strata of a group.

    Units that are alone in their strata make one pool.
    """
    if len(design.sizes) == 1 and not design.shares_units:
        return design.group_units
    labels = np.where(design.sizes[design.strata] > 1, design.strata, -1)
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def resampled(sample: Sample, fraction: float | None, rng: np.random.Generator) -> Sample:
    """A bootstrap sample; or with `fraction`, that share of the units without replacement."""
    if (design := sample.design) is None:
        sizes = [group.n for group in sample.groups]
        chosen = [rng.choice(n, round(n * (fraction or 1)), fraction is None) for n in sizes]
        return _taken(sample, chosen, None)
    times = np.zeros(len(design.strata), dtype=int)
    stretch = np.ones(len(design.strata))
    for pool in _pools(design):
        # With one unit fewer, the variance is right however small the stratum (Rao and Wu, 1988).
        count = max(len(pool) - 1 if fraction is None else round(fraction * len(pool)), 1)
        np.add.at(times, rng.choice(pool, count, fraction is None), 1)
        stretch[pool] = len(pool) / count
    chosen = []
    units = []
    first = times.cumsum() - times
    for own in design.units:
        chosen.append(numbers := np.repeat(np.arange(len(own)), times[own]))
        copies = np.arange(len(numbers)) - np.searchsorted(numbers, numbers)
        units.append(first[own[numbers]] + copies)
    if not all(map(len, chosen)):
        raise PenfaError("a group got no cluster")
    weights = tuple(w * stretch[own] for w, own in zip(design.weights, design.units, strict=True))
    return _taken(sample, chosen, replace(design, weights=weights).taken(chosen, units))


def folds(sample: Sample, count: int, rng: np.random.Generator) -> Iterator[tuple[Sample, Sample]]:
    """For each fold, the sample without it and the fold itself."""
    if (design := sample.design) is None:
        places = [rng.permutation(group.n) % count for group in sample.groups]
    else:
        dealt = np.concatenate([rng.permutation(pool) for pool in _pools(design)])
        places = [own % count for own in map(np.argsort(dealt).take, design.units)]
        if any(len(np.unique(own)) < count for own in places):
            raise PenfaError(
                f"Cross-validation keeps clusters whole, and a group has too few of them for "
                f"{count} folds. Use fewer folds, or another criterion."
            )

    def part(chosen: list[Ints]) -> Sample:
        return _taken(sample, chosen, design and design.taken(chosen))

    for fold in range(count):
        rest = part([np.flatnonzero(own != fold) for own in places])
        yield rest, part([np.flatnonzero(own == fold) for own in places])
