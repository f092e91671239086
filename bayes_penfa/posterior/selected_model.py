"""The unpenalized fit of the model that a posterior selects."""

from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa.estimation.refit import refit_pattern
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import FLAGGED_ABOVE
from bayes_penfa.posterior.summary import selection_probability, typical_theta
from bayes_penfa.spec.pairs import with_pairs


def selected_pairs(draws: Draws, threshold: float) -> Ints:
    """The omitted pairs that are large with a probability above the threshold."""
    if draws.misfit is None:
        return np.zeros((0, 2), dtype=int)
    return draws.misfit.pairs[draws.misfit.probability > threshold]


def refit_selected(draws: Draws, threshold: float, request: Request) -> Estimate:
    """What is not selected is zero, what does not deviate is equal, and large pairs are free."""
    extension = with_pairs(draws.problem.table, selected_pairs(draws, threshold))
    own = _fused_with(draws, threshold)
    fused_with = np.arange(extension.table.size)
    fused_with[extension.stated] = np.where(own >= 0, extension.stated[own], -1)
    start = extension.theta(np.where(own >= 0, typical_theta(draws)[own], 0.0))
    return refit_pattern(replace(draws.problem, table=extension.table), request, fused_with, start)


def _fused_with(draws: Draws, threshold: float) -> Ints:
    """For each entry of theta, the first one that it is equal to, or -1 if it is zero."""
    table = draws.problem.table
    is_selected = selection_probability(draws)[table.first_rows] > threshold
    deviates = draws.deviation_probability > FLAGGED_ABOVE
    fused_with = np.arange(table.size)
    leaders: dict[tuple[str, str, str], int] = {}
    for k in np.flatnonzero(np.isfinite(draws.deviation_probability) & ~deviates):
        fused_with[k] = leaders.setdefault(table.rows[table.first_rows[k]].cell, int(k))
    is_kept = np.bincount(fused_with, is_selected | deviates | ~draws.shrunk, table.size) > 0
    return np.where(is_kept[fused_with], fused_with, -1)
