"""The one engine of every averaged posterior: settle the expansion, draw, and check the draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa._helpers.parallel import progress_bar
from bayes_penfa.errors import listing
from bayes_penfa.posterior.averaging import correction
from bayes_penfa.posterior.averaging.chains import Chains, first_length, worst_mixing
from bayes_penfa.posterior.averaging.settling import widened
from bayes_penfa.posterior.averaging.structures.protocol import Batch, Stage, Structure
from bayes_penfa.posterior.diagnostics import FEWEST_EFFECTIVE, Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import Settings
from bayes_penfa.posterior.verdicts import group_fits, misfit_warnings

PILOT_SWEEPS = 45
_MOST_EXPANSIONS = 10
_MOST_GROWTH = 8
"""The chains are lengthened up to so many times their first length."""
_MOST_VALUES = 100_000_000
"""Nor are they lengthened beyond so many values."""
_STILL_WARMING = 1.02
"""With a larger R-hat some chain may not have left its start, and the draws so far are dropped."""
_UNSETTLED = (
    "The posterior mean kept moving as the likelihood was expanded anew, so the model is barely "
    "identified in these data. Take the intervals as rough. "
)


def average(structure: Structure[Any], settings: Settings) -> Draws:
    """The posterior under the mixture prior, averaged over the candidates' classes."""
    length = first_length(settings)
    limits.DRAWN_VALUES.check(length * settings.chains * structure.values_per_draw)
    total = settings.chains * (length + 2 * PILOT_SWEEPS + structure.warm_up)
    with blas_threads(), progress_bar(total, structure.title, settings.progress) as bar:
        position, likely = structure.start()
        chains = Chains(likely, structure.least_scales.shape[1], settings, bar)
        stage, settled = _settle(structure, position, chains, settings)
        batch, checks = _draw_enough(structure, stage, chains, settings)
        worst = max(checks, key=lambda own: (own.poor_expansion, own.expansion_error))
        draws = stage.draws(batch, worst)
        return replace(draws, warnings=tuple(_warnings(structure, draws, checks, settled)))


def _warnings(
    structure: Structure[Any], draws: Draws, checks: list[Diagnostics], settled: bool
) -> list[str]:
    """All that is doubtful. Where the model fails, that is why its expansion is poor."""
    fits = group_fits(draws) if draws.misfit else []
    failing = {
        label for label, fit in zip(draws.problem.table.groups, fits, strict=False) if fit.fails
    }
    poor = {
        label: own
        for label, own in zip(structure.terms, checks, strict=True)
        if own.poor_expansion and label not in failing and not (label is None and failing)
    }
    named = [label for label in poor if label is not None]
    where = f" in group {listing(named)}" if named else ""
    error = max((own.expansion_error or 0 for own in poor.values()), default=None)
    faults = replace(draws.diagnostics, expansion_error=error).faults(structure.advice, where)
    found = misfit_warnings(draws, fits) + structure.doubts() + faults
    return found if settled else [*found, _UNSETTLED + structure.advice]


def _settle(
    structure: Structure[Any], position: Any, chains: Chains, settings: Settings
) -> tuple[Stage, bool]:
    """Expand at the start, and then at the mean of a short run, until that mean stays put."""
    scales = structure.least_scales
    stage = structure.expand(position, scales)
    settled = False
    for _ in range(_MOST_EXPANSIONS - 1):
        pilot = chains.advance(stage.sampler, PILOT_SWEEPS).pooled(PILOT_SWEEPS // 3)
        if settings.scales is None:
            scales = widened(structure.least_scales, structure.blocks, pilot)
        position, settled = stage.move(pilot, chains.rng)
        del stage  # Its matrices would double the memory.
        stage = structure.expand(position, scales)
        if settled:
            break
    chains.advance(stage.sampler, structure.warm_up)
    return stage, settled


def _draw_enough(
    structure: Structure[Any], stage: Stage, chains: Chains, settings: Settings
) -> tuple[Batch, list[Diagnostics]]:
    """Draw, and unless the user set the length, go on until the bulk ESS suffices."""

    def draw(count: int) -> Batch:
        sweeps = chains.advance(stage.sampler, count).pooled()
        batch = stage.parameters(sweeps, chains.rng)
        return batch.each(lambda array: array.reshape(len(chains), count, *array.shape[1:]))

    length = first_length(settings)
    spent = length
    most = min(_MOST_GROWTH * length, _MOST_VALUES / structure.values_per_draw / len(chains))
    batch = draw(length)
    while True:
        kept, checks = _checked(structure, stage, batch, chains.rng)
        ess = checks[0].min_ess_bulk or 1.0
        if settings.draws or ess >= FEWEST_EFFECTIVE or spent + length / 2 > most:
            return kept, checks
        growth = np.clip(1.2 * FEWEST_EFFECTIVE / ess - 1, 0.5, 2)
        more = int(min(growth * length, most - spent))
        spent += more
        if (checks[0].max_r_hat or 1) > _STILL_WARMING and more >= length:
            batch = draw(more)
            length = more
        else:
            batch = batch.followed_by(draw(more))
            length += more


def _checked(
    structure: Structure[Any], stage: Stage, batch: Batch, rng: np.random.Generator
) -> tuple[Batch, list[Diagnostics]]:
    """The admissible draws, resampled if that is safe, and each term's diagnostics."""
    judged = [
        correction.judge(log_weights, structure.n_parameters)
        for log_weights in np.moveaxis(batch.log_weights, -1, 0)
    ]
    resampled = stage.is_likelihood and judged[0].trusted
    kept = batch
    if resampled or not batch.admissible.all():
        weights = judged[0].weights if resampled else np.ones(batch.admissible.shape)
        picked = correction.resample(weights, batch.admissible, rng)
        kept = batch.each(lambda array: array[picked])
    r_hat, ess = worst_mixing(stage.watched(kept))
    return kept, [
        Diagnostics(
            max_r_hat=r_hat,
            min_ess_bulk=ess,
            pareto_k=own.pareto_k,
            expansion_error=own.error,
            resampled=resampled,
            inadmissible_share=float(1 - batch.admissible.mean()),
        )
        for own in judged
    ]
