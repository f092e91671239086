"""A survey design: it turns each row's terms into the covariance of their weighted total."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bayes_penfa._helpers.arrays import Floats, Ints

Terms = Iterable[tuple[int, slice | Ints, Ints, Floats]]
"""Group by group: the group, some of its rows, some columns, and their unweighted values."""
_CELLS_AT_ONCE = 500_000
LEAST_SAFE_DF = 45


class DesignColumns(NamedTuple):
    """The names of the columns that describe a design."""

    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None


def casewise(
    group: int, rows: Floats, columns: Ints, terms: Callable[[Floats], Floats], width: int = 0
) -> Terms:
    """The terms of a group's rows, a few rows at a time. `width` is that of any wider step."""
    step = _CELLS_AT_ONCE // max(len(columns), width, 1) + 100
    for first in range(0, len(rows), step):
        yield group, slice(first, first + step), columns, terms(rows[first : first + step])


def _summed(values: Floats, labels: Ints, weights: Floats | None = None) -> tuple[Ints, Floats]:
    """The distinct labels, and the weighted total of the rows that have each."""
    distinct, which = np.unique(labels, return_inverse=True)
    weights = np.ones(len(labels)) if weights is None else weights
    return distinct, csr_array((weights, (which, np.arange(len(labels))))) @ values


def _narrowed(root: Floats) -> tuple[Ints, Floats]:
    columns = np.flatnonzero(root.any(axis=0))
    return columns, root[:, columns]


