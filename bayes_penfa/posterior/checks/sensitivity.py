"""How conclusions move with the prior: BSEM's variance, or the scales of the mixture."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError, warn
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.penalties.coverage import Choice
from bayes_penfa.penalties.shrinkage import SmallVariance
from bayes_penfa.posterior.checks.predictive import predictive_p
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.moderated import Bias
from bayes_penfa.posterior.nuts.run import Sampling, run_nuts
from bayes_penfa.posterior.priors.hierarchy import Priors, full_prior
from bayes_penfa.posterior.settings import Settings, scales_words
from bayes_penfa.posterior.summary import MeanAndInterval, selection_probability, summarize


class UnderPrior(NamedTuple):
    """The penalized parameters or differences under one of BSEM's priors."""

    sd: float
    summary: MeanAndInterval
    ppp: float


def _covering(choice: Choice, prior: SmallVariance) -> Priors:
    if isinstance(choice, Mapping):
        return dict.fromkeys(choice, prior)
    return None if choice is None else prior


def bsem_sweep(
    fit: Estimate, sds: Sequence[float], sampling: Sampling, given: Mapping[str, Any] | None
) -> Iterator[UnderPrior]:
    """The fit's model under a normal prior with each of these standard deviations."""
    priors = [SmallVariance(sd) for sd in np.atleast_1d(sds).tolist()]
    if not priors:
        raise PenfaError("sds is empty. Give prior standard deviations, such as [0.05, 0.1].")
    problem = replace(fit.problem, heywood=None)
    for prior in priors:
        shrink = _covering(fit.request.shrink, prior)
        diff = _covering(fit.request.diff, prior)
        draws = run_nuts(full_prior(problem, shrink, diff, given), sampling, fit.theta).draws
        values = np.array([fit.penalization.rows.of(theta) for theta in draws.flat])
        ppp = predictive_p(draws, np.random.default_rng(sampling.seed))
        yield UnderPrior(prior.sd, summarize(values), ppp)


def mixture_sweep(
    draws: Draws,
    redraw: Callable[[Settings], Draws],
    base: Settings,
    scales: Sequence[Sequence[float]],
    thresholds: Sequence[float],
) -> pd.DataFrame:
    """The probabilities under each prior, and how many priors put them above each threshold."""
    # Settings check their arguments, so that none is refused after the first draws.
    others = [replace(base, scales=own) for own in scales]
    cuts = {replace(base, threshold=own).threshold for own in (*thresholds, base.threshold)}
    columns = {"probability": _probabilities(draws)}
    for settings in others:
        label = f"scales {scales_words(settings.scales or ())}"
        other = redraw(settings)
        for message in other.warnings:
            warn(f"With {label}: " + message)
        columns[label] = _probabilities(other)
    frame = pd.DataFrame(columns).sort_values("probability", ascending=False, kind="stable")
    counts = pd.DataFrame({f"above {cut:g}": (frame > cut).sum(axis=1) for cut in sorted(cuts)})
    stable = (counts == 0).all(axis=1) | (counts == len(columns)).all(axis=1)
    return frame.join(counts).assign(stable=stable)


def _probabilities(draws: Draws) -> pd.Series:
    """That a shrunken entry is there, and that a compared entry or item differs."""
    table = draws.problem.table
    if moderators := draws.problem.sample.moderators:
        labels = [moderators.names, table.observed]
        index = pd.MultiIndex.from_product(labels, names=["moderator", "item"])
        return pd.Series(Bias(draws).probability.ravel(), index).dropna()
    if draws.classes is None:
        found = Deviations(draws)
        levels = found.axis.columns
        cells = [(*own, x) for own in zip(*levels.values(), strict=True) for x in found.names.items]
        index = pd.MultiIndex.from_tuples(cells, names=[*levels, "item"])
        return pd.Series(found.probability.ravel(), index).dropna()
    names = pd.Index(table.names, name="parameter")
    there = pd.Series(selection_probability(draws)[table.first_rows], names)
    differs = pd.Series(draws.deviation_probability, names + " differs")
    return pd.concat([there[draws.classes.shrunk], differs.dropna()])
