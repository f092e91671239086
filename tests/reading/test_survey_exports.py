"""Exports of survey tools and statistics programs, archives, and folders of parts."""

import bz2
import csv
import gzip
import lzma
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from support import quietly

import bayes_penfa as bp
from bayes_penfa._helpers import limits
from bayes_penfa.exploratory.items import choose_items
from bayes_penfa.samples.intake import load_sample

X = [f"x{k}" for k in range(1, 10)]
ABOUT = ["Respondent ID", "Collector ID", "Start Date"]
QUALTRICS = ["Progress", "Duration (in seconds)", "ResponseId"]
QUESTIONS = [f"How well, from 1 to 9,\ndid task {k} go?" for k in range(9)]
HEADERS = {
    "Qualtrics": [[*QUALTRICS, *X], [*QUALTRICS, *QUESTIONS], ['{"ImportId":"QID1"}'] * 12],
    "Qualtrics, two rows": [[*QUALTRICS, *X], [*QUALTRICS, *QUESTIONS]],
    "questions first": [
        ["The case", "Its id", "Its date", *QUESTIONS],
        ["id", "wave_id", "at", *X],
    ],
    "SurveyMonkey": [[*ABOUT, *X], [""] * 3 + ["Response"] * 9],
    "matrix question": [[*ABOUT, "Your scores", *[""] * 8], [""] * 3 + X],
    "both, in Dutch": [
        ["Respondent-ID", "Verzamelaar-ID", "Begin", "x1", "Uw scores", *[""] * 4, "Meer", "", ""],
        ["", "", "", "Antwoord", *X[1:]],
    ],
}


def values(data, variables=X, **options):
    return load_sample(data, variables, **options).rows.values


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("tool", HEADERS)
def test_headers_of_several_rows(hs, tmp_path, tool, suffix):
    path, items = tmp_path / f"export.{suffix}", hs[X][:30]
    rows = HEADERS[tool] + [[114500 + 7 * k, 4310, f"R_{k}", *row] for k, row in items.iterrows()]
    if suffix == "xlsx":
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
    else:
        with path.open("w", newline="") as stream:
            csv.writer(stream).writerows(rows)
    with pytest.warns(bp.PenfaWarning, match=f"read {len(HEADERS[tool])} rows as the header"):
        np.testing.assert_allclose(values(path), items)
    with pytest.warns(bp.PenfaWarning, match="3 of 12 columns"):
        assert choose_items(path, None)[0] == X


@pytest.mark.parametrize("sep", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["{}", "made on 3 May, by me\n{}", "x1 x2 x3"])
@pytest.mark.parametrize("mark", ["# ", "#"])
def test_names_in_a_comment(hs, tmp_path, sep, header, mark):
    header = header.format(sep.join(X[:3]))
    np.savetxt(tmp_path / "t.txt", hs[X[:3]][:20], delimiter=sep, header=header, comments=mark)
    pd.testing.assert_frame_equal(bp.read_data(tmp_path / "t.txt"), hs[X[:3]][:20])


@pytest.mark.parametrize("first", ["#", "# of pets", "# a remark\n# and, then, another\nid"])
def test_a_column_may_be_named_with_the_comment_sign(tmp_path, first):
    (tmp_path / "t.csv").write_text(f"{first},a,b\n1,5,7\n2,6,9\n")
    assert list(bp.read_data(tmp_path / "t.csv")) == [first.split("\n")[-1], "a", "b"]


@pytest.mark.parametrize("words", [("TRUE", "FALSE"), ("True", "false"), ("WAHR", "FALSCH")])
def test_truth_values(hs, tmp_path, words):
    truth = (hs["x2"] > 6).astype(float).mask(hs.index == 3)
    frame = hs.assign(t=truth.map({1: words[0], 0: words[1]}))
    frame.to_csv(tmp_path / "t.csv", index=False)
    for data in (frame, tmp_path / "t.csv"):
        np.testing.assert_array_equal(values(data, ["x1", "t"])[:, 1], truth)