@dataclass(frozen=True)
class Design:
    """Units drawn independently within strata. A unit is a cluster, or else a row.

    The tuples hold an array for each group, along the rows that the fit uses. Those rows may be a
    subpopulation. Units that have none of them still count in their strata, with totals of zero.
    """

    weights: tuple[Floats, ...]
    """Over all groups they add up to the number of rows."""
    units: tuple[Ints, ...]
    strata: Ints
    """The stratum of each unit."""
    columns: DesignColumns = DesignColumns()  # noqa: RUF009 - it cannot be changed.

    @classmethod
    def plain(cls, sizes: Sequence[int]) -> "Design":
        """A simple random sample, in groups of these sizes."""
        units = tuple(np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))
        return cls(tuple(map(np.ones, sizes)), units, np.zeros(sum(sizes), dtype=int))

    def taken(self, rows: Sequence[Ints], units: Sequence[Ints] | None = None) -> "Design":
        """The design of some of each group's rows, which `units` may divide into units anew."""
        old = [own[chosen] for own, chosen in zip(self.units, rows, strict=True)]
        _, first, numbers = np.unique(np.concatenate(units or old), True, True)
        strata = self._with_empty_units(self.strata[np.concatenate(old)[first]])
        strata = np.unique(strata, return_inverse=True)[1]
        weights = [own[chosen] for own, chosen in zip(self.weights, rows, strict=True)]
        mean = np.concatenate(weights).mean()
        divided = np.split(numbers, np.cumsum([len(own) for own in old])[:-1])
        return Design(tuple(own / mean for own in weights), tuple(divided), strata, self.columns)

    def _with_empty_units(self, strata: Ints) -> Ints:
        """The strata of some units that have rows, and then of their share of those without."""
        count = len(self.sizes)
        occupied = np.bincount(self.strata[self.occupied], minlength=count)
        shares = np.bincount(strata, minlength=count) / occupied
        empty = np.round((self.sizes - occupied) * shares).astype(int)
        return np.append(strata, np.repeat(np.arange(count), empty))

    def of_group(self, group: int) -> "Design":
        """The design of one group as a subpopulation: its strata keep all their units."""
        own = self.units[group]
        kept = np.isin(self.strata, self.strata[own])
        strata = np.unique(self.strata[kept], return_inverse=True)[1]
        return Design((self.weights[group],), (kept.cumsum()[own] - 1,), strata, self.columns)

    @cached_property
    def sizes(self) -> Ints:
        """The number of units in each stratum."""
        return np.bincount(self.strata)

    @cached_property
    def occupied(self) -> Ints:
        """The units that have rows. Every stratum has one."""
        return np.unique(np.concatenate(self.units))

    @cached_property
    def is_clustered(self) -> bool:
        """Whether some unit has several rows."""
        return len(self.occupied) < sum(map(len, self.units))

    @cached_property
    def clusters(self) -> tuple[Ints, ...]:
        """For each group, which of its rows were drawn together."""
        return self.units

    @cached_property
    def group_units(self) -> list[Ints]:
        """The distinct units of each group."""
        return [np.unique(own) for own in self.units]

    @cached_property
    def shares_units(self) -> bool:
        """Whether some cluster has rows in several groups."""
        return sum(map(len, self.group_units)) > len(self.occupied)

    @property
    def is_centred(self) -> bool:
        """Whether totals are centred. Those of independent rows are not, as in a plain sandwich."""
        return self.is_clustered or len(self.sizes) > 1

    @property
    def n_roots(self) -> int:
        """About how many rows the matrices of `roots` have in all."""
        return len(self.strata)

    @cached_property
    def links_groups(self) -> bool:
        """Whether terms that add up to zero in each group can covary between groups."""
        present = sum(len(np.unique(self.strata[own])) for own in self.group_units)
        return self.shares_units or present > len(self.sizes) > 1

    @property
    def links_totals(self) -> bool:
        """Whether any terms can covary between groups, as when they are centred together."""
        is_one_stratum = self.is_centred and len(self.sizes) == 1
        return len(self.units) > 1 and (self.links_groups or is_one_stratum)

    def df_of(self, units: Ints) -> float:
        """The degrees of freedom of a variance from these units; infinite if they are rows."""
        if not self.is_clustered:
            return np.inf
        # A group that has only part of a stratum loses only part of a degree of freedom to it.
        shares = np.bincount(self.strata[units], minlength=len(self.sizes)) / self.sizes
        return float(max(len(units) - max(shares[self.sizes > 1].sum(), 1), 1))

    @cached_property
    def df(self) -> float:
        """Those of the group that has fewest."""
        return min(map(self.df_of, self.group_units))

    def falls_short(self, by_group: Sequence[int], in_all: int) -> bool:
        """Whether the clusters are too few for so many terms to have a covariance of full rank."""
        pairs = zip([*self.group_units, self.occupied], [*by_group, in_all], strict=True)
        return any(self.df_of(units) < count for units, count in pairs)

    def shortage(self, n_parameters: int, singular: bool) -> list[str]:
        """The warning about too few clusters, if there are too few."""
        if not singular and self.df >= LEAST_SAFE_DF:
            return []
        fewest = min(map(len, self.group_units))
        count = f"{len(self.occupied):,} clusters"
        if len(self.units) > 1:
            count += f" ({fewest} in the smallest group)"
        filled = ""
        if singular:
            filled = (
                ", too few to show the sampling error in every direction; the other directions "
                "were given the average design effect"
            )
        return [
            f"There are only {count} for {n_parameters} parameters{filled}. Intervals "
            f"use a t distribution on {self.df:.0f} df, and they and the scaled tests are rough. "
            "Fit a smaller model, or report this limit."
        ]

    def covariance(self, terms: Terms, size: int) -> Floats:
        """The sampling covariance of the terms' weighted total, which has `size` columns."""
        total = np.zeros((size, size))
        for columns, root in self.roots(terms, size):
            total[np.ix_(columns, columns)] += root.T @ root
        return total

    def variances(self, terms: Terms, size: int) -> Floats:
        """Its diagonal."""
        total = np.zeros(size)
        for columns, root in self.roots(terms, size):
            total[columns] += np.einsum("ij,ij->j", root, root)
        return total

    def roots(self, terms: Terms, size: int) -> Iterator[tuple[Ints, Floats]]:
        """Columns and matrices Z whose products Z'Z add up to that covariance.

        The units' totals are centred within strata as they come, by Chan's pairwise update. Units
        without terms count as zero, and the only unit of a stratum is centred at zero.
        """
        batches = self._unit_totals(terms, size)
        if not self.is_centred:
            yield from ((columns, totals) for _, columns, totals in batches)
            return
        sizes = self.sizes
        stretch = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        seen = np.zeros(len(sizes))
        means = np.zeros((len(sizes), size))
        for units, columns, totals in batches:
            strata = self.strata[units]
            present, sums = _summed(totals, strata)
            counts = np.bincount(strata)[present]
            centres = sums / counts[:, None] * (sizes[present] > 1)[:, None]
            yield (
                columns,
                (totals - centres[np.searchsorted(present, strata)]) * stretch[strata, None],
            )
            shifts = -means[present]
            before = seen[present]
            shifts[:, columns] += centres
            if (again := before > 0).any():
                between = np.sqrt(before * counts / (before + counts)) * stretch[present]
                yield _narrowed((shifts * between[:, None])[again])
            means[present] += shifts * (counts / (before + counts))[:, None]
            seen[present] += counts
        if (partly := (seen > 0) & (seen < sizes)).any():
            yield _narrowed(
                (means * (np.sqrt(seen * (1 - seen / sizes)) * stretch)[:, None])[partly]
            )

    def _unit_totals(self, terms: Terms, size: int) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Batches of whole units: their numbers, some columns, and their weighted totals."""
        if not self.is_clustered:
            for group, rows, columns, values in terms:
                yield self.units[group][rows], columns, values * self.weights[group][rows, None]
            return
        for _, batch in groupby(terms, lambda term: 0 if self.shares_units else term[0]):
            totals = None
            for group, rows, columns, values in batch:
                if totals is None:
                    whole = np.arange(len(self.strata)), np.arange(size)
                    units, kept = whole if self.shares_units else (self.group_units[group], columns)
                    totals = np.zeros((len(units), len(kept)))
                own, sums = _summed(values, self.units[group][rows], self.weights[group][rows])
                places = columns if self.shares_units else np.arange(len(kept))
                totals[np.ix_(np.searchsorted(units, own), places)] += sums
            assert totals is not None
            yield units, kept, totals
