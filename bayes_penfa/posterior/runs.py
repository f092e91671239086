"""From a fit or a density to a container of draws."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.errors import PenfaError, check_choice, warn
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.simulation_interval import remedy_for, warn_of_inadmissible
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.approximate import importance
from bayes_penfa.posterior.checks import pointwise
from bayes_penfa.posterior.diagnostics import HIGHEST_K
from bayes_penfa.posterior.nuts.run import Sampling, run_nuts
from bayes_penfa.posterior.priors.density import Density, Kind
from bayes_penfa.posterior.priors.hierarchy import penalized_density
from bayes_penfa.storage.arviz import containers
from bayes_penfa.storage.arviz.containers import Variables, dataset

_EXTRAS = ("log_likelihood", "posterior_predictive", "prior_predictive", "observed_data", "scores")
_PROPOSALS_PER_DRAW = 5
_PRIOR_DRAWS = 500


def _checked(problem: Problem, sampling: Sampling, include: Sequence[str]) -> set[str]:
    """The groups to add. Whatever would fail after the sampling fails here."""
    names = [include] if isinstance(include, str) else list(include)
    count = sampling.draws * sampling.chains
    limits.DRAWN_VALUES.check(count * 4 * len(problem.table.rows))
    widths = {
        "posterior_predictive": len(problem.table.observed),
        "scores": len(problem.table.factors),
    }
    for name in names:
        check_choice("Each name in include", name, _EXTRAS)
        problem.sample.require_rows(f'include="{name}"')
        limits.DRAWN_VALUES.check(
            count * problem.sample.n * widths.get(name, name == "log_likelihood")
        )
    if not problem.table.size:
        raise PenfaError("Every parameter is fixed, so there is nothing to draw. Free some.")
    return set(names)


def posterior(fit: Estimate, method: str, sampling: Sampling, include: Sequence[str]) -> Any:
    """The container of draws from a penalized fit's posterior."""
    check_choice("method", method, ("laplace", "psis", "nuts"))
    if method != "laplace":
        importance.require_likelihood(fit, f'method="{method}"')
    extras = _checked(fit.problem, sampling, include)
    if "prior_predictive" in extras:
        raise PenfaError(
            "The prior of a penalized fit is flat for all that is not penalized, so it cannot be "
            "simulated. Use model.sample() for a prior predictive."
        )
    if not fit.converged:
        warn("The fit did not converge, so these draws rest on a doubtful estimate. See summary().")
    if fit.request.se == "sandwich" and method != "laplace":
        warn(f'method="{method}" follows the normal likelihood; only "laplace" uses the sandwich.')
    rng, shape = np.random.default_rng(sampling.seed), (sampling.chains, sampling.draws)
    attrs: dict[str, Any] = {"method": method}
    if method == "nuts":
        density = penalized_density(fit)
        theta, _, statistics, diagnostics = run_nuts(density, sampling, fit.theta)
        attrs |= diagnostics | {"priors": json.dumps(density.wording)}
    else:
        count = sampling.chains * sampling.draws
        flat = fit.draw(count, rng) if method == "laplace" else _resampled(fit, count, rng, attrs)
        admissible = admissible_draws(fit.problem, flat)
        attrs["inadmissible_share"] = float(1 - admissible.mean())
        warn_of_inadmissible(attrs["inadmissible_share"], remedy_for(fit))
        theta, statistics = flat.reshape(*shape, -1), {"admissible": admissible.reshape(shape)}
    return containers.assemble(
        fit.problem, _groups(fit.problem, theta, statistics, extras, rng), attrs
    )


def _resampled(
    fit: Estimate, count: int, rng: np.random.Generator, attrs: dict[str, Any]
) -> Floats:
    theta, weights, diagnosis = importance.weigh(fit, max(_PROPOSALS_PER_DRAW * count, 1000), rng)
    if not weights.any():
        raise PenfaError(
            'Almost no normal draw is admissible, so none can be resampled. Use method="nuts".'
        )
    if not diagnosis.pareto_k <= HIGHEST_K:
        warn(f"Importance resampling is unreliable here. {diagnosis.verdict}")
    attrs |= {"pareto_k": diagnosis.pareto_k, "importance_ess": diagnosis.ess}
    return theta[rng.choice(len(theta), count, p=weights)]


