"""Model 2 of Huang, Chen and Weng (2017): 12 true paths among 36, by SCAD and BIC on his grid."""

from functools import partial

import numpy as np
from common import run_study

import bayes_penfa as bp

PATHS = {(k + 1, k): 0.35 for k in (1, 2, 4, 5, 7, 8)} | {(k + 3, k): 0.45 for k in range(1, 7)}
POPULATION = "\n".join(
    [f"f{k} =~ 0.8*x{3 * k - 2} + 0.75*x{3 * k - 1} + 0.7*x{3 * k}" for k in range(1, 10)]
    + [f"f{head} ~ {value}*f{tail}" for (head, tail), value in PATHS.items()]
)
# A marker of 0.8 gives the factors the population's scale, which the grid of etas assumes.
SYNTAX = "\n".join(
    [f"f{k} =~ 0.8*x{3 * k - 2} + x{3 * k - 1} + x{3 * k}" for k in range(1, 10)]
    + [f"f{head} ~ pen()*f{tail}" for head in range(2, 10) for tail in range(1, head)]
)
GRID = bp.Grid(np.arange(1, 31) / 100, "bic", a=[2.2, 2.6, 3.0])


def replicate(rows, rng):
    data = bp.simulate(POPULATION, rows, seed=rng, standardized=True)
    fit = bp.Model(SYNTAX, data).fit(shrink="scad", tuning=GRID)
    kept = fit.params.query("op == '~' and not shrunk")
    found, true = set(zip(kept.lhs, kept.rhs, strict=True)), {(f"f{a}", f"f{b}") for a, b in PATHS}
    return {
        "pctm": found == true,
        "true paths found": len(found & true) / 12,
        "false paths kept": len(found - true) / 24,
        "converged and admissible": fit.converged and fit.admissible,
    }


if __name__ == "__main__":
    for rows in (200, 400):
        run_study(f"huang-{rows}", partial(replicate, rows), 500)
