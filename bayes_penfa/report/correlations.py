"""The variables' correlations and their residuals, as frames and as sections."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import residual_correlations
from bayes_penfa.inference.residual_tests import residual_z
from bayes_penfa.likelihood.features import RESIDUALS, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report.document import Section, number
from bayes_penfa.spec.table import ParameterTable

_NOTABLE_RESIDUAL = 0.1


def _residuals(fit: Estimate, z: bool = False) -> list[Floats]:
    if z:
        return residual_z(fit)
    return [residual_correlations(fit, group) for group in range(len(fit.table.groups))]


def residual_frames(fit: Estimate, z: bool = False) -> list[pd.DataFrame]:
    """For each group, variables by variables."""
    names = fit.table.observed
    return [pd.DataFrame(own, names, names) for own in _residuals(fit, z)]


def _observed(problem: Problem) -> list[Floats]:
    likelihood = require(problem.at_means.likelihood, RESIDUALS)
    size = len(problem.table.observed)
    return [
        np.where(
            own.together[:size, :size] > 0, correlation(likelihood.sample_moments(g)[1]), np.nan
        )
        for g, own in enumerate(problem.sample.groups)
    ]


def _by_pair(matrices: Sequence[Floats]) -> Floats:
    return np.concatenate([own[np.triu_indices(len(own), 1)] for own in matrices])


def _residual_pairs(fit: Estimate) -> pd.DataFrame:
    names = np.array(fit.table.observed)
    groups = fit.table.groups
    first, second = np.triu_indices(len(names), 1)
    return pd.DataFrame(
        {
            "lhs": np.tile(names[first], len(groups)),
            "rhs": np.tile(names[second], len(groups)),
            "group": pd.Series([label for label in groups for _ in first], dtype=object),
            "residual": _by_pair(_residuals(fit)),
        }
    )


def pair_frame(fit: Estimate) -> pd.DataFrame:
    """A row for each group and pair of variables, with its `residual` and its `correlation`."""
    return _residual_pairs(fit).assign(correlation=_by_pair(_observed(fit.problem)))


def _triangles(
    table: ParameterTable, title: str, matrices: Sequence[Floats], digits: int, note: str = ""
) -> list[Section]:
    """Each group's lower triangle."""
    names = table.observed
    sections = []
    for group, matrix in enumerate(matrices):
        rows = [
            [
                names[i],
                *(number(matrix[i, j], digits) if j < i else "" for j in range(len(names) - 1)),
            ]
            for i in range(1, len(names))
        ]
        lines = [note] if note and group == len(matrices) - 1 else []
        sections.append(Section(title + table.in_group(group), ["", *names[:-1]], rows, lines))
    return sections


def correlation_sections(problem: Problem, digits: int = 2) -> list[Section]:
    """The correlations that the model is fitted to."""
    table = problem.table
    title = "Correlations"
    note = ""
    if len(table.ordered) == len(table.observed):
        title = "Polychoric correlations"
    elif table.ordered:
        note = "They are polychoric between ordinal items, and polyserial with other variables."
    return _triangles(table, title, _observed(problem), digits, note)


def residual_sections(fit: Estimate, digits: int = 3) -> list[Section]:
    """The observed less the implied correlations."""
    return _triangles(fit.table, "Residual correlations", _residuals(fit), digits)


def residual_z_sections(fit: Estimate, digits: int = 2) -> list[Section]:
    """The residual covariances in their standard errors."""
    note = "If the model holds, about one in twenty is beyond 2 by chance."
    return _triangles(fit.table, "Residuals as z-values", _residuals(fit, z=True), digits, note)


def residual_lines(fit: Estimate) -> list[str]:
    """One line on the largest residual correlations, if any is large."""
    pairs = _residual_pairs(fit).dropna(subset="residual")
    sizes = pairs["residual"].abs()
    if not (count := int((sizes > _NOTABLE_RESIDUAL).sum())):
        return []
    several = len(fit.table.groups) > 1
    largest = ", ".join(
        f"{lhs}~~{rhs}@{group} {value:.2f}" if several else f"{lhs}~~{rhs} {value:.2f}"
        for lhs, rhs, group, value in pairs.loc[sizes.nlargest(min(count, 3)).index].to_numpy()
    )
    share = f"{count} of {len(pairs)}"
    return [f"Residual correlations beyond {_NOTABLE_RESIDUAL}: {share}, led by {largest}."]
