"""Ordinal items whose answers are missing at random."""

import numpy as np
import pandas as pd
import pytest

import bayes_penfa as bp
from bayes_penfa.samples.ordinal.completion import fixed_point
from bayes_penfa.samples.ordinal.completion.vector import CompletedVector
from bayes_penfa.samples.ordinal.summary import StatisticVector

SYNTAX = "one =~ a + b + c; two =~ d + e + f"


def answers(n, sizes, seed=0):
    """Two factors. The result has all rows, and those of people who skip the second scale."""
    rng = np.random.default_rng(seed)
    factors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n)
    rows = 0.75 * factors.repeat(3, axis=1) + rng.normal(0, 0.66, (n, 6))
    for k, size in enumerate(sizes):
        cuts = np.linspace(-1.6, 1.6, size + 1)[1:-1]
        rows[:, k] = np.digitize(rows[:, k], cuts) if size else 5 + 3 * rows[:, k]
    score = rows[:, :2].sum(axis=1)
    skipped = rows.copy()
    skipped[rng.logistic(size=n) < 2 * (score - score.mean()) / score.std() - 0.7, 3:] = np.nan
    skipped[rng.random(n) < 0.2, 2] = np.nan
    return rows, skipped


def completed(rows, sizes, weights):
    placed = np.ones(np.maximum(sizes - 1, 0).sum(), dtype=bool)
    return CompletedVector(rows, sizes, weights, placed, rows[:, :0])


SIZES = [np.array(own) for own in ([4] * 6, [2] * 6, [4, 3, 0, 2, 0, 5])]


@pytest.mark.parametrize("sizes", SIZES, ids=["four", "binary", "mixed"])
def test_the_statistics_are_those_of_the_complete_rows(sizes):
    rows, skipped = answers(8000, sizes)
    weights = np.ones(len(rows))
    right = StatisticVector(rows, sizes, weights).values
    found = completed(skipped, sizes, weights)
    errors = np.sqrt(found.variances)
    assert np.abs((found.values - right) / errors).max() < 3
    assert np.abs((StatisticVector(skipped, sizes, weights).values - right) / errors).max() > 6


@pytest.mark.parametrize("sizes", SIZES[::2], ids=["four", "mixed"])
def test_the_influences_are_the_derivatives_by_the_weights(sizes, monkeypatch):
    monkeypatch.setattr(fixed_point, "_TOLERANCE", 1e-9)
    skipped = answers(2000, sizes)[1]
    found = completed(skipped, sizes, np.ones(len(skipped)))
    change = np.random.default_rng(1).normal(0, 0.01, len(skipped))
    moved = completed(skipped, sizes, 1 + change).values - found.values
    foretold = sum(part @ change[rows] for rows, part in found.influences())
    assert np.linalg.norm(foretold - moved) < 0.08 * np.linalg.norm(moved)


def test_one_gap_changes_next_to_nothing():
    data = pd.DataFrame(answers(400, SIZES[0])[0], columns=list("abcdef"))
    data.loc[0, "a"] = np.nan
    default, pairwise = (
        bp.Model(SYNTAX, data, ordered=True, std_lv=True, missing=own).fit(shrink=None)
        for own in ("fiml", "pairwise")
    )
    columns = ["estimate", "se"]
    np.testing.assert_allclose(default.params[columns], pairwise.params[columns], atol=0.004)
    assert "missing at random" in default.summary()
    assert "missing completely at random" in pairwise.summary()


def test_reversing_an_item_only_turns_its_sign():
    data = pd.DataFrame(answers(400, SIZES[0])[1], columns=list("abcdef"))
    fits = [
        bp.Model(SYNTAX, own, ordered=True, std_lv=True).fit(shrink=None).params.query("op == '=~'")
        for own in (data, data.assign(e=-data["e"])[::-1])
    ]
    columns = ["estimate", "se"]
    np.testing.assert_allclose(fits[0][columns], fits[1][columns].abs(), atol=1e-6)


def test_auxiliary_columns_mend_a_scale_that_was_skipped_whole():
    rows, skipped = (pd.DataFrame(own, columns=list("abcdef")) for own in answers(6000, SIZES[0]))

    def thresholds(data, **options):
        fit = bp.Model("two =~ d + e + f", data, ordered=True, **options).fit(shrink=None)
        return fit.params.query("op == '|'")["estimate"]

    right = thresholds(rows)
    # The error of one threshold is about 0.025.
    assert abs((thresholds(skipped, auxiliary=["a", "b"]) - right).mean()) < 0.04
    with pytest.warns(bp.PenfaWarning, match="Dropped"):
        assert (thresholds(skipped) - right).min() > 0.1
