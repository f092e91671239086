"""How often the predictive check of ordinal items rejects a true model, and a wrong one.

Three factors of four items, with loadings of 0.7 and correlations of 0.3. The check is of the plain
fit, and rejects below a p-value of 0.05. Beside it stands the scaled chi-square test of that fit.
"""

import sys
from functools import partial

import numpy as np
from common import run_study

import bayes_penfa as bp

FACTORS = {f"f{k}": [f"x{4 * k + j}" for j in range(4)] for k in range(3)}
SYNTAX = "; ".join(f"{factor} =~ {' + '.join(items)}" for factor, items in FACTORS.items())
TRUTH = SYNTAX.replace("x", "0.7*x") + "; f0 ~~ 0.3*f1 + 0.3*f2; f1 ~~ 0.3*f2"
CUTS = {"five": [-1.5, -0.5, 0.5, 1.5], "skewed": [0, 0.7, 1.4], "binary": [0.5]}
FAULTS = {"none": "", "cross-loading": "; f0 =~ 0.3*x4", "pair": "; x0 ~~ 0.2*x4"}
DESIGNS = [("five", 300), ("skewed", 1000), ("binary", 500)]


def replicate(answers, rows, fault, rng):
    responses = bp.simulate(TRUTH + FAULTS[fault], rows, seed=rng, standardized=True)
    data = responses.apply(lambda own: np.digitize(own, CUTS[answers]))
    fit = bp.Model(SYNTAX, data, ordered=True, std_lv=True).fit(shrink=None)
    seed = int(rng.integers(2**31))
    found = bp.check(fit.posterior(200, 1, seed=seed), seed=seed)
    return {
        "rejected": found.ppp < 0.05,
        "ppp": found.ppp,
        "rmsea": found.indices.loc["rmsea", "mean"],
        "rejected by the chi-square": fit.fit_indices()["pvalue_scaled"] < 0.05,
    }


if __name__ == "__main__":
    for answers, rows in DESIGNS:
        for fault in [word for word in sys.argv[1:] if word in FAULTS] or FAULTS:
            name = f"ordinal check, {answers}, {rows}, {fault}"
            run_study(name, partial(replicate, answers, rows, fault), 100)
