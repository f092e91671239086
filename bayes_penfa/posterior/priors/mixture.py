"""The normal mixture prior, in coordinates in which NUTS can pass between its classes.

A class of sd 0.001 beside one of 0.1 is a spike that no step size suits. So the coordinate v is
stretched: z = wide * asinh(narrow / wide * sinh(v)). Its slope is `narrow` at zero and `wide` far
from it, and both classes are then a few units across. The prior itself is unchanged.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from bayes_penfa._helpers.arrays import Floats, Ints


def slopes_of(scales: Floats) -> tuple[float, float]:
    """`narrow` and `wide`, for classes with these standard deviations."""
    return float(scales[0]), float(max(scales[1] / 2, scales[-1] / 20))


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

    def draw_classes(self, v: Floats, rng: np.random.Generator) -> Ints:
        """Each member's class, given each row of v."""
        fit = -((self.values(v)[..., None] / self.scales) ** 2) / 2
        odds = fit + np.log(self.weights(v) / self.scales)[..., None, :]
        return np.asarray((odds + rng.gumbel(size=odds.shape)).argmax(axis=-1))

    def draw_prior(self, v: Floats, rng: np.random.Generator) -> None:
        """Overwrite the shares and the members, in each row of v, by a draw from their prior."""
        logs = np.log(rng.dirichlet(np.ones(len(self.scales)), len(v)))
        v[:, self.shares] = (logs - logs.mean(axis=1, keepdims=True))[:, :-1]
        noise = rng.gumbel(size=(len(v), len(self.members), len(self.scales)))
        sds = self.scales[(logs[:, None] + noise).argmax(axis=-1)]
        v[:, self.members] = self.positions(rng.normal(0, sds))
