"""A view of draws with moderators: how items are biased, and how the factors change."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, cast

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import listing
from bayes_penfa.likelihood.moderated.loss import ModeratedLoss, Terms
from bayes_penfa.messages import Message
from bayes_penfa.posterior.deviations import LIKELY_ABOVE
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.summary import MeanAndInterval, summarize

_CHAINS_DISAGREE_FROM = 0.6


class FactorEffects(NamedTuple):
    """Columns by factors, with the first levels of categorical moderators at zero."""

    means: MeanAndInterval
    """In the factor's standard deviations at the moderators' means."""
    sd_ratios: MeanAndInterval


class Bias:
    """What the draws say. Its columns are those of the moderators' design matrix."""

    def __init__(self, draws: Draws) -> None:
        assert draws.classes is not None
        assert draws.problem.sample.moderators is not None
        self.draws = draws
        self.classes = draws.classes
        self.moderators = draws.problem.sample.moderators
        self.table = table = draws.problem.table
        self.loss = cast(ModeratedLoss[Terms], draws.problem.likelihood)
        self._entry = {table.rows[k][:3:2]: table.index[k] for k in table.moderation[0]}
        names = [f"{factor}=~{item}" for item in table.observed for factor in table.factors]
        shape = (len(self.moderators.columns), len(table.observed), len(table.factors))
        self._loadings = self._entries(names).reshape(shape)
        self._intercepts = self._entries([f"{item}~1" for item in table.observed])
        self.at_means = self.loss.models(draws.mean)

    def _entries(self, names: list[str]) -> Ints:
        """Columns by these parameters: the entry of theta that is the slope, or -1."""
        columns = self.moderators.names
        found = [[self._entry.get((name, column), -1) for name in names] for column in columns]
        return np.array(found, dtype=int).reshape(len(columns), len(names))

    def _slopes(self, entries: Ints) -> Floats:
        """The draws of these entries, one to a row."""
        return np.where(entries >= 0, self.draws.flat[:, entries], 0.0)

    def _by_chain(self, entries: Ints) -> Floats:
        """The probability of the largest class in any entry along the last axis. NaN for none."""
        is_large = self.classes.deviant[..., entries] & (entries >= 0)
        return np.where((entries >= 0).any(axis=-1), is_large.any(axis=-1).mean(axis=1), np.nan)

    @cached_property
    def _of_items(self) -> Floats:
        return self._by_chain(np.dstack([self._loadings, self._intercepts]))

    @cached_property
    def probability(self) -> Floats:
        """Columns by items: that of a substantial slope. It is NaN for an item that is held."""
        return np.asarray(self._of_items.mean(axis=0))

    @cached_property
    def loadings(self) -> Floats:
        """By column, item and factor: the posterior mean of the slope."""
        return np.asarray(self._slopes(self._loadings).mean(axis=0))

    @cached_property
    def intercepts(self) -> Floats:
        """Columns by items: the posterior mean of the slope."""
        return np.asarray(self._slopes(self._intercepts).mean(axis=0))

    @cached_property
    def gaps(self) -> tuple[Floats, Floats]:
        """Columns by items: the mean gap between low and high, and dMACS, in the items' sds."""
        size = len(self.table.observed)
        factors = self.at_means.omega[0, size:, size:]
        variance = (self.loadings @ factors * self.loadings).sum(axis=-1)
        scale = self.moderators.spans[:, None] / np.sqrt(self.at_means.cov[0].diagonal())
        return self.intercepts * scale, np.sqrt(self.intercepts**2 + variance) * scale

    @cached_property
    def effects(self) -> FactorEffects:
        """Those of the moderators on the factors' means and standard deviations."""
        factors = self.table.factors
        means = self._slopes(self._entries([f"{name}~1" for name in factors]))
        log_variances = self._slopes(self._entries([f"{name}~~{name}" for name in factors]))
        ratios = MeanAndInterval._make(map(np.exp, summarize(log_variances / 2)))
        return FactorEffects(summarize(means), ratios)

    def correlation_effects(self) -> Iterator[tuple[str, str, MeanAndInterval]]:
        """For each pair of factors, how their correlation changes over one unit of each column."""
        number = {name: k for k, name in enumerate(self.table.names)}
        for pair in combinations(self.table.factors, 2):
            for left, right in (pair, pair[::-1]):
                if (name := f"{left}~~{right}") in number:
                    centre = np.arctanh(self.draws.flat[:, [number[name]]])
                    half = self._slopes(self._entries([name])[:, 0]) / 2
                    yield left, right, summarize(np.tanh(centre + half) - np.tanh(centre - half))

    def freed(self, threshold: float) -> set[tuple[str, str]]:
        """As parameter and column, the slopes of flagged items' intercepts and likely loadings."""
        flagged = self.probability > threshold
        shares = self._by_chain(self._loadings[..., None]).mean(axis=0)
        likely = flagged[..., None] & (shares > LIKELY_ABOVE)
        chosen = {*self._intercepts[flagged], *self._loadings[likely]}
        found = {key for key, entry in self._entry.items() if entry in chosen}
        # Of all levels of one moderator, the first follows from the rest.
        for column in (own for own in self.moderators.columns if own.is_reference):
            levels = [own.name for own in self.moderators.columns if own.term == column.term]
            whole = {name for name, _ in found if all((name, own) in found for own in levels)}
            found -= {(name, column.name) for name in whole}
        return found

    @property
    def absent(self) -> list[str]:
        """The parameters at the moderators' means that have zero in their 95% interval."""
        found = summarize(self.draws.flat)
        return list(np.array(self.table.names)[(found.lower < 0) & (found.upper > 0)])

    @cached_property
    def small_share(self) -> MeanAndInterval:
        """The share of the items' slopes that are neither zero nor substantial."""
        is_small: Bools = (self.classes.nonzero & ~self.classes.deviant)[..., self.classes.compared]
        return summarize(is_small.sum(axis=-1).ravel() / max(is_small.shape[-1], 1))

    @cached_property
    def warnings(self) -> list[str]:
        """All that is doubtful."""
        apart = (np.ptp(self._of_items, axis=0) > _CHAINS_DISAGREE_FROM).any(axis=1)
        if not apart.any():
            return list(self.draws.warnings)
        return [
            *self.draws.warnings,
            "Chains from different starts disagree about which items are biased by "
            f"{listing(np.array(self.moderators.names)[apart])}, so its effect on the factors is "
            "in doubt too. Look at "
            + Message("plots.item", "the plots of --report")
            + ", and hold an item that you trust constant with labels (a*x1, and x1 ~ b*1).",
        ]
