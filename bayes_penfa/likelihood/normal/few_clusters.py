"""How much too small a scaling factor comes out when the clusters are few.

Each cluster pulls the means and covariances toward itself, and so seems to deviate less than it
does. Against the other clusters alone it seems to deviate more. The truth lies halfway, as it does
for the errors of Bell and McCaffrey (2002).
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.samples.sample import Sample

_MOST_CLUSTERS = 2000
"""In a group that has more, the correction is too small to be worth its time."""
_LEAST_LEFT = 0.2
"""The least share of the variance in any direction that the other clusters are taken to have."""


class FewClusters(NamedTuple):
    """What they do to a scaling factor."""

    understatement: float = 1.0
    """The ratio of the true factor to its estimate."""
    variance: float = 0.0
    """The estimate's variance over its square, from how unevenly the clusters add to it."""


def few_clusters(sample: Sample) -> FewClusters:
    """That of a sample that has clusters or replicate weights."""
    design = sample.row_design
    if min(len(np.unique(own)) for own in design.clusters) > _MOST_CLUSTERS:
        return FewClusters()
    parts = zip(sample.group_rows("The scaled test"), design.weights, design.clusters, strict=True)
    by_group = [_spreads(*part) for part in parts]
    seen = sum(inside.sum() for inside, _ in by_group)
    right = sum(halfway.sum() for _, halfway in by_group)
    if not seen > 0:
        return FewClusters()
    variance = sum(len(halfway) * halfway.var() for _, halfway in by_group) / right**2
    return FewClusters(max(float(right / seen), 1.0), float(variance))


def _whitened(rows: Floats, weights: Floats) -> Floats:
    """A missing cell counts as its variable's mean."""
    seen = ~np.isnan(rows)
    centred = np.nan_to_num(
        rows - weights @ np.nan_to_num(rows) / np.maximum(weights @ seen, 1e-300)
    )
    centred /= np.maximum(np.sqrt(weights @ centred**2), 1e-300)
    values, vectors = np.linalg.eigh(centred.T * weights @ centred)
    kept = values > 1e-10
    return np.asarray(centred @ (vectors[:, kept] / np.sqrt(values[kept])))


def _spreads(rows: Floats, weights: Floats, units: Ints) -> tuple[Floats, Floats]:
    """For each cluster of a group, its squared deviation in covariance: as seen, and corrected."""
    shares = weights / weights.sum()
    z = _whitened(rows, shares)
    order = np.argsort(units, kind="stable")
    clusters = np.split(order, np.flatnonzero(np.diff(units[order])) + 1)
    identity = np.eye(z.shape[1])
    inside = np.zeros(len(clusters))
    outside = np.zeros(len(clusters))
    for k, own in enumerate(clusters):
        share = shares[own].sum()
        rest = max(1 - share, _LEAST_LEFT)
        total = shares[own] @ z[own]
        products = z[own].T * shares[own] @ z[own]
        inside[k] = np.sum((products - share * identity) ** 2)
        # The same deviation, from the means and in the units of the other clusters.
        pull = np.outer(total, total) / rest
        values, vectors = np.linalg.eigh((identity - products - pull) / rest)
        whitener = vectors / np.sqrt(np.maximum(values, _LEAST_LEFT))
        apart = whitener.T @ (products + pull * (2 + share / rest)) @ whitener
        outside[k] = np.sum((apart - share * identity) ** 2)
    # The design's variances already allow for the mean of the deviations.
    halfway = np.sqrt(inside * outside) * (1 - 1 / len(clusters))
    return inside * weights.sum(), halfway * weights.sum()
