"""Long and wide data over time: the waves' order, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import bayes_penfa as bp
from bayes_penfa.samples.panel.order import time_order

ONE = "f =~ a + b + c"


def long_data(labels=(1, 2, 3), people=40):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(people * len(labels), 1)) + rng.normal(size=(people * len(labels), 3))
    frame = pd.DataFrame(rows, columns=list("abc"))
    ids = [f"p{k}" for k in range(people)] * len(labels)
    return frame.assign(wave=pd.Series(labels).repeat(people).array, id=ids)


def wide_data():
    wide = long_data().pivot(index="id", columns="wave")
    return wide.set_axis([f"{item}.{wave}" for item, wave in wide.columns], axis=1)


def order_shown(data):
    return repr(bp.Model(ONE, data, time="wave", person="id")).replace(" (40)", "")


@pytest.mark.parametrize(
    "labels",
    [
        [-1, 0.5, 2, 10],
        ["wave 2", "Wave 9", "wave 10"],
        ["T-1", "T-2", "T-10"],
        ["pretest", "posttest"],
        ["before", "during", "after"],
        ["screening", "baseline", "post", "3 month follow-up", "1 year follow-up"],
        ["baseline", "6 weeks", "3 months", "1 year"],
        ["pre", "post", "FU1", "FU2"],
        ["30/11/2019", "01/02/2020", "15/03/2020"],
        ["Nov 2019", "Feb 2020", "Apr 2020"],
        ["fall 2019", "spring 2020", "fall 2020"],
        ["Q4 2019", "Q1 2020"],
        ["first", "second", "third", "fourth"],
        ["wave IV", "wave V", "wave IX"],
    ],
)
def test_waves_sort_as_people_expect(labels):
    assert time_order(labels[::-1]) == list(range(len(labels)))[::-1]


@pytest.mark.parametrize("labels", [["dry", "wet"], ["01/02/2020", "02/01/2020"]])
def test_an_order_that_the_labels_do_not_tell_gets_a_warning(labels):
    with pytest.warns(bp.PenfaWarning, match="do not tell the order.*" + ", ".join(labels)):
        bp.Model(ONE, long_data(labels), time="wave", person="id")


def test_dates_categoricals_and_value_labels_give_the_order():
    dates = long_data(pd.to_datetime(["2020-03-01", "2019-12-31"]))
    assert "2019-12-31, 2020-03-01" in order_shown(dates)
    assert "wet, dry" in order_shown(long_data(pd.Categorical(["dry", "wet"], ["wet", "dry"])))
    assert "pre, post" in order_shown(long_data(pd.Categorical(["post", "pre"])))
    coded = long_data([2, 1])
    coded.attrs["value_labels"] = {"wave": {1: "wet", 2: "dry"}}
    assert "wet, dry" in order_shown(coded)


def test_long_and_wide_files_give_one_fit(tmp_path):
    long_data().sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    wide_data().to_csv(tmp_path / "wide.csv")
    patterns = {wave: f"{{}}.{wave}" for wave in (3, 1, 2)}
    fits = [
        bp.Model(ONE, tmp_path / name, equal=["loadings", "intercepts"], **how).fit(shrink=None)
        for name, how in (
            ("long.csv", {"time": "wave", "person": "id"}),
            ("wide.csv", {"time": patterns}),
        )
    ]
    assert fits[0].coef.to_numpy() == pytest.approx(fits[1].coef.to_numpy(), abs=1e-5)
    assert fits[1].scores().columns.tolist() == ["f_1", "f_2", "f_3"]


def test_rows_without_a_wave_are_counted():
    data = long_data()
    data["wave"] = data["wave"].mask(data.index == 5)
    with pytest.warns(bp.PenfaWarning, match="Dropped 1 of 120 rows: they have no person or no"):
        bp.Model(ONE, data, time="wave", person="id")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d[47:48]]), {}, "Person p7 has 2 rows in wave 2"),
        (lambda d: d[d.wave == 2], {}, "column wave has only the wave 2"),
        (lambda d: d.assign(wave=d.wave + d.a / 10), {}, "wave looks like continuous time"),
        (lambda d: d.assign(g=d.index == 83), {"group": "g"}, "False to True for person p3"),
        (lambda d: d.assign(w=d.wave), {"weights": "w"}, "w changes .* one weight"),
        (lambda d: d.assign(id=d.index), {}, "waves 1, 2, 3 share no people"),
        (lambda d: d.assign(id=d.id.where(d.wave < 3, d.id + "x")), {}, "1 and 3 share no people"),
        (lambda d: d.assign(c=np.nan), {}, "No wave has any answer to c"),
        (lambda d: d, {"person": None}, "must each name one column"),
        (lambda d: d, {"person": "who"}, "Not in the data: who"),
        (lambda d: d, {"group": "wave"}, "wave has two roles"),
    ],
)
def test_bad_long_data_are_refused_by_name(change, options, message):
    with pytest.raises(bp.PenfaError, match=message):
        bp.Model(ONE, change(long_data()), **{"time": "wave", "person": "id"} | options)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({1: "{}.1", 2: "{}_2"}, r"'\{\}_2' of wave 2 matches no column.*nearest column: a.2"),
        ({1: "{}.1", 2: ".2"}, "pattern of wave 2 must be text"),
        ({1: "{}.1", 2: "{}.1"}, "a.1 is matched twice"),
        ({1: "{}.1"}, "only the wave 1"),
        ({wave: f"{{}}.{wave}" for wave in range(70)}, "items times waves: 210"),
    ],
)
def test_bad_patterns_are_refused_by_name(time, message):
    with pytest.raises(bp.PenfaError, match=message):
        bp.Model(ONE, wide_data(), time=time)


def test_paths_are_refused():
    with pytest.raises(bp.PenfaError, match="cannot take paths: f~c"):
        bp.Model("f =~ a + b\nf ~ c", long_data(), time="wave", person="id")
