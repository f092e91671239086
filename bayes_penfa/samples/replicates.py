"""Replicate weights: each column weighs the rows as another sample of the same design might."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError, check_choice, check_number, listing
from bayes_penfa.messages import Message, argument_name, python_only
from bayes_penfa.samples import columns as frame_columns
from bayes_penfa.samples.design import LEAST_SAFE_DF, Design, DesignColumns, Terms
from bayes_penfa.samples.patterns import as_names, expanded
from bayes_penfa.samples.sample import RawRows

METHODS = {
    "brr": "balanced repeated replication",
    "jk1": "the jackknife",
    "jk2": "the paired jackknife",
    "bootstrap": "the bootstrap",
}
_CELLS_AT_ONCE = 500_000
_CLEAR_CHANGE = 0.4
"""Of a row's weight in a replicate, as a share of the change that a left-out row gets."""
_SAME_WEIGHT = 1e-6
_RANK_TOLERANCE = 1e-7
_OTHER_SCALE = 1.5
"""How far a typical row's mean over the replicates may be from its main weight, as a ratio."""
_OTHER_TOTAL = 5.0
"""The same for the total of a single replicate."""
_OTHER_SPREAD = 1.6
_METHOD_AND_FAY = Message("the method and fay", "--replicate-method and --fay")


class Replicates:
    """A survey's replicate weights, for the `replicates` argument of `Model`.

    Parameters
    ----------
    columns : str or list of str
        The columns of weights, on the scale of the main weight. A star stands for any characters,
        as in ``"W_FSTR*"``.
    method : {"brr", "jk1", "jk2", "bootstrap"}
        How they were made: by balanced repeated replication, by the jackknife that drops one
        cluster at a time, by the paired jackknife with one column for each zone, or by a bootstrap.
    fay : float
        Fay's factor for "brr": the share of its weight that a left-out half keeps. PISA's is 0.5.

    Examples
    --------
    >>> import bayes_penfa as bp
    >>> bp.Replicates("W_FSTR*", "brr", fay=0.5)
    Replicates('W_FSTR*', 'brr', fay=0.5)
    """

    def __init__(self, columns: str | Sequence[str], method: str, fay: float = 0) -> None:
        self._columns = as_names(columns, "The replicate weights")
        self._method = method.lower() if isinstance(method, str) else method
        check_choice("The method of the replicates", self._method, tuple(METHODS))
        check_number("fay", fay, above=0, below=1, inclusive=True)
        if fay and self._method != "brr":
            raise PenfaError(
                argument_name("fay") + f" belongs to the method brr, not to {method}. Leave it out."
            )
        self._fay = float(fay)

    def __repr__(self) -> str:
        names = self._columns
        shown = repr(names[0]) if len(names) == 1 else f"[{names[0]!r}, ..., {names[-1]!r}]"
        fay = python_only(f", fay={self._fay:g}") if self._fay else ""
        return f"Replicates({shown}, {self._method!r}{fay})"


@dataclass(frozen=True)
class Scheme:
    """The replicates' columns, and how they were made."""

    columns: tuple[str, ...]
    method: str
    fay: float

    @property
    def factor(self) -> float:
        """What takes the sum of the replicates' squared deviations to a variance."""
        count = len(self.columns)
        return {
            "brr": 1 / (count * (1 - self.fay) ** 2),
            "jk1": (count - 1) / count,
            "jk2": 1.0,
            "bootstrap": 1 / (count - 1),
        }[self.method]

    @property
    def words(self) -> str:
        """The method's name."""
        return METHODS[self.method] + (f" with Fay's factor {self.fay:g}" if self.fay else "")


