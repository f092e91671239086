"""What imputations add to an estimate's uncertainty (Rubin, 1987; Barnard and Rubin, 1999)."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats

_LEAST_SHARE = 1e-8


def pooled_df(shares: Floats, count: int, complete_df: float) -> Floats:
    """The df of variances of which `count` imputations make up these shares."""
    shares = np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE)
    of_imputations = (count - 1) / shares**2
    if np.isinf(complete_df):
        return of_imputations
    of_observed = complete_df * (complete_df + 1) / (complete_df + 3) * (1 - shares)
    return np.asarray(np.maximum(1 / (1 / of_imputations + 1 / of_observed), 1))


def missing_information(shares: Floats, count: int) -> Floats:
    """The fraction of missing information, from those same shares."""
    return np.asarray(shares + (1 - shares) * 2 / (pooled_df(shares, count, np.inf) + 3))
