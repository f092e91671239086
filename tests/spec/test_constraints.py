import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from support import NINE, estimates, heywood_sample, quietly, with_gaps

import bayes_penfa as bp
from bayes_penfa.estimation.refit import held_at_bounds

LABELLED = "visual =~ x1 + a*x2 + b*x3\nverbal =~ x4 + c*x5 + d*x6\nspeed =~ x7 + e*x8 + f*x9\n"
EFFECTS = LABELLED.replace("x1", "NA*g*x1") + "a + b + g == 3\n"


@pytest.mark.parametrize(
    ("constrained", "plain"),
    [
        ("a == b", "visual =~ x1 + a*x2 + a*x3"),
        ("2*a + 1 == b*4/2 + 1; b - a == 0", "visual =~ x1 + a*x2 + a*x3"),
        ("gap := a - b\n0 == gap", "visual =~ x1 + x2 + equal('visual =~ x2')*x3"),
        ("a + b == 1.5\n(a - b)/2 == -0.25", "visual =~ 1*x1 + 0.5*x2 + 1*x3"),
        ("a > 0; b < 5; a < b", "visual =~ x1 + 0.3?x2 + x3"),
    ],
)
def test_constraints_equal_their_plain_spelling(hs, constrained, plain):
    rest = LABELLED.split("\n", 1)[1]
    found, expected = (
        bp.Model(syntax, hs).fit(shrink=None)
        for syntax in (LABELLED + constrained, f"{plain}\n{rest}")
    )
    expected = estimates(expected)
    np.testing.assert_allclose(estimates(found)[expected.index], expected, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1, 300])
def test_effects_coding_only_rescales(hs, unit):
    data = hs.drop(columns="school") * unit + 100 * unit
    means = "x1 ~ i*1; x2 ~ j*1; x3 ~ k*1; visual ~ 1; i + j + k == 0"
    fit, plain = (bp.Model(syntax, data).fit(shrink=None) for syntax in (EFFECTS + means, NINE))
    assert fit.loglik == pytest.approx(plain.loglik)
    assert fit.coef["visual~1"] == pytest.approx(data[["x1", "x2", "x3"]].mean().mean())


