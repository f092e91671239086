import re
import subprocess
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from support import NINE, ROOT, heywood_sample
from wording import assert_worded_as_flags

import bayes_penfa as bp
from bayes_penfa.cli import main

DATA = ROOT / "data" / "hs9.csv"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, syntax=NINE, encoding="utf-8"):
        (tmp_path / "model.txt").write_text(syntax, encoding=encoding)
        status = main([str(DATA) if word == "DATA" else word for word in line.split()])
        output, errors = capsys.readouterr()
        assert_worded_as_flags(output, errors)
        return status, output, errors

    return command


def test_the_demo_prints_sparse_loadings_with_intervals(sparse_fit):
    output = subprocess.check_output([sys.executable, "-m", "bayes_penfa", "demo"], text=True)
    assert "95% posterior intervals" in output
    assert f"{sparse_fit.gbic:.3f}" in output


def test_flags_reach_the_fit(run, hs):
    line = (
        "fit model.txt DATA --group school --standardize --shrink loadings=lasso --eta 0.01 "
        "--diff alasso --a 2 --gamma 3 --se frequentist --save fit.penfa --export fit.csv"
    )
    status, output, _ = run(line, encoding="utf-16")
    model = bp.Model(NINE, hs, group="school", standardize=True)
    expected = model.fit(
        shrink=bp.Lasso(0.01), diff=bp.Alasso(a=2), tuning=bp.UBRE(3), se="frequentist"
    )
    assert status == 0
    assert "Invariance" in output
    pd.testing.assert_frame_equal(bp.load("fit.penfa").params, expected.params, atol=1e-6)
    np.testing.assert_allclose(
        pd.read_csv("fit.csv")["estimate"], expected.params["estimate"], atol=1e-6
    )


@pytest.mark.parametrize(
    ("line", "syntax", "status", "words"),
    [
        ("fit model.txt DATA", "f =~ x1 + + x2", 1, "line 1, column 11"),
        ("fit model.txt DATA", "f =~ x1 + x22", 1, "nearest column: x2"),
        ("fit model.txt DATA --shrink none", "f =~ x1 + x2", 1, "not identified"),
        ("fit model.txt DATA --max-iter 1", NINE, 3, "Raise --max-iter"),
        ("fit model.txt absent.csv", NINE, 1, "no file"),
        ("fit model.txt DATA --diff lasso", NINE, 1, "--group COLUMN"),
        ("fit model.txt DATA --save model.txt", NINE, 1, "would be overwritten"),
        ("fit model.txt DATA --report nowhere/r.html", NINE, 1, "folder that exists"),
        ("fit model.txt DATA --prior bsem --refit", NINE, 1, "--refit belongs to a penalized fit"),
        ("fit model.txt DATA --max-iter 0", NINE, 1, "--max-iter must be a whole number"),
        ("fit model.txt DATA --missing pairwise", NINE, 1, "use --missing fiml"),
        ("explore DATA --factors many", NINE, 1, "--factors must be"),
    ],
)
def test_problems_are_messages_with_a_failing_status(run, line, syntax, status, words):
    found, _, errors = run(line, syntax)
    assert (found, words in errors, "Traceback" in errors) == (status, True, False)


def test_remedies_are_given_as_flags(run):
    heywood_sample().to_csv("small.csv", index=False)
    status, _, errors = run("fit model.txt small.csv --shrink none", "f =~ a + b + c + d")
    assert (status, "--heywood hirose" in errors) == (3, True)


def test_reports_and_exports_give_flags_and_saved_files_keep_python(run, tmp_path):
    heywood_sample().to_csv("small.csv", index=False)
    files = "--report page.html --export fit.json --save fit.penfa"
    run(f"fit model.txt small.csv --shrink none {files}", "f =~ a + b + c + d")
    for name in ("page.html", "fit.json"):
        text = re.sub(r"<img [^>]*>", "", (tmp_path / name).read_text(encoding="utf-8"))
        assert "--heywood hirose" in text, name
        assert_worded_as_flags(text)
    assert 'heywood="hirose"' in bp.load("fit.penfa").summary()


