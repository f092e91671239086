"""The findings in words, and the report as a Word file."""

import docx
import numpy as np
import pytest
from support import DEMOCRACY, NINE, quietly

import bayes_penfa as bp
from bayes_penfa.cli import main
from bayes_penfa.report.prose.findings import bounded, series

HS = bp.datasets.holzinger_swineford()
SEEDED = {"seed": 1, "progress": False}


def findings(result):
    return " ".join(result.summary().split("\nFindings\n")[1].split("\n\n")[0].split())


def after(document, heading):
    texts = [paragraph.text for paragraph in document.paragraphs]
    return texts[texts.index(heading) + 1]


@pytest.fixture(scope="module")
def schools():
    return bp.Model(NINE, HS, group="school").invariance(**SEEDED)


def test_figures_and_lists_are_written_as_in_a_paper():
    assert [bounded(x) for x in (0.314, -0.004, -0.5, 0.999, 10.2)] == [
        ".31",
        ".00",
        "-.50",
        "1.00",
        "10.20",
    ]
    assert [series("abcde"[:k], 4) for k in (0, 1, 2, 4, 5)] == [
        "",
        "a",
        "a and b",
        "a, b, c and d",
        "a, b, c and 2 more",
    ]


def test_a_word_file_has_the_results_of_lavaan_and_real_tables(tmp_path):
    fit = bp.Model(NINE, HS).fit(shrink=None)
    document = docx.Document(fit.report(tmp_path / "paper.DOCX"))
    assert [p.text for p in document.paragraphs[:2]] == [
        "Maximum likelihood factor analysis",
        "Findings",
    ]
    assert after(document, "Findings") == findings(fit)
    assert (
        "χ²(24) = 85.31, p < .001, CFI = .931, TLI = .896, RMSEA = .092, 90% CI [.071, .114]"
        in after(document, "Results")
    )
    assert "301 observations" in after(document, "Method")
    assert after(document, "References").startswith("Geminiani, E.")
    cells = [[[cell.text for cell in row.cells] for row in table.rows] for table in document.tables]
    assert any(["x2", "0.554", "", "", "1.134"] in rows for rows in cells)
    assert after(document, "Table 1") == "Fit"
    page = fit.report(tmp_path / "paper.html").read_text()
    assert len(document.tables) == page.count("<table>")
    assert len(document.inline_shapes) == page.count("<img") > 0
    assert page.index(findings(fit)[:30]) < page.index("<table>")


def test_names_stay_text_in_a_word_file(tmp_path):
    name = '<w:fldSimple w:instr="DDE"/>{x} & =1+1'
    data = HS.replace({"Pasteur": name, "Grant-White": "bell\a"})
    result = bp.Model("f =~ x4 + x5 + x6", data, group="school").invariance(**SEEDED)
    document = docx.Document(result.report(tmp_path / "paper.docx"))
    assert name in after(document, "Results")
    assert name in {
        cell.text for table in document.tables for row in table.rows for cell in row.cells
    }
    assert not document.element.xpath("//w:fldSimple | //w:instrText | //w:hyperlink")
    assert "the group deviations of loadings" in after(document, "Method")


def test_the_command_line_writes_a_word_file_in_its_own_words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HS.to_csv("tests.csv", index=False)
    assert main(["explore", "tests.csv", "--factors", "3", "--report", "paper.docx"]) == 0
    text = "\n".join(paragraph.text for paragraph in docx.Document("paper.docx").paragraphs)
    assert "The exploration that gave the model" in text
    assert "average()" not in text


def test_the_findings_of_each_kind_of_result(sparse_fit, schools):
    assert "x9 on visual" in findings(sparse_fit.average(**SEEDED))
    assert "x3 and x7 work differently" in findings(schools)
    assert "verbal is lower in Pasteur than in Grant-White by 0.6" in findings(schools)
    assert "is measured by x4, x5 and x6" in findings(bp.efa(HS.drop(columns="school"), 3))
    paths = findings(bp.Model(DEMOCRACY, bp.datasets.political_democracy()).fit(shrink=None))
    assert "regressions clearly differ from zero: dem65 on dem60 (.91)" in paths
    with quietly():
        stopped = bp.Model(NINE, HS).fit(shrink=None, max_iter=1)
        wrong = bp.Model("g =~ " + " + ".join(f"x{k}" for k in range(1, 10)), HS).fit()
        assert findings(wrong.average(**SEEDED)).startswith("The model does not fit")
    assert findings(stopped).startswith("The fit did not converge")


def test_differences_between_means_are_those_of_the_draws(schools, tmp_path):
    means = schools.draws["posterior"]["factor_means"].sel(factor="verbal")
    gap = means.sel(group="Pasteur") - means.sel(group="Grant-White")
    row = next(
        line
        for line in schools.table("differences", "text", digits=3).splitlines()
        if "verbal" in line
    )
    figures = [float(word.strip("[],")) for word in row.split()[-3:]]
    np.testing.assert_allclose(figures, [gap.mean(), *gap.quantile([0.025, 0.975])], atol=0.005)


def test_many_groups_are_compared_in_a_row_each():
    steps = np.repeat([0.0, 1.0], 5)
    data = bp.simulate("f =~ .8*a + .8*b + .8*c + .8*d", [200] * 10, seed=1, standardized=True)
    data[list("abcd")] += 0.8 * steps.repeat(200)[:, None]
    result = bp.Model("f =~ a + b + c + d", data, group="group").invariance(**SEEDED)
    counts = [
        int(line.split()[1]) for line in result.table("differences", "text").splitlines()[2:12]
    ]
    assert min(counts[:5]) >= 5 > max(counts[5:])


def test_the_summary_of_a_long_questionnaire_leaves_the_items_rows_to_the_tables():
    syntax = "\n".join(f"{k} =~ " + " + ".join(f"{k}{j}" for j in range(1, 6)) for k in "ACENO")
    fit = bp.Model(syntax, bp.datasets.bfi(), std_lv=True, cross_loadings=True).fit()
    for result, most in ((fit, 90), (fit.average(**SEEDED), 130)):
        assert len(result.summary().splitlines()) < most
        assert "A ~~ C" in result.summary()
        assert "A =~ A2" not in result.summary()
        assert "A =~ A2" in result.table("parameters", "text")
