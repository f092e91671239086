"""What a fit's penalties cover, as coordinates z that get the mixture prior.

A shrunken parameter is one z. Parameters that `diff` compares are a common value, itself a z if
they are shrunken too, plus a z for each group's deviation; two groups share one difference.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, components
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.spec.pairs import WithPairs

PAIRS = "pairs"
"""The key of the residual covariances that the syntax leaves out."""


@dataclass(frozen=True)
class Candidates:
    """theta / units = design @ (the unpenalized coordinates, then z)."""

    design: sparse.csr_array
    reader: sparse.csr_array
    """A right inverse of the design, which gives a family its mean as the common value."""
    n_free: int
    blocks: Ints
    keys: tuple[str, ...]
    """The blocks' names, like `shrink:loadings`."""
    family: Ints
    """For each entry of theta, the first entry that it is compared with."""
    own: Ints
    """For each entry of theta, the z that shrinks it, or -1."""
    deviation: Ints
    """For each entry of theta, the z of its deviation, or -1."""

    @property
    def compared(self) -> Bools:
        """The entries of theta that may differ between groups."""
        return self.deviation >= 0

    def pooled(self, units: Floats) -> Floats:
        """Units that are the same throughout each family."""
        return np.bincount(self.family, units)[self.family] / np.bincount(self.family)[self.family]

    def with_pairs(self, extension: WithPairs) -> "Candidates":
        """Those of the extended table. Each added pair is one more z, the same in all groups."""
        n_groups, n_pairs = extension.added.shape
        if not n_pairs:
            return self
        size = extension.table.size
        place = sparse.eye_array(size, format="csr")[extension.stated]
        added = _matrix([dict.fromkeys(own, 1.0) for own in extension.added.T.tolist()], size)
        family = np.arange(size)
        family[extension.stated] = extension.stated[self.family]
        own = np.full(size, -1)
        own[extension.stated] = self.own
        own[extension.added] = len(self.blocks) + np.arange(n_pairs)
        deviation = np.full(size, -1)
        deviation[extension.stated] = self.deviation
        return Candidates(
            design=sparse.hstack([place.T @ self.design, added.T], format="csr"),
            reader=sparse.vstack([self.reader @ place, added / n_groups], format="csr"),
            n_free=self.n_free,
            blocks=np.append(self.blocks, np.full(n_pairs, len(self.keys))),
            keys=(*self.keys, PAIRS),
            family=family,
            own=own,
            deviation=deviation,
        )


def candidates_of(fit: Estimate) -> Candidates:
    """Those of a fit, with the z that reach one variable side by side."""
    table = fit.table
    rows = fit.penalization.rows
    family = components(table.size, map(tuple, rows.paired_entries.tolist()))
    key_of: dict[tuple[str, int], str] = {}
    for term in rows.terms:
        key_of |= {(term.kind, int(entry)): term.key for entry in family[term.left]}
    free: list[dict[int, float]] = []
    penalized: list[tuple[str, dict[int, float]]] = []
    own = np.full(table.size, -1)
    deviation = np.full(table.size, -1)
    # Their estimates are the most correlated, so they should share a chunk of the sampler.
    leaders = sorted(np.unique(family), key=lambda k: table.rows[table.first_rows[k]].cell[1])
    for leader in leaders:
        members = np.flatnonzero(family == leader).tolist()
        common = dict.fromkeys(members, 1.0)
        if ("shrink", leader) in key_of:
            own[members] = len(penalized)
            penalized.append((key_of["shrink", leader], common))
        else:
            free.append(common)
        if len(members) > 1:
            pair = [dict(zip(members, (-0.5, 0.5), strict=False))]
            for column in pair if len(members) == 2 else [{k: 1.0} for k in members]:
                deviation[list(column)] = len(penalized)
                penalized.append((key_of["diff", leader], column))
    keys = tuple(dict.fromkeys(key for key, _ in penalized))
    columns = [*free, *(column for _, column in penalized)]
    is_deviation = [False] * len(free) + [key.startswith("diff") for key, _ in penalized]
    return Candidates(
        _matrix(columns, table.size).T.tocsr(),
        _matrix(
            [_reading(*pair, family) for pair in zip(columns, is_deviation, strict=True)],
            table.size,
        ),
        len(free),
        np.array([keys.index(key) for key, _ in penalized], dtype=np.int64),
        keys,
        family,
        own,
        deviation,
    )


def _reading(column: dict[int, float], is_deviation: bool, family: Ints) -> dict[int, float]:
    """The combination of theta's entries that gives a coordinate."""
    if not is_deviation:
        return dict.fromkeys(column, 1 / len(column))
    if len(column) == 2:
        return {entry: 2 * weight for entry, weight in column.items()}
    members = np.flatnonzero(family == family[next(iter(column))]).tolist()
    return {entry: (entry in column) - 1 / len(members) for entry in members}


def _matrix(rows: list[dict[int, float]], width: int) -> sparse.csr_array:
    numbers = [k for k, row in enumerate(rows) for _ in row]
    entries = [entry for row in rows for entry in row]
    values = [value for row in rows for value in row.values()]
    return sparse.csr_array((values, (numbers, entries)), (len(rows), width))
