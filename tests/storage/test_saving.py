import csv
import json
import os
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import DEMOCRACY, NINE, ROOT, quietly, random_model

import bayes_penfa as bp

FIXTURES = ROOT / "tests" / "fixtures"

FITS = {
    "groups and gaps": lambda hs: random_model(0, groups=2, gaps=True).fit(
        diff={"intercepts": bp.Alasso(a=2)}, se="sandwich", heywood="akaike"
    ),
    "refit": lambda hs: (
        bp.Model(
            NINE,
            hs.set_index(["school", hs.index]).assign(school=hs["school"].to_numpy()),
            group="school",
            standardize=True,
        )
        .fit(diff="lasso")
        .refit()
    ),
    "grid": lambda hs: bp.Model(
        NINE, hs.set_axis(pd.date_range("2020", periods=301)), cross_loadings=True
    ).fit(shrink="mcp", tuning=bp.Grid(8, "bic", a=[2, 3])),
    "definitions": lambda hs: bp.Model(
        DEMOCRACY, bp.datasets.political_democracy().rename({3: "three"})
    ).fit(),
    "pilot": lambda hs: bp.Model(NINE, hs).fit(
        shrink=bp.Alasso(0.01, pilot=bp.Model(NINE, hs).fit()), max_iter=1
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_is_the_same(hs, tmp_path, name):
    with quietly():
        fit = FITS[name](hs)
        loaded = bp.load(fit.save(tmp_path / "fit.penfa"))
        first, second = (f.posterior(20, 1, seed=5).posterior["theta"] for f in (fit, loaded))
    assert loaded.summary() == fit.summary()
    assert loaded._estimate.request == fit._estimate.request
    pd.testing.assert_frame_equal(loaded.scores(), fit.scores(), check_freq=False)
    np.testing.assert_allclose(first, second, atol=1e-10)


def test_a_loaded_exploration_is_the_same(hs, tmp_path):
    found = bp.efa(hs.drop(columns="school"), range(2, 5), rotation="promax")
    loaded = bp.load(found.save(tmp_path / "efa.penfa"))
    assert loaded.summary() == found.summary()
    pd.testing.assert_frame_equal(loaded.scores(), found.scores())
    pd.testing.assert_frame_equal(
        loaded.intervals(seed=1, draws=50), found.intervals(seed=1, draws=50)
    )


def test_files_of_format_1_still_open():
    """These files are never rewritten. The figures are those that they had when they were saved."""
    expected = json.loads((FIXTURES / "format1.json").read_text())
    fit, found = bp.load(FIXTURES / "format1-fit.penfa"), bp.load(FIXTURES / "format1-efa.penfa")
    assert fit.eta == expected["eta"]
    assert fit.gbic == pytest.approx(expected["gbic"])
    np.testing.assert_allclose(fit.params["estimate"], expected["estimates"])
    np.testing.assert_allclose(fit.scores().iloc[0], expected["scores"])
    assert fit.refit().converged
    np.testing.assert_allclose(found.loadings(), expected["loadings"])
    assert "BIC chooses 3" in found.summary()


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


def test_damaged_and_newer_files(sparse_fit, tmp_path):
    path = sparse_fit.save(tmp_path / "fit.penfa")
    content, other = path.read_bytes(), tmp_path / "other"
    middle = len(content) // 2
    for damaged in (
        b"",
        content[:middle],
        content[:middle] + bytes(50) + content[middle + 50 :],
        b"x1,x2",
    ):
        other.write_bytes(damaged)
        with pytest.raises(bp.PenfaError, match="is damaged"):
            bp.load(other)
    with pytest.raises(bp.PenfaError, match="format 4, from a newer"):
        bp.load(
            rewritten(path, other, lambda _, data: data.replace(b'"version": 3', b'"version": 4'))
        )
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    pickled = (tmp_path / "objects.npy").read_bytes()
    with pytest.raises(bp.PenfaError, match="is damaged"):
        bp.load(
            rewritten(path, other, lambda name, data: pickled if name.endswith("npy") else data)
        )


def test_a_failed_write_leaves_the_old_file(sparse_fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.penfa"
    path.write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bp.PenfaError, match="No space left"):
        sparse_fit.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_workbook_keeps_a_name_that_looks_like_an_escape(hs, tmp_path):
    name = "Q_x0020_x0041_1"
    fit = bp.Model(f"f =~ {name} + x5 + x6", hs.rename(columns={"x4": name})).fit(shrink=None)
    with zipfile.ZipFile(fit.export(tmp_path / "fit.xlsx")) as book:
        stored = "".join(book.read(part).decode() for part in book.namelist())
    # Decoded as ECMA-376 says, which older readers do not.
    assert f">{name}<" in re.sub("_x([0-9A-F]{4})_", lambda code: chr(int(code[1], 16)), stored)


def test_exports_keep_names_as_text(hs, tmp_path):
    data = hs.rename(columns={"x2": "=1+1", "x3": "<script>"})
    fit = bp.Model("f =~ x1 + `=1+1` + `<script>`", data).fit(shrink=None)
    with fit.export(tmp_path / "fit.csv").open() as stream:
        rows = list(csv.reader(stream))
    assert rows[2][:3] == ["f", "'=~", "'=1+1"]
    book = openpyxl.load_workbook(fit.export(tmp_path / "fit.xlsx"))
    assert (book["params"]["C3"].value, book["params"]["C3"].data_type) == ("=1+1", "s")
    assert book["params"]["G3"].value == pytest.approx(fit.coef["f=~=1+1"])
    exported = json.loads(fit.export(tmp_path / "fit.json").read_text())
    assert exported["params"][0]["se"] is None
    assert exported["fit"][0]["gbic"] == fit.gbic
    found = bp.efa(data.drop(columns="school"), 3)
    assert "'=1+1," in found.export(tmp_path / "efa.csv").read_text()
    with pytest.raises(bp.PenfaError, match=r"\.xlsx"):
        fit.export(tmp_path / "fit.doc")


@pytest.mark.parametrize("kind", ["posterior", "invariance", "ordinal-survey", "far-values"])
def test_files_of_format_two_open_whole(kind):
    result = bp.load(FIXTURES / f"format2-{kind}.penfa")
    frame = result.factors if kind == "invariance" else result.params
    saved = json.loads((FIXTURES / "format2.json").read_text())[kind]
    assert frame["upper"].dropna().tolist() == pytest.approx(saved, rel=1e-5, abs=1e-7)
    assert "Observations" in result.summary()


def test_a_comparison_of_format_two_serves_what_its_draws_hold_and_refuses_the_rest(tmp_path):
    result = bp.load(FIXTURES / "format2-invariance.penfa")
    assert result.loadings().notna().all(axis=None)
    for call in (lambda: result.params, result.scores, result.reliability):
        with pytest.raises(bp.PenfaError, match=r"earlier release.* Run invariance\(\) again"):
            call()
    again = bp.load(result.save(tmp_path / "again.penfa"))
    pd.testing.assert_frame_equal(again.items, result.items)
