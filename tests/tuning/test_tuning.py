import numpy as np
import pandas as pd
import pytest
from scipy.linalg import sqrtm
from support import NINE, NINETEEN, PAPER, estimates, heywood_sample, quietly, random_model

import bayes_penfa as bp
from bayes_penfa.solvers import penalized
from bayes_penfa.tuning import ranges


def twenty_five_items():
    population = "\n".join(
        f"f{k} =~ "
        + " + ".join(f"0.7*x{5 * k + j}" for j in range(5))
        + f" + 0.3*x{(5 * k + 9) % 25}"
        for k in range(5)
    )
    data = bp.simulate(population + "\nf0 + f1 ~~ 0.3*f2 + 0.3*f3", 1000, seed=0, standardized=True)
    syntax = "\n".join(
        f"f{k} =~ " + " + ".join("0*" * (j % 5 == 0 and j != 5 * k) + f"x{j}" for j in range(25))
        for k in range(5)
    )
    return bp.Model(syntax, data, std_lv=True), {}


MODELS = {
    "nine": lambda: (bp.Model(PAPER, bp.datasets.holzinger_swineford()), {}),
    "nineteen": lambda: (
        bp.Model(NINETEEN, bp.datasets.holzinger_swineford_19(), group="school"),
        {"diff": "alasso"},
    ),
    "twenty-five": twenty_five_items,
}


@pytest.mark.parametrize("name", MODELS)
def test_eta_does_not_depend_on_the_start(name, monkeypatch):
    model, options = MODELS[name]()
    chosen = model.fit(**options).eta
    assert model.fit(tuning=bp.UBRE(start=0.1), **options).eta == chosen
    # The search itself reaches the same etas when it is made to begin elsewhere.
    for start in (0.001, 0.01, 0.1):
        monkeypatch.setattr(
            ranges, "first_etas", lambda rows, *_, s=start: np.full(len(rows.terms), s)
        )
        assert model.fit(**options).eta == pytest.approx(chosen, rel=0.01)


@pytest.mark.parametrize("penalty", ["lasso", "alasso", "ridge"])
def test_the_chosen_etas_minimize_ubre_as_the_paper_writes_it(penalty):
    """Equation 26 of Geminiani et al., with explicit square roots and the hat matrix."""
    fit = random_model(2).fit(shrink=penalty, tuning=bp.UBRE(gamma=1.4))
    information, theta = fit._estimate.information.dense(), fit.coef.to_numpy()
    root = sqrtm(information).real
    working = root @ theta - np.linalg.solve(root, fit._estimate.point.gradient)

    def criterion(precision):
        hat = root @ np.linalg.solve(information + precision, root)
        return np.sum((working - hat @ working) ** 2) + 2 * 1.4 * np.trace(hat)

    precision = fit.prior_precision.to_numpy()
    for term in fit._estimate.penalization.rows.terms:
        for factor in (0.9, 1.1):
            moved = precision.copy()
            moved[term.left, term.left] *= factor
            assert criterion(moved) > criterion(precision) - 1e-3


def test_a_block_that_fuses_wholly_is_said_to_be_invariant():
    model, options = MODELS["nineteen"]()
    fit = model.fit(**options)
    assert "pairs equal: fully invariant" in fit.summary()
    assert np.isfinite(fit.eta["diff:loadings"])


def four_groups(seed):
    population = """
        f =~ 0.7*x1 + 0.7*x2 + c(0.7, 0.3, 0.7, 0.7)*x3 + 0.7*x4
        g =~ 0.7*x5 + 0.7*x6 + 0.7*x7 + 0.7*x8
        f ~~ 0.3*g; f ~ c(0, 0.2, -0.2, 0.3)*1; x7 ~ c(0, 0, 0.4, 0)*1
    """
    return bp.simulate(population, dict.fromkeys("abcd", 500), seed=seed, standardized=True)


def test_two_differences_among_four_groups_are_found_in_any_order():
    data, syntax = four_groups(0), "f =~ x1 + x2 + x3 + x4; g =~ x5 + x6 + x7 + x8"
    fit = bp.Model(syntax, data, group="group").fit(diff=bp.Alasso(a=2))
    found = fit.params.query("non_invariant")
    assert list(found["lhs"] + found["op"] + found["rhs"] + "@" + found["group"]) == [
        "f=~x3@b",
        "x7~1@c",
    ]
    assert "a, c, d | b" in fit.summary()
    for penalty in ("alasso", bp.Alasso(a=2)):
        forward, backward = (
            bp.Model(syntax, rows, group="group").fit(diff=penalty) for rows in (data, data[::-1])
        )
        pd.testing.assert_series_equal(estimates(backward), estimates(forward), atol=1e-4)
        assert {"f=~x3@b", "x7~1@c"} <= set(
            forward.coef.index[forward.params.query("type != 'fixed'")["non_invariant"]]
        )


@pytest.mark.parametrize("penalty", ["lasso", "alasso", "scad", "mcp", "ridge"])
def test_the_path_runs_from_dense_to_sparse_and_picks_its_minimum(nine, penalty):
    path = nine.path(shrink=penalty, etas=25)
    assert isinstance(path, pd.DataFrame)
    assert path["edf"].iloc[0] > path["edf"].iloc[-1] + 5
    assert path["edf"].iloc[-1] == pytest.approx(21, abs=0.2)
    best = path.best()
    assert best.gbic == pytest.approx(
        path.query("converged and admissible")["gbic"].min(), abs=0.02
    )
    assert best.eta["shrink:loadings"] == path.query("selected")["shrink:loadings"].item()
    chosen = path.estimates().set_index("point").loc[path["selected"].idxmax()]
    np.testing.assert_allclose(chosen["estimate"], best.coef, atol=1e-3)


