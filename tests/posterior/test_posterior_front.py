"""What `Posterior` makes of draws: frames, plots, files and comparisons."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import NINE, quietly

import bayes_penfa as bp

DATA = bp.datasets.holzinger_swineford()


@pytest.fixture(scope="module")
def fit():
    return bp.Model(NINE, DATA, std_lv=True, cross_loadings=True).fit()


@pytest.fixture(scope="module")
def averaged(fit):
    return fit.average(seed=1)


@pytest.fixture(scope="module")
def wrapped(fit):
    return bp.Posterior(fit.posterior(100, 2, seed=1, include=["log_likelihood"]))


def test_the_frames_follow_the_container(fit, averaged):
    params, draws = averaged.params, averaged.draws.posterior
    labels = ["lhs", "op", "rhs", "group", "label", "type"]
    pd.testing.assert_frame_equal(params[labels], fit.params[labels])
    loadings = draws["standardized_loadings"]
    assert averaged.loadings(standardized=True).to_numpy() == pytest.approx(
        loadings.mean(("chain", "draw"))
    )
    cell = loadings.sel(indicator="x9", factor="visual")
    row = params.query("lhs == 'visual' and rhs == 'x9'").iloc[0]
    assert [row.std_lower, row.std_upper] == pytest.approx(cell.quantile([0.025, 0.975]), abs=0.005)
    omega = averaged.reliability()
    assert omega["omega"].to_numpy() == pytest.approx(
        draws["omega"].mean(("chain", "draw")), abs=0.01
    )
    assert (omega["omega_lower"] < omega["omega"]).all()
    assert averaged.scores().corrwith(fit.scores()).min() > 0.98
    pd.testing.assert_frame_equal(bp.Posterior(averaged.draws).params, params)


@pytest.mark.parametrize("kind", ["averaged", "wrapped"])
def test_it_is_saved_whole(kind, request, tmp_path):
    posterior = request.getfixturevalue(kind)
    loaded = bp.load(posterior.save(tmp_path / "posterior.penfa"))
    pd.testing.assert_frame_equal(loaded.params, posterior.params)
    assert loaded.summary() == posterior.summary()
    for group in ("posterior", "sample_stats", *["log_likelihood"] * (kind == "wrapped")):
        for name, values in posterior.draws[group].data_vars.items():
            assert loaded.draws[group][name].equals(values)


def test_tables_exports_and_the_report(averaged, wrapped, tmp_path):
    assert "visual=~x9" in averaged.table("selection", "text")
    for kind in ("loadings", "standardized", "parameters", "reliability"):
        assert "verbal" in wrapped.table(kind, "latex")
    sheets = pd.read_excel(averaged.export(tmp_path / "all.xlsx"), None, engine="openpyxl")
    assert sheets["params"]["probability"].to_numpy() == pytest.approx(
        averaged.params["probability"]
    )
    page = averaged.report(tmp_path / "page.html").read_text()
    assert "averaged over which" in page
    assert "George, E. I." in page
    assert page.count("<img") == 7


def test_plots_show_its_numbers(averaged, fit):
    shown = bp.plots.probabilities(averaged).images[0].get_array()
    expected = averaged.params.query("op == '=~'").pivot(
        index="rhs", columns="lhs", values="probability"
    )
    assert np.asarray(shown) == pytest.approx(expected[["visual", "verbal", "speed"]].to_numpy())
    assert bp.plots.loadings(averaged).images[0].get_array().count() == 10
    assert len(bp.plots.forest({"fit": fit, "averaged": averaged}).get_yticks()) == 27
    pyplot.close("all")


def test_check_and_compare_take_it(averaged):
    with quietly():
        simple = bp.Model(NINE, DATA).fit(shrink=None).average(seed=1, draws=250)
        table = bp.compare({"simple": simple, "averaged": averaged}, seed=1)
    assert list(table.index) == ["averaged", "simple"]
    assert table["cross_loadings"].tolist() == [1, 0]
    assert bp.check(simple, seed=1).ppp < 0.01 < bp.check(averaged, seed=1).ppp


def test_what_it_cannot_do_is_refused(fit, wrapped):
    with pytest.raises(bp.PenfaError, match="average"):
        bp.Posterior(fit)
    with pytest.raises(bp.PenfaError, match="class scales"):
        wrapped.sensitivity()
    with pytest.raises(AttributeError, match="cannot be changed"):
        wrapped.draws = None