def scheme_of(
    given: Any, data: Any, design: DesignColumns, variables: Sequence[str]
) -> Scheme | None:
    """The scheme that the `replicates` argument describes, if it suits the other arguments."""
    if given is None:
        return None
    if not isinstance(given, Replicates):
        raise PenfaError(
            python_only(
                "replicates must say how the weights were made, as in bp.Replicates(columns, "
                f"'brr', fay=0.5); got {type(given).__name__}."
            )
        )
    if design.cluster or design.strata:
        raise PenfaError(
            "Replicate weights already stand for the clusters and strata. Leave "
            + Message("cluster and strata", "--cluster and --strata")
            + " out, or else "
            + argument_name("replicates")
            + "."
        )
    names = expanded(given._columns, data, never=[design.weights])
    counts = Counter([*names, design.weights, *variables])
    if twice := [name for name in dict.fromkeys(names) if counts[name] > 1]:
        raise PenfaError(
            f"{listing(twice)}: named as a replicate weight, and again as one, as the main weight "
            "or as a variable. Name each column once."
        )
    if len(names) < 2:
        raise PenfaError(
            f"One replicate weight ({names[0]}) gives no variance. Name all of them, for example "
            "by a pattern such as W_FSTR*."
        )
    return Scheme(tuple(names), given._method, given._fay)


@dataclass(frozen=True, kw_only=True)
class ReplicateDesign(Design):
    """A total varies as its replicates do around it. The units are the rows, and tell nothing."""

    scheme: Scheme
    deviations: tuple[Floats, ...] = field(repr=False)
    """By group, row and replicate: its weight less the main one, times the factor's root."""

    @property
    def is_centred(self) -> bool:
        return True

    @cached_property
    def links_groups(self) -> bool:
        return len(self.weights) > 1

    @property
    def n_roots(self) -> int:
        return len(self.scheme.columns)

    @cached_property
    def clusters(self) -> tuple[Ints, ...]:
        """Rows that every replicate weighs up or down together are taken as one cluster."""
        least = _CLEAR_CHANGE * (1 - self.scheme.fay) * np.sqrt(self.scheme.factor)
        found = []
        for deviations, weights in zip(self.deviations, self.weights, strict=True):
            edge = least * weights[:, None]
            marks = np.hstack(
                [np.packbits(own, axis=1) for own in (deviations > edge, deviations < -edge)]
            )
            keys = np.ascontiguousarray(marks).view(f"V{marks.shape[1]}").ravel()
            found.append(np.unique(keys, return_inverse=True)[1])
        return tuple(found)

    @cached_property
    def df(self) -> float:
        """The rank of the replicates, in the group where that is lowest."""
        spectra = [np.linalg.eigvalsh(own.T @ own) for own in self.deviations]
        rank = min((own > _RANK_TOLERANCE * own[-1]).sum() for own in spectra)
        return float(np.clip(rank, 1, self.n_roots - 1))

    def falls_short(self, by_group: Sequence[int], in_all: int) -> bool:
        """Never: each parameter's variance is right, whatever the rank of their covariance."""
        return False

    def shortage(self, n_parameters: int, singular: bool) -> list[str]:
        if self.df >= LEAST_SAFE_DF:
            return []
        where = " in the smallest group" if len(self.weights) > 1 else ""
        return [
            f"The replicate weights have only {self.df:.0f} degrees of freedom{where}. Intervals "
            "use a t distribution, and they and the scaled tests are rough. Report this limit."
        ]

    def of_group(self, group: int) -> "ReplicateDesign":
        plain = Design.plain([len(self.weights[group])])
        return replace(
            self,
            weights=(self.weights[group],),
            units=plain.units,
            strata=plain.strata,
            deviations=(self.deviations[group],),
        )

    def roots(self, terms: Terms, size: int) -> Iterator[tuple[Ints, Floats]]:
        totals = np.zeros((self.n_roots, size))
        for group, rows, columns, values in terms:
            totals[:, columns] += self.deviations[group][rows].T @ values
        yield np.arange(size), totals


def with_replicates(
    design: Design, rows: RawRows, scheme: Scheme
) -> tuple[ReplicateDesign, list[str]]:
    """The design of the rows that are used, which carry the columns, and any warning."""
    used = np.flatnonzero(rows.used)
    used = used[np.argsort(rows.group[used], kind="stable")]
    weights = np.empty((len(used), len(scheme.columns)))
    step = _CELLS_AT_ONCE // len(scheme.columns) + 1
    for first in range(0, len(used), step):
        some = rows.carried.take(used[first : first + step])
        weights[first : first + step] = frame_columns.numeric_values(some, scheme.columns, None)
    main = np.ones(len(used))
    if name := design.columns.weights:
        main = frame_columns.numeric_values(rows.carried, [name], None)[used, 0]
    _check_cells(weights, scheme, rows.index, used)
    _check_variation(weights, main, scheme)
    _check_scale(weights, main, scheme, name)
    deviations = np.split(weights, np.cumsum([len(own) for own in design.weights])[:-1])
    for part, own in zip(deviations, design.weights, strict=True):
        # An estimate does not depend on the weights' total, so each replicate gets the main one.
        totals = part.sum(axis=0)
        part *= own.sum() / np.where(totals > 0, totals, 1)
        part -= own[:, None]
        part *= np.sqrt(scheme.factor) * (totals > 0)
    found = ReplicateDesign(
        design.weights,
        design.units,
        design.strata,
        design.columns,
        scheme=scheme,
        deviations=tuple(deviations),
    )
    return found, _spread_warnings(found)


