"""Refuse data that cannot be fitted, and point out what looks like a mistake."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.cells import decimal_evidence, spelled_apart
from bayes_penfa.samples.sample import Sample
from bayes_penfa.samples.statistics import GroupStatistics

_SINGULAR_BELOW = 1e-10
_FEW_VALUES = 4
_FEWEST_ROWS = 3
_CODE_GAP_IN_SDS = 2.5
_USUAL_CODES = frozenset(
    sign * float(code)
    for sign in (1, -1)
    for digits in range(1, 8)
    for code in (
        "1",
        "9" * digits,
        "8" * digits,
        "7" * digits,
        *(f"{'9' * digits}{d}" for d in "678"),
    )
) - {1.0, 7.0, 8.0}


def suspicious_codes(values: Floats) -> set[tuple[int, float]]:
    """The columns and values that look like missing codes: usual ones, far outside the rest."""
    found = set()
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    for column, ends in enumerate(zip(lowest.tolist(), highest.tolist(), strict=True)):
        if _USUAL_CODES.isdisjoint(ends):
            continue
        cells = values[~np.isnan(values[:, column]), column]
        coded = np.isin(cells, list(_USUAL_CODES))
        rest = cells[~coded]
        if rest.size and (spread := rest.std()) > 0:
            codes = np.unique(cells[coded])
            gap = np.maximum(codes - rest.max(), rest.min() - codes)
            # A scale may well begin one step below its other values.
            far = gap > max(_CODE_GAP_IN_SDS * spread, 1)
            found |= {(column, float(code)) for code in codes[far]}
    return found


def few_values(values: Floats) -> list[set[float] | None]:
    """Each column's distinct values, or None where it has more than a handful."""
    found: list[set[float] | None] = []
    for column in values.T:
        distinct = {cell for cell in column[:12].tolist() if cell == cell}
        if len(distinct) <= _FEW_VALUES:
            distinct = set(np.unique(column[~np.isnan(column)])[: _FEW_VALUES + 1].tolist())
        found.append(distinct if len(distinct) <= _FEW_VALUES else None)
    return found


def merge_few_values(left: set[float] | None, right: set[float] | None) -> set[float] | None:
    """The result of `few_values` for one column over two chunks."""
    if left is None or right is None or len(left | right) > _FEW_VALUES:
        return None
    return left | right


def similar_labels(labels: Sequence[Hashable]) -> list[str]:
    """Warnings for labels that differ only in case or spacing, or that spell one number."""
    alike: dict[str, list[Hashable]] = {}
    for label in labels:
        alike.setdefault("".join(str(label).casefold().split()), []).append(label)
    found = [
        f"The group labels {listing(map(repr, same))} differ only in case or spacing and may be "
        "one group. They are fitted as separate groups; recode the column to join them."
        for same in alike.values()
        if len(same) > 1
    ]
    if same_number := spelled_apart(labels, decimal_evidence(labels) or "."):
        found.append(
            f"The group labels {listing(map(repr, same_number))} are equal as numbers. They are "
            "fitted as separate groups; if they are not, spell them alike."
        )
    return found


def check_sample(sample: Sample) -> list[str]:
    """Raise if some group's covariance matrix would be singular; else return any warnings."""
    return [
        warning
        for label, group in zip(sample.labels, sample.groups, strict=True)
        for warning in _check_group(group, sample.variables, _where(label))
    ]


def screened(sample: Sample) -> tuple[Sample, list[str]]:
    """As `check_sample`, but what other groups can make up for is kept in `Sample.faults`."""
    faults, warnings = [], []
    for label, group in zip(sample.labels, sample.groups, strict=True):
        try:
            warnings += _check_group(group, sample.variables, _where(label))
        except PenfaError as error:
            if len(sample.groups) == 1 or group.n < _FEWEST_ROWS:
                raise
            _check_variation(group, sample.variables, _where(label))
            faults.append(str(error))
    if faults:
        try:
            _check_group(GroupStatistics.pooled(sample.groups), sample.variables, "")
        except PenfaError:
            raise PenfaError(faults[0]) from None
    return replace(sample, faults=tuple(faults)), warnings


