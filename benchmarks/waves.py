"""The default `invariance()` over time: its flags and its change, where the drift is known."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from common import run_study

import bayes_penfa as bp

LIKERT = (-1.0, -0.3, 0.4, 1.1)
DRIFT = {(3, 1): (0, 0.4), (2, 4): (0, -0.4), (1, 0): (-0.35, 0)}
RISING = (0, 0.2, 0.35, 0.5)


def panel(rng, people, means, items=6, shifts=(), dropout=0.0, cuts=None, minor=0.0, third=0.0):
    """Long data. The factor has an autocorrelation of .7, and each item's residuals correlate .3.

    `shifts[wave, item]` is added to that item's loading and intercept. After each wave about the
    share `dropout` leave for good, mostly high scorers. `minor` is the sd of the residual
    correlations that the model omits, and `third` moves the last item's third threshold in wave 1.
    """
    waves = len(means)
    lags = np.abs(np.subtract.outer(range(waves), range(waves)))
    factor = means + rng.multivariate_normal(np.zeros(waves), 0.7**lags, people)
    omitted = np.triu(rng.normal(0, minor, (items, items)), 1)
    root = np.linalg.cholesky(np.eye(items) + omitted + omitted.T).T
    stable = rng.normal(size=(people, items))
    present = np.ones(people, dtype=bool)
    frames = []
    for wave in range(waves):
        shift = np.array([dict(shifts).get((wave, item), (0, 0)) for item in range(items)])
        residuals = (0.3**0.5 * stable + 0.7**0.5 * rng.normal(size=stable.shape)) @ root
        loadings = np.linspace(0.8, 0.6, items) + shift[:, 0]
        rows = shift[:, 1] + factor[:, [wave]] * loadings + 0.7 * residuals
        if cuts:
            bounds = np.tile(cuts, (items, 1))
            bounds[-1, 2] += third * (wave == 1)
            rows = (rows[..., None] > bounds).sum(axis=-1)
        frames.append(
            pd.DataFrame(rows).add_prefix("x").assign(wave=wave, id=range(people))[present]
        )
        score = (rows.mean(axis=1) - rows.mean()) / rows.mean(axis=1).std()
        present &= rng.random(people) > 2 * dropout / (1 + np.exp(-2 * score))
    return pd.concat(frames, ignore_index=True)


def model_of(data, **options):
    syntax = "f =~ " + " + ".join(data.filter(regex="^x"))
    return bp.Model(syntax, data, time="wave", person="id", **options)


def figures(rows, name, truth):
    lower, upper = rows[f"{name}_lower"], rows[f"{name}_upper"]
    return {
        "covered": ((lower <= truth) & (truth <= upper)).mean(),
        "bias": (rows[name] - truth).mean(),
        "width": (upper - lower).mean(),
    }


def change(rng, means=RISING, **design):
    means = np.array(means)
    data = panel(rng, means=means, **design)
    model = model_of(data, ordered="cuts" in design)
    result = model.invariance(int(rng.integers(2**31)), progress=False)
    flagged = {(row.time, int(row.item[1:])) for row in result.items.query("flagged").itertuples()}
    drifting = {*design.get("shifts", ()), *([(1, 5)] if "third" in design else [])}
    later = result.factors[1:]
    found = {"pattern": flagged == drifting} | figures(later, "change", means[1:])
    return found | {"bias of the sum score": (later.sum_score_change - means[1:]).mean()}


def trial(rng, people):
    """One item drifts in both arms, and another only after the treatment."""
    both = {(1, 0): (0, 0.4)}
    control = panel(rng, people, np.array([0, 0.1]), shifts=both, dropout=0.2)
    treated = panel(rng, people, np.array([0, 0.5]), shifts=both | {(1, 3): (0, 0.5)}, dropout=0.2)
    data = pd.concat([control.assign(arm=0), treated.assign(arm=1, id=treated.id + people)])
    result = model_of(data, group="arm").invariance(int(rng.integers(2**31)), progress=False)
    flagged = {
        (row.group, row.time, row.item) for row in result.items.query("flagged").itertuples()
    }
    last = result.factors[-1:]
    sum_scores = result.factors.sum_score_change
    return {
        "pattern": flagged == {(0, 1, "x0"), (1, 1, "x0"), (1, 1, "x3")},
        **figures(last, "difference", 0.4),
        "bias of the sum score": sum_scores[3] - sum_scores[1] - 0.4,
    }


DESIGNS = {
    "invariant": partial(change, people=500),
    "drift": partial(change, people=500, shifts=DRIFT, dropout=0.2),
    "misfit": partial(change, people=2000, shifts=DRIFT, dropout=0.2, minor=0.06),
    "lasting": partial(change, people=500, shifts={(2, 1): (0, 0.4), (3, 1): (0, 0.4)}),
    "small": partial(change, people=80, dropout=0.1),
    "two": partial(change, means=(0, 0.4), people=500, shifts={(1, 2): (0, 0.4)}, dropout=0.2),
    "trial": partial(trial, people=400),
    "ordinal": partial(change, people=1000, shifts=DRIFT, dropout=0.2, cuts=LIKERT),
    "threshold": partial(change, people=1000, cuts=LIKERT, third=0.4),
}

if __name__ == "__main__":
    for name in [word for word in sys.argv[1:] if word in DESIGNS] or DESIGNS:
        run_study(f"waves-{name}", DESIGNS[name], 100)
