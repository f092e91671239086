"""Draw from a fit's posterior: by the normal approximation, by resampling it, or by NUTS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, check_choice, warn
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.simulation_interval import remedy_for, warn_of_inadmissible
from bayes_penfa.messages import Message
from bayes_penfa.posterior.approximate import importance
from bayes_penfa.posterior.diagnostics import HIGHEST_K, USE_NUTS, Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.extras import Sampled, checked_names, extras_for, refuse_prior_predictive
from bayes_penfa.posterior.nuts.run import Sampling, run_nuts
from bayes_penfa.posterior.priors import log_prior, wording
from bayes_penfa.posterior.priors.hierarchy import coverage_of, penalized_density
from bayes_penfa.posterior.stated import warn_of_unused_priors

_PROPOSALS_PER_DRAW = 5
_FEWEST_PROPOSALS = 1000


def posterior(fit: Estimate, method: str, sampling: Sampling, include: Sequence[str]) -> Sampled:
    """Draws from a penalized fit's posterior."""
    check_choice("method", method, ("laplace", "psis", "nuts"))
    spelled = Message(f'method="{method}"', f"--posterior {method}")
    if method != "laplace":
        importance.require_likelihood(fit, spelled)
    names = checked_names(fit.problem, sampling.chains * sampling.draws, include)
    refuse_prior_predictive(names)
    warn_of_unused_priors(fit.table, spelled)
    if not fit.converged:
        warn("The fit did not converge, so these draws rest on a doubtful estimate. See summary().")
    if fit.request.se == "sandwich" and method != "laplace":
        warn(spelled + ' follows the normal likelihood; only "laplace" uses the sandwich.')
    rng = np.random.default_rng(sampling.seed)
    if method == "nuts":
        run = run_nuts(penalized_density(fit), sampling, fit.theta)
        return Sampled(run.draws, extras_for(run.draws, run.statistics, names, rng))
    count = sampling.chains * sampling.draws
    if method == "laplace":
        theta = fit.draw(count, rng)
        diagnostics = Diagnostics()
    else:
        theta, diagnostics = _resampled(fit, count, rng)
    admissible = admissible_draws(fit.problem, theta).reshape(sampling.chains, -1)
    share = float(1 - admissible.mean())
    warn_of_inadmissible(share, remedy_for(fit))
    diagnostics = replace(diagnostics, inadmissible_share=share, seed=sampling.seed)
    theta = theta.reshape(*admissible.shape, -1)
    draws = Draws(
        problem=fit.problem,
        common=theta,
        method=method,
        diagnostics=diagnostics,
        warnings=tuple(diagnostics.faults(USE_NUTS)),
        priors=wording.of_fit(fit),
        coverage=coverage_of(fit),
        log_prior=log_prior.of_penalty(fit.penalization.prior(fit.theta), theta),
    )
    return Sampled(draws, extras_for(draws, {"admissible": admissible}, names, rng))


def _resampled(fit: Estimate, count: int, rng: np.random.Generator) -> tuple[Floats, Diagnostics]:
    proposals = max(_PROPOSALS_PER_DRAW * count, _FEWEST_PROPOSALS)
    weighted = importance.weigh(fit, proposals, rng)
    if not weighted.weights.any():
        raise PenfaError(
            "Almost no normal draw is admissible, so none can be resampled. " + USE_NUTS
        )
    if not weighted.pareto_k <= HIGHEST_K:
        warn("Importance resampling is unreliable here. " + importance.verdict(fit, weighted)[1])
    picked = rng.choice(proposals, count, p=weighted.weights)
    diagnostics = Diagnostics(
        pareto_k=weighted.pareto_k, resampled=True, importance_ess=weighted.ess
    )
    return weighted.theta[picked], diagnostics
