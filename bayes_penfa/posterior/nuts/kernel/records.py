"""A density as the plain records that compiled code can read."""

from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints

Records = Any
"""An array with one of the following types. An `entry` is a position in theta."""


def _record(**fields: type) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


COORDINATE = _record(
    kind=int,
    a=float,
    b=float,
    scale=int,
    local=int,
    family=int,
    c=float,
    low=float,
    high=float,
    power=float,
)
"""As `density.Coordinate`, with the rest of any `laws.Law`."""
LINK = _record(entry=int, coordinate=int, weight=float)
COVARIANCE = _record(entry=int, first=int, second=int, constant=float)
"""As `density.Covariance`."""
GAMMA = _record(shape=float, rate=float)
PENALTY = _record(left=int, right=int, precision=float)
CELL = _record(is_path=bool, head=int, tail=int, entry=int, weight=float)
"""As `layout.Links`."""
GUARD = _record(item=int, entry=int, strength=float, implied=bool, variance=float)
"""A uniqueness's penalty against Heywood cases: by the implied variance, or by this sample one."""
GROUP = _record(cell=int, guard=int, pattern=int)
"""Where a group's own records start. One more record closes the last group."""
MIXTURE = _record(classes=int, share=int, scale=int, narrow=float, wide=float)
"""As `mixture.Classes`: how many there are, and where their shares and their scales start."""
MEMBER = _record(coordinate=int, mixture=int)
WALL = _record(offset=float, first=int, last=int)
"""A bound, with the range of the terms of its normal."""
TERM = _record(entry=int, weight=float)
MOVE = _record(position=int, entry=int, weight=float)
"""As `probit.Linear`."""
TURN = _record(
    quantile=float,
    low=float,
    high=float,
    chance=float,
    noise=float,
    by_noise=float,
    by_quantile=float,
)
"""A cell's standardized interval, its probability, and the standard normal at its quantile."""
VALUE = _record(x=float, slope=float, by_scale=float)
"""A coordinate's x, with its derivatives by v and by the log of its scale."""


class Axes(NamedTuple):
    """v = centre + root @ u, with the root split into its diagonal and the block of the rest."""

    centre: Floats
    diagonal: Floats
    linked: Ints
    block: Floats
    offsets: Floats
    normals: Floats
    steps: Floats
    """Those of each `mirrors.Mirror`."""


class Mixtures(NamedTuple):
    """The mixture priors."""

    blocks: Records
    members: Records
    scales: Floats


class Prior(NamedTuple):
    """The prior, and the map from coordinates to theta."""

    size: int
    coordinates: Records
    mixtures: Mixtures
    links: Records
    covariances: Records
    blocks: Ints
    pivot_priors: Records
    """By entry, the prior of the root of a variance in one of the blocks."""
    penalties: Records
    walls: Records
    wall_terms: Records
    flat: bool
    """Whether it is flat in the covariances themselves, not in their correlations."""


class Model(NamedTuple):
    """Each group's matrices."""

    groups: Records
    fixed_paths: Floats
    fixed_covariances: Floats
    cells: Records
    guards: Records
    has_means: bool
    stiffness: Floats
    """By group and variable, its scale in `matrices.beyond_wall`. Empty for a hard wall."""


class Patterns(NamedTuple):
    """The normal likelihood's statistics: each group's centre, and its missingness patterns."""

    centres: Floats
    counts: Floats
    seen: Bools
    products: Floats


class Answers(NamedTuple):
    """As `probit.Probit`, with the groups' rows in one array."""

    order: Ints
    ordinal: Bools
    first_rows: Ints
    rows: Floats
    places: Ints
    """Where each cell's quantile is in u, or -1."""
    edges: Floats
    edge_links: Records
    scales: Floats
    scale_links: Records
    leeway: float
