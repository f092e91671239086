"""The speed and mixing of the samplers on the nine tests, starting from an empty compile cache."""

import os
import tempfile
import time

CACHE = tempfile.TemporaryDirectory()
os.environ |= {"NUMBA_CACHE_DIR": CACHE.name, "PYTENSOR_FLAGS": f"base_compiledir={CACHE.name}"}

import numpy as np  # noqa: E402 - the cache is chosen at import.
from common import NINE, describe_machine, seconds  # noqa: E402

import bayes_penfa as bp  # noqa: E402

TESTS = bp.datasets.holzinger_swineford()
PRIORS = {
    "BSEM": bp.SmallVariance(0.1),
    "ridge, learned": bp.Ridge(),
    "lasso, eta = 0.05": bp.Lasso(0.05),
    "lasso, learned": bp.Lasso(),
    "adaptive lasso, eta = 0.01": bp.Alasso(0.01),
    "adaptive lasso, learned": bp.Alasso(),
    "horseshoe": bp.Horseshoe(),
}


def show(name, sample, variables=("theta",)):
    start = time.perf_counter()
    draws = sample()
    taken = time.perf_counter() - start
    import arviz as az

    table = az.summary(draws, var_names=list(variables), kind="diagnostics", round_to="none")
    ess, divergent = table["ess_bulk"].min(), int(draws.sample_stats["diverging"].sum())
    print(
        f"{name}: {taken:.1f} s, R-hat {table['r_hat'].max():.4f}, bulk ESS {ess:.0f},",
        f"{divergent} divergent, {1000 * taken / ess:.2f} s for 1000 effective draws",
        flush=True,
    )


def with_latent_scores():
    """The BSEM model as one would first write it in PyMC, with a score for each pupil."""
    import pymc as pm
    import pytensor.tensor as pt

    rows = TESTS.filter(like="x").to_numpy()
    main = np.kron(np.eye(3), np.ones((3, 1))) > 0
    with pm.Model():
        loadings = pt.zeros((9, 3))[main].set(pm.HalfNormal("main", 2, shape=9))
        loadings = loadings[~main].set(pm.Normal("cross", 0, 0.1, shape=18))
        root = pm.LKJCholeskyCov(
            "root", n=3, eta=1, sd_dist=pm.Exponential.dist(1.0), store_in_trace=False
        )[0]
        root = root / pt.sqrt((root**2).sum(axis=1, keepdims=True))
        pm.Deterministic("correlations", (root @ root.T)[np.tril_indices(3, -1)])
        scores = pm.Normal("scores", shape=(len(rows), 3)) @ root.T
        sd = pm.HalfNormal("sd", 2, shape=9)
        pm.Normal("y", scores @ loadings.T, sd, observed=rows - rows.mean(axis=0))
        return pm.sample(random_seed=1, progressbar=False)


if __name__ == "__main__":
    describe_machine()
    model = bp.Model(NINE, TESTS, std_lv=True, cross_loadings=True)
    fit, other = model.fit(), model.fit(shrink="lasso")
    show("NUTS, cold, with imports", lambda: fit.posterior(method="nuts", seed=1, progress=False))
    show("NUTS, a second fit", lambda: other.posterior(method="nuts", seed=1, progress=False))
    print(f"4000 normal draws: {seconds(lambda: fit.posterior(seed=1)):.3f} s")
    for name, prior in PRIORS.items():
        show(name, lambda prior=prior: model.sample(prior, seed=1, progress=False))
    schools = bp.Model(NINE, TESTS, group="school", standardize=True)
    show(
        "BSEM, two schools", lambda: schools.sample(diff=bp.SmallVariance(), seed=1, progress=False)
    )
    for name in ("latent scores, cold", "latent scores, warm"):
        show(name, with_latent_scores, ("main", "cross", "correlations", "sd"))
