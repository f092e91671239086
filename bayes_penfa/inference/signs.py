"""The one rule for the signs of factors, in every result of a model with syntax.

A factor points the way that its fixed loading gives. Without one, its first item loads positively.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, components
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.table import ParameterTable

_NEGLIGIBLE_LOADING = 0.01


@dataclass(frozen=True)
class Reflection:
    """Factors that can only change sign together, over one or more groups."""

    flips: Bools
    """The entries of theta that change sign with them."""
    loadings: Ints
    """Those that are their loadings, in the table's order."""
    anchors: Ints
    """Those loadings whose indicator measures no other factor."""


def reflections(problem: Problem, pairs: Ints | None = None) -> list[Reflection]:
    """The sign changes that leave the objective as it is, first-order factors first.

    `pairs` lists entries of theta whose difference is penalized: they flip together.
    """
    table = problem.table
    first = problem.layouts[0]
    count = len(table.factors)
    groups = len(table.groups)
    ground = count * groups

    def nodes(ends: Ints) -> Ints:
        latent = (ends >= first.n_visible) & (first.head != first.tail)
        numbers = ends - first.n_visible + count * np.arange(groups)[:, None]
        return np.where(latent, numbers, ground).ravel()

    head = nodes(first.head)
    tail = nodes(first.tail)
    # What is fixed, or takes part in a constraint, keeps its sign.
    held = np.array([bool(row.value) for row in table.rows])
    held[table.dependents.rows] = True
    constrained = table.dependents.slopes.any(axis=0) | table.walls.normals.any(axis=0)
    held |= np.append(constrained, False)[table.index]
    links = list(zip(head[held].tolist(), tail[held].tolist(), strict=True))
    is_free = table.index >= 0
    free = np.flatnonzero(is_free)
    owner = table.first_rows[table.index[free]]
    tied = np.column_stack([free, owner])[free != owner]
    if pairs is not None and pairs.size:
        tied = np.vstack([tied, table.first_rows[pairs]])
    links += (
        [tuple(link) for ends in (head, tail) for link in np.unique(ends[tied], axis=0)]
        if tied.size
        else []
    )
    root = components(ground + 1, links)
    is_loading = np.tile(first.is_loading, groups)
    main = is_loading & np.array([row.value != 0 and not row.pen for row in table.rows])
    indicator = (first.head + first.n_variables * np.arange(groups)[:, None]).ravel()
    pure = main & (np.bincount(indicator, main)[indicator] == 1)
    found = []
    head_root = root[head]
    tail_root = root[tail]
    for leader in sorted(set(root.tolist()) - {root[ground]}):
        sends = tail_root == leader
        rows = ((head_root == leader) != sends) & is_free
        own = rows & is_loading & sends
        if not own.any():  # A phantom's paths stand in for loadings.
            own = rows & np.tile(first.matrix == 0, groups) & sends
        flips = np.zeros(table.size, dtype=bool)
        flips[table.index[rows]] = True
        if own.any():
            higher = bool((head[own] != ground).any())
            found.append((higher, Reflection(flips, table.index[own], table.index[own & pure])))
    return [reflection for _, reflection in sorted(found, key=lambda pair: pair[0])]


def orient(
    theta: Floats, changes: list[Reflection], units: Floats, markers: Floats | None = None
) -> Floats:
    """Make positive each factor's first nonzero anchor, or failing that its largest loading.

    `markers` holds a sign for each loading that the syntax fixes and theta frees. Those come first.
    """
    if markers is None:
        markers = np.zeros(len(theta))
    size = np.abs(theta / units)
    for change in changes:
        preferred = np.append(change.loadings[markers[change.loadings] != 0], change.anchors)
        clear = preferred[size[preferred] > _NEGLIGIBLE_LOADING]
        leader = clear[0] if clear.size else change.loadings[size[change.loadings].argmax()]
        if theta[leader] * (markers[leader] or 1) < 0:
            theta = np.where(change.flips, -theta, theta)
    return theta


def reversed_factors(table: ParameterTable, by_row: Floats) -> list[str]:
    """The factors on which most of their own items load negatively, in some group."""
    votes: Counter[tuple[str, int]] = Counter()
    for row, value in zip(table.rows, by_row, strict=False):
        # A fixed value is the user's own choice, and a penalized loading is a cross-loading.
        if row.op == "=~" and not row.pen and abs(value) > _NEGLIGIBLE_LOADING:
            is_chosen = row.value is not None and row.value < 0
            votes[row.lhs, row.group] += 1 if value > 0 or is_chosen else -1
    return list(dict.fromkeys(factor for (factor, _), total in votes.items() if total < 0))


def align(draws: Floats, reference: Floats, changes: list[Reflection], units: Floats) -> Floats:
    """Reflect each draw so that its loadings point the way of the reference's."""
    draws = draws.copy()
    for change in changes:
        own = change.loadings
        opposed = draws[..., own] @ (reference[own] / units[own] ** 2) < 0
        draws[opposed[..., None] & change.flips] *= -1
    return draws
