"""Fifteen items whose model is not exactly true: the default average, and what else is done.

With `others` on the command line it runs the two usual remedies on fewer samples: lavaan with
modification indices, which needs R, and BSEM with small variances on all that the syntax omits.
"""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from common import run_study
from intervals import covered, of_params, of_prior, width

import bayes_penfa as bp

ITEMS = [f"x{j}" for j in range(15)]
SYNTAX = "\n".join(f"f{k} =~ " + " + ".join(ITEMS[5 * k : 5 * k + 5]) for k in range(3))
OWN = np.kron(np.eye(3), np.ones((5, 1))) > 0
LOADINGS = OWN * np.tile([0.8, 0.75, 0.7, 0.65, 0.6], 3)[:, None]
LOADINGS[[4, 9], [1, 2]] = 0.3
TRUTH = pd.Series(LOADINGS.ravel(), [f"f{k}=~{item}" for item in ITEMS for k in range(3)])
MAIN = TRUTH[OWN.ravel()]
OTHERS = TRUTH[~OWN.ravel()]
FACTORS = 0.3 + 0.7 * np.eye(3)
PAIRS = {(0, 1): 0.35, (2, 7): 0.3, (11, 12): 0.3}
DESIGNS = {
    "exact": {"rows": 500},
    "pairs": {"rows": 1000, "pairs": PAIRS},
    "minor": {"rows": 5000, "minor": 0.06},
    "both": {"rows": 2000, "pairs": PAIRS, "minor": 0.05},
    "heavy": {"rows": 500, "shape": "t"},
    "skewed": {"rows": 500, "shape": "skewed"},
    "ordinal": {"rows": 3000, "pairs": PAIRS, "minor": 0.05, "cuts": [-1, -0.2, 0.6]},
}


def residual_correlations(rng, pairs, minor):
    while True:
        upper = np.triu(rng.normal(0, minor, (15, 15)), 1)
        for cell, value in pairs.items():
            upper[cell] = value
        matrix = upper + upper.T + np.eye(15)
        if np.linalg.eigvalsh(matrix)[0] > 0.1:
            return matrix


def sources(rng, rows, shape):
    """Uncorrelated columns of unit variance: three for the factors, and the rest for residuals."""
    if shape == "skewed":
        return (rng.chisquare(3, (rows, 18)) - 3) / np.sqrt(6)
    normal = rng.standard_normal((rows, 18))
    return normal / np.sqrt(rng.chisquare(7, (rows, 1)) / 5) if shape == "t" else normal


def sample(rng, rows, pairs=None, minor=0.0, shape="normal", cuts=None):
    common = LOADINGS @ np.linalg.cholesky(FACTORS)
    unique = np.linalg.cholesky(residual_correlations(rng, pairs or {}, minor))
    unique *= np.sqrt(1 - (common**2).sum(axis=1))[:, None]
    values = sources(rng, rows, shape) @ np.hstack([common, unique]).T
    return pd.DataFrame(np.digitize(values, cuts) if cuts else values, columns=ITEMS)


def figures(kind, ends, chosen):
    return {
        f"{kind}: pattern": chosen[OTHERS.index].eq(OTHERS != 0).all(),
        f"{kind}: covers main": covered(ends, MAIN),
        f"{kind}: covers cross": covered(ends, OTHERS[OTHERS != 0]),
        f"{kind}: width of main": width(ends, MAIN),
    }


def averaged(design, rng):
    data = sample(rng, **design)
    fit = bp.Model(SYNTAX, data, std_lv=True, cross_loadings=True, ordered="cuts" in design).fit()
    found = {}
    for kind, misfit in (("exact", False), ("default", True)):
        posterior = fit.average(int(rng.integers(2**31)), progress=False, misfit=misfit)
        ends = of_params(posterior.params)
        found |= figures(kind, ends, posterior.params.selected.set_axis(ends.index))
    chosen = posterior.residual_pairs.query("selected")
    pairs = {(int(row.lhs[1:]), int(row.rhs[1:])) for row in chosen.itertuples()}
    true = set(design.get("pairs", ()))
    return found | {
        "pairs found": len(pairs & true) / len(true) if true else np.nan,
        "false pairs": len(pairs - true),
        "misfit": posterior.misfit["estimate"],
    }


def modified_in_lavaan(data):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.txt").write_text(SYNTAX + "\n")
        data.to_csv(Path(folder, "data.csv"), index=False)
        script = Path(__file__).resolve().with_suffix(".R")
        subprocess.run(["Rscript", script], cwd=folder, check=True, capture_output=True)
        ends = pd.read_csv(Path(folder, "loadings.csv"), index_col="name")
    return ends.reindex(TRUTH.index, fill_value=0.0)


def bsem(data, rng):
    pairs = "\n".join(f"{left} ~~ pen()*{right}" for left, right in combinations(ITEMS, 2))
    model = bp.Model(SYNTAX + "\n" + pairs, data, std_lv=True, cross_loadings=True)
    priors = {"loadings": bp.SmallVariance(0.1), "residual_covariances": bp.SmallVariance(0.05)}
    return of_prior(model, rng, priors)


def remedies(design, rng):
    data = sample(rng, **design)
    found = {}
    for kind, ends in (("lavaan", modified_in_lavaan(data)), ("bsem", bsem(data, rng))):
        found |= figures(kind, ends, (ends.lower > 0) | (ends.upper < 0))
    return found


if __name__ == "__main__":
    if "others" in sys.argv:
        for name in ("pairs", "minor", "both"):
            run_study(f"misfit-others-{name}", partial(remedies, DESIGNS[name]), 20)
    else:
        for name, design in DESIGNS.items():
            run_study(f"misfit-{name}", partial(averaged, design), 100)
