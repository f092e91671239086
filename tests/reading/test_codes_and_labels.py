"""Missing codes, labels that look like them, and what the readers of other formats need."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from support import quietly

import bayes_penfa as bp
from bayes_penfa.cli import main

ONE = "f =~ x4 + x5 + x6"
ITEMS = ["x4", "x5", "x6"]


def groups(data, column):
    return bp.Model(ONE, data, group=column).params["group"].unique().tolist()


def written(frame, path):
    if path.suffix == ".sav":
        pyreadstat.write_sav(frame, path)
    else:
        getattr(frame, "to_" + path.suffix[1:])(path, index=False)
    return path


@pytest.fixture
def survey(hs):
    """9 is no answer in x4, and a country."""
    data = hs[ITEMS].assign(country=np.arange(301) % 3 + 8, w=1.0 + np.arange(301) % 9)
    data.loc[:4, "x4"] = 9
    return data


@pytest.mark.parametrize("suffix", ["csv", "parquet", "sav"])
def test_codes_by_column(survey, tmp_path, suffix):
    path = written(survey, tmp_path / f"survey.{suffix}")
    clean = survey.assign(x4=survey["x4"].mask(survey["x4"] == 9))
    found = bp.read_data(path, missing_codes={"X4": 9})
    pd.testing.assert_frame_equal(found, clean, check_dtype=False)
    lazy = bp.read_data(path, missing_codes={"x4": [9], "w": [9]}, lazy=True)
    assert bp.Model(ONE, lazy).fit().loglik == pytest.approx(bp.Model(ONE, clean).fit().loglik)
    with pytest.raises(bp.PenfaError, match=r"missing_codes names.*x44 \(nearest column: x4"):
        bp.read_data(path, missing_codes={"x44": [9]})


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_codes_for_all_columns_spare_the_design(survey, tmp_path, suffix):
    path = written(survey, tmp_path / f"survey.{suffix}")
    clean = survey.assign(x4=survey["x4"].mask(survey["x4"] == 9))
    lazy = bp.read_data(path, missing_codes=[9], lazy=True)
    fits = [bp.Model(ONE, x, group="country", weights="w").fit(shrink=None) for x in (lazy, clean)]
    pd.testing.assert_frame_equal(fits[0].params, fits[1].params)
    with quietly(), pytest.warns(bp.PenfaWarning, match="column country, 9 was read as missing"):
        assert groups(bp.read_data(path, missing_codes=[9]), "country") == [8, 10]


def test_a_code_among_labels_is_kept_with_a_warning_unless_no_label_is_like_it(survey, tmp_path):
    data = survey.assign(x4=survey["x4"].clip(0, 7), country=np.resize([1, 2, 99, -99], 301))
    lazy = bp.read_data(written(data, tmp_path / "a.csv"), missing_codes=[99, -99], lazy=True)
    with quietly(), pytest.warns(bp.PenfaWarning, match="country holds 99, and keeps it"):
        assert groups(lazy, "country") == [1, 2, 99]


def test_codes_by_column_on_the_command_line(survey, tmp_path, capsys):
    (tmp_path / "model.txt").write_text(ONE)
    path = written(survey, tmp_path / "survey.csv")
    flags = ["--group", "country", "--shrink", "none", "--missing-codes", "9,country=10"]
    main(["fit", str(tmp_path / "model.txt"), str(path), *flags])
    assert "Dropped 100 of 301 rows" in "".join(capsys.readouterr())


@pytest.mark.parametrize("code", [-99.9, 99999999])
def test_a_code_in_single_precision(hs, tmp_path, code):
    data = hs[ITEMS].astype("float32")
    data.loc[:9, "x4"] = np.float32(code)
    data.to_stata(tmp_path / "a.dta", write_index=False)
    data.to_parquet(tmp_path / "a.parquet")
    data.astype(float).to_csv(tmp_path / "a.csv", float_format="%.9g", index=False)
    for path in tmp_path.iterdir():
        assert bp.read_data(path, missing_codes=[code])["x4"].isna().sum() == 10


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(("top", "codes"), [(5, [8, 9]), (2, [7, 9]), (7, [9]), (4, [-2, -1])])
def test_codes_beyond_a_gap_get_a_warning(hs, ordered, top, codes):
    data = hs[ITEMS].rank(method="first") * top // 302 + 1
    bp.Model(ONE, data, ordered=ordered)
    data.loc[:13, "x5"] = np.resize(codes, 14)
    with quietly(), pytest.warns(bp.PenfaWarning, match=f"{codes[-1]} in x5. If these are missing"):
        bp.Model(ONE, data, ordered=ordered)


@pytest.mark.parametrize("lazy", [True, False])
def test_words_that_may_be_labels(hs, tmp_path, lazy):
    data = hs[ITEMS].assign(
        religion=np.resize(["Catholic", "None"], 301),
        country=np.resize(["ZA", "NA", "BW"], 301),
        wave=np.resize(["1", "2", "None"], 301),
    )
    path = written(data, tmp_path / "a.csv")
    assert groups(bp.read_data(path, lazy=lazy), "religion") == ["Catholic", "None"]
    with pytest.warns(bp.PenfaWarning, match="Dropped 100"):
        assert groups(bp.read_data(path, lazy=lazy), "wave") == [1, 2]
    with quietly(), pytest.warns(bp.PenfaWarning, match="country, 'NA' was read as missing"):
        groups(bp.read_data(path, lazy=lazy), "country")
    kept = bp.read_data(path, lazy=lazy, missing_codes={"country": []})
    assert groups(kept, "country") == ["ZA", "NA", "BW"]


@pytest.mark.parametrize("role", ["group", "cluster", "strata"])
@pytest.mark.parametrize("kind", ["numbers", "text"])
def test_arrows_nan_and_blank_are_no_labels(hs, role, kind):
    numbers = np.where(np.arange(301) < 61, np.nan, np.arange(301) % (3 if role == "group" else 60))
    cells = numbers if kind == "numbers" else ["" if x != x else f"c{x}" for x in numbers]
    labels = pd.arrays.ArrowExtensionArray(pa.array(cells, from_pandas=False))
    with quietly():
        assert bp.Model(ONE, hs.assign(c=labels), **{role: "c"}).fit(shrink=None).n_obs == 240


@pytest.fixture
def labelled(hs, tmp_path):
    coded = hs.assign(school=hs["school"].map({"Pasteur": 1, "Grant-White": 2}))
    labels = {"school": {1: "Pasteur", 2: "Grant-White"}}
    pyreadstat.write_sav(coded, tmp_path / "a.sav", variable_value_labels=labels)
    return bp.read_data(tmp_path / "a.sav")


@pytest.mark.parametrize("recode", [lambda x: x - 1, lambda x: 3 - x, lambda x: x.replace(1, 3)])
def test_value_labels_do_not_outlive_a_recoding(labelled, recode):
    labelled["school"] = recode(labelled["school"])
    with pytest.warns(bp.PenfaWarning, match="value labels may be out of date"):
        fit = bp.Model(ONE, labelled, group="school").fit(shrink=None)
    assert set(fit.params["group"]) == set(labelled["school"])
    pd.testing.assert_frame_equal(fit.scores(labelled.tail()), fit.scores().tail())


def test_value_labels_outlive_a_choice_of_rows(labelled):
    for rows in (
        labelled[50:],
        labelled.sample(301, replace=True, random_state=0, ignore_index=True),
    ):
        assert set(groups(rows, "school")) == {"Pasteur", "Grant-White"}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "sav"])
def test_names_in_another_letter_case(hs, tmp_path, suffix):
    path = written(hs.rename(columns=str.upper), tmp_path / f"a.{suffix}")
    found, expected = (bp.Model(ONE, x, group="school").fit(shrink=None) for x in (path, hs))
    pd.testing.assert_frame_equal(found.params, expected.params)
    assert "x4 (the column X4)" in " ".join(found.summary().split())


def test_letter_case_decides_where_it_could_matter(hs):
    with pytest.raises(bp.PenfaError, match="Not in the data: X4"):
        bp.Model("f =~ x4 + X4 + x6", hs)
    with pytest.raises(bp.PenfaError, match="Not in the data: AB"):
        bp.Model("f =~ AB + x5 + x6", hs.assign(ab=hs["x1"], Ab=hs["x2"]))
    data = (hs[ITEMS] > 3).rename(columns=str.upper)
    assert bp.Model(ONE, data, ordered=["X4"]).params.query("op == '|'")["lhs"].tolist() == ["x4"]


def test_an_order_that_parquet_did_not_store_is_not_guessed(hs, tmp_path):
    data = hs[ITEMS].apply(pd.qcut, q=3, labels=["never", "often", "always"])
    data.to_parquet(tmp_path / "a.parquet", use_dictionary=False)
    with pytest.raises(bp.PenfaError, match="order is not known"):
        bp.Model(ONE, tmp_path / "a.parquet", ordered=True)


def test_an_impossible_date_costs_only_its_column(hs, tmp_path):
    data = hs[ITEMS].assign(born=[1.0] * 300 + [99999999.0], seen=366.0)
    pyreadstat.write_dta(data, tmp_path / "a.dta", variable_format={"born": "%td", "seen": "%td"})
    found = bp.read_data(tmp_path / "a.dta")
    assert (found["born"].iloc[-1], str(found["seen"].iloc[0])) == (99999999, "1961-01-01")


def test_encodings_as_python_spells_them(hs, tmp_path):
    pyreadstat.write_sav(hs, tmp_path / "a.sav")
    pyreadstat.write_por(hs[ITEMS], tmp_path / "a.por")
    for name, encoding in [("a.sav", "latin-1"), ("a.sav", "utf_8_sig"), ("a.por", "cp1252")]:
        assert len(bp.read_data(tmp_path / name, encoding=encoding)) == 301
    with pytest.raises(bp.PenfaError, match='encoding="klingon"'):
        bp.read_data(tmp_path / "a.sav", encoding="klingon")
