"""Plots, tables and the report."""

import os
import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from support import DEMOCRACY, NINE, quietly

import bayes_penfa as bp

HOSTILE = (
    "<script>document.title='run'</script><img src=x onerror=\"document.title='run'\">$\\bad{$|&"
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def hostile():
    data = (
        bp.datasets.holzinger_swineford()
        .rename(columns={"x2": HOSTILE})
        .replace("Pasteur", HOSTILE)
    )
    return bp.Model(NINE.replace("x2", f"`{HOSTILE}`"), data, group="school", standardize=True)


def test_every_plot_draws_on_the_axes_it_is_given(hostile, hs):
    with quietly():
        fit, compared = hostile.fit(diff="alasso"), hostile.invariance(seed=0, draws=50)
        draws, found = fit.posterior(100, 2, seed=0), bp.efa(hs, 3)
        path, shares = (
            hostile.path(shrink=None, diff="lasso", etas=4),
            fit.stability(4, seed=0, progress=False),
        )
    arguments = dict.fromkeys(bp.plots.__all__, (fit,))
    arguments |= {
        "approximation": (fit, draws),
        "predictive_check": (draws,),
        "path": (path, "diff:intercepts"),
    }
    arguments |= {
        **dict.fromkeys(("factor_means", "item", "residual_pairs"), (compared,)),
        "scree": (found,),
        "selection": (shares, "non_invariant"),
        "forest": ({"fit": fit, HOSTILE: draws},),
    }
    for name, given in arguments.items():
        ax = pyplot.figure().add_subplot()
        assert getattr(bp.plots, name)(*given, ax=ax) is ax
        assert ax.has_data(), name
        ax.figure.canvas.draw()


def test_the_heat_map_leaves_zeros_blank(sparse_fit):
    shown = bp.plots.loadings(sparse_fit).images[0].get_array()
    assert shown.mask.sum() == 15
    np.testing.assert_allclose(shown.filled(0), sparse_fit.loadings(standardized=True), atol=1e-3)


def test_the_forest_gives_a_zero_no_interval(sparse_fit):
    ax = bp.plots.forest(sparse_fit, ["visual=~x9", "visual=~x4"])
    (segment,) = ax.collections[0].get_segments()
    np.testing.assert_allclose(
        segment[:, 0],
        sparse_fit.params.query("lhs == 'visual' and rhs == 'x9'")[["lower", "upper"]].iloc[0],
    )


def test_the_ubre_curve_is_lowest_at_the_chosen_eta(sparse_fit):
    multiple, rise = bp.plots.ubre(sparse_fit).lines[0].get_data()
    assert multiple[rise.argmin()] == pytest.approx(1)


def test_the_diagram_has_an_arrow_for_each_nonzero_parameter(democracy):
    fit = bp.Model(DEMOCRACY + "y1 ~~ y5", democracy).fit(shrink=None)
    assert len(bp.plots.path_diagram(fit).patches) == 11 + 3 + 1


def test_plots_that_do_not_apply_say_so(sparse_fit):
    for plot, argument in (
        (bp.plots.invariance, sparse_fit),
        (bp.plots.ubre, sparse_fit.refit()),
        (bp.plots.scree, sparse_fit),
        (bp.plots.forest, 3),
    ):
        with pytest.raises(bp.PenfaError):
            plot(argument)


def test_tables_for_publication(sparse_fit):
    assert "| x9 |   0.31 |        |  0.50 |       0.54 |" in sparse_fit.table()
    latex = sparse_fit.table("parameters", "latex", digits=3)
    assert r"visual =\textasciitilde{} x7 & pen & $-$0.148" in latex
    assert sparse_fit.table("indices", "html").count("<td>") == 7


def test_names_stay_text_in_every_display(hostile):
    with quietly():
        fit, path = hostile.fit(diff="alasso"), hostile.path(etas=3)
    for page in (
        hostile._repr_html_(),
        fit._repr_html_(),
        fit.summary()._repr_html_(),
        fit.table(format="html"),
        fit.table(),
    ):
        assert "<script" not in page
        assert "&lt;script" in page
    assert "Chosen by GBIC" in path._repr_html_()
    assert r"\$\textbackslash{}bad\{\$\textbar{}\&" in fit.table(format="latex")


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {},
            ["adaptive lasso (a = 1)", "UBRE with gamma = 4", "light ridge", "Zou, H. (2006)"],
            ["Huang", "sandwich of"],
        ),
        (
            {"shrink": bp.MCP(0.1), "solver": "ecm", "se": "sandwich"},
            ["fixed at 0.1", "ECM algorithm", "Huang, P.", "sandwich of"],
            ["UBRE", "Zou"],
        ),
    ],
)
def test_the_methods_paragraph_is_true_of_the_fit(nine, tmp_path, options, said, unsaid):
    methods = (
        nine.fit(**options)
        .report(tmp_path / "report.html", seed=7)
        .read_text()
        .split('id="methods"')[1]
    )
    assert all(words in methods for words in [*said, "Seed of the diagnostics: 7", bp.__version__])
    assert not any(words in methods for words in unsaid)


def test_the_report_in_a_browser(hostile, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    page = hostile.fit(diff="alasso").report(tmp_path / "report.html").read_text()
    assert not re.search(r'<[^>]*(src|href)="(?!data:|#)', page)
    # Without its policy the page would run any script, as this probe shows; the names must not.
    probe = (
        "<script>onload = () => document.body.dataset.drawn = [...document.images].filter(i => "
        "i.naturalWidth > 200).length</script>"
    )
    (tmp_path / "probe.html").write_text(re.sub(r"<meta http-equiv[^>]*>", probe, page))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    document = subprocess.run(
        command, capture_output=True, text=True, timeout=120, check=True
    ).stdout
    assert "<title>Penalized factor analysis</title>" in document
    assert 'data-drawn="9"' in document
    assert page.count("<img") == 9
    assert document.count("<script>") == 1


def test_a_plot_keeps_what_the_backend_set_up_during_it(sparse_fit, monkeypatch):
    """A notebook's backend turns interactive mode on at the first figure."""

    def figure(make=pyplot.figure, **options):
        matplotlib.rcParams["interactive"] = True
        return make(**options)

    monkeypatch.setattr(pyplot, "figure", figure)
    with matplotlib.rc_context({"interactive": False}):
        pyplot.close(bp.plots.loadings(sparse_fit).figure)
        assert matplotlib.is_interactive()
