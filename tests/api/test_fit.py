import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import (
    DEMOCRACY,
    NINE,
    NINETEEN,
    PAPER,
    estimates,
    exact_rows,
    heywood_sample,
    quietly,
    with_gaps,
)

import bayes_penfa as bp

ALL_ON_ALL = "f + g + h =~ " + " + ".join(f"x{k}" for k in range(1, 10))


def test_fitting_imports_neither_pymc_nor_matplotlib():
    code = (
        "import sys, bayes_penfa as bp;"
        f"bp.Model({NINE!r}, bp.datasets.holzinger_swineford()).fit().summary();"
        "print({'pymc', 'pytensor', 'arviz', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_fit_cannot_be_changed(sparse_fit):
    with pytest.raises(AttributeError):
        sparse_fit.loglik = 0
    before = sparse_fit.summary()
    for part in (sparse_fit.params, sparse_fit.coef, sparse_fit.cov, sparse_fit.loadings()):
        part.iloc[:] = part.iloc[::-1].to_numpy()
    assert sparse_fit.summary() == before


def test_edf_and_covariances_follow_their_definitions(paper):
    bayes, frequentist = paper.fit(), paper.fit(se="frequentist")
    information = np.linalg.inv(bayes.cov) - bayes.prior_precision.to_numpy()
    edfs = np.diag(bayes.cov.to_numpy() @ information)
    np.testing.assert_allclose(bayes.params.query("type != 'fixed'")["edf"], edfs, atol=1e-8)
    assert bayes.gic == pytest.approx(-2 * bayes.loglik + 2 * edfs.sum())
    np.testing.assert_allclose(
        frequentist.cov, bayes.cov.to_numpy() @ information @ bayes.cov.to_numpy(), atol=1e-10
    )


def test_shrunken_parameters_have_no_interval(sparse_fit):
    params = sparse_fit.params
    assert params["shrunk"].sum() == 15
    assert params.loc[params["shrunk"], ["se", "lower", "upper"]].isna().all(axis=None)
    summary = sparse_fit.summary()
    assert next(line for line in summary.splitlines() if line.startswith("  x2 ")).split() == [
        "x2",
        "0.541",
        "1.083",
    ]
    assert "visual =~ x4" not in summary
    assert "<table>" in summary._repr_html_()


def test_differences_are_starred(schools_fit):
    differing = schools_fit.params.query("non_invariant and group == 'Pasteur'")
    assert {"x3", "x7"} & set(differing["lhs"])
    assert schools_fit.summary().count("*") == 4 * len(differing)
    pd.testing.assert_frame_equal(
        schools_fit.loadings().loc["Pasteur"], schools_fit.loadings("Pasteur")
    )


def test_refit_is_maximum_likelihood_on_the_selected_model(sparse_fit, schools_fit, hs):
    by_hand = bp.Model(NINE + "\nvisual =~ x7 + x9\nverbal =~ x1", hs, std_lv=True).fit(shrink=None)
    refit = sparse_fit.refit()
    pd.testing.assert_series_equal(refit.coef, by_hand.coef, atol=1e-5, check_like=True)
    assert refit.edf == 24
    fused = schools_fit.refit()
    assert list(fused.params["non_invariant"]) == list(schools_fit.params["non_invariant"])
    assert fused.params["edf"].sum() == pytest.approx(len(fused.coef))
    assert fused.loglik > schools_fit.loglik


def test_what_shrink_covers(hs):
    def penalized(syntax, shrink):
        params = bp.Model(syntax, hs).fit(shrink=shrink).params.query("type == 'pen'")
        return list(params["lhs"] + params["op"] + params["rhs"])

    one = "f =~ x4 + x5 + x6 + x1"
    assert penalized(one, "lasso") == ["f=~x5", "f=~x6", "f=~x1"]
    assert penalized(one + "; x4 ~~ pen()*x1", "lasso") == ["x4~~x1"]
    assert len(penalized(one, {"residual_covariances": "alasso"})) == 6
    assert penalized(one, {"intercepts": bp.Ridge(0.001)}) == ["x4~1", "x5~1", "x6~1", "x1~1"]


def test_a_given_pilot_sets_the_weights(paper):
    pilot = paper.fit(shrink=bp.Ridge(0.05))
    fit = paper.fit(shrink=bp.Alasso(0.01, a=2, pilot=pilot))
    name = "spatial=~x9"
    assert fit.prior_precision.loc[name, name] == pytest.approx(
        301 * 0.01 / pilot.coef[name] ** 2 / fit.coef[name]
    )


def test_a_model_without_zeros_is_not_identified_but_a_penalty_can_fit_it(hs):
    model = bp.Model(ALL_ON_ALL, hs, std_lv=True)
    with pytest.raises(bp.PenfaError, match=r"not identified.*f=~x1.*fixed to 0"):
        model.fit(shrink=None)
    main = model.fit().loadings().abs().idxmax(axis=1)
    assert main.groupby([0, 0, 0, 1, 1, 1, 2, 2, 2]).nunique().tolist() == [1, 1, 1]
    assert main.nunique() == 3


def test_only_the_parameters_involved_are_named(hs):
    with pytest.raises(bp.PenfaError, match=r"the fit: g=~x5, x4~~x4, x5~~x5, g~~g\."):
        bp.Model("f =~ x1 + x2 + x3; g =~ x4 + x5; f ~~ 0*g", hs).fit(shrink=None)
    with pytest.raises(bp.PenfaError, match="nothing sets the scale of f"):
        bp.Model("f =~ NA*x1 + x2 + x3", hs).fit()


def test_a_model_that_these_data_do_not_identify_is_reported():
    cov = np.kron(np.eye(2), [[1, 0.5], [0.5, 1]])
    with pytest.warns(bp.PenfaWarning) as caught:
        fit = bp.Model("f =~ a + b; g =~ c + d", exact_rows(cov, 100, list("abcd"))).fit(
            shrink=None
        )
    assert not fit.converged
    assert "do not identify f=~b" in str(caught[0].message)


def test_a_singular_loop_and_a_penalized_variance_are_refused(hs):
    with pytest.raises(bp.PenfaError, match=r"I - B is singular.*x1, x2"):
        bp.Model("x1 ~ 2*x2; x2 ~ 0.5*x1; x3 ~ x2", hs).fit()
    with pytest.raises(bp.PenfaError, match="variance shrunk to zero"):
        bp.Model(NINE, hs).fit(shrink={"uniquenesses": "lasso"})


@pytest.mark.parametrize("shrink", [None, "alasso"])
def test_a_heywood_case_is_flagged_and_can_be_prevented(shrink):
    model = bp.Model("f =~ a + b + c + d", heywood_sample())
    with pytest.warns(bp.PenfaWarning) as caught:
        fit = model.fit(shrink=shrink)
    assert "Negative uniqueness (a Heywood case) for a" in str(caught[0].message)
    assert 'heywood="hirose"' in str(caught[0].message)
    assert (fit.converged, fit.admissible) == (True, False)
    assert "NOT admissible" in fit.summary()
    for kind in ("hirose", "akaike"):
        with quietly():
            assert model.fit(shrink=shrink, heywood=kind).uniquenesses().min() > 0


@pytest.mark.parametrize(
    ("syntax", "words"),
    [
        ("f =~ x1 + x2 + x3; f ~~ -0.1*f; f =~ 1*x1", "Negative factor variance"),
        ("f =~ x1 + x4; g =~ x3 + x5", "factor covariance matrix is not positive definite"),
        (
            "f =~ 1*x4 + 1*x5 + 1*x6; f ~~ 1*f; x4 ~~ -0.9*x5; x4 ~~ .8*x4; x5 ~~ .8*x5",
            "residual covariance matrix",
        ),
        (
            "f =~ x1 + x2 + x3; g =~ pen()*x7 + pen()*x8 + pen()*x9; g ~~ 1*g + 0*f",
            "full column rank",
        ),
        ("f =~ x4 + x5 + x6 + pen()*x7", "No loading is left for x7"),
    ],
)
def test_each_admissibility_check(hs, syntax, words):
    with quietly():
        fit = bp.Model(syntax, hs).fit(shrink=bp.Lasso(2) if "pen" in syntax else None)
    assert not fit.admissible
    assert words in " ".join(fit.summary().split())


def test_a_reversed_first_item_flips_its_factor_with_all_that_it_carries(democracy):
    syntax = DEMOCRACY + "x1 ~ 0*1; ind60 ~ 1"
    plain, flipped = (
        bp.Model(syntax, data, std_lv=True).fit(shrink=None)
        for data in (democracy, democracy.assign(y1=-democracy["y1"], x1=-democracy["x1"]))
    )
    changed = set(plain.coef.index[plain.coef * flipped.coef < 0])
    assert changed >= {"ind60=~x2", "dem60=~y2", "dem65~dem60", "dem65~ind60", "ind60~1"}
    assert not changed & {"ind60=~x1", "dem60=~y1", "dem60~ind60"}
    np.testing.assert_allclose(flipped.scores(), plain.scores() * [-1, -1, 1], atol=1e-4)


def test_factors_tied_by_labels_flip_together(democracy):
    syntax = "f =~ start(-1)*y1 + a*y2 + y3; g =~ x1 + a*x2 + x3"
    free, negative = (
        bp.Model(s, democracy, std_lv=True).fit(shrink=None)
        for s in (
            syntax.replace("start(-1)*", ""),
            syntax + "; f =~ start(-2)*y2 + start(-2)*y3; g =~ start(-1)*x1 + start(-1)*x3",
        )
    )
    np.testing.assert_allclose(negative.coef, free.coef, atol=1e-4)


def test_equal_loadings_with_std_lv_fix_the_variances_in_the_first_group_only(hs):
    syntax = "f =~ a*x1 + b*x2 + c*x3; g =~ d*x4 + e*x5 + h*x6"
    standard, markers = (
        bp.Model(syntax, hs, group="school", std_lv=flag).fit(shrink=None) for flag in (True, False)
    )
    assert standard.loglik == pytest.approx(markers.loglik)
    assert standard.params.query("lhs == 'f' and rhs == 'f'")["type"].tolist() == ["fixed", "free"]


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_rows_columns_groups_and_lines_does_not_matter(hs, seed):
    rng = np.random.default_rng(seed)
    syntax, data, options = [
        (PAPER, hs, {}),
        (NINE, with_gaps(hs), {"cross_loadings": True}),
        (NINETEEN, bp.datasets.holzinger_swineford_19(), {"group": "school"}),
        (
            NINE + "\nspeed ~ pen()*visual + pen()*verbal",
            hs,
            {"group": "school", "standardize": True},
        ),
    ][seed]
    shuffled = data.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    if "group" in options:
        shuffled = shuffled.sort_values("school")
    plain, mixed = (
        bp.Model(text, rows, **options).fit(diff="alasso" if "group" in options else None)
        for text, rows in (
            (syntax, data),
            ("\n".join(rng.permutation(syntax.splitlines())), shuffled),
        )
    )
    pd.testing.assert_series_equal(estimates(mixed), estimates(plain), atol=2e-3)


def test_scores_of_new_rows_keep_their_index_and_the_models_scale(hs, schools_fit):
    new = hs.iloc[[200, 3, 7]].set_axis(["c", "a", "b"])
    scores = schools_fit.scores(new[new.columns[::-1]])
    assert list(scores.index) == ["c", "a", "b"]
    np.testing.assert_allclose(scores, schools_fit.scores().iloc[[200, 3, 7]])
    with pytest.raises(bp.PenfaError, match="no group 'Eton'"):
        schools_fit.scores(new.assign(school="Eton"))


def test_bartlett_scores_recover_the_factors_of_rows_without_error(hs):
    fit = bp.Model(NINE + "\ng =~ visual + verbal + speed", hs).fit(shrink=None)
    loadings = fit.loadings()
    factors = loadings.loc[["visual", "verbal", "speed"], "g"] * 1.5
    row = (hs.iloc[:, 1:].mean() + loadings.iloc[:9, :3] @ factors).to_frame().T
    np.testing.assert_allclose(fit.scores(row, "bartlett").iloc[0], [*factors, 1.5])
    gaps = fit.scores(row.assign(x1=np.nan, x7=np.nan, x8=np.nan, x9=np.nan), "bartlett").iloc[0]
    np.testing.assert_allclose(gaps, [*factors[:2], np.nan, 1.5])


def test_defined_parameters_and_r_squared(democracy):
    fit = bp.Model(DEMOCRACY, democracy).fit(shrink=None)
    row = fit.params.iloc[-1]
    assert row["estimate"] == pytest.approx(fit.coef["dem60~ind60"] * fit.coef["dem65~dem60"])
    with quietly():
        interval = fit.interval(lambda theta: theta["dem60~ind60"] * theta["dem65~dem60"], seed=1)
    assert (row["lower"], row["upper"]) == pytest.approx(interval, abs=0.05)
    assert fit.r_squared()["dem60"] == pytest.approx(
        fit.params.query("lhs == 'dem60' and op == '~'")["std_all"].item() ** 2
    )
    shrunk = bp.Model(
        DEMOCRACY.replace("a*ind60", "pen()*a*ind60"), democracy, standardize=True
    ).fit(shrink=bp.Lasso(5))
    assert shrunk.params.iloc[-1]["shrunk"]
    assert shrunk.refit().params.iloc[-1]["estimate"] == 0


def test_the_interval_of_a_parameter_is_the_normal_one(sparse_fit):
    lower, upper = sparse_fit.interval(lambda theta: theta[["visual=~x1"]], seed=0, draws=8000)
    assert (lower.item(), upper.item()) == pytest.approx(
        sparse_fit.params.loc[0, ["lower", "upper"]].tolist(), abs=0.01
    )
    with pytest.raises(bp.PenfaError, match="Did you mean 'visual=~x1'"):
        sparse_fit.interval(lambda theta: theta["visual =~ x1"])


def test_huangs_singular_value_is_that_of_a_numerical_jacobian(sparse_fit):
    fit = sparse_fit._estimate
    steps = 1e-6 * np.eye(len(fit.theta))[fit.fused_with >= 0]
    above, below = (
        fit.problem.layouts[0].observed_moments(fit.theta + s)[1] for s in (steps, -steps)
    )
    jacobian = ((above - below) / 2e-6)[:, *np.triu_indices(9)]
    assert f"on the support {np.linalg.svd(jacobian)[1].min():.3g}" in sparse_fit.summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shrink": "laso"}, "must be None, one of"),
        ({"shrink": {"loading": "lasso"}}, "Did you mean 'loadings'"),
        ({"shrink": {"paths": "lasso"}}, "no free paths"),
        ({"diff": "lasso"}, "one group"),
        ({"tuning": 0.1}, "To fix eta"),
        ({"se": "robust"}, "'sandwich'"),
        ({"heywood": True}, "'hirose'"),
        ({"max_iter": 0}, "whole number"),
    ],
)
def test_bad_arguments_name_the_rule(nine, options, words):
    with pytest.raises(bp.PenfaError, match=words):
        nine.fit(**options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bp.Lasso(-1),
        lambda: bp.SCAD(a=2),
        lambda: bp.MCP(a=1),
        lambda: bp.Ridge(np.nan),
        lambda: bp.UBRE(0.5),
        lambda: bp.Grid([]),
        lambda: bp.SmallVariance(0),
    ],
)
def test_bad_settings_are_refused_at_once(make):
    with pytest.raises(bp.PenfaError):
        make()
