from itertools import islice

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import NINE, quietly, random_model

import bayes_penfa as bp
from bayes_penfa.estimation.setup import Setup
from bayes_penfa.inference.covariance import positive_definite_inverse
from bayes_penfa.inference.request import Request
from bayes_penfa.solvers import grouped
from bayes_penfa.solvers.ecm import Ecm
from bayes_penfa.solvers.subproblem import Dense, solve_subproblem

PENALTIES = [bp.Lasso(0.04), bp.Alasso(0.01), bp.SCAD(0.08), bp.MCP(0.08), bp.Ridge(0.3)]


@pytest.mark.parametrize("kind", ["definite", "indefinite", "singular", "hard", "saddle"])
@pytest.mark.parametrize("radius", [0.01, 1, 100])
def test_subproblem_meets_the_conditions_for_a_global_minimum(kind, radius):
    rng = np.random.default_rng(0)
    vectors, scale = np.linalg.qr(rng.standard_normal((6, 6)))[0], rng.uniform(0.1, 10, 6)
    values = np.array([{"definite": 0.3, "singular": 0}.get(kind, -2), 1, 2, 3, 4, 5])
    slopes = rng.standard_normal(6) * [kind != "hard", 1, 1, 1, 1, 1] * (kind != "saddle")
    matrix, gradient = vectors * values @ vectors.T, vectors @ slopes
    step = solve_subproblem(Dense(matrix * np.outer(scale, scale)), gradient * scale, scale, radius)
    move = step.move * scale
    shift = -move @ (matrix @ move + gradient) / (move @ move)
    np.testing.assert_allclose(matrix @ move + shift * move, -gradient, atol=1e-6)
    assert shift >= max(-values[0], 0) - 1e-8
    assert np.linalg.norm(move) <= radius * (1 + 1e-6)
    assert shift * (radius - np.linalg.norm(move)) == pytest.approx(0, abs=1e-6)
    assert step.decrease == pytest.approx(-gradient @ move - move @ matrix @ move / 2)


def test_an_indefinite_matrix_is_corrected_before_it_is_inverted():
    inverse, definite = positive_definite_inverse(np.array([[1.0, 2], [2, 1]]), np.ones(2))
    assert not definite
    assert np.linalg.eigvalsh(inverse).min() > 0
    np.testing.assert_allclose(inverse @ [1, 1], [1 / 3, 1 / 3])


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_a_penaltys_slope_and_threshold_follow_from_its_value(penalty):
    s, grid = np.linspace(0.013, 0.6, 25), np.linspace(0, 1, 20001)
    slopes = approx_fprime(s, lambda x: penalty._value(x, 0.1).sum())
    np.testing.assert_allclose(penalty._slope(s, 0.1), slopes, atol=1e-6)
    for step in (0.3, 2, 8):
        for z in s:
            best = grid[((grid - z) ** 2 / (2 * step) + penalty._value(grid, 0.1)).argmin()]
            assert penalty._threshold(z, step, 0.1) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("information", ["fisher", "hessian"])
def test_the_estimate_is_the_fixed_point_of_the_quadratic_approximation(penalty, information):
    fit = random_model(5, groups=3, gaps=True).fit(
        shrink=penalty, diff=penalty, information=information
    )
    assert set(fit.eta) >= {"shrink:paths", "shrink:residual_covariances", "diff:intercepts"}
    np.testing.assert_allclose(
        -fit._estimate.point.gradient, fit.prior_precision @ fit.coef, atol=1e-3
    )


def test_the_penalty_matrix_gives_each_pair_of_groups_its_own_weight():
    fit = random_model(0, groups=3).fit(shrink=None, diff={"uniquenesses": bp.Lasso(0.002)})
    names = [f"x3~~x3@{group}" for group in (1, 2, 3)]
    values = fit.coef[names].to_numpy()
    weights = fit.n_obs * 0.002 / np.sqrt((values[:, None] - values) ** 2 + 1e-8) * (1 - np.eye(3))
    np.testing.assert_allclose(
        fit.prior_precision.loc[names, names], np.diag(weights.sum(axis=1)) - weights
    )


