"""The exact likelihood of ordinal items, described once for the sampler and for PyMC.

The latent responses and the continuous variables are jointly normal. Taken in turn, each is normal
given those before it. An answer contributes the probability of its interval, and its response is
then placed at a quantile of that interval. With uniform priors on the quantiles, integrating them
out leaves the multivariate ordered probit, whatever the model's covariances. This is the separation
of variables of Genz (1992). A missing cell has the whole line as its interval.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import AVERAGE
from bayes_penfa.spec.table import ParameterTable

LOGIT_SD = 1.8
"""That of a uniform quantile's logit."""


class Linear(NamedTuple):
    """An array that is `fixed`, plus weight * theta[entry] at each flat position."""

    fixed: Floats
    position: Ints
    entry: Ints
    weight: Floats

    @classmethod
    def of(cls, table: ParameterTable, rows: Ints, fill: Floats) -> "Linear":
        """The values of an array of the table's rows, with `fill` where it holds -1."""
        stated = np.array([row.value or 0.0 for row in table.rows])
        stated[table.dependents.rows] = table.dependents.offsets
        used = np.flatnonzero(rows >= 0)
        slopes = table.slopes(rows.ravel()[used])
        which, entry = np.nonzero(slopes)
        fixed = np.where(rows >= 0, stated[rows], fill)
        return cls(fixed, used[which], entry, slopes[which, entry])

    def at(self, theta: Floats) -> Floats:
        """The array at one theta."""
        moved = np.bincount(self.position, self.weight * theta[self.entry], self.fixed.size)
        return np.asarray(self.fixed + moved.reshape(self.fixed.shape))


@dataclass(frozen=True)
class Probit:
    """The rows, and the parameters that the normal model lacks."""

    order: Ints
    """The observed variables in the order of their turns: the continuous ones first."""
    ordinal: Bools
    """By turn."""
    rows: list[Floats]
    """By group, row and turn."""
    edges: Linear
    """By group, turn and category, its lower threshold. The next one is its upper."""
    scales: Linear
    """By group and ordinal turn. Only under delta, where they set the residual variances."""

    @classmethod
    def of(cls, problem: Problem) -> "Probit":
        """The description of a problem with ordinal items."""
        table = problem.table
        layouts = problem.layouts
        if problem.sample.design is not None:
            raise PenfaError(
                "The ordered-probit model would ignore the survey design: it rests on independent "
                "rows, which overstates what such a sample tells. Use " + AVERAGE + "."
            )
        if problem.sample.imputations or (problem.sample.auxiliary and not problem.sample.complete):
            raise PenfaError(
                "The ordered-probit model rests on one set of the items' own answers, so it would "
                "ignore imputations and auxiliary columns. Use " + AVERAGE + "."
            )
        ordinal = np.isin(table.observed, table.ordered)
        # Taking the items by name makes simulated probabilities the same under any syntax.
        order = np.lexsort((np.array(table.observed), ordinal))
        width = max(problem.sample.n_categories.values()) + 1
        cuts = np.full((len(layouts), len(order), width), -1)
        scales = np.full(cuts.shape[:2], -1)
        for k, row in enumerate(table.rows):
            if row.op == "|":
                cuts[row.group, table.observed.index(row.lhs), int(row.rhs[1:])] = k
            elif row.op == "~*~":
                scales[row.group, table.observed.index(row.lhs)] = k
        scaled = order[ordinal[order] & (table.parameterization == "delta")]
        by_group = problem.sample.group_rows("The ordered-probit model")
        by_group = [
            np.vstack(parts) for parts in zip(by_group, _gap_rows(problem, cuts), strict=True)
        ]
        return cls(
            order,
            ordinal[order],
            [rows[:, order] for rows in by_group],
            Linear.of(table, cuts[:, order], np.where(np.arange(width), np.inf, -np.inf)),
            Linear.of(table, scales[:, scaled], np.ones(1)),
        )

    def latent(self, rows: Floats) -> Bools:
        """The cells that have a quantile: all but the observed continuous ones."""
        return np.isnan(rows) | self.ordinal

    @property
    def n_quantiles(self) -> int:
        """Their number, over all groups."""
        return sum(int(self.latent(rows).sum()) for rows in self.rows)


def _gap_rows(problem: Problem, cuts: Ints) -> list[Floats]:
    """For each group, a row with one answer in each inner category that has none.

    Only answers keep two thresholds in order, so these rows are their prior. A category needs none
    if it has answers elsewhere between the same two parameters.
    """
    table = problem.table
    answered = set()
    gaps = {}
    for group, by_item in enumerate(problem.sample.chosen):
        for name, chosen in by_item.items():
            item = table.observed.index(name)
            for category in range(max(chosen[0], 1), chosen[-1] + 1):
                edges = tuple(table.index[k] for k in cuts[group, item, category : category + 2])
                if category not in chosen:
                    gaps[edges] = group, item, category
                elif cuts[group, item, category + 1] >= 0:
                    answered.add(edges)
    found: list[Floats] = [np.zeros((0, len(table.observed))) for _ in table.groups]
    for edges, (group, item, category) in gaps.items():
        if edges not in answered and max(edges) >= 0:
            row = np.where(np.arange(len(table.observed)) == item, category, np.nan)
            found[group] = np.vstack([found[group], row])
    return found
