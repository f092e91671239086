"""`Model.invariance` on populations whose deviations are known."""

from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import NINE, quietly

import bayes_penfa as bp
from bayes_penfa.posterior.averaging import correction

ITEMS = [f"x{j}" for j in range(6)]
SYNTAX = "f =~ " + " + ".join(ITEMS)
SHIFTS = {("b", "x0"): (0, 0.6), ("d", "x3"): (-0.5, 0)}
MEANS = pd.Series([-0.6, -0.3, 0, 0.3, 0.6], list("abcde"))


def rows(means=MEANS, sizes=None, shifts=SHIFTS, seed=0):
    rng, frames = np.random.default_rng(seed), []
    for group, mean in means.items():
        n = (sizes or {}).get(group, 600)
        loading, intercept = np.array([shifts.get((group, item), (0, 0)) for item in ITEMS]).T
        values = (
            intercept + rng.normal(mean, 1, (n, 1)) * (0.8 + loading) + rng.normal(0, 0.6, (n, 6))
        )
        frames.append(pd.DataFrame(values, columns=ITEMS).assign(g=group))
    return pd.concat(frames, ignore_index=True)


def compared(data, syntax=SYNTAX, **options):
    return bp.Model(syntax, data, **{"group": "g"} | options).invariance(seed=1)


def flags(result):
    return set(map(tuple, result.items.query("flagged")[["group", "item"]].to_numpy()))


def means_of(result):
    return result.factors.set_index("group")["mean"].sort_index().to_numpy()


ROWS = rows()


@pytest.fixture(scope="module")
def usual():
    return compared(ROWS)


def test_it_finds_the_deviations_though_the_first_item_is_one(usual):
    assert flags(usual) == set(SHIFTS)
    factors, items = usual.factors, usual.items.set_index(["group", "item"])
    assert means_of(usual) == pytest.approx(MEANS, abs=0.1)
    assert [factors["mean"].mean(), np.log(factors["sd"]).mean()] == pytest.approx([0, 0], abs=1e-9)
    assert factors["rank"].tolist() == [5, 4, 3, 2, 1]
    assert factors["rank"].between(factors["rank_lower"], factors["rank_upper"]).all()
    assert items.loc[("b", "x0"), "intercept"] == pytest.approx(0.6, abs=0.1)
    cell, own = items.loc["d", "x3"], factors.iloc[3]
    size = np.hypot(cell["intercept"] + cell["loading"] * own["mean"], cell["loading"] * own["sd"])
    assert cell["dmacs"] == pytest.approx(
        size / ROWS.groupby("g")["x3"].var().mean() ** 0.5, rel=0.03
    )


def test_order_units_a_reversed_item_and_moments_change_nothing(usual):
    changed = ROWS[::-1].assign(x0=5 - ROWS["x0"], x1=1000 * ROWS["x1"] + 1e5, x3=ROWS["x3"] / 500)
    moments = {
        g: bp.Moments(own[ITEMS].cov(), len(own), own[ITEMS].mean()) for g, own in ROWS.groupby("g")
    }
    for other in (
        compared(changed, "f =~ " + " + ".join(ITEMS[::-1])),
        compared(moments, group=None),
    ):
        assert flags(other) == flags(usual)
        assert means_of(other) == pytest.approx(means_of(usual), abs=0.006)


def test_a_reversed_first_item_turns_the_factor_as_in_a_fit_and_the_refit(usual):
    turned = compared(ROWS.assign(x0=5 - ROWS["x0"]))
    assert flags(turned) == flags(usual)
    assert means_of(turned) == pytest.approx(-means_of(usual), abs=0.006)
    refitted = turned.refit().params.query("lhs == 'f' and op == '~1'")["estimate"]
    assert np.corrcoef(refitted, means_of(turned))[0, 1] > 0.99
    assert "Most items load negatively on f" in turned.summary()
    assert "load negatively" not in usual.summary()


