"""Models over time: against lavaan, and against drift and change that are known."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from support import quietly

import bayes_penfa as bp
from bayes_penfa.cli import main

SIX = "f =~ x0 + x1 + x2 + x3 + x4 + x5"
TRUST = "f =~ banks + companies + medicine + congress"
YEARS = {year: f"{{}}_{year}" for year in (2006, 2008, 2010)}
SCALAR = ["loadings", "intercepts"]


def panel(seed, means, shifts=(), people=600, dropout=0.0):
    """Long data. High scorers drop out, and `shifts[wave, item]` moves an intercept."""
    rng = np.random.default_rng(seed)
    lags = np.abs(np.subtract.outer(range(len(means)), range(len(means))))
    factor = means + rng.multivariate_normal(np.zeros(len(means)), 0.7**lags, people)
    stable = rng.normal(0, 0.4, (people, 6))
    present = np.ones(people, dtype=bool)
    frames = []
    for wave in range(len(means)):
        rows = 0.75 * factor[:, [wave]] + stable + rng.normal(0, 0.55, stable.shape)
        rows += [dict(shifts).get((wave, item), 0) for item in range(6)]
        frames.append(pd.DataFrame(rows).add_prefix("x").assign(t=wave, id=range(people))[present])
        present &= rng.random(people) > 2 * dropout * (rows.mean(axis=1) > rows.mean())
    return pd.concat(frames, ignore_index=True)


def compared(data, syntax=SIX, **options):
    model = bp.Model(syntax, data, time="t", person="id", **options)
    return model.invariance(1, progress=False)


def flagged(result, *columns):
    return set(result.items.query("flagged")[[*columns, "time", "item"]].itertuples(False, None))


@pytest.fixture(scope="module")
def data():
    return panel(1, [0, 0.2, 0.4, 0.6], {(1, 0): 0.5, (2, 3): -0.5, (3, 3): -0.5}, 1500, 0.25)


@pytest.fixture(scope="module")
def result(data):
    return compared(data)


@pytest.mark.parametrize(
    ("options", "lacking", "expected"),
    [
        ({"partial": ["banks ~ 1"]}, [], (95.140, 49, -0.1141, 0.0204)),
        ({"group": "sex"}, [], (307.908, 108, -0.4855, 0.0450)),
        ({}, ["medicine_2006"], (204.654, 41, -0.3783, 0.0303)),
        (
            {"ordered": True, "parameterization": "theta", "missing": "listwise"},
            [],
            (176.704, 51, -0.6619, 0.0743),
        ),
    ],
)
def test_the_fit_is_lavaans(options, lacking, expected):
    """make_wave_figures.R: the chi-square, its df, and the last wave's mean with its error."""
    wide = bp.datasets.gss_confidence().drop(columns=lacking)
    with quietly():
        fit = bp.Model(TRUST, wide, time=YEARS, equal=SCALAR, **options).fit(shrink=None)
    mean = fit.params.query("lhs == 'f_2010' and op == '~1'").iloc[-1]
    # For ordinal items programs differ in N or N - 1.
    assert fit.fit_indices()["chisq"] == pytest.approx(expected[0], rel=2e-3)
    assert fit.fit_indices()["df"] == expected[1]
    assert [mean["estimate"], mean["se"]] == pytest.approx(expected[2:], abs=5e-4)


def test_the_drift_is_found_and_the_change_allows_for_it_and_for_dropout(result):
    assert flagged(result) == {(1, "x0"), (2, "x3"), (3, "x3")}
    assert "group" not in result.items
    factors = result.factors
    assert factors["change"].tolist() == pytest.approx([0, 0.2, 0.4, 0.6], abs=0.1)
    assert factors["stability"][1:].tolist() == pytest.approx([0.7] * 3, abs=0.06)
    assert factors["sum_score_change"].iloc[-1] < 0.3


def test_with_every_item_held_equal_the_posterior_is_that_of_the_scalar_fit():
    data = panel(2, [0, 0.3, 0.5], dropout=0.25)
    syntax = "\n".join(f"f =~ a{k}*x{k}\nx{k} ~ b{k}*1" for k in range(6))
    model = bp.Model(syntax, data, time="t", person="id")
    last = model.invariance(1, misfit=False, progress=False).factors.iloc[-1]
    scaled = "\nf ~ c(0, m1, m2)*1\nf ~~ c(v0, v1, v2)*f\nchange := m2 / (v0 * v1 * v2)^(1/6)"
    fit = bp.Model(SIX + scaled, data, time="t", person="id", equal=SCALAR).fit(shrink=None)
    expected = fit.params.iloc[-1][["estimate", "lower", "upper"]].tolist()
    found = last[["change", "change_lower", "change_upper"]].tolist()
    assert found == pytest.approx(expected, abs=0.012)


def test_the_ladder_and_the_refit_are_fits_with_equal(data, result):
    scalar = bp.Model(SIX, data, time="t", person="id", equal=SCALAR).fit(shrink=None)
    step = result.tests.loc["scalar"]
    assert step["loglik"] == pytest.approx(scalar.loglik)
    assert step["npar"] == len(scalar.coef)
    refit = result.refit().fit_indices()
    assert refit["df"] == step["df"] - 3
    assert refit["chisq"] < 1.3 * refit["df"] < step["chisq"]


