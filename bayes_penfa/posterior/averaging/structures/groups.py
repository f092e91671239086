"""From a model with groups to draws of their deviations and their factors' distributions."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, Ints, blas_threads
from bayes_penfa._helpers.parallel import progress_bar
from bayes_penfa.errors import listing
from bayes_penfa.posterior.averaging import correction
from bayes_penfa.posterior.averaging import prior as coupling
from bayes_penfa.posterior.averaging.chains import (
    Chains,
    first_draws,
    until_enough,
    widened,
    worst_mixing,
)
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.elimination import ZeroClass
from bayes_penfa.posterior.averaging.samplers.by_group import Arrow
from bayes_penfa.posterior.averaging.settling import PILOT_SWEEPS, UNSETTLED, has_settled, stages
from bayes_penfa.posterior.averaging.structures.alignment import aligned, descend
from bayes_penfa.posterior.averaging.structures.group_expansion import Groups, System
from bayes_penfa.posterior.deviations import Deviations, GroupDraws, Names
from bayes_penfa.posterior.diagnostics import Quality
from bayes_penfa.posterior.settings import DEVIATION_SCALES, Settings
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.template import MEASUREMENT, Template

_SUBSTANTIAL_FROM = 0.15
_WARM_UP = 100
_FEWEST_CLUSTERS = 45
_WEIGHED_DRAWS = 400
_MOST_VALUES = 20_000_000
"""Of the deviations' draws. The chains are not lengthened beyond it."""
_ADVICE = "Merge small groups or leave them out, and see whether the others change."


class _Stage(NamedTuple):
    """One expansion, with its sampler."""

    system: System
    scales: Floats
    zeros: list[ZeroClass]
    arrow: Arrow


def _stage(groups: Groups, position: Position, scales: Floats) -> _Stage:
    system = System(groups, position, groups.problems[0].likelihood.needs_sandwich)
    allowed, by_entry = (
        np.vstack([groups.allowed, np.zeros_like(groups.allowed[0])]),
        scales[groups.blocks],
    )
    zeros = [
        ZeroClass(precision, shift, np.where(own[:, None], by_entry, 1e-7))
        for precision, shift, own in zip(system.precision, system.shift, allowed, strict=True)
    ]
    precision, shift = np.array([z.precision for z in zeros]), np.array([z.shift for z in zeros])
    variances = by_entry**2 - by_entry[:, :1] ** 2
    arrow = Arrow(
        precision,
        shift,
        allowed,
        variances,
        groups.intercept_of,
        coupling.prior_counts(groups.allowed[:, groups.blocks == 1].sum(), scales.shape[1]),
        system.projector,
    )
    return _Stage(system, scales, zeros, arrow)


def compare_groups(template: Template, sample: Sample, settings: Settings) -> Deviations:
    """The posterior of the deviations."""
    first = first_draws(settings)
    per_sweep = settings.chains * len(sample.groups) * len(template.common)
    limits.DRAWN_VALUES.check(3 * first * per_sweep)
    total = settings.chains * (first + PILOT_SWEEPS + _WARM_UP)
    with blas_threads(), progress_bar(total, "Comparing groups", settings.progress) as bar:
        groups = Groups(template, sample)
        least = np.array([settings.scales or DEVIATION_SCALES] * len(MEASUREMENT))
        position, deviations = aligned(groups)
        top = least.shape[1] - 1
        likely = top * (np.abs(np.pad(deviations, ((0, 1), (0, 0)))) > _SUBSTANTIAL_FROM)
        chains = Chains(likely, top + 1, settings, bar)
        stage, settled = _settle(groups, position, chains, least, settings)
        errors: list[correction.Correction] = []
        draws, mixing = until_enough(
            settings, partial(_draw, stage, chains, errors), _judged, _MOST_VALUES / per_sweep
        )
        rigid = descend(groups, stage.system.position, 1e10).theta
    worst = max(errors, key=lambda found: found.error)
    quality = replace(mixing, pareto_k=worst.pareto_k, expansion_error=worst.error)
    poor = [
        label
        for label, own in zip(sample.labels, errors, strict=True)
        if Quality(pareto_k=own.pareto_k, expansion_error=own.error).poor_expansion
    ]
    warnings = (
        template.doubts()
        + _few_clusters(template, sample)
        + quality.faults(_ADVICE, f" in group {listing(poor)}")
    )
    theta, reported = stage.system.position.theta, _reported(template)
    covariances = groups.problems[0].layouts[0].factor_covariances(theta)
    sds = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    table, entries = template.table, template.common[reported]
    return Deviations(
        Names(
            sample.labels,
            table.observed,
            table.factors,
            template.item[entries],
            template.factor[entries],
        ),
        draws,
        groups.allowed[:, reported],
        groups.counts > 0,
        stage.system.sds,
        covariances / sds[:, :, None] / sds[:, None, :],
        rigid[:, groups.gauge.means],
        stage.scales,
        quality,
        tuple(warnings + [f"{UNSETTLED} {_ADVICE}"] * (not settled)),
    )


