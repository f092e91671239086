"""Run NUTS on a density, and judge the run."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, blas_threads
from bayes_penfa.errors import (
    PenfaError,
    check_choice,
    check_count,
    check_number,
    check_seed,
    listing,
    warn,
)
from bayes_penfa.inference import signs
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.messages import AVERAGE, argument
from bayes_penfa.posterior.diagnostics import FEWEST_EFFECTIVE, known_seed
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.mixing import Mixing, mixing_of
from bayes_penfa.posterior.nuts import backends
from bayes_penfa.posterior.nuts.whitening import Frame, whiten
from bayes_penfa.posterior.priors import log_prior
from bayes_penfa.posterior.priors.conflict import prior_warnings
from bayes_penfa.posterior.priors.density import Density, Kind
from bayes_penfa.posterior.priors.direction import reflections_of

_HIGHEST_R_HAT = 1.01
_LARGEST_CLASS_ERROR = 0.03
_WITH_SPARES = 1.25
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "lp": "lp",
    "depth": "tree_depth",
    "tree_depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "acceptance_rate": "acceptance_rate",
}


@dataclass(frozen=True)
class Sampling:
    """How many draws to take, and how."""

    draws: int = 1000
    chains: int = 4
    seed: int | None = None
    sampler: str = "nutpie"
    tune: int = 1000
    target_accept: float | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_count("draws", self.draws)
        check_count("chains", self.chains)
        check_count("tune", self.tune, least=20)
        check_seed(self.seed)
        object.__setattr__(self, "seed", known_seed(self.seed))
        check_choice("sampler", self.sampler, ("nutpie", "pymc"))
        if self.target_accept is not None:
            check_number("target_accept", self.target_accept, above=0, below=1)


class Run(NamedTuple):
    """Draws with their signs aligned, and for each the density's coordinates and statistics."""

    draws: Draws
    positions: Floats
    statistics: dict[str, Any]


def run_nuts(density: Density, sampling: Sampling, reference: Floats | None = None) -> Run:
    """Sample from the mode, in whitened coordinates. Signs follow the reference, or the mode."""
    sample = backends.by_pymc
    if backends.available(sampling.sampler) == "nutpie":
        density = density.pivoted().softened()
        sample = backends.by_nutpie
    accept, thin = _effort(density)
    settings = backends.NutsOptions(
        draws=int(
            sampling.draws * thin * (_WITH_SPARES if density.probit and density.leeway else 1)
        ),
        tune=sampling.tune,
        chains=sampling.chains,
        seed=int(np.random.default_rng(sampling.seed).integers(1, 2**31)),
        target_accept=sampling.target_accept or accept,
        progress=sampling.progress,
    )
    with blas_threads():
        frame = whiten(density)
        trace = sample(density, frame, settings)
        u = compat.group(trace, "posterior")["u"].to_numpy()
        kept = np.array([_kept(density, frame, chain, sampling.draws) for chain in u])
        positions = frame.positions(np.take_along_axis(u, kept[..., None], axis=1))
        theta = density.theta(positions.reshape(-1, positions.shape[-1]))
    changes = reflections_of(density)[0]
    if reference is None:
        reference = signs.orient(density.theta(frame.centre[None])[0], changes, density.units)
    theta = signs.align(theta, reference, changes, density.units).reshape(*positions.shape[:2], -1)
    found = compat.group(trace, "sample_stats")
    statistics = {
        new: np.take_along_axis(found[old].to_numpy(), kept, axis=1)
        for old, new in _STATISTICS.items()
        if old in found
    }
    diverging = found["diverging"].to_numpy()
    statistics["diverging"] = np.array(
        list(map(np.logical_or.reduceat, diverging, kept, strict=True))
    )
    _warn_of_stuck_classes(density, positions)
    mixing = mixing_of(theta)
    _warn_of_poor_mixing(density, mixing, diverging)
    diagnostics = replace(
        mixing.diagnostics(),
        divergences=int(diverging.sum()),
        warm_up=sampling.tune,
        thinning=thin,
        target_accept=settings.target_accept,
        seed=sampling.seed,
    )
    draws = Draws(
        problem=density.problem,
        common=theta,
        method="nuts",
        diagnostics=diagnostics,
        priors=density.wording,
        coverage=density.coverage,
        log_prior=log_prior.of_density(density, positions, theta),
    )
    conflicts = prior_warnings(draws, density.stated)
    for message in conflicts:
        warn(message)
    draws = replace(draws, warnings=(*conflicts, *diagnostics.faults("")))
    return Run(draws, positions, statistics)


