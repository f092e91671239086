"""Draws of an exploratory solution, as those of a model in which every item has every loading."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from bayes_penfa.exploratory.solution import Solution
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.extras import Sampled, extras_for
from bayes_penfa.spec.table import Parameter, ParameterTable

ADVICE = "Use fewer factors, or read these intervals as rough."
_ROUNDING = 1e-8


def rotated_draws(solution: Solution, chains: int, length: int, seed: int | None) -> Sampled:
    """Draws from the normal approximation, each rotated and aligned to the estimate."""
    fit = solution.fit
    rng = np.random.default_rng(seed)
    theta = fit.draw(chains * length, rng)
    factors = solution.rotate(theta)
    table = _rotated_table(solution)
    # The loadings are the first rows, factor by factor, and the correlations are the last.
    loadings = (factors.loadings * factors.sd[..., None]).swapaxes(1, 2).reshape(len(theta), -1)
    first, second = np.triu_indices(len(table.factors), 1)
    others = fit.table.values(theta)[:, loadings.shape[1] :]
    values = np.hstack([loadings, others, factors.correlations[:, first, second]])
    admissible = (factors.uniquenesses > 0).all(axis=-1).reshape(chains, length)
    diagnostics = Diagnostics(inadmissible_share=float(1 - admissible.mean()))
    draws = Draws(
        problem=replace(fit.problem, table=table),
        common=values[:, table.first_rows].reshape(chains, length, -1),
        method="laplace",
        diagnostics=diagnostics,
        warnings=(*solution.warnings, *diagnostics.faults(ADVICE)),
        rotation=solution.rotator.name,
    )
    return Sampled(draws, extras_for(draws, {"admissible": admissible}, set(), rng))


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
