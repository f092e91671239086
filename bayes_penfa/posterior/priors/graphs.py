"""The PyMC models: their priors, and the likelihood that suits the data."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.inference import signs
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import python_only
from bayes_penfa.penalties.terms import PenaltyRows
from bayes_penfa.posterior.nuts.whitening import Frame
from bayes_penfa.posterior.priors import moderated_graph, normal_graph, probit_graph, sign_graph
from bayes_penfa.posterior.priors.density import Density, Kind
from bayes_penfa.posterior.priors.direction import reflections_of
from bayes_penfa.posterior.priors.hierarchy import penalized_density
from bayes_penfa.posterior.priors.misfit_graph import with_misfit
from bayes_penfa.posterior.priors.named_graph import add_matrices
from bayes_penfa.posterior.priors.probit import LOGIT_SD
from bayes_penfa.posterior.priors.rows_graph import add_rows
from bayes_penfa.posterior.priors.variables import add_variables, by_variable, steps_of
from bayes_penfa.posterior.priors.way_back import add_description
from bayes_penfa.posterior.stated import warn_of_unused_priors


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
    model = flat_model(fit.problem, fit.theta, penalty, confined=not fit.inadmissibility)
    warn_of_unused_priors(fit.table, python_only("fit.to_pymc()"))
    if fit.problem.sample.moderators:  # Its matrices differ from row to row.
        return model
    density = penalized_density(fit)
    with model:
        if changes := signs.reflections(fit.problem, density.pairs):
            side = sign_graph.on_one_side(model["theta"], changes, fit.theta, density.units)
            pm.Potential("one_sign", side)
        add_matrices(fit.table, model["theta"])
        add_description(density)
    return model


def _theta(density: Density, x: Any, order: Ints) -> tuple[Any, Any]:
    """theta, and the log of what multiplies the correlations. x has the coordinates of `order`."""
    size = density.problem.table.size
    entries, numbers, weights = map(np.array, zip(*density.links, strict=True))
    x = pt.specify_shape(x, len(order))
    theta = normal_graph.affine(np.zeros(size), entries, np.argsort(order)[numbers], weights, x)
    log_products = 0
    entries, *ends, constant = np.reshape(density.covariances, (-1, 4)).T
    factors: Any = np.ones(size)
    factors[entries.astype(int)] = constant
    for variances in ends:
        free = variances >= 0
        if free.any():
            own, sources = entries[free].astype(int), variances[free].astype(int)
            others = 1.0 * ~np.isin(np.arange(size), own)
            factors = factors * pt.sqrt(
                normal_graph.affine(others, own, sources, np.ones(len(own)), theta)
            )
            log_products = pt.log(factors).sum()
    return theta * factors, log_products


def _add_likelihood(density: Density, problem: Problem, theta: Any) -> None:
    if density.probit is None:
        normal_graph.add_likelihood(problem, theta, confined=True)
    else:
        probit_graph.add_likelihood(problem, density.probit, theta)


def _theta_of_variables(density: Density, steps: Floats) -> Any:
    order = np.concatenate(by_variable(density))
    return _theta(density, add_variables(density, steps), order)[0]


def full_model(density: Density, misfit: bool = False, rows: bool = False) -> Any:
    """The model with proper priors: a named random variable for each kind of coordinate."""
    problem = density.problem
    symmetric, lopsided = reflections_of(density)
    reference = density.start, density.units
    with pm.Model(coords={"parameter": problem.table.names}, model=None) as model:
        theta = sign_graph.turned(
            _theta_of_variables(density, steps_of(density)), symmetric, *reference
        )
        theta = pm.Deterministic("theta", theta, dims="parameter")
        add_matrices(problem.table, theta)
        side = sign_graph.on_one_side(theta, lopsided, *reference) if lopsided else 0
        if misfit:
            problem, theta = with_misfit(problem, theta)
        if rows:
            add_rows(problem, theta, side)
        else:
            _add_likelihood(density, problem, theta)
            if lopsided:
                pm.Potential("one_sign", side)
        add_description(density)
    return model


def whitened_model(density: Density, frame: Frame) -> Any:
    """The density with both signs, and its variables made functions of the whitened `u`."""
    if density.penalty is None:
        with pm.Model(model=None) as original:
            theta = _theta_of_variables(density, np.ones(len(density.coordinates)))
            _add_likelihood(density, density.problem, theta)
    else:
        original = flat_model(density.problem, density.start, density.penalty, confined=True)
    with pm.Model(model=None) as model:
        v = frame.centre + frame.root @ pm.Flat("u", shape=len(frame.centre))
        logits = [LOGIT_SD * pm.Flat("logits", shape=density.n_quantiles)] if density.probit else []
        for mirror in frame.mirrors:
            v = v - pt.minimum(mirror.offset + v @ mirror.normal, 0) * mirror.step
        if density.penalty is None:
            parts = [v[numbers] for numbers in by_variable(density)] + logits
            log_jacobian = 0
        else:
            variances = density.where(Kind.VARIANCE)
            correlations = density.where(Kind.CORRELATION)
            r = pt.tanh(v * correlations / 2)
            x = variances * pt.exp(2 * v * variances) + r + v * density.where(Kind.NORMAL)
            theta, log_products = _theta(density, x, np.arange(len(frame.centre)))
            parts = [theta]
            log_jacobian = log_products + (2 * v * variances + pt.log1p(-(r**2))).sum()
        replacements = {
            value: pt.specify_shape(part, value.type.shape)
            for value, part in zip(original.value_vars, parts, strict=True)
        }
        pm.Potential("density", graph_replace(original.logp(), replacements) + log_jacobian)
    return model