def test_letter_codes_are_missing_and_counted_once(hs, tmp_path):
    frame = hs.astype(str).assign(sex=np.resize(["1", "2"], 301))
    frame.loc[:2, "x1"], frame.loc[5, "x2"], frame.loc[9:10, "sex"] = ".a", ".Z", ".b"
    frame.to_csv(tmp_path / "t.csv", index=False)
    for data in (frame, tmp_path / "t.csv"):
        with pytest.warns(bp.PenfaWarning) as said:
            sample = load_sample(data, X, group="sex")
        assert ["6 cell(s)" in str(w.message) for w in said] == [True, False]
        assert (len(sample.labels), sample.n, np.isnan(sample.rows.values).sum()) == (2, 299, 4)


def test_a_summary_row_does_not_make_the_decimal_mark_unclear(hs, tmp_path):
    items = hs[X].round().astype(int)
    means = ";".join(f"{mean:.3f}" for mean in items.mean()).replace(".", ",")
    (tmp_path / "t.csv").write_text(items.to_csv(sep=";", index=False) + means)
    with pytest.warns(bp.PenfaWarning, match=r"1 row\(s\) skipped .* line 303"):
        pd.testing.assert_frame_equal(bp.read_data(tmp_path / "t.csv"), items)
    with quietly():
        np.testing.assert_array_equal(values(tmp_path / "t.csv"), items)


def test_a_misspelled_label_is_named_in_the_error(hs):
    hs.loc[40, "school"] = "PASTEUR"
    with pytest.raises(bp.PenfaError, match=r"1 rows .* 'Pasteur', 'PASTEUR' differ only in case"):
        load_sample(hs, X, group="school")


def test_archives(hs, tmp_path):
    text, binary = hs.to_csv(index=False).encode(), hs.to_parquet()
    for content in (bz2.compress(text), lzma.compress(text), gzip.compress(binary)):
        (tmp_path / "packed").write_bytes(content)
        np.testing.assert_allclose(values(tmp_path / "packed"), hs[X])
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name in ("hs.csv", "__MACOSX/._hs.csv", "README.txt"):
            archive.writestr(name, text)
    assert "skipped 1 other file(s): README.txt" in load_sample(tmp_path / "t.zip", X).notes[0]
    with zipfile.ZipFile(tmp_path / "t.zip", "a") as archive:
        archive.writestr("more.csv", text)
    with pytest.raises(bp.PenfaError, match=r"holds 2 files: hs\.csv, more\.csv"):
        bp.read_data(tmp_path / "t.zip")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(text)[:-200])
    with pytest.raises(bp.PenfaError, match="Cannot read"):
        bp.read_data(tmp_path / "cut.gz")


@pytest.mark.parametrize("member", [None, "t.csv", "[Content_Types].xml"])
def test_an_archive_that_unpacks_too_far_is_refused(tmp_path, monkeypatch, member):
    monkeypatch.setattr(limits, "FREELY_UNPACKED", 10**6)
    text = b"a,b\n" + b"1,2\n" * 500_000
    (tmp_path / "t").write_bytes(gzip.compress(text))
    if member:
        with zipfile.ZipFile(tmp_path / "t", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(member, text)
    with pytest.raises(bp.PenfaError, match="limit: over 1 MB, and over 100 times"):
        bp.read_data(tmp_path / "t")


def test_folders_of_parts(hs, tmp_path):
    hs.to_parquet(tmp_path / "parts", partition_cols=["school"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    sample = load_sample(tmp_path / "parts", X, group="school")
    assert {k: g.n for k, g in zip(sample.labels, sample.groups, strict=True)} == dict(
        hs["school"].value_counts()
    )
    hs[X[:3]].to_parquet(tmp_path / "parts" / "other.parquet")
    with pytest.raises(bp.PenfaError, match="not parts of one table"):
        bp.read_data(tmp_path / "parts")
    (tmp_path / "empty").mkdir()
    with pytest.raises(bp.PenfaError, match="no Parquet parts"):
        bp.read_data(tmp_path / "empty")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 607, 2, name="pupil"),
        pd.Index([f"P{k}" for k in range(301)]),
        pd.MultiIndex.from_product([range(7), range(43)], names=["class", None]),
    ],
)
def test_a_stored_index_labels_the_rows(hs, tmp_path, index):
    hs[X].set_axis(index).to_parquet(tmp_path / "t.parquet")
    pd.testing.assert_index_equal(load_sample(tmp_path / "t.parquet", X).rows.index, index)
    assert choose_items(tmp_path / "t.parquet", None) == (X, [])


