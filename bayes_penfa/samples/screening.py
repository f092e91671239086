"""Refuse data that cannot be fitted, and warn where too much is missing."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.samples.sample import Sample
from bayes_penfa.samples.statistics import GroupStatistics

_SINGULAR_BELOW = 1e-10
_INDEFINITE_BELOW = -1e-8
"""An eigenvalue of the correlations that is negative by more than rounding."""
_CONSTANT_BELOW = 1e-14
"""A standard deviation, as a share of the mean, that is only rounding."""
_INVOLVED_ABOVE = 1e-3
"""The weight in a linear dependence from which a variable is named."""
_FEWEST_ROWS = 3


def check_sample(sample: Sample) -> list[str]:
    """Raise if some group's covariance matrix would be singular; else return any warnings."""
    return [
        warning
        for label, group in zip(sample.labels, sample.groups, strict=True)
        for warning in _check_group(group, sample.variables, _where(label))
    ]


def screened(sample: Sample) -> tuple[Sample, list[str]]:
    """As `check_sample`, but what other groups can make up for is kept in `Sample.faults`."""
    faults = []
    warnings = []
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
    is_constant = group.variance <= (_CONSTANT_BELOW * group.centre) ** 2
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
    if values[0] < _INDEFINITE_BELOW:
        involved = [variables[k] for k in np.flatnonzero(weight > 0.3 * weight.max()).tolist()]
        raise PenfaError(
            f"The covariance matrix{where} is not positive definite (the correlations have an "
            f"eigenvalue of {values[0]:.3g}), chiefly through {listing(involved)}. Look for a "
            "typing error; correlations from pairwise deletion can also cause this."
        )
    involved = [variables[k] for k in np.flatnonzero(weight > _INVOLVED_ABOVE).tolist()]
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
