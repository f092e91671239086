"""Drive the trust region with PyTensor's derivatives of a PyMC model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace, vectorize_graph

from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import python_only
from bayes_penfa.posterior.priors.graphs import flat_model
from bayes_penfa.solvers.subproblem import Curvature, Dense
from bayes_penfa.solvers.trust_region import minimize

# A search needs few evaluations, so running the graph in NumPy beats rewriting and compiling it.
_MODE = Mode(linker="py", optimizer="merge").including("inline_ofg_expansion")


def _function(x: Any, outputs: Any) -> Any:
    return pm.pytensorf.compile([x], outputs, mode=_MODE, on_unused_input="ignore")


class Derivatives:
    """A PyMC model's negative log density, without Jacobians, as a function of one vector."""

    def __init__(self, model: Any, shapes: Mapping[str, tuple[int, ...]]) -> None:
        sizes = [int(np.prod(shapes[value.name])) for value in model.value_vars]
        self.x = pt.vector("x", shape=(sum(sizes),))
        self._replacements = {
            value: value.type.filter_variable(self.x[end - size : end].reshape(shapes[value.name]))
            for value, size, end in zip(model.value_vars, sizes, np.cumsum(sizes), strict=True)
        }
        loss = -self.of_vector(pm.pytensorf.rewrite_pregrad(model.logp(jacobian=False)))
        self._slopes = pt.grad(loss, self.x, disconnected_inputs="ignore")
        self.loss = _function(self.x, loss)
        self.gradient = _function(self.x, self._slopes)

    @cached_property
    def hessian(self) -> Any:
        """The Hessian's function: its products with all unit vectors, in one pass."""
        direction = self.x.type()
        identity = np.eye(self.x.type.shape[0])
        product = pt.grad(self._slopes @ direction, self.x, disconnected_inputs="ignore")
        rows = vectorize_graph(product, {direction: pt.as_tensor(identity)})
        return _function(self.x, rows + 0 * identity)

    def of_vector(self, graph: Any) -> Any:
        """A graph of the model's value variables, as one of the vector."""
        return graph_replace(graph, self._replacements, strict=False)

    def at(self, theta: Floats) -> "GraphPoint | None":
        """The loss at a point, or None where the density is zero."""
        try:
            with np.errstate(all="ignore"):
                loss = float(self.loss(theta))
        except np.linalg.LinAlgError:
            return None
        return GraphPoint(self, theta, loss) if np.isfinite(loss) else None


@dataclass
class GraphPoint:
    """The loss at one point. Its curvature is always the Hessian."""

    derivatives: Derivatives
    theta: Floats
    loss: float

    @cached_property
    def gradient(self) -> Floats:
        """The gradient."""
        return np.array(self.derivatives.gradient(self.theta))

    @cached_property
    def _hessian(self) -> Floats:
        matrix: Floats = self.derivatives.hessian(self.theta)
        return np.ascontiguousarray((matrix + matrix.T) / 2)

    def information(self, kind: str) -> Blocks:
        """The Hessian, whatever the kind."""
        return Blocks(len(self.theta), [(np.arange(len(self.theta)), self._hessian)])


def graph_loss(problem: Problem) -> Derivatives:
    """The problem's smooth loss, from its PyMC model."""
    model = flat_model(problem, np.zeros(problem.table.size), None, confined=False)
    return Derivatives(model, {"theta": (problem.table.size,)})


class _Objective:
    """Newton's model of any loss."""

    def __init__(self, at: Callable[[Floats], GraphPoint | None]) -> None:
        self._at = at

    def value(self, x: Floats) -> float:
        self._trial = self._at(x)
        return np.inf if self._trial is None else self._trial.loss

    def accept(self) -> Floats:
        assert self._trial is not None
        self._point = self._trial
        return self._point.gradient

    def model(self) -> tuple[Curvature, Floats]:
        hessian = self._point.information("hessian").dense()
        if not (np.isfinite(hessian).all() and np.isfinite(self._point.gradient).all()):
            raise PenfaError(
                "The model's derivatives are not finite at a point on the way to its mode. Give "
                "another start, or use priors whose density is smooth and bounded."
            )
        scale = np.sqrt(np.abs(hessian.diagonal()))
        return Dense(hessian), np.where(scale > 1e-8 * scale.max(), scale, 1.0)

    def revise(self) -> bool:
        return False


def find_mode(model: Any, start: Mapping[str, Any] | None, max_iter: int) -> dict[str, Any]:
    """The mode of a continuous PyMC model, by variable."""
    if not isinstance(model, pm.Model) or not model.free_RVs:
        raise PenfaError("find_map needs a pymc.Model with free variables, such as fit.to_pymc().")
    if discrete := model.discrete_value_vars:
        raise PenfaError(
            f"find_map needs a continuous model, and {listing(v.name for v in discrete)} is "
            "discrete. Marginalize it, or fix it with pymc.do."
        )
    if unknown := set(start or ()) - {variable.name for variable in model.free_RVs}:
        raise PenfaError(f"start names {listing(unknown)}; use {listing(model.free_RVs)}.")
    initial = pm.initial_point.make_initial_point_fn(
        model=model, overrides=start, jitter_rvs=set()
    )(0)
    derivatives = Derivatives(model, {name: value.shape for name, value in initial.items()})
    x = np.concatenate([initial[value.name].ravel() for value in model.value_vars]).astype(float)
    with blas_threads(len(x)), np.errstate(all="ignore"):
        found = minimize(
            _Objective(derivatives.at), x, radius=10.0, max_iter=max_iter, leave_saddles=True
        )
    if found.ending.reason == "undefined":
        raise PenfaError("The model's density is zero at its initial point. Give start={...}.")
    if not found.converged:
        warn(
            f"find_map did not converge in {found.ending.iterations} iterations; the largest "
            f"gradient is {found.ending.gradient:.2g}. "
            + python_only("Raise max_iter or give another start. ")
            + "A density with a corner or a spike has no smooth mode."
        )
    outputs = model.unobserved_value_vars
    values = _function(derivatives.x, derivatives.of_vector(outputs))(found.x)
    return {output.name: np.array(value) for output, value in zip(outputs, values, strict=True)}
