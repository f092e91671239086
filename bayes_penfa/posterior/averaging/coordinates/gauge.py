"""The origins and scales that the data leave open, fixed on average over the groups.

Fixed in one group, they would let the prior escape: it would shrink all common loadings, and with
them the deviations, and inflate the other groups' variances.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.spec.template import Template


class Position(NamedTuple):
    """Each level's theta, the common values, and any covariances across the levels."""

    theta: Floats
    common: Floats
    across: Floats = np.zeros(0)


class Gauge:
    """Each factor has an origin and a scale. So has each ordinal item, a binary one no scale."""

    def __init__(self, template: Template, across: Sequence[tuple[str, str]] = ()) -> None:
        """`across` names the two sides of each covariance across levels."""
        table = template.table
        rows = template.rows
        self._template = template
        scaled = {*table.factors, *table.ordered}
        self.variances = np.flatnonzero([row.is_variance and row.lhs in scaled for row in rows])
        self.powers = np.zeros((table.size, len(self.variances)))
        """How each entry grows with the sd of each variable that has an open scale."""
        for column, name in enumerate(rows[k].lhs for k in self.variances):
            for entry, row in enumerate(rows):
                left = -1 if row.op == "=~" else 1
                self.powers[entry, column] = left * (row.lhs == name) + (row.rhs == name)
        names = np.array([rows[k].lhs for k in self.variances])
        sides = np.array(across, dtype=str).reshape(-1, 2, 1)
        self._across_powers = (sides == names).sum(axis=1)
        self._across_factors = (sides == np.array(table.factors)).sum(axis=1)
        loadings = template.entries("loadings")
        self.loadings = loadings
        self.means = template.entries("factor_means")
        self.moved = template.entries("intercepts")[template.item[loadings]]
        """For each loading, its item's intercept."""
        self.factor = template.factor[loadings]

    def averages(self, theta: Floats) -> tuple[Floats, Floats]:
        """Over the groups, which are the last axis but one: the factor means, and the log sds."""
        variances = np.maximum(theta[..., self.variances], 1e-4)
        return theta[..., self.means].mean(axis=-2), np.log(variances).mean(axis=-2) / 2

    def regauged(self, theta: Floats, means: Floats, log_sds: Floats) -> Floats:
        """The same model, with these factor means and log sds taken out."""
        theta = theta.copy()
        for loading, intercept, factor in zip(self.loadings, self.moved, self.factor, strict=True):
            theta[..., intercept] += theta[..., loading] * means[..., factor]
        theta[..., self.means] -= means
        theta *= np.exp(-log_sds @ self.powers.T)
        return theta

    def normalized(self, position: Position) -> Position:
        """With factor means that average 0, and log variances that do. Leading axes are kept."""
        means, log_sds = self.averages(position.theta)
        return Position(
            theta=self.regauged(position.theta, means[..., None, :], log_sds[..., None, :]),
            common=self.regauged(position.common, means, log_sds),
            across=position.across * np.exp(-log_sds @ self._across_powers.T),
        )

    def across_signs(self, turned: Bools) -> Floats:
        """What the covariances across levels are multiplied by, when these entries change sign."""
        return np.asarray((-1.0) ** (self._across_factors @ turned[self.means]))

    def projector(self, common: Floats, units: Floats) -> Floats:
        """Onto the standardized moves of the common values that no change of gauge makes."""
        template = self._template
        shifts = np.zeros((len(common), len(self.means)))
        shifts[self.moved, self.factor] = common[self.loadings]
        located = np.isin(template.blocks, ("intercepts", "thresholds"))
        items = np.unique(template.item[template.entries("thresholds")])
        origins = located[:, None] & (template.item[:, None] == items)
        moves = np.hstack([common[:, None] * self.powers, shifts, origins]) / units[:, None]
        basis = orth(moves[template.common])
        return np.asarray(np.eye(len(basis)) - basis @ basis.T)
