"""The pairwise likelihood of items of which some are ordinal, given each row's moderators.

It adds up the log probabilities of all pairs of answers (Katsikatsou et al., 2012), so it takes any
number of factors. It is divided by the number of pairs that an item is in, which puts it on the
scale of a log-likelihood. Each pair is a likelihood of its own, so J is the sum of the squares of
the pairs' gradients.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, correlation
from bayes_penfa.likelihood.capabilities import Scores
from bayes_penfa.likelihood.core import Wording
from bayes_penfa.likelihood.moderated.loss import (
    CELLS_AT_ONCE,
    LACKING,
    ModeratedLoss,
    Residuals,
    RowBlock,
    by_coefficients,
)
from bayes_penfa.likelihood.moderated.pair_densities import (
    Answers,
    PairDensity,
    between,
    normal_density,
    pair_density,
)
from bayes_penfa.likelihood.moderated.parameters import RowModels

_FAR = 12.0
"""In standard deviations, it stands for an end at infinity."""
_LARGEST_CORRELATION = 1 - 1e-9
_SCORING_STEPS = 40
_SCORING_TOLERANCE = 1e-6
_NO_PRIOR = 1e-9
_UNPLACED = 1e4
"""A score whose error variance is so many times the factor's own is not determined."""


class PairTerms:
    """A block of rows at one theta, as `loss.Terms` describes it."""

    def __init__(
        self, of: "ModeratedPairwise", rows: RowBlock, models: RowModels, thresholds: Floats
    ) -> None:
        self._of = of
        self._rows = rows
        self.models = models
        self._seen = ~np.isnan(rows.values.T)
        self.sds = np.sqrt(models.cov.diagonal(axis1=1, axis2=2)).T
        ends = (of.ends(rows.values, thresholds) - models.mean.T) / self.sds
        ends = np.where(of.is_ordinal[:, None], np.clip(ends, -_FAR, _FAR), ends)
        self._ends = np.where(self._seen, ends, [[[-1.0]], [[1.0]]])
        self.loss = 0.0
        self._densities = {}
        for i, j in of.pairs:
            first, second = (Answers(self._ends[:, k], of.is_ordinal[k]) for k in (i, j))
            found = pair_density(first, second, self.correlation(i, j))
            log = found.log - np.log(self.sds[[k for k in (i, j) if not of.is_ordinal[k]]]).sum(0)
            self.loss -= float(rows.weights @ (log * self.have(i, j))) / of.pairs_per_item
            self._densities[i, j] = found

    def correlation(self, i: int, j: int) -> Floats:
        """That of two items, in each row's model."""
        found = self.models.cov[:, i, j] / (self.sds[i] * self.sds[j])
        return np.asarray(np.clip(found, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))

    def have(self, i: int, j: int) -> Floats:
        """1 for the rows that have both items."""
        return np.asarray(self._seen[i] & self._seen[j], dtype=float)

    def density(self, i: int, j: int) -> PairDensity:
        """That of one pair."""
        return self._densities[i, j]

    def _pair_gradients(self) -> Iterator[tuple[Ints, Floats, Ints, Floats]]:
        """For each pair: its parameters, its log's gradients by them, and so for thresholds."""
        of = self._of
        basis = np.ascontiguousarray(self.models.basis.transpose(1, 2, 0))
        of_cov, of_mean = self.models.rates
        places = [
            of.threshold_places(item, self._rows.values[:, item]) for item in range(len(basis))
        ]
        for i, j in of.pairs:
            found = self._densities[i, j]
            own = of.parameters_of[i, j]
            u, v, m = (side[own] for side in of.parameters.directions)
            have = self.have(i, j)
            by_rho = have * found.by_rho
            by_cov = by_rho / (self.sds[i] * self.sds[j])
            cov_part = by_cov * (basis[i, u] * basis[j, v] + basis[i, v] * basis[j, u])
            mean_part = np.zeros(cov_part.shape)
            of_thresholds = []
            for item, by_ends in ((i, have * found.by_first), (j, have * found.by_second)):
                sd = self.sds[item]
                by_log_sd = -(by_ends * self._ends[:, item]).sum(axis=0)
                by_log_sd -= by_rho * self.correlation(i, j) + have * (not of.is_ordinal[item])
                cov_part += by_log_sd / sd**2 * basis[item, u] * basis[item, v]
                mean_part -= by_ends.sum(axis=0) / sd * basis[item, m]
                of_thresholds.append((places[item] * (by_ends / sd)[:, None]).sum(axis=0))
            thresholds = np.append(of.thresholds_of[i], of.thresholds_of[j])
            by_own = of_cov[own] * cov_part + of_mean[own] * mean_part
            yield own, by_own, thresholds, np.vstack(of_thresholds)

    @cached_property
    def scores(self) -> tuple[Floats, Floats]:
        parameters = self._of.parameters
        own = np.zeros((len(parameters), len(self._rows.weights)))
        of_thresholds = np.zeros((len(parameters.thresholds), own.shape[1]))
        for entries, by_own, thresholds, by_thresholds in self._pair_gradients():
            own[entries] -= by_own
            of_thresholds[thresholds] -= by_thresholds
        return own / self._of.pairs_per_item, of_thresholds / self._of.pairs_per_item

    def information(self, kind: str) -> Floats:
        parameters = self._of.parameters
        design = self._rows.design
        numbers = np.arange(parameters.rows.size).reshape(parameters.rows.shape)
        roots = np.sqrt(self._rows.weights / self._of.pairs_per_item)
        total = np.zeros((parameters.size, parameters.size))
        for entries, by_own, thresholds, by_thresholds in self._pair_gradients():
            places = np.append(numbers[entries], numbers.size + thresholds)
            gradients = by_coefficients(by_own * roots, by_thresholds * roots, design)
            total[np.ix_(places, places)] += gradients @ gradients.T
        return total


