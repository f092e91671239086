"""From the columns of weights, clusters and strata to a design, and what to say about it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument_name
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.samples import columns
from bayes_penfa.samples.design import Design, DesignColumns, casewise
from bayes_penfa.samples.sample import RawRows, Sample

_UNEVEN_GROUPS = 3
_DOMINANT_SHARE = 0.05
_DOMINANT_RATIO = 50
_FEW_EFFECTIVE_ROWS = 50
_UNEVEN_WEIGHTS = 0.15
"""Kish's effective size, as a share of the rows."""
_CLUSTERS_FOR_TESTS = 200
_MOST_FOR_EFFECTS = 30
_TINY = 1e-300
"""Stands for a divisor of zero."""


def checked_columns(given: DesignColumns, variables: Sequence[str]) -> DesignColumns:
    """The names as the data's columns are known."""
    for argument, name in given._asdict().items():
        if not isinstance(name, str | None) or name == "":
            raise PenfaError(
                argument_name(argument) + " must be the name of one column of the data; got "
                f"{name if name == '' else type(name).__name__!r}."
            )
        if name in variables and argument != "strata":
            raise PenfaError(
                f"{name} cannot be both the {argument} column and a variable of the model."
            )
    if given.weights is not None and given.weights in given[1:]:
        raise PenfaError(f"{given.weights} cannot hold both the weights and labels of the design.")
    return DesignColumns(*(name and tidy_name(name) for name in given))


def outside(frame: pd.DataFrame, names: DesignColumns, usable: Bools) -> dict[str, Bools]:
    """For each reason, the usable rows that the design leaves out. Bad weights are an error."""
    found = {}
    if names.weights:
        weights = columns.numeric_values(frame, [names.weights], None)[:, 0]
        if (bad := np.flatnonzero(usable & ~(weights >= 0))).size:
            what = (
                "is missing" if np.isnan(weights[bad[0]]) else f"is negative ({weights[bad[0]]:g})"
            )
            raise PenfaError(
                f"The weight {names.weights} {what} in the row with index {frame.index[bad[0]]}. "
                "Correct it, or give the row a weight of 0 to leave it out."
            )
        found[f"their weight {names.weights} is zero"] = usable & (weights == 0)
    for kind, name in (("cluster", names.cluster), ("stratum", names.strata)):
        if name:
            found[f"they have no {kind} in the column {name}"] = usable & columns.unlabelled(
                frame, name
            )
    return found


def _others_drawn(rows: RawRows, names: DesignColumns) -> Ints:
    """The rows that are not used, but belong to a cluster or a stratum of the sample.

    How many units fall outside a subpopulation is a matter of chance, and so part of its error.
    """
    labels = [name for name in (names.cluster, names.strata) if name]
    others = np.flatnonzero(~rows.used & bool(labels))
    for name in labels:
        others = others[~columns.unlabelled(rows.carried.take(others), name)]
    return others


def design_of(rows: RawRows, names: DesignColumns, n_groups: int) -> Design:
    """The design of the rows that are used, which carry its columns."""
    count = int(rows.used.sum())
    own = rows.carried[list(dict.fromkeys(filter(None, names)))]
    own = own.take(np.append(np.flatnonzero(rows.used), _others_drawn(rows, names)))
    weights: Floats = np.ones(count)
    strata = np.zeros(len(own), dtype=int)
    units: Ints = np.arange(len(own))
    if names.weights:
        weights = columns.numeric_values(own.iloc[:count], [names.weights], None)[:, 0]
    if names.strata:
        strata = pd.factorize(own[names.strata])[0]
    if names.cluster:
        # The same label in two strata is two clusters.
        units = pd.factorize(pd.factorize(own[names.cluster])[0] * (strata.max() + 1) + strata)[0]
    of_units = np.zeros(units.max() + 1, dtype=int)
    of_units[units] = strata
    # Both are numbered by first appearance, so the strata without a used row come last.
    of_units = of_units[of_units <= strata[:count].max()]
    members = [np.flatnonzero(rows.group[rows.used] == g) for g in range(n_groups)]
    weights = weights / weights.mean()
    return Design(
        tuple(weights[k] for k in members), tuple(units[k] for k in members), of_units, names
    )


