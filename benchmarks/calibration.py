"""Simulation-based calibration of `Model.sample`: the true values' ranks should be uniform.

Parameters are drawn from the prior here, independently of the package; data from them; and the
posterior from the package. All priors are stated, since the defaults depend on the data.
"""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_penfa as bp

SYNTAX = "f =~ a + b + c; g =~ d + e + h + pen()*a"
PARAMETERS = [
    *("f=~a", "f=~b", "f=~c", "g=~d", "g=~e", "g=~h", "g=~a"),
    *(f"{item}~~{item}" for item in "abcdeh"),
    "f~~g",
    *(f"{item}~1" for item in "abcdeh"),
]
PRIORS = {
    "loadings": (0.8, 0.15),
    "uniquenesses": (0.7, 0.1),
    "f~~g": (0.2, 0.2),
    "intercepts": (0, 1),
}
ROWS, ETA = 50, 0.2


def ranks(rng):
    """The share of posterior draws below each true value."""
    loadings, cross = rng.normal(0.8, 0.15, 6), rng.laplace(0, 1 / (ROWS * ETA))
    psi, means = rng.gamma(49, 0.7 / 49, 6) ** 2, rng.normal(0, 1, 6)
    correlation = 2 * rng.beta(13.8, 9.2) - 1
    matrix = np.repeat(np.eye(2), 3, axis=0) * loadings[:, None]
    matrix[0, 1] = cross
    cov = matrix @ [[1, correlation], [correlation, 1]] @ matrix.T + np.diag(psi)
    data = pd.DataFrame(rng.multivariate_normal(means, cov, ROWS), columns=list("abcdeh"))
    model = bp.Model(SYNTAX + "; a ~ 1", data, std_lv=True)
    draws = model.sample(
        bp.Lasso(ETA),
        priors=PRIORS,
        draws=200,
        tune=150,
        chains=1,
        seed=int(rng.integers(2**31)),
        progress=False,
    )
    thinned = draws.posterior["theta"].sel(parameter=PARAMETERS).to_numpy()[0, ::2]
    below = (thinned < [*loadings, cross, *psi, correlation, *means]).sum(axis=0)
    return dict(zip(PARAMETERS, (below + rng.random(len(below))) / (len(thinned) + 1), strict=True))


if __name__ == "__main__":
    from common import run_study

    found = run_study("calibration", ranks, 1000).results
    tests = found.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    print(tests.round(3).to_string())
    print(f"Smallest p of {len(tests)}: {tests.min():.3f}")
    print(f"Coverage of 90% intervals: {found.stack().between(0.05, 0.95).mean():.3f}")
