"""Models and helpers that several test files use."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_penfa as bp

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "tests" / "reference"
NINE = "visual =~ x1 + x2 + x3\nverbal =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
DEMOCRACY = """
ind60 =~ x1 + x2 + x3
dem60 =~ y1 + y2 + y3 + y4
dem65 =~ y5 + y6 + y7 + y8
dem60 ~ a*ind60
dem65 ~ c*ind60 + b*dem60
indirect := a*b
"""


def case(name):
    return json.loads(next(REFERENCE.rglob(f"{name}.json")).read_text())


PAPER = case("paper_mle")["syntax"]
NINETEEN = case("paper_mle_two_groups")["syntax"]


def data_file(name):
    for folder in (ROOT / "data", ROOT.parent / "shared" / "data"):
        if (folder / name).exists():
            return folder / name
    pytest.skip(f"{name} may not be shipped with the project, and no copy lies beside it")


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.PenfaWarning)
        yield


def with_gaps(frame, share=0.08, seed=0):
    numeric = frame.select_dtypes("number")
    return frame.assign(**numeric.mask(np.random.default_rng(seed).random(numeric.shape) < share))


def heywood_sample(n=20):
    """Rows whose one-factor solution has a negative uniqueness for a."""
    correlations = np.array(
        [[1, 0.8, 0.7, 0.6], [0.8, 1, 0.4, 0.35], [0.7, 0.4, 1, 0.3], [0.6, 0.35, 0.3, 1]]
    )
    return exact_rows(correlations, n, list("abcd"))


def exact_rows(cov, n, names):
    """Rows with exactly this covariance matrix."""
    noise = np.random.default_rng(0).standard_normal((n, len(cov)))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(n)
    return pd.DataFrame(white @ np.linalg.cholesky(cov).T, columns=names)


def random_model(seed, groups=1, gaps=False, loop=False):
    """A seeded structural model with penalized loadings, paths and covariances, and its data."""
    rng = np.random.default_rng(seed)

    def some(low, high):
        return f"{rng.uniform(low, high):.2f}"

    population = "\n".join(
        [
            *(
                f"f{k} =~ " + " + ".join(f"{some(0.6, 0.9)}*x{3 * k + j}" for j in range(3))
                for k in range(3)
            ),
            f"f0 =~ {some(0.1, 0.4)}*x4",
            f"f1 ~ {some(0.3, 0.6)}*f0 + {some(-0.5, 0.5)}*z",
            f"f2 ~ {some(0.3, 0.6)}*f1",
            f"x1 ~~ {some(0.1, 0.3)}*x7",
            f"x2 + z ~ {some(-2, 2)}*1",
        ]
    )
    sizes = 400 if groups == 1 else rng.integers(200, 400, groups).tolist()
    data = bp.simulate(population, sizes, seed=rng)
    syntax = f"""
        f0 =~ x0 + x1 + x2 + pen()*x{rng.choice([4, 5])} + pen()*x8
        f1 =~ x3 + x4 + x5
        f2 =~ x6 + tie*x7 + tie*x8
        f1 ~ f0 + pen()*z {"+ pen()*f2" * loop}
        f2 ~ f1 + pen()*f0
        x1 ~~ pen()*x7 + pen()*x{rng.choice([3, 5])}
        {"x2 ~ 1" * int(rng.integers(2))}
    """
    if gaps:
        data = data.assign(**with_gaps(data[["x0", "x4", "z"]], 0.15, seed))
    return bp.Model(syntax, data, group="group" if groups > 1 else None)


def estimates(fit):
    """The estimates by parameter and group, whatever order the model was written in."""
    params = fit.params
    ends = [
        tuple(sorted(row[:2])) if row[2] == "~~" else tuple(row[:2])
        for row in params[["lhs", "rhs", "op"]].to_numpy()
    ]
    keys = [
        f"{a}{op}{b}@{group}"
        for (a, b), op, group in zip(ends, params["op"], params["group"], strict=True)
    ]
    return pd.Series(params["estimate"].to_numpy(), keys).sort_index()
