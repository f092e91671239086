"""Model 2 of Huang, Chen and Weng (2017): 12 true paths among 36, selected on their grids."""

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
ETAS, SHAPES = np.arange(1, 31) / 100, {"scad": [2.2, 2.6, 3.0], "mcp": [1.2, 1.6, 2.0]}
TRUE = {(f"f{head}", f"f{tail}") for head, tail in PATHS}


def figures(fit):
    paths = fit.params.query("op == '~'").set_index(["lhs", "rhs"])
    found = set(paths.index[~paths.shrunk])
    return {
        "pctm": found == TRUE,
        "pctm, zero within 0.05": set(paths.index[paths.estimate.abs() >= 0.05]) == TRUE,
        "true paths found": len(found & TRUE) / 12,
        "false paths kept": len(found - TRUE) / 24,
        "converged and admissible": fit.converged and fit.admissible,
    }


def replicate(rows, rng):
    model, found = bp.Model(SYNTAX, bp.simulate(POPULATION, rows, seed=rng, standardized=True)), {}
    for penalty, shapes in SHAPES.items():
        path = model.path(shrink=penalty, etas=ETAS, a=shapes, criterion="bic")
        for criterion in ("bic", "ebic"):
            found |= {
                f"{penalty}, {criterion}: {k}": v for k, v in figures(path.best(criterion)).items()
            }
    return found


if __name__ == "__main__":
    for rows in (200, 400):
        run_study(f"huang-{rows}", partial(replicate, rows), 500)
