"""Build the density of a penalized fit, or of a model under shrinkage priors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.estimation.setup import Setup
from bayes_penfa.estimation.starts import Start, starting_points
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import Message, argument
from bayes_penfa.penalties.coverage import Choice, compared_entries, shrunk_entries
from bayes_penfa.penalties.functions import Alasso, Lasso, Ridge
from bayes_penfa.penalties.shrinkage import Horseshoe, Mixture, SmallVariance
from bayes_penfa.posterior.priors import wording
from bayes_penfa.posterior.priors.density import Coordinate, Density, Kind
from bayes_penfa.posterior.priors.mixture import Classes
from bayes_penfa.posterior.priors.weak_priors import WeakPriors

Prior = SmallVariance | Horseshoe | Mixture | Ridge | Lasso
Priors = Prior | Mapping[str, Prior] | None
_NAMED: dict[str, type[Prior]] = {
    "bsem": SmallVariance,
    "ridge": Ridge,
    "lasso": Lasso,
    "alasso": Alasso,
    "horseshoe": Horseshoe,
    "mixture": Mixture,
}
_LEARNED_SCALE = 0.2
"""Of the half-normal prior on a learned scale, in standardized units."""


def as_priors(argument: str, given: Any) -> Priors:
    """The user's `prior` or `diff`, with names turned into priors."""

    def one(prior: Any) -> Prior:
        prior = _NAMED[prior]() if isinstance(prior, str) and prior in _NAMED else prior
        if not isinstance(prior, Prior) or getattr(prior, "eta", None) == 0:
            raise PenfaError(
                f"{argument} must be None, one of {listing(map(repr, _NAMED))}, a prior such as "
                f"bp.SmallVariance(sd=0.1), or a dict of those by block; got {prior!r}. SCAD, MCP "
                "and an eta of 0 are not proper priors; for their posterior use "
                + Message("fit.posterior()", "--posterior")
                + "."
            )
        return prior

    if isinstance(given, Mapping):
        return {block: one(prior) for block, prior in given.items() if prior is not None} or None
    return None if given is None else one(given)


def _admissible_start(problem: Problem, preferred: Floats, start: Start) -> Floats:
    """The first admissible one, if need be with the covariances damped."""
    rows = [problem.table.rows[k] for k in problem.table.first_rows]
    is_covariance = np.array([row.op == "~~" and not row.is_variance for row in rows])
    damped = [
        np.where(is_covariance, damping * start.theta, start.theta) for damping in (1, 0.5, 0)
    ]
    candidates = np.array([preferred, *damped])
    if len(walls := problem.table.walls):
        candidates = np.array([walls.moved_inside(own, start.units) for own in candidates])
    if not (admissible := admissible_draws(problem, candidates)).any():
        raise PenfaError("No admissible point to start from. Check the fixed and start() values.")
    return np.asarray(candidates[admissible.argmax()])


def penalized_density(fit: Estimate) -> Density:
    """The posterior of `to_pymc`'s model: flat in theta, but for the penalty's normal prior."""
    problem = fit.problem
    rows = fit.penalization.rows
    start = next(starting_points(problem))
    density = Density(problem, _admissible_start(problem, fit.theta, start), start.units)
    density.penalty = fit.penalization.prior(fit.theta)
    density.pairs = rows.paired_entries
    density.wording = wording.of_fit(fit)
    for entry, name in enumerate(fit.table.names):
        row = fit.table.rows[fit.table.first_rows[entry]]
        if row.is_variance:
            density.add(Coordinate(name, Kind.VARIANCE, 2.0), (entry, 1.0))
        elif row.op == "~~" and not rows.covered[entry] and density.has_correlation(entry):
            density.add_correlation(entry, 1.0, 1.0)
        else:
            density.add(Coordinate(name, Kind.NORMAL, 0.0), (entry, 1.0))
    return density


def full_prior(
    problem: Problem, prior: Priors, diff: Priors, overrides: Mapping[str, Any]
) -> Density:
    """The density under shrinkage priors, with weak priors for all that they do not cover."""
    setup = Setup(problem, Request(_as_ridges(prior), _as_ridges(diff)))
    start = _admissible_start(problem, setup.oriented(setup.start.theta), setup.start)
    density = Density(problem, start, setup.start.units)
    weak = WeakPriors(density, overrides)
    blocks = [] if prior is None else shrunk_entries(problem.table, prior)
    if prior is not None and not blocks:
        raise PenfaError("The prior covers nothing. Mark parameters with pen(), or name a block.")
    shrinkers: dict[int, _Block] = {}
    for block, chosen, entries in blocks:
        _warn_of_main_loadings(problem, chosen, entries)
        shrinkers |= dict.fromkeys(
            entries.tolist(), _Block(density, setup, f"shrink:{block}", chosen, entries)
        )

    def add_level(entries: list[int], shared: bool) -> None:
        links = [(entry, 1.0) for entry in entries]
        if all(entry in shrinkers for entry in entries):
            shrinkers[entries[0]].add(problem.table.names[entries[0]], links, 1 / len(entries))
        else:
            weak.add(entries, shared)

    done: set[int] = set()
    pairs = []
    for block, chosen, parameters in [] if diff is None else compared_entries(problem.table, diff):
        differences = _Block(density, setup, f"diff:{block}", chosen, parameters[parameters >= 0])
        for tied in dict.fromkeys(
            tuple(dict.fromkeys(row[row >= 0].tolist())) for row in parameters
        ):
            if done.intersection(tied) or len({entry in shrinkers for entry in tied}) > 1:
                raise PenfaError(
                    f"{problem.table.names[tied[0]]} is tied or marked pen() in some groups but "
                    "not in others, so its differences have no prior. Treat all groups alike."
                )
            add_level(list(tied), shared=True)
            differences.add_deviations(list(tied))
            done.update(tied)
            pairs += [(tied[0], entry) for entry in tied[1:]]
    for entry in sorted(set(range(problem.table.size)) - done):
        add_level([entry], shared=False)
    weak.check_all_used()
    density.wording |= wording.of_the_rest(prior is not None or diff is not None, overrides)
    density.pairs = np.array(pairs, dtype=int).reshape(-1, 2)
    return density