def test_the_datas_units_do_not_matter(hs):
    units = dict(zip(hs.columns[1:], 10.0 ** np.array([-4, 3, 0, 5, -2, 1, 0, 4, -3]), strict=True))
    plain, scaled = (
        bp.Model(NINE, data, cross_loadings=True).fit()
        for data in (
            hs,
            hs.assign(**{name: hs[name] * unit + 1e3 * unit for name, unit in units.items()}),
        )
    )
    np.testing.assert_allclose(scaled.params["std_all"], plain.params["std_all"], atol=5e-3)
    assert scaled.eta == pytest.approx(plain.eta, rel=0.02)


def test_conjugate_gradients_reach_the_same_estimate_as_cholesky(monkeypatch):
    model = random_model(4, groups=5)
    dense = model.fit(diff="alasso")
    monkeypatch.setattr(grouped, "_LARGE_FROM", 0)
    iterative = model.fit(diff="alasso")
    np.testing.assert_allclose(iterative.coef, dense.coef, atol=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_ecm_agrees_with_the_trust_region(seed):
    model = random_model(seed, groups=1 + seed % 2, gaps=seed > 3)
    smooth, exact = (
        model.fit(shrink=bp.Lasso(0.03), solver=solver) for solver in ("trust-region", "ecm")
    )
    np.testing.assert_allclose(exact.coef, smooth.coef, atol=1e-3)
    assert (exact.params.query("shrunk")["estimate"] == 0).all()
    assert exact.params["shrunk"].any()


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_the_ecm_objective_never_worsens(penalty, nine):
    for model in (random_model(7), nine):
        setup = Setup(model._problem(None, None, None), Request(penalty, solver="ecm"))
        ecm = Ecm(setup.problem, setup.weighted(setup.terms))
        start = ecm.at(setup.start.theta)
        values = [start.value, *(step.value for step in islice(ecm.iterates(start), 60))]
        assert np.diff(values).max() < 1e-8
        assert values[-1] < values[0] - 1


def test_ecm_tunes_and_fits_without_a_penalty(nine, sparse_fit, hs):
    assert nine.fit(solver="ecm").eta == pytest.approx(sparse_fit.eta)
    assert bp.Model(NINE, hs).fit(shrink=None, solver="ecm").loglik == pytest.approx(
        -3737.745, abs=1e-3
    )


@pytest.mark.parametrize(
    ("syntax", "options", "reason"),
    [
        (NINE, {"diff": "lasso"}, "fused"),
        (NINE, {"heywood": "hirose"}, "plain likelihood"),
        ("x1 ~ x2 + x3; x2 ~ x1 + x4", {}, "feedback"),
        ("f =~ x1; x2 ~ f", {}, "fixed to zero"),
        (NINE + "; x1 ~~ v*x1; x2 ~~ v*x2", {}, "tie variances"),
    ],
)
def test_ecm_refuses_what_it_does_not_cover(hs, syntax, options, reason):
    with pytest.raises(bp.PenfaError, match=reason):
        bp.Model(syntax, hs, group="school").fit(solver="ecm", **options)


@pytest.mark.parametrize(
    "options", [{}, {"shrink": None}, {"solver": "ecm", "shrink": bp.Lasso(0.05)}]
)
def test_an_exhausted_iteration_limit_is_reported(paper, options):
    with pytest.warns(bp.PenfaWarning, match="iteration limit of 1 .* Raise max_iter"):
        fit = paper.fit(max_iter=1, **options)
    assert not fit.converged
    assert "NOT converged" in fit.summary()


def test_the_published_recipe_depends_on_its_start_as_penfa_does(paper):
    """penfa 0.1.1 ends at these GBICs from these starts."""
    with quietly():
        found = [
            paper.fit(solver="penfa", tuning=bp.UBRE(4.5, start)).gbic for start in (0.001, 0.01)
        ]
    assert found == pytest.approx([7562.21, 7558.03], abs=0.05)
