"""Choose the omitted pairs that may have a large correlation, so that few need a parameter.

One large pair raises the modification indices of its neighbours, which can crowd out other pairs.
So the best pairs are freed, and the rest are judged once more.
"""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference.calibration import Quadratic
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.averaging.coordinates.candidates import Candidates
from bayes_penfa.posterior.averaging.coordinates.chart import by_entry, standard_units
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION, quadratic_at
from bayes_penfa.posterior.averaging.misfit.pairs import Evidence, evidence
from bayes_penfa.posterior.misfit import LARGE_SD, large_share
from bayes_penfa.spec.pairs import with_pairs

_ROUNDS = 2
_CHOSEN_PER_ITEM = 2 / 3
"""In each round."""
_SMALL_SD = 0.1


class Screening(NamedTuple):
    """The omitted pairs, which of them become candidates, and the evidence for the others."""

    pairs: Ints
    chosen: Ints
    evidence: Evidence

    def probabilities(self, of_chosen: Floats, inflation: float) -> Floats:
        """That each pair is large. The others get theirs from the evidence, one at a time."""
        found = expit(logit(large_share(self.pairs)) + self.evidence.log_bayes_factors(inflation))
        found[self.chosen] = of_chosen
        return np.asarray(found)


def _chosen_in_a_round(pairs: Ints) -> int:
    return ceil(_CHOSEN_PER_ITEM * len(np.unique(pairs)))


def most_chosen(pairs: Ints | None) -> int:
    """How many of the pairs can pass the screening."""
    return 0 if pairs is None else min(_ROUNDS * _chosen_in_a_round(pairs), len(pairs))


def screen(problem: Problem, theta: Floats, candidates: Candidates, pairs: Ints) -> Screening:
    """The pairs that the data favour most, while the model's own candidates are small."""
    count = _chosen_in_a_round(pairs)
    chosen = np.zeros(0, dtype=int)
    for _ in range(_ROUNDS):
        extension = with_pairs(problem.table, pairs[chosen])
        extended = replace(problem, table=extension.table) if len(chosen) else problem
        origin = extension.theta(theta)
        posterior = _posterior(extended, origin, candidates.with_pairs(extension), len(chosen))
        found = evidence(extended, origin, pairs, posterior)
        # The prior's precision keeps pairs that the model cannot tell from its own parameters low.
        indices = found.score**2 / (found.information + LARGE_SD**-2)
        indices[chosen] = -np.inf
        chosen = np.union1d(chosen, np.argsort(-indices, kind="stable")[:count])
    return Screening(pairs, chosen, found)


def _posterior(problem: Problem, theta: Floats, candidates: Candidates, n_pairs: int) -> Quadratic:
    """The loss plus normal priors, under which a candidate is small unless its estimate is not."""
    units = candidates.pooled(by_entry(problem.table, standard_units(problem, theta)))
    reader = candidates.reader[candidates.n_free :].multiply(1 / units).tocsr()
    z = reader @ theta
    variances = _SMALL_SD**2 + z**2
    variances[len(z) - n_pairs :] = LARGE_SD**2
    prior = (reader.T @ reader.multiply(1 / variances[:, None])).toarray()
    loss = quadratic_at(problem.smooth, theta, "fisher")
    information = loss.information + prior + np.diag(WEAK_PRECISION / units**2)
    if len(problem.layouts) > 1 and n_pairs:
        # The groups share each pair, so what the reader does not read is held at zero.
        own = np.abs(reader[len(z) - n_pairs :]).sum(axis=0) > 0
        information[own, own] += (_SMALL_SD * units[own]) ** -2
    return Quadratic(information, loss.gradient + prior @ theta)