def design_warnings(design: Design, labels: Sequence[Hashable]) -> list[str]:
    """Refuse a design that cannot give errors; else say what is doubtful about it."""
    names = design.columns
    found = []
    pairs = zip(labels, design.group_units, strict=True)
    if alone := [label for label, units in pairs if names.cluster and len(units) == 1]:
        rows = "All rows" if alone == [None] else f"The rows of group {listing(alone)}"
        raise PenfaError(
            f"{rows} lie in one cluster of {names.cluster}, and one cluster tells nothing of the "
            "sampling error. Name the column of the units that were sampled, or leave "
            + argument_name("cluster")
            + " out."
        )
    if lonely := int((design.sizes == 1).sum()):
        found.append(
            f"Only one {'cluster' if names.cluster else 'row'} is left in {lonely} of the "
            f"{len(design.sizes)} strata of {names.strata}. Each is centred at the mean of the "
            "whole sample, which makes errors a little too large. To avoid that, merge strata."
        )
    found += _dominant_weights(design, labels)
    means = [own.mean() for own in design.weights]
    if max(means) > _UNEVEN_GROUPS * min(means):
        heavy, light = (labels[means.index(pick(means))] for pick in (max, min))
        found.append(
            f"A row of group {heavy} weighs {max(means) / min(means):.3g} times as much as one of "
            f"group {light}, so heavy groups dominate the tests and all that is equal over groups. "
            f"To compare groups, divide {names.weights} by its mean in each."
        )
    return found


def _dominant_weights(design: Design, labels: Sequence[Hashable]) -> list[str]:
    """The warning, if a few rows outweigh the rest of their group. It names the worst group."""
    found = []
    for label, weights in zip(labels, design.weights, strict=True):
        share = weights.max() / weights.sum()
        ratio = weights.max() / np.median(weights)
        effective = weights.sum() ** 2 / (weights @ weights)
        stands_out = share > _DOMINANT_SHARE and ratio > _DOMINANT_RATIO
        if stands_out or effective < min(_FEW_EFFECTIVE_ROWS, _UNEVEN_WEIGHTS * len(weights)):
            where = "" if label is None else f" in group {label}"
            message = (
                f"A few rows dominate the results{where}. The largest weight in "
                f"{design.columns.weights} is {ratio:,.0f} times the median and {share:.0%} of the "
                f"total, so that {len(weights):,} rows tell as much as {effective:.1f} of equal "
                "weight, and errors and tests cannot be trusted. If the largest weights are "
                "missing codes, set them to 0. Otherwise trim them."
            )
            found.append((effective, message))
    return [min(found)[1]] if found else []


def design_notes(design: Design) -> list[str]:
    """What is worth knowing of a design that gives sound errors."""
    if not design.is_clustered or len(design.occupied) >= _CLUSTERS_FOR_TESTS:
        return []
    note = (
        "With fewer than about 200 clusters the scaled chi-square is too large, and so are the "
        "indices of misfit that rest on it. For continuous variables its p-value is corrected."
    )
    return [note]


def design_effects(sample: Sample) -> tuple[float, float]:
    """The variance of the covariances, and of the means, over that in a simple random sample."""
    versions = sample.require_rows("The design effect").versions()
    effects = [_effects_of_one(replace(sample, rows=own)) for own in versions]
    of_covariances, of_means = np.mean(effects, axis=0)
    return float(of_covariances), float(of_means)


def _effects_of_one(sample: Sample) -> tuple[float, float]:
    """Those of one imputation."""
    design = sample.row_design
    by_group = sample.group_rows("The design effect")
    items = np.unique(np.linspace(0, len(sample.variables) - 1, _MOST_FOR_EFFECTS).round()).astype(
        int
    )
    left, right = np.triu_indices(len(items))
    size = len(items) + len(left)
    variances = np.zeros((2, len(items) + len(left)))
    for group, (rows, weights) in enumerate(zip(by_group, design.weights, strict=True)):
        seen = ~np.isnan(z := rows[:, items])
        counts = np.maximum((seen.T * weights) @ seen, _TINY)
        z = np.where(seen, z - weights @ np.nan_to_num(z) / counts.diagonal(), 0.0)
        z /= np.sqrt(np.maximum(weights @ z**2 / counts.diagonal(), _TINY))
        products = ((z.T * weights) @ z / counts)[left, right]
        z[~seen] = np.nan

        def terms(z: Floats, products: Floats = products) -> Floats:
            return np.nan_to_num(
                np.hstack([z, z.take(left, 1) * z.take(right, 1) - products]), copy=False
            )

        variances[0] += design.variances(casewise(group, z, np.arange(size), terms), size)
        for _, own, _, values in casewise(group, z, np.arange(size), terms):
            variances[1] += weights[own] @ values**2
    means, pairs = (part.sum(axis=1) for part in np.split(variances, [len(items)], axis=1))
    return float(pairs[0] / pairs[1]), float(means[0] / means[1])
