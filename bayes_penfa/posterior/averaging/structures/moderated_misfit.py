"""What a model with moderators leaves out, judged by the items' covariances given the moderators.

A residual correlation that all people share bears on the loadings, and hardly on their slopes.
So the large ones are freed, and the minor ones add their error to the parameters at the means.
"""

from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, correlation, symmetric_root
from bayes_penfa.likelihood.moderated.loss import Residuals
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION, quadratic_at
from bayes_penfa.posterior.averaging.misfit.pairs import minor_effect
from bayes_penfa.posterior.averaging.misfit.shared_pairs import pooled_posterior
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.settings import SHARED_ABOVE
from bayes_penfa.spec.table import ParameterTable

_CROSS_LOADING_SD = 0.1


class SharedMisfit:
    """The posterior of the standardized model of those covariances, and what follows from it."""

    def __init__(self, pooled: Draws, misfit: Misfit) -> None:
        self._pooled = pooled
        self._misfit = misfit
        self._large = np.flatnonzero(misfit.probability > SHARED_ABOVE)

    @classmethod
    def of(cls, table: ParameterTable, residuals: Residuals) -> "SharedMisfit | None":
        """For a table without slopes. It is None if that model leaves no misfit to be seen."""
        pooled = pooled_posterior(table, correlation(residuals.covariances), round(residuals.n))
        return None if pooled is None or pooled.misfit is None else cls(pooled, pooled.misfit)

    @property
    def large_pairs(self) -> Ints:
        """Those that are to be freed."""
        return np.asarray(self._misfit.pairs[self._large])

    def draw_tau(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of the minor correlations' standard deviation."""
        return rng.choice(self._misfit.tau.ravel(), count)

    def error_root(self, table: ParameterTable, signs: Floats) -> Floats:
        """A root of the covariance that a tau of 1 adds to the standardized steps of this table.

        `signs` holds each entry's value, by which the pooled factors are turned to agree.
        """
        problem = self._pooled.problem
        own = problem.table
        theta = self._pooled.mean
        prior = np.where(own.marked, _CROSS_LOADING_SD**-2, WEAK_PRECISION)
        inverse = np.linalg.inv(
            quadratic_at(problem.likelihood, theta).information + np.diag(prior)
        )
        root = inverse @ symmetric_root(minor_effect(problem, theta, self._misfit.pairs).on_score)
        errors = dict(zip(own.names, root, strict=True))
        values = dict(zip(own.names, theta, strict=True))
        rows = [table.rows[k] for k in table.first_rows]
        turns = dict.fromkeys(table.factors, 0.0)
        for row, sign in zip(rows, signs, strict=True):
            if row.op == "=~":
                turns[row.lhs] += np.sign(sign) * values.get(row.name, 0.0)
        found = np.zeros((table.size, own.size))
        for k, row in enumerate(rows):
            if row.name not in errors:
                continue
            error = errors[row.name]
            if row.is_variance:
                error = error / values[row.name]
            elif row.op == "~~" and row.lhs in table.factors:
                error = error / (1 - values[row.name] ** 2)
            elif row.op == "=~" and row.rhs in table.ordered:
                # The latent response is scaled by its uniqueness.
                unique = f"{row.rhs}~~{row.rhs}"
                error = error - values[row.name] * errors[unique] / (2 * values[unique])
            found[k] = error * np.prod([np.sign(turns.get(name, 1.0)) for name in row[:3:2]])
        return found

    def record(self, covariances: Floats, tau: Floats) -> Misfit:
        """The draws of misfit, from those of the large pairs and of tau, by chain and draw."""
        return replace(
            self._misfit, drawn=self._large, covariances=covariances[:, :, None], tau=tau[..., None]
        )