def test_it_gives_each_groups_parameters_scores_and_reliability(usual):
    params = usual.params.set_index(["group", "lhs", "op", "rhs"]).sort_index()
    assert params.loc[("d", "f", "=~", "x3"), "estimate"] == pytest.approx(0.3, abs=0.07)
    assert params.loc[("a", "f", "=~", "x3"), "estimate"] == pytest.approx(0.8, abs=0.05)
    assert params.loc[("a", "x1", "~~", "x1"), "estimate"] == pytest.approx(0.36, abs=0.05)
    assert params.loc[("d", "f", "=~", "x3"), "non_invariant"]
    assert usual.loadings(group="d").loc["x3", "f"] < 0.6 < usual.loadings(group="a").min().min()
    means = usual.scores()["f"].groupby(ROWS["g"]).mean()
    assert means.to_numpy() == pytest.approx(means_of(usual), abs=0.02)
    omega = 4.8**2 / (4.8**2 + 6 * 0.36)
    assert usual.reliability(group="a").loc["f", "omega"] == pytest.approx(omega, abs=0.015)
    assert 0.05 < bp.check(usual, seed=1).ppp < 0.95


def test_clear_flags_are_stable_under_other_priors(usual):
    table = usual.sensitivity([(0.001, 0.3)], seed=1)
    assert table["stable"].all()
    assert set(table.index[:2]) == set(SHIFTS)


def test_any_group_may_raise_the_warning_of_a_poor_expansion(monkeypatch):
    judge = correction.judge
    groups = cycle("abcde")

    def poor_in_b(*arguments):
        found = judge(*arguments)
        return found._replace(error=2.0) if next(groups) == "b" else found

    monkeypatch.setattr(correction, "judge", poor_in_b)
    with pytest.warns(bp.PenfaWarning, match="expansion .* poor in group b"):
        bp.Model(SYNTAX, ROWS, group="g").invariance(seed=1, misfit=False)


def test_the_refit_and_the_means_under_invariance_are_those_of_equal(usual):
    def fitted(**options):
        fit = bp.Model(SYNTAX, ROWS, group="g", equal=["loadings", "intercepts"], **options).fit(
            shrink=None
        )
        own = fit.params.query("lhs == 'f'")
        means, variances = (
            own.query(f"op == '{op}'")["estimate"].to_numpy() for op in ("~1", "~~")
        )
        return fit, (means - means.mean()) / np.exp(np.log(variances).mean() / 2)

    scalar, means = fitted()
    assert usual.factors["mean_if_invariant"].to_numpy() == pytest.approx(means, abs=0.003)
    assert list(usual.tests.index) == ["configural", "metric", "scalar", "strict"]
    assert usual.tests.loc["scalar", "chisq"] == pytest.approx(scalar.fit_indices()["chisq"])
    indices = usual.refit().fit_indices()
    assert indices["df"] == scalar.fit_indices()["df"] - 3
    assert indices["pvalue"] > 0.01


def test_gaps_an_item_never_asked_and_a_tiny_group():
    data = rows(sizes={"c": 15})
    data[ITEMS] = data[ITEMS].mask(np.random.default_rng(1).random((len(data), 6)) < 0.05)
    data.loc[data["g"] == "e", "x5"] = np.nan
    with quietly():
        result = compared(data)
    assert flags(result) == set(SHIFTS)
    assert result.items.query("probability.isna()")[["group", "item"]].to_numpy().tolist() == [
        ["e", "x5"]
    ]
    widths = result.factors.eval("upper - lower")
    assert widths[2] > 2.5 * widths.drop(2).max()
    assert "x5" in result.summary()
    with pytest.raises(bp.PenfaError, match="never observed in group e"):
        result.refit()


def test_two_groups_differ_from_each_other():
    result = compared(rows(MEANS[:2]))
    assert flags(result) == {("a", "x0"), ("b", "x0")}
    assert result.items.query("flagged")["intercept"].tolist() == pytest.approx(
        [-0.6, 0.6], abs=0.12
    )


def test_several_factors_with_a_cross_loading_and_a_residual_covariance():
    data = bp.datasets.holzinger_swineford()
    result = compared(data, NINE + "\nvisual =~ x9\nx2 ~~ x3", group="school")
    # The two intercepts that lavaan's tutorial frees.
    assert set(result.items.nlargest(4, "probability")["item"]) == {"x3", "x7"}
    assert len(result.summary().splitlines()) < 40


def test_ordinal_items():
    data = rows(sizes=dict.fromkeys("abcde", 900))
    data[ITEMS[:5]] = np.searchsorted([-0.8, 0, 0.9], data[ITEMS[:5]])
    result = compared(data.assign(x5=data["x5"] > 0.2), ordered=True)
    assert flags(result) == set(SHIFTS)
    assert means_of(result) == pytest.approx(MEANS, abs=0.1)
    assert result.refit().fit_indices()["pvalue_scaled"] > 0.01
    assert list(result.tests.index) == ["configural", "thresholds", "metric", "scalar", "strict"]


