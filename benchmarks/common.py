"""Models, timing and the study runner's settings, shared by the benchmarks."""

import os
import platform
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import bayes_penfa as bp

NINE = "visual =~ x1 + x2 + x3\nverbal =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
PAPER_TUNING = bp.UBRE(gamma=4.5)
CHECKPOINTS = Path(__file__).parent / "checkpoints"


def anchored(anchors, count, scale="NA"):
    """Every item on every factor, but that an anchor (by number, from 1) loads on its own alone."""
    return "\n".join(
        f"f{k} =~ "
        + " + ".join(
            f"{scale if j == anchor else 0}*x{j}" if j in anchors else f"x{j}"
            for j in range(1, count + 1)
        )
        for k, anchor in enumerate(anchors, 1)
    )


PAPER = anchored([1, 4, 7], 9)
NINETEEN = anchored([1, 9, 12, 14], 19, 1) + "\nx1 + x9 + x12 + x14 ~ 0*1\nf1 + f2 + f3 + f4 ~ NA*1"


def population(items, factors, groups=1):
    """Main loadings of 0.7, one cross-loading of 0.3 a factor, and correlations of 0.3.

    In every fifth group one loading is 0.4 lower and one intercept 0.4 higher.
    """
    size, lines = items // factors, []
    for k in range(factors):
        lines += [f"f{k + 1} =~ 0.7*x{k * size + j}" for j in range(1, size + 1)]
        lines += [f"f{k + 1} ~~ 0.3*f{other + 1}" for other in range(k)]
    lines += [f"f{k + 1} =~ 0.3*x{(k + 1) % factors * size + size}" for k in range(factors)]
    if groups > 1:
        odd = np.arange(groups) % 5 == 1
        lines[2] = f"f1 =~ c({', '.join(np.where(odd, '0.3', '0.7'))})*x3"
        lines.append(f"x{size + 2} ~ c({', '.join(np.where(odd, '0.4', '0'))})*1")
    return "\n".join(lines)


def simulated(items, factors, rows, groups=1):
    """The syntax with anchors, and data."""
    sizes = rows if groups == 1 else [rows] * groups
    data = bp.simulate(population(items, factors, groups), sizes, seed=0, standardized=True)
    anchors = list(range(1, items + 1, items // factors))
    return anchored(anchors, items, "NA" if groups == 1 else 1), data


def seconds(work, repeats=9):
    """The median time after one warm-up."""
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.PenfaWarning)
        for _ in range(repeats + 1):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def peak_megabytes():
    """This process's peak resident memory, on Linux."""
    status = Path("/proc/self/status").read_text()
    if "VmHWM" in status:
        return int(status.split("VmHWM:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def describe_machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")


def run_study(name, replicate, replications):
    """Run or resume a study. A number on the command line replaces the count of replications."""
    CHECKPOINTS.mkdir(exist_ok=True)
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), replications)
    jobs = int(os.environ.get("JOBS", -1))
    found = bp.study(
        replicate, count, seed=2021, n_jobs=jobs, checkpoint=CHECKPOINTS / f"{name}.jsonl"
    )
    print(f"\n{name}: {count} replications, {len(found.failures)} failed, {found.warned} warned")
    print(found.summary()[["mean", "mcse", "n"]].round(4).to_string(), flush=True)
    return found


def automatic_fit(syntax, data, group=None):
    """The whole tuned fit, from the data frame on; with groups, of their differences too."""
    model = bp.Model(syntax, data, group=group, std_lv=group is None)
    return model.fit(diff="alasso" if group else None)
