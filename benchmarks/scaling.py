"""Time and peak memory at a usual size and at ten times that, from the rows to the summary.

Each case runs in a process of its own, after a small one that loads the compiled code.
"""

import subprocess
import sys
import time
import warnings
from statistics import NormalDist

import numpy as np
import pandas as pd
import waves
from common import describe_machine, peak_megabytes

import bayes_penfa as bp

SEEDED = {"seed": 1, "progress": False}


def scale(rows, items, factors, groups=1, categories=0, missing=0):
    """Syntax and data with loadings of 0.7. `missing` is the number of rows with gaps."""
    rng = np.random.default_rng(0)
    size = rows * groups
    scores = 0.3**0.5 * rng.normal(size=(size, 1)) + 0.7**0.5 * rng.normal(size=(size, factors))
    owner = np.arange(items) * factors // items
    values = 0.7 * scores[:, owner] + 0.71 * rng.normal(size=(size, items))
    if categories:
        cuts = [NormalDist().inv_cdf(k / categories) for k in range(1, categories)]
        values = np.searchsorted(cuts, values) + 1.0
    values[np.arange(missing)[:, None], rng.integers(items, size=(missing, 3))] = np.nan
    data = pd.DataFrame(values).add_prefix("x")
    syntax = "\n".join(f"f{k} =~ " + " + ".join(data.columns[owner == k]) for k in range(factors))
    return syntax, data.assign(g=np.arange(groups).repeat(rows))


def averaged(**design):
    model = bp.Model(*scale(**design), std_lv=True, cross_loadings=True)
    return model.fit().average(**SEEDED)


def compared(**design):
    model = bp.Model(*scale(**design), group="g", ordered="categories" in design)
    return model.invariance(**SEEDED)


def over_time(count):
    data = waves.panel(np.random.default_rng(0), 1000, np.linspace(0, 0.5, count), 4, {}, 0.02)
    return waves.model_of(data).invariance(**SEEDED)


def moderated(count):
    syntax, data = scale(2000, 8, 1)
    columns = pd.DataFrame(np.random.default_rng(1).normal(size=(2000, count))).add_prefix("z")
    return bp.Model(syntax, data.join(columns), moderators=list(columns)).invariance(**SEEDED)


CASES = {
    "rows": (lambda n: averaged(rows=n, items=25, factors=5), 10_000),
    "items": (lambda n: averaged(rows=1000, items=n, factors=3), 15),
    "groups": (lambda n: compared(rows=300, items=12, factors=3, groups=n), 20),
    "groups, plain fit": (
        lambda n: bp.Model(*scale(300, 12, 3, n), group="g").fit(shrink=None),
        20,
    ),
    "categories": (lambda n: compared(rows=1000, items=12, factors=3, groups=3, categories=n), 2),
    "rows with gaps": (lambda n: averaged(rows=3000, items=25, factors=5, missing=n), 200),
    "waves": (over_time, 3),
    "moderators": (moderated, 2),
}


def measure(name, size):
    warnings.simplefilter("ignore", bp.PenfaWarning)
    work, usual = CASES[name]
    work(usual)
    start = time.perf_counter()
    work(size).summary()
    seconds = time.perf_counter() - start
    print(f"{name}, {size:,}: {seconds:.1f} s, {peak_megabytes():.0f} MB", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        describe_machine()
        for name, (_, usual) in CASES.items():
            for size in (usual, 10 * usual):
                subprocess.run([sys.executable, __file__, name, str(size)], check=True)