def test_derivatives_follow_the_equations(hs):
    syntax = EFFECTS + "x1 ~~ u*x1 + r*x9; x2 ~~ v*x2; x4 ~ i*1; u == v/2; r == 0.1*c - 0.02*i"
    fit = bp.Model(syntax, with_gaps(hs[:80], 0.02), group=None).fit(shrink=None)
    likelihood, theta = fit._estimate.problem.likelihood, fit._estimate.theta * 1.02
    steps = 1e-6 * np.eye(len(theta))
    pairs = [(likelihood.at(theta + step), likelihood.at(theta - step)) for step in steps]
    point = likelihood.at(theta)
    slopes = [(up.loss - down.loss) / 2e-6 for up, down in pairs]
    bends = [(up.gradient - down.gradient) / 2e-6 for up, down in pairs]
    np.testing.assert_allclose(point.gradient, slopes, atol=1e-5)
    np.testing.assert_allclose(point.information("hessian").dense(), bends, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_bounded_estimate_is_that_of_slsqp(hs, seed):
    rng, free = np.random.default_rng(seed), bp.Model(LABELLED, hs).fit(shrink=None)._estimate
    normals = rng.integers(-2, 3, (5, 6)) * (rng.random((5, 6)) < 0.5) + np.eye(5, 6) * 3
    limits = normals @ free.theta[:6] + rng.uniform(-0.2, 0.5, 5)
    lines = [
        " + ".join(f"({weight})*{label}" for weight, label in zip(row, "abcdef", strict=True))
        + f" > {limit}"
        for row, limit in zip(normals, limits, strict=True)
    ]
    with pytest.warns(bp.PenfaWarning, match="lies on a bound"):
        fit = bp.Model(LABELLED + "\n".join(lines), hs).fit(shrink=None)

    def loss(theta):
        point = free.problem.likelihood.at(theta)
        return (1e6, 0 * theta) if point is None else (point.loss / 301, point.gradient / 301)

    walls = LinearConstraint(np.pad(normals, ((0, 0), (0, 15))), limits)
    expected = minimize(loss, free.theta, jac=True, method="SLSQP", constraints=walls, tol=1e-14)
    assert fit.converged
    np.testing.assert_allclose(fit.coef, expected.x, atol=1e-4)
    assert (normals @ fit.coef[:6] >= limits).all()


def test_a_bound_mends_a_heywood_case():
    with pytest.warns(bp.PenfaWarning, match="lies on a bound: v > 0"):
        fit = bp.Model("f =~ a + b + c + d; a ~~ v*a; v > 0", heywood_sample()).fit(shrink=None)
    fixed = bp.Model("f =~ a + b + c + d; a ~~ 0*a", heywood_sample()).fit(shrink=None)
    assert fit.admissible
    np.testing.assert_allclose(estimates(fit), estimates(fixed), atol=1e-5)
    np.testing.assert_allclose(
        fit.params["se"], fixed.params["se"].fillna(0).where(fit.params["se"].notna()), atol=1e-3
    )


@pytest.fixture(scope="module")
def constrained():
    syntax = EFFECTS + "visual =~ lower(0)*pen()*x7 + upper(0.2)*pen()*x9; c > d + 0.3"
    with quietly():
        model = bp.Model(syntax, bp.datasets.holzinger_swineford())
        return model, model.fit()


def obeys(values):
    return (
        np.allclose(values["visual=~x1"] + values["visual=~x2"] + values["visual=~x3"], 3)
        and np.all(values["verbal=~x5"] - values["verbal=~x6"] >= 0.3)
        and np.all(values["visual=~x7"] >= 0)
        and np.all(values["visual=~x9"] <= 0.2)
    )


def by_name(table, theta):
    return dict(zip((row.name for row in table.rows), table.values(theta).T, strict=True))


def test_penalties_refits_and_saved_files_obey(constrained, tmp_path):
    fit = constrained[1]
    fit.save(tmp_path / "fit.penfa")
    with quietly():
        results = [fit, fit.refit(), bp.load(tmp_path / "fit.penfa").refit()]
    assert fit.params.query("shrunk")["rhs"].tolist() == ["x7"]
    for result in results:
        assert result.converged
        assert obeys(by_name(result._estimate.table, result._estimate.theta))


def test_normal_draws_obey(hs):
    with quietly():
        fit = bp.Model(LABELLED + "a > 0.5; c < 1; e + f == 2", hs).fit(shrink=None)._estimate
    values = by_name(fit.table, fit.draw(2000, np.random.default_rng(0)))
    assert 0.5 <= values["visual=~x2"].min() < 0.501
    assert 1 - 1e-6 < values["verbal=~x5"].min() <= values["verbal=~x5"].max() <= 1
    np.testing.assert_allclose(values["speed=~x8"] + values["speed=~x9"], 2)


@pytest.mark.parametrize(
    ("line", "options", "words"),
    [
        ("a*b == 1", {}, "only linear constraints"),
        ("r := a/b; r > 1", {}, "only linear constraints"),
        ("a/0 == 1", {}, "only linear constraints"),
        ("a == 1; a == 2", {}, "a == 2 cannot hold"),
        ("visual =~ m*x1; m > 2", {}, "m > 2 cannot hold"),
        ("a > 1; a < 0.5", {}, "leave no room"),
        ("visual =~ pen()*x2 + pen()*x3; a + b == 1", {}, "remove pen"),
        ("a > 0", {"solver": "ecm"}, "does not cover constraints or bounds"),
        ("a > 0", {"solver": "penfa"}, "bounds"),
        ("x1 ~~ u*x1; x2 ~~ v*x2; u == 2*v", {"heywood": "hirose"}, "bound them instead"),
    ],
)
def test_what_is_unsupported_says_so(hs, line, options, words):
    with pytest.raises(bp.PenfaError, match=words):
        bp.Model(LABELLED + line, hs).fit(**options)


@pytest.mark.parametrize(
    ("line", "chisq"), [("x1 ~~ -1.2*x4", 330.749), ("visual ~~ 1.5*verbal", 159.715)]
)
def test_a_large_fixed_covariance_gets_a_start(hs, line, chisq):
    """The chi-squares are those of lavaan 0.6.14."""
    fit = bp.Model(f"{NINE}\n{line}", hs).fit(shrink=None)
    assert fit.fit_indices()["chisq"] == pytest.approx(chisq, abs=1e-3)


def test_a_product_is_the_column_that_one_would_make(hs):
    data = with_gaps(hs, 0.02)
    found = bp.Model("x1 ~ x2 + x2 : x3", data).fit(shrink=None)
    made = bp.Model("x1 ~ x2 + both", data.assign(both=data["x2"] * data["x3"])).fit(shrink=None)
    np.testing.assert_allclose(found.coef, made.coef)
    assert found.coef.index[1] == "x1~x2:x3"


def test_bounds_that_bind_can_be_held_as_equations(hs):
    with quietly():
        fit = bp.Model(LABELLED + "a > 0.9; c < d; e > 0", hs).fit(shrink=None)._estimate
    held = held_at_bounds(fit)
    assert (held.table.size, held.table.walls.texts) == (fit.table.size - 2, ("e > 0",))
    np.testing.assert_allclose(
        held.table.values(held.theta), fit.table.values(fit.theta), atol=1e-5
    )


@pytest.mark.parametrize("constraint", ["b == 0", "0 == b", "2*b == 0", "b == 0; b >= 0"])
def test_a_label_that_equals_zero_is_a_path_left_out(hs, constraint):
    syntax = "x7 ~ x1 + {}*x4; "
    found = bp.Model(syntax.format("b") + constraint, hs).fit(shrink=None)
    assert found.loglik == pytest.approx(bp.Model(syntax.format(0), hs).fit(shrink=None).loglik)
