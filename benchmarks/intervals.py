"""The 95% intervals of every kind in one form: `lower` and `upper`, by parameter name."""

import pandas as pd


def of_params(params):
    """From `Fit.params` or `Fit.bootstrap`. A dropped parameter's interval is the point zero."""
    names = params.lhs + params.op + params.rhs
    if params.group.nunique() > 1:
        names += "@" + params.group.astype(str)
    return params[["lower", "upper"]].fillna(0).set_axis(names)


def of_prior(model, rng, prior=None, diff=None):
    seed = int(rng.integers(2**31))
    draws = model.sample(prior, diff=diff, draws=500, tune=300, chains=2, seed=seed, progress=False)
    ends = draws.posterior["theta"].quantile([0.025, 0.975], ("chain", "draw"))
    return ends.to_pandas().T.set_axis(["lower", "upper"], axis=1)


def covered(ends, truth):
    """The share of the true values that lie in their intervals."""
    ends = ends.loc[truth.index]
    return truth.between(ends.lower, ends.upper).mean()


def width(ends, truth):
    return (ends.upper - ends.lower)[truth.index].mean()


def excludes_zero(ends, truth):
    return 1 - covered(ends, pd.Series(0.0, truth.index))
