"""The informative priors that the user states, in the syntax or in `priors=`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, check_number, listing, nearest, warn
from bayes_penfa.messages import AVERAGE, SAMPLE, argument
from bayes_penfa.posterior.distributions import law_in
from bayes_penfa.spec.laws import Family, Law, law_of, parse_law
from bayes_penfa.spec.table import Parameter, ParameterTable

_LEAST_MASS = 1e-6


class Stated(NamedTuple):
    """One prior. That of a covariance is on its correlation."""

    entries: tuple[int, ...]
    """Of theta. Several are one parameter in all groups, and the prior is on their mean."""
    law: Law
    source: str
    """The name, label or block that it was given to."""
    is_named: bool = True
    """A prior that is given to a whole block leaves out what a shrinkage prior covers."""


def row_of(table: ParameterTable, entry: int) -> Parameter:
    """The first row that holds an entry of theta."""
    return table.rows[int(table.first_rows[entry])]


def stated_priors(table: ParameterTable, given: Mapping[str, Any] | None) -> list[Stated]:
    """A prior for each entry of theta that has one.

    A name with its group comes first, then a label, a name, the syntax's prior(), and a block.
    """
    if not isinstance(given, Mapping | None):
        raise PenfaError(
            f'priors must be a dict such as {{"visual=~x1": (0.8, 0.1)}}; got {given!r}.'
        )
    given = given or {}
    keys = {_plain(key): key for key in given}
    unused = set(given)
    found: dict[int, tuple[int, Stated]] = {}
    for row, entry, block in zip(table.rows, table.index.tolist(), table.blocks, strict=True):
        if entry < 0:
            continue
        offers = [
            (rank, keys[name], given[keys[name]])
            for rank, name in _spellings(table, row, block)
            if name in keys
        ]
        unused -= {key for _, key, _ in offers}
        if row.prior:
            offers.append((_IN_SYNTAX, row.name, row.prior))
        for rank, key, value in offers:
            prior = Stated((entry,), _law_for(row, key, value), key, rank != _BY_BLOCK)
            earlier_rank, earlier = found.get(entry, (_BY_BLOCK + 1, prior))
            if rank == earlier_rank and earlier.law != prior.law:
                raise PenfaError(
                    f"{table.names[entry]} is one parameter, but has two priors: those of "
                    f"{earlier.source} and {key}. Keep one."
                )
            if rank < earlier_rank:
                found[entry] = rank, prior
    if unused:
        raise _unknown(table, [key for key in given if key in unused])
    _warn_of_fixed(table)
    return [found[entry][1] for entry in sorted(found)]


_WITH_GROUP, _BY_LABEL, _BY_NAME, _IN_SYNTAX, _BY_BLOCK = range(5)


def _plain(name: object) -> str:
    return re.sub(r"[\s`]", "", str(name))


def _spellings(table: ParameterTable, row: Parameter, block: str) -> list[tuple[int, str]]:
    """All that can name a row, each with its rank. A covariance is the same either way round."""
    rows = [row, row._replace(lhs=row.rhs, rhs=row.lhs)] if row.op == "~~" else [row]
    names = [(_WITH_GROUP, table.row_name(own)) for own in rows if len(table.groups) > 1]
    names += [(_BY_NAME, own.name) for own in rows]
    if row.label:
        names.append((_BY_LABEL, row.label))
    return [(rank, _plain(name)) for rank, name in [*names, (_BY_BLOCK, block)]]


def _unknown(table: ParameterTable, keys: Sequence[str]) -> PenfaError:
    for row, block in zip(table.rows, table.blocks, strict=True):
        if _plain(keys[0]) in {name for _, name in _spellings(table, row, block)}:
            return PenfaError(
                f"priors names {keys[0]}, which is fixed or follows from other parameters, and so "
                "can have no prior." + _how_to_free([row])
            )
    labels = [row.label for row in table.rows if row.label and row.value is None]
    near = nearest(str(keys[0]), {*table.names, *table.blocks, *labels})
    return PenfaError(
        f"priors names {listing(keys)}, which is no block, label or free parameter."
        + (f" Did you mean {near!r}?" if near else "")
        + " Use names like those of fit.coef."
    )


def _how_to_free(rows: Iterable[Parameter]) -> str:
    if not any(row.op == "=~" and row.value == 1 for row in rows):
        return ""
    return (
        " A factor's first loading is fixed to 1, unless the model has "
        + argument("std_lv", True)
        + "."
    )


def _warn_of_fixed(table: ParameterTable) -> None:
    with_prior = [(row, table.index[k]) for k, row in enumerate(table.rows) if row.prior]
    used = {row.name for row, entry in with_prior if entry >= 0}
    if fixed := {row.name: row for row, _ in with_prior if row.name not in used}:
        warn(
            f"The prior() of {listing(fixed)} is not used, because that parameter is fixed or "
            "follows from others." + _how_to_free(fixed.values())
        )


def warn_of_unused_priors(table: ParameterTable, user: str) -> None:
    """Say that this route to a posterior ignores the syntax's priors, if there are any."""
    if names := dict.fromkeys(row.name for row in table.rows if row.prior):
        warn(
            user
            + f" does not use the prior() of {listing(names, 5)}. "
            + AVERAGE
            + " and "
            + SAMPLE
            + " do."
        )


