"""Weigh the normal approximation against the exact posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, blas_threads, symmetric_root
from bayes_penfa.errors import PenfaError, check_count, check_seed
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.simulation_interval import TOLERATED_SHARE
from bayes_penfa.likelihood.batches import smooth_losses
from bayes_penfa.posterior.diagnostics import HIGHEST_K
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.report.document import Section, as_html

_FEWEST_EFFECTIVE = 100


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Whether the normal approximation to the posterior can be trusted.

    Attributes
    ----------
    pareto_k : float
        The tail index of the importance weights. Above 0.7 the approximation misses a tail.
    ess : float
        The effective number of draws under those weights.
    inadmissible_share : float
        The share of draws with a negative variance or an improper covariance matrix.
    draws : int
    reliable : bool
    verdict : str
        The conclusion, and what to do next.
    """

    pareto_k: float
    ess: float
    inadmissible_share: float
    draws: int
    reliable: bool
    verdict: str

    def _section(self) -> Section:
        rows = [
            ["Pareto k", f"{self.pareto_k:.2f}"],
            ["Effective draws", f"{self.ess:,.0f} of {self.draws:,}"],
            ["Inadmissible draws", f"{self.inadmissible_share:.1%}"],
        ]
        return Section("Normal approximation", (), rows, [self.verdict], 2, not self.reliable)

    def __repr__(self) -> str:
        return self._section().render("text")

    def _repr_html_(self) -> str:
        return as_html([self._section()])


class Weighted(NamedTuple):
    """Normal draws, their smoothed weights, and what those say."""

    theta: Floats
    weights: Floats
    diagnosis: Diagnosis


def require_likelihood(fit: Estimate, method: str) -> None:
    """Refuse a loss that has no exact posterior, as those of ordinal items and survey designs."""
    if fit.problem.likelihood.needs_sandwich:
        raise PenfaError(
            f"{method} needs the data's exact likelihood, and the loss of ordinal items or of a "
            'survey design is none. Use fit.average() or posterior(method="laplace"), which are '
            "calibrated for it. For ordinal items, model.sample() gives the exact posterior."
        )


def weigh(fit: Estimate, count: int, rng: np.random.Generator) -> Weighted:
    """Draw from N(theta_hat, J_p^-1), and weigh by the posterior of `to_pymc`'s model."""
    require_likelihood(fit, "Importance weighting")
    limits.DRAWN_VALUES.check(count * len(fit.table.rows))
    rows, precisions = fit.penalization.prior(fit.theta)
    with blas_threads():
        noise = rng.standard_normal((count, fit.table.size))
        theta = fit.theta + noise @ symmetric_root(fit.inverse).T
        admissible = admissible_draws(fit.problem, theta)
        log_weights = np.full(count, -np.inf)
        padded = np.pad(theta[admissible], ((0, 0), (0, 1)))
        prior = (padded[:, rows.left] - padded[:, rows.right]) ** 2 @ precisions
        log_weights[admissible] = ((noise[admissible] ** 2).sum(axis=1) - prior) / 2
        log_weights[admissible] -= smooth_losses(fit.problem, theta[admissible])
    usable, weights, k_hat, ess = np.isfinite(log_weights), np.zeros(count), np.inf, 0.0
    if usable.sum() >= 50:
        weights[usable], k_hat = compat.smoothed_weights(log_weights[usable])
        ess = float(1 / (weights @ weights))
    share = float(1 - admissible.mean())
    return Weighted(
        theta,
        weights,
        Diagnosis(k_hat, ess, share, count, *_verdict(fit, k_hat, ess, share, count)),
    )


def _verdict(fit: Estimate, k: float, ess: float, share: float, count: int) -> tuple[bool, str]:
    faults = ["the fit did not converge"] * (not fit.converged)
    faults += [f"Pareto k is {k:.3f}, above {HIGHEST_K}"] * (not k <= HIGHEST_K)
    faults += [f"only {ess:.0f} of {count} draws are effective"] * (
        ess < min(_FEWEST_EFFECTIVE, count / 20)
    )
    faults += [f"{share:.1%} of the draws are inadmissible"] * (share > TOLERATED_SHARE)
    if faults:
        advice = 'Use posterior(method="nuts").'
        if share > TOLERATED_SHARE:
            if fit.problem.heywood is None:
                advice += ' Near a Heywood case, also fit with heywood="hirose".'
        else:
            advice += (
                " With many parameters this check is strict, and single intervals may be fine."
            )
        return False, f"The normal approximation cannot be trusted: {'; '.join(faults)}. {advice}"
    if k <= 0.5:
        return True, "The normal approximation is good. Its draws can be used as they are."
    return True, (
        'The normal approximation is usable. For tails and for variances, posterior(method="psis") '
        'or method="nuts" is more exact.'
    )


def diagnose(fit: Estimate, draws: int, seed: int | None) -> Diagnosis:
    """The diagnosis from this many draws."""
    check_count("draws", draws, least=100)
    check_seed(seed)
    return weigh(fit, draws, np.random.default_rng(seed)).diagnosis
