"""Weigh the normal approximation against the exact posterior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, blas_threads, symmetric_root
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.simulation_interval import TOLERATED_SHARE
from bayes_penfa.likelihood.batches import smooth_losses
from bayes_penfa.likelihood.features import NUTS, require
from bayes_penfa.messages import AVERAGE, SAMPLE, argument, posterior_method
from bayes_penfa.posterior.diagnostics import HIGHEST_K
from bayes_penfa.posterior.libraries import compat

_FEWEST_EFFECTIVE = 100
_LEAST_EFFECTIVE_SHARE = 0.05
"""With few draws this share of them is enough."""
_FEWEST_USABLE = 50
_GOOD_K = 0.5


class Weighted(NamedTuple):
    """Normal draws, their smoothed weights, and what those say."""

    theta: Floats
    weights: Floats
    pareto_k: float
    ess: float
    inadmissible_share: float


def require_likelihood(fit: Estimate, method: str) -> None:
    """Refuse a loss that has no exact posterior, as those of ordinal items and survey designs."""
    if fit.problem.sample.imputations or fit.problem.sample.auxiliary:
        require(fit.problem.likelihood, replace(NUTS, name=method))
    if fit.problem.likelihood.needs_sandwich:
        raise PenfaError(
            method + " needs the data's exact likelihood, and the loss of ordinal items or of a "
            "survey design is none. Use " + AVERAGE + " or " + posterior_method("laplace") + ", "
            "which are calibrated for it. For ordinal items, " + SAMPLE + " gives the exact "
            "posterior."
        )


def weigh(fit: Estimate, count: int, rng: np.random.Generator) -> Weighted:
    """Draw from N(theta_hat, J_p^-1), and weigh by the posterior of `to_pymc`'s model."""
    require_likelihood(fit, "Importance weighting")
    limits.DRAWN_VALUES.check(count * len(fit.table.rows))
    rows, precisions = fit.penalization.prior(fit.theta)
    with blas_threads():
        noise = rng.standard_normal((count, fit.table.size))
        theta = fit.theta + noise @ symmetric_root(fit.inverse.dense()).T
        admissible = admissible_draws(fit.problem, theta)
        log_weights = np.full(count, -np.inf)
        padded = np.pad(theta[admissible], ((0, 0), (0, 1)))
        prior = (padded[:, rows.left] - padded[:, rows.right]) ** 2 @ precisions
        log_weights[admissible] = ((noise[admissible] ** 2).sum(axis=1) - prior) / 2
        log_weights[admissible] -= smooth_losses(fit.problem, theta[admissible])
    share = float(1 - admissible.mean())
    if np.isfinite(log_weights).sum() < _FEWEST_USABLE:
        return Weighted(theta, np.zeros(count), pareto_k=np.inf, ess=0.0, inadmissible_share=share)
    weights, k = compat.smoothed_weights(log_weights)
    ess = float(1 / (weights @ weights))
    return Weighted(theta, weights, pareto_k=k, ess=ess, inadmissible_share=share)


def verdict(fit: Estimate, weighted: Weighted) -> tuple[bool, str]:
    """Whether the approximation can be trusted, and the conclusion in words."""
    _, weights, k, ess, share = weighted
    faults = []
    if not fit.converged:
        faults.append("the fit did not converge")
    if not k <= HIGHEST_K:
        faults.append(f"Pareto k is {k:.3f}, above {HIGHEST_K}")
    if ess < min(_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE * len(weights)):
        faults.append(f"only {ess:.0f} of {len(weights)} draws are effective")
    advice: str = " With many parameters this check is strict, and single intervals may be fine."
    if share > TOLERATED_SHARE:
        faults.append(f"{share:.1%} of the draws are inadmissible")
        advice = ""
        if fit.problem.heywood is None:
            advice = " Near a Heywood case, also fit with " + argument("heywood", "hirose") + "."
    nuts = posterior_method("nuts")
    if faults:
        causes = "; ".join(faults)
        return (
            False,
            f"The normal approximation cannot be trusted: {causes}. Use " + nuts + "." + advice,
        )
    if k <= _GOOD_K:
        return True, "The normal approximation is good. Its draws can be used as they are."
    return True, (
        "The normal approximation is usable. For tails and for variances, "
        + posterior_method("psis")
        + " or "
        + nuts
        + " is more exact."
    )
