"""The items' bias and the moderators' effects as labelled data frames."""

import numpy as np
import pandas as pd

from bayes_penfa.posterior.moderated import Bias


def _labels(found: Bias, key: str, names: tuple[str, ...]) -> pd.DataFrame:
    columns = found.moderators.names
    return pd.DataFrame({"moderator": np.repeat(columns, len(names)), key: names * len(columns)})


def _without_first_levels(found: Bias, frame: pd.DataFrame) -> pd.DataFrame:
    first = [column.name for column in found.moderators.columns if column.is_reference]
    return frame[~frame["moderator"].isin(first)].reset_index(drop=True)


def item_frame(found: Bias, threshold: float) -> pd.DataFrame:
    """A row for each column of the design and each item."""
    largest = np.abs(found.loadings).argmax(axis=-1)[..., None]
    gap, dmacs = found.gaps
    return _labels(found, "item", found.table.observed).assign(
        probability=found.probability.ravel(),
        flagged=found.probability.ravel() > threshold,
        loading=np.take_along_axis(found.loadings, largest, -1).ravel(),
        intercept=found.intercepts.ravel(),
        dmacs=dmacs.ravel(),
        gap=gap.ravel(),
    )


def factor_frame(found: Bias) -> pd.DataFrame:
    """A row for each effect and factor."""
    means, ratios = found.effects
    frame = _labels(found, "factor", found.table.factors).assign(
        mean=means.mean.ravel(),
        lower=means.lower.ravel(),
        upper=means.upper.ravel(),
        sd_ratio=ratios.mean.ravel(),
        sd_ratio_lower=ratios.lower.ravel(),
        sd_ratio_upper=ratios.upper.ravel(),
    )
    return _without_first_levels(found, frame)


def correlation_frame(found: Bias) -> pd.DataFrame:
    """A row for each effect and pair of factors."""
    rows = [
        (column, left, right, *(part[k] for part in change))
        for left, right, change in found.correlation_effects()
        for k, column in enumerate(found.moderators.names)
    ]
    columns = ["moderator", "lhs", "rhs", "change", "lower", "upper"]
    return _without_first_levels(found, pd.DataFrame(rows, columns=columns))
