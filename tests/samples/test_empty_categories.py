"""Categories that one group or one wave leaves empty, and thresholds that are held equal."""

import numpy as np
import pandas as pd
import pytest
from support import quietly

import bayes_penfa as bp

ITEMS = ["x1", "x2", "x3", "x4"]
ONE = "f =~ x1 + x2 + x3 + x4"
CUTS = (-1.8, -0.9, 0, 0.9, 1.8)
FIVE = (-1.2, -0.4, 0.4, 1.2)
SCALAR = ["thresholds", "loadings", "intercepts"]


def answers(n, seed, mean=0.0, cuts=CUTS):
    rng = np.random.default_rng(seed)
    responses = 0.7 * rng.normal(mean, 1, (n, 1)) + 0.71 * rng.normal(size=(n, 4))
    return pd.DataFrame(np.searchsorted(cuts, responses) + 1, columns=ITEMS)


def stacked(**groups):
    return pd.concat([part.assign(g=label) for label, part in groups.items()], ignore_index=True)


def fitted(data, syntax=ONE, **options):
    return bp.Model(syntax, data, ordered=True, **options).fit(shrink=None)


@pytest.fixture(scope="module")
def clinic():
    """The first group lacks the lowest answers, and an inner one of x2."""
    patients = answers(70, 1, 2.0).clip(3, 6)
    patients["x1"] = patients["x1"].clip(4, 6)
    patients.loc[patients["x2"] == 3, "x2"] = 2
    return stacked(patients=patients, general=answers(1000, 2))


@pytest.fixture(scope="module")
def configural(clinic):
    return fitted(clinic, group="g")


def test_the_configural_fit_is_that_of_each_group_alone(clinic, configural):
    alone = {label: fitted(rows) for label, rows in clinic.groupby("g")}
    total = sum(fit.fit_indices()[["chisq", "df"]] for fit in alone.values())
    np.testing.assert_allclose(configural.fit_indices()[["chisq", "df"]], total, atol=1e-6)
    for label, fit in alone.items():
        found = configural.params.query(f"op == '=~' and group == '{label}'")[["estimate", "se"]]
        expected = fit.params.query("op == '=~'")[["estimate", "se"]]
        np.testing.assert_allclose(found, expected, atol=1e-5)
    assert "1 or 2 or 3 in x1 in group patients" in " ".join(configural.summary().split())


def test_alpha_is_that_of_each_groups_own_answers(clinic, configural):
    for label, rows in clinic.set_index("g").groupby("g"):
        alpha = 4 / 3 * (1 - rows.var().sum() / rows.sum(axis=1).var())
        assert configural.reliability(label).loc["f", "alpha"] == pytest.approx(alpha)


def test_answers_beyond_a_groups_own_are_scored_as_its_nearest(configural, tmp_path):
    fit = bp.load(configural.save(tmp_path / "fit.penfa"))
    assert fit.summary() == configural.summary()
    scores = fit.scores(pd.DataFrame({"x1": [1, 4], "x2": 5, "x3": 5, "x4": 5, "g": "patients"}))
    assert scores.iloc[0, 0] == scores.iloc[1, 0]
    assert bp.simulate(fit, 500, seed=1).groupby("g")["x1"].min()["patients"] == 4


def test_equal_thresholds_give_the_true_difference_in_either_order(clinic):
    fits = [fitted(rows, group="g", equal=SCALAR, std_lv=True) for rows in (clinic[::-1], clinic)]
    mean = fits[0].params.query("lhs == 'f' and op == '~1'").iloc[1]
    assert mean["lower"] < 2 < mean["upper"]
    np.testing.assert_allclose(*(fit.fit_indices()[["chisq", "df"]] for fit in fits), atol=1e-5)


def test_invariance_orders_groups_at_the_floor_and_the_ceiling():
    cuts = (-0.8, 0.8)
    low = answers(60, 1, -1.5, cuts).assign(x1=lambda rows: rows["x1"].clip(1, 2))
    high = answers(60, 2, 1.5, cuts).assign(x1=lambda rows: rows["x1"].clip(2, 3))
    data = stacked(low=low, general=answers(600, 3, 0, cuts), high=high)
    with quietly():
        result = bp.Model(ONE, data, group="g", ordered=True).invariance(1, progress=False)
        scalar = fitted(data, group="g", equal=SCALAR, parameterization="theta").fit_indices()
        step = result.tests.loc["scalar", ["chisq", "df"]]
    assert (abs(result.factors["mean"] - [-1.5, 0, 1.5]) < 0.5).all()
    np.testing.assert_allclose(step, scalar[["chisq", "df"]], atol=1e-4)


@pytest.mark.parametrize(
    "other",
    [
        answers(400, 1, 0.5, FIVE) - 1,
        answers(400, 1, 0.5, FIVE) * 10,
        answers(400, 1, 0.5, (-0.8, 0, 0.8)),
        answers(400, 1, 0.5, (-1.2, -0.7, -0.2, 0.2, 0.7, 1.2)),
        answers(400, 1, 0.5, FIVE).replace(3, 2),
    ],
)
def test_a_group_with_its_own_coding_is_named(other):
    usual = answers(800, 2, 0, FIVE)
    data = stacked(north=usual[:400], south=other, west=usual[400:])
    with quietly(), pytest.warns(bp.PenfaWarning, match="coded differently.*south"):
        bp.Model(ONE, data, group="g", ordered=True)


