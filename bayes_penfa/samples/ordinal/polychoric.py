"""The latent correlations of pairs of ordinal items, from their tables (Olsson, 1979)."""

import numpy as np
from scipy.special import ndtr, owens_t

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa._helpers.limits import CHUNK_CELLS
from bayes_penfa.samples.ordinal.margins import Thresholds, density
from bayes_penfa.samples.ordinal.search import solve_correlations

# Differences of distribution functions are rounding error below this.
_LEAST_PROBABILITY = 1e-14


def bivariate_cdf(h: Floats, k: Floats, rho: Floats) -> Floats:
    """P(X < h, Y < k) for standard normal variables, by Owen's T."""
    h = np.where(h == 0, 1e-14, h)
    k = np.where(k == 0, 1e-14, k)
    root = np.sqrt(1 - rho * rho)
    wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    return np.asarray((ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges)


def cross_tables(codes: Ints, width: int, weights: Floats) -> Floats:
    """The weighted counts by item, item, answer and answer."""
    size = len(codes) * width
    counts = np.zeros((size, size))
    for first in range(0, len(weights), step := CHUNK_CELLS // max(size, 1) + 1):
        chosen = codes[:, None, first : first + step] == np.arange(width)[:, None]
        marks = chosen.reshape(size, chosen.shape[-1]) * np.sqrt(weights[first : first + step])
        counts += marks @ marks.T
    return counts.reshape(len(codes), width, len(codes), width).swapaxes(1, 2)


def _by_cell(corners: Floats) -> Floats:
    return np.diff(np.diff(corners, axis=1), axis=2)


def _cells(across: Floats, down: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """Each cell's probability and its derivative by the correlation, given the cells' edges."""
    h = across[:, :, None]
    k = down[:, None, :]
    rho = rho[:, None, None]
    corners = ndtr(h) * ndtr(k)
    corners[:, 1:-1, 1:-1] = bivariate_cdf(h[:, 1:-1], k[:, :, 1:-1], rho)
    root = np.sqrt(1 - rho * rho)
    slopes = _by_cell(density(h) * density((k - rho * h) / root) / root)
    return np.maximum(_by_cell(corners), _LEAST_PROBABILITY), slopes


def _off_the_boundary(counts: Floats) -> tuple[Floats, Bools]:
    """Move half a row into the empty corners of tables that no two rows contradict.

    Their likelihood rises all the way to a correlation of 1 or -1. The margins are kept.
    """
    counts = counts.copy()
    moved = np.zeros(len(counts), dtype=bool)
    for tables in (counts, counts[:, :, ::-1]):
        later = tables[:, :0:-1].cumsum(axis=1)[:, ::-1].cumsum(axis=2)
        discordant = (tables[:, :-1, 1:] * later[:, :, :-1]).sum(axis=(1, 2))
        for pair in np.flatnonzero((discordant == 0) & ~moved):
            table = tables[pair]
            rows = np.flatnonzero(table.any(axis=1))
            columns = np.flatnonzero(table.any(axis=0))
            used = table[np.ix_(rows, columns)]
            room = np.minimum(used[:-1, :-1], used[1:, 1:])
            a, b = divmod(int(room.argmax()), room.shape[1])
            shift = min(0.5, room.max() / 2) * np.array([[-1, 1], [1, -1]])
            table[np.ix_(rows[a : a + 2], columns[b : b + 2])] += shift
            moved[pair] = True
    return counts, moved


class Polychorics:
    """The correlations of some pairs of items. Both items of a pair vary in its table."""

    def __init__(
        self,
        thresholds: Thresholds,
        left: Ints,
        right: Ints,
        counts: Floats,
        observed: Floats | None = None,
    ) -> None:
        """`observed` is the part of the counts that rows have, if the rest is only expected."""
        self.left = left
        self.right = right
        across = thresholds.edges[left]
        down = thresholds.edges[right]
        fitted, self.corrected = _off_the_boundary(counts if observed is None else observed)
        if observed is not None:
            fitted += counts - observed

        def derivatives(pairs: Ints, rho: Floats) -> tuple[Floats, Floats]:
            probabilities, slopes = _cells(across[pairs], down[pairs], rho)
            scores = slopes / probabilities
            weighted = fitted[pairs] * scores
            return weighted.sum(axis=(1, 2)), (weighted * scores).sum(axis=(1, 2))

        # The first step from independence gives a start close to the root.
        score, information = derivatives(np.arange(len(left)), np.zeros(len(left)))
        self.values = solve_correlations(derivatives, np.clip(score / information, -0.8, 0.8))
        probabilities, slopes = _cells(across, down, self.values)
        scores = slopes / probabilities
        pull = counts * scores / probabilities
        by_left = self._through_thresholds(across, down, pull, thresholds.influence[left])
        by_right = self._through_thresholds(
            down, across, pull.swapaxes(1, 2), thresholds.influence[right]
        )
        influence = np.pad(scores, ((0, 0), (0, 1), (0, 1)))
        influence -= by_left[:, :, None] + by_right[:, None, :]
        self.influence = influence / (counts * scores**2).sum(axis=(1, 2), keepdims=True)
        """By pair and the two answers, of which the last is a missing one."""

    def _through_thresholds(
        self, own: Floats, other: Floats, pull: Floats, influence: Floats
    ) -> Floats:
        """For each answer to one item, how far it moves the score by moving that item's edges."""
        h = own[:, 1:-1, None]
        rho = self.values[:, None, None]
        strips = ndtr((other[:, None, :] - rho * h) / np.sqrt(1 - rho * rho))
        crossed = -(np.diff(pull, axis=1) * density(h) * np.diff(strips, axis=2)).sum(axis=2)
        return np.asarray(np.einsum("pt,pta->pa", crossed, influence))

    def influences(self, codes: Ints) -> Floats:
        """Pairs by rows."""
        side = self.influence.shape[1]
        cells = (codes * side)[self.left]
        cells += codes[self.right]
        cells += side * side * np.arange(len(cells))[:, None]
        return np.asarray(self.influence.take(cells))
