"""The correlations of continuous variables: polyserial with ordinal items, and with each other."""

import numpy as np
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.samples.ordinal.margins import Thresholds, density
from bayes_penfa.samples.ordinal.search import solve_correlations


def _by_moments(z: Floats, slope: Floats, weighted: Floats) -> Floats:
    """The score's cross-products with those of mean / sd and log sd, given d log f / dz."""
    return -np.stack([(weighted * slope).sum(1), (weighted * (1 + z * slope)).sum(1)], axis=1)


def _through(crossed: Floats, influences: Floats) -> Floats:
    return np.asarray(np.einsum("pa,pan->pn", crossed, influences))


class Polyserials:
    """Pairs of an ordinal item (`left`) and a continuous variable (`right`)."""

    def __init__(
        self,
        thresholds: Thresholds,
        left: Ints,
        right: Ints,
        rows: tuple[Ints, Floats],
        weights: Floats,
        given: Floats | None = None,
    ) -> None:
        """`given` holds the correlations, items by continuous variables, if they are known."""
        self.left = left
        self.right = right
        self._thresholds = thresholds
        self._every = np.arange(len(left))

        def derivatives(pairs: Ints, rho: Floats) -> tuple[Floats, Floats]:
            scores = self._terms(pairs, rho, *rows)[0]
            return scores @ weights, scores**2 @ weights

        if given is None:
            self.values = solve_correlations(derivatives, np.zeros(len(left)))
        else:
            self.values = given[left, right]
        scores, z, lower, upper = self._terms(self._every, self.values, *rows)
        weighted = scores * weights
        self._information = (weighted * scores).sum(axis=1, keepdims=True)
        self._by_moments = _by_moments(z, -z - self.values[:, None] * (upper - lower), weighted)
        codes = rows[0][left]
        size = thresholds.width + 1
        crossed = [
            np.bincount(own, up, size)[:-2] - np.bincount(own, down, size)[1:-1]
            for own, up, down in zip(codes, weighted * upper, weighted * lower, strict=True)
        ]
        self._by_answer = _through(np.array(crossed), thresholds.influence[left])

    def _terms(
        self, pairs: Ints, rho: Floats, codes: Ints, z: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's score, its z, and the size of its scores for the edges of its answer."""
        items = self.left[pairs]
        rho = rho[:, None]
        codes = codes[items]
        z = z[self.right[pairs]]
        seen = (codes < self._thresholds.width) & ~np.isnan(z)
        codes = codes * seen
        z = np.nan_to_num(z)
        root = np.sqrt(1 - rho * rho)
        low, high = (self._thresholds.edges[items[:, None], codes + side] for side in (0, 1))
        a = (low - rho * z) / root
        b = (high - rho * z) / root
        # The lower tail keeps its precision, so the upper one is reflected.
        flip = np.where(a > 0, -1, 1)
        share = seen / (root * np.maximum(np.abs(ndtr(flip * b) - ndtr(flip * a)), 1e-300))
        lower = density(a) * share
        upper = density(b) * share
        scores = (upper * (rho * high - z) - lower * (rho * low - z)) / root**2
        return scores, z, lower, upper

    def influences(self, codes: Ints, z: Floats, on_moments: Floats) -> Floats:
        """Pairs by rows."""
        scores = self._terms(self._every, self.values, codes, z)[0]
        scores -= np.take_along_axis(self._by_answer, codes[self.left], 1)
        return np.asarray(
            (scores - _through(self._by_moments, on_moments[self.right])) / self._information
        )


class Pearsons:
    """Pairs of continuous variables. Their means and variances use every row that has them."""

    def __init__(self, left: Ints, right: Ints, z: Floats, weights: Floats) -> None:
        self.left = left
        self.right = right
        self._every = np.arange(len(left))

        def derivatives(pairs: Ints, rho: Floats) -> tuple[Floats, Floats]:
            scores = self._scores(pairs, rho, z)
            return scores @ weights, scores**2 @ weights

        products = z[left] * z[right]
        start = np.nan_to_num(products) @ weights / (~np.isnan(products) @ weights)
        self.values = solve_correlations(derivatives, start)
        scores = self._scores(self._every, self.values, z)
        rho = self.values[:, None]
        self._information = (scores**2 @ weights)[:, None]
        x = np.nan_to_num(z[left])
        y = np.nan_to_num(z[right])
        self._by_moments = [
            _by_moments(own, (rho * other - own) / (1 - rho * rho), scores * weights)
            for own, other in ((x, y), (y, x))
        ]

    def _scores(self, pairs: Ints, rho: Floats, z: Floats) -> Floats:
        x = z[self.left[pairs]]
        y = z[self.right[pairs]]
        rho = rho[:, None]
        rest = 1 - rho * rho
        return np.nan_to_num((rho * rest + (x - rho * y) * (y - rho * x)) / rest**2)

    def influences(self, z: Floats, on_moments: Floats) -> Floats:
        """Pairs by rows."""
        scores = self._scores(self._every, self.values, z)
        for crossed, side in zip(self._by_moments, (self.left, self.right), strict=True):
            scores -= _through(crossed, on_moments[side])
        return np.asarray(scores / self._information)
