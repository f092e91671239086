"""The distributions of SciPy and of PyMC, as laws that every sampler here can take."""

import math
from typing import Any

import numpy as np

from bayes_penfa.errors import PenfaError
from bayes_penfa.spec.laws import Family, Law, law_of, uniform

_UNKNOWN = (
    "{} is not among the distributions that can be a prior: the normal, Student's t, Cauchy, "
    "Laplace, lognormal, gamma, exponential, inverse gamma, beta and uniform, and halves of the "
    "first three. Add any other to the PyMC model as a Potential."
)


def _half(law: Law) -> Law:
    return law.within(law.a, math.inf)


# By the name of the random variable, with its own parameters, which are not always those of dist().
_OF_PYMC: dict[str, Any] = {
    "normal": lambda mean, sd: law_of(Family.NORMAL, mean, sd),
    "halfnormal": lambda start, sd: _half(law_of(Family.NORMAL, start, sd)),
    "truncated_normal": lambda mean, sd, *ends: law_of(Family.NORMAL, mean, sd).within(*ends),
    "t": lambda df, a, b: law_of(Family.STUDENT, a, b, df),
    "halfstudentt": lambda df, b: _half(law_of(Family.STUDENT, 0.0, b, df)),
    "cauchy": lambda a, b: law_of(Family.STUDENT, a, b, 1.0),
    "halfcauchy": lambda b: _half(law_of(Family.STUDENT, 0.0, b, 1.0)),
    "laplace": lambda a, b: law_of(Family.LAPLACE, a, b),
    "lognormal": lambda mean, sd: law_of(Family.LOGNORMAL, mean, sd),
    "gamma": lambda shape, scale: law_of(Family.GAMMA, shape, 1 / scale),
    "exponential": lambda scale: law_of(Family.GAMMA, 1.0, 1 / scale),
    "invgamma": lambda shape, scale: law_of(Family.INVERSE_GAMMA, shape, scale),
    "beta": lambda a, b: law_of(Family.BETA, a, b),
    "uniform": uniform,
}


def _of_pymc(variable: Any) -> Law:
    from pytensor.graph.traversal import ancestors

    op = variable.owner.op
    name = str(getattr(op, "name", op))
    if name not in _OF_PYMC or not hasattr(op, "dist_params"):
        raise PenfaError(_UNKNOWN.format(name))
    parameters = op.dist_params(variable.owner)
    is_random = any(
        own.owner and hasattr(own.owner.op, "dist_params") for own in ancestors(parameters)
    )
    if is_random or variable.ndim:
        raise PenfaError(
            "its parameters must be single numbers. Add a hierarchical prior to the PyMC model."
        )
    law: Law = _OF_PYMC[name](*(float(own.eval(mode="FAST_COMPILE")) for own in parameters))
    return law


def _of_scipy(frozen: Any) -> Law:
    name = frozen.dist.name
    shapes = frozen.dist.shapes.split(", ") if frozen.dist.shapes else []
    given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(value) for value in given.values()):
        raise PenfaError("its parameters must be single numbers.")
    own = [float(given[shape]) for shape in shapes]
    start = float(given.get("loc", 0))
    scale = float(given.get("scale", 1))
    if name in ("norm", "halfnorm", "truncnorm"):
        law = law_of(Family.NORMAL, start, scale)
        if own:
            law = law.within(start + scale * own[0], start + scale * own[1])
    elif name in ("t", "cauchy", "halfcauchy"):
        law = law_of(Family.STUDENT, start, scale, own[0] if own else 1.0)
    elif name == "laplace":
        law = law_of(Family.LAPLACE, start, scale)
    elif name == "uniform":
        law = uniform(start, start + scale)
    elif name == "beta":
        law = law_of(Family.BETA, *own)
        if (start, scale) != (0, 1):
            law = law.within(start, start + scale)
    elif name in ("gamma", "expon") and not start:
        law = law_of(Family.GAMMA, own[0] if own else 1.0, 1 / scale)
    elif name == "invgamma" and not start:
        law = law_of(Family.INVERSE_GAMMA, own[0], scale)
    elif name == "lognorm" and not start:
        law = law_of(Family.LOGNORMAL, math.log(scale), own[0])
    else:
        raise PenfaError(_UNKNOWN.format(f"a shifted {name}" if start else name))
    return _half(law) if name.startswith("half") else law


def law_in(distribution: Any) -> Law | None:
    """The law of a frozen SciPy distribution or of PyMC's `dist()`; None for anything else."""
    if getattr(distribution, "owner", None) is not None:
        return _of_pymc(distribution)
    if hasattr(getattr(distribution, "dist", None), "shapes"):
        return _of_scipy(distribution)
    return None
