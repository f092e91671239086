"""The normal mixture prior, in coordinates in which NUTS can pass between its classes.

A class of sd 0.001 beside one of 0.1 is a spike that no step size suits. So the coordinate v is
stretched: z = wide * asinh(narrow / wide * sinh(v)). Its slope is `narrow` at zero and `wide` far
from it, and both classes are then a few units across. The prior itself is unchanged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior import draws


def slopes_of(scales: Floats) -> tuple[float, float]:
    """`narrow` and `wide`, for classes with these standard deviations."""
    return float(scales[0]), float(max(scales[1] / 2, scales[-1] / 20))


def mixture_name(key: str) -> str:
    """What the names of a mixture's variables in PyMC begin with."""
    return key.replace(":", "_")


@dataclass
class Classes:
    """One block's mixture."""

    key: str
    scales: Floats
    shares: Ints
    """The coordinates of the log shares, less their mean. That of the last class follows."""
    members: list[int] = field(default_factory=list)
    """The coordinates that have this prior."""

    @property
    def slopes(self) -> tuple[float, float]:
        """`narrow` and `wide`."""
        return slopes_of(self.scales)

    def values(self, v: Floats) -> Floats:
        """The members' z for each row of v."""
        narrow, wide = self.slopes
        return np.asarray(wide * np.arcsinh(narrow / wide * np.sinh(v[..., self.members])))

    def positions(self, z: Floats) -> Floats:
        """The members' coordinates, from their z."""
        narrow, wide = self.slopes
        return np.asarray(np.arcsinh(wide / narrow * np.sinh(np.clip(z / wide, -500, 500))))

    def weights(self, v: Floats) -> Floats:
        """The classes' shares for each row of v."""
        logs = v[..., self.shares]
        return np.asarray(softmax(np.append(logs, -logs.sum(-1, keepdims=True), -1), axis=-1))

    def draw_prior(self, v: Floats, rng: np.random.Generator) -> None:
        """Overwrite the shares and the members, in each row of v, by a draw from their prior."""
        logs = np.log(rng.dirichlet(np.ones(len(self.scales)), len(v)))
        v[:, self.shares] = (logs - logs.mean(axis=1, keepdims=True))[:, :-1]
        noise = rng.gumbel(size=(len(v), len(self.members), len(self.scales)))
        sds = self.scales[(logs[:, None] + noise).argmax(axis=-1)]
        v[:, self.members] = self.positions(rng.normal(0, sds))


class Membership(NamedTuple):
    """Which entries of theta follow the class of which member of one mixture."""

    key: str
    scales: list[float]
    entries: list[int]
    members: list[int]


def draw_classes(z: Floats, shares: Floats, scales: Floats, rng: np.random.Generator) -> Ints:
    """The class of each z, given the classes' shares. Leading axes are kept."""
    odds = np.log(shares / scales)[..., None, :] - (z[..., None] / scales) ** 2 / 2
    return np.asarray((odds + rng.gumbel(size=odds.shape)).argmax(axis=-1))


def classes_of(size: int, mixtures: Sequence[Membership], drawn: Sequence[Ints]) -> draws.Classes:
    """The classes of the entries of theta, from those of each mixture's members."""
    shrunk, compared = np.zeros((2, size), dtype=bool)
    nonzero, deviant = np.zeros((2, *drawn[0].shape[:2], size), dtype=bool)
    for (key, scales, entries, members), own in zip(mixtures, drawn, strict=True):
        if key.startswith("shrink"):
            shrunk[entries] = True
            nonzero[..., entries] = own[..., members] > 0
        else:
            compared[entries] = True
            deviant[..., entries] = own[..., members] == len(scales) - 1
    nonzero[..., ~shrunk] = True
    return draws.Classes(
        scales={own.key: tuple(own.scales) for own in mixtures},
        shrunk=shrunk,
        nonzero=nonzero,
        compared=compared,
        deviant=deviant,
    )
