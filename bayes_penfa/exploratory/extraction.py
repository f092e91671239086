"""Unrotated factors: EM steps from several starts, then the trust region from the best of them."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from bayes_penfa._helpers.arrays import Floats, Ints, correlation
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.setup import at_rest
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.heywood import penalty_strength
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.samples.sample import Sample
from bayes_penfa.solvers.penalized import solve_penalized
from bayes_penfa.spec.table import Parameter, ParameterTable

_EM_STEPS = 100
_ITEM_STARTS = 12
_RANDOM_STARTS = 10
# Starts are followed up if EM leaves them this close to the best log-likelihood, and apart.
_CONTENDS_WITHIN = 3.0
_DISTINCT_BEYOND = 0.05
_MOST_CONTENDERS = 6
HEYWOOD_BELOW = 1e-4
"""Under maximum likelihood, a uniqueness below this share of its variance is a Heywood case."""


def most_factors(n_items: int) -> int:
    """Ledermann's bound: the most factors that leave no more parameters than moments."""
    return int((2 * n_items + 1 - np.sqrt(8 * n_items + 1)) / 2 + 1e-9)


def check_factors(n_factors: int, n_items: int) -> None:
    """Refuse more factors than the items can identify."""
    if n_factors > (most := most_factors(n_items)):
        raise PenfaError(
            f"{n_items} items can identify at most {most} factor(s); {n_factors} would have more "
            "parameters than there are variances and covariances. Use fewer factors or more items."
        )


def _starting_uniquenesses(correlations: Floats, n_factors: int) -> Floats:
    """Local optima differ in which item a factor absorbs, so several starts favour one each."""
    p = len(correlations)
    usual = (1 - n_factors / (2 * p)) / np.linalg.inv(correlations).diagonal()
    order = np.argsort(usual, kind="stable")
    favoured = np.where(np.eye(p, dtype=bool)[order[:_ITEM_STARTS]], usual / 20, usual)
    scattered = np.random.default_rng(0).uniform(0.1, 1, (_RANDOM_STARTS, p))[:, np.argsort(order)]
    return np.vstack([usual, np.full(p, 0.5), favoured, scattered * usual])


def _expectation_maximization(
    correlations: Floats, n_factors: int, heywood: str | None, ridge: float
) -> tuple[Floats, Floats, Floats]:
    """Loadings, uniquenesses and twice the loss per row, for all starts. `ridge` is 2c/n."""
    psi = _starting_uniquenesses(correlations, n_factors)
    identity = np.eye(n_factors)
    root = np.sqrt(psi)[:, :, None]
    values, vectors = np.linalg.eigh(correlations / (root * root.swapaxes(1, 2)))
    sizes = np.sqrt(np.maximum(values[:, None, -n_factors:] - 1, 0.05))
    loadings = root * vectors[:, :, -n_factors:] * sizes
    akaike = ridge * (heywood == "akaike")
    hirose = ridge * (heywood == "hirose")
    for step in range(_EM_STEPS + 1):
        scaled = loadings / psi[:, :, None]
        spread = np.linalg.inv(identity + loadings.swapaxes(1, 2) @ scaled)
        weights = scaled @ spread
        cross = correlations @ weights
        if step == _EM_STEPS:
            break
        loadings = cross @ np.linalg.inv(
            spread + weights.swapaxes(1, 2) @ cross + akaike * identity
        )
        psi = np.maximum(1 + hirose - (loadings * cross).sum(axis=2), 1e-9)
    per_item = np.log(psi) + (1 + hirose + akaike * (loadings**2).sum(axis=2)) / psi
    losses = per_item.sum(axis=1) - np.linalg.slogdet(spread)[1] - (scaled * cross).sum(axis=(1, 2))
    return loadings, psi, losses


def _contenders(psi: Floats, losses: Floats) -> list[int]:
    chosen: list[int] = []
    for k in np.argsort(losses, kind="stable").tolist():
        distinct = all(np.abs(psi[k] - psi[other]).max() > _DISTINCT_BEYOND for other in chosen)
        if distinct and losses[k] < losses.min() + _CONTENDS_WITHIN:
            chosen.append(k)
    return chosen[:_MOST_CONTENDERS]


