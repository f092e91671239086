"""`defaults`, `equal` and the rows of ordinal items, beside lavaan's tables."""

import json
from pathlib import Path

import pytest
from support import NINE, NINETEEN, PAPER, ROOT, with_gaps

import bayes_penfa as bp
from bayes_penfa.cli import main
from bayes_penfa.spec.build import build_table
from bayes_penfa.spec.parser import parse
from bayes_penfa.spec.table import Parameter

CASES = json.loads(Path(__file__).with_name("tables.json").read_text())["cases"]
CURVE = "i =~ 1*x1 + 1*x2 + 1*x3\ns =~ 0*x1 + 1*x2 + 2*x3\n"


def states(rows):
    """Each cell's value, or if it is free the first cell that it equals."""
    leaders = {}
    for cell, _, tie in sorted(rows, key=lambda row: row[0]):
        leaders.setdefault(tie, cell)
    return {cell: leaders[tie] if value is None else value for cell, value, tie in rows}


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_the_table_is_lavaans(case):
    groups = case["groups"]
    table = build_table(parse(case["syntax"]), range(groups), means=groups > 1, **case["options"])
    found = [((*r.cell, r.group), r.value, k) for r, k in zip(table.rows, table.index, strict=True)]
    expected = []
    for *names, group, state in (row.split(",") for row in case["rows"]):
        value = None if state.startswith("[") else float(state)
        expected.append(((*Parameter(*names, 0).cell, int(group)), value, state))
    assert states(found) == states(expected)


@pytest.mark.parametrize(
    ("syntax", "options", "words"),
    [
        ("f =~ x1 + x2 + 0.5*x3", {}, 'f=~x1 is free here and 1 there.*defaults="sem"'),
        ("f =~ x1 + x2 + x3; f ~~ 1*f", {}, "f=~x1 is free here and 1 there"),
        ("f =~ x1 + x2 + x3; g =~ f; x4 ~ g", {}, "f~~f is free here and 0 there"),
        (CURVE, {}, 'growth curve.*defaults="growth"'),
        ("i =~ 1*x1 + 1*x2 + 1*x3; s =~ 0*x1 + x2 + 1*x3", {}, "growth curve"),
        ("r =~ 1*x1 + 1*x2 + 1*x3; a =~ x1; b =~ x2; c =~ x3", {}, 'defaults="lavaan"'),
        (CURVE + "i ~ x4 + x5", {"defaults": "growth"}, r"x4 \+ x5 ~ 1; x4 ~~ x5"),
        (NINE, {"group": "school", "equal": "loadings", "partial": "visual =~ x1"}, "marker"),
    ],
)
def test_another_model_than_may_be_meant_is_told(hs, syntax, options, words):
    with pytest.warns(bp.PenfaWarning, match=words) as told:
        bp.Model(syntax, hs, **options)
    assert len(told) == 1


@pytest.mark.parametrize(
    "syntax",
    [
        PAPER,
        NINETEEN,
        "f =~ NA*x1 + x2 + x3; f ~~ 1*f",
        CURVE + "x1 + x2 + x3 ~ 0*1; i + s ~ 1",
        "f =~ x1 + x2 + x3 + x4; style =~ 1*x1 + 1*x2 + 1*x3 + 1*x4",
    ],
    ids=["paper", "paper's groups", "freed marker", "stated growth", "response style"],
)
def test_syntax_that_says_what_it_means_is_quiet(syntax, recwarn):
    bp.Model(syntax, ROOT / "data" / "hs19.csv")
    assert not recwarn.list


def test_a_variance_that_tied_loadings_free_is_noted(hs):
    fit = bp.Model("f =~ x1 + a*x2 + x3", hs, group="school", std_lv=True).fit(shrink=None)
    assert "f~~f is free here and 1 there" in " ".join(str(fit.summary()).split())


def test_missing_cells_do_not_fix_the_means_of_a_bare_model(hs):
    syntax = "x1 ~ x2 + x3; x1 ~~ x1"
    fit = bp.Model(syntax, with_gaps(hs), defaults="lavaan").fit(shrink=None)
    assert fit.fit_indices()[["chisq", "df"]].tolist() == pytest.approx([0, 0], abs=1e-4)


def test_equal_works_with_penalties(hs):
    model = bp.Model(NINE, hs, group="school", cross_loadings=True, equal=["loadings"])
    fit = model.fit(diff={"intercepts": "alasso"})
    for result in (fit, fit.refit()):
        assert result.loadings(group="Pasteur").equals(result.loadings(group="Grant-White"))
    assert fit.params.query("non_invariant")["op"].unique().tolist() == ["~1"]


@pytest.mark.parametrize(
    ("syntax", "options", "words"),
    [
        (NINE, {"equal": ["loadings"]}, "has one group"),
        (NINE, {"group": "school", "equal": ["loading"]}, "Did you mean 'loadings'"),
        (NINE, {"group": "school", "equal": True}, "list of texts"),
        (NINE, {"group": "school", "partial": ["x33 ~ 1"]}, "Did you mean x3~1"),
        (NINE, {"group": "school", "partial": ["x3"]}, "partial names parameters"),
        (NINE, {"defaults": "efa"}, "defaults must be one of"),
        ("f =~ x1 + x2 + equal('f=~x9')*x3", {}, "names no parameter"),
    ],
)
def test_bad_options_are_refused(hs, syntax, options, words):
    with pytest.raises(bp.PenfaError, match=words):
        bp.Model(syntax, hs, **options)


@pytest.mark.parametrize(
    ("line", "words"), [("a | t3", "last threshold is t2"), ("a ~~ NA*a", '"theta"')]
)
def test_rows_that_an_ordinal_item_lacks_are_refused(line, words):
    with pytest.raises(bp.PenfaError, match=words):
        build_table(parse(f"f =~ a + b + c; {line}"), categories={"a": 3})


def test_the_command_line_takes_the_options(tmp_path):
    (tmp_path / "model.txt").write_text(NINE)
    files = [str(tmp_path / "model.txt"), str(ROOT / "data" / "hs9.csv")]
    flags = (
        "--group school --defaults cfa --equal loadings,intercepts --partial x3~1 --partial x7~1"
    )
    main(["fit", *files, *flags.split(), "--shrink", "none", "--save", str(tmp_path / "fit.penfa")])
    indices = bp.load(tmp_path / "fit.penfa").fit_indices()
    assert indices[["chisq", "df"]].tolist() == pytest.approx([129.422, 58], abs=1e-3)  # lavaan's