def test_path_points_are_the_fits_at_those_etas(paper):
    with quietly():
        path = paper.path(shrink="lasso", etas=[0.01, 0.03, 0.06])
    for point in path.itertuples():
        fit = paper.fit(shrink=bp.Lasso(point[1]))
        count = len(fit.coef) - fit.params["shrunk"].sum()
        assert (point.gbic, point.gic) == pytest.approx((fit.gbic, fit.gic), abs=0.02)
        assert point.bic == pytest.approx(-2 * fit.loglik + np.log(301) * count, abs=0.02)
        assert point.aic == pytest.approx(-2 * fit.loglik + 2 * count, abs=0.02)
        assert point.ebic > point.gbic


def test_cross_validation_is_the_held_out_deviance(hs):
    syntax, etas = "x1 ~ pen()*x2 + pen()*x3 + pen()*x7; x1 ~ 1", [0.01, 0.3]
    with quietly():
        path = bp.Model(syntax, hs).path(shrink="lasso", etas=etas, criterion="cv", folds=3, seed=4)
    fold = np.random.default_rng(4).permutation(len(hs)) % 3
    from scipy.stats import multivariate_normal

    for eta, found in zip(etas, path["cv"], strict=True):
        deviance = 0
        for k in range(3):
            implied = bp.Model(syntax, hs[fold != k]).fit(shrink=bp.Lasso(eta)).implied()
            density = multivariate_normal(implied.pop("~1"), implied)
            deviance -= 2 * density.logpdf(hs.loc[fold == k, implied.columns]).sum()
        assert found == pytest.approx(deviance, abs=0.01)


def test_several_blocks_and_shapes_at_once():
    model = random_model(1)
    with quietly():
        path = model.path(
            shrink="mcp",
            etas={
                "shrink:loadings": 3,
                "shrink:paths": [0.05, 0.2],
                "shrink:residual_covariances": 2,
            },
            a=[2, 4],
        )
        shared = model.path(shrink="mcp", etas=[0.05, 0.1], solver="ecm")
    assert len(path) == 24
    assert set(path["a"]) == {2, 4}
    assert shared["shrink:paths"].tolist() == shared["shrink:loadings"].tolist() == [0.05, 0.1]


def test_ties_go_to_the_larger_eta_and_an_edge_warns(nine):
    with pytest.warns(bp.PenfaWarning, match="upper edge"):
        assert (
            nine.fit(shrink="lasso", tuning=bp.Grid([1, 2, 3], "bic")).eta["shrink:loadings"] == 3
        )
    with pytest.warns(bp.PenfaWarning, match="lower edge"):
        nine.fit(shrink="lasso", tuning=bp.Grid([0.1, 0.2, 0.3], "gic"))


def test_unsound_points_are_marked_and_never_chosen_in_silence(paper):
    with quietly():
        path = paper.path(shrink="lasso", etas=[0.01, 0.03, 0.05, 3])
        assert "1 of 4 grid points were passed over" in path.best().summary()
    assert not (path["admissible"] & path["converged"]).iloc[-1]
    with pytest.warns(bp.PenfaWarning) as caught:
        bp.Model("f =~ a + b + c + d", heywood_sample()).fit(
            shrink="lasso", tuning=bp.Grid([1e-4, 1e-3])
        )
    assert any("No point of the grid" in str(warning.message) for warning in caught)


def test_scad_and_mcp_tune_on_a_grid_by_default(nine, hs):
    assert "GBIC over 50 grid points" in nine.fit(shrink="scad").summary()
    with pytest.raises(bp.PenfaError, match="UBRE cannot tune MCP"):
        nine.fit(shrink="mcp", tuning=bp.UBRE())
    with pytest.raises(bp.PenfaError, match="no eta to vary"):
        bp.Model(NINE, hs).path(shrink=None)


def test_a_nonconvex_path_over_groups_begins_with_them_fused():
    syntax = "f =~ 0.7*x1 + 0.7*x2 + 0.7*x3 + 0.7*x4 + 0.7*x5\nx5 ~ c(0, 0, 0, 0.6, 0, 0)*1"
    data = bp.simulate(syntax, [150] * 6, seed=1, standardized=True)
    model = bp.Model("f =~ x1 + x2 + x3 + x4 + x5", data, group="group")
    fit = model.fit(shrink=None, diff={"intercepts": "mcp", "loadings": bp.Lasso(1)})
    assert fit.params.query("non_invariant")[["lhs", "group"]].to_numpy().tolist() == [["x5", 4]]


def test_steps_on_the_tangent_end_where_exact_steps_do(monkeypatch):
    model = bp.Model("f =~ x1 + x2 + x3 + x4", four_groups(0), group="group")
    exact = model.fit(shrink=None, diff=bp.MCP(0.03))
    monkeypatch.setattr(penalized, "_MANY_PAIRS", 1)
    tangent = model.fit(shrink=None, diff=bp.MCP(0.03))
    np.testing.assert_allclose(tangent.coef, exact.coef, atol=1e-5)
