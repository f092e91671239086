"""Simulation study I of Geminiani, Marra and Moustaki (2021): nine items, three cross-loadings."""

from functools import partial

import numpy as np
import pandas as pd
from common import PAPER, PAPER_TUNING, run_study
from intervals import covered, of_params

import bayes_penfa as bp

MAIN = np.kron(np.eye(3), [[0.85], [0.75], [0.65]])
CROSS = np.zeros((9, 3))
CROSS[[8, 2, 5], [0, 1, 2]] = 1
CORRELATIONS = 0.3 + 0.7 * np.eye(3)
NAMES = np.array([[f"f{k}=~x{j}" for k in (1, 2, 3)] for j in range(1, 10)])


def sample(loadings, rows, rng):
    """A new sample, and the true value of each parameter."""
    common = loadings @ CORRELATIONS @ loadings.T
    unique = 1 - common.diagonal()
    data = rng.multivariate_normal(np.zeros(9), common + np.diag(unique), rows)
    items = [f"x{j}" for j in range(1, 10)]
    truth = dict(zip(NAMES.ravel(), loadings.ravel(), strict=True))
    truth |= {f"{item}~~{item}": value for item, value in zip(items, unique, strict=True)}
    truth |= dict.fromkeys(["f1~~f2", "f1~~f3", "f2~~f3"], 0.3)
    return pd.DataFrame(data, columns=items), pd.Series(truth)


def figures(fit, truth):
    truth = truth[fit.coef.index]
    loadings = truth.filter(like="=~")
    size, present = fit.coef[loadings.index].abs(), loadings != 0
    return {
        "pctm": ((size >= 0.05) == present).all(),
        "pctm, zero within 0.001": ((size >= 0.001) == present).all(),
        "mse": ((fit.coef - truth) ** 2).sum(),
        "coverage": covered(of_params(fit.params), loadings[present]),
        "converged and admissible": fit.converged and fit.admissible,
    }


def penalized(rows, rng, solver="trust-region"):
    data, truth = sample(MAIN + 0.3 * CROSS, rows, rng)
    model = bp.Model(PAPER, data, std_lv=True)
    return model.fit(shrink=bp.Alasso(a=2), tuning=PAPER_TUNING, solver=solver), truth


def replicate(rows, rng):
    fit, truth = penalized(rows, rng)
    refit, truth = fit.refit(), truth[fit.coef.index]
    loadings = truth[truth != 0].filter(like="=~")
    return figures(fit, truth) | {
        "mse after refit": (refit.coef.sub(truth, fill_value=0) ** 2).sum(),
        "coverage after refit": covered(of_params(refit.params), loadings),
    }


def as_published(rows, rng):
    return figures(*penalized(rows, rng, "penfa"))


if __name__ == "__main__":
    for rows in (300, 500, 1000):
        run_study(f"geminiani-1-{rows}", partial(replicate, rows), 1000)
        run_study(f"geminiani-1-{rows}-penfa", partial(as_published, rows), 1000)
    # The same study carried on, since 1000 samples cannot tell .945 from .955.
    run_study("geminiani-1-300", partial(replicate, 300), 10_000)
