"""Study I with cross-loadings of 0.10, 0.125 and 0.15: selection, and each kind of interval."""

import re
from functools import partial

from common import PAPER, PAPER_TUNING, run_study
from geminiani_1 import CROSS, MAIN, sample
from intervals import covered, excludes_zero, of_params, of_prior, width

import bayes_penfa as bp

# The priors cover the twelve cross-loadings alone, as in BSEM.
MARKED = "\n".join(
    re.sub(
        r"(?<=\+ )x(\d)", lambda x, k=k: x[0] if MAIN[int(x[1]) - 1, k] else f"pen()*{x[0]}", line
    )
    for k, line in enumerate(PAPER.splitlines())
)


def replicate(rows, rng):
    data, truth = sample(MAIN + CROSS * [0.1, 0.125, 0.15], rows, rng)
    model, marked = (bp.Model(syntax, data, std_lv=True) for syntax in (PAPER, MARKED))
    fit = model.fit(shrink=bp.Alasso(a=2), tuning=PAPER_TUNING)
    loadings = truth[fit.coef.index].filter(like="=~")
    main, small = loadings[loadings > 0.5], loadings[loadings.between(0.05, 0.5)]
    zero, seed = loadings[loadings == 0], int(rng.integers(2**31))
    kinds = {
        "penalized": of_params(fit.params),
        "refit": of_params(fit.refit().params),
        "bootstrap": of_params(fit.bootstrap(200, refit=True, seed=seed, progress=False)),
        "unpenalized": of_params(model.fit(shrink=None).params),
        "bsem": of_prior(marked, rng, bp.SmallVariance(0.1)),
        "horseshoe": of_prior(marked, rng, bp.Horseshoe()),
    }
    kept = fit.coef.abs() >= 0.001
    figures = {
        "pctm": (kept[loadings.index] == (loadings != 0)).all(),
        "small selected": kept[small.index].mean(),
        "zero selected": kept[zero.index].mean(),
    }
    for kind, ends in kinds.items():
        figures |= {
            f"{kind}: covers main": covered(ends, main),
            f"{kind}: covers small": covered(ends, small),
            f"{kind}: small excludes 0": excludes_zero(ends, small),
            f"{kind}: zero excludes 0": excludes_zero(ends, zero),
            f"{kind}: width of main": width(ends, main),
        }
    return figures


if __name__ == "__main__":
    for rows in (300, 1000):
        run_study(f"small-loadings-{rows}", partial(replicate, rows), 100)
