"""Build the density of a penalized fit, or of a model under shrinkage priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, components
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
from bayes_penfa.posterior.draws import Coverage
from bayes_penfa.posterior.priors import wording
from bayes_penfa.posterior.priors.density import Coordinate, Density, Kind
from bayes_penfa.posterior.priors.direction import as_meant
from bayes_penfa.posterior.priors.mixture import Classes
from bayes_penfa.posterior.priors.weak_priors import WeakPriors
from bayes_penfa.posterior.stated import Stated, beside_shrinkage, row_of, stated_priors
from bayes_penfa.spec.table import ParameterTable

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
_NARROW = 0.35
"""In standardized units. A narrower prior around zero says that a parameter is about zero."""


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
    density.coverage = coverage_of(fit)
    for entry, name in enumerate(fit.table.names):
        row = fit.table.rows[fit.table.first_rows[entry]]
        if row.is_variance:
            density.add(Coordinate(name, Kind.VARIANCE, 2.0), (entry, 1.0))
        elif row.op == "~~" and not rows.covered[entry] and density.has_correlation(entry):
            density.add_correlation(entry, Coordinate(name, Kind.CORRELATION, 1.0, 1.0))
        else:
            density.add(Coordinate(name, Kind.NORMAL, 0.0), (entry, 1.0))
    return density


def coverage_of(fit: Estimate) -> Coverage:
    """What a fit's penalties cover."""
    rows = fit.penalization.rows
    family = components(fit.table.size, map(tuple, rows.paired_entries.tolist()))
    leaders = np.unique(family[rows.paired_entries])
    return Coverage(
        shrunk=rows.left[rows.right == fit.table.size].tolist(),
        compared=[np.flatnonzero(family == leader).tolist() for leader in leaders],
    )


def full_prior(
    problem: Problem, prior: Priors, diff: Priors, given: Mapping[str, Any] | None
) -> Density:
    """The density under shrinkage priors and those `given`, with weak priors for all the rest."""
    table = problem.table
    stated = stated_priors(table, given)
    blocks = _shrunk_blocks(table, prior, stated)
    shrunk = [entry for _, _, entries in blocks for entry in entries.tolist()]
    compared = [] if diff is None else compared_entries(table, diff)
    families = [family for _, _, parameters in compared for family in _families(parameters)]
    stated = beside_shrinkage(table, stated, shrunk, families)
    pairs = np.array([(own[0], other) for own in families for other in own[1:]], dtype=int)
    pairs = pairs.reshape(-1, 2)

    near_zero, held = _narrow_entries(problem, stated)
    problem = replace(problem, table=_with_cross_loadings(table, near_zero))
    setup = Setup(problem, Request(_as_ridges(prior), _as_ridges(diff)), held=shrunk + held)
    units = setup.start.units
    start = _admissible_start(problem, setup.start.theta, setup.start)
    start = as_meant(problem, setup.oriented(start), units, stated, pairs)
    density = Density(problem, start, units, pairs=pairs, stated=stated)
    density.coverage = Coverage(sorted(shrunk + near_zero), families)
    weak = WeakPriors(density, stated)
    shrinkers: dict[int, _Block] = {}
    for block, chosen, entries in blocks:
        _warn_of_main_loadings(problem, chosen, entries)
        shrinkers |= dict.fromkeys(
            entries.tolist(), _Block(density, setup, f"shrink:{block}", chosen, entries)
        )

    def add_level(entries: list[int], shared: bool) -> None:
        links = [(entry, 1.0) for entry in entries]
        if all(entry in shrinkers for entry in entries):
            shrinkers[entries[0]].add(table.names[entries[0]], links, 1 / len(entries))
        else:
            weak.add(entries, shared)

    done: set[int] = set()
    for block, chosen, parameters in compared:
        differences = _Block(density, setup, f"diff:{block}", chosen, parameters[parameters >= 0])
        for tied in _families(parameters):
            if done.intersection(tied) or len({entry in shrinkers for entry in tied}) > 1:
                raise PenfaError(
                    f"{table.names[tied[0]]} is tied, marked pen() or given a prior in some groups "
                    "but not in others, so its differences have no prior. Treat all groups alike."
                )
            add_level(tied, shared=True)
            differences.add_deviations(tied)
            done.update(tied)
    for entry in sorted(set(range(table.size)) - done):
        add_level([entry], shared=False)
    density.wording |= wording.of_used(table, weak.used)
    return density


def _shrunk_blocks(
    table: ParameterTable, prior: Priors, stated: Sequence[Stated]
) -> list[tuple[str, Prior, Ints]]:
    """What `shrink` would cover, less the parameters that are given a prior by name."""
    if prior is None:
        return []
    named = [own.entries[0] for own in stated if own.is_named]
    blocks = []
    for block, chosen, entries in shrunk_entries(table, prior):
        # A small variance says "about zero", which is not meant of the main loadings.
        if (
            block == "loadings"
            and isinstance(chosen, SmallVariance)
            and table.marked[entries].any()
        ):
            entries = entries[table.marked[entries]]
        if (rest := np.setdiff1d(entries, named)).size:
            blocks.append((block, chosen, rest))
    if not blocks:
        raise PenfaError("The prior covers nothing. Mark parameters with pen(), or name a block.")
    return blocks


def _families(parameters: Ints) -> list[list[int]]:
    """The distinct entries of each row of parameters by groups, without repeated rows."""
    distinct = (tuple(dict.fromkeys(row[row >= 0].tolist())) for row in parameters)
    return [list(family) for family in dict.fromkeys(distinct)]


def _narrow_entries(problem: Problem, stated: Sequence[Stated]) -> tuple[list[int], list[int]]:
    """The entries that their own prior holds near zero, and all that it helps to identify."""
    near_zero: list[int] = []
    held: list[int] = []
    units = next(starting_points(problem)).units if stated else np.zeros(0)
    for own in stated:
        entry = own.entries[0]
        is_standardized = row_of(problem.table, entry).op == "~~"
        sd = own.law.moments()[1] / (1 if is_standardized else units[entry])
        if own.law.is_symmetric and sd < _NARROW:
            near_zero += own.entries
        if sd < 1:
            held += own.entries
    return near_zero, held


def _with_cross_loadings(table: ParameterTable, near_zero: list[int]) -> ParameterTable:
    """Mark those loadings, so that no start or sign rule takes them for the factor's own."""
    if not near_zero:
        return table
    rows = (
        row._replace(pen=True) if row.op == "=~" and entry in near_zero else row
        for row, entry in zip(table.rows, table.index.tolist(), strict=True)
    )
    return replace(table, rows=tuple(rows))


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
            "the cross-loadings, use " + argument("cross_loadings", True) + " or pen()."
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
        self._learned_scale = _LEARNED_SCALE ** (1 - (prior.a if isinstance(prior, Alasso) else 0))
        if not isinstance(prior, Mixture):
            density.wording[key] = wording.of_prior(prior, self._learned_scale)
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
        number = self._density.add(Coordinate(name, Kind.HALF_NORMAL, self._learned_scale))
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
