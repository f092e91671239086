"""The soft penalties of Sterzinger, Kosmidis and Moustaki against Heywood cases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.structure import ImpliedMoments, Structure
from bayes_penfa.samples.statistics import GroupStatistics


def penalty_strength(n: int, soft: bool = True) -> float:
    """The constant c: sqrt(2/n), which fades fast enough to leave the asymptotics alone, or n/2."""
    return (2 / n) ** 0.5 if soft else n / 2


class HeywoodLoss:
    """c * sum_j A_j / psi_j over one group's free uniquenesses.

    A_j is the sample variance (Hirose) or the common variance (Akaike).
    """

    def __init__(
        self, structure: Structure, statistics: GroupStatistics, kind: str, soft: bool = True
    ) -> None:
        layout = structure.layout
        self.structure = structure
        self.kind = kind
        self.strength = penalty_strength(statistics.n, soft)
        arrows = layout.pattern[0].copy()
        arrows[:, layout.n_observed : layout.n_visible] = False
        explained = arrows.any(axis=1) & (np.arange(len(arrows)) < layout.n_observed)
        explained[layout.responses.items] = False  # The likelihood has a guard of its own for them.
        chosen = (structure.a == structure.b) & explained[structure.a]
        chosen[layout.free.sum() :] = False  # A dependent uniqueness is no entry of theta.
        self.cells = np.flatnonzero(chosen)
        self.items = structure.a[chosen]
        self.index = structure.index[chosen]
        self.sample_variances = statistics.saturated.cov.diagonal()[self.items]

    def at(self, theta: Floats) -> "HeywoodPoint | None":
        """The penalty at theta, or None unless every uniqueness is positive."""
        psi = theta[self.index]
        if (psi <= 0).any():
            return None
        if self.kind == "hirose":
            return HeywoodPoint(self, psi, self.sample_variances, None)
        implied = ImpliedMoments(self.structure, theta, None)
        variances = implied.sigma.diagonal()[self.items]
        return HeywoodPoint(self, psi, variances, implied) if (variances > 0).all() else None


@dataclass
class HeywoodPoint:
    """The penalty at one theta. Akaike's is Hirose's with implied variances, less a constant."""

    penalty: HeywoodLoss
    psi: Floats
    variances: Floats
    implied: ImpliedMoments | None

    @property
    def loss(self) -> float:
        """The value."""
        ratios = self.variances / self.psi - (self.implied is not None)
        return self.penalty.strength * float(ratios.sum())

    @cached_property
    def gradient(self) -> Floats:
        """The gradient."""
        penalty = self.penalty
        structure = self.penalty.structure
        slopes = -penalty.strength * self.variances / self.psi**2
        gradient = structure.by_theta(penalty.index, slopes)
        if self.implied is not None:
            gradient += structure.gradient(self._projected(self.implied))
        return gradient

    def _projected(self, implied: ImpliedMoments) -> Floats:
        columns = implied.columns[self.penalty.items]
        return np.asarray(columns.T * (2 * self.penalty.strength / self.psi) @ columns)

    def information(self, kind: str) -> Blocks:
        """The Hessian, whatever the kind: the penalty is not random."""
        penalty = self.penalty
        structure = self.penalty.structure
        cells = penalty.cells
        strength = penalty.strength
        by_cell = np.zeros((len(structure.a),) * 2)
        if self.implied is not None:
            by_cell += structure.product(self._projected(self.implied), self.implied.second_order)
            columns = self.implied.columns[penalty.items]
            # `blocks` halves the rows and columns of variances, hence the doubling here and below.
            mixed = columns[:, structure.a] * columns[:, structure.b]
            mixed *= (-4 * strength / self.psi**2)[:, None]
            by_cell[cells] += mixed
            by_cell[:, cells] += mixed.T
        by_cell[cells, cells] += 8 * strength * self.variances / self.psi**3
        return structure.blocks(by_cell)
