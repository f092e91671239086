"""Draws of how groups deviate from common loadings and intercepts, and what follows for items."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import listing
from bayes_penfa.posterior.diagnostics import Quality
from bayes_penfa.posterior.settings import FLAGGED_ABOVE

_CHAINS_DISAGREE_FROM = 0.6


class Names(NamedTuple):
    """The labels, and for each loading and intercept its item and its factor (or -1)."""

    groups: tuple[Hashable, ...]
    items: tuple[str, ...]
    factors: tuple[str, ...]
    item: Ints
    factor: Ints

    @property
    def parameters(self) -> list[str]:
        """The names of the loadings and intercepts."""
        return [
            f"{self.items[item]}~1" if factor < 0 else f"{self.factors[factor]}=~{self.items[item]}"
            for item, factor in zip(self.item, self.factor, strict=True)
        ]


class GroupDraws(NamedTuple):
    """By chain and draw. Over the groups, the means and the log sds average 0 in every draw."""

    means: Floats
    sds: Floats
    common: Floats
    deviations: Floats
    classes: Ints


@dataclass(frozen=True)
class Deviations:
    """The result of comparing groups. Of two groups, the second has all the deviations."""

    names: Names
    draws: GroupDraws
    allowed: Bools
    """Groups by parameters: which deviations exist."""
    asked: Bools
    """Groups by items."""
    item_sds: Floats
    correlations: Floats
    """Of the factors, in each group."""
    rigid_means: Floats
    """The factor means if nothing deviates."""
    scales: Floats
    """The classes' standard deviations, for loadings and for intercepts."""
    quality: Quality
    faults: tuple[str, ...]

    def _both_sides(self, by_group: Floats, sign: int = 1) -> Floats:
        """Each of two groups deviates from the other. The groups are the last axis but one."""
        if len(self.names.groups) > 2:
            return by_group
        return np.stack([sign * by_group[..., 1, :], by_group[..., 1, :]], axis=-2)

    @cached_property
    def substantial(self) -> Bools:
        """By chain, draw, group and parameter."""
        return np.asarray(self.draws.classes == self.scales.shape[1] - 1)

    @cached_property
    def _by_chain(self) -> Floats:
        """The probability that some parameter of an item deviates substantially."""
        items = range(len(self.names.items))
        found = [
            self.substantial[..., self.names.item == k].any(axis=-1).mean(axis=1) for k in items
        ]
        tested = np.array([self.allowed[:, self.names.item == k].any(axis=1) for k in items]).T
        return self._both_sides(np.where(tested, np.stack(found, axis=-1), np.nan))

    @cached_property
    def probability(self) -> Floats:
        """Groups by items. It is NaN where an item was not asked, or is held equal."""
        return np.asarray(self._by_chain.mean(axis=0))

    @cached_property
    def mean(self) -> Floats:
        """Groups by parameters: the deviations' posterior means."""
        mean = self.draws.deviations.mean(axis=(0, 1), dtype=float)
        return self._both_sides(np.where(self.allowed, mean, 0.0), -1)

    def matrices(self, by_parameter: Floats) -> tuple[Floats, Floats]:
        """Values of the parameters as loadings, items by factors, and intercepts."""
        names = self.names
        padded = np.zeros((*by_parameter.shape[:-1], len(names.items), len(names.factors) + 1))
        padded[..., names.item, names.factor] = by_parameter
        return padded[..., :-1], padded[..., -1]

    @cached_property
    def gaps(self) -> tuple[Floats, Floats]:
        """Groups by items: the mean gap between expected scores, and dMACS, in pooled sds."""
        loadings, intercepts = self.matrices(self.mean)
        means, sds = (part.mean(axis=(0, 1))[:, None] for part in self.draws[:2])
        gap, spread = intercepts + (loadings * means).sum(axis=-1), loadings * sds
        variance = np.maximum((spread @ self.correlations * spread).sum(axis=-1), 0)
        return gap / self.item_sds, np.sqrt(gap**2 + variance) / self.item_sds

    def freed(self, threshold: float) -> Bools:
        """Groups by parameters: a flagged item's intercept, and its loadings that differ."""
        likely = self.substantial.mean(axis=(0, 1)) > 0.5
        flagged = self.probability[:, self.names.item] > threshold
        return np.asarray(flagged & self.allowed & (likely | (self.names.factor < 0)))

    @property
    def absent(self) -> Bools:
        """The parameters whose common value has zero in its 95% interval."""
        lower, upper = np.quantile(self.draws.common, [0.025, 0.975], axis=(0, 1))
        return np.asarray((lower < 0) & (upper > 0))

    @cached_property
    def small_share(self) -> Floats:
        """For each draw, the share of the deviations that are neither zero nor substantial."""
        small = (self.draws.classes > 0) & ~self.substantial
        return np.asarray(small.sum(axis=(2, 3)).ravel() / max(self.allowed.sum(), 1))

    @cached_property
    def warnings(self) -> list[str]:
        """All that is doubtful."""
        items, count = np.array(self.names.items), self.asked.sum(axis=0)
        apart = (np.ptp(self._by_chain, axis=0) > _CHAINS_DISAGREE_FROM).any(axis=0)
        # All chains may well land on one side of an even split.
        split = (
            (2 * (self.probability > FLAGGED_ABOVE).sum(axis=0) >= count)
            & (len(self.asked) > 2)
            & ~apart
        )
        causes = {
            "Chains from different starts disagree about which groups deviate on": items[apart],
            "No value is shared by a majority of the groups, which disagree on": items[split],
        }
        return [
            *self.faults,
            *(
                f"{cause} {listing(names)}. Which groups are flagged there depends on which side "
                "is taken as common, and the means may too. Look at plots.item, and hold an item "
                "that you trust equal with a label (a*x1)."
                for cause, names in causes.items()
                if names.size
            ),
        ]
