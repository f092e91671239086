"""Binary items; and what it costs to treat skewed items as continuous."""

import pandas as pd
from common import run_study
from intervals import covered, of_params

import bayes_penfa as bp

SYNTAX = "f1 =~ x1 + x2 + x3 + x4\nf2 =~ x5 + x6 + x7 + x8\nf3 =~ x9 + x10 + x11 + x12"
MAIN = {f"f{j // 4 + 1}=~x{j + 1}": (0.8, 0.7, 0.7, 0.6)[j % 4] for j in range(12)}
CROSS = {"f1=~x8": 0.3, "f2=~x12": 0.3, "f3=~x4": 0.3}
CORRELATIONS = {"f1~~f2": 0.3, "f1~~f3": 0.3, "f2~~f3": 0.3}
TRUTH = pd.Series(MAIN | CROSS | CORRELATIONS)
# Every other item is rarely endorsed, and the rest are mostly endorsed.
BINARY = [0.6], [-0.6]
SKEWED = [0.3, 1.0, 1.6], [-1.6, -1.0, -0.3]


def answers(rng, cuts, n):
    lines = [
        name.replace("=~", f" =~ {value}*").replace("~~", f" ~~ {value}*")
        for name, value in TRUTH.items()
    ]
    for j in range(12):
        lines += [f"x{j + 1} | {cut}*t{k}" for k, cut in enumerate(cuts[j % 2], 1)]
    return bp.simulate("\n".join(lines), n, seed=rng, standardized=True)


def figures(data, ordered):
    """Of the standardized solution, so that both treatments aim at the same values."""
    model = bp.Model(SYNTAX, data, ordered=ordered, std_lv=True, cross_loadings=True)
    params = model.fit().average(seed=1).params
    ends = of_params(params.assign(lower=params["std_lower"], upper=params["std_upper"]))
    params = params.set_axis(ends.index)
    others = params.query("op == '=~'").drop([*MAIN, *CROSS])
    exact = bp.Model("\n".join([SYNTAX, *CROSS]), data, ordered=ordered, std_lv=True)
    return {
        "main bias": (params["std_all"] - TRUTH)[list(MAIN)].mean(),
        "main covered": covered(ends, TRUTH[list(MAIN)]),
        "cross covered": covered(ends, TRUTH[list(CROSS)]),
        "correlations covered": covered(ends, TRUTH[list(CORRELATIONS)]),
        "cross found": params.loc[list(CROSS), "selected"].astype(float).mean(),
        "false": others["selected"].astype(float).mean(),
        "true model rejected": exact.fit(shrink=None, se="sandwich").fit_indices()["pvalue_scaled"]
        < 0.05,
    }


def both_ways(data):
    return {
        f"{name}: {figure}": float(value)
        for name, ordered in (("ordinal", True), ("continuous", False))
        for figure, value in figures(data, ordered).items()
    }


def binary(rng):
    return both_ways(answers(rng, BINARY, 1000))


def skewed(rng):
    return both_ways(answers(rng, SKEWED, 600))


if __name__ == "__main__":
    run_study("binary", binary, 60)
    run_study("skewed", skewed, 60)