def _kept(density: Density, frame: Frame, u: Floats, count: int) -> Ints:
    """So many of one chain's admissible iterations, evenly spaced."""
    inside = np.arange(len(u))
    if density.leeway:
        inside = inside[admissible_draws(density.problem, density.theta(frame.positions(u)))]
    if not inside.size:
        raise PenfaError(
            "The data ask so strongly for a negative residual variance that no draw is admissible. "
            "Revise the model, or use " + argument("parameterization", "theta") + "."
        )
    return inside[np.arange(count) * len(inside) // count]


def _effort(density: Density) -> tuple[float, int]:
    """The acceptance rate to aim for, and how many iterations go to one draw that is kept.

    Learned scales make funnels, which need shorter steps and mix more slowly; the horseshoe's most.
    So do a mixture's classes, and the small pivots of a matrix in which most variables covary with
    several others. Where a soft wall stands in for those, up to half the iterations lie beyond it.
    """
    accept = 0.8 if density.probit else 0.9
    thin = 1
    if density.mixtures:
        accept = 0.8 if density.probit else 0.9
        thin = 16
    elif density.where(Kind.HORSESHOE).any():
        accept = 0.95
        thin = 4
    elif density.where(Kind.HALF_NORMAL).any():
        accept = 0.92
        thin = 2
    if density.has_dense_blocks:
        accept = 0.99
    if density.has_dense_blocks or (density.leeway and not density.probit):
        thin = max(thin, 2)
    return accept, thin


def _warn_of_stuck_classes(density: Density, positions: Floats) -> None:
    """theta can look settled although the chains seldom enter or leave a mixture's zero class."""
    errors: dict[str, float] = {}
    for mixture in density.mixtures:
        inside = 1.0 * (np.abs(mixture.values(positions)) < 3 * mixture.scales[0])
        ess = np.fmax(compat.convergence(inside)[1], 1)
        names = (density.coordinates[k].name for k in mixture.members)
        errors |= zip(names, inside.std(axis=(0, 1)) / np.sqrt(ess), strict=True)
    if stuck := [name for name, error in errors.items() if error > _LARGEST_CLASS_ERROR]:
        warn(
            f"NUTS passes too seldom between the mixture's narrow class and the others for "
            f"{listing(stuck, 5)}: the probability of zero has a standard error of up to "
            f"{max(errors.values()):.2f}. Use " + AVERAGE + ", which samples the classes "
            "themselves under this prior, or take more draws."
        )


def _warn_of_poor_mixing(density: Density, mixing: Mixing, diverging: Any) -> None:
    names = density.problem.table.names
    r_hat = mixing.r_hat
    if r_hat.max() > _HIGHEST_R_HAT:
        warn(
            f"R-hat is {r_hat.max():.3f} for {names[r_hat.argmax()]}, above {_HIGHEST_R_HAT}: the "
            "chains disagree. Take more draws; if it persists, tighten the priors or simplify."
        )
    for kind, ess in (("bulk", mixing.bulk), ("tail", mixing.tail)):
        if ess.min() < FEWEST_EFFECTIVE:
            warn(
                f"The {kind} effective sample size is {ess.min():.0f} for {names[ess.argmin()]}, "
                f"below {FEWEST_EFFECTIVE}. Take more draws."
            )
    if diverging.any():
        message = (
            f"{diverging.sum()} of {diverging.size} iterations diverged, so part of the posterior "
            "may be missed. Raise target_accept (to 0.99), or tighten the priors."
        )
        if len(density.problem.table.walls):
            message += " A bound that the draws run into also causes this, and misses nothing."
        warn(message)
