"""A view of draws by group: how items deviate, and where the groups' factors lie."""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import listing
from bayes_penfa.messages import Message
from bayes_penfa.posterior.draws import Draws, from_both_sides
from bayes_penfa.posterior.settings import FLAGGED_ABOVE
from bayes_penfa.posterior.summary import MeanAndInterval, summarize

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


class FactorSummary(NamedTuple):
    """Groups by factors."""

    means: MeanAndInterval
    sds: MeanAndInterval
    """Their centre is the geometric mean."""
    ranks: MeanAndInterval
    """Their centre is the rank of the posterior mean. The highest mean has rank 1."""


class Deviations:
    """What the draws of a comparison say. Its parameters are the loadings and intercepts."""

    def __init__(self, draws: Draws) -> None:
        assert draws.by_group is not None
        self.draws = draws
        self.by_group = draws.by_group
        template = self.by_group.template
        table = draws.problem.table
        entries = template.common[template.compared]
        self.names = Names(
            groups=table.groups,
            items=table.observed,
            factors=table.factors,
            item=template.item[entries],
            factor=template.factor[entries],
        )
        self.asked: Bools = np.array([own.available > 0 for own in draws.problem.sample.groups])
        """Groups by items."""

    def _own(self, block: str) -> Floats:
        template = self.by_group.template
        return self.by_group.own[..., template.blocks[template.own] == block]

    @cached_property
    def factor_means(self) -> Floats:
        """By chain, draw, group and factor."""
        return self._own("factor_means")

    @cached_property
    def factor_sds(self) -> Floats:
        """By chain, draw, group and factor."""
        return np.sqrt(self._own("factor_variances"))

    @cached_property
    def factors(self) -> FactorSummary:
        """The summaries of those means and standard deviations."""
        draws = np.concatenate(self.factor_means)
        means = summarize(draws)
        log_sds = summarize(np.log(np.concatenate(self.factor_sds)))
        return FactorSummary(
            means=means,
            sds=MeanAndInterval._make(map(np.exp, log_sds)),
            ranks=summarize(_ranks(draws))._replace(mean=_ranks(means.mean)),
        )

    @property
    def common_draws(self) -> Floats:
        """By chain, draw and parameter."""
        return self.draws.common[..., self.by_group.template.compared]

    @cached_property
    def common(self) -> MeanAndInterval:
        """The common value of each parameter."""
        return summarize(np.concatenate(self.common_draws))

    @property
    def standardized_common(self) -> Floats:
        """Those values' means, in pooled standard deviations of their items."""
        return np.asarray(self.common.mean / self.by_group.item_sds[self.names.item])

    @property
    def common_by_row(self) -> Floats:
        """Those standardized values for each row of the template, with 0 for the other rows."""
        template = self.by_group.template
        by_row = np.zeros(len(template.table.rows))
        by_row[template.table.first_rows[template.common[template.compared]]] = (
            self.standardized_common
        )
        return by_row

    @cached_property
    def _by_chain(self) -> Floats:
        """By chain, group and item: the probability that a parameter deviates substantially."""
        found = np.empty((self.draws.shape[0], *self.asked.shape))
        for item in range(len(self.names.items)):
            own = self.names.item == item
            share = self.by_group.substantial[..., own].any(axis=-1).mean(axis=1)
            found[..., item] = np.where(self.by_group.allowed[:, own].any(axis=1), share, np.nan)
        return from_both_sides(found)

    @cached_property
    def probability(self) -> Floats:
        """Groups by items. It is NaN where an item was not asked, or is held equal."""
        return np.asarray(self._by_chain.mean(axis=0))

    @cached_property
    def mean(self) -> Floats:
        """Groups by parameters: the deviations' posterior means."""
        mean = self.by_group.deviations.mean(axis=(0, 1), dtype=float)
        return from_both_sides(np.where(self.by_group.allowed, mean, 0.0), -1)

    def matrices(self, by_parameter: Floats) -> tuple[Floats, Floats]:
        """Values of the parameters as loadings, items by factors, and as intercepts."""
        names = self.names
        padded = np.zeros((*by_parameter.shape[:-1], len(names.items), len(names.factors) + 1))
        padded[..., names.item, names.factor] = by_parameter
        return padded[..., :-1], padded[..., -1]

    @cached_property
    def gaps(self) -> tuple[Floats, Floats]:
        """Groups by items: the mean gap between expected scores, and dMACS, in pooled sds."""
        loadings, intercepts = self.matrices(self.mean)
        gap = intercepts + (loadings * self.factors.means.mean[:, None]).sum(axis=-1)
        spread = loadings * self.factor_sds.mean(axis=(0, 1))[:, None]
        variance = np.maximum((spread @ self.by_group.correlations * spread).sum(axis=-1), 0)
        sds = self.by_group.item_sds
        return gap / sds, np.sqrt(gap**2 + variance) / sds

    def freed(self, threshold: float) -> Bools:
        """Groups by parameters: a flagged item's intercept, and its loadings that differ."""
        likely = self.by_group.substantial.mean(axis=(0, 1)) > 0.5
        flagged = self.probability[:, self.names.item] > threshold
        return np.asarray(flagged & self.by_group.allowed & (likely | (self.names.factor < 0)))

    @property
    def absent(self) -> Bools:
        """The parameters whose common value has zero in its 95% interval."""
        return np.asarray((self.common.lower < 0) & (self.common.upper > 0))

    @cached_property
    def small_share(self) -> MeanAndInterval:
        """The share of the deviations that are neither zero nor substantial."""
        small = (self.by_group.classes > 0) & ~self.by_group.substantial
        return summarize(small.sum(axis=(2, 3)).ravel() / max(self.by_group.allowed.sum(), 1))

    @cached_property
    def warnings(self) -> list[str]:
        """All that is doubtful."""
        items = np.array(self.names.items)
        apart = (np.ptp(self._by_chain, axis=0) > _CHAINS_DISAGREE_FROM).any(axis=0)
        # All chains may well land on one side of an even split.
        flagged = (self.probability > FLAGGED_ABOVE).sum(axis=0)
        split = (2 * flagged >= self.asked.sum(axis=0)) & (len(self.asked) > 2) & ~apart
        causes = {
            "Chains from different starts disagree about which groups deviate on": items[apart],
            "No value is shared by a majority of the groups, which disagree on": items[split],
        }
        doubts = [
            f"{cause} {listing(names)}. Which groups are flagged there depends on which side is "
            "taken as common, and the means may too. Look at "
            + Message("plots.item", "the plots of --report")
            + ", and hold an item that you trust equal with a label (a*x1)."
            for cause, names in causes.items()
            if names.size
        ]
        return [*self.draws.warnings, *doubts]


def _ranks(means: Floats) -> Floats:
    """The ranks of the groups, which are the last axis but one."""
    return (-means).argsort(axis=-2).argsort(axis=-2) + 1.0