def test_each_row_gets_the_scores_of_its_person_and_wave(data, result):
    scores = result.scores()
    assert scores.index.equals(data.index)
    for _, own in data.groupby("t"):
        assert own.filter(like="x").sum(axis=1).corr(scores["f"]) > 0.97
    some = data[data["id"] < 20].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(result.scores(some), scores.loc[some.index])
    with pytest.raises(bp.PenfaError, match="no wave 9"):
        result.scores(some.assign(t=some["t"].replace(3, 9)))


def test_a_saved_comparison_opens_whole(result, tmp_path):
    loaded = bp.load(result.save(tmp_path / "waves.penfa"))
    assert loaded.summary() == result.summary()
    pd.testing.assert_frame_equal(loaded.scores(), result.scores())


def test_the_course_is_drawn_beside_the_sum_score(result):
    ax = bp.plots.factor_means(result, ax=matplotlib.figure.Figure().add_subplot())
    drawn = [np.asarray(line.get_ydata()).tolist() for line in ax.lines]
    assert result.factors["change"].tolist() in drawn
    assert result.factors["sum_score_change"].tolist() in drawn


def test_a_trial_tells_drift_in_both_arms_from_drift_in_one(tmp_path, capsys):
    control = panel(3, [0, 0.1], {(1, 0): 0.5}).assign(arm="control")
    treated = panel(4, [0, 0.5], {(1, 0): 0.5, (1, 4): 0.6}).assign(arm="treated")
    data = pd.concat([control, treated.assign(id=treated["id"] + 1000)])[::-1]
    data["t"] = data["t"].map({0: "pre", 1: "post"})
    data.sort_values("arm", kind="stable").to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "model.txt").write_text(SIX)
    files = [str(tmp_path / name) for name in ("model.txt", "trial.csv", "trial.penfa")]
    flags = ["--time", "t", "--person", "id", "--group", "arm", "--seed", "1", "--save", files[2]]
    assert main(["invariance", *files[:2], *flags]) == 0
    assert "pre (1,200), post (1,200)" in capsys.readouterr().out
    result = bp.load(files[2])
    both = {("control", "post", "x0"), ("treated", "post", "x0")}
    assert flagged(result, "group") == both | {("treated", "post", "x4")}
    last = result.factors.iloc[-1]
    assert 0.2 < last["difference_lower"] < 0.4 < last["difference_upper"] < 0.6


def test_one_arm_may_lack_an_item_in_one_wave():
    data = panel(8, [0, 0.3, 0.6]).assign(arm=lambda rows: rows["id"] % 2)
    data.loc[(data["arm"] == 1) & (data["t"] == 1), "x1"] = np.nan
    result = compared(data, group="arm")
    assert result.factors["change"].tolist() == pytest.approx([0, 0.3, 0.6] * 2, abs=0.15)
    assert "Never asked, and so not compared: x1 in 1 of group 1" in result.summary()


def test_units_keys_a_lacking_marker_and_standardizing_leave_the_change_alone():
    data = panel(5, [0, 0.3, 0.6], {(2, 2): 0.5})
    data.loc[data["t"] == 0, "x0"] = np.nan
    plain = compared(data)
    assert flagged(plain) == {(2, "x2")}
    assert plain.items["probability"].isna().sum() == 1
    other = compared(data.assign(x0=-data["x0"], x3=50 + 10 * data["x3"]), standardize=True)
    assert other.factors["change"].tolist() == pytest.approx(-plain.factors["change"], abs=0.015)
    assert other.factors["stability"][1:].min() > 0.6
    configural = bp.Model(SIX, data, time="t", person="id").fit(shrink=None)
    assert configural.loglik == pytest.approx(plain.tests.loc["configural", "loglik"])


def test_a_single_threshold_may_deviate():
    data = panel(6, [0, 0.2, 0.4], people=1000)
    items = data.filter(like="x")
    answers = pd.DataFrame(np.digitize(items, [-1, -0.3, 0.4, 1.2]), columns=items.columns)
    answers.loc[data["t"] == 1, "x2"] = np.digitize(
        items["x2"][data["t"] == 1], [-1, 0.2, 0.4, 1.2]
    )
    result = compared(data.assign(**answers), ordered=True)
    row = result.items.query("flagged").squeeze()
    assert (row["time"], row["item"], row["threshold_name"]) == (1, "x2", "t2")
    assert row["threshold"] == pytest.approx(0.5 / np.hypot(0.4, 0.55), abs=0.15)
    assert "higher threshold t2" in result.summary()
    assert result.refit().fit_indices()["df"] == result.tests.loc["scalar", "df"] - 1


def test_a_residual_pair_that_the_waves_share_is_freed_in_each():
    data = panel(7, [0, 0.3, 0.6])
    shared = np.random.default_rng(0).normal(0, 0.6, len(data))
    result = compared(data.assign(x1=data["x1"] + shared, x4=data["x4"] + shared))
    pairs = result.residual_pairs.query("selected")
    assert pairs[["lhs", "rhs"]].to_numpy().tolist() == [[f"x1_{t}", f"x4_{t}"] for t in range(3)]
    assert pairs["correlation"].tolist() == pytest.approx([0.44] * 3, abs=0.1)
    assert result.refit().fit_indices()["df"] == result.tests.loc["scalar", "df"] - 3
