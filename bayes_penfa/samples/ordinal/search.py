"""Maximize many likelihoods of one correlation each, side by side."""

from collections.abc import Callable

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints

LARGEST = 0.999
_TOLERANCE = 1e-9
_MOST_STEPS = 80


def solve_correlations(
    derivatives: Callable[[Ints, Floats], tuple[Floats, Floats]], start: Floats
) -> Floats:
    """The roots of the scores, by secants that stay within a bracket.

    `derivatives` takes the numbers of some pairs and their correlations, and gives their scores
    and informations.
    """
    found = np.clip(start, -0.95, 0.95)
    live = np.arange(len(found))
    low = np.full(len(found), -LARGEST)
    high = np.full(len(found), LARGEST)
    before = np.full((2, len(found)), np.nan)
    for _ in range(_MOST_STEPS):
        if not live.size:
            break
        rho = found[live]
        score, information = derivatives(live, rho)
        low[live] = np.where(score >= 0, rho, low[live])
        high[live] = np.where(score <= 0, rho, high[live])
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = (before[1, live] - score) / (rho - before[0, live])
            trial = rho + score / np.where(secant > 0, secant, information)
        inside = (trial >= low[live]) & (trial <= high[live])
        found[live] = np.where(inside, trial, (low[live] + high[live]) / 2)
        before[:, live] = rho, score
        live = live[np.abs(found[live] - rho) > _TOLERANCE]
    return found
