"""From latent responses to answers, and back to the factors."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa._helpers.limits import CHUNK_CELLS
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.capabilities import Scores
from bayes_penfa.samples.ordinal.margins import density
from bayes_penfa.samples.statistics import split_by_pattern
from bayes_penfa.spec.empty_categories import OUT_OF_REACH
from bayes_penfa.spec.layout import GroupLayout

# Enough for four decimals at a latent correlation of 0.9.
_SERIES_TERMS = 30
_MOST_STEPS = 60
_STEP_TOLERANCE = 1e-8
_LONGEST_STEP = 2.0
_LEAST_UNIQUENESS = 1e-3
_FLAT_PRIOR = 1e-6


def padded(cuts: Floats, sizes: Ints) -> Floats:
    """Thresholds by variable, filled up with infinity. Leading axes are kept."""
    found = np.full((*cuts.shape[:-1], len(sizes), sizes.max() - 1), np.inf)
    found[..., np.arange(sizes.max() - 1) < sizes[:, None] - 1] = cuts
    return found


def answers_of(responses: Floats, cuts: Floats, sizes: Ints) -> Floats:
    """Rows of category numbers. Continuous variables stay as they are."""
    passed = sum(responses > cuts[..., None, :, k] for k in range(cuts.shape[-1]))
    return np.where(sizes > 0, passed, responses)


def answer_series(mean: Floats, cov: Floats, cuts: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """The `series` and `remainder` of `protocol.AnswerCovariances`, by Mehler's formula."""
    sd = np.sqrt(cov.diagonal(axis1=-2, axis2=-1))
    z = np.clip((cuts - mean[..., None]) / sd[..., None], -40, 40)
    above = ndtr(-z)
    remainder = above @ (2.0 * np.arange(z.shape[-1]) + 1) - above.sum(axis=-1) ** 2
    series = []
    older = density(z) * 0
    hermite = density(z)
    for order in range(1, _SERIES_TERMS + 1):
        weight = hermite.sum(axis=-1) / np.sqrt(order)
        series.append(np.where(sizes > 0, weight, order == 1) / np.where(sizes > 0, sd, 1) ** order)
        remainder -= weight**2
        older, hermite = hermite, (z * hermite - np.sqrt(order - 1) * older) / np.sqrt(order)
    return np.stack(series, axis=-2), remainder * (sizes > 0)


def measurement_moments(layout: GroupLayout, theta: Floats) -> tuple[Floats, Floats]:
    """The moments if nothing but their indicators told of the factors, as Bartlett's scores ask.

    The other observed variables keep their direct effects on the indicators.
    """
    mean, cov = layout.moments(theta)
    paths, residual = layout.matrices(theta)
    is_factor = np.arange(len(mean)) >= layout.n_visible
    is_indicator = layout.loading_pattern.any(axis=1) & ~is_factor
    is_other = ~is_factor & ~is_indicator
    sources = residual * np.outer(is_indicator, is_indicator)
    sources += cov * (np.outer(is_factor, is_factor) | np.outer(is_other, is_other))
    total = layout.total_effects(paths * is_indicator[:, None])
    return mean, total @ sources @ total.T


