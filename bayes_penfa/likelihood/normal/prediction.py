"""Predict the factors of normal rows, from whichever cells each has."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.capabilities import Scores
from bayes_penfa.samples.statistics import split_by_pattern
from bayes_penfa.spec.layout import GroupLayout


def regression_scores(
    layout: GroupLayout,
    mean: Floats,
    cov: Floats,
    values: Floats,
    rng: np.random.Generator | None,
) -> Scores:
    """The factors' means given each row, or with `rng` draws from their distribution."""
    factors = np.arange(layout.n_visible, layout.n_variables)
    scores = Scores.unknown(len(values), len(factors))
    for seen, numbers in split_by_pattern(~np.isnan(values)):
        if not (given := np.flatnonzero(seen)).size:
            continue
        between = cov[np.ix_(given, factors)]
        weights = np.linalg.solve(cov[np.ix_(given, given)], between)
        found = mean[factors] + (values[np.ix_(numbers, given)] - mean[given]) @ weights
        errors = cov[np.ix_(factors, factors)] - between.T @ weights
        if rng is not None:
            spread, axes = np.linalg.eigh(errors)
            noise = rng.standard_normal((len(numbers), len(factors)))
            found += noise * np.sqrt(np.maximum(spread, 0)) @ axes.T
        scores.put(numbers, Scores(found, errors.diagonal()))
    return scores


def bartlett_scores(
    layout: GroupLayout, paths: Floats, mean: Floats, cov: Floats, values: Floats
) -> Scores:
    """The least variable scores that are unbiased given the factors, from the indicators alone."""
    p = layout.n_observed
    first = layout.n_visible
    # Direct effects of observed variables on indicators are taken out first.
    purge = np.eye(p) - paths[:p, :p]
    measured = layout.loading_pattern[:p].any(axis=1)
    residuals = np.nan_to_num(values - mean[:p]) @ purge.T
    usable = measured & ~(np.isnan(values) @ (purge != 0).T)
    spread = purge @ cov[:p, :p] @ purge.T
    direct = np.asarray(layout.loading_pattern[:p, first:].any(axis=0))
    effects = np.linalg.inv(np.eye(len(paths)) - paths * layout.loading_pattern)[:p, first:]
    scores = Scores.unknown(len(values), len(direct))
    # A higher-order factor is scored through its total effects, apart from the factors below it.
    for level, loadings in ((direct, paths[:p, first:]), (~direct, effects)):
        for seen, numbers in split_by_pattern(usable):
            own = loadings[np.ix_(seen, level)]
            if not own.size:
                continue
            weighted = np.linalg.solve(spread[np.ix_(seen, seen)], own)
            gram = own.T @ weighted
            sd = np.sqrt(np.abs(cov.diagonal()[first:][level]))
            scale = np.outer(sd, sd)
            inverse = np.linalg.pinv(gram * scale, 1e-6, hermitian=True) * scale
            estimable = np.abs((inverse @ gram).diagonal() - 1) < 1e-3
            found = residuals[numbers][:, seen] @ weighted @ inverse + mean[first:][level]
            # The indicators' covariances hold the factors' own, which are no part of the error.
            variances = inverse.diagonal() - cov.diagonal()[first:][level]
            scores.put(np.ix_(numbers, level), Scores(found, variances).only(estimable))
    return scores
