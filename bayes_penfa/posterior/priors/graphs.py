"""The PyMC models: their priors, and the likelihood that suits the data."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.penalties.terms import PenaltyRows
from bayes_penfa.posterior.nuts.whitening import Frame
from bayes_penfa.posterior.priors import moderated_graph, normal_graph, probit_graph
from bayes_penfa.posterior.priors.density import Density, Kind
from bayes_penfa.posterior.priors.misfit_graph import with_misfit
from bayes_penfa.posterior.priors.mixture import Classes
from bayes_penfa.posterior.priors.probit import LOGIT_SD
from bayes_penfa.posterior.priors.stretch import Stretch

_VARIABLES = {
    Kind.NORMAL: "coefficients",
    Kind.VARIANCE: "deviations",
    Kind.CORRELATION: "correlation_shares",
    Kind.GAUSS: "ridge_scores",
    Kind.LAPLACE: "lasso_scores",
    Kind.HORSESHOE: "horseshoe_scores",
    Kind.HALF_NORMAL: "scales",
    Kind.HALF_CAUCHY: "horseshoe_scales",
}


def flat_model(
    problem: Problem, start: Floats, penalty: tuple[PenaltyRows, Floats] | None, confined: bool
) -> Any:
    """The model whose one free variable is theta, flat but for the penalty's normal prior."""
    with pm.Model(coords={"parameter": problem.table.names}, model=None) as model:
        theta = pm.Flat("theta", shape=problem.table.size, dims="parameter", initval=start.copy())
        if problem.sample.moderators and problem.likelihood.is_exact and not problem.heywood:
            moderated_graph.add_likelihood(problem, theta)
        else:
            normal_graph.add_likelihood(problem, theta, confined)
        if penalty is not None and len(penalty[0]):
            # By rows, not by the matrix N S, whose huge entries would cancel for fused pairs.
            (rows, precisions) = penalty
            padded = pt.concatenate([theta, np.zeros(1)])
            pm.Potential(
                "prior", -(precisions * (padded[rows.left] - padded[rows.right]) ** 2).sum() / 2
            )
    return model


def penalized_model(fit: Estimate) -> Any:
    """The model whose mode is the estimate. Its support is the admissible set, if that holds it."""
    penalty = fit.penalization.prior(fit.theta)
    return flat_model(fit.problem, fit.theta, penalty, confined=not fit.inadmissibility)


def _theta(density: Density, x: Any) -> tuple[Any, Any]:
    """theta from the coordinates' values, and the log of what multiplies the correlations."""
    entries, numbers, weights = map(np.array, zip(*density.links, strict=True))
    theta = pt.inc_subtensor(pt.zeros(density.problem.table.size)[entries], weights * x[numbers])
    if not density.covariances:
        return theta, 0
    entries, first, second, constant = map(np.array, zip(*density.covariances, strict=True))
    padded = pt.concatenate([theta, np.ones(1)])
    products = constant * pt.sqrt(padded[first] * padded[second])
    return pt.set_subtensor(theta[entries], theta[entries] * products), pt.log(products).sum()


def _random_variable(density: Density, kind: Kind, start: Floats) -> Any:
    name = _VARIABLES[kind]
    chosen = density.where(kind)
    (a, b) = density.constants[chosen].T
    v = start[chosen]
    labels = [density.coordinates[k].name for k in np.flatnonzero(chosen)]
    pm.modelcontext(None).add_coord(f"{name}_of", labels)
    options = {"dims": f"{name}_of", "shape": len(labels)}
    if kind == Kind.NORMAL:
        return pm.Normal(name, a, b**-0.5, initval=v, **options)
    if kind == Kind.VARIANCE:
        return pm.Gamma(name, a, b, initval=np.exp(v), **options) ** 2
    if kind == Kind.CORRELATION:
        return 2 * pm.Beta(name, a, b, initval=1 / (1 + np.exp(-v)), **options) - 1
    if kind in (Kind.HALF_NORMAL, Kind.HALF_CAUCHY):
        return (pm.HalfNormal if kind == Kind.HALF_NORMAL else pm.HalfCauchy)(name, a, **options)
    return (pm.Laplace if kind == Kind.LAPLACE else pm.Normal)(name, 0, 1, initval=v, **options)


