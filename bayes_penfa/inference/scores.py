"""Factor scores for rows with any cells missing."""

from typing import Any

import numpy as np

from bayes_penfa._arrays import Floats
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.inference.estimate import implied_moments
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples import frames
from bayes_penfa.samples.files import read_data
from bayes_penfa.samples.sample import Rows, Sample
from bayes_penfa.samples.statistics import split_by_pattern
from bayes_penfa.spec.layout import GroupLayout


def rows_to_score(sample: Sample, data: Any) -> Rows:
    """The model's own rows, or new ones put on the scale that it was fitted on."""
    if data is None:
        return sample.require_rows("Scoring without new data (pass data=...)")
    if not sample.has_means:
        warn("The Moments had no means, so these rows are scored as deviations from zero.")
    frame = frames.as_pandas(
        read_data(data) if hasattr(data, "__fspath__") or isinstance(data, str) else data
    )
    values = frames.numeric_values(frame, sample.variables, sample.group_column)
    codes, labels = frames.group_codes(frame, sample.group_column)
    if unknown := [label for label in labels if label not in sample.labels]:
        raise PenfaError(
            f"The model has no group {listing(map(repr, unknown))}. Its groups are "
            f"{listing(map(repr, sample.labels))}; recode or drop those rows."
        )
    if sample.scaling is not None:
        values = (values - sample.scaling[0]) / sample.scaling[1]
    group = np.array([*map(sample.labels.index, labels), -1])[codes]
    return Rows(values, group, group >= 0, frame.index)


def factor_scores(
    problem: Problem, theta: Floats, rows: Rows, method: str, rng: np.random.Generator | None = None
) -> Floats:
    """The scores of all rows. With `rng`, a draw of the factors given each row."""
    found = np.full((len(rows.values), len(problem.table.factors)), np.nan)
    for group, layout in enumerate(problem.layouts):
        mean, cov = implied_moments(problem, group, theta)
        own = rows.group == group
        if method == "regression":
            found[own] = _regression(layout, mean, cov, rows.values[own], rng)
        else:
            found[own] = _bartlett(layout, layout.matrices(theta)[0], mean, cov, rows.values[own])
    return found


def _regression(
    layout: GroupLayout,
    mean: Floats,
    cov: Floats,
    values: Floats,
    rng: np.random.Generator | None,
) -> Floats:
    """The factors' means given each row, or with `rng` draws from their distribution."""
    factors = np.arange(layout.n_visible, layout.n_variables)
    scores = np.full((len(values), len(factors)), np.nan)
    for seen, numbers in split_by_pattern(~np.isnan(values)):
        if not (given := np.flatnonzero(seen)).size:
            continue
        between = cov[np.ix_(given, factors)]
        weights = np.linalg.solve(cov[np.ix_(given, given)], between)
        scores[numbers] = mean[factors] + (values[np.ix_(numbers, given)] - mean[given]) @ weights
        if rng is not None:
            spread, axes = np.linalg.eigh(cov[np.ix_(factors, factors)] - between.T @ weights)
            noise = rng.standard_normal((len(numbers), len(factors)))
            scores[numbers] += noise * np.sqrt(np.maximum(spread, 0)) @ axes.T
    return scores


def _bartlett(
    layout: GroupLayout, paths: Floats, mean: Floats, cov: Floats, values: Floats
) -> Floats:
    """The least variable scores that are unbiased given the factors, from the indicators alone."""
    p, first = layout.n_observed, layout.n_visible
    # Direct effects of observed variables on indicators are taken out first.
    purge = np.eye(p) - paths[:p, :p]
    measured = layout.loading_pattern[:p].any(axis=1)
    residuals = np.nan_to_num(values - mean[:p]) @ purge.T
    usable = measured & ~(np.isnan(values) @ (purge != 0).T)
    spread = purge @ cov[:p, :p] @ purge.T
    direct = np.asarray(layout.loading_pattern[:p, first:].any(axis=0))
    effects = np.linalg.inv(np.eye(len(paths)) - paths * layout.loading_pattern)[:p, first:]
    scores = np.full((len(values), len(direct)), np.nan)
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
            found = residuals[np.ix_(numbers, seen)] @ weighted @ inverse + mean[first:][level]
            scores[np.ix_(numbers, level)] = np.where(estimable, found, np.nan)
    return scores