def test_identifiers_are_no_items(hs):
    rng = np.random.default_rng(0)
    frame = hs[X].assign(
        **{"": np.sort(rng.choice(900, 301, replace=False)), "schoolID": hs.index // 10},
        shuffled=rng.permutation(301),
        numéro=rng.choice(2000, 301, replace=False),
        code=rng.integers(10**8, 10**9, 301),
        participant=rng.choice(10**5, 301, replace=False),
        unasked=np.nan,
        valid=rng.integers(1, 6, 301),
        time=rng.integers(300, 3000, 301),
    )
    lazy = dd.from_pandas(frame, npartitions=4)
    for data in (frame, lazy[lazy["schoolID"] > 8]):
        with pytest.warns(bp.PenfaWarning, match="7 of 18 columns"):
            assert choose_items(data, None)[0] == [*X, "valid", "time"]
    assert choose_items(hs[X].rank(method="first"), None)[0] == X


def test_a_matrix_is_not_fitted_as_respondents(hs, tmp_path):
    cov = hs[X].cov()
    lower = cov.where(np.tri(9, dtype=bool))
    with_sd = pd.concat([hs[X].corr().round(2), hs[X].agg(["mean", "std"])])
    stacked = hs.groupby("school").cov()
    for table in (cov, lower, with_sd, stacked, cov.reset_index(drop=True)):
        table.to_csv(tmp_path / "t.csv")
        table.to_parquet(tmp_path / "t.parquet")
        flat = dd.from_pandas(table.reset_index(), npartitions=2)
        for data in (table, flat, tmp_path / "t.csv", tmp_path / "t.parquet"):
            with pytest.raises(bp.PenfaError, match=r"correlation matrix.*Moments"):
                load_sample(data, ["x1", "x2", "x9"])
    with pytest.raises(bp.PenfaError, match="Moments"):
        bp.efa(cov, 3)


def matrix_rows(items, columns):
    rows = [["MEAN", "", *items.mean()], ["STDDEV", "", *items.std()]]
    rows += [["N", name, *items.count()] for name in X]
    rows += [["CORR", name.upper(), *row] for name, row in items.corr().iterrows()]
    return pd.DataFrame(rows, columns=[*columns, *X])


@pytest.mark.parametrize("columns", [("ROWTYPE_", "VARNAME_"), ("_TYPE_", "_NAME_")])
def test_matrix_files_of_spss_and_sas_are_moments(hs, tmp_path, columns):
    parts = [
        matrix_rows(p[X], columns).assign(school=s) for s, p in hs.groupby("school", sort=False)
    ]
    table = pd.concat(parts, ignore_index=True)
    table.to_stata(tmp_path / "t.dta", write_index=False)
    table.to_parquet(tmp_path / "t.parquet")
    right = load_sample(hs, X[:4], group="school")
    for data in (tmp_path / "t.dta", tmp_path / "t.parquet", table):
        found = load_sample(data, X[:4], group="school")
        for ours, theirs in zip(found.groups, right.groups, strict=True):
            assert ours.n == theirs.n
            np.testing.assert_allclose(ours.products, theirs.products, atol=1e-12)
    with pytest.raises(bp.PenfaError, match="several matrices"):
        load_sample(table, X)
    assert choose_items(parts[0], None)[0] == X
    with quietly():
        assert load_sample(matrix_rows(hs[X].assign(x1=hs["x1"][5:]), columns), X).n == 296


def test_a_journals_numbered_triangle_is_a_matrix(hs):
    triangle = hs[X].corr().round(2).where(np.tri(9, k=-1, dtype=bool))
    triangle.index = [f"{k}. {name}" for k, name in enumerate(X, 1)]
    with pytest.raises(bp.PenfaError, match=r"correlation matrix.*Moments"):
        bp.Model("f =~ x1 + x2 + x3", triangle)


def test_classes_that_look_like_powers_of_ten_stay_apart(hs, tmp_path):
    hs.assign(form=np.resize(["1E1", "10", "2E1"], len(hs))).to_csv(tmp_path / "x.csv")
    with pytest.warns(bp.PenfaWarning, match="equal as numbers"):
        fit = bp.Model("f =~ x4 + x5 + x6", tmp_path / "x.csv", group="form").fit(shrink=None)
    assert list(fit.params["group"].unique()) == ["1E1", "10", "2E1"]
