"""The default fit of nine items, its refit and its average, beside BSEM and the horseshoe.

With `priors` on the command line it samples those two, on fewer samples.
"""

import sys
from functools import partial

import huang
import numpy as np
import pandas as pd
from common import run_study
from intervals import covered, of_params, of_prior, width

import bayes_penfa as bp

SYNTAX = "f0 =~ x0 + x1 + x2\nf1 =~ x3 + x4 + x5\nf2 =~ x6 + x7 + x8"
NAMES = [f"f{k}=~x{j}" for j in range(9) for k in range(3)]
OWN = np.kron(np.eye(3), np.ones((3, 1))) > 0


def with_three(values):
    loadings = OWN * np.tile([0.85, 0.75, 0.65], 3)[:, None]
    loadings[[8, 2, 5], [0, 1, 2]] = values
    return loadings


DESIGNS = {
    "none": (with_three(0), 300),
    "large": (with_three(0.3), 300),
    "small": (with_three([0.1, 0.15, -0.12]), 300),
    "small-1000": (with_three([0.1, 0.15, -0.12]), 1000),
    "dense": (np.where(OWN, 0.7, 0.12 * (-1.0) ** np.add.outer(range(9), range(3))), 300),
}


def replicate(loadings, rows, sampled, rng):
    cov = loadings @ (0.3 + 0.7 * np.eye(3)) @ loadings.T
    np.fill_diagonal(cov, 1)
    data = pd.DataFrame(rng.multivariate_normal(np.zeros(9), cov, rows)).add_prefix("x")
    model = bp.Model(SYNTAX, data, std_lv=True, cross_loadings=True)
    fit = model.fit()
    averaged = fit.average(int(rng.integers(2**31)), progress=False).params
    truth = pd.Series(loadings.ravel(), NAMES)
    main, others = truth[OWN.ravel()], truth[~OWN.ravel()]
    kinds = {"fit": fit.params, "refit": fit.refit().params, "average": averaged}
    kinds = {kind: of_params(params) for kind, params in kinds.items()}
    if sampled:
        kinds["bsem"] = of_prior(model, rng, bp.SmallVariance(0.1))
        kinds["horseshoe"] = of_prior(model, rng, bp.Horseshoe())
    figures = {}
    for kind, ends in kinds.items():
        chosen = (ends.lower > 0) | (ends.upper < 0)
        if kind in ("fit", "average"):
            chosen = (averaged.selected if kind == "average" else ~fit.params.shrunk).set_axis(
                ends.index
            )
        figures |= {
            f"{kind}: pattern": chosen[others.index].eq(others != 0).all(),
            f"{kind}: covers main": covered(ends, main),
            f"{kind}: covers cross": covered(ends, others[others != 0]),
            f"{kind}: width": width(ends, others),
        }
    return figures


def paths(rows, rng):
    data = bp.simulate(huang.POPULATION, rows, seed=rng, standardized=True)
    fit = bp.Model(huang.SYNTAX, data).fit()
    averaged = fit.average(int(rng.integers(2**31)), progress=False)
    found = averaged.params.query("op == '~'").set_index(["lhs", "rhs"])
    return {
        "fit: pattern": huang.figures(fit)["pctm"],
        "average: pattern": set(found.index[found.selected]) == huang.TRUE,
    }


if __name__ == "__main__":
    if "priors" in sys.argv:
        for name in ("large", "small"):
            run_study(f"averaging-priors-{name}", partial(replicate, *DESIGNS[name], True), 30)
    else:
        for name, design in DESIGNS.items():
            run_study(f"averaging-{name}", partial(replicate, *design, False), 200)
        for rows in (200, 400):
            run_study(f"averaging-paths-{rows}", partial(paths, rows), 150)
