"""From an SPSS file of Likert items, with countries and a design, to the reports."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from wording import assert_worded_as_flags

import bayes_penfa as bp
from bayes_penfa.cli import main

ITEMS = [f"{scale}{k}" for scale in "ab" for k in range(1, 5)]
SYNTAX = "A =~ a1 + a2 + a3 + a4\nB =~ b1 + b2 + b3 + b4"
DESIGN = {"weights": "w", "cluster": "psu"}
FLAGS = ["--ordered", "--weights", "w", "--cluster", "psu"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """a4 also loads on B, a3 is reversed, and b2 is easier in Chile."""
    rng, psu = np.random.default_rng(3), np.repeat(np.arange(240), 6)
    country, loadings = psu // 80 + 1.0, np.kron(np.eye(2), np.full((4, 1), 0.7))
    loadings[3, 1], loadings[2, 0] = 0.35, -0.7
    factors = 0.9 * rng.normal(size=(len(psu), 2)) + 0.4 * rng.normal(size=(240, 2))[psu]
    responses = factors @ loadings.T + 0.65 * rng.normal(size=(len(psu), 8))
    responses[:, 5] += 0.7 * (country == 3)
    answers = np.digitize(responses, [-0.8, 0, 0.8]) + 1.0
    answers[rng.random(answers.shape) < 0.02] = 9
    data = pd.DataFrame(answers, columns=ITEMS)
    data = data.assign(country=country, psu=psu, w=rng.lognormal(0, 0.3, len(psu)))
    made = tmp_path_factory.mktemp("survey")
    pyreadstat.write_sav(
        data,
        made / "survey.sav",
        variable_value_labels={"country": {1: "Austria", 2: "Brazil", 3: "Chile"}},
        missing_ranges={item: [9] for item in ITEMS},
    )
    (made / "model.txt").write_text(SYNTAX)
    return made


@pytest.fixture
def run(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def command(line):
        status = main([*line.split(), *FLAGS])
        output, errors = capsys.readouterr()
        assert_worded_as_flags(output, errors)
        return status, output, errors

    return command


@pytest.fixture(scope="module")
def data(folder):
    return bp.read_data(folder / "survey.sav")


def test_explore_takes_the_design_and_its_model_goes_on(run):
    status, output, errors = run("explore survey.sav --exclude country --write-model found.txt")
    assert (status, errors) == (0, "")
    assert all(words in output for words in ("BIC chooses 2", "240 clusters (psu)", "8 of 8"))
    assert not any(words in output for words in ("loglik", "average()", "in params", "~*~"))
    status, output, _ = run("invariance found.txt survey.sav --group country --save g.penfa")
    items = bp.load("g.penfa").items
    assert items.loc[items["flagged"], ["group", "item"]].values.tolist() == [["Chile", "b2"]]
    assert re.search(r"Chile \(0\.\d+, higher intercept\)", output)
    assert "--cross-loadings" not in output


def test_files_may_follow_a_bare_ordered_and_averaging_takes_its_settings(run):
    flags = "--cross-loadings --std-lv --posterior averaged --threshold 0.8 --scales 0.001,0.2"
    status, output, _ = run(f"fit --ordered model.txt survey.sav {flags} --missing pairwise")
    assert status == 0
    assert all(words in output for words in ("B=~a4", "1 of 8 are", "above 0.8", "sds 0.001, 0.2"))


def test_a_weighted_exploration_is_that_of_repeated_rows(data):
    rows = data.dropna().assign(w=lambda frame: 1 + frame["psu"] % 3)[[*ITEMS, "w"]]
    repeated = rows.loc[rows.index.repeat(rows["w"]), ITEMS]
    weighted = bp.efa(rows, 2, heywood=None, weights="w")
    expected = bp.efa(repeated, 2, heywood=None)
    pd.testing.assert_frame_equal(weighted.loadings(), expected.loadings(), atol=1e-4)


def test_columns_off_the_rating_scale_are_questioned(data):
    with pytest.warns(bp.PenfaWarning, match="far more: psu, w"):
        bp.efa(data, 2)


def test_the_report_is_true_of_mixed_items_and_tied_groups(data, tmp_path):
    options = {"group": "country", "equal": ["loadings", "thresholds"], "std_lv": True, **DESIGN}
    with warnings.catch_warnings(action="ignore", category=bp.PenfaWarning):
        fit = bp.Model(SYNTAX, data, ordered=ITEMS[:5], cross_loadings=True, **options).fit()
        posterior = fit.average(0, draws=100)
    page = html.unescape(posterior.report(tmp_path / "page.html").read_text())
    said = (
        "5 of the variables as ordinal and 3 as",
        "polyserial",
        "calibrated",
        "Muthén, B. (1984)",
    )
    assert all(words in page for words in said)
    assert "1 of 8 are selected" in page
    for result in (fit, posterior):
        row = result.params.query("lhs == 'a2' and rhs == 't3'").iloc[0]
        assert f"{row['estimate']:.2f} ({row['se']:.2f})" in result.table("parameters", "text")


def test_doubts_about_the_classical_tests_stand_under_their_table(hs):
    rows = pd.concat([hs, hs.sample(12, random_state=0).assign(school="tiny")])
    model = bp.Model("f =~ x1 + x2 + x3; g =~ x7 + x8 + x9", rows, group="school")
    with warnings.catch_warnings(action="ignore", category=bp.PenfaWarning):
        result = model.invariance(0, draws=20, chains=1)
    with pytest.warns(bp.PenfaWarning, match="The tests") as caught:
        table = " ".join(result.table("tests", "text").split())
    assert all(str(warning.message) in table for warning in caught)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("fit model.txt survey.sav --posterior nuts", "--posterior laplace"),
        ("fit model.txt survey.sav --cross-loadings --prior bsem", "--posterior averaged"),
        ("invariance model.txt survey.sav --group country --equal loadings", "no --equal."),
        ("invariance model.txt survey.sav", "--group COLUMN"),
        ("fit model.txt survey.sav --solver ecm", "--solver ecm"),
    ],
)
def test_advice_is_worded_as_flags(run, line, advice):
    status, _, errors = run(line)
    assert status == 1
    assert advice in errors
