"""How conclusions move with the prior: BSEM's variance, or the scales of the mixture."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa.errors import PenfaError, warn
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.penalties.coverage import Choice
from bayes_penfa.penalties.shrinkage import SmallVariance
from bayes_penfa.posterior.averaging.engine import average
from bayes_penfa.posterior.checks.comparison import predictive_p
from bayes_penfa.posterior.draws import Drawn
from bayes_penfa.posterior.nuts.run import Sampling, run_nuts
from bayes_penfa.posterior.priors.hierarchy import Priors, full_prior
from bayes_penfa.posterior.settings import Settings
from bayes_penfa.report.frames import implied_priors
from bayes_penfa.report.posterior.sections import scales_words


def _covering(choice: Choice, prior: SmallVariance) -> Priors:
    if isinstance(choice, Mapping):
        return dict.fromkeys(choice, prior)
    return None if choice is None else prior


def sweep(fit: Estimate, sds: Sequence[float], sampling: Sampling) -> pd.DataFrame:
    """A row for each prior sd and each penalized parameter or difference."""
    priors = [SmallVariance(sd) for sd in np.atleast_1d(sds).tolist()]
    rows, implied = fit.penalization.rows, implied_priors(fit)
    if not priors:
        raise PenfaError("sds is empty. Give prior standard deviations, such as [0.05, 0.1].")
    problem, frames = replace(fit.problem, heywood=None), []
    for prior in priors:
        choices = (_covering(choice, prior) for choice in (fit.request.shrink, fit.request.diff))
        density = full_prior(problem, next(choices), next(choices), {})
        theta = run_nuts(density, sampling, fit.theta).theta.reshape(-1, fit.table.size)
        values = np.array([rows.of(own) for own in theta])
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        ppp = predictive_p(problem, theta, np.random.default_rng(sampling.seed))
        columns = {
            "prior_sd": prior.sd,
            "parameter": implied["parameter"],
            "mean": values.mean(axis=0),
        }
        frame = pd.DataFrame(columns | {"lower": lower, "upper": upper, "ppp": ppp})
        frames.append(frame.join(implied[["estimate", "implied_sd"]]))
    return pd.concat(frames, ignore_index=True)


def mixture_sweep(
    fit: Estimate, drawn: Drawn, others: Sequence[Settings], thresholds: Sequence[float]
) -> pd.DataFrame:
    """The probabilities under each prior, and how many priors put them above each threshold."""
    columns = {"probability": _probabilities(drawn)}
    for settings in others:
        label = f"scales {scales_words(settings.scales or ())}"
        other = average(fit, settings)
        for message in other.warnings:
            warn(f"With {label}: {message}")
        columns[label] = _probabilities(other)
    frame = pd.DataFrame(columns).sort_values("probability", ascending=False, kind="stable")
    counts = pd.DataFrame({f"above {cut:g}": (frame > cut).sum(axis=1) for cut in thresholds})
    stable = (counts == 0).all(axis=1) | (counts == len(columns)).all(axis=1)
    return frame.join(counts).assign(stable=stable).rename_axis("parameter")


def _probabilities(drawn: Drawn) -> pd.Series:
    """Of each shrunken entry that it is there, and of each compared one that it differs."""
    mixing, names = drawn.mixing, pd.Index(drawn.problem.table.names)
    assert mixing is not None
    sided = drawn.theta * np.sign(drawn.flat.mean(axis=0)) > 0
    there = pd.Series((sided & mixing.nonzero).mean(axis=(0, 1)), names)
    differs = pd.Series(mixing.deviant.mean(axis=(0, 1)), names + " differs")
    return pd.concat([there[mixing.shrunk], differs[mixing.compared]])