def _check_cells(weights: Floats, scheme: Scheme, index: Any, used: Ints) -> None:
    if weights.min() >= 0:
        return
    row, column = np.argwhere(~(weights >= 0))[0]
    value = weights[row, column]
    raise PenfaError(
        f"The replicate weight {scheme.columns[column]} is "
        f"{'missing' if np.isnan(value) else f'negative ({value:g})'} in the row with index "
        f"{index[used[row]]}. Correct it. A row that a replicate leaves out has the weight 0."
    )


def _check_variation(weights: Floats, main: Floats, scheme: Scheme) -> None:
    def is_constant(values: Floats) -> Any:
        return np.ptp(values, axis=0) <= _SAME_WEIGHT * values.max(axis=0)

    # A zone that has none of these rows leaves the main weight as it is, which may be constant.
    odd = is_constant(weights) & ~(is_constant(main) & (weights[0] > 0))
    if odd.any():
        raise PenfaError(
            f"Constant, and so no replicate weight: {listing(np.array(scheme.columns)[odd])}. "
            "Check that these are the columns of weights, and that they were read whole."
        )
    if all(is_constant(column / main) for column in weights.T):
        raise PenfaError(
            "Every replicate weight equals the main weight, up to a constant, so they show no "
            "sampling error. Check that these are the columns of replicate weights."
        )


def _check_scale(weights: Floats, main: Floats, scheme: Scheme, name: str | None) -> None:
    totals = weights.sum(axis=0) / main.sum()
    ratios = weights @ (np.median(totals) / totals) / (len(totals) * main)
    typical = np.exp(np.median(np.abs(np.log(np.maximum(ratios, 1e-300)))))
    farthest = int(np.abs(np.log(totals)).argmax())
    if typical > _OTHER_SCALE:
        low, high = np.quantile(ratios, [0.1, 0.9])
        span = " to ".join(dict.fromkeys([f"{low:.3g}", f"{high:.3g}"]))
        cause = f"a row's replicates average {span} times its main weight"
    elif not 1 / _OTHER_TOTAL < totals[farthest] < _OTHER_TOTAL:
        cause = f"{scheme.columns[farthest]} adds up to {totals[farthest]:.3g} times its total"
    else:
        return
    if name is None:
        raise PenfaError(
            "The replicate weights are on another scale than the main weight, which is 1 because "
            f"none was given: {cause}. Name it in " + argument_name("weights") + "."
        )
    raise PenfaError(
        f"The replicate weights are on another scale than the main weight {name}: {cause}. If they "
        "are multipliers, multiply each by the main weight. If that was rescaled, use the original."
    )


def _spread_warnings(design: ReplicateDesign) -> list[str]:
    """Under every method, a row's squared deviations add up to about its squared weight."""
    pairs = zip(design.deviations, design.weights, strict=True)
    spreads = np.concatenate([np.einsum("ij,ij->i", own, own) / w**2 for own, w in pairs])
    # Rows that are in every sample with certainty do not vary.
    spread = float(np.median(spreads[spreads > 0.01 * np.quantile(spreads, 0.9)]))
    if 1 / _OTHER_SPREAD < spread < _OTHER_SPREAD:
        return []
    return [
        f"The replicate weights do not vary as they would under {design.scheme.words}, so the "
        f"errors are probably {spread**0.5:.2g} times what they should be. Look up "
        + _METHOD_AND_FAY
        + " in the survey's manual, and check that all its replicates are named. The paired "
        "jackknife takes one column for each zone."
    ]
