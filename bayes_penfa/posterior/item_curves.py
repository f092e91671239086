"""An item's expected answer along one moderator, for people who stand alike on its factor."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.moderated import Bias
from bayes_penfa.posterior.summary import MeanAndInterval, summarize

STANDINGS = (-1.0, 0.0, 1.0)
"""On the factor, in its standard deviations at the moderators' means."""
_GRID_POINTS = 40
_MOST_BINS = 8
_ROWS_PER_BIN = 120
_FEWEST_IN_POINT = 5
_DRAWS = 200
_MOST_ROWS = 20_000


class Points(NamedTuple):
    """Standings by bins: what the people there answered, moved to that very standing."""

    places: Floats
    answers: Floats
    errors: Floats


class ItemCurves:
    """The curves, and the data to set beside them. The other moderators are at their means."""

    def __init__(self, found: Bias, item: int, source: str) -> None:
        self._found = found
        self._item = item
        sample = found.draws.problem.sample
        rows = sample.require_rows("This plot")
        assert rows.moderators is not None
        has_answer = ~np.isnan(rows.values[rows.used, item])
        some = np.flatnonzero(has_answer)[:: has_answer.sum() // _MOST_ROWS + 1]
        self._values = rows.values[rows.used][some]
        self._numbers = rows.moderators[rows.used][some]
        self._weights = sample.row_design.weights[0][some]
        self._source = found.moderators.sources.index(source)
        self._own = self._numbers[:, self._source]
        self.levels = list(found.moderators.levels.get(source, {}).values())
        size = len(found.table.observed)
        self._loadings = found.at_means.effects[0, item, size:]
        self.factor = int(np.abs(self._loadings).argmax())
        self.grid: Floats = np.arange(len(self.levels), dtype=float)
        if not self.levels:
            low, high = np.quantile(self._own, [0.01, 0.99]).tolist()
            self.grid = np.linspace(low, high, _GRID_POINTS)

    def _design(self, places: Floats) -> Floats:
        """The average row of the design matrix, had everyone each of these values."""
        numbers = self._numbers.copy()
        found = []
        for place in places:
            numbers[:, self._source] = place
            found.append(np.average(self._found.moderators.coded(numbers), 0, self._weights))
        return np.array(found)

    def _expected(self, theta: Floats, mean: Floats, variance: Floats) -> Floats:
        """The answer's mean, from its latent response's. Ordinal answers count from 0."""
        table = self._found.table
        own = [row.op == "|" and row.lhs == table.observed[self._item] for row in table.rows]
        if not any(own):
            return mean
        thresholds = table.values(theta)[own]
        return np.asarray(ndtr((mean[..., None] - thresholds) / variance[..., None] ** 0.5).sum(-1))

    def _lines(self, theta: Floats, design: Floats) -> Floats:
        models = self._found.loss.models(theta, design)
        size = len(self._found.table.observed)
        slopes = models.effects[:, self._item, size + self.factor]
        mean = models.centres[:, self._item] + np.outer(STANDINGS, slopes)
        return self._expected(theta, mean, models.sds[:, self._item] ** 2)

    def curves(self) -> MeanAndInterval:
        """Standings by points of the grid."""
        design = self._design(self.grid)
        thetas = self._found.draws.thinned(_DRAWS)
        return summarize(np.array([self._lines(theta, design) for theta in thetas]))

    def _residuals(self) -> tuple[Floats, Floats]:
        """Each answer less what the row's other answers predict, and the score that they give."""
        found = self._found
        theta = found.draws.mean
        size = len(found.table.observed)
        rows = np.hstack([self._values, self._numbers])
        rows[:, self._item] = np.nan
        scores = found.loss.factor_scores(0, theta, rows, "regression", None).values
        parts = []
        for own in np.array_split(np.arange(len(rows)), len(rows) // found.loss.block_length + 1):
            models = found.loss.models(theta, found.moderators.coded(self._numbers[own]))
            scores[own] = np.where(np.isnan(scores[own]), models.centres[:, size:], scores[own])
            loadings = models.effects[:, self._item, size:]
            told = (loadings * (scores[own] - models.centres[:, size:])).sum(axis=1)
            variance = models.cov[:, self._item, self._item]
            parts.append([models.mean[:, self._item], told, variance, models.sds[:, self._item]])
        mean, told, variance, unique_sd = np.hstack(parts)
        left = np.maximum(variance - np.mean(told**2), unique_sd**2)
        residuals = self._values[:, self._item] - self._expected(theta, mean + told, left)
        return residuals, scores[:, self.factor]

    def _bins(self) -> Ints:
        count = np.clip(len(self._own) // _ROWS_PER_BIN, 3, _MOST_BINS)
        distinct, bins = np.unique(self._own, return_inverse=True)
        if self.levels or len(distinct) <= count:
            return bins
        edges = np.quantile(self._own, np.arange(1, count) / count)
        return np.unique(np.searchsorted(edges, self._own), return_inverse=True)[1]

    def points(self) -> Points:
        """For the people nearest to each standing, in bins of the moderator."""
        residuals, scores = self._residuals()
        bins = self._bins()
        nearest = np.abs(scores[:, None] - STANDINGS).argmin(axis=1)
        places = np.bincount(bins, self._own) / np.bincount(bins)
        answers = self._lines(self._found.draws.mean, self._design(places))
        errors = np.full(answers.shape, np.nan)
        for standing, number in np.ndindex(answers.shape):
            own = (nearest == standing) & (bins == number)
            if own.sum() < _FEWEST_IN_POINT:
                answers[standing, number] = np.nan
                continue
            shares = self._weights[own] / self._weights[own].sum()
            answers[standing, number] += shares @ residuals[own]
            errors[standing, number] = residuals[own].std(ddof=1) * np.sqrt(shares @ shares)
        return Points(places, answers, errors)
