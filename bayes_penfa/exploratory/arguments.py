"""The numbers of factors and the target that `efa` was given, checked and completed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, check_count
from bayes_penfa.exploratory import solution as solutions
from bayes_penfa.exploratory.extraction import check_factors, most_factors
from bayes_penfa.messages import python_only
from bayes_penfa.reading.names import locate
from bayes_penfa.samples.sample import Sample


def factor_counts(n_factors: Any, sample: Sample) -> list[int]:
    """The numbers of factors to try, in rising order."""
    n_items = len(sample.variables)
    if n_factors is None:
        suggested = solutions.parallel_analysis(sample)[2]
        return list(range(1, min(most_factors(n_items), max(suggested + 2, 4)) + 1))
    counts = set()
    for count in n_factors if isinstance(n_factors, Iterable) else [n_factors]:
        check_count("n_factors", count)
        check_factors(count, n_items)
        limits.PARAMETERS.check(n_items * count)
        counts.add(int(count))
    if not counts:
        raise PenfaError(
            python_only("n_factors is empty. Give a number, or a range such as range(1, 6).")
        )
    return sorted(counts)


def target_matrix(
    target: Any, rotation: str | None, items: list[str], counts: list[int]
) -> Floats | None:
    """The checked target of the rotation, in the order of the items."""
    if (target is None) == (rotation == "target"):
        raise PenfaError(
            python_only('rotation="target" and a target matrix go together. Give both or neither.')
        )
    if target is None:
        return None
    if isinstance(target, pd.DataFrame) and not isinstance(target.index, pd.RangeIndex):
        target = target.iloc[locate(target.index, items)]
    matrix = np.array(target, dtype=float)
    if [matrix.shape] != [(len(items), count) for count in counts] or np.isinf(matrix).any():
        raise PenfaError(
            f"The target needs a row for each of the {len(items)} items and a column for each "
            f"factor, with one number of factors; got shape {matrix.shape} for {counts} factors."
        )
    if ((~np.isnan(matrix)).sum(axis=0) < counts[0] - 1).any():
        raise PenfaError(
            f"Each column of the target needs {counts[0] - 1} values or more. Add zeros."
        )
    return matrix
