"""Draw from a model under proper priors, with what those priors learn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.posterior.draws import Classes
from bayes_penfa.posterior.extras import (
    Extras,
    Sampled,
    add_variables,
    checked_names,
    extras_for,
    predictive,
)
from bayes_penfa.posterior.nuts.run import Sampling, run_nuts
from bayes_penfa.posterior.priors.density import Density, Kind
from bayes_penfa.posterior.priors.mixture import classes_of, draw_classes
from bayes_penfa.posterior.quantities import labelled, quantities

_PRIOR_DRAWS = 500


def sample_model(density: Density, sampling: Sampling, include: Sequence[str]) -> Sampled:
    """Draws from the full posterior."""
    names = checked_names(density.problem, sampling.chains * sampling.draws, include)
    rng = np.random.default_rng(sampling.seed)
    prior = _prior_draws(density, rng) if "prior_predictive" in names else {}
    run = run_nuts(density, sampling)
    draws = run.draws
    extras = extras_for(draws, run.statistics, names, rng)
    for name, (dim, found) in _learned_scales(density, run.positions).items():
        if found:
            values = np.stack(list(found.values()), axis=-1)
            add_variables(extras, "posterior", labelled({name: ((dim,), values)}, {dim: [*found]}))
    if density.mixtures:
        draws = replace(draws, classes=_classes(density, run.positions, rng))
    return Sampled(draws, extras | prior)


def _prior_draws(density: Density, rng: np.random.Generator) -> Extras:
    if density.probit:
        raise PenfaError(
            "The prior of ordinal items is confined to rising thresholds and positive residual "
            "variances, which almost no draw meets, so it cannot be simulated. Leave out "
            "prior_predictive."
        )
    theta = density.theta(density.draw_prior(_PRIOR_DRAWS, rng))[None]
    return {
        "prior": labelled(*quantities(density.problem, theta)),
        "prior_predictive": predictive(density.problem, theta, rng),
    }


def _classes(density: Density, positions: Floats, rng: np.random.Generator) -> Classes:
    drawn = [
        draw_classes(own.values(positions), own.weights(positions), own.scales, rng)
        for own in density.mixtures
    ]
    return classes_of(density.problem.table.size, density.memberships(), drawn)


def _learned_scales(
    density: Density, positions: Floats
) -> dict[str, tuple[str, dict[str, Floats]]]:
    """Each block's scale in standardized units with its penalty's eta, or its classes' shares.

    Under each variable's name stand its dimension, and its draws by their labels.
    """
    scaled = density.where(Kind.GAUSS, Kind.LAPLACE, Kind.HORSESHOE)
    shared = np.unique(density.structure[scaled, 1])
    scales = {density.coordinates[k].name: np.exp(positions[..., k]) for k in shared if k >= 0}
    etas = {key: c * scales[key] ** power for key, (c, power) in density.etas.items()}
    shares = {
        f"{mixture.key}, {scale:g}": mixture.weights(positions)[..., k]
        for mixture in density.mixtures
        for k, scale in enumerate(mixture.scales)
    }
    return {"prior_scale": ("block", scales), "eta": ("penalty", etas), "share": ("class", shares)}
