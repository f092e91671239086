"""The groups' deviations and factor distributions as labelled data frames."""

import numpy as np
import pandas as pd

from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.report.posterior.parameters import centre_and_ends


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
    means, sds = (np.concatenate(part) for part in found.draws[:2])
    mean, lower, upper = centre_and_ends(means)
    log_sd, *sd_ends = centre_and_ends(np.log(sds))
    ranks = centre_and_ends((-means).argsort(axis=1).argsort(axis=1) + 1.0)
    columns = {
        "mean": mean,
        "lower": lower,
        "upper": upper,
        "sd": np.exp(log_sd),
        "rank_lower": ranks[1].astype(int),
        "rank_upper": ranks[2].astype(int),
        "rank": (-mean).argsort(axis=0).argsort(axis=0) + 1,
        "sd_lower": np.exp(sd_ends[0]),
        "sd_upper": np.exp(sd_ends[1]),
        "mean_if_invariant": found.rigid_means,
    }
    flat = {name: values.ravel() for name, values in columns.items()}
    return _labels(found, "factor", found.names.factors).assign(**flat)


def common_frame(found: Deviations) -> pd.DataFrame:
    """The common loadings and intercepts."""
    ends = centre_and_ends(np.concatenate(found.draws.common))
    columns = dict(zip(("estimate", "lower", "upper"), ends, strict=True))
    standardized = np.where(
        found.names.factor < 0, np.nan, ends[0] / found.item_sds[found.names.item]
    )
    return pd.DataFrame({"parameter": found.names.parameters, **columns, "std_all": standardized})
