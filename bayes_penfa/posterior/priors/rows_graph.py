"""The rows as an observed variable, for PyMC's log-likelihood and predictive functions."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.features import PYMC_MODEL, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import python_only
from bayes_penfa.posterior.libraries.algebra import inverse_and_log_det
from bayes_penfa.posterior.pointwise import used_rows
from bayes_penfa.posterior.priors import normal_graph
from bayes_penfa.samples.sample import RawRows


def add_rows(problem: Problem, theta: Any, log_support: Any) -> None:
    """Add `y` to the current model. Its density is zero wherever theta is ruled out.

    PyMC's predictive functions warn of any potential, so the model has none.
    """
    if problem.table.ordered:
        raise PenfaError(
            "The probability of a row of ordinal answers is an integral, which PyMC cannot take. "
            + python_only("Leave out rows=True. bp.Posterior(draws, model=model) can then be ")
            + python_only(
                'checked and compared, and model.sample() takes include="log_likelihood".'
            )
        )
    require(problem.likelihood, PYMC_MODEL)
    rows = used_rows(problem, python_only("rows=True"))
    pairs = [normal_graph.matrices(layout, theta) for layout in problem.layouts]
    support = normal_graph.support(problem, theta, [residual for _, residual in pairs])
    parameters = []
    for layout, own, statistics in zip(problem.layouts, pairs, problem.sample.groups, strict=True):
        mean, cov = normal_graph.moments(layout, *own)
        parameters += [statistics.centre if mean is None else mean, cov]
    pm.modelcontext(None).add_coords({"row": rows.index, "item": problem.table.observed})
    pm.CustomDist(
        "y",
        log_support + sum(support.values()),
        *parameters,
        dist=partial(_new_rows, rows),
        logp=partial(
            _log_densities,
            rows,
        ),
        signature="()" + ",(p),(p,p)" * len(pairs) + "->(p)",
        class_name="MvNormal",
        # As an array, its missing cells would become free variables.
        observed=pt.as_tensor(rows.values),
        dims=("row", "item"),
    )


def _by_group(rows: RawRows, parameters: tuple[Any, ...]) -> list[tuple[Any, Any, Any]]:
    """Each group's rows, means and covariances."""
    pairs = zip(parameters[::2], parameters[1::2], strict=True)
    return [(np.flatnonzero(rows.group == g), *pair) for g, pair in enumerate(pairs)]


def _in_order(rows: RawRows, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    return pt.concatenate(parts)[np.argsort(np.argsort(rows.group, kind="stable"))]


def _new_rows(rows: RawRows, _: Any, *parameters: Any) -> Any:
    parts = []
    for own, mean, cov in _by_group(rows, parameters[:-1]):
        # PyMC's draws from the prior are not confined, so a few matrices have negative eigenvalues.
        values, vectors = pt.linalg.eigh(cov)
        noise = pm.Normal.dist(size=(len(own), rows.values.shape[1]))
        parts.append(mean + pt.dot(noise * pt.sqrt(pt.maximum(values, 0)), vectors.T))
    return _in_order(rows, parts)


def _log_densities(rows: RawRows, value: Any, log_support: Any, *parameters: Any) -> Any:
    """Each row's, of the cells that the data have."""
    parts = []
    for own, mean, cov in _by_group(rows, parameters):
        seen = ~np.isnan(rows.values[own])
        size = seen.shape[1]
        cells = value if len(own) == len(rows.values) else value[own]
        if seen.all():
            gaps = cells - mean
            inverse, log_dets = inverse_and_log_det(cov, size)
            weighted = pt.dot(gaps, inverse)
        else:
            gaps = (pt.switch(seen, cells, 0) - mean) * seen
            patterns, which = np.unique(seen, axis=0, return_inverse=True)
            pairs = patterns[:, :, None] & patterns[:, None, :]
            inverses, by_pattern = inverse_and_log_det(cov * pairs + np.eye(size) * ~pairs, size)
            log_dets = by_pattern[which.ravel()]
            weighted = (inverses[which.ravel()] * gaps[:, None, :]).sum(axis=2)
        constant = seen.sum(axis=1) * np.log(2 * np.pi)
        parts.append(-(constant + log_dets + (weighted * gaps).sum(axis=1)) / 2)
    return normal_graph.or_impossible(_in_order(rows, parts)) + log_support
