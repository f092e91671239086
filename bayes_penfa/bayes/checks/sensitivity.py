"""BSEM under a range of prior variances, beside the prior that a penalized fit implies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa.bayes.checks.predictive import check_draws
from bayes_penfa.bayes.drawing.nuts import Sampling, run_nuts
from bayes_penfa.bayes.priors.hierarchy import Priors, full_prior
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.penalties.coverage import Choice
from bayes_penfa.penalties.shrinkage import SmallVariance
from bayes_penfa.report.frames import implied_priors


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
        ppp = check_draws(problem, theta, 0.95, np.random.default_rng(sampling.seed)).ppp
        columns = {
            "prior_sd": prior.sd,
            "parameter": implied["parameter"],
            "mean": values.mean(axis=0),
        }
        frame = pd.DataFrame(columns | {"lower": lower, "upper": upper, "ppp": ppp})
        frames.append(frame.join(implied[["estimate", "implied_sd"]]))
    return pd.concat(frames, ignore_index=True)
