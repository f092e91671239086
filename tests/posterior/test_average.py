"""`Fit.average` on every kind of model."""

import numpy as np
import pandas as pd
import pytest
from support import NINE, heywood_sample, quietly, with_gaps

import bayes_penfa as bp

POPULATION = """
visual =~ .8*x1 + .7*x2 + .6*x3 + .35*x9
verbal =~ .8*x4 + .7*x5 + .6*x6
speed =~ .8*x7 + .7*x8 + .5*x9
visual ~~ .3*verbal + .3*speed; verbal ~~ .3*speed
"""
ROWS = bp.simulate(POPULATION, 800, seed=3, standardized=True)


def named(posterior):
    params = posterior.params
    return params.set_index(params["lhs"] + params["op"] + params["rhs"])


def averaged(data=ROWS, syntax=NINE, **options):
    return bp.Model(syntax, data, cross_loadings=True, **options).fit().average(seed=1)


def chosen(posterior):
    return set(named(posterior).query("type == 'pen' and selected").index)


@pytest.fixture(scope="module")
def usual():
    return averaged(std_lv=True)


def test_it_finds_the_cross_loading_and_gives_the_zeros_intervals(usual):
    params = named(usual)
    assert chosen(usual) == {"visual=~x9"}
    assert params.loc["visual=~x9", "std_lower"] < 0.35 < params.loc["visual=~x9", "std_upper"]
    zeros = params.query("type == 'pen' and not selected")
    assert (zeros["lower"] <= 0).all()
    assert (zeros["upper"] >= 0).all()
    assert usual.draws.attrs["max_r_hat"] < 1.05
    assert usual.draws.attrs["min_ess_bulk"] >= 400


@pytest.mark.parametrize(
    ("data", "syntax", "options"),
    [
        (ROWS, NINE, {}),
        (ROWS, "speed =~ x9+x8+x7; verbal =~ x6+x5+x4; visual =~ x3+x2+x1", {}),
        (ROWS * 10.0 ** np.arange(-4, 5) + 50, NINE, {"std_lv": True}),
        (bp.Moments(ROWS.cov(), len(ROWS)), NINE, {"std_lv": True}),
    ],
    ids=["markers", "order", "units", "moments"],
)
def test_scaling_order_and_units_change_nothing(usual, data, syntax, options):
    with quietly():  # The penalized fit itself warns of such units.
        found = named(averaged(data, syntax, **options)).query("op == '=~'")
    expected = named(usual).loc[found.index]
    assert found["std_all"].to_numpy() == pytest.approx(expected["std_all"], abs=0.012)
    assert found["probability"].to_numpy() == pytest.approx(expected["probability"], abs=0.08)


def test_missing_cells_and_the_sandwich(usual):
    assert chosen(averaged(with_gaps(ROWS))) == {"visual=~x9"}
    robust = bp.Model(NINE, ROWS, std_lv=True, cross_loadings=True).fit(se="sandwich").average(1)
    main = named(usual).eval("type == 'free' and op == '=~'")
    assert named(robust)["se"][main].to_numpy() == pytest.approx(named(usual)["se"][main], rel=0.25)


def test_a_seed_repeats_the_draws(usual):
    pd.testing.assert_frame_equal(averaged(std_lv=True).params, usual.params)


def test_with_nothing_penalized_it_is_the_normal_posterior():
    fit = bp.Model(NINE, ROWS).fit(shrink=None)
    found, expected = fit.average(seed=1, misfit=False).params, fit.params
    free = expected["type"] == "free"
    assert ((found["estimate"] - expected["estimate"]) / expected["se"])[free].abs().max() < 0.07
    assert found["se"][free].to_numpy() == pytest.approx(expected["se"][free], rel=0.05)


def test_large_values_widen_the_largest_class():
    model = bp.Model(NINE + "\nx1 + x2 + x3 ~ 1", ROWS.assign(x1=ROWS["x1"] + 6), std_lv=True)
    with quietly():
        fit = model.fit(shrink={"loadings": "alasso", "intercepts": "alasso"})
    found, expected = named(fit.average(seed=1, misfit=False)), model.fit(shrink=None).coef
    large = expected[expected > 0.3]
    assert found["estimate"][large.index].to_numpy() == pytest.approx(large, abs=0.01)
    assert set(found.query("op == '~1' and selected").index) == {"x1~1"}


