import numpy as np
import pytest
from support import NINE, quietly

import bayes_penfa as bp

CURVE = "i =~ 1*w0 + 1*w1 + 1*w2 + 1*w3\ns =~ 0*w0 + 1*w1 + 2*w2 + 3*w3\n"
OVER_TIME = """
before =~ a1 + b*b1 + c*c1
after =~ a2 + b*b2 + c*c2
b1 + b2 ~ ib*1
c1 + c2 ~ ic*1
"""


@pytest.fixture(scope="module")
def waves():
    return bp.simulate(CURVE + "i ~ 5*1 + 1*z\ns ~ c(1, 0.5)*1\nz ~ 40*1", [200, 200], seed=1)


@pytest.fixture(scope="module")
def occasions():
    population = """
    before =~ 1*a1 + 2*b1 + 0.7*c1; after =~ 1*a2 + 2*b2 + 0.7*c2
    after ~ 0.9*before + 0.8*1; a1 + a2 ~ 3*1; b1 + b2 ~ 9*1
    """
    return bp.simulate(population, 300, seed=2)


def raw_and_standardized(syntax, data, **options):
    with pytest.warns(bp.PenfaWarning, match="standardize=True would erase .* means"):
        model = bp.Model(syntax, data, standardize=True, **options)
    raw, scaled = bp.Model(syntax, data, **options).fit(shrink=None), model.fit(shrink=None)
    assert scaled.fit_indices()["chisq"] == pytest.approx(raw.fit_indices()["chisq"])
    return raw, scaled


@pytest.mark.parametrize("group", [None, "group"])
def test_a_growth_curve_keeps_its_growth(waves, group):
    syntax = CURVE + "i ~ z\nz ~ 1\ni ~~ s"
    raw, scaled = raw_and_standardized(syntax, waves, defaults="growth", group=group)
    slopes = [fit.params.query("lhs == 's' and op == '~1'")["std_all"] for fit in (raw, scaled)]
    np.testing.assert_allclose(*slopes, rtol=1e-5)


def test_moments_keep_their_growth(waves):
    items = waves.filter(like="w")
    moments = bp.Moments(items.cov(), len(items), items.mean())
    assert raw_and_standardized(CURVE, moments, defaults="growth")[1].coef["s~1"] > 0.2


@pytest.mark.parametrize(
    "origin", ["a1 + a2 ~ ia*1\nafter ~ 1", "a1 + a2 ~ 0*1\nbefore + after ~ 1"]
)
def test_a_change_in_a_factors_mean_survives(occasions, origin):
    changes = [
        (fit.coef["after~1"] - fit.coef.get("before~1", 0)) / fit.coef["after~~after"] ** 0.5
        for fit in raw_and_standardized(OVER_TIME + origin, occasions)
    ]
    assert changes[1] == pytest.approx(changes[0], rel=1e-5)


@pytest.mark.parametrize(
    ("syntax", "group", "lost"),
    [
        ("w0 ~ m0*1; w1 ~ m1*1; w0 ~~ w1; gain := m1 - m0", None, "w0, w1"),
        ("w1 ~ 1*w0 + 1", None, "w1"),
        ("d =~ 1*w1; w1 ~ 1*w0 + 0*1; d ~ 1 + w0", "group", "d"),
        ("i =~ 1*w0 + 1*w1; s =~ 1*w1; w0 + w1 ~ 0*1; i + s ~ 1", "group", "i, s"),
    ],
)
def test_means_that_are_lost_are_named(waves, syntax, group, lost):
    with pytest.warns(bp.PenfaWarning, match=f"the means of {lost} no longer show"):
        bp.Model(syntax, waves, group=group, standardize=True)


def test_differences_between_groups_need_no_shared_scale(hs):
    options = {"group": "school", "equal": ["loadings", "intercepts"], "std_lv": True}
    raw, scaled = (
        bp.Model(NINE, hs, standardize=flag, **options).fit(shrink=None) for flag in (False, True)
    )
    means = raw.coef.filter(regex="^(vis|ver|spe).*~1")
    np.testing.assert_allclose(scaled.coef[means.index], means, atol=1e-5)


def test_the_bootstrap_keeps_the_growth(waves):
    with quietly():
        fit = bp.Model(CURVE, waves, defaults="growth", standardize=True).fit(shrink=None)
    row = fit.bootstrap(20, seed=1, progress=False).query("lhs == 's' and op == '~1'").iloc[0]
    assert 0 < row["lower"] < fit.coef["s~1"] < row["upper"]


@pytest.mark.parametrize(
    ("syntax", "tied"),
    [
        ("before =~ a1 + b*b1 + c1; after =~ a2 + b*b2 + c2", "b1, b2"),
        ("f =~ a1 + b1 + c1; a1 ~~ e*a1; c1 ~~ e*c1", "a1, c1"),
        ("a2 ~ p*a1; b2 ~ q*b1; p == q", "a2, a1, b2, b1"),
        ("f =~ 1*a1 + 1*a2", "a1, a2"),
    ],
)
def test_equalities_that_change_their_meaning_are_named(occasions, syntax, tied):
    with pytest.warns(bp.PenfaWarning, match=f"parameters of {tied} equal, and standardize"):
        bp.Model(syntax, occasions, standardize=True)
