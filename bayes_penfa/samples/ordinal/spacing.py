"""Whether an item's thresholds can be equal in all groups.

They can if each group's standardized thresholds are the common ones, shifted and stretched. So only
their spacing can differ, and that takes at least three thresholds.
"""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.messages import Message
from bayes_penfa.samples.ordinal.margins import density
from bayes_penfa.samples.sample import Sample

_LEVEL = 0.01
"""For all items and groups together."""
_LEAST_GAP = 0.1
"""The root mean square of the thresholds' misfit that matters, in standard deviations."""
_MOST_NAMED = 3
_LEAST_SIDE = 5
"""The rows on either side from which a threshold is about normal."""


def spacing_warnings(sample: Sample) -> list[str]:
    """Name the items and groups whose thresholds are clearly spaced unlike the other groups'."""
    by_group = sample.group_rows("Comparing thresholds") if sample.n_categories else []
    cells = len(sample.n_categories) * len(by_group)
    found = []
    for item, size in sample.n_categories.items():
        column = sample.variables.index(item)
        counts = np.array(
            [
                _effective_counts(rows[:, column], weights, size)
                for rows, weights in zip(by_group, sample.row_design.weights, strict=True)
            ]
        )
        groups = [sample.labels[g] for g in _unlike_groups(counts, _LEVEL / cells)]
        if groups:
            found.append(item if len(counts) == 2 else f"{item} (group {listing(groups, 3)})")
    if not found:
        return []
    return [
        f"The thresholds of {listing(found, 6)} differ between the groups in their spacing: the "
        "groups use the answer categories differently. This comparison holds thresholds equal, and "
        "the flags cover only loadings and intercepts, so these items may be biased though they "
        "are not flagged. See the step of equal thresholds in "
        + Message("`tests`", "the classical tests")
        + ", and whether the means change without these items."
    ]


def _effective_counts(codes: Floats, weights: Floats, size: int) -> Floats:
    """The weighted counts of the categories, with Kish's effective size as their total."""
    seen = ~np.isnan(codes)
    weights = weights[seen]
    counts = np.bincount(codes[seen].astype(int), weights, size)
    return np.asarray(counts * weights.sum() / (weights @ weights) if seen.any() else counts)


def _unlike_groups(counts: Floats, level: float) -> list[int]:
    """From a table of groups by categories. The worst is set aside before the next is judged."""
    left = list(range(len(counts)))
    found: list[int] = []
    while len(left) > 1 and len(found) < _MOST_NAMED:
        misfits = [_misfit(counts[left], place, level) for place in range(len(left))]
        if not max(misfits):
            break
        found.append(left.pop(int(np.argmax(misfits))))
    return sorted(found)


def _misfit(counts: Floats, group: int, level: float) -> float:
    """The chi-square of one group against the rest, or 0 unless it is significant and matters."""
    below = counts.cumsum(axis=1)[:, :-1]
    totals = counts.sum(axis=1)
    is_placed = np.minimum(below, totals[:, None] - below) >= _LEAST_SIDE
    # The thresholds around an empty category count once.
    cuts = is_placed[group] & (counts[group, :-1] > 0)
    others = is_placed[:, cuts].all(axis=1) & (np.arange(len(counts)) != group)
    if cuts.sum() < 3 or not others.any():
        return 0.0
    own, own_cov = _thresholds(below[group, cuts] / totals[group], totals[group])
    # An average of thresholds keeps their spacing, which pooling the answers would not.
    shares = below[others][:, cuts] / totals[others, None]
    common = np.average(ndtri(shares), axis=0, weights=totals[others])
    common_cov = _thresholds(ndtr(common), totals[others].sum())[1]
    if np.ptp(common) == 0:
        return 0.0
    cov = own_cov + (np.ptp(own) / np.ptp(common)) ** 2 * common_cov
    line = np.column_stack([np.ones(len(own)), common])
    weighted = np.linalg.solve(cov, line)
    residuals = own - line @ np.linalg.solve(weighted.T @ line, weighted.T @ own)
    chisq = float(residuals @ np.linalg.solve(cov, residuals))
    gap = np.sqrt(np.average(residuals**2, weights=density(own)))
    return chisq if gap > _LEAST_GAP and chdtrc(len(own) - 2, chisq) < level else 0.0


def _thresholds(below: Floats, n: float) -> tuple[Floats, Floats]:
    """The thresholds of these cumulative shares, and their covariance."""
    values = ndtri(below)
    cov = np.minimum.outer(below, below) - np.outer(below, below)
    return values, cov / np.outer(density(values), density(values)) / n