def test_paths_covariances_labels_and_definitions():
    population = """
    f =~ .8*a1 + .8*a2 + .7*a3; g =~ .8*b1 + .8*b2 + .7*b3; h =~ .8*c1 + .8*c2 + .7*c3
    g ~ .5*f; h ~ .5*g; a1 ~~ .2*b1
    """
    syntax = """
    f =~ a1 + a2 + same*a3; g =~ b1 + b2 + same*b3; h =~ c1 + c2 + c3
    g ~ pen()*f + p*f; h ~ pen()*g + q*g + pen()*f + r*f
    a1 ~~ pen()*b1; a2 ~~ pen()*b2
    indirect := p*q; nothing := p*r
    """
    rows = bp.simulate(population, 1000, seed=1, standardized=True)
    posterior = bp.Model(syntax, rows).fit().average(seed=1)
    params = named(posterior)
    assert chosen(posterior) == {"g~f", "h~g", "a1~~b1"}
    assert params.loc["f=~a3", "estimate"] == params.loc["g=~b3", "estimate"]
    assert params.loc["indirect:=p*q", "lower"] < 0.25 < params.loc["indirect:=p*q", "upper"]
    assert params.query("op == ':='")["selected"].tolist() == [True, False]


@pytest.mark.parametrize("groups", [2, 4])
def test_differences_are_averaged_too(groups):
    last = ", ".join(["0"] * (groups - 1))
    population = f"f =~ .8*x1 + .7*x2 + .7*x3 + .6*x4 + .7*x5; x3 ~ c({last}, .5)*1"
    rows = bp.simulate(population, [500] * groups, seed=2, standardized=True)
    fit = bp.Model("f =~ x1 + x2 + x3 + x4 + x5", rows, group="group").fit(diff="alasso")
    differing = fit.average(seed=1).params.query("non_invariant")
    assert set(differing["lhs"] + differing["op"]) == {"x3~1"}
    assert len(differing) == (2 if groups == 2 else 1)


def test_a_poor_expansion_and_a_short_run_are_not_silent():
    with quietly():
        small = bp.Model(NINE, ROWS[:22], std_lv=True, cross_loadings=True).fit()
        heywood = bp.Model("f =~ a + b + c + d", heywood_sample(), std_lv=True).fit()
    for fit, draws, words in (
        (small, None, "expansion of the likelihood is poor"),
        (heywood, None, "Heywood"),
        (small, 30, "ESS|R-hat"),
    ):
        with pytest.warns(bp.PenfaWarning) as caught:
            posterior = fit.average(seed=1, draws=draws)
        said = pd.Series([str(warning.message) for warning in caught])
        assert said.str.contains(words).any()
        assert "Warnings" in posterior.summary()


def test_sensitivity_shows_what_holds_under_other_priors(usual):
    found = usual.sensitivity(seed=1)
    assert found.index[0] == "visual=~x9"
    assert found.iloc[0]["stable"]
    assert found.iloc[0]["above 0.95"] == 4
    assert (found["scales 0.001, 0.3"][1:] < found["scales 0.001, 0.05, 0.15"][1:]).all()


@pytest.mark.parametrize(
    "bad",
    [
        {"scales": (0.3, 0.1)},
        {"scales": 0.1},
        {"scales": (0, 1)},
        {"threshold": 1},
        {"draws": 0},
        {"seed": -1},
    ],
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(bp.PenfaError, match=next(iter(bad))):
        bp.Model(NINE, ROWS).fit().average(**bad)


def test_a_bound_cuts_the_draws_off_or_else_holds():
    for bound, varies in ((0.86, True), (1.3, False)):
        with quietly():
            fit = bp.Model(NINE.replace("x2", "a*x2") + f"\na > {bound}", ROWS).fit()
            row = named(fit.average(seed=1)).loc["visual=~x2"]
        assert row["estimate"] >= bound
        assert (row["lower"] > bound) == varies


def test_differences_do_not_depend_on_the_items_origins(hs):
    found = []
    for data in (hs, hs.assign(**{name: hs[name] - hs[name].mean() for name in ROWS})):
        with quietly():
            fit = bp.Model(NINE, data, group="school").fit(shrink=None, diff="alasso")
            # The model fits these schools badly enough to be at the edge of a warning.
            posterior = fit.average(seed=1)
        found.append(posterior.params["diff_probability"].dropna().to_numpy())
    assert found[0] == pytest.approx(found[1], abs=0.07)
    assert found[0].max() > 0.7
