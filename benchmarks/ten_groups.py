"""Ten groups of 200 and ten items, two of which differ in three groups: selection and coverage."""

import numpy as np
import pandas as pd
from common import run_study
from intervals import covered, of_params, of_prior, width

import bayes_penfa as bp

GROUPS = range(1, 11)
SYNTAX = "f =~ 0.7*x1 + " + " + ".join(f"x{j}" for j in range(2, 11))
MEANS = np.linspace(-0.5, 0.5, 10)
LOADINGS, INTERCEPTS = np.full((10, 10), 0.7), np.zeros((10, 10))  # Groups by items.
LOADINGS[[1, 4, 7], 8] = LOADINGS[[2, 5, 8], 9] = 0.4
INTERCEPTS[[1, 4, 7], 8] = INTERCEPTS[[2, 5, 8], 9] = 0.3


def by_name(pattern, values):
    names = [pattern.format(j, g) for g in GROUPS for j in range(2, 11)]
    return pd.Series(values[:, 1:].ravel(), names)


TRUTH = pd.concat([by_name("f=~x{}@{}", LOADINGS), by_name("x{}~1@{}", INTERCEPTS)])
TARGETS = {
    "invariant items": TRUTH[~TRUTH.index.str.contains("x9|x10")],
    "differing values": TRUTH[TRUTH.isin([0.4, 0.3])],
    "factor means": pd.Series(MEANS, [f"f~1@{g}" for g in GROUPS]),
}


def selection(fit):
    rows = fit.params.query("non_invariant")
    items = set(rows.rhs.where(rows.op == "=~", rows.lhs))
    values = fit.coef[TRUTH.index].round(2).groupby(TRUTH.index.str.split("@").str[0])
    return {
        "items exactly right": items == {"x9", "x10"},
        "differing items found": len(items & {"x9", "x10"}) / 2,
        "invariant items flagged": len(items - {"x9", "x10"}) / 7,
        "every group exactly right": items == {"x9", "x10"} and values.nunique().sum() == 18 + 4,
    }


def sample(rng):
    scores = rng.normal(MEANS[:, None, None], 1, (10, 200, 1))
    rows = rng.normal(INTERCEPTS[:, None] + scores * LOADINGS[:, None], 0.51**0.5)
    data = pd.DataFrame(rows.reshape(-1, 10), columns=[f"x{j}" for j in range(1, 11)])
    return bp.Model(SYNTAX, data.assign(group=np.repeat(GROUPS, 200)), group="group")


def replicate(rng):
    model = sample(rng)
    fits = {
        "a = 1": model.fit(shrink=None, diff="alasso"),
        "a = 2": model.fit(shrink=None, diff=bp.Alasso(a=2)),
        "a = 2, gamma = 10": model.fit(shrink=None, diff=bp.Alasso(a=2), tuning=bp.UBRE(10)),
        "a = 2, bic": model.fit(shrink=None, diff=bp.Alasso(a=2), tuning=bp.Grid(criterion="bic")),
    }
    figures = {f"{name}: {k}": v for name, fit in fits.items() for k, v in selection(fit).items()}
    kinds = {
        "penalized": of_params(fits["a = 2, bic"].params),
        "refit": of_params(fits["a = 2, bic"].refit().params),
        "bsem": of_prior(model, rng, diff=bp.SmallVariance(0.1)),
        "horseshoe": of_prior(model, rng, diff=bp.Horseshoe()),
    }
    for kind, ends in kinds.items():
        figures |= {f"{kind}: covers {name}": covered(ends, t) for name, t in TARGETS.items()}
        figures[f"{kind}: width of factor means"] = width(ends, TARGETS["factor means"])
    return figures


if __name__ == "__main__":
    run_study("ten-groups", replicate, 60)
