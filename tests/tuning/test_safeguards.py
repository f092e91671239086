"""Selection must not damage the model, and must leave a sound fit as it is."""

import numpy as np
import pandas as pd
import pytest
from support import DEMOCRACY, NINE, data_file, exact_rows, quietly

import bayes_penfa as bp


def syntax_of(scales):
    return "\n".join(f"{name} =~ {' + '.join(items)}" for name, items in scales.items())


def numbered(stem, first, last):
    return [f"{stem}{k}" for k in range(first, last + 1)]


def moments(name, n):
    return bp.Moments(pd.read_csv(data_file(f"{name}_cor.csv"), index_col=0), n=n)


def standardized(fit):
    return fit.loadings(standardized=True).sort_index().sort_index(axis=1)


def removed(fit):
    zeros = fit.params.query("shrunk")
    return set(zeros["lhs"] + zeros["op"] + zeros["rhs"])


SCALES = {
    "money": numbered("a", 1, 6),
    "health": numbered("b", 1, 5),
    "thrill": numbered("c", 1, 4),
}


def doublet_beside_a_weak_factor(seed):
    loadings = np.repeat(np.diag([0.55, 0.7, 0.45]), [6, 5, 4], axis=0)
    cov = loadings @ np.array([[1, 0.4, 0.4], [0.4, 1, 0.85], [0.4, 0.85, 1]]) @ loadings.T
    cov[[4, 5], [5, 4]] += 0.35
    np.fill_diagonal(cov, 1)
    rows = np.random.default_rng(seed).standard_normal((800, 15)) @ np.linalg.cholesky(cov).T
    return pd.DataFrame(rows, columns=np.concatenate(list(SCALES.values())))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_doublet_cannot_take_a_factor_from_its_items(seed):
    model = bp.Model(syntax_of(SCALES), doublet_beside_a_weak_factor(seed), cross_loadings=True)
    with pytest.warns(bp.PenfaWarning, match="thrill lose its own c1.* defined by a5, a6.* held"):
        fit = model.fit()
    home = fit.loadings(standardized=True).abs().idxmax(axis=1)
    assert all((home[own] == name).all() for name, own in SCALES.items())
    assert fit.converged
    assert fit.admissible


def test_a_takeover_under_a_chosen_penalty_is_named():
    data = doublet_beside_a_weak_factor(2)
    model = bp.Model(syntax_of(SCALES), data, std_lv=True, cross_loadings=True)
    with pytest.warns(bp.PenfaWarning, match="The cross-loadings let (thrill|health) lose its own"):
        model.fit(shrink=bp.Lasso(0.005))


def test_items_under_the_wrong_factor_may_still_move():
    loadings = np.repeat(np.eye(2), [3, 7], axis=0) * 0.7
    cov = loadings @ np.array([[1, 0.3], [0.3, 1]]) @ loadings.T
    np.fill_diagonal(cov, 1)
    data = exact_rows(cov, 500, numbered("x", 0, 9))
    syntax = syntax_of({"f": numbered("x", 0, 3), "g": numbered("x", 4, 9)})
    fit = bp.Model(syntax, data, std_lv=True, cross_loadings=True).fit()
    np.testing.assert_allclose(fit.loadings(standardized=True), loadings, atol=0.04)


@pytest.mark.parametrize(
    "structure", ["", "speed ~ visual + verbal", "g =~ visual + verbal + speed"]
)
def test_the_selection_does_not_depend_on_the_marker(hs, structure):
    scales = {"visual": numbered("x", 1, 3), "verbal": numbered("x", 4, 6)}
    scales["speed"] = numbered("x", 7, 9)
    first, *others = (
        bp.Model(
            syntax_of({name: own[k:] + own[:k] for name, own in scales.items()}) + "\n" + structure,
            hs,
            cross_loadings=True,
        ).fit()
        for k in range(3)
    )
    for fit in others:
        pd.testing.assert_frame_equal(standardized(fit), standardized(first), atol=1e-3)
        assert removed(fit) == removed(first)