def test_missing_codes(run, hs):
    hs.assign(x1=hs["x1"].mask(hs.index < 7, -99)).to_csv("coded.csv", index=False)
    assert "use --missing-codes -99," in run("fit model.txt coded.csv")[2]
    assert "7, by full-information" in run("fit model.txt coded.csv --missing-codes -99,999")[1]


def test_matrices_from_files(run, hs, tmp_path):
    items = hs.drop(columns="school")
    lines = [
        ",".join([name, *map(str, row[: k + 1])])
        for k, (name, row) in enumerate(items.corr().iterrows())
    ]
    (tmp_path / "cor.csv").write_text(
        "\n".join([",".join(["", *items]), *lines, ",".join(["SD", *map(str, items.std())])])
    )
    assert "-3737.745" in run("fit model.txt cor.csv --n 301 --shrink none")[1]
    parts = {
        school: pd.concat(
            [
                rows[items.columns].cov(),
                rows[items.columns].agg(["mean", "count"]).rename({"count": "n"}),
            ]
        )
        for school, rows in hs.groupby("school")
    }
    pd.concat(parts, names=["school", "name"]).to_csv("groups.csv")
    assert "-3682.198" in run("fit model.txt groups.csv --moments --group school --shrink none")[1]
    assert "Give --n" in run("fit model.txt cor.csv --moments")[2]


def test_explore_goes_from_a_data_file_to_a_sparse_fit(run):
    status, output, _ = run("explore DATA --write-model found.txt")
    assert status == 0
    assert "BIC chooses 3" in output
    assert output.endswith(run("fit found.txt DATA --heywood hirose")[1])


def test_explore_points_out_a_column_that_is_no_item(run, hs):
    hs.assign(age=np.random.default_rng(0).integers(18, 70, len(hs))).to_csv("a.csv", index=False)
    assert "in common with the rest: age" in run("explore a.csv --factors 3")[2]
    assert run("explore a.csv --factors 3 --exclude age,school")[::2] == (0, "")


def test_posteriors(run):
    _, normal, _ = run("fit model.txt DATA --cross-loadings --posterior laplace")
    assert "Pareto k" in normal
    assert "4 chains of 1000 draws" in normal
    assert "r_hat" not in normal
    assert "r_hat" in run("fit model.txt DATA --posterior nuts --draws 300")[1]
    status, output, _ = run(
        "fit model.txt DATA --cross-loadings --std-lv --prior bsem --prior-sd 0.08 --export "
        "draws.csv"
    )
    assert (status, "Posterior predictive p-value" in output) == (0, True)
    assert pd.read_csv("draws.csv").set_index("parameter").loc["visual=~x4", "sd"] < 0.08


def test_fit_averages_and_writes_the_posterior(run, tmp_path):
    status, output = run("fit model.txt DATA --cross-loadings --posterior averaged --save p.penfa")[
        :2
    ]
    assert status == 0
    assert output.startswith("Posterior averaged over the selection")
    assert bp.load(tmp_path / "p.penfa").params["selected"].any()


@pytest.mark.parametrize(("flag", "draws"), [("", None), ("--draws 1000", 1000)])
def test_averaging_lengthens_its_chains_unless_draws_are_given(run, flag, draws):
    with mock.patch.object(bp.Fit, "average", autospec=True, side_effect=bp.Fit.average) as called:
        assert run(f"fit model.txt DATA --cross-loadings --posterior averaged {flag}")[0] == 0
    assert called.call_args.kwargs.get("draws") == draws


def test_invariance_compares_the_groups_and_writes_its_files(run, tmp_path):
    flags = "--group school --tests --refit --save g.penfa --export g.csv"
    status, output = run(f"invariance model.txt DATA {flags}")[:2]
    assert status == 0
    assert all(words in output for words in ("Items that differ", "40.06", "refitted"))
    assert len(bp.load(tmp_path / "g.penfa").items) == len(pd.read_csv(tmp_path / "g.csv")) == 18
    assert run("invariance model.txt DATA")[2].endswith("--time or --moderators.\n")