@pytest.mark.parametrize("n_ordinal", [6, 4])
def test_ordinal_items_that_a_group_was_never_asked(n_ordinal, tmp_path):
    data, ordered = rows(sizes=dict.fromkeys("abcde", 900)), ITEMS[:n_ordinal]
    data[ordered] = 1.0 * np.searchsorted([-0.8, 0, 0.9], data[ordered])
    data.loc[data["g"] == "a", "x1"] = data.loc[data["g"] == "e", "x5"] = np.nan
    result = compared(data, ordered=ordered)
    assert flags(result) == set(SHIFTS)
    assert means_of(result) == pytest.approx(MEANS, abs=0.1)
    blank = result.items.query("probability.isna()")[["group", "item"]]
    assert set(map(tuple, blank.to_numpy())) == {("a", "x1"), ("e", "x5")}
    result.save(tmp_path / "saved.zip")
    assert bp.load(tmp_path / "saved.zip").summary() == result.summary()
    with pytest.raises(bp.PenfaError, match=r"x1: never observed in group a.*invariance"):
        bp.Model(SYNTAX, data, group="g", ordered=ordered).fit()
    with pytest.raises(bp.PenfaError, match=r"x5: never observed\. "):
        bp.Model(SYNTAX, data.assign(x5=np.nan), group="g", ordered=ordered)


def test_clusters_widen_the_intervals_of_the_means(usual):
    data = ROWS.assign(school=np.arange(len(ROWS)) // 12)
    data[ITEMS] += 0.4 * np.random.default_rng(2).normal(size=(250, 1)).repeat(12, axis=0)
    widths = [
        compared(data, **design).factors.eval("upper - lower").mean()
        for design in ({}, {"cluster": "school"})
    ]
    assert widths[1] > 1.5 * widths[0]


def test_an_even_split_is_not_decided_in_silence():
    shifts = dict.fromkeys([("a", "x1"), ("b", "x1")], (-0.6, 0))
    with pytest.warns(bp.PenfaWarning) as caught:
        compared(rows(MEANS[:4], dict.fromkeys("abcd", 4000), shifts))
    assert "on x1. Which groups are flagged" in str(caught[-1].message)


def test_it_is_saved_shown_and_exported(usual, tmp_path):
    loaded = bp.load(usual.save(tmp_path / "groups.penfa"))
    assert loaded.summary() == usual.summary()
    pd.testing.assert_frame_equal(loaded.items, usual.items)
    assert loaded.refit().converged
    means = loaded.draws.posterior["factor_means"].mean(("chain", "draw")).to_numpy()
    assert means[:, 0] == pytest.approx(means_of(usual))
    assert len(pd.read_csv(usual.export(tmp_path / "items.csv"))) == 30
    page = usual.report(tmp_path / "page.html").read_text()
    assert all(words in page for words in ("Nye, C. D.", "configural", "The item x0"))
    assert len(bp.plots.invariance(usual).patches) == len(SHIFTS)
    assert [t.get_text() for t in bp.plots.factor_means(usual).get_yticklabels()] == list("edcba")
    assert "group d" in [t.get_text() for t in bp.plots.item(usual, "x3").get_legend().get_texts()]
    pyplot.close("all")


def test_a_factor_of_two_items_is_warned_of():
    with pytest.warns(bp.PenfaWarning) as caught:
        compared(ROWS, "f =~ x1 + x2")
    assert "cannot be located" in str(caught[0].message)


@pytest.mark.parametrize(
    ("syntax", "options", "words"),
    [
        (SYNTAX, {"group": None}, "one group"),
        (SYNTAX, {"equal": ["loadings"]}, "no equal="),
        ("f =~ x0 + x1 + x2; f ~ x3", {}, "paths"),
        ("f =~ x0 + c(a, a, b, b, b)*x1 + x2", {}, "by group"),
    ],
)
def test_what_it_cannot_take_is_refused(syntax, options, words):
    with pytest.raises(bp.PenfaError, match=words):
        compared(ROWS, syntax, **options)


def test_the_summary_tells_exact_from_approximate_invariance():
    rng, sizes = np.random.default_rng(3), dict.fromkeys("abcde", 4000)
    small = {(g, item): rng.normal(0, 0.07, 2) for g in sizes for item in ITEMS}
    with quietly():
        exact, rough = (compared(rows(sizes=sizes, shifts=own)).summary() for own in ({}, small))
    assert "are few" in exact
    assert "are many" in rough
