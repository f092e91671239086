"""An exploratory solution as a plain model, in which every item has every loading."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.exploratory.solution import Factors, Solution
from bayes_penfa.spec.table import Parameter, ParameterTable

_ROUNDING = 1e-8


class RotatedModel:
    """The problem whose parameters are the rotated ones."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self.problem = replace(solution.fit.problem, table=_rotated_table(solution))

    @property
    def estimate(self) -> Floats:
        """Its theta at the solution."""
        return self.theta(self._solution.fit.theta, self._solution.factors)

    def theta(self, unrotated: Floats, factors: Factors) -> Floats:
        """Its theta, from the fit's and the rotation of that. A leading axis is kept."""
        table = self.problem.table
        # The loadings are the first rows, factor by factor, and the correlations are the last.
        loadings = (factors.loadings * factors.sd[..., None]).swapaxes(-1, -2)
        loadings = loadings.reshape(*unrotated.shape[:-1], -1)
        others = self._solution.fit.table.values(unrotated)[..., loadings.shape[-1] :]
        correlations = factors.correlations[..., *np.triu_indices(len(table.factors), 1)]
        return np.concatenate([loadings, others, correlations], axis=-1)[..., table.first_rows]


def _rotated_table(solution: Solution) -> ParameterTable:
    """All loadings are free. Those beyond each item's largest are marked as cross-loadings."""
    table = solution.fit.table
    loadings, correlations = solution.factors[:2]
    main = dict(zip(table.observed, np.abs(loadings).argmax(axis=1), strict=True))
    rows = [
        row._replace(value=None, pen=row.lhs != table.factors[main[row.rhs]])
        if row.op == "=~"
        else row
        for row in table.rows
    ]
    is_orthogonal = np.allclose(correlations, np.eye(len(correlations)), atol=_ROUNDING)
    rows += [
        Parameter(left, "~~", right, 0, 0.0 if is_orthogonal else None)
        for left, right in combinations(table.factors, 2)
    ]
    return replace(table, rows=tuple(rows))
