"""The one rule for the signs of factors, in every result of a model with syntax.

A factor points the way that its fixed loading gives. Without one it goes with high answers to its
first item. Which item that is depends on the syntax and the data alone, and all the factor's
loadings have a say in whether it goes with that item. So a small change of model flips nothing.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, components
from bayes_penfa.inference.own_items import nested, own_items
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable

_NEGLIGIBLE_LOADING = 0.01
_LEAST_CORRELATION = 0.1
"""An item that correlates less with the factor's other items cannot give it a direction."""
_CLOSER_ELSEWHERE = 1.2


@dataclass(frozen=True)
class Reflection:
    """Factors that can only change sign together, over one or more groups."""

    flips: Bools
    """The entries of theta that change sign with them."""
    loadings: Ints
    """Those that are their loadings, in the table's order."""
    key: Floats
    """For each of those, how its item correlates with the first item; 0 for a cross-loading."""


def reflections(problem: Problem, pairs: Ints | None = None) -> list[Reflection]:
    """The sign changes that leave the objective as it is, first-order factors first.

    `pairs` lists entries of theta whose difference is penalized: they flip together.
    """
    table = problem.table
    if problem.sample.moderators:
        return [_with_slopes(change, table) for change in reflections(problem.at_means)]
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
    found = []
    head_root = root[head]
    tail_root = root[tail]
    leaders = sorted(set(root.tolist()) - {root[ground]})
    keys = np.tile(_keys(problem), groups) if leaders else np.zeros(0)
    for leader in leaders:
        sends = tail_root == leader
        rows = ((head_root == leader) != sends) & is_free
        own = rows & is_loading & sends
        if not own.any():  # A phantom's paths stand in for loadings.
            own = rows & np.tile(first.matrix == 0, groups) & sends
        flips = np.zeros(table.size, dtype=bool)
        flips[table.index[rows]] = True
        if own.any():
            higher = bool((head[own] != ground).any())
            found.append((higher, Reflection(flips, table.index[own], keys[own])))
    return [reflection for _, reflection in sorted(found, key=lambda pair: pair[0])]


def _with_slopes(change: Reflection, table: ParameterTable) -> Reflection:
    """A slope on a moderator changes sign with the parameter that it moves."""
    plain = np.flatnonzero(~table.is_slope)
    factors = {table.rows[k].lhs for k in table.first_rows[plain[change.loadings]]}
    flips = np.zeros(table.size, dtype=bool)
    flips[plain] = change.flips
    for slope, moved in zip(*table.moderation, strict=True):
        row = table.rows[moved]
        if table.index[slope] >= 0:
            flips[table.index[slope]] = (row.lhs in factors) != (row.rhs in factors)
    return Reflection(flips, plain[change.loadings], change.key)


def _correlations(sample: Sample) -> Floats:
    """The observed variables' correlations within groups, each from the rows that have both."""
    total = sum(group.scatter for group in sample.groups)
    count = sum(group.together for group in sample.groups)
    cov = np.divide(total, count, out=np.zeros(np.shape(total)), where=count > 0)[:-1, :-1]
    sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), 1.0))
    return np.asarray(cov / np.outer(sd, sd))


def _keys(problem: Problem) -> Floats:
    """The `key` of each row of a group."""
    layout = problem.layouts[0]
    items = own_items(problem.table)
    related = np.eye(layout.n_variables)
    related[: layout.n_observed, : layout.n_observed] = _correlations(problem.sample)
    # Variables by factors: the root mean square correlation with the factor's other items.
    squares = related**2 * (1 - np.eye(len(related)))
    closeness = np.sqrt(squares @ items / np.maximum(items.sum(axis=0) - items, 1))
    rivals = ~nested(items) & ~np.eye(items.shape[1], dtype=bool)
    keys = np.zeros(len(layout.rows))
    for factor in range(items.shape[1]):
        rows = np.flatnonzero(layout.is_loading & (layout.tail == layout.n_visible + factor))
        rows = rows[items[layout.head[rows], factor]]
        own = layout.head[rows]
        contested = items[own] & rivals[factor]
        if 2 * contested.any(axis=1).sum() > len(own):
            # The factor lists most items, and only its anchors say what it measures.
            eligible = ~contested.any(axis=1)
        else:
            elsewhere = (closeness[own] * contested).max(axis=1, initial=0)
            eligible = elsewhere <= _CLOSER_ELSEWHERE * closeness[own, factor]
            telling = (closeness[own, factor] > _LEAST_CORRELATION) | (own >= layout.n_visible)
            if (eligible & telling).any():
                eligible &= telling
        if eligible.any():
            keys[rows] = related[own[eligible][0], own]
    return keys


def orient(
    theta: Floats, changes: list[Reflection], units: Floats, markers: Floats | None = None
) -> Floats:
    """Turn each factor the way of its key, or failing that make its largest loading positive.

    `markers` holds a sign for each loading that the syntax fixes and theta frees. Those come first.
    """
    if markers is None:
        markers = np.zeros(len(theta))
    for change in changes:
        loadings = theta[change.loadings] / units[change.loadings]
        votes = np.append(loadings * markers[change.loadings], loadings @ change.key)
        clear = votes[np.abs(votes) > _NEGLIGIBLE_LOADING]
        if (clear[0] if clear.size else loadings[np.abs(loadings).argmax()]) < 0:
            theta = np.where(change.flips, -theta, theta)
    return theta


def reversed_factors(table: ParameterTable, by_row: Floats) -> list[str]:
    """The factors on which most of their own items load negatively, in some group."""
    votes: Counter[tuple[str, int]] = Counter()
    for row, value in zip(table.rows, by_row, strict=False):
        # A fixed value is the user's own choice, and a penalized loading is a cross-loading.
        if row.op == "=~" and not (row.pen or row.was_pen) and abs(value) > _NEGLIGIBLE_LOADING:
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