def _as_ridges(priors: Priors) -> Choice:
    """Penalties that cover the same rows, for the check of identification and the pilot."""
    if isinstance(priors, Mapping):
        return dict.fromkeys(priors, Ridge())
    return None if priors is None else Ridge()


def _warn_of_main_loadings(problem: Problem, prior: Prior, entries: Ints) -> None:
    table = problem.table
    is_loading = table.blocks[table.first_rows[entries[0]]] == "loadings"
    if (
        isinstance(prior, SmallVariance)
        and prior.sd < 0.3
        and is_loading
        and not table.marked[entries].all()
    ):
        warn(
            "SmallVariance covers the main loadings too, and pulls them toward zero. To cover only "
            "the cross-loadings, use "
            + argument("cross_loadings", True)
            + " or pen(), and give the prior bare."
        )


class _Block:
    """Adds the coordinates of one block under one shrinkage prior."""

    def __init__(
        self, density: Density, setup: Setup, key: str, prior: Prior, entries: Ints
    ) -> None:
        self._density = density
        self._setup = setup
        self._key = key
        self._prior = prior
        self._entries = entries
        if not isinstance(prior, Mixture):
            density.wording[key] = wording.of_prior(prior)
        self._n = setup.problem.sample.n
        self._unit = float(np.median(density.units[entries]))
        if (isinstance(prior, SmallVariance) and not 1e-3 < prior.sd / self._unit < 10) or (
            prior == SmallVariance() and not 1 / 5 < self._unit < 5
        ):
            warn(
                f"{prior} is in the parameters' own units, where a standardized 1 is about "
                f"{self._unit:.3g} for {key}. Scale sd to match, or use "
                + argument("standardize", True)
                + "."
            )

    @cached_property
    def _pilot(self) -> Floats:
        assert isinstance(self._prior, Alasso)
        return self._setup.pilot_estimates(self._prior, self._entries)

    @cached_property
    def _scale(self) -> int:
        """The block's learned scale, in standardized units."""
        prior = self._prior
        name = self._key
        if isinstance(prior, Horseshoe):
            return self._density.add(Coordinate(name, Kind.HALF_CAUCHY, prior.scale))
        a = prior.a if isinstance(prior, Alasso) else 0.0
        number = self._density.add(Coordinate(name, Kind.HALF_NORMAL, _LEARNED_SCALE ** (1 - a)))
        power = 2 if isinstance(prior, Ridge) else 1
        self._density.etas[self._key] = (1 / (self._n * self._unit ** (power - a)), -power)
        return number

    @cached_property
    def _classes(self) -> Classes:
        assert isinstance(self._prior, Mixture)
        names = [f"share[{self._key}, {scale:g}]" for scale in self._prior.scales[:-1]]
        shares = [self._density.add(Coordinate(name, Kind.SHARE, 0.0)) for name in names]
        self._density.mixtures.append(
            Classes(self._key, np.array(self._prior.scales), np.array(shares))
        )
        return self._density.mixtures[-1]

    def add(
        self, name: str, links: list[tuple[int, float]], share: float, spread: float = 1.0
    ) -> None:
        """One coordinate with this prior, widened by `spread`.

        Its pilot value is `share` times the linked sum of the pilot estimates.
        """
        prior = self._prior
        scale = -1
        local = -1
        slab = 0.0
        unit = float(self._density.units[links[0][0]])
        if isinstance(prior, Mixture):
            coordinate = Coordinate(name, Kind.MIXTURE, unit * spread)
            self._classes.members.append(self._density.add(coordinate, *links))
            return
        kind = Kind.LAPLACE if isinstance(prior, Lasso) else Kind.GAUSS
        if isinstance(prior, SmallVariance):
            size = prior.sd
        elif isinstance(prior, Horseshoe):
            local = self._density.add(Coordinate(f"local[{name}]", Kind.HALF_CAUCHY, 1.0))
            kind = Kind.HORSESHOE
            size = unit
            scale = self._scale
            slab = prior.slab
        else:
            a = prior.a if isinstance(prior, Alasso) else 0.0
            pilot = share * sum(w * self._pilot[entry] for entry, w in links) if a else 1.0
            size = max(abs(pilot), 1e-4 * unit) ** a
            if prior.eta is None:
                size = size * self._unit ** (1 - a)
                scale = self._scale
            else:
                size *= (self._n * prior.eta) ** (-0.5 if isinstance(prior, Ridge) else -1)
        coordinate = Coordinate(name, kind, size * spread, slab, scale, local)
        if kind == Kind.GAUSS and scale < 0:
            coordinate = Coordinate(name, Kind.NORMAL, 0.0, coordinate.a**-2)
        self._density.add(coordinate, *links)

    def add_deviations(self, entries: list[int]) -> None:
        """Deviations from the common level, giving each pairwise difference this prior's sd."""
        names = self._setup.problem.table.names
        count = len(entries)
        if count == 2:
            self.add(
                f"difference[{names[entries[1]]}]", [(entries[0], -0.5), (entries[1], 0.5)], 2.0
            )
            return
        for own in entries:
            links = [(entry, (entry == own) - 1 / count) for entry in entries]
            self.add(f"deviation[{names[own]}]", links, 2**0.5, spread=0.5**0.5)
