"""Discriminant validity: whether the factors are distinct from each other."""

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, correlation
from bayes_penfa.inference.reliability import scale_items
from bayes_penfa.likelihood.features import RELIABILITY, require
from bayes_penfa.likelihood.problem import Problem


def _ratios(sizes: Floats, items: Bools, geometric: bool) -> Floats:
    """The mean correlation between two scales' items, over the root of those within each."""
    members = 1.0 * items
    off_diagonal = ~np.eye(len(sizes), dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.log(np.maximum(sizes, np.finfo(float).tiny)) if geometric else sizes
        means = members.T @ (terms * off_diagonal) @ members / (members.T @ off_diagonal @ members)
        means = np.exp(means) if geometric else means
        ratios = means / np.sqrt(np.outer(means.diagonal(), means.diagonal()))
    return np.where(members.T @ members > 0, np.nan, ratios)


def heterotrait_monotrait(problem: Problem, theta: Floats, group: int) -> tuple[Floats, Floats]:
    """Factors by factors: the HTMT (Henseler et al., 2015), and the HTMT2 (Roemer et al., 2021).

    Both take the absolute sample correlations. They are NaN for scales that share an item, or have
    fewer than two.
    """
    size = len(problem.table.observed)
    items = scale_items(problem, theta)[:size]
    sizes = np.abs(correlation(require(problem.likelihood, RELIABILITY).sample_moments(group)[1]))
    return _ratios(sizes, items, geometric=False), _ratios(sizes, items, geometric=True)
