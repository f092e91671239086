"""Bounds as mirrors.

NUTS diverges at a wall, but passes through the kink between a density and its mirror image. Each
mirror moves one coordinate that the mirrors before it do not depend on. So every point inside has
equally many images, all with a Jacobian of 1, and the folded draws have the bounded posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.posterior.priors.density import Density

_FARTHEST = 20.0


class Mirror(NamedTuple):
    """Where the slack, offset + normal @ v, is negative, v moves by -slack * step."""

    offset: float
    normal: Floats
    step: Floats


def _plane(
    density: Density, wall: int, centre: Floats, depends: Bools
) -> tuple[float, Floats] | None:
    """The wall's offset and normal, if it is flat in the coordinates."""
    axes = np.eye(len(centre))[depends]

    def slack(v: Floats) -> Floats:
        return density.problem.table.walls.slack(density.theta(np.atleast_2d(v)))[:, wall]

    here = slack(centre)[0]
    if len(axes) == 1:
        for toward in (axes[0], -axes[0]):
            if slack(centre + _FARTHEST * toward)[0] < 0 <= here:
                room = brentq(lambda t, d: slack(centre + t * d)[0], 0, _FARTHEST, (toward,))
                return float(room + toward @ centre), -toward
    normal = (slack(centre + axes) - here) @ axes
    trials = np.random.default_rng(0).standard_normal((3, len(axes))) @ axes
    if normal.any() and np.allclose(slack(centre + trials), here + trials @ normal, atol=0):
        return float(here - normal @ centre), normal
    return None


def mirrors_of(density: Density, centre: Floats) -> tuple[Mirror, ...]:
    """Mirrors for as many bounds as can have one, at the cost of those far from the centre."""
    walls = density.problem.table.walls
    if not len(walls):
        return ()
    # Away from the centre, so that no product hides a factor behind a zero.
    probes = centre + 0.01 + 0.01 * np.eye(len(centre) + 1, len(centre))
    slacks = walls.slack(density.theta(probes))
    depends = ~np.isclose(slacks[:-1], slacks[-1], rtol=1e-12, atol=0)
    room = walls.slack(density.theta(centre[None])[0]) / walls.widths(density.units)
    planes = {k: _plane(density, k, centre, depends[:, k]) for k in np.argsort(room).tolist()}
    left = {k: plane for k, plane in planes.items() if plane}
    found = []
    # From the last mirror to the first: it needs a coordinate that none of the others has.
    while left:
        alone = np.flatnonzero(depends[:, list(left)].sum(axis=1) == 1)
        if not alone.size:
            left.popitem()
            continue
        offset, normal = left.pop(next(k for k in left if depends[alone[0], k]))
        step = np.zeros(len(centre))
        step[alone[0]] = 2 / normal[alone[0]]
        found.append(Mirror(offset, normal, step))
    return tuple(reversed(found))
