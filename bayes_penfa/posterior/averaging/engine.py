"""From a penalized fit to draws that include the uncertainty of its selection."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints, blas_threads
from bayes_penfa._helpers.parallel import progress_bar
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.refit import held_at_bounds
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.posterior.averaging import correction
from bayes_penfa.posterior.averaging.chains import (
    Chains,
    first_draws,
    until_enough,
    widened,
    worst_mixing,
)
from bayes_penfa.posterior.averaging.coordinates.candidates import Candidates, candidates_of
from bayes_penfa.posterior.averaging.expansion import Expansion
from bayes_penfa.posterior.averaging.samplers.dense import ClassSampler
from bayes_penfa.posterior.averaging.settling import (
    PILOT_SWEEPS,
    UNSETTLED,
    has_settled,
    stages,
    step_toward,
)
from bayes_penfa.posterior.diagnostics import Quality
from bayes_penfa.posterior.draws import Drawn, Mixing
from bayes_penfa.posterior.settings import DEVIATION_SCALES, SHRINK_SCALES, Settings

_PRESSED = 0.8


class _Batch(NamedTuple):
    """By chain and draw."""

    theta: Floats
    classes: Ints
    admissible: Bools
    log_weights: Floats


def average(fit: Estimate, settings: Settings) -> Drawn:
    """The averaged posterior of a fit. Bounds cut it off, unless they leave almost no draws."""
    drawn = _average(fit, settings)
    if (drawn.quality.inadmissible_share or 0) < _PRESSED or (held := held_at_bounds(fit)) is fit:
        return drawn
    drawn = _average(held, settings)
    return replace(drawn, warnings=(held.history.notes[-1], *drawn.warnings))


def _average(fit: Estimate, settings: Settings) -> Drawn:
    if not fit.table.size:
        raise PenfaError("Every parameter is fixed, so there is nothing to draw. Free some.")
    first = first_draws(settings)
    limits.DRAWN_VALUES.check(4 * first * settings.chains * len(fit.table.rows))
    if not len(fit.penalization.rows):
        return _plain(fit, settings, first)
    candidates = candidates_of(fit)
    total = settings.chains * (first + 2 * PILOT_SWEEPS)
    with blas_threads(), progress_bar(total, "Averaging", settings.progress) as bar:
        least = _scales(candidates, settings)
        likely = np.abs(candidates.reader @ np.where(fit.clusters < 0, 0, fit.theta[fit.clusters]))
        top = least.shape[1] - 1
        chains = Chains(top * (likely[candidates.n_free :] > 1e-12), top + 1, settings, bar)
        expansion, sampler, settled = _settle(fit, candidates, chains, least, settings)
        batch, quality = until_enough(
            settings,
            partial(_draw, fit, expansion, sampler, chains),
            partial(_corrected, fit=fit, rng=chains.rng),
        )
    classes = np.dstack([batch.classes, np.full(batch.admissible.shape, -1, np.int8)])
    own, deviation = classes[..., candidates.own], classes[..., candidates.deviation]
    mixing = Mixing(
        dict(zip(candidates.keys, map(tuple, sampler.scales.tolist()), strict=True)),
        candidates.own >= 0,
        (own != 0) | (deviation > 0),
        candidates.compared,
        deviation == top,
    )
    warnings = quality.faults(_advice(fit)) + _doubts(fit, settled)
    return Drawn(fit.problem, batch.theta, "averaged", quality, tuple(warnings), mixing)


def _scales(candidates: Candidates, settings: Settings) -> Floats:
    usual = [
        DEVIATION_SCALES if key.startswith("diff") else SHRINK_SCALES for key in candidates.keys
    ]
    return np.array([settings.scales or scales for scales in usual])


def _settle(
    fit: Estimate, candidates: Candidates, chains: Chains, least: Floats, settings: Settings
) -> tuple[Expansion, ClassSampler, bool]:
    """Expand at the estimate, then at the mean of a short run, until that mean stays put."""
    problem, theta, scales, settled = fit.problem, fit.theta, least, False
    for last in stages():
        expansion = Expansion(problem, theta, candidates, fit.has_sandwich)
        sampler = ClassSampler(expansion.precision, expansion.shift, candidates.blocks, scales)
        if settled or last:
            break
        pilot = chains.advance(sampler, PILOT_SWEEPS)
        classes, z = pilot.pooled(PILOT_SWEEPS // 3)
        if settings.scales is None:
            scales = widened(least, candidates.blocks, classes, z)
        step = expansion.steps(z.mean(axis=0, keepdims=True))[0]
        settled = has_settled(step, expansion.steps(z, chains.rng).std(axis=0))
        theta = step_toward(problem, expansion.local.chart, step)
    chains.advance(sampler, PILOT_SWEEPS // 3)
    return expansion, sampler, settled


def _draw(
    fit: Estimate, expansion: Expansion, sampler: ClassSampler, chains: Chains, count: int
) -> _Batch:
    classes, z = chains.advance(sampler, count)
    steps = expansion.steps(z.reshape(-1, z.shape[-1]), chains.rng)
    theta = expansion.local.chart.theta(steps)
    admissible = admissible_draws(fit.problem, theta)
    log_weights = np.where(admissible, expansion.local.log_weights(steps, theta), -np.inf)
    shape = (len(chains), count)
    return _Batch(
        theta.reshape(*shape, -1), classes, admissible.reshape(shape), log_weights.reshape(shape)
    )


def _corrected(batch: _Batch, fit: Estimate, rng: np.random.Generator) -> tuple[_Batch, Quality]:
    """Without the inadmissible draws, and resampled if the weights can be trusted."""
    found = correction.judge(batch.log_weights, fit.table.size)
    # A calibrated quadratic is the whole of what is known: no likelihood stands behind it.
    resampled = found.trusted and not fit.has_sandwich
    weights = found.weights if resampled else np.ones(found.weights.shape)
    picked = correction.resample(weights, batch.admissible, rng)
    kept = _Batch._make(part[picked] for part in batch)
    share = float(1 - batch.admissible.mean())
    return kept, Quality(*worst_mixing(kept.theta), found.pareto_k, found.error, resampled, share)


def _plain(fit: Estimate, settings: Settings, count: int) -> Drawn:
    """With nothing to select, the normal approximation."""
    count = settings.draws or 2 * count
    theta = fit.draw(settings.chains * count, np.random.default_rng(settings.seed))
    quality = Quality(inadmissible_share=float(1 - admissible_draws(fit.problem, theta).mean()))
    warnings = quality.faults('fit.posterior(method="nuts") never draws them.') + _doubts(fit, True)
    by_chain = theta.reshape(settings.chains, count, -1)
    return Drawn(fit.problem, by_chain, "laplace", quality, tuple(warnings))


def _advice(fit: Estimate) -> str:
    exact = ", or use model.sample(bp.Horseshoe()), which needs no expansion"
    return f"Simplify the model{exact * (fit.problem.sample.design is None)}."


def _doubts(fit: Estimate, settled: bool) -> list[str]:
    found = fit.design_warnings()
    if not fit.converged:
        found.append("The fit did not converge, so these draws start from a doubtful estimate.")
    return found + [f"{UNSETTLED} {_advice(fit)}"] * (not settled)
