"""Files as people really save them."""

import codecs
import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_penfa as bp

TEXT = "group,größe,b,c\nA,1.5,2,-3.25\nB,,4,0.5\nA,1234.5,6,7\n"
TABLE = pd.DataFrame(
    {"group": list("ABA"), "größe": [1.5, np.nan, 1234.5], "b": [2, 4, 6], "c": [-3.25, 0.5, 7]}
)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")

FORMS = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1234", "1.234").encode(),
    "quoted thousands": TEXT.replace("1234.5", '"1,234.5"').encode(),
    "sep line": f"sep=;\n{EUROPEAN}".encode(),
    "bars": TEXT.replace(",", "|").encode(),
    "spaces between": TEXT.replace(",,", ",NA,").replace(",", "   ").encode(),
    "spaces around": TEXT.replace(",", " ,\u00a0").encode(),
    "empty rows": TEXT.replace("\n", "\n\n,,,\n").encode(),
    "title": f"Survey, wave 2\n\n{TEXT}".encode(),
    "padded title": f"Survey;;;\n;;;\n{EUROPEAN}".encode(),
    "trailing separators": TEXT.replace("\n", ",\n").encode(),
    "repeated header": TEXT.replace("B,", "group,größe,b,c\nB,").encode(),
    "typographic minus": TEXT.replace("-", "−").encode(),
    **{
        f"missing as {word}": TEXT.replace(",,", f",{word},").encode()
        for word in ("NA", ".", "n/a", "#NULL!", "NaN", " ")
    },
}


def read(tmp_path, content, name="data.csv", **options):
    (tmp_path / name).write_bytes(content)
    return bp.read_data(tmp_path / name, **options)


def assert_is_table(frame, expected=TABLE):
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False)


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    assert_is_table(read(tmp_path, FORMS[form]))


def test_compressed_text_and_row_names_from_r(tmp_path):
    assert_is_table(read(tmp_path, gzip.compress(TEXT.encode()), "data.csv.gz"))
    assert read(tmp_path, b'"a" "b"\n"1" 5 6\n"2" 7 8\n')["a"].tolist() == [5, 7]


def test_a_code_page_is_never_guessed_in_silence(tmp_path):
    with pytest.warns(bp.PenfaWarning, match="Windows-1252, it has größe"):
        assert_is_table(read(tmp_path, TEXT.encode("cp1252")))
    russian = TEXT.replace("größe", "рост").encode("cp1251")
    with pytest.raises(bp.PenfaError, match="encoding="):
        read(tmp_path, russian)
    assert "рост" in read(tmp_path, russian, encoding="cp1251")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"a;b\n1.234;2\n5.678;3\n", "decimals or thousands"),
        (b"1.5,2.5,3\n4,5,6\n", "header row"),
        (b"a,b,c\n1,2,3\n4,5,5,6\n", "line 3: 4 cells under 3 names"),
        (b'a,b,c\nx,2,3\n"y,5,6\nz,7,8\n', "quote opens"),
        (b"", "empty"),
        (b"\0\1\2\3\0\0\0\0", "not a text file"),
        (b"PK\3\4broken", "Cannot read .* Excel"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
    ],
)
def test_unclear_or_damaged_files_get_a_message(tmp_path, content, words):
    with pytest.raises(bp.PenfaError, match=words):
        read(tmp_path, content)


def test_options_settle_what_is_unclear(tmp_path):
    assert read(tmp_path, b"a;b\n1.234;2\n", decimal=",")["a"].item() == 1234
    coded = read(tmp_path, b"a:b\n-99.0:refused\n1:2\n", sep=":", missing_codes=[-99, "refused"])
    assert_is_table(coded, pd.DataFrame({"a": [np.nan, 1], "b": [np.nan, 2]}))
    with pytest.raises(bp.PenfaError, match=r"Did you mean .*data\.csv"):
        bp.read_data(tmp_path / "date.csv")


def test_totals_and_short_rows_are_reported(tmp_path):
    with pytest.warns(bp.PenfaWarning, match="skipped as a note or a total"):
        assert_is_table(read(tmp_path, f"{TEXT}Total,1236,12,4.25\nSource: survey\n".encode()))
    with pytest.warns(bp.PenfaWarning, match="fewer cells than names on line 5"):
        read(tmp_path, f"{TEXT}B,1,2".encode())


def test_workbooks(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["About these data"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        TABLE.to_excel(book, sheet_name="Wave 1", index=False, startrow=2, startcol=1)
        book.sheets["Wave 1"]["A1"] = "A title"
    assert_is_table(bp.read_data(path))
    with pd.ExcelWriter(path, mode="a") as book:
        TABLE.astype(str).to_excel(book, sheet_name="Wave 2", index=False)
    with pytest.raises(bp.PenfaError, match="several sheets: Wave 1, Wave 2"):
        bp.read_data(path)
    assert_is_table(bp.read_data(path, sheet="Wave 2"))


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt", "parquet"])
def test_statistical_formats(tmp_path, suffix):
    path, table = tmp_path / f"data.{suffix}", TABLE.rename(columns={"größe": "a"})
    writers = {
        "sav": pyreadstat.write_sav,
        "dta": pyreadstat.write_dta,
        "xpt": pyreadstat.write_xport,
    }
    writers.get(suffix, pd.DataFrame.to_parquet)(table, str(path))
    assert_is_table(bp.read_data(path), table)


def test_spss_user_missing_values_are_missing_and_labels_name_the_groups(hs, tmp_path):
    coded = hs.assign(
        school=hs["school"].map({"Pasteur": 2, "Grant-White": 1}),
        x1=hs["x1"].mask(hs.index < 5, 99),
    )
    labels = {"school": {1: "Grant-White", 2: "Pasteur"}, "x1": {99: "refused", 5: "average"}}
    pyreadstat.write_sav(
        coded, str(tmp_path / "hs.sav"), variable_value_labels=labels, missing_ranges={"x1": [99]}
    )
    expected = bp.Model(
        "f =~ x1 + x2 + x3", hs.assign(x1=hs["x1"].mask(hs.index < 5)), group="school"
    ).fit(shrink=None)
    for data in (tmp_path / "hs.sav", bp.read_data(tmp_path / "hs.sav")):
        pd.testing.assert_series_equal(
            bp.Model("f =~ x1 + x2 + x3", data, group="school").fit(shrink=None).coef, expected.coef
        )
