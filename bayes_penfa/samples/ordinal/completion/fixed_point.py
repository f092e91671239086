"""The model that reproduces itself: its expected tables give back its own statistics."""

from collections.abc import Iterator

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, correlation
from bayes_penfa._helpers.limits import CHUNK_CELLS
from bayes_penfa.samples.ordinal.completion.features import TERMS, ExpectedFeatures, Features
from bayes_penfa.samples.ordinal.completion.responses import (
    Conditional,
    Responses,
    Steadied,
    measured,
)
from bayes_penfa.samples.ordinal.completion.tables import Tables
from bayes_penfa.samples.ordinal.margins import FAR

_TOLERANCE = 2e-5
_MOST_STEPS = 60
_LONGEST_STEP = 0.25
_REMEMBERED = 5
_STALE_AFTER = 0.02
"""How far the statistics may move before their derivatives are taken anew."""
_LEAST_EIGENVALUE = 0.01
_LEAST_VARIANCE = 0.01


def _split(rows: Ints, costs: Floats) -> list[Ints]:
    """Runs of rows that have about as many cells as may be in memory at once."""
    parts = np.split(rows, np.flatnonzero(np.diff(costs.cumsum() // CHUNK_CELLS)) + 1)
    return [part for part in parts if part.size]


class FixedPoint:
    """Its statistics make a vector: those of single variables that are `active`, then the pairs.

    An item's are its thresholds, and a continuous variable's are its mean and its variance.
    Continuous variables come standardized, and `start` is a correlation matrix.
    """

    def __init__(
        self, rows: Floats, sizes: Ints, weights: Floats, placed: Bools, start: Floats
    ) -> None:
        n, p = rows.shape
        self._rows = rows
        self._sizes = sizes
        self._weights = weights
        self._placed = placed
        self._is_item = sizes > 0
        self._width = max(int(sizes.max()), 2 if sizes.all() else 3)
        # Chance alone makes the smallest eigenvalues too small by about this.
        self._floor = max(_LEAST_EIGENVALUE, min(p / n, 1) / 2)
        gaps = np.isnan(rows).sum(axis=1)
        costs = p * (p + 5 * self._width) + gaps**2 / 2 * TERMS * self._width
        self._complete = _split(np.flatnonzero(gaps == 0), costs[gaps == 0])
        self._partial = _split(np.flatnonzero(gaps), costs[gaps > 0])
        self._of_complete = self._observed_totals(self._complete)
        self._observed = self._of_complete + self._observed_totals(self._partial)
        self._solve(self._start(start))

    def _observed_totals(self, parts: list[Ints]) -> Floats:
        p = len(self._sizes)
        total = np.zeros((p, p, self._width, self._width))
        for part in parts:
            features = Features(self._rows[part], self._is_item, self._width)
            total += features.products(self._weights[part])
        return total

    def _start(self, correlations: Floats) -> Responses:
        counts = self._observed[:, :, :1, :1]
        shares = self._observed / np.where(counts > 0, counts, 1) * self._weights.sum()
        first = Tables(shares, self._observed, self._sizes, self._placed).responses
        self.active = np.abs(first.cuts) < FAR
        self.active[~self._is_item, :2] = True
        self._measurements = [
            measured(
                self._rows[part],
                self._is_item,
                first.cuts,
                np.zeros(self._rows[part].shape),
                np.ones(self._rows[part].shape),
            )
            for part in self._partial
        ]
        return first._replace(cov=correlations)

    def _vector(self, responses: Responses) -> Floats:
        single = responses.cuts.copy()
        if (others := ~self._is_item).any():
            single[others, 0] = responses.mean[others]
            single[others, 1] = responses.cov.diagonal()[others]
        return np.append(single[self.active], responses.cov[np.triu_indices(len(single), 1)])

    def _moved(self, responses: Responses, step: Floats) -> Responses:
        count = self.active.sum()
        single = np.zeros(self.active.shape)
        single[self.active] = step[:count]
        change = np.zeros(responses.cov.shape)
        change[np.triu_indices(len(change), 1)] = step[count:]
        cov = responses.cov + change + change.T
        others = np.flatnonzero(~self._is_item)
        cov[others, others] = np.maximum(
            cov[others, others] + single[others, 1:2].ravel(), _LEAST_VARIANCE
        )
        cuts = np.maximum.accumulate(responses.cuts + single * self._is_item[:, None], axis=1)
        return Responses(cuts, responses.mean + single[:, 0] * ~self._is_item, cov)

    def _expected(self) -> Iterator[tuple[Ints, ExpectedFeatures]]:
        """The features of the rows with gaps. Those of a small sample are kept."""
        if self._kept is not None:
            yield from self._kept
            return
        for part, measurements in zip(self._partial, self._measurements, strict=True):
            given = Conditional(self._model.responses, self._rows[part], measurements)
            yield part, ExpectedFeatures(self._rows[part], self._is_item, self._width, given)

    def _pass(self, responses: Responses, rounds: int) -> Floats:
        """Fill the tables under this model. The result is how far their statistics are from it."""
        self._model = Steadied(responses, self._floor)
        for number, part in enumerate(self._partial):
            for _ in range(rounds):
                given = Conditional(
                    self._model.responses, self._rows[part], self._measurements[number]
                )
                self._measurements[number] = given.remeasured(self._is_item)
        self._kept: list[tuple[Ints, ExpectedFeatures]] | None = None
        if len(self._partial) <= 4:
            self._kept = list(self._expected())
        totals = self._of_complete.copy()
        for part, features in self._expected():
            totals += features.products(self._weights[part])
        self.tables = Tables(totals, self._observed, self._sizes, self._placed)
        return self._vector(self.tables.responses) - self._vector(responses)

    def _feedback(self) -> Floats:
        """F, the derivative of the tables' statistics by those of the model."""
        p = len(self._sizes)
        left, right = np.triu_indices(p, 1)
        count = int(self.active.sum())
        size = count + len(left)
        # A last row takes what is no statistic.
        single_rows = np.full(self.active.shape, size)
        single_rows[self.active] = np.arange(count)
        pair_rows = np.full((p, p), size)
        pair_rows[left, right] = pair_rows[right, left] = np.arange(count, size)
        others = np.flatnonzero(~self._is_item)
        found = np.zeros((size + 1, size))
        for part, features in self._expected():
            for variable, slopes in features.slopes(self.tables.linear, self._weights[part]):
                by_cov = self._model.pull_back(slopes.by_cov)
                if others.size:
                    slopes.by_single[:, others, 1] = by_cov[:, others, others]
                by_pair = by_cov[:, left, right] + by_cov[:, right, left]
                rows = np.append(single_rows[variable], pair_rows[variable])
                found[rows] += np.hstack([slopes.by_single[:, self.active], by_pair])
        return found[:-1]

    def _amplifier(self) -> Floats:
        """The inverse of I - F: how far an error grows by feeding the expected tables."""
        feedback = self._feedback()
        return np.asarray(np.linalg.inv(np.eye(len(feedback)) - feedback))

    def _solve(self, responses: Responses) -> None:
        """Newton's method. F is not exact, so the last few steps correct it (Anderson, 1965)."""
        gap = self._pass(responses, rounds=2)
        amplifier = self._amplifier()
        travelled = 0.0
        longest = _LONGEST_STEP
        steps = np.zeros((len(gap), 0))
        changes = np.zeros((len(gap), 0))
        for _ in range(_MOST_STEPS):
            if np.abs(gap).max() < _TOLERANCE:
                break
            shares = np.linalg.lstsq(changes, gap, rcond=1e-6)[0]
            step = amplifier @ (gap - changes @ shares) - steps @ shares
            step *= min(1, longest / np.abs(step).max())
            travelled += np.abs(step).max()
            responses = self._moved(responses, step)
            before = gap
            gap = self._pass(responses, rounds=1)
            steps = np.column_stack([step, steps])[:, :_REMEMBERED]
            changes = np.column_stack([gap - before, changes])[:, :_REMEMBERED]
            if gap @ gap > before @ before:
                longest = np.abs(step).max() / 2
            else:
                longest = min(1.2 * longest, _LONGEST_STEP)
            if travelled > _LONGEST_STEP / 2:
                amplifier = self._amplifier()
                travelled = 0.0
                steps = steps[:, :0]
                changes = changes[:, :0]
        self.distance = float(np.abs(gap).max())
        """How far the last tables were from the model that filled them."""
        self.amplifier = self._amplifier() if travelled > _STALE_AFTER else amplifier
        self._kept = None

    @property
    def correlations(self) -> Floats:
        """Those of the responses."""
        return correlation(self.tables.responses.cov)

    def influences(self) -> Iterator[tuple[Ints, Floats]]:
        """Some rows at a time: their influences on the tables' statistics, before any feedback."""
        complete = (
            (part, Features(self._rows[part], self._is_item, self._width))
            for part in self._complete
        )
        for source in (complete, self._expected()):
            for part, features in source:
                single, paired = features.influences(self.tables.linear)
                yield part, np.vstack([single[self.active], paired])
