"""One table gives one sample, whatever its size, its format, or the way it is read."""

import gzip
import warnings
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import bayes_penfa as bp
from bayes_penfa._helpers import limits
from bayes_penfa.reading import decoding, files, summaries
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.samples import chunks
from bayes_penfa.samples.intake import load_sample

ITEMS = ["a", "b", "c", "d"]
LABELS = [["north", "süd"], [1, 2, 10], ["1.1", "1.10", "1.2"], ["1", "2", "2b"], ["01", "1"]]
BELOW = [{}, {"Total": "sum"}, {"Keskiarvo": "mean", "Hajonta": "std"}, {None: "mean"}]


@pytest.fixture
def tiny(monkeypatch):
    def shrink(cells):
        monkeypatch.setattr(limits, "CHUNK_CELLS", cells)
        monkeypatch.setattr(decoding, "_PIECE_BYTES", 7)
        for module in (summaries, files):
            monkeypatch.setattr(module, "HELD", 30)

    return shrink


def survey(seed):
    """The respondents, and the table as it is stored, with any rows under them."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(70, 100))
    values = (rng.normal(3, 1, (n, 4)) + rng.normal(size=(n, 1))).round(rng.choice([0, 2]))
    clean = pd.DataFrame(values, columns=ITEMS).mask(rng.random((n, 4)) < [0, 0.1, 0.1, 0])
    labels = LABELS[seed % len(LABELS)]
    clean.insert(0, "who", [f"P{k}" for k in range(n)])
    clean["form"] = np.array(labels, dtype=object)[np.arange(n) * len(labels) // n]
    clean["said"] = rng.choice(["fine", 'a "long"\nday, 2 tests', "so; so", None], n)
    below = [
        {"who": name, **clean[ITEMS].agg(how)} for name, how in BELOW[seed % len(BELOW)].items()
    ]
    return clean, pd.DataFrame([*clean.to_dict("records"), *below])


def every_way(table, folder):
    text = table.to_csv(index=False)
    (folder / "plain.csv").write_text(text, encoding="utf-8")
    (folder / "packed.csv.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(folder / "packed.zip", "w") as archive:
        archive.writestr("data/table.csv", text.replace("\n", "\r\n").encode("utf-16"))
    table.to_csv(folder / "european.csv", index=False, sep=";", decimal=",", na_rep="NA")
    table.to_excel(folder / "book.xlsx", index=False)
    table.to_parquet(folder / "one.parquet")
    pyreadstat.write_sav(table, str(folder / "spss.sav"))
    (folder / "parts").mkdir()
    for k, first in enumerate(range(0, len(table), 8)):
        table.iloc[first : first + 8].to_parquet(folder / f"parts/part.{k}.parquet", index=False)
    for path in sorted(folder.iterdir()):
        yield path.name, lambda path=path: path
    for name in ("plain.csv", "european.csv", "parts"):
        yield f"{name}, whole", lambda name=name: bp.read_data(folder / name)
    yield "pandas", lambda: table
    yield "polars", lambda: pl.from_pandas(table)
    for count in (2, 9):
        yield f"dask in {count}", lambda count=count: dd.from_pandas(table, npartitions=count)


@pytest.mark.parametrize("seed", range(5))
def test_every_path_gives_the_respondents(tmp_path, tiny, seed):
    clean, table = survey(seed)
    tiny(70 + 20 * seed)
    for way, data in every_way(table, tmp_path):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sample = load_sample(data(), ITEMS, group="form")
        assert list(sample.labels) == LABELS[seed], way
        np.testing.assert_allclose(sample.rows.values, clean[ITEMS], err_msg=way)
        assert list(sample.rows.index) == list(clean.index), way
        assert [sample.labels[g] for g in sample.rows.group] == list(clean["form"]), way
        for label, group in zip(sample.labels, sample.groups, strict=True):
            own = clean.loc[clean["form"] == label, ITEMS]
            np.testing.assert_allclose(group.variance, own.var(ddof=0), err_msg=way)
        skipped = [str(w.message) for w in caught if "below the data" in str(w.message)]
        extra = len(table) - len(clean)
        assert [f"{extra} row(s)" in message for message in skipped] == [True] * bool(extra), way


def test_ordered_categories_survive_the_chunks(tmp_path, tiny):
    table = survey(2)[0].assign(grade=lambda t: pd.cut(t["a"], 3, labels=["low", "mid", "high"]))
    table.to_parquet(tmp_path / "t.parquet")
    tiny(40)
    for data in (table, tmp_path / "t.parquet", dd.from_pandas(table, npartitions=3)):
        found = pd.concat(chunks.respondents(data, ["b", "grade"], Remarks()))["grade"]
        assert found.cat.ordered
        assert list(found.cat.codes) == list(table["grade"].cat.codes)


@pytest.mark.parametrize("cells", [60, 10**6])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        ({800: 'P,1,2,"oh', 830: 'P,1,2,no"'}, "line 801: a quote opens"),
        ({800: '"P,1,2,oh', 801: 'P",1,2,no'}, "line 801: a quote opens"),
        ({800: 'P,1,2,"oh'}, "line 801: a quote opens"),
        ({800: "P,1,2,5,no"}, "line 801: 5 cells under 4 names"),
        ({800: "P,1,often,no"}, "b holds 'often' in the row with index 799"),
        ({2: "Pé,1,2,no", 800: "P\udce9,1,2,no"}, "line 801: the text is not UTF-8"),
    ],
)
def test_a_fault_far_down_gets_the_same_message(tmp_path, tiny, cells, spoil, words):
    lines = {0: "who,a,b,said"} | {k: f"P{k},{k % 7},{k % 5},fine" for k in range(1, 860)} | spoil
    (tmp_path / "t.csv").write_bytes("\n".join(lines.values()).encode(errors="surrogateescape"))
    tiny(10 * cells)
    with pytest.raises(bp.PenfaError, match=words):
        load_sample(tmp_path / "t.csv", ["a", "b"])


def test_scores_have_the_index_and_the_values_of_the_frame(hs, tmp_path, tiny):
    frame = hs.set_axis(pd.Index(np.arange(301) * 7 + 1000, name="pupil"))
    frame.to_parquet(tmp_path / "t.parquet")
    lazy = dd.from_pandas(frame, npartitions=3)
    lazy.to_parquet(tmp_path / "parts")
    syntax = "f =~ x4 + x5 + x6"
    right = bp.Model(syntax, frame, group="school").fit(shrink=None).scores()
    tiny(300)
    for data in (bp.read_data(tmp_path / "t.parquet", lazy=True), tmp_path / "parts", lazy):
        fit = bp.Model(syntax, data, group="school").fit(shrink=None)
        for scores in (fit.scores(), fit.scores(data)):
            pd.testing.assert_frame_equal(scores, right, atol=1e-6)


def test_new_rows_of_one_group_find_it_by_its_spelling(hs, tmp_path):
    frame = hs.assign(form=np.resize(["1.1", "1.10"], 301))
    frame[1::2].to_csv(tmp_path / "t.csv", index=False)
    with pytest.warns(bp.PenfaWarning, match="'1.1', '1.10' are equal as numbers"):
        fit = bp.Model("f =~ x4 + x5 + x6", frame, group="form").fit(shrink=None)
    np.testing.assert_allclose(fit.scores(tmp_path / "t.csv"), fit.scores()[1::2])
