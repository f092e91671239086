"""Turn a density into the records that compiled code reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.features import NUTS, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.nuts.kernel.records import (
    CELL,
    COORDINATE,
    COVARIANCE,
    GAMMA,
    GROUP,
    GUARD,
    LINK,
    MEMBER,
    MIXTURE,
    MOVE,
    PENALTY,
    TERM,
    WALL,
    Answers,
    Axes,
    Mixtures,
    Model,
    Patterns,
    Prior,
    Records,
)
from bayes_penfa.posterior.nuts.mirrors import Mirror
from bayes_penfa.posterior.priors.density import Coordinate, Density
from bayes_penfa.posterior.priors.probit import Probit


def _columns(kind: np.dtype[np.void], *columns: Any) -> Records:
    records = np.zeros(len(columns[0]), kind)
    for name, column in zip(kind.names or (), columns, strict=True):
        records[name] = column
    return records


def axes_of(centre: Floats, root: Floats, mirrors: Sequence[Mirror]) -> Axes:
    """The records of a frame."""
    rest = root - np.diag(root.diagonal())
    linked = np.flatnonzero(rest.any(axis=0) | rest.any(axis=1))
    return Axes(
        centre=centre.copy(),
        diagonal=root.diagonal().copy(),
        linked=linked,
        block=rest[np.ix_(linked, linked)].copy(),
        offsets=np.array([own.offset for own in mirrors], dtype=float),
        normals=np.reshape([own.normal for own in mirrors], (-1, len(centre))),
        steps=np.reshape([own.step for own in mirrors], (-1, len(centre))),
    )


def _mixtures_of(density: Density) -> Mixtures:
    blocks = []
    members = []
    scales = np.zeros(0)
    for number, own in enumerate(density.mixtures):
        blocks.append((len(own.scales), own.shares[0], len(scales), *own.slopes))
        members += [(coordinate, number) for coordinate in own.members]
        scales = np.append(scales, own.scales)
    return Mixtures(np.array(blocks, MIXTURE), np.array(members, MEMBER), scales)


def _coordinate(own: Coordinate) -> tuple[float, ...]:
    law = own.law
    rest = (law.family, law.c, law.low, law.high, law.power) if law else (0,) * 5
    return (own.kind, own.a, own.b, own.scale, own.local, *rest)


def prior_of(density: Density) -> Prior:
    """The records of a density's prior."""
    size = density.problem.table.size
    penalties = np.zeros(0, PENALTY)
    coordinates = np.array([_coordinate(own) for own in density.coordinates], COORDINATE)
    # A pivot's coordinate is flat; its prior goes to the variance that is made of it.
    pivot_priors = np.array([(2.0, 0.0)] * (size + 2), GAMMA)
    pivoted = set(density.blocks.diagonal(axis1=1, axis2=2).ravel().tolist())
    for entry, number, _ in density.links:
        if entry in pivoted:
            pivot_priors[entry] = coordinates["a"][number], coordinates["b"][number]
            coordinates["a"][number] = 2.0
            coordinates["b"][number] = 0.0
    if density.penalty is not None:
        rows, precisions = density.penalty
        penalties = _columns(PENALTY, rows.left, rows.right, precisions)
    walls = density.problem.table.walls
    normals = csr_array(walls.normals)
    return Prior(
        size=size,
        coordinates=coordinates,
        mixtures=_mixtures_of(density),
        links=np.array(density.links, LINK),
        covariances=np.array(density.covariances, COVARIANCE),
        blocks=np.ascontiguousarray(density.blocks),
        pivot_priors=pivot_priors,
        penalties=penalties,
        walls=_columns(WALL, walls.offsets, normals.indptr[:-1], normals.indptr[1:]),
        wall_terms=_columns(TERM, normals.indices, normals.data),
        flat=density.penalty is not None,
    )


def _stiffness(density: Density) -> Floats:
    layouts = density.problem.layouts
    if density.probit or not density.leeway:
        return np.zeros((0, 0))
    variances = np.array([layout.moments(density.start)[1].diagonal() for layout in layouts])
    return np.asarray((density.leeway * np.where(variances > 0, variances, 1.0)) ** -0.5)


def model_of(density: Density, patterns: list[int]) -> Model:
    """The records of the groups' layouts, given how many patterns each has."""
    problem = density.problem
    links = [layout.links for layout in problem.layouts]
    cells = [
        _columns(CELL, own.matrix == 0, own.head, own.tail, own.entry, own.weight) for own in links
    ]
    guards = [
        _columns(
            GUARD, own.items, own.index, own.strength, own.kind == "akaike", own.sample_variances
        )
        for own in problem.guards
    ] or [np.zeros(0, GUARD)] * len(cells)
    sizes = [(0, 0, 0), *zip(map(len, cells), map(len, guards), patterns, strict=True)]
    return Model(
        groups=_columns(GROUP, *np.cumsum(sizes, axis=0).T),
        fixed_paths=np.array([layout.fixed[0] for layout in problem.layouts]),
        fixed_covariances=np.array([layout.fixed[1] for layout in problem.layouts]),
        cells=np.concatenate(cells, dtype=CELL),
        guards=np.concatenate(guards, dtype=GUARD),
        has_means=bool(problem.table.has_means),
        stiffness=_stiffness(density),
    )


def patterns_of(problem: Problem) -> Patterns:
    """The records of the normal likelihood."""
    groups = require(problem.likelihood, NUTS).groups
    layout = problem.layouts[0]
    statistics = [group.statistics for group in groups]
    visible = slice(layout.n_visible)
    return Patterns(
        centres=np.array(
            [np.append(own.centre, 0)[visible] * layout.has_means for own in statistics]
        ),
        counts=np.concatenate([own.counts for own in statistics]),
        seen=np.vstack(
            [own.pairs.diagonal(axis1=1, axis2=2)[:, visible] for own in statistics]
        ).copy(),
        products=np.vstack([group.products for group in groups]),
    )


def answers_of(probit: Probit, first_place: int, leeway: float) -> Answers:
    """The records of the ordered probit."""
    rows = np.ascontiguousarray(np.vstack(probit.rows))
    latent = probit.latent(rows)
    return Answers(
        order=probit.order,
        ordinal=probit.ordinal,
        first_rows=np.cumsum([0, *map(len, probit.rows)]),
        rows=rows,
        places=np.where(latent, first_place - 1 + latent.cumsum().reshape(rows.shape), -1),
        edges=probit.edges.fixed.copy(),
        edge_links=_columns(MOVE, *probit.edges[1:]),
        scales=probit.scales.fixed.copy(),
        scale_links=_columns(MOVE, *probit.scales[1:]),
        leeway=leeway,
    )
