"""Our whole automatic fit, from syntax and rows, beside other packages. Warm, on one thread."""

import os
import shutil
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import ten_groups
from common import (
    NINE,
    NINETEEN,
    PAPER,
    automatic_fit,
    describe_machine,
    peak_megabytes,
    seconds,
    simulated,
)
from threadpoolctl import threadpool_limits

import bayes_penfa as bp

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def in_r(package, syntax, data, repeats, group=None):
    """NaN where R or the package is missing, or the fit fails or takes too long."""
    if shutil.which("Rscript") is None:
        return float("nan")
    with tempfile.TemporaryDirectory() as folder:
        model, rows = Path(folder, "model.txt"), Path(folder, "data.csv")
        model.write_text(syntax + "\n")
        data.to_csv(rows, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), package, model, rows, str(repeats)]
        try:
            return float(
                subprocess.check_output(
                    command + [group] * bool(group), env=os.environ | ONE_THREAD, timeout=600
                )
            )
        except subprocess.SubprocessError:
            return float("nan")


def terms_by_factor(syntax):
    """Each factor's terms that are not fixed to zero, with its anchor first."""
    lines = (line.split(" =~ ") for line in syntax.splitlines() if "=~" in line)
    return {
        factor: sorted(
            (term for term in terms.split(" + ") if not term.startswith("0*")),
            key=lambda term: "*" not in term,
        )
        for factor, terms in lines
    }


def with_starts(syntax, fit):
    """The model with starts of 0.7 for main loadings and 0 for the rest.

    From its own starts lavaan takes far longer on the larger models, which would flatter us.
    """
    sizes = fit.loadings(standardized=True).abs().groupby(level=-1).mean()
    main = sizes.idxmax(axis=1)

    def started(factor, term):
        return term if "*" in term else f"start({0.7 * (main[term] == factor)})*{term}"

    lines = [
        f"{factor} =~ " + " + ".join(started(factor, term) for term in terms)
        for factor, terms in terms_by_factor(syntax).items()
    ]
    return "\n".join(lines + [line for line in syntax.splitlines() if "=~" not in line])


def in_semopy(syntax, data, repeats):
    """semopy has no NA*, and no mean structure over groups, so it gets the model with markers."""
    if find_spec("semopy") is None:
        return float("nan")
    import semopy

    lines = [
        f"{factor} =~ " + " + ".join(terms) for factor, terms in terms_by_factor(syntax).items()
    ]
    return seconds(lambda: semopy.Model("\n".join(lines).replace("NA*", "")).fit(data), repeats)


def shuffled(count, seed):
    """The first row stays, because its group is the reference."""
    return [0, *np.random.default_rng(seed).permutation(np.arange(1, count))]


def afresh(syntax, data, repeats, group):
    """The time of fits that share no object: each has its own text, and its own order of rows."""
    cases = [(f"{syntax}\n# {k}", data.iloc[shuffled(len(data), k)]) for k in range(repeats + 1)]
    return seconds(lambda: automatic_fit(*cases.pop(), group), repeats)


def row(syntax, data, repeats, group=None):
    fit = automatic_fit(syntax, data, group)
    assert fit.converged
    times = {"ours": afresh(syntax, data, repeats, group), "peak MB": peak_megabytes()}
    fits = [automatic_fit(syntax, data, group) for _ in range(4)]
    times["params"] = seconds(lambda: fits.pop().params, 3)
    times["lavaan"] = in_r("lavaan", with_starts(syntax, fit), data, repeats, group)
    small = data.shape[1] <= 50
    times["semopy"] = in_semopy(syntax, data, 5) if small and not group else float("nan")
    times["penfa"] = (
        in_r("penfa", with_starts(syntax, fit), data, 1, group) if small else float("nan")
    )
    return times | {"ours / lavaan": times["ours"] / times["lavaan"]}


def report_seconds(fit):
    with tempfile.TemporaryDirectory() as folder:
        return seconds(lambda: fit.report(Path(folder, "report.html")), 2)


def other_times():
    hs, bfi = bp.datasets.holzinger_swineford(), bp.datasets.bfi().iloc[:, :25]
    nine = bp.Model(NINE, hs, std_lv=True, cross_loadings=True)
    ten = ten_groups.sample(np.random.default_rng(0))
    five = "\n".join(f"{k} =~ " + " + ".join(f"{k}{j}" for j in range(1, 6)) for k in "ACENO")
    marked = "\n".join(
        line + "".join(f" + pen()*x{j}" for j in range(1, 10) if f"x{j}" not in line)
        for line in NINE.splitlines()
    )
    return {
        "200-point MCP path, nine tests": seconds(lambda: nine.path(shrink="mcp", etas=200)),
        "the same in lslx": in_r("lslx", marked, hs, 3),
        "MCP differences, ten groups": seconds(lambda: ten.fit(shrink=None, diff="mcp"), 1),
        "efa, bfi's complete rows, 5 factors": seconds(lambda: bp.efa(bfi.dropna(), 5)),
        "bfi with gaps, all cross-loadings": seconds(
            lambda: bp.Model(five, bfi, cross_loadings=True).fit()
        ),
        "the report of that fit": report_seconds(bp.Model(five, bfi, cross_loadings=True).fit()),
    }


if __name__ == "__main__":
    describe_machine()
    with threadpool_limits(1):
        print(pd.Series(other_times()).round(3).to_string(), flush=True)
        cases = {
            "9 tests": (PAPER, bp.datasets.holzinger_swineford(), 41),
            "19 tests, 2 groups": (NINETEEN, bp.datasets.holzinger_swineford_19(), 15, "school"),
            "25 items, 5 factors": (*simulated(25, 5, 1000), 15),
            "50 items, 5 factors": (*simulated(50, 5, 1000), 7),
            "100 items, 10 factors": (*simulated(100, 10, 1000), 3),
        }
        for name, case in cases.items():
            print(name, {key: round(value, 4) for key, value in row(*case).items()}, flush=True)
