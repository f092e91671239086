"""The groups' deviations and factor distributions as labelled data frames."""

import numpy as np
import pandas as pd

from bayes_penfa.posterior.deviations import Deviations


def _labels(found: Deviations, column: str, names: tuple[str, ...]) -> pd.DataFrame:
    groups = [label for label in found.names.groups for _ in names]
    return pd.DataFrame(
        {"group": pd.Series(groups, dtype=object), column: names * len(found.names.groups)}
    )


def item_frame(found: Deviations, threshold: float) -> pd.DataFrame:
    """A row for each group and item."""
    loadings, intercepts = found.matrices(found.mean)
    largest = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=-1)[..., None], -1)[..., 0]
    gap, dmacs = found.gaps
    figures = {"loading": largest, "intercept": intercepts, "dmacs": dmacs, "gap": gap}
    return _labels(found, "item", found.names.items).assign(
        probability=found.probability.ravel(),
        flagged=found.probability.ravel() > threshold,
        **{name: np.where(found.asked, own, np.nan).ravel() for name, own in figures.items()},
    )


def factor_frame(found: Deviations) -> pd.DataFrame:
    """A row for each group and factor. Rank 1 is the highest mean."""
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
    flat = {name: values.ravel() for name, values in columns.items()}
    return _labels(found, "factor", found.names.factors).assign(**flat)


def common_frame(found: Deviations) -> pd.DataFrame:
    """The common loadings and intercepts."""
    return pd.DataFrame(
        {
            "parameter": found.names.parameters,
            "estimate": found.common.mean,
            "lower": found.common.lower,
            "upper": found.common.upper,
            "std_all": np.where(found.names.factor < 0, np.nan, found.standardized_common),
        }
    )
