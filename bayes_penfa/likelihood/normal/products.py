"""K of complete data at any theta, from one pass over the rows.

A complete row's score is linear in its cross-products. So the covariance of their totals, which
does not depend on theta, gives K however often tuning asks for it.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.normal.loss import NormalLoss
from bayes_penfa.likelihood.structure import ImpliedMoments
from bayes_penfa.samples.design import Terms, casewise
from bayes_penfa.samples.sample import Sample

_MOST_PRODUCTS = 1000
_ROWS_FOR_EACH = 10


def products_pay(sample: Sample) -> bool:
    """Whether the rows are complete, and far more than their cross-products."""
    p = len(sample.variables)
    count = len(sample.groups) * (p + 1) * (p + 2) // 2
    return sample.complete and count <= min(_MOST_PRODUCTS, sample.n / _ROWS_FOR_EACH)


class Products:
    """The products are those of the standardized variables and a constant 1, which comes last."""

    def __init__(self, sample: Sample, groups: Sequence[NormalLoss]) -> None:
        self._groups = groups
        self._left, self._right = np.triu_indices(len(sample.variables) + 1)
        terms = map(
            self._terms, range(len(groups)), sample.group_rows("A survey design"), strict=True
        )
        size = len(groups) * len(self._left)
        self._covariance = sample.row_design.covariance(chain.from_iterable(terms), size)

    def _terms(self, group: int, rows: Floats) -> Terms:
        statistics = self._groups[group].statistics
        count = len(self._left)

        def products(some: Floats) -> Floats:
            z = np.ones((len(some), some.shape[1] + 1))
            z[:, :-1] = (some - statistics.centre) / np.sqrt(statistics.variance)
            return z.take(self._left, axis=1) * z.take(self._right, axis=1)

        return casewise(group, rows, group * count + np.arange(count), products)

    def _slopes(self, group: NormalLoss, theta: Floats) -> Floats:
        """Products by entries of theta: what each adds to a row's score."""
        structure = group.structure
        statistics = group.statistics
        implied = ImpliedMoments(structure, theta, statistics.centre)
        solved = np.linalg.solve(implied.sigma, implied.columns)
        weights = np.zeros((len(statistics.centre) + 1, solved.shape[1]))
        weights[: len(solved)] = solved
        weights[:-1] *= np.sqrt(statistics.variance)[:, None]
        squares = structure.jacobian(weights)
        left = self._left
        right = self._right
        slopes = structure.jacobian(weights[left] + weights[right]) - squares[left] - squares[right]
        slopes[left == right] = squares
        slopes[-1] -= structure.gradient(implied.columns.T @ solved)
        return slopes

    def score_covariance(self, theta: Floats) -> Floats:
        """K."""
        slopes = np.vstack([self._slopes(group, theta) for group in self._groups])
        return np.asarray(slopes.T @ self._covariance @ slopes)