def test_only_thresholds_of_another_spacing_are_flagged():
    wide = answers(800, 3, 0.5, (-1.8, -1.3, 0, 1.3, 1.8))
    data = stacked(a=answers(800, 1), b=answers(800, 2, -0.5), c=answers(800, 3, 0.5))
    data.loc[data["g"] == "c", "x2"] = wide["x2"].to_numpy()
    with quietly():
        result = bp.Model(ONE, data, group="g", ordered=True).invariance(
            1, draws=100, progress=False
        )
    flagged = result.items.query("flagged")
    assert flagged[["group", "item"]].to_numpy().tolist() == [["c", "x2"]]
    assert flagged["threshold_probability"].item() > 0.95


@pytest.mark.parametrize(
    ("equal", "partial", "of_six_points", "of_two"),
    [
        (SCALAR[:1], [], (240.270, 25), (76.465, 10)),
        (SCALAR[:2], [], (189.469, 29), (70.787, 14)),
        (SCALAR, [], (215.611, 33), (92.166, 18)),
        (SCALAR, ["N4 ~ 1"], (200.889, 32), (82.436, 17)),
    ],
)
def test_the_ladder_is_lavaans(equal, partial, of_six_points, of_two):
    """The scaled chi-squares and df are those of cfa() in lavaan 0.7-2."""
    items = ["N1", "N2", "N3", "N4", "N5"]
    data = bp.datasets.bfi()[:800].dropna(subset=items)
    options = {"group": "gender", "equal": equal, "partial": partial}
    for rows, expected in ((data, of_six_points), (data.assign(**(data[items] > 3)), of_two)):
        found = fitted(rows, "N =~ " + " + ".join(items), **options).fit_indices()
        assert tuple(found[["chisq_scaled", "df"]]) == pytest.approx(expected, abs=0.01)


def test_factor_means_that_the_syntax_frees_keep_the_intercepts_at_zero(clinic):
    stated = fitted(clinic, ONE + "; f ~ c(0, NA)*1", group="g", equal=SCALAR[:2])
    pd.testing.assert_frame_equal(stated.params, fitted(clinic, group="g", equal=SCALAR).params)


def test_a_ladder_that_begins_with_loadings_is_told_to_begin_with_thresholds():
    data = stacked(a=answers(400, 1), b=answers(400, 2, 0.5))
    steps = {"metric": ["loadings"], "scalar": ["loadings", "thresholds"]}
    fits = {name: fitted(data, group="g", equal=kinds) for name, kinds in steps.items()}
    assert "To compare means, add intercepts" in " ".join(fits["scalar"].summary().split())
    with pytest.raises(bp.PenfaError, match="hold the thresholds equal first"):
        bp.anova(fits)


@pytest.fixture(scope="module")
def waves():
    """A gain of one standard deviation, after which nobody gives the lowest answer."""
    rng = np.random.default_rng(0)
    factors = rng.multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 300)
    responses = 0.75 * factors.repeat(3, axis=1) + 0.66 * rng.normal(size=(300, 6))
    names = [f"{wave}{k}" for wave in "ab" for k in (1, 2, 3)]
    data = pd.DataFrame(np.searchsorted((-2, -1, 0, 1), responses) + 1, columns=names)
    return data.assign(**data[names[3:]].clip(2, 5))


def over_time(second):
    """`second` is the later wave's thresholds, with {k} for the item's number."""
    lines = ["A =~ a1 + p*a2 + q*a3; B =~ b1 + p*b2 + q*b3; B ~ NA*1"]
    for k in (1, 2, 3):
        lines.append(f"a{k} | u{k}*t1 + v{k}*t2 + w{k}*t3 + z{k}*t4; b{k} ~*~ NA*b{k}")
        lines.append(f"b{k} | " + second.format(k=k))
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("second", "as_factors"),
    [
        ("u{k}*t1 + v{k}*t2 + w{k}*t3 + z{k}*t4", False),
        ("u{k}*t1 + v{k}*t2 + w{k}*t3 + z{k}*t4", True),
        ("u{k}*t1 + v{k}*t2 + equal('a{k}|t3')*t3 + y{k}*t4; y{k} == z{k}", False),
    ],
)
def test_tied_thresholds_separate_the_same_answers(waves, second, as_factors):
    by_hand = fitted(waves, over_time("v{k}*t1 + w{k}*t2 + z{k}*t3"))
    data = waves.apply(pd.Categorical, ordered=True) if as_factors else waves
    fit = fitted(data, over_time(second))
    assert fit.coef["B~1"] == pytest.approx(by_hand.coef["B~1"], abs=1e-5)
    assert fit.coef["B~1"] / fit.coef["A~~A"] ** 0.5 == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(fit.fit_indices(), by_hand.fit_indices(), atol=1e-4)


def test_ties_between_different_answers_get_a_warning(waves):
    with pytest.warns(bp.PenfaWarning, match=r"separate different answers.*b\d \(2 3 4 5\)"):
        bp.Model(over_time("v{k}*t1 + z{k}*t2"), waves, ordered=True)