def sample_model(density: Density, sampling: Sampling, include: Sequence[str]) -> Any:
    """The container of draws from a model under proper priors."""
    problem = density.problem
    extras, rng = _checked(problem, sampling, include), np.random.default_rng(sampling.seed)
    prior: dict[str, Any] = {}
    if "prior_predictive" in extras and density.probit:
        raise PenfaError(
            "The prior of ordinal items is confined to rising thresholds and positive residual "
            "variances, which almost no draw meets, so it cannot be simulated. Leave out "
            "prior_predictive."
        )
    if "prior_predictive" in extras:
        theta = density.theta(density.draw_prior(_PRIOR_DRAWS, rng))[None]
        prior["prior"] = dataset(*containers.quantities(problem, theta))
        prior["prior_predictive"] = _predictive(problem, theta, rng)
    run = run_nuts(density, sampling)
    groups = _groups(problem, run.theta, run.statistics, extras, rng)
    groups["posterior"] = groups["posterior"].assign(_learned_scales(density, run.positions))
    attrs: dict[str, Any] = {"method": "nuts", **run.diagnostics}
    attrs["priors"] = json.dumps(density.wording)
    if density.mixtures:
        classes, attrs["mixture"] = _classes(density, run.positions, rng)
        drawn = dataset(classes, {"parameter": problem.table.names})
        groups["sample_stats"] = groups["sample_stats"].assign(drawn)
    return containers.assemble(problem, groups | prior, attrs)


def _classes(
    density: Density, positions: Floats, rng: np.random.Generator
) -> tuple[Variables, str]:
    """The classes of the entries of theta, and the prior, in the form of averaged draws."""
    size, scales = density.problem.table.size, {}
    masks = {name: np.zeros(size, dtype=bool) for name in ("shrunk", "compared")}
    nonzero, deviant = np.zeros((2, *positions.shape[:2], size), dtype=bool)
    for mixture in density.mixtures:
        drawn, scales[mixture.key] = mixture.draw_classes(positions, rng), mixture.scales.tolist()
        weights = density.link_matrix[:, mixture.members].toarray()
        # A deviation belongs to the group that it moves most, and a difference to both.
        entries, members = np.nonzero(np.abs(weights) == np.abs(weights).max(axis=0))
        if mixture.key.startswith("shrink"):
            masks["shrunk"][entries], nonzero[..., entries] = True, drawn[..., members] > 0
        else:
            largest = drawn[..., members] == len(mixture.scales) - 1
            masks["compared"][entries], deviant[..., entries] = True, largest
    nonzero[..., ~masks["shrunk"]] = True
    classes: Variables = {
        "nonzero": (("parameter",), nonzero),
        "deviant": (("parameter",), deviant),
    }
    return classes, json.dumps({"scales": scales} | {k: m.tolist() for k, m in masks.items()})


def _learned_scales(density: Density, positions: Floats) -> dict[str, Any]:
    """Each block's scale in standardized units with its penalty's eta, or its classes' shares."""
    shared = np.unique(
        density.structure[density.where(Kind.GAUSS, Kind.LAPLACE, Kind.HORSESHOE), 1]
    )
    scales = {density.coordinates[k].name: np.exp(positions[..., k]) for k in shared if k >= 0}
    etas = {key: c * scales[key] ** power for key, (c, power) in density.etas.items()}
    shares = {
        f"{mixture.key}, {scale:g}": mixture.weights(positions)[..., k]
        for mixture in density.mixtures
        for k, scale in enumerate(mixture.scales)
    }
    learned = ("prior_scale", "block", scales), ("eta", "penalty", etas), ("share", "class", shares)
    return {
        name: xr.DataArray(
            np.stack(list(found.values()), -1), {dim: list(found)}, ("chain", "draw", dim)
        )
        for name, dim, found in learned
        if found
    }


def _predictive(problem: Problem, theta: Floats, rng: np.random.Generator) -> Any:
    rows = pointwise.used_rows(problem, "A predictive distribution")
    values = pointwise.replicated(problem, theta.reshape(-1, theta.shape[-1]), rows, rng)
    variables: Variables = {
        "y": (("row", "item"), values.reshape(*theta.shape[:2], *rows.values.shape))
    }
    return dataset(variables, {"row": rows.index, "item": list(problem.table.observed)})


def _groups(
    problem: Problem,
    theta: Floats,
    statistics: dict[str, Any],
    extras: set[str],
    rng: np.random.Generator,
) -> dict[str, Any]:
    flat, shape = theta.reshape(-1, theta.shape[-1]), theta.shape[:2]
    groups = {
        "sample_stats": dataset({name: ((), values) for name, values in statistics.items()}, {})
    }
    with blas_threads():
        variables, coords = containers.quantities(problem, theta)
        if extras:
            rows = pointwise.used_rows(problem, "include")
            coords["row"] = rows.index
        if "scores" in extras:
            scores = pointwise.score_draws(problem, flat, rows, rng)
            variables["scores"] = (("row", "factor"), scores.reshape(*shape, *scores.shape[1:]))
        if "log_likelihood" in extras:
            values = pointwise.log_likelihood(problem, flat, rows).reshape(*shape, -1)
            groups["log_likelihood"] = dataset({"y": (("row",), values)}, coords)
        if "posterior_predictive" in extras:
            groups["posterior_predictive"] = _predictive(problem, theta, rng)
    if extras & {"observed_data", "posterior_predictive", "prior_predictive"}:
        labels = {dim: coords[dim] for dim in ("row", "item")}
        groups["observed_data"] = xr.Dataset({"y": (("row", "item"), rows.values)}, labels)
    return {"posterior": dataset(variables, coords), **groups}
