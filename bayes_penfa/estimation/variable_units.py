"""Each variable's standard deviation in the units that the model's fixed values set."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.problem import Problem


def _scale_setters(problem: Problem) -> tuple[Floats, Floats]:
    """The first group's fixed loadings and variances, with stand-ins for those of an equation."""
    layout = problem.layouts[0]
    table = problem.table
    phantoms = ~layout.loading_pattern.any(axis=0)
    markers = layout.fixed[0] * (layout.loading_pattern | phantoms)
    variances = layout.fixed[1].diagonal().copy()
    for row, offset, slopes in zip(*table.dependents, strict=True):
        if row < len(layout.rows):
            head = layout.head[row]
            tail = layout.tail[row]
            # The value that all would have if they were equal: 1, in effects coding.
            level = offset / (1 - slopes.sum()) if slopes.sum() < 1 else 0.0
            if layout.matrix[row] == 0:
                alike = np.append(slopes, 0)[layout.index] != 0
                markers[layout.head[alike & layout.is_loading & (layout.tail == tail)], tail] = (
                    level
                )
                markers[head, tail] = level
            elif layout.matrix[row] == 1 and head == tail:
                variances[head] = level
    return markers, variances


def standard_deviations(problem: Problem, paths: Floats, residual: Floats) -> Floats:
    """Each variable's standard deviation in the model's units, negative if it is reflected."""
    layout = problem.layouts[0]
    sd = np.ones(layout.n_variables)
    sd[: layout.n_observed] = np.sqrt(problem.sample.variance)
    markers, variances = _scale_setters(problem)
    items, _, scale_factors = layout.responses
    if scale_factors is None:
        sd[items] = np.sqrt(np.where(variances > 0, variances, 1)[items] / residual[items, items])
    else:
        sd[items] = 1 / np.where(scale_factors[0] > 0, scale_factors[0], 1)
    # Repeating carries the scales up to higher-order factors.
    for _ in range(3 if markers[layout.n_visible :].any() else 1):
        for factor in range(layout.n_visible, layout.n_variables):
            if (variance := variances[factor]) > 0:
                sd[factor] = np.sqrt(variance / residual[factor, factor])
            if (items := np.flatnonzero(markers[:, factor])).size:
                loading = paths[items, factor]
                implied = np.copysign(np.maximum(np.abs(loading), 0.1), loading) * sd[items]
                fixed = markers[items, factor]
                size = (
                    abs(sd[factor]) if variance > 0 else np.abs(implied).sum() / np.abs(fixed).sum()
                )
                sd[factor] = np.copysign(size, implied @ fixed)
    return sd
