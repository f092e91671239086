"""Replicate weights, against R's survey package and against the clusters that they stand for."""

import numpy as np
import pandas as pd
import pytest
from support import case, quietly

import bayes_penfa as bp
from bayes_penfa.cli import main

R = case("r_figures")
FOUR = "f =~ x4 + x5 + x6 + x1"
pytestmark = pytest.mark.filterwarnings("ignore:.*(degrees of freedom|clusters)")


def with_replicates(hs, method):
    number = np.arange(1, len(hs) + 1)
    data = hs.round(3).assign(unit=number % 40, w=1 + number % 3)
    weights = np.array(R[method]["by_unit"])[data["unit"]] * data[["w"]].to_numpy()
    return data.join(pd.DataFrame(weights, data.index).add_prefix("r"))


def model(syntax, data, method, **options):
    replicates = bp.Replicates("r*", method, fay=0.3 * (method == "brr"))
    return bp.Model(syntax, data, weights="w", replicates=replicates, **options)


@pytest.mark.parametrize("method", ["brr", "jk1", "jk2", "bootstrap"])
def test_a_regression_agrees_with_survey(hs, method):
    fit = model("x1 ~ x2 + x3", with_replicates(hs, method), method).fit(shrink=None)
    slopes = fit.params.query("op == '~'")
    np.testing.assert_allclose(slopes["estimate"], R[method]["estimate"], atol=1e-4)
    # survey fits each replicate anew, which differs in the second order of 301 rows.
    np.testing.assert_allclose(slopes["se"], R[method]["se"], rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"ordered": True}, {"group": "school"}])
def test_the_jackknife_gives_the_errors_of_its_clusters(hs, options):
    data = with_replicates(hs, "jk1")
    if "ordered" in options:
        items = data[["x1", "x4", "x5", "x6"]]
        data[items.columns] = 1.0 * (items > items.median())
    data.loc[::9, "x5"] = np.nan
    fit = model(FOUR, data, "jk1", **options).fit(shrink=None)
    right = bp.Model(FOUR, data, weights="w", cluster="unit", **options).fit(shrink=None)
    np.testing.assert_allclose(fit.params["se"], right.params["se"], rtol=0.02)
    scaled = [own.fit_indices()["chisq_scaled"] for own in (fit, right)]
    assert scaled[0] == pytest.approx(scaled[1], rel=0.03)


def test_the_degrees_of_freedom_are_the_rank(hs):
    for method, df in (("jk1", 39), ("brr", 20), ("jk2", 19)):
        summary = model(FOUR, with_replicates(hs, method), method).fit(shrink=None).summary()
        assert f"Design's df {df}" in " ".join(summary.split())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"r3": lambda d: d["r3"].where(d.index != 7, -1)}, r"r3 is negative \(-1\).*index 7"),
        ({"r3": lambda d: d["r3"].where(d.index != 7)}, "r3 is missing"),
        ({"r3": 2.0}, "Constant, and so no replicate weight: r3"),
        ({f"r{k}": lambda d: d["w"] for k in range(40)}, "equals the main weight"),
        ({"w": lambda d: d["w"] / 30}, "another scale.*30 times"),
        ({"r3": lambda d: d["r3"] * 100}, "another scale.*r3 adds up"),
    ],
)
def test_bad_weights_are_refused(hs, change, words):
    with pytest.raises(bp.PenfaError, match=words):
        model(FOUR, with_replicates(hs, "jk1").assign(**change), "jk1")


def test_bad_arguments_are_refused(hs):
    data = with_replicates(hs, "jk1")
    calls = {
        "already stand for the clusters": lambda: model(FOUR, data, "jk1", cluster="unit"),
        "No column matches": lambda: model(FOUR, data.drop(columns=data.filter(regex="^r")), "jk1"),
        "none was given": lambda: bp.Model(FOUR, data, replicates=bp.Replicates("r*", "jk1")),
        "how the weights were made": lambda: bp.Model(FOUR, data, replicates=["r1", "r2"]),
        "belongs to the method brr": lambda: bp.Replicates("r*", "jk1", fay=0.5),
        "needs whole clusters": lambda: model(FOUR, data, "jk1").fit(shrink=None).bootstrap(2),
    }
    for words, call in calls.items():
        with pytest.raises(bp.PenfaError, match=words):
            call()


def test_a_forgotten_factor_is_noticed(hs):
    with pytest.warns(bp.PenfaWarning, match="probably 0.7 times"):
        bp.Model(
            FOUR, with_replicates(hs, "brr"), weights="w", replicates=bp.Replicates("r*", "brr")
        )


def test_the_command_line_takes_patterns(hs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = with_replicates(hs, "brr").rename(columns={"x4": "PV1", "x5": "PV2", "x6": "PV3"})
    data.to_csv("data.csv", index=False)
    (tmp_path / "model.txt").write_text("y ~ x1")
    flags = "--weights w --replicates r* --replicate-method brr --fay 0.3 --plausible y=PV*"
    assert main(f"fit model.txt data.csv --shrink none --save fit.penfa {flags}".split()) == 0
    with quietly():
        right = model("y ~ x1", bp.Imputations(data, plausible={"y": "PV*"}), "brr").fit(
            shrink=None
        )
    pd.testing.assert_frame_equal(bp.load("fit.penfa").params, right.params)
