"""The random variables of the PyMC model: one for each kind of coordinate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.logprob.transforms import Transform

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.priors.density import Density, Kind
from bayes_penfa.posterior.priors.mixture import Classes, mixture_name
from bayes_penfa.posterior.priors.stretch import Stretch
from bayes_penfa.spec.laws import Family, Law

_NAMES = {
    Kind.NORMAL: "coefficients",
    Kind.VARIANCE: "deviations",
    Kind.CORRELATION: "correlation_shares",
    Kind.GAUSS: "ridge_scores",
    Kind.LAPLACE: "lasso_scores",
    Kind.HORSESHOE: "horseshoe_scores",
    Kind.HALF_NORMAL: "scales",
    Kind.HALF_CAUCHY: "horseshoe_scales",
}
_LONGEST_STEP = 0.1
"""In standardized units."""


class InSteps(Transform):  # type: ignore[misc]
    """Another transform, or none, in units of a step.

    PyMC starts each chain up to 1 away from the initial point. In the parameters' own units that
    reaches a factor's mirror image and improper matrices, and in small steps it does not.
    """

    name = "steps"
    ndim_supp = 0

    def __init__(self, inner: Any, steps: Floats) -> None:
        self.inner = inner
        self.steps = steps

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (self.inner.forward(value, *inputs) if self.inner else value) / self.steps

    def backward(self, value: Any, *inputs: Any) -> Any:
        value = value * self.steps
        return self.inner.backward(value, *inputs) if self.inner else value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        rest = self.inner.log_jac_det(value * self.steps, *inputs) if self.inner else 0 * value
        return rest + np.log(self.steps)


def steps_of(density: Density) -> Floats:
    """For each coordinate, a change that is of the order of its posterior sd, or smaller."""
    start = density.starting_position()[None]
    step = min(density.problem.sample.n**-0.5, _LONGEST_STEP)
    links = abs(density.link_matrix)
    moved = links.T @ (1 / density.units) / np.maximum(links.sum(axis=0), 1e-300)
    in_units = density.where(Kind.NORMAL, Kind.GAUSS, Kind.LAPLACE, Kind.HORSESHOE)
    for k, law in density.laws.items():
        in_units[k] = math.isinf(law.low) and math.isinf(law.high)
    by_data = np.where(in_units, moved * density.spreads(start)[0], 1.0) / step
    return np.asarray(1 / np.sqrt(by_data**2 + density.prior_precisions()))


def _started(name: str, law: Callable[..., Any], kind: str, start: Floats, **options: Any) -> Any:
    """A variable whose chains begin at `start`.

    `initval` would do that too, but PyMC cannot copy a model that has one, as it must in
    `compute_log_likelihood`, `do` and `observe`.
    """
    return pm.CustomDist(
        name,
        dist=law,
        support_point=lambda *_: pt.as_tensor(start),
        class_name=kind,
        shape=start.shape,
        **options,
    )


def _of_kind(density: Density, kind: Kind, position: Floats, steps: Floats) -> Any:
    """The x of all coordinates of one kind."""
    name = _NAMES[kind]
    chosen = density.where(kind)
    a, b = density.constants[chosen].T
    v = position[chosen]
    labels = [density.coordinates[k].name for k in np.flatnonzero(chosen)]
    pm.modelcontext(None).add_coord(f"{name}_of", labels)

    def variable(family: Any, constants: tuple[Any, ...], start: Floats, inner: Any = None) -> Any:
        return _started(
            name,
            lambda size: family.dist(*constants, size=size),
            family.__name__,
            start,
            dims=f"{name}_of",
            default_transform=InSteps(inner, steps[chosen]),
        )

    if kind == Kind.NORMAL:
        return variable(pm.Normal, (a, b**-0.5), v)
    if kind == Kind.VARIANCE:
        return variable(pm.Gamma, (a, b), np.exp(v), transforms.log) ** 2
    if kind == Kind.CORRELATION:
        return 2 * variable(pm.Beta, (a, b), 1 / (1 + np.exp(-v)), transforms.logodds) - 1
    if kind in (Kind.HALF_NORMAL, Kind.HALF_CAUCHY):
        family = pm.HalfNormal if kind == Kind.HALF_NORMAL else pm.HalfCauchy
        return variable(family, (a,), np.exp(v), transforms.log)
    return variable(pm.Laplace if kind == Kind.LAPLACE else pm.Normal, (0.0, 1.0), v)


def _distribution(law: Law, size: Any) -> Any:
    a, b, c, low, high = map(np.float64, law[1:6])
    if law.family == Family.BETA:
        return low + (high - low) * pm.Beta.dist(a, b, size=size)
    family, constants = {
        Family.NORMAL: (pm.Normal, {"mu": a, "sigma": b}),
        Family.STUDENT: (pm.StudentT, {"nu": c, "mu": a, "sigma": b}),
        Family.LAPLACE: (pm.Laplace, {"mu": a, "b": b}),
        Family.LOGNORMAL: (pm.LogNormal, {"mu": a, "sigma": b}),
        Family.GAMMA: (pm.Gamma, {"alpha": a, "beta": b}),
        Family.INVERSE_GAMMA: (pm.InverseGamma, {"alpha": a, "beta": b}),
    }[law.family]
    if not law.is_cut:
        return family.dist(**constants, size=size)
    ends = (end if np.isfinite(end) else None for end in (low, high))
    return pm.Truncated.dist(family.dist(**constants), *ends, size=size)


def _of_law(density: Density, number: int, numbers: Ints, position: Floats, steps: Floats) -> Any:
    """The x of all coordinates that have one law."""
    law = density.laws[numbers[0]]
    name = f"stated_{number + 1}"
    pm.modelcontext(None).add_coord(f"{name}_of", [density.coordinates[k].name for k in numbers])
    ends = [np.float64(end) if math.isfinite(end) else None for end in (law.low, law.high)]
    inner = None if ends == [None, None] else transforms.Interval(*ends)
    variable = _started(
        name,
        lambda size: _distribution(law, size),
        law.family.name.title().replace("_", ""),
        law.value_at(position[numbers]) ** (1 / law.power),
        dims=f"{name}_of",
        default_transform=InSteps(inner, steps[numbers]),
    )
    return variable**law.power


def _of_mixture(density: Density, mixture: Classes, position: Floats) -> list[Any]:
    """Placeholders for the shares' coordinates, and the members' x."""
    model = pm.modelcontext(None)
    name = mixture_name(mixture.key)
    labels = [density.coordinates[k].name for k in mixture.members]
    model.add_coords({f"{name}_class": mixture.scales, f"{name}_of": labels})
    shares = pm.Dirichlet(f"{name}_shares", np.ones(len(mixture.scales)), dims=f"{name}_class")
    start = mixture.values(position)
    standardized = pm.CustomDist(
        f"{name}_standardized",
        shares,
        dist=lambda w, size: pm.NormalMixture.dist(
            w, 0 * mixture.scales, mixture.scales, size=size
        ),
        support_point=lambda *_: pt.as_tensor(start),
        signature="(k)->()",
        class_name="NormalMixture",
        dims=f"{name}_of",
        shape=start.shape,
        default_transform=Stretch(*mixture.slopes),
    )
    return [np.zeros(len(mixture.shares)), density.constants[mixture.members, 0] * standardized]


def _kinds(density: Density) -> list[Kind]:
    return [kind for kind in _NAMES if density.where(kind).any()]


def _by_law(density: Density) -> list[Ints]:
    alike: dict[Law, list[int]] = {}
    for number, law in density.laws.items():
        alike.setdefault(law, []).append(number)
    return [np.array(numbers) for numbers in alike.values()]


def by_variable(density: Density) -> list[Ints]:
    """The coordinates of each random variable, in the order in which they are added."""
    plain = [np.flatnonzero(density.where(kind)) for kind in _kinds(density)]
    mixed = [np.array(part) for own in density.mixtures for part in (own.shares, own.members)]
    return [*plain, *_by_law(density), *mixed]


def add_variables(density: Density, steps: Floats) -> Any:
    """Add them to the current model. Returns each coordinate's x, in the order of `by_variable`."""
    position = density.starting_position()
    variables = [_of_kind(density, kind, position, steps) for kind in _kinds(density)]
    for number, numbers in enumerate(_by_law(density)):
        variables.append(_of_law(density, number, numbers, position, steps))
    for mixture in density.mixtures:
        variables += _of_mixture(density, mixture, position)
    x = pt.concatenate(variables)
    order = np.concatenate(by_variable(density))
    scaled = density.where(Kind.GAUSS, Kind.LAPLACE, Kind.HORSESHOE)[order]
    if not scaled.any():
        return x
    place = np.append(np.argsort(order), -1)
    padded = pt.concatenate([x, np.ones(1)])
    a, b = density.constants[order].T
    spreads = padded[place[density.structure[order, 1]]]
    if (is_slab := density.where(Kind.HORSESHOE)[order]).any():
        spreads *= padded[place[density.structure[order, 2]]]
        spreads /= pt.sqrt(1 + (spreads / np.where(is_slab, b, np.inf)) ** 2)
    return x * np.where(scaled, a, 1) * spreads
