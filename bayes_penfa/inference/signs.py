"""The sign of a factor is arbitrary unless a fixed value sets it. This module settles it."""

from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, components
from bayes_penfa.likelihood.problem import Problem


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
    table, first = problem.table, problem.layouts[0]
    count, groups = len(table.factors), len(table.groups)
    ground = count * groups

    def nodes(ends: Ints) -> Ints:
        latent = (ends >= first.n_visible) & (first.head != first.tail)
        numbers = ends - first.n_visible + count * np.arange(groups)[:, None]
        return np.where(latent, numbers, ground).ravel()

    head, tail = nodes(first.head), nodes(first.tail)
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
    found, head_root, tail_root = [], root[head], root[tail]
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


def orient(theta: Floats, changes: list[Reflection], units: Floats) -> Floats:
    """Make positive each factor's first nonzero anchor, or failing that its largest loading."""
    for change in changes:
        size = np.abs(theta / units)
        anchors = change.anchors[size[change.anchors] > 0.01]
        leader = anchors[0] if anchors.size else change.loadings[size[change.loadings].argmax()]
        if theta[leader] < 0:
            theta = np.where(change.flips, -theta, theta)
    return theta


def align(draws: Floats, reference: Floats, changes: list[Reflection], units: Floats) -> Floats:
    """Reflect each draw so that its loadings point the way of the reference's."""
    draws = draws.copy()
    for change in changes:
        own = change.loadings
        opposed = draws[..., own] @ (reference[own] / units[own] ** 2) < 0
        draws[opposed[..., None] & change.flips] *= -1
    return draws
