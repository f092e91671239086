"""fit().average() and invariance(), from syntax and rows, beside lavaan's one fit. Warm.

Each case runs in a process of its own, so that its peak memory is its own.
"""

import subprocess
import sys

from common import NINE, PAPER, describe_machine, peak_megabytes, population, seconds, simulated
from speed import in_r, with_starts
from threadpoolctl import threadpool_limits

import bayes_penfa as bp


def main_loadings(items, factors):
    size = items // factors
    return "\n".join(
        f"f{k + 1} =~ " + " + ".join(f"x{k * size + j}" for j in range(1, size + 1))
        for k in range(factors)
    )


def averaged(items, factors, repeats):
    """lavaan gets the same loadings but for anchors, without which it has no solution."""
    anchored, data = simulated(items, factors, 1000)
    syntax, found = main_loadings(items, factors), []
    if items == 9:
        anchored, syntax, data = PAPER, NINE, bp.datasets.holzinger_swineford()

    def work():
        fit = bp.Model(syntax, data, std_lv=True, cross_loadings=True).fit()
        found[:] = [fit.average(seed=1, progress=False)]
        return found[0].params

    figures = {"ours": seconds(work, repeats), "peak MB": peak_megabytes()}
    started = with_starts(anchored, bp.Model(anchored, data, std_lv=True).fit())
    figures["lavaan"] = in_r("lavaan", started, data, repeats)
    return figures | {"ESS": found[0]._draws.diagnostics.min_ess_bulk}


def questionnaire(repeats):
    """The 25 items of bfi. lavaan fits the five scales without cross-loadings."""
    data = bp.datasets.bfi().iloc[:, :25]
    syntax = "\n".join(
        f"{scale} =~ " + " + ".join(f"{scale}{j}" for j in range(1, 6)) for scale in "ACENO"
    )

    def work(rows):
        model = bp.Model(syntax, rows, std_lv=True, cross_loadings=True)
        return model.fit().average(seed=1, progress=False).params

    return {
        "ours, complete rows": seconds(lambda: work(data.dropna()), repeats),
        "ours, with the gaps": seconds(lambda: work(data), repeats),
        "peak MB": peak_megabytes(),
        "lavaan": in_r("lavaan", syntax, data.dropna(), repeats),
        "lavaan, with the gaps": in_r("fiml", syntax, data, repeats),
    }


def compared(items, factors, groups, repeats):
    truth = population(items, factors, groups)
    data = bp.simulate(truth, [300] * groups, seed=0, standardized=True)
    crossed = (line.replace("0.3*", "") for line in truth.splitlines() if "=~ 0.3*" in line)
    syntax, found = "\n".join([main_loadings(items, factors), *crossed]), []

    def work():
        found[:] = [bp.Model(syntax, data, group="group").invariance(seed=1, progress=False)]
        return found[0].items, found[0].factors

    figures = {"ours": seconds(work, repeats), "peak MB": peak_megabytes()}
    if groups == 15:
        figures["lavaan"] = in_r("scalar", syntax, data, repeats, "group")
    return figures | {"ESS": found[0]._draws.diagnostics.min_ess_bulk}


CASES = {
    "average, 9 items": lambda: averaged(9, 3, 21),
    "average, 25 items": lambda: averaged(25, 5, 9),
    "average, bfi": lambda: questionnaire(5),
    "average, 100 items": lambda: averaged(100, 10, 1),
    "invariance, 15 groups of 12 items": lambda: compared(12, 3, 15, 3),
    **{
        f"invariance, {groups} groups of 20 items": lambda groups=groups: compared(20, 4, groups, 1)
        for groups in (10, 20, 30, 100)
    },
}

if __name__ == "__main__":
    if len(sys.argv) > 1:
        with threadpool_limits(1):
            figures = CASES[sys.argv[1]]()
        print(sys.argv[1], {key: round(value, 3) for key, value in figures.items()}, flush=True)
    else:
        describe_machine()
        for name in CASES:
            subprocess.run([sys.executable, __file__, name], check=True)