def _where(label: Hashable) -> str:
    return "" if label is None else f" in group {label}"


def _check_group(group: GroupStatistics, variables: Sequence[str], where: str) -> list[str]:
    _check_columns(group, variables, where)
    # Where enough rows are complete, they show a dependence more plainly than EM does.
    enough = group.observed[0].all() and group.counts[0] > 2 * len(variables)
    if enough and not group.complete and group.covs[0].diagonal().all():
        check_rank(group.covs[0], variables, where)
    try:
        saturated = group.saturated
    except np.linalg.LinAlgError as error:
        raise PenfaError(
            f"The covariance matrix{where} is singular once missing cells are allowed for: "
            f"{listing(variables)} are linearly dependent, or too few rows observe "
            "them together. Drop a redundant or mostly missing variable."
        ) from error
    check_rank(saturated.cov, variables, where)
    return [] if group.complete else _coverage_warnings(group, variables, where)


def _check_columns(group: GroupStatistics, variables: Sequence[str], where: str) -> None:
    if never := [variables[k] for k in np.flatnonzero(group.available == 0).tolist()]:
        raise PenfaError(
            f"{listing(never)}: never observed{where}. Leave the variable out of the model"
            + (", or drop the group." if where else ".")
        )
    if group.n <= len(variables):
        raise PenfaError(
            f"There are fewer rows than the variables need{where}: {group.n} rows for "
            f"{len(variables)} variables ({listing(variables)}), so their covariance matrix is "
            "singular. Use more rows than variables" + (", or drop the group." if where else ".")
        )
    _check_variation(group, variables, where)


def _check_variation(group: GroupStatistics, variables: Sequence[str], where: str) -> None:
    is_constant = group.variance <= (1e-14 * group.centre) ** 2
    constant = np.flatnonzero(is_constant & (group.available > 0))
    if constant.size:
        columns = [f"{variables[k]} (always {group.centre[k]:g})" for k in constant.tolist()]
        raise PenfaError(
            f"Constant{where}: {listing(columns)}. A variable that does not vary cannot be "
            "modelled; leave it out" + (", or drop the group." if where else ".")
        )


def check_rank(cov: Floats, variables: Sequence[str], where: str) -> None:
    """Refuse a covariance matrix that is not positive definite, naming the variables at fault."""
    scaled = correlation(cov)
    values, vectors = np.linalg.eigh(scaled)
    if values[0] > _SINGULAR_BELOW:
        return
    weight = np.linalg.norm(vectors[:, values <= _SINGULAR_BELOW], axis=1)
    if values[0] < -1e-8:
        involved = [variables[k] for k in np.flatnonzero(weight > 0.3 * weight.max()).tolist()]
        raise PenfaError(
            f"The covariance matrix{where} is not positive definite (the correlations have an "
            f"eigenvalue of {values[0]:.3g}), chiefly through {listing(involved)}. Look for a "
            "typing error; correlations from pairwise deletion can also cause this."
        )
    involved = [variables[k] for k in np.flatnonzero(weight > 1e-3).tolist()]
    cause = (
        "are duplicates, up to their units"
        if len(involved) == 2
        else "are linearly dependent (one is a weighted sum of the others)"
    )
    raise PenfaError(
        f"The covariance matrix{where} is singular, not positive definite: {listing(involved)} "
        f"{cause}. Leave one of them out."
    )


def _coverage_warnings(group: GroupStatistics, variables: Sequence[str], where: str) -> list[str]:
    found = []
    apart = np.argwhere(np.triu(group.together == 0))
    if apart.size:
        pairs = [f"{variables[left]} and {variables[right]}" for left, right in apart]
        found.append(
            f"Never observed together{where}: {listing(pairs, 5)}. Their covariances rest on the "
            "model alone and are not counted in its degrees of freedom."
        )
    if not group.saturated.converged:
        found.append(
            f"So much is missing{where} that the saturated model did not converge; the fit "
            "indices are approximate. Consider dropping the sparsest variables."
        )
    return found
