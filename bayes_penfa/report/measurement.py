"""The reliabilities and the residual correlations of a fit, as frames and as sections."""

import numpy as np
import pandas as pd

from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import residual_correlations
from bayes_penfa.inference.reliability import reliabilities
from bayes_penfa.report.document import Section, number

_TITLES = {"ave": "AVE", "ecv": "ECV"}
_NOTABLE_RESIDUAL = 0.1


def reliability_frames(fit: Estimate) -> list[pd.DataFrame]:
    """For each group, factors by coefficients."""
    found, index = reliabilities(fit.problem, fit.theta), pd.Index(fit.table.factors, name="factor")
    return [
        pd.DataFrame({name: values[group] for name, values in found.items()}, index)
        for group in range(len(fit.table.groups))
    ]


def residual_frames(fit: Estimate) -> list[pd.DataFrame]:
    """For each group, variables by variables."""
    names = fit.table.observed
    return [
        pd.DataFrame(residual_correlations(fit, group), names, names)
        for group in range(len(fit.table.groups))
    ]


def _residual_pairs(fit: Estimate) -> pd.DataFrame:
    names, groups = np.array(fit.table.observed), fit.table.groups
    first, second = np.triu_indices(len(names), 1)
    values = [residual_correlations(fit, group)[first, second] for group in range(len(groups))]
    return pd.DataFrame(
        {
            "lhs": np.tile(names[first], len(groups)),
            "rhs": np.tile(names[second], len(groups)),
            "group": pd.Series([label for label in groups for _ in first], dtype=object),
            "residual": np.concatenate(values),
        }
    )


def exported_frames(fit: Estimate) -> dict[str, pd.DataFrame]:
    """Both as long tables."""
    found = {}
    if fit.table.factors:
        parts = zip(fit.table.groups, reliability_frames(fit), strict=True)
        rows = [
            {"factor": factor, "group": label, **figures}
            for label, part in parts
            for factor, figures in part.to_dict("index").items()
        ]
        found["reliability"] = pd.DataFrame(rows)
    return found | {"residuals": _residual_pairs(fit)}


def reliability_sections(fit: Estimate, digits: int = 3, pooled: bool = False) -> list[Section]:
    """A row for each factor and group; or if `pooled`, the medians over the groups."""
    if not fit.table.factors:
        return []
    parts, title = reliability_frames(fit), "Reliability"
    labels = [[str(label)] * (len(parts) > 1 and not pooled) for label in fit.table.groups]
    if pooled:
        parts = [pd.concat(parts).groupby("factor", sort=False).median()]
        title += ", median over the groups"
    rows = [
        [factor, *label, *(number(value, digits) for value in part.loc[factor])]
        for factor in fit.table.factors
        for label, part in zip(labels, parts, strict=False)
        if part.loc[factor].notna().any()
    ]
    header = ["", *["group"] * len(labels[0]), *(_TITLES.get(name, name) for name in parts[0])]
    return [Section(title, header, rows, left=1 + len(labels[0]))] if rows else []


def residual_sections(fit: Estimate, digits: int = 3) -> list[Section]:
    """Each group's lower triangle."""
    names = fit.table.observed
    return [
        Section(
            f"Residual correlations{fit.table.in_group(group)}",
            ["", *names[:-1]],
            [
                [name, *(number(value, digits) * (j < i) for j, value in enumerate(row[:-1]))]
                for i, (name, row) in enumerate(zip(names, frame.to_numpy(), strict=True))
                if i
            ],
        )
        for group, frame in enumerate(residual_frames(fit))
    ]


def residual_lines(fit: Estimate) -> list[str]:
    """One line on the largest residual correlations, if any is large."""
    pairs = _residual_pairs(fit).dropna(subset="residual")
    sizes = pairs["residual"].abs()
    if not (count := int((sizes > _NOTABLE_RESIDUAL).sum())):
        return []
    several = len(fit.table.groups) > 1
    largest = ", ".join(
        f"{lhs}~~{rhs}{f'@{group}' * several} {value:.2f}"
        for lhs, rhs, group, value in pairs.loc[sizes.nlargest(min(count, 3)).index].to_numpy()
    )
    share = f"{count} of {len(pairs)}"
    return [f"Residual correlations beyond {_NOTABLE_RESIDUAL}: {share}, led by {largest}."]