def _law_for(row: Parameter, key: str, value: Any) -> Law:
    """The law that a value of `priors` means for this row."""
    if isinstance(value, Law):
        return value
    if isinstance(value, tuple | list | np.ndarray) and np.shape(value) == (2,):
        check_number(f"The mean in priors[{key!r}]", value[0], above=-np.inf)
        check_number(f"The sd in priors[{key!r}]", value[1], above=0)
        return law_of_moments(row, float(value[0]), float(value[1]))
    try:
        law = parse_law(value) if isinstance(value, str) else law_in(value)
        if law is None:
            raise PenfaError(
                'give a pair (mean, sd), text such as "normal(0.8, 0.1)", or a distribution of '
                f"SciPy or PyMC; got {value!r}."
            )
        if row.is_variance and not isinstance(value, str):
            law = law._replace(scale="sd")
        return _within_range(row, law)
    except PenfaError as error:
        raise PenfaError(f"The prior of {key} cannot be used: {error}") from None


def _within_range(row: Parameter, law: Law) -> Law:
    """The law, cut off where the parameter ends."""
    if row.is_variance and law.scale is None:
        if law.family != Family.GAMMA:
            raise PenfaError(
                "say whether it is on the standard deviation, the variance or the precision, by "
                "adding [sd], [var] or [prec]."
            )
        law = law._replace(scale="prec")  # As in blavaan.
    if law.scale and not row.is_variance:
        raise PenfaError(f"[{law.scale}] belongs to a variance, and {row.name} is none.")
    is_correlation = row.op == "~~" and not row.is_variance
    if law.family == Family.BETA and law.high == math.inf:
        law = law.within(-1.0 if is_correlation else 0.0, 1.0)
    cut = law
    if is_correlation:
        cut = law.within(-1.0, 1.0)
    elif row.is_variance or row.op == "~*~":
        cut = law.within(0.0, math.inf)
    is_reshaped = law.family == Family.BETA and cut != law and (law.a, law.b) != (1, 1)
    if not cut.low < cut.high or is_reshaped or not cut.mass > _LEAST_MASS:
        what = "a correlation, from -1 to 1" if is_correlation else f"the values of {row.name}"
        raise PenfaError(f"it lies outside the range of {what}.")
    return cut