def test_with_markers_the_fit_is_that_of_unit_variances_and_still_a_mode(hs, sparse_fit, tmp_path):
    fit = bp.Model(NINE, hs, cross_loadings=True).fit()
    pd.testing.assert_frame_equal(standardized(fit), standardized(sparse_fit), atol=1e-5)
    assert fit.loadings().loc["x1", "visual"] == 1
    assert fit.edf == pytest.approx(sparse_fit.edf, abs=0.25)
    precision = bp.load(fit.save(tmp_path / "fit.penfa")).prior_precision
    np.testing.assert_allclose(precision @ fit.coef, -fit._estimate.point.gradient, atol=1e-3)


def test_markers_do_not_matter_to_factors_that_are_mostly_explained(democracy):
    turned = DEMOCRACY.replace("y5 + y6", "y6 + y5").replace("y1 + y2 + y3", "y3 + y2 + y1")
    one, other = (
        bp.Model(syntax + "ind60 =~ pen()*y5; dem65 =~ pen()*y4", democracy).fit()
        for syntax in (DEMOCRACY, turned)
    )
    assert removed(one) == removed(other)


def test_a_penalty_in_the_markers_units_says_so(hs):
    with pytest.warns(bp.PenfaWarning, match="marker.*std_lv=True"):
        bp.Model(NINE, hs, cross_loadings=True).fit(shrink="lasso")
    with pytest.warns(bp.PenfaWarning, match="marker.*std_lv=True"):
        bp.Model(NINE, hs, cross_loadings=True, group="school", equal=["loadings"]).fit()


def test_a_bifactor_model_keeps_the_fit_of_maximum_likelihood():
    scales = {
        "general": numbered("t", 1, 24),
        "verbal": numbered("t", 5, 9),
        "speed": numbered("t", 10, 13),
        "memory": numbered("t", 14, 19),
    }
    model = bp.Model(syntax_of(scales), moments("harman74", 145), std_lv=True, orthogonal=True)
    fit = model.fit()
    assert fit.fit_indices()["srmr"] == pytest.approx(0.067, abs=0.003)  # lavaan's, without penalty
    assert "large loadings were left unpenalized" in fit.summary()
    with pytest.warns(bp.PenfaWarning, match="Shrinkage has raised the SRMR from 0.06"):
        model.fit(tuning=bp.UBRE(gamma=5))


@pytest.mark.parametrize(("weak", "kept"), [(0.3, 4), (0.05, 0)])
def test_a_group_factor_is_deleted_only_if_the_data_do_without_it(weak, kept):
    specific = np.repeat(np.diag([0.5, 0.5, weak]), 4, axis=0)
    loadings = np.column_stack([np.tile([0.45, 0.6, 0.7, 0.8], 3), specific])
    cov = loadings @ loadings.T
    np.fill_diagonal(cov, 1)
    scales = {"g": numbered("y", 0, 11)} | {
        f"s{k}": numbered("y", 4 * k, 4 * k + 3) for k in range(3)
    }
    data = exact_rows(cov, 400, scales["g"])
    with quietly():
        fit = bp.Model(syntax_of(scales), data, std_lv=True, orthogonal=True).fit()
    assert sum(name.startswith("s2") for name in removed(fit)) == 4 - kept
    assert fit.admissible == bool(kept)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_sparse_step_after_an_exploration_still_fits(count):
    fit = bp.efa(moments("judges", 43), count).to_model().fit(heywood="hirose")
    assert fit.fit_indices()["srmr"] < min(fit.refit().fit_indices()["srmr"] + 0.025, 0.06)
    assert fit.params["shrunk"].any()


def test_advice_is_not_already_taken(hs):
    with pytest.warns(bp.PenfaWarning) as caught:
        bp.Model(NINE, hs[:100], cross_loadings=True).fit()
    said = " ".join(str(warning.message) for warning in caught)
    assert "UBRE favours" in said
    assert "cross_loadings" not in said
    assert "pare the main" not in said