class ModeratedPairwise(ModeratedLoss[PairTerms]):
    """The loss. An ordinal item's thresholds are the same in all rows."""

    wording = Wording(
        estimator="Pairwise likelihood",
        objective="pairwise likelihood",
        variables="ordinal",
        lacking=LACKING,
        missing="pairwise deletion",
        optimized="maximized",
        statistics=(
            "Each ordinal answer was taken as an interval of a normal latent response, and the "
            "model was fitted to all pairs of answers (Katsikatsou et al., 2012).",
        ),
    )
    needs_sandwich = True
    has_loglik = False
    is_exact = False

    @property
    def block_length(self) -> int:
        size = self.parameters.n_items
        return 2 * CELLS_AT_ONCE // (size * (3 * size + 4 * self.parameters.n_variables)) + 100

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """All pairs of items."""
        return list(combinations(range(self.parameters.n_items), 2))

    @property
    def pairs_per_item(self) -> int:
        """What the sum over the pairs is divided by."""
        return self.parameters.n_items - 1

    @cached_property
    def thresholds_of(self) -> list[Ints]:
        """For each item, where its thresholds are among all."""
        table = self.parameters.table
        owners = np.array([table.rows[k].lhs for k in self.parameters.thresholds])
        return [np.flatnonzero(owners == item) for item in table.observed]

    @cached_property
    def is_ordinal(self) -> Floats:
        """For each item."""
        return np.array([len(own) > 0 for own in self.thresholds_of])

    @cached_property
    def parameters_of(self) -> dict[tuple[int, int], Ints]:
        """For each pair, the parameters that its moments depend on."""
        parameters = self.parameters
        generic = np.full((len(parameters), 1), 0.1)
        reaches = RowModels(parameters, generic, np.ones((1, 1))).basis[0] != 0
        u, v, m = parameters.directions
        is_mean = np.isin(np.arange(len(parameters)), parameters.kinds.means)
        found: dict[tuple[int, int], Ints] = {}
        for i, j in self.pairs:
            either = reaches[i] | reaches[j]
            found[i, j] = np.flatnonzero(np.where(is_mean, either[m], either[u] & either[v]))
        return found

    def ends(self, values: Floats, thresholds: Floats) -> Floats:
        """Two by items by rows: the ends of each answer's interval. A point is both its ends."""
        found = np.stack([values.T, values.T])
        for item in np.flatnonzero(self.is_ordinal):
            edges = np.concatenate([[-np.inf], thresholds[self.thresholds_of[item]], [np.inf]])
            codes = np.nan_to_num(values[:, item]).astype(int)
            found[:, item] = edges[[codes, codes + 1]]
        return found

    def threshold_places(self, item: int, codes: Floats) -> Floats:
        """By end, threshold of an item and row: whether that threshold is that end."""
        numbers = np.arange(len(self.thresholds_of[item]))[:, None]
        return np.stack([numbers + 1 == codes, numbers == codes])

    def terms(self, rows: RowBlock, coefficients: Floats, thresholds: Floats) -> PairTerms | None:
        if any((np.diff(thresholds[own]) <= 0).any() for own in self.thresholds_of):
            return None
        models = RowModels(self.parameters, coefficients, rows.design)
        if (models.cov.diagonal(axis1=1, axis2=2) <= 0).any():
            return None
        return PairTerms(self, rows, models, thresholds)

    def residuals(self, theta: Floats) -> Residuals:
        """Each pair's correlation is moved by one Newton step of its own likelihood."""
        size = self.parameters.n_items
        scores, squares, spread = np.zeros((3, size, size))
        for rows, terms in self.point(theta).by_block():
            for i, j in self.pairs:
                own = terms.have(i, j) * terms.density(i, j).by_rho
                scores[i, j] += rows.weights @ own
                squares[i, j] += rows.weights @ own**2
                spread[i, j] += rows.weights**2 @ own**2
        cov = self.models(theta).cov[0]
        implied = correlation(cov)
        is_seen = squares > 0
        steps = np.divide(scores, squares, out=np.zeros(scores.shape), where=is_seen)
        sds = np.where(self.is_ordinal, 1.0, np.sqrt(cov.diagonal()))
        variances = spread[is_seen] / squares[is_seen] ** 2
        in_normal_rows = (1 - implied[is_seen] ** 2) ** 2 / (1 + implied[is_seen] ** 2)
        n = 1 / np.mean(variances / in_normal_rows)
        return Residuals((implied + steps + steps.T) * np.outer(sds, sds), float(n))

    def scores_of(self, models: RowModels, thresholds: Floats, rows: Floats, prior: bool) -> Scores:
        """By Newton's method, with the answers independent given the factors."""
        size = self.parameters.n_items
        sds = models.sds[:, :size]
        slopes = models.effects[:, :, size:] / sds[:, :, None] * ~np.isnan(rows)[:, :, None]
        ends = np.nan_to_num(
            self.ends(rows, thresholds).swapaxes(1, 2), posinf=np.inf, neginf=-np.inf
        )
        ends = (ends - models.mean) / sds
        precision = np.linalg.inv(models.omega[:, size:, size:]) * (1.0 if prior else _NO_PRIOR)
        moves = np.zeros((len(rows), precision.shape[1], 1))
        for _ in range(_SCORING_STEPS):
            pull, bend = self._answer_slopes(ends - (slopes @ moves)[:, :, 0])
            curvature = slopes.swapaxes(1, 2) @ (bend[:, :, None] * slopes) + precision
            gradient = slopes.swapaxes(1, 2) @ pull[:, :, None] - precision @ moves
            step = np.linalg.solve(curvature, gradient)
            moves += step
            if np.abs(step).max(initial=0) < _SCORING_TOLERANCE:
                break
        variances = np.linalg.inv(curvature).diagonal(axis1=1, axis2=2)
        is_placed = variances < _UNPLACED * models.sds[:, size:] ** 2
        return Scores(models.centres[:, size:] + moves[:, :, 0], variances).only(is_placed)

    def _answer_slopes(self, ends: Floats) -> tuple[Floats, Floats]:
        """Of each answer's log probability, the slope by its mean, and less the curvature."""
        clipped = np.clip(ends, -3 * _FAR, 3 * _FAR)
        heights = normal_density(clipped) / np.maximum(between(clipped), np.finfo(float).tiny)
        heights = np.where(self.is_ordinal, heights, 0.0)
        pull = heights[0] - heights[1]
        bend = pull**2 + heights[1] * clipped[1] - heights[0] * clipped[0]
        return np.where(self.is_ordinal, pull, ends[0]), np.where(self.is_ordinal, bend, 1.0)