def law_of_moments(row: Parameter, mean: float, sd: float) -> Law:
    """The usual law for this kind of row, with this mean and standard deviation."""
    if row.is_variance:
        check_number(f"The prior mean of the standard deviation behind {row.name}", mean, above=0)
        return law_of(Family.GAMMA, (mean / sd) ** 2, mean / sd**2)._replace(scale="sd")
    if row.op == "~*~":
        check_number(f"The prior mean of {row.name}", mean, above=0)
        # The root of a scale is gamma, so its square has about this mean and sd.
        shape = (2 * mean / sd) ** 2
        return law_of(Family.GAMMA, shape, (shape * (shape + 1) / mean) ** 0.5)._replace(scale="sd")
    if row.op != "~~":
        return law_of(Family.NORMAL, mean, sd)
    if abs(mean) >= 1:
        raise PenfaError(
            f"The prior of a covariance is that of its correlation, so its mean lies between -1 "
            f"and 1; got {mean:g} for {row.name}. Divide the covariance that you expect by the two "
            "standard deviations."
        )
    if (size := (1 - mean**2) / sd**2 - 1) <= 0:
        raise PenfaError(
            f"No correlation has mean {mean:g} and sd {sd:g} ({row.name}). Lower the sd, to below "
            f"{(1 - mean**2) ** 0.5:.2f}."
        )
    shapes = round(size * (1 + mean) / 2, 12), round(size * (1 - mean) / 2, 12)
    return law_of(Family.BETA, *shapes).within(-1.0, 1.0)


def beside_shrinkage(
    table: ParameterTable,
    priors: Sequence[Stated],
    shrunk: Iterable[int],
    families: Iterable[Sequence[int]],
) -> list[Stated]:
    """The priors that hold when some entries are shrunk, and each family's differences are."""
    covered = set(shrunk)
    kept = {own.entries[0]: own for own in priors if own.is_named or own.entries[0] not in covered}
    overruled = {own.source for own in priors} - {own.source for own in kept.values()}
    if overruled:
        raise PenfaError(
            f"priors names {listing(sorted(overruled))}, all of which the shrinkage prior covers. "
            "Name single parameters, or mark with pen() those that should shrink."
        )
    for family in families:
        members = [kept.pop(entry) for entry in family if entry in kept]
        members = [own for own in members if own.is_named] or members
        if len({own.law for own in members}) > 1:
            raise PenfaError(
                f"The groups' differences in {row_of(table, family[0]).name} have a prior of their "
                "own, so only their common value can have another. Give all groups the same one."
            )
        if members:
            kept[family[0]] = members[0]._replace(entries=tuple(family))
    return [kept[entry] for entry in sorted(kept)]


def prior_variables(table: ParameterTable, priors: Sequence[Stated], theta: Floats) -> Floats:
    """What each prior is on, along a new last axis. Leading axes of theta are kept."""
    values = table.values(theta)
    variances = {(row.lhs, row.group): k for k, row in enumerate(table.rows) if row.is_variance}

    def on_own_scale(entry: int) -> Floats:
        row = row_of(table, entry)
        if row.op != "~~" or row.is_variance:
            return theta[..., entry]
        ends = [variances[name, row.group] for name in (row.lhs, row.rhs)]
        return np.asarray(theta[..., entry] / np.sqrt(np.abs(values[..., ends].prod(axis=-1))))

    found = np.empty((*theta.shape[:-1], len(priors)))
    for k, own in enumerate(priors):
        mean = np.mean([on_own_scale(entry) for entry in own.entries], axis=0)
        found[..., k] = np.sign(mean) * np.abs(mean) ** (1 / own.law.power)
    return found


def priors_record(priors: Iterable[Stated]) -> list[dict[str, Any]]:
    """As plain data. JSON has no infinite numbers, so those are text."""
    return [
        own._asdict() | {"law": [own.law.family.name, *map(str, own.law[1:-1]), own.law.scale]}
        for own in priors
    ]


def read_priors(record: Iterable[Mapping[str, Any]]) -> list[Stated]:
    """The inverse of `priors_record`."""
    priors = []
    for own in record:
        family, *numbers, scale = own["law"]
        law = Law._make([Family[family], *map(float, numbers), scale])
        priors.append(Stated(tuple(own["entries"]), law, own["source"], own["is_named"]))
    return priors
