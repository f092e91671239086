"""A view of draws by group: how items deviate, and where the groups' factors lie."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import listing
from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.messages import Message
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import FLAGGED_ABOVE
from bayes_penfa.posterior.summary import MeanAndInterval, summarize

LIKELY_ABOVE = 0.5
"""Of a flagged item, the parameters with a higher probability are those that differ."""
_CHAINS_DISAGREE_FROM = 0.6
_MOST_DIFFERENCES = 20_000_000


class Names(NamedTuple):
    """The labels, and for each common value its item, and its factor or its threshold."""

    items: tuple[str, ...]
    factors: tuple[str, ...]
    parameters: list[str]
    item: Ints
    factor: Ints
    """It is -1 for all but loadings."""
    threshold: Ints
    """Its number, or 0 for a loading or an intercept."""


class FactorSummary(NamedTuple):
    """Groups by factors."""

    means: MeanAndInterval
    sds: MeanAndInterval
    """Their centre is the geometric mean."""
    ranks: MeanAndInterval
    """Their centre is the rank of the posterior mean. The highest mean has rank 1."""


class Deviations:
    """What the draws of a comparison say. Its parameters are those that have a common value.

    A group stands here for any level of the axis.
    """

    def __init__(self, draws: Draws) -> None:
        assert draws.by_group is not None
        self.draws = draws
        self.by_group = draws.by_group
        self.axis = axis_of(draws.problem.sample)
        template = self.by_group.template
        rows = [template.rows[k] for k in template.common]
        self.names = Names(
            items=template.table.observed,
            factors=template.table.factors,
            parameters=[row.name for row in rows],
            item=template.item[template.common],
            factor=template.factor[template.common],
            threshold=np.array([int(row.rhs[1:]) if row.op == "|" else 0 for row in rows]),
        )
        self.asked: Bools = self.axis.counts > 0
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

    @cached_property
    def mean_differences(self) -> MeanAndInterval:
        """By pair of groups, in the order of `np.triu_indices`, and factor: first less second."""
        draws = np.concatenate(self.factor_means)
        # The time grows with the pairs, so very many groups use only some of the draws.
        stride = max(min(draws.size * draws.shape[1] // _MOST_DIFFERENCES, len(draws) // 1000), 1)
        some = draws[::stride]
        parts = [summarize(some[:, [g]] - some[:, g + 1 :]) for g in range(draws.shape[1] - 1)]
        _, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        first, second = np.triu_indices(draws.shape[1], 1)
        means = self.factors.means.mean
        return MeanAndInterval(means[first] - means[second], lower, upper)

    @cached_property
    def common(self) -> MeanAndInterval:
        """The common value of each parameter."""
        return summarize(np.concatenate(self.draws.common))

    @property
    def standardized_common(self) -> Floats:
        """Those values' means, in pooled standard deviations of their items."""
        return np.asarray(self.common.mean / self.by_group.item_sds[self.names.item])

    @property
    def common_by_row(self) -> Floats:
        """Those standardized values for each row of the template, with 0 for the other rows."""
        template = self.by_group.template
        by_row = np.zeros(len(template.table.rows))
        by_row[template.table.first_rows[template.common]] = self.standardized_common
        return by_row

    def _any_by_chain(self, among: Bools) -> Floats:
        """By chain, group and item: the probability that one of these parameters deviates."""
        found = np.empty((self.draws.shape[0], *self.asked.shape))
        for item in range(len(self.names.items)):
            own = (self.names.item == item) & among
            share = self.by_group.substantial[..., own].any(axis=-1).mean(axis=1)
            found[..., item] = np.where(self.by_group.allowed[:, own].any(axis=1), share, np.nan)
        return self.axis.from_both_sides(found)

    @cached_property
    def _by_chain(self) -> Floats:
        return self._any_by_chain(np.ones(len(self.names.item), dtype=bool))

    @cached_property
    def threshold_probability(self) -> Floats:
        """Groups by items: that a single threshold deviates. It is NaN where none can."""
        return np.asarray(self._any_by_chain(self.names.threshold > 0).mean(axis=0))

    @cached_property
    def line_probability(self) -> Floats:
        """Groups by items: that a loading or the intercept deviates."""
        return np.asarray(self._any_by_chain(self.names.threshold == 0).mean(axis=0))

    @cached_property
    def probability(self) -> Floats:
        """Groups by items. It is NaN where an item was not asked, or is held equal."""
        return np.asarray(self._by_chain.mean(axis=0))

    @cached_property
    def probability_somewhere(self) -> Floats:
        """For each item, that it deviates substantially in any group."""
        somewhere = self.by_group.substantial.any(axis=2)
        items = range(len(self.names.items))
        return np.array([somewhere[..., self.names.item == k].any(axis=-1).mean() for k in items])

    @cached_property
    def mean(self) -> Floats:
        """Groups by parameters: the deviations' posterior means."""
        mean = self.by_group.deviations.mean(axis=(0, 1), dtype=float)
        return self.axis.from_both_sides(np.where(self.by_group.allowed, mean, 0.0), -1)

    def matrices(self, by_parameter: Floats) -> tuple[Floats, Floats]:
        """Values of the parameters as loadings, items by factors, and as intercepts."""
        names = self.names
        padded = np.zeros((*by_parameter.shape[:-1], len(names.items), len(names.factors) + 1))
        own = names.threshold == 0
        padded[..., names.item[own], names.factor[own]] = by_parameter[..., own]
        return padded[..., :-1], padded[..., -1]

    def by_threshold(self, by_parameter: Floats) -> Floats:
        """Values of the parameters as items by thresholds, with 0 where an item has fewer."""
        names = self.names
        shape = (*by_parameter.shape[:-1], len(names.items), names.threshold.max(initial=1) + 1)
        padded = np.zeros(shape)
        padded[..., names.item, names.threshold] = by_parameter
        return padded[..., 1:]

    def _threshold_gaps(self) -> tuple[Floats, Floats]:
        """Groups by items: the mean and the variance of the gap that thresholds make.

        A threshold that is too high acts on the people near it as an intercept that is too low.
        """
        intercepts = self.matrices(self.common.mean)[1][self.names.item]
        distances = (self.common.mean - intercepts) / self.by_group.item_sds[self.names.item]
        weights = self.by_threshold(np.nan_to_num(np.exp(-(distances**2) / 2)))
        weights /= np.maximum(weights.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
        gaps = -self.by_threshold(self.mean)
        mean = (weights * gaps).sum(axis=-1)
        return mean, (weights * (gaps - mean[..., None]) ** 2).sum(axis=-1)

    @cached_property
    def gaps(self) -> tuple[Floats, Floats]:
        """Groups by items: the mean gap between expected scores, and dMACS, in pooled sds."""
        loadings, intercepts = self.matrices(self.mean)
        gap, variance = self._threshold_gaps()
        gap += intercepts + (loadings * self.factors.means.mean[:, None]).sum(axis=-1)
        spread = loadings * self.factor_sds.mean(axis=(0, 1))[:, None]
        variance += np.maximum((spread @ self.by_group.correlations * spread).sum(axis=-1), 0)
        sds = self.by_group.item_sds
        return gap / sds, np.sqrt(gap**2 + variance) / sds

    def freed(self, threshold: float) -> Bools:
        """Groups by parameters: what differs of a flagged item.

        That is its likely loadings and thresholds, and its intercept unless thresholds explain it.
        """
        names = self.names
        shares = self.by_group.substantial.mean(axis=(0, 1))
        flagged = (self.probability[:, names.item] > threshold) & self.by_group.allowed
        likely = flagged & (shares > LIKELY_ABOVE)
        is_explained = self.by_threshold(1.0 * likely).any(axis=-1) & ~(
            self.line_probability > LIKELY_ABOVE
        )
        is_intercept = (names.factor < 0) & (names.threshold == 0)
        freed: Bools = likely | (flagged & is_intercept & ~is_explained[:, names.item])
        # A free intercept needs one equal threshold for its origin, and a free loading another.
        loadings, intercepts = self.matrices(1.0 * freed)
        needed = intercepts.astype(int) + loadings.any(axis=-1)
        for group, item in np.argwhere(needed):
            own = np.flatnonzero((names.item == item) & (names.threshold > 0))
            freed[group, own[np.argsort(shares[group, own])[: needed[group, item]]]] = False
        return freed

    @property
    def absent(self) -> Bools:
        """The parameters whose common value has zero in its 95% interval."""
        return np.asarray((self.common.lower < 0) & (self.common.upper > 0))

    @cached_property
    def small_share(self) -> MeanAndInterval:
        """The share of the deviations that are neither zero nor substantial."""
        small = (self.by_group.classes > 0) & ~self.by_group.substantial
        return summarize(
            small.sum(axis=(2, 3)).ravel()
            / max(int(self.by_group.allowed[:, self.names.threshold == 0].sum()), 1)
        )

    @cached_property
    def warnings(self) -> list[str]:
        """All that is doubtful."""
        items = np.array(self.names.items)
        apart = (np.ptp(self._by_chain, axis=0) > _CHAINS_DISAGREE_FROM).any(axis=0)
        # All chains may well land on one side of an even split.
        flagged = (self.probability > FLAGGED_ABOVE).sum(axis=0)
        split = self.axis.lacks_majority(flagged, self.asked.sum(axis=0)) & ~apart
        plural = self.axis.plural
        causes = {
            f"Chains from different starts disagree about which {plural} deviate on": items[apart],
            f"No value is shared by a majority of the {plural}, which disagree on": items[split],
        }
        doubts = [
            f"{cause} {listing(names)}. Which {plural} are flagged there depends on which side is "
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
