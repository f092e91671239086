"""The levels' deviations and factor distributions as labelled data frames."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.deviations import LIKELY_ABOVE, Deviations
from bayes_penfa.report.posterior.invariance_views import view_of


def _labels(found: Deviations, column: str, names: tuple[str, ...]) -> pd.DataFrame:
    levels = {
        key: pd.Series([label for label in labels for _ in names], dtype=object)
        for key, labels in found.axis.columns.items()
    }
    return pd.DataFrame(levels | {column: names * len(found.axis.labels)})


def _largest(values: Floats) -> Floats:
    """Along the last axis, the value that is farthest from zero."""
    return np.take_along_axis(values, np.abs(values).argmax(axis=-1)[..., None], -1)[..., 0]


def _threshold_columns(found: Deviations) -> dict[str, Any]:
    """For ordinal items, the threshold that deviates most."""
    if not found.names.threshold.any():
        return {}
    deviations = found.by_threshold(found.mean)
    probability = found.threshold_probability.ravel()
    numbers = np.abs(deviations).argmax(axis=-1).ravel() + 1
    return {
        "threshold_probability": probability,
        "threshold": np.where(np.isnan(probability), np.nan, _largest(deviations).ravel()),
        "threshold_name": np.where(probability > LIKELY_ABOVE, [f"t{k}" for k in numbers], ""),
    }


def item_frame(found: Deviations, threshold: float) -> pd.DataFrame:
    """A row for each level and item."""
    loadings, intercepts = found.matrices(found.mean)
    gap, dmacs = found.gaps
    figures = {"loading": _largest(loadings), "intercept": intercepts, "dmacs": dmacs, "gap": gap}
    return _labels(found, "item", found.names.items).assign(
        probability=found.probability.ravel(),
        flagged=found.probability.ravel() > threshold,
        **{name: np.where(found.asked, own, np.nan).ravel() for name, own in figures.items()},
        **_threshold_columns(found),
    )


def factor_frame(found: Deviations) -> pd.DataFrame:
    """A row for each level and factor. Rank 1 is the highest mean."""
    means, sds, ranks = found.factors
    columns = {
        "mean": means.mean,
        "lower": means.lower,
        "upper": means.upper,
        "sd": sds.mean,
        "rank_lower": ranks.lower.astype(int),
        "rank_upper": ranks.upper.astype(int),
        "rank": ranks.mean.astype(int),
        "sd_lower": sds.lower,
        "sd_upper": sds.upper,
        "mean_if_invariant": found.by_group.rigid_means,
    }
    columns |= view_of(found.axis).columns(found)
    flat = {name: values.ravel() for name, values in columns.items()}
    return _labels(found, "factor", found.names.factors).assign(**flat)


def difference_frame(found: Deviations) -> pd.DataFrame:
    """A row for each pair of levels and factor: the mean in `lhs` less that in `rhs`."""
    labels = pd.Series(list(found.axis.labels), dtype=object)
    first, second = np.triu_indices(len(labels), 1)
    names = found.names.factors
    mean, lower, upper = found.mean_differences
    return pd.DataFrame(
        {
            "factor": names * len(first),
            "lhs": labels[first.repeat(len(names))].reset_index(drop=True),
            "rhs": labels[second.repeat(len(names))].reset_index(drop=True),
            "difference": mean.ravel(),
            "lower": lower.ravel(),
            "upper": upper.ravel(),
        }
    )


def common_frame(found: Deviations) -> pd.DataFrame:
    """The common values. A file of format 2 lacks those of thresholds."""
    frame = pd.DataFrame(
        {
            "parameter": found.names.parameters,
            "estimate": found.common.mean,
            "lower": found.common.lower,
            "upper": found.common.upper,
            "std_all": np.where(found.names.factor < 0, np.nan, found.standardized_common),
        }
    )
    return frame.dropna(subset="estimate", ignore_index=True)
