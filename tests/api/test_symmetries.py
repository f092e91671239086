"""Permuting items, rows or groups, or changing units, changes a result in that way alone."""

import numpy as np
import pandas as pd
import pytest
from support import quietly, with_gaps

import bayes_penfa as bp

SCALES = {name: [f"{name}{k}" for k in range(4)] for name in "fgh"}
ITEMS = [item for own in SCALES.values() for item in own]
INDICES = ["chisq", "df", "rmsea", "cfi", "srmr"]


def sample(rng, groups=1):
    """Three factors with two cross-loadings; in the second group one intercept is higher."""
    loadings = np.repeat(np.eye(3), 4, axis=0) * rng.uniform(0.55, 0.8, (12, 1))
    loadings[[1, 6], [2, 0]] = 0.35, -0.3
    n = 400 * groups
    scores = rng.multivariate_normal(np.zeros(3), 0.3 + 0.7 * np.eye(3), n)
    data = pd.DataFrame(scores @ loadings.T + rng.normal(0, 0.65, (n, 12)), columns=ITEMS)
    data["group"] = np.array(list("abc"))[np.arange(n) % groups]
    data["g2"] += 0.5 * (data["group"] == "b")
    return data


def permute_items(rng, scales, data):
    shuffled = {name: list(rng.permutation(scales[name])) for name in rng.permutation(list(scales))}
    return shuffled, data[rng.permutation(data.columns)]


def permute_all_but_markers(rng, scales, data):
    shuffled, data = permute_items(rng, {name: own[1:] for name, own in scales.items()}, data)
    return {name: [scales[name][0], *rest] for name, rest in shuffled.items()}, data


def permute_rows(rng, scales, data):
    return scales, data.sample(frac=1, random_state=rng)


def permute_groups(rng, scales, data):
    return scales, data.sort_values("group", ascending=False, kind="stable")


def change_units(rng, scales, data):
    return scales, data.assign(**data[ITEMS] * 10 ** rng.uniform(-2, 3, 12))


def change_origins(rng, scales, data):
    return scales, data.assign(**data[ITEMS] + rng.uniform(-50, 50, 12))


def fitted(scales, data, model, options):
    syntax = "\n".join(f"{name} =~ {' + '.join(own)}" for name, own in scales.items())
    with quietly():
        # The default smoothing is a constant in the data's units, worth up to 0.005 here.
        return bp.Model(syntax, data, **model).fit(smoothing=1e-13, **options)


def unit_free(fit):
    """The parameters by name, whichever way round a covariance was written."""
    params = fit.params
    ends = np.sort(params[["lhs", "rhs"]].to_numpy(str), axis=1)
    names = [
        f"{a}{op}{b}@{g}" for (a, b), op, g in zip(ends, params["op"], params["group"], strict=True)
    ]
    return params.set_axis(names).sort_index()


def assert_same(one, other, intercepts=True):
    assert one.converged
    assert other.converged
    first, second = (
        unit_free(fit).loc[lambda p: intercepts | (p["op"] != "~1")] for fit in (one, other)
    )
    pd.testing.assert_series_equal(first["std_all"], second["std_all"], atol=1e-3)
    assert first["shrunk"].equals(second["shrunk"])
    assert first["non_invariant"].equals(second["non_invariant"])
    pd.testing.assert_series_equal(
        one.fit_indices()[INDICES], other.fit_indices()[INDICES], rtol=0.01, atol=2e-3
    )
    scores = [fit.scores()[list(SCALES)].sort_index() for fit in (one, other)]
    assert scores[0].corrwith(scores[1]).min() > 0.9999


ONE_GROUP = {
    "maximum likelihood": ({}, {"shrink": None}),
    "cross-loadings": ({"cross_loadings": True, "std_lv": True}, {}),
    "cross-loadings with markers": ({"cross_loadings": True}, {}),
    "all loadings penalized": ({"std_lv": True}, {}),
    "standardized, MCP": (
        {"cross_loadings": True, "std_lv": True, "standardize": True},
        {"shrink": "mcp", "tuning": bp.Grid(8)},
    ),
}


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(ONE_GROUP)))
def test_one_group(seed, kind):
    rng = np.random.default_rng(seed)
    data = with_gaps(sample(rng), 0.01 * (seed % 2), seed)
    fit = fitted(SCALES, data, *ONE_GROUP[kind])
    for change in (permute_items, permute_rows, change_units, change_origins):
        changed = fitted(*change(rng, SCALES, data), *ONE_GROUP[kind])
        assert_same(fit, changed, intercepts=change is not change_origins)


def test_group_differences():
    """The markers are taken to be invariant, so they are part of the model."""
    rng = np.random.default_rng(0)
    data, settings = sample(rng, 3), ({"group": "group"}, {"shrink": None, "diff": "alasso"})
    fit = fitted(SCALES, data, *settings)
    assert unit_free(fit)["non_invariant"]["~1g2@b"]
    for change in (permute_all_but_markers, permute_rows, permute_groups, change_units):
        assert_same(fit, fitted(*change(rng, SCALES, data), *settings))


@pytest.mark.parametrize("rotation", ["oblimin", "geomin", "varimax"])
def test_exploration(rotation):
    rng = np.random.default_rng(0)
    data = sample(rng)

    def explored(rows):
        found = bp.efa(rows.drop(columns="group"), range(2, 5), rotation=rotation)
        results = (found, found.to_model().fit())
        return pd.concat([r.loadings(standardized=True).sort_index() for r in results])

    expected = explored(data)
    for change in (permute_items, permute_rows, change_units, change_origins):
        pd.testing.assert_frame_equal(explored(change(rng, SCALES, data)[1]), expected, atol=3e-3)
