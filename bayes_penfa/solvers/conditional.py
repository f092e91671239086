"""The conditional steps of ECM for one coefficient, and for a covariance matrix."""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.spec.layout import GroupLayout


class Shrinker:
    """Applies each parameter's thresholding rule."""

    def __init__(self, penalization: Penalization) -> None:
        rows = penalization.rows
        self._rules = {
            entry: (term.function, eta, weight)
            for term, span, eta in penalization.parts()
            for entry, weight in zip(term.left.tolist(), rows.weights[span].tolist(), strict=True)
        }

    def shrink(self, entry: int, target: float, curvature: float) -> float:
        """The x that minimizes curvature / 2 * (x - target)^2 plus the entry's penalty."""
        if entry not in self._rules:
            return target
        function, eta, weight = self._rules[entry]
        return (
            math.copysign(function._threshold(abs(target), weight / curvature, eta), target) + 0.0
        )

    def penalty(self, entry: int, x: float) -> float:
        """The entry's penalty at x."""
        if entry not in self._rules:
            return 0.0
        function, eta, weight = self._rules[entry]
        return float(weight * float(function._value(np.array([abs(x)]), eta)[0]))


class CovarianceFitter:
    """Lowers n/2 (log|Omega| + tr(Omega^-1 R)) plus the penalty; Omega stays positive definite."""

    def __init__(self, layout: GroupLayout, n: float, shrinker: Shrinker) -> None:
        self._n = n
        self._shrinker = shrinker
        cells = layout.free & (layout.matrix == 1)
        self._head = layout.head[cells]
        self._tail = layout.tail[cells]
        self._index = layout.index[cells]
        entries = np.full((layout.n_variables,) * 2, -1)
        entries[self._head, self._tail] = entries[self._tail, self._head] = self._index
        linked = layout.pattern[1].sum(axis=1) > 1
        self._alone = np.flatnonzero(~linked & (entries.diagonal() >= 0))
        self._linked = np.ix_(linked, linked)
        self._entries = entries[self._linked]
        fixed = self._entries.diagonal() < 0
        self._free_rows = np.flatnonzero(~fixed).tolist()
        self._fixed_pairs = np.argwhere(np.triu(self._entries >= 0) & np.outer(fixed, fixed))

    def update(self, theta: Floats, omega: Floats, products: Floats) -> None:
        """Update the group's entries of theta in place. `products` is R."""
        omega[self._alone, self._alone] = products[self._alone, self._alone]
        block = omega[self._linked]
        products = products[self._linked]
        for row in self._free_rows:
            self._fit_row(block, products, row)
        for row, column in self._fixed_pairs:
            self._fit_pair(block, products, row, column)
        omega[self._linked] = block
        theta[self._index] = omega[self._head, self._tail]

    def _fit_row(self, omega: Floats, products: Floats, row: int) -> None:
        """Iterative conditional fitting: regress one residual on the others' pseudo-variables."""
        others = np.arange(len(omega)) != row
        inverse = np.linalg.inv(omega[np.ix_(others, others)])
        with_row = inverse @ products[others, row]
        among = inverse @ products[np.ix_(others, others)] @ inverse
        slopes = omega[others, row]
        variance = omega[row, row] - slopes @ inverse @ slopes
        for k, entry in enumerate(self._entries[others, row].tolist()):
            if entry >= 0:
                target = slopes[k] + (with_row[k] - among[k] @ slopes) / among[k, k]
                slopes[k] = self._shrinker.shrink(entry, target, self._n * among[k, k] / variance)
        variance = products[row, row] - 2 * slopes @ with_row + slopes @ among @ slopes
        omega[others, row] = omega[row, others] = slopes
        omega[row, row] = variance + slopes @ inverse @ slopes

    def _fit_pair(self, omega: Floats, products: Floats, row: int, column: int) -> None:
        """With both variances fixed there is no closed form: take a scoring step that descends."""
        entry = int(self._entries[row, column])
        old = float(omega[row, column])
        inverse = np.linalg.inv(omega)
        fitted = inverse @ products @ inverse
        shared = inverse[row, column]
        both = inverse[row, row] * inverse[column, column]
        mixed = (
            inverse[row, row] * fitted[column, column] + inverse[column, column] * fitted[row, row]
        )
        slope = self._n * (shared - fitted[row, column])
        curvature = self._n * (both + shared**2)
        for _ in range(40):
            new = self._shrinker.shrink(entry, old - slope / curvature, curvature)
            step = new - old
            # The change in the loss under a rank-two update, free of cancellation.
            growth = step * (2 * shared + step * (shared**2 - both))
            if growth > -1:
                trace = step * (step * mixed - 2 * (1 + step * shared) * fitted[row, column])
                rise = self._n / 2 * (math.log1p(growth) + trace / (1 + growth))
                if rise + self._shrinker.penalty(entry, new) <= self._shrinker.penalty(entry, old):
                    omega[row, column] = omega[column, row] = new
                    return
            curvature *= 2