def modal_scores(
    layout: GroupLayout,
    moments: tuple[Floats, Floats],
    cuts: Floats,
    sizes: Ints,
    rows: Floats,
    prior: bool,
    rng: np.random.Generator | None,
) -> Scores:
    """The factors' posterior mode given each row; with `rng`, a draw from the normal at that mode.

    The answers count as independent given the factors and the continuous variables. Without the
    `prior` this is maximum likelihood, and NaN where the answers leave a factor unbounded.
    """
    (mean, cov) = moments
    items = np.flatnonzero(sizes)
    factors = np.arange(layout.n_visible, layout.n_variables)
    values, axes = np.linalg.eigh(cov[np.ix_(factors, factors)])
    if values[0] < -1e-8 * values[-1]:
        raise PenfaError(
            "The factors' covariance matrix is not positive definite, so they cannot be scored. "
            "Revise the model until its solution is admissible."
        )
    kept = values > 1e-10 * values[-1]
    root = axes[:, kept] * np.sqrt(values[kept])
    # The search is over independent standard normal u, with factors = mean + root u.
    slopes = cov[:, factors] @ axes[:, kept] / np.sqrt(values[kept])
    rest = cov - slopes @ slopes.T
    edges = np.pad(cuts[items], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    # A new answer beyond all of the group's own counts as the nearest that it has.
    lowest = (cuts[items] <= -OUT_OF_REACH).sum(axis=1)
    highest = (cuts[items] < OUT_OF_REACH).sum(axis=1)
    edges[np.arange(len(items)), lowest] = -np.inf
    edges[np.arange(len(items)), highest + 1] = np.inf
    scores = Scores.unknown(len(rows), len(factors))
    for seen, numbers in split_by_pattern(~np.isnan(rows) & (sizes == 0)):
        given = np.flatnonzero(seen)
        floor = np.diag(1e-9 * cov.diagonal()[given])
        precision = np.linalg.inv(rest[np.ix_(given, given)] + floor)
        carried = rest[np.ix_(items, given)] @ precision
        unique = rest.diagonal()[items] - (carried * rest[np.ix_(items, given)]).sum(axis=1)
        sd = np.sqrt(np.maximum(unique, _LEAST_UNIQUENESS * cov.diagonal()[items]))
        loadings = (slopes[items] - carried @ slopes[given]) / sd[:, None]
        weights = precision @ slopes[given]
        known = slopes[given].T @ weights + np.eye(kept.sum()) * (1.0 if prior else _FLAT_PRIOR)
        numbers = numbers[~np.isnan(rows[numbers]).all(axis=1)]
        for chunk in np.array_split(numbers, numbers.size * loadings.size // CHUNK_CELLS + 1):
            offsets = rows[np.ix_(chunk, given)] - mean[given]
            codes = rows[np.ix_(chunk, items)]
            centre = mean[items] + offsets @ carried.T
            answered = ~np.isnan(codes)
            codes = np.nan_to_num(codes).astype(int).clip(lowest, highest)
            low, high = ((edges[np.arange(len(items)), codes + k] - centre) / sd for k in (0, 1))
            bounds = np.where(answered, low, -np.inf), np.where(answered, high, np.inf)
            u, curvature = _mode(loadings, *bounds, known, offsets @ weights)
            spread = np.linalg.cholesky(np.linalg.inv(curvature))
            if rng is not None:
                u += (spread @ rng.standard_normal((*u.shape, 1)))[..., 0]
            variances = ((root @ spread) ** 2).sum(axis=2)
            is_bounded = variances <= 1e3 * cov.diagonal()[factors]
            scores.put(chunk, Scores(mean[factors] + u @ root.T, variances).only(is_bounded))
    return scores


def _mode(
    loadings: Floats, low: Floats, high: Floats, precision: Floats, shift: Floats
) -> tuple[Floats, Floats]:
    """Newton's method for each row's concave log density. Gives the modes and the curvatures."""
    u = np.linalg.solve(precision, shift.T).T
    curvature = np.empty((*u.shape, u.shape[1]))
    live = np.arange(len(u))
    products = loadings[:, :, None] * loadings[:, None, :]
    for _ in range(_MOST_STEPS):
        a, b = (np.clip(edge[live] - u[live] @ loadings.T, -1e4, 1e4) for edge in (low, high))
        upper = log_ndtr(np.where(a > 0, -a, b))
        lower = log_ndtr(np.where(a > 0, -b, a))
        log_share = upper + np.log1p(-np.exp(np.minimum(lower - upper, -1e-12)))
        at_a, at_b = (np.exp(-edge * edge / 2 - log_share) / np.sqrt(2 * np.pi) for edge in (a, b))
        pull = at_a - at_b
        stiffness = np.clip(pull**2 + b * at_b - a * at_a, 0, 1)
        curvature[live] = precision + np.tensordot(stiffness, products, 1)
        gradient = pull @ loadings + shift[live] - u[live] @ precision
        step = np.linalg.solve(curvature[live], gradient[..., None])[..., 0]
        length = np.abs(step).max(axis=1)
        u[live] += step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
        if not (live := live[length > _STEP_TOLERANCE]).size:
            break
    return u, curvature
