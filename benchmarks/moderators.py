"""`invariance()` with three correlated moderators: its flags and effects, or with `speed` its time.

The time of ds14 needs that file's path in the variable DS14, since it is not shipped.
"""

import os
import sys
from functools import partial

import numpy as np
import pandas as pd
from common import describe_machine, peak_megabytes, run_study, seconds
from speed import in_r
from threadpoolctl import threadpool_limits

import bayes_penfa as bp

NAMES = ["age", "sex", "income"]
EFFECTS = np.array([0.3, -0.4, 0.0])
BIAS = {("age", 0): (0, 0.3), ("sex", 3): (0, 0.5), ("income", 6): (-0.35, 0)}
LIKERT = [-1.0, -0.3, 0.4, 1.1]
DESIGNS = {
    "no bias": ({"rows": 1000, "bias": {}}, 100),
    "bias": ({"rows": 1000, "bias": BIAS}, 100),
    "ordinal": ({"rows": 2000, "bias": BIAS, "cuts": LIKERT}, 30),
}


def model(rng, rows, bias, cuts=None, items=8, factors=1):
    """`bias[moderator, item]` is added to the item's loading and intercept, for each unit."""
    z = rng.multivariate_normal(np.zeros(3), 0.3 + 0.7 * np.eye(3), rows)
    z[:, 1] = (z[:, 1] > 0) - 0.5
    slopes = np.array([[bias.get((name, j), (0, 0)) for j in range(items)] for name in NAMES])
    owner = np.arange(items) * factors // items
    scores = rng.multivariate_normal(np.zeros(factors), 0.3 + 0.7 * np.eye(factors), rows)
    scores = (z @ EFFECTS)[:, None] + np.exp(0.1 * z[:, :1]) * scores
    loadings = np.linspace(0.6, 0.85, items) + z @ slopes[..., 0]
    values = z @ slopes[..., 1] + scores[:, owner] * loadings + rng.normal(0, 0.7, (rows, items))
    data = pd.DataFrame(np.digitize(values, cuts) if cuts else values).add_prefix("x")
    syntax = "\n".join(f"f{k} =~ " + " + ".join(data.columns[owner == k]) for k in range(factors))
    data = data.assign(age=45 + 12 * z[:, 0], sex=z[:, 1] + 0.5, income=z[:, 2])
    return bp.Model(syntax, data, moderators=NAMES, ordered=bool(cuts))


def replicate(design, rng):
    result = model(rng, **design).invariance(int(rng.integers(2**31)), progress=False)
    flagged = {
        (row.moderator, int(row.item[1:])) for row in result.items.itertuples() if row.flagged
    }
    effects = result.factors
    return {
        "pattern": flagged == set(design["bias"]),
        "effects covered": pd.Series(EFFECTS).between(effects.lower, effects.upper).mean(),
        "effects error": np.sqrt(np.mean((effects["mean"] - EFFECTS) ** 2)),
    }


def timed(**design):
    def work():
        return (
            model(np.random.default_rng(0), bias=BIAS, **design).invariance(1, progress=False).items
        )

    return {"seconds": round(seconds(work, 1), 1), "peak MB so far": round(peak_megabytes())}


def type_d(path):
    """The whole analysis with its four classical fits, beside lavaan's scalar fit by sex."""
    data = pd.read_csv(path)
    syntax = "\n".join(f"{s}_ =~ " + " + ".join(data.filter(regex=f"^{s}")) for s in ("Si", "Na"))

    def work():
        result = bp.Model(syntax, data, moderators=["Age", "Male"]).invariance(1, progress=False)
        return result.items, result.factors, result.tests

    return {"ours": seconds(work, 5), "lavaan": in_r("scalar", syntax, data, 5, "Male")}


if __name__ == "__main__":
    if "speed" in sys.argv:
        describe_machine()
        with threadpool_limits(1):
            if path := os.environ.get("DS14"):
                print("ds14", type_d(path), flush=True)
            print("8 ordinal items, 2,000 rows", timed(rows=2000, cuts=LIKERT), flush=True)
            print("25 items, 2,800 rows", timed(rows=2800, items=25, factors=5), flush=True)
            for rows in (1000, 10_000, 100_000):
                print(f"8 items, {rows:,} rows", timed(rows=rows), flush=True)
    else:
        for name, (design, replications) in DESIGNS.items():
            run_study(f"moderators-{name}", partial(replicate, design), replications)