def _table(sample: Sample, pivots: Ints, at_zero: Ints) -> ParameterTable:
    """Orthogonal factors. A pivot item loads on none after its own, which fixes the rotation."""
    items = sample.variables
    prefix = next(
        p
        for p in ("f", "factor", "factor_")
        if not any(f"{p}{k + 1}" in items for k in range(len(pivots)))
    )
    factors = tuple(f"{prefix}{k + 1}" for k in range(len(pivots)))
    rows = [
        Parameter(factor, "=~", item, 0, 0.0 if j in earlier else None)
        for k, factor in enumerate(factors)
        for earlier in [pivots[:k].tolist()]
        for j, item in enumerate(items)
    ]
    # An ordinal item's uniqueness follows from its loadings, and its row is a placeholder.
    ordinal = sample.n_categories
    rows += [
        Parameter(x, "~~", x, 0, 1.0 if x in ordinal else 0.0 if j in at_zero else None)
        for j, x in enumerate(items)
    ]
    rows += [Parameter(factor, "~~", factor, 0, 1.0) for factor in factors]
    if ordinal or not sample.complete or sample.error_df < np.inf:
        rows += [Parameter(x, "~1", "", 0, 0.0 if x in ordinal else None) for x in items]
    rows += [Parameter(x, "|", f"t{k}", 0) for x in ordinal for k in range(1, ordinal[x])]
    rows += [Parameter(x, "~*~", x, 0, 1.0) for x in ordinal]
    return ParameterTable(tuple(rows), items, factors, (None,))


def _polish(
    problem: Problem, loadings: Floats, psi: Floats, at_zero: Ints, max_iter: int
) -> tuple[Estimate, float]:
    """The trust region from standardized values, with the listed uniquenesses held at zero."""
    sample = problem.sample
    count = loadings.shape[1]
    mean, cov = sample.groups[0].saturated[:2]
    turn, _, pivots = qr(loadings.T, pivoting=True)
    problem = replace(problem, table=_table(sample, pivots[:count], at_zero))
    sd = np.sqrt(cov.diagonal())
    items = problem.layouts[0].responses.items
    sd[items] /= np.sqrt((loadings**2).sum(axis=1) + psi)[items]
    raw = loadings @ turn * sd[:, None]
    cuts = sample.groups[0].thresholds
    values = np.concatenate([raw.T.ravel(), psi * cov.diagonal(), np.ones(count), mean, cuts])
    none = Penalization.of([], problem.table.size, sample.n)
    start = at_rest(values[problem.table.first_rows])
    found = solve_penalized(problem.smooth, none, start, max_iter=max_iter)
    return Estimate(
        problem, none, found.x, Request(max_iter=max_iter), History(found.ending)
    ), found.value


def unrotated(fit: Estimate, theta: Floats) -> tuple[Floats, Floats]:
    """The loadings and uniquenesses in theta, or in a stack of them."""
    p = len(fit.table.observed)
    count = len(fit.table.factors)
    values = fit.table.values(theta)
    loadings = values[..., : p * count].reshape(*theta.shape[:-1], count, p).swapaxes(-1, -2)
    return loadings, values[..., p * count : p * (count + 1)]


def _polish_within_bounds(
    problem: Problem, loadings: Floats, psi: Floats
) -> tuple[Estimate, float]:
    """Maximum likelihood over psi >= 0: a uniqueness that turns negative is held at zero."""
    variances = problem.sample.groups[0].saturated.cov.diagonal()
    at_zero = np.zeros(0, dtype=int)
    while True:
        fit, value = _polish(problem, loadings, psi, at_zero, 100)
        reached = unrotated(fit, fit.theta)[1] / variances
        reached[fit.problem.layouts[0].responses.items] = 1  # These are no parameters to hold.
        if reached.min() >= 0 or len(at_zero) == loadings.shape[1]:
            return fit, value
        # Of those that turn negative, the one that would cross zero first on the way.
        crossing = np.where(reached < 0, psi / np.abs(psi - reached).clip(1e-300), np.inf)
        at_zero = np.append(at_zero, crossing.argmin())


def extract(sample: Sample, n_factors: int, heywood: str | None, soft: bool) -> Estimate:
    """The best of the local optima that the starts lead to."""
    check_factors(n_factors, len(sample.variables))
    correlations = correlation(sample.groups[0].saturated.cov)
    ridge = 2 * penalty_strength(sample.n, soft) / sample.n
    loadings, psi, losses = _expectation_maximization(correlations, n_factors, heywood, ridge)
    nothing = np.zeros(0, dtype=int)
    problem = Problem(ParameterTable((), sample.variables, (), (None,)), sample, heywood, soft)
    fits = [
        _polish(problem, loadings[k], psi[k], nothing, 1000)
        if heywood
        else _polish_within_bounds(problem, loadings[k], psi[k])
        for k in _contenders(psi, losses * sample.n / 2)
    ]
    return min(fits, key=lambda f: (f[0].history.ending.reason != "converged", round(f[1], 6)))[0]