def _few_clusters(template: Template, sample: Sample) -> list[str]:
    """Each group's sampling error comes from its own clusters alone."""
    if sample.error_df + 1 >= _FEWEST_CLUSTERS:
        return []
    return [
        f"Some group has only {sample.error_df + 1:.0f} clusters for its {template.table.size} "
        f"parameters, so its intervals and flags are rough. They are safe from {_FEWEST_CLUSTERS} "
        "clusters; merge small groups, or take their results with care."
    ]


def _judged(draws: GroupDraws) -> tuple[GroupDraws, Quality]:
    """The deviations are judged apart, by whether the chains flag the same cells."""
    watched = [part.reshape(*part.shape[:2], -1) for part in (draws.means, draws.sds, draws.common)]
    return draws, Quality(*worst_mixing(np.dstack(watched)))


def _reported(template: Template) -> Ints:
    """The loadings and intercepts among the common entries."""
    return np.flatnonzero(np.isin(template.blocks[template.common], MEASUREMENT))


def _settle(
    groups: Groups, position: Position, chains: Chains, least: Floats, settings: Settings
) -> tuple[_Stage, bool]:
    """Expand at the mean of a short run, until that mean stays put."""
    scales, settled = least, False
    for last in stages():
        stage = _stage(groups, position, scales)
        if settled or last:
            break
        classes, values = chains.advance(stage.arrow, PILOT_SWEEPS).pooled(PILOT_SWEEPS // 3)
        if settings.scales is None:
            blocks = np.broadcast_to(groups.blocks, classes.shape[1:])
            scales = widened(least, blocks, classes, values)
        moves = values[:, :-1] + values[:, -1:] - stage.system.deviations
        # Where chains sit in different modes, the middle is as good as any of them.
        settled = has_settled(moves.mean(axis=0), moves.std(axis=0))
        mean = values.mean(axis=0)
        position = stage.system.moved(mean[-1], mean[:-1])[0]
    chains.advance(stage.arrow, _WARM_UP)
    return stage, settled


def _draw(
    stage: _Stage, chains: Chains, errors: list[correction.Correction], count: int
) -> GroupDraws:
    """The next draws, each in the gauge of its own averages. The first fill in `errors`."""
    system, (classes, values) = stage.system, chains.advance(stage.arrow, count)
    template, gauge = system.groups.template, system.groups.gauge
    values = values.reshape(-1, *values.shape[2:])
    theta = np.empty((len(values), len(system.locals), template.table.size))
    weighed = slice(None, None, max(len(values) // _WEIGHED_DRAWS, 1))
    for g, (local, zero) in enumerate(zip(system.locals, stage.zeros, strict=False)):
        steps = system.steps(g, zero.restore(values[:, g] + values[:, -1], chains.rng), chains.rng)
        theta[:, g] = local.chart.theta(steps)
        if len(errors) == g:
            log_weights = local.log_weights(steps[weighed], theta[weighed, g])
            errors.append(correction.judge(log_weights, template.table.size))
    averages, reported = gauge.averages(theta), _reported(template)
    entries = template.common[reported]
    common = gauge.regauged(system.common_after(values[:, -1]), *averages)[:, entries]
    for g in range(theta.shape[1]):
        theta[:, g] = gauge.regauged(theta[:, g], *averages)
    parts = (
        theta[..., gauge.means],
        np.sqrt(theta[..., template.entries("factor_variances")]),
        common,
        (theta[..., entries] - common[:, None]).astype(np.float32),
    )
    by_chain = [part.reshape(len(chains), count, *part.shape[1:]) for part in parts]
    return GroupDraws._make([*by_chain, classes[:, :, :-1][..., reported]])