def _mixture_variables(density: Density, mixture: Classes, start: Floats) -> list[Any]:
    """Placeholders for the shares' coordinates, and the members' x."""
    model = pm.modelcontext(None)
    name = mixture.key.replace(":", "_")
    labels = [density.coordinates[k].name for k in mixture.members]
    model.add_coords({f"{name}_class": mixture.scales, f"{name}_of": labels})
    shares = pm.Dirichlet(f"{name}_shares", np.ones(len(mixture.scales)), dims=f"{name}_class")
    standardized = pm.NormalMixture(
        f"{name}_standardized",
        w=shares,
        mu=np.zeros(len(mixture.scales)),
        sigma=mixture.scales,
        dims=f"{name}_of",
        shape=len(labels),
        initval=mixture.values(start),
        default_transform=Stretch(*mixture.slopes),
    )
    return [np.zeros(len(mixture.shares)), density.constants[mixture.members, 0] * standardized]


def _kinds(density: Density) -> list[Kind]:
    return [kind for kind in _VARIABLES if density.where(kind).any()]


def _by_variable(density: Density) -> list[Ints]:
    """The coordinates of each random variable of `full_model`."""
    mixed = [np.array(part) for own in density.mixtures for part in (own.shares, own.members)]
    return [*(np.flatnonzero(density.where(kind)) for kind in _kinds(density)), *mixed]


def full_model(density: Density, misfit: bool = False) -> Any:
    """The model with proper priors: a named random variable for each kind of coordinate."""
    with pm.Model(coords={"parameter": density.problem.table.names}, model=None) as model:
        start = density.starting_position()
        variables = [_random_variable(density, kind, start) for kind in _kinds(density)]
        for mixture in density.mixtures:
            variables += _mixture_variables(density, mixture, start)
        x = pt.concatenate(variables)[np.argsort(np.concatenate(_by_variable(density)))]
        if (scaled := density.where(Kind.GAUSS, Kind.LAPLACE, Kind.HORSESHOE)).any():
            padded = pt.concatenate([x, np.ones(1)])
            (a, b) = density.constants.T
            spreads = padded[density.structure[:, 1]] * padded[density.structure[:, 2]]
            slab = np.where(density.where(Kind.HORSESHOE), b, np.inf)
            x = x * np.where(scaled, a, 1) * spreads / pt.sqrt(1 + (spreads / slab) ** 2)
        theta = pm.Deterministic("theta", _theta(density, x)[0], dims="parameter")
        problem = density.problem
        if misfit:
            problem, theta = with_misfit(problem, theta)
        if density.probit is None:
            normal_graph.add_likelihood(problem, theta, confined=True)
        else:
            probit_graph.add_likelihood(problem, density.probit, theta)
    return model


def whitened_model(density: Density, frame: Frame) -> Any:
    """`flat_model` or `full_model`, with its variables made functions of the whitened `u`."""
    if density.penalty is None:
        original = full_model(density)
    else:
        original = flat_model(density.problem, density.start, density.penalty, confined=True)
    with pm.Model(model=None) as model:
        v = frame.centre + frame.root @ pm.Flat("u", shape=len(frame.centre))
        logits = [LOGIT_SD * pm.Flat("logits", shape=density.n_quantiles)] if density.probit else []
        for mirror in frame.mirrors:
            v = v - pt.minimum(mirror.offset + v @ mirror.normal, 0) * mirror.step
        if density.penalty is None:
            parts = [v[numbers] for numbers in _by_variable(density)] + logits
            log_jacobian = 0
        else:
            variances = density.where(Kind.VARIANCE)
            correlations = density.where(Kind.CORRELATION)
            r = pt.tanh(v * correlations / 2)
            x = variances * pt.exp(2 * v * variances) + r + v * density.where(Kind.NORMAL)
            theta, log_products = _theta(density, x)
            parts = [theta]
            log_jacobian = log_products + (2 * v * variances + pt.log1p(-(r**2))).sum()
        replacements = {
            value: pt.specify_shape(part, value.type.shape)
            for value, part in zip(original.value_vars, parts, strict=True)
        }
        pm.Potential("density", graph_replace(original.logp(), replacements) + log_jacobian)
    return model
