import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import NINE, exact_rows, quietly

import bayes_penfa as bp
from bayes_penfa.spec.build import build_table
from bayes_penfa.spec.equalities import KINDS
from bayes_penfa.spec.parser import parse
from bayes_penfa.spec.printing import to_syntax


def table(syntax, groups=1, **options):
    return build_table(parse(syntax), range(groups), **options)


def rows(syntax, groups=1, **options):
    return {(row.name, row.group): row for row in table(syntax, groups, **options).rows}


def fixed(syntax, groups=1, **options):
    return {
        key: row.value
        for key, row in rows(syntax, groups, **options).items()
        if row.value is not None
    }


@pytest.mark.parametrize(
    "spelling",
    [
        "f =~ a + b + c # it's \"quoted\ng =~ d + e ! don't\n",
        "f =~ a +\n b\n + c\ng =~\n d + e",
        "f = ~ a+b+c;g=~d+e;;",
        "\ufefff =~ a + b + c\r\n\r\ng =~ d + e\r\n",
        "f =˜ a\u00a0+ b + c\ng =∼ d + e",
        "f =~ a + b\ng =~ d\nf =~ c\ng =~ e",
    ],
)
def test_untidy_spellings_give_the_same_model(spelling):
    assert rows(spelling) == rows("f =~ a + b + c\ng =~ d + e")


def test_names_in_any_script(hs):
    names = ["größe", "不安", "item.1", "lambda", "item 1", "1back", "चिंता", "e\u0301", "a#b"]
    syntax = "f =~ größe + 不安 + item.1\ng =~ lambda + `item 1` + `1back`\nh =~ चिंता + é + `a#b`"
    renamed = bp.Model(syntax, hs.set_axis(["school", *names], axis=1)).fit(shrink=None)
    assert renamed.loglik == pytest.approx(bp.Model(NINE, hs).fit(shrink=None).loglik)


@pytest.mark.parametrize(
    ("syntax", "column", "words"),
    [
        ("f =~ x1 + + x2", 11, "expected a variable"),
        ("f =~ c(1, 2*x1", 7, "never closed"),
        ("f =~ f", 6, "itself"),
        ("f =~ c(1,2,3)*x", 6, "3 values, but there are 2 groups"),
        ("f =~ item 1", 11, "backticks"),
        ("f =~ 1back", 6, "backticks"),
        ("f <~ x1", 3, "<~ is not supported"),
        ("x1 | t1", 6, "x1 is not one"),
        ("x1 | x2", 6, "named t1, t2"),
        ("x1 ~*~ x2", 8, "one item on both sides"),
        ("a < b", 1, "not a label"),
        ("0 < a < 1", 7, "one comparison"),
        ("f =~ x1 == 1", 3, "a line of its own"),
        ("y ~ x:g", 5, "products of factors are not supported"),
        ("y ~ x:2", 6, "a variable on each side"),
        ("level: 1", 1, "not supported"),
        ("efa('a')*f =~ x1", 1, "not supported"),
        ("f =~ 1*x1 + 2*x1", 13, "another value"),
        ("f =~ 1*pen()*x1", 8, "both fixed and estimated"),
        ("x ~~ pen()*x", 6, "variance of x cannot be penalized"),
        ("d := __import__(a)", 6, "unknown function"),
        ("d := a*b", 1, "not a label"),
    ],
)
def test_errors_point_at_the_place(syntax, column, words):
    with pytest.raises(bp.PenfaError, match=words) as caught:
        table(f"g =~ u + v\n{syntax}", 2)
    head, line, caret = str(caught.value).splitlines()
    assert f"line 2, column {column}:" in head
    assert (line.strip(), caret.index("^") - 4) == (syntax, column - 1)


def test_unknown_columns_are_named_with_their_nearest(hs):
    with pytest.raises(
        bp.PenfaError, match=r"x_1 \(nearest column: x1\), x22 \(nearest column: x2\)"
    ):
        bp.Model("f =~ x_1 + x22 + x3", hs)
    with pytest.raises(bp.PenfaError, match="define it with =~"):
        bp.Model("f ~ x1 + x2", hs)


def test_all_modifiers_are_honoured():
    found = rows("f =~ NA*x1 + l1*x1 + start(1)*l2*x2 + pen()*x3 + (-1/4)*x4\nf ~~ c(1, v2)*f", 2)
    assert found["f=~x1", 1][4:6] == (None, "l1")
    assert found["f=~x2", 0][4:7] == (None, "l2", 1)
    assert found["f=~x3", 0].pen
    assert found["f=~x4", 1].value == -0.25
    assert [found["f~~f", g][4:6] for g in (0, 1)] == [(1, None), (None, "v2")]


@pytest.mark.parametrize(
    ("syntax", "expected"),
    [
        ("f =~ a + b + c", {"f=~a": 1}),
        ("f =~ 0*a + pen()*b + c + d", {"f=~a": 0, "f=~c": 1}),
        ("f =~ a + 0.8*b + c", {"f=~b": 0.8}),
        ("f =~ a + b + c; f ~~ 1*f", {"f~~f": 1}),
        ("f =~ NA*a + b + c", {}),
        ("f =~ l*a + b; g =~ c + l*d", {"f=~a": 1, "g=~c": 1, "g=~d": 1}),
    ],
)
def test_the_marker_is_fixed_only_where_nothing_sets_the_scale(syntax, expected):
    assert fixed(syntax) == {(name, 0): value for name, value in expected.items()}


def test_comparing_groups_brings_the_papers_identification():
    found = fixed("f =~ a + b + c", 2, means=True, compare_groups=True)
    assert found == {(name, g): value for name, value in (("f=~a", 1), ("a~1", 0)) for g in (0, 1)}
    found = fixed("f =~ a + b + c", 2, means=True, compare_groups=True, std_lv=True)
    assert found == {("f~~f", 0): 1, ("a~1", 0): 0, ("a~1", 1): 0}


def test_expressions_follow_the_usual_precedence():
    found = table("y ~ a*x + b*z\nd := -a^2 + b/2*4 - sqrt(b)\ne := 2^-1 * d").defined(
        np.array([3.0, 4, 1, 1, 1, 0])
    )
    assert found == {"d": -3, "e": -1.5}


@pytest.mark.parametrize(
    "syntax",
    [
        "f =~ x" + " " * 1_000_000,
        "y ~ a*x\nd := " + "(" * 60 + "a" + ")" * 60,
        "f =~ " + "c(" * 60 + "1" + ")" * 60 + "*x",
        "f =~ " + "+".join(f"x{k}" for k in range(600)),
        "{0} ~~ {0}".format("+".join(f"x{k}" for k in range(480))),
    ],
    ids=["length", "expression", "modifier", "variables", "rows"],
)
def test_limits(syntax):
    with pytest.raises(bp.PenfaError, match="the limit is"):
        table(syntax)


def test_too_many_parameters_are_refused_before_any_fit():
    names = [f"x{k}" for k in range(150)]
    model = bp.Model("{0} ~~ {0}".format("+".join(names)), exact_rows(np.eye(150), 200, names))
    with pytest.raises(bp.PenfaError, match="the limit is"):
        model.fit()


PIECES = [*"fgxyz01+*~();,\n `#-/^.", "=~", "~~", ":=", "NA", "c(", "pen()", "start(", "1e9", "'a'"]
PIECES += [*"<>|:?", "==", ">=", "~*~", "t1", "equal(", "lower(", "''", "'f=~x'", "; y ~ a*x; a"]


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(
    st.text() | st.lists(st.sampled_from(PIECES)).map(lambda pieces: "f =~ x + " + "".join(pieces))
)
def test_any_text_gives_a_model_or_our_error(text):
    try:
        with quietly():
            assert table(text, 2).rows
    except bp.PenfaError as error:
        assert str(error)


MODIFIERS = [
    "",
    "",
    "",
    "NA*",
    "0*",
    "0.5*",
    "-2*",
    "pen()*",
    "a*",
    "`b c`*",
    "start(0.3)*",
    "c(1,NA)*",
    "c(d,e)*",
    "c(0,pen())*",
    "equal('x~~u')*",
    "lower(-1)*",
    "upper(c(2,NA))*",
    "0.4?",
]
TERMS = st.tuples(
    st.sampled_from(["f =~ ", "f =~ ", "g =~ ", "g =~ ", "g ~ ", "y ~ ", "x ~~ ", "f ~~ "]),
    st.sampled_from(MODIFIERS),
    st.sampled_from(["x", "y", "z", "`w 1`", "v", "f", "1", "x:z"]),
)


EXTRAS = ["c =~ 0; y ~ c", "q > -1", "a + 2*q == 1", "0 == double - d", "d == e", "v | t1 + 0*t2"]
OPTIONS = st.fixed_dictionaries(
    {
        "std_lv": st.booleans(),
        "cross_loadings": st.booleans(),
        "defaults": st.sampled_from([None, None, "sem", "growth", "lavaan"]),
        "equal": st.lists(st.sampled_from(KINDS), max_size=2),
    }
)


def test_a_label_that_a_reference_replaces_can_still_be_used():
    found = table("f =~ x + d*y + z + equal('f=~z')*y; f =~ e*z; twice := 2*d; both := d + e")
    labels = {row.label: 0.4 for row in found.rows if row.label}
    for name, expression in found.definitions:
        labels[name] = expression.evaluate(labels)
    assert (labels["twice"], labels["both"]) == (0.8, 0.8)


def test_printing_then_parsing_gives_the_same_table():
    accepted = []

    @settings(max_examples=300, derandomize=True, deadline=None, database=None)
    @given(
        st.lists(TERMS, min_size=1, max_size=7),
        st.sets(st.sampled_from(EXTRAS), max_size=2),
        OPTIONS,
    )
    def round_trip(terms, extras, options):
        lines = [*map("".join, terms), "x ~~ q*u", "double := 2*(q + 1)", *sorted(extras)]
        categories = {"v": 3} if EXTRAS[-1] in extras else {}
        try:
            with quietly():
                first = table("\n".join(lines), 2, categories=categories, **options)
        except bp.PenfaError:
            return
        accepted.append(first)
        second = table(to_syntax(first), 2, categories=categories, defaults="lavaan")
        assert set(second.rows) == set(first.rows)
        assert (second.definitions, second.constraints) == (first.definitions, first.constraints)
        if options["defaults"] is None and not extras:
            assert set(table(to_syntax(first), 2).rows) == set(first.rows)

    round_trip()
    # Random lines often clash and are rightly refused, but the property must have been tried.
    assert len(accepted) >= 75
    assert any(own.constraints for own in accepted)
    assert any(own.marked.any() for own in accepted)
    assert any(own.ordered for own in accepted)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(st.integers(-3, 3), min_size=5, max_size=5), min_size=1, max_size=6))
def test_each_independent_equation_takes_one_parameter_and_holds(weights):
    weights, solution = np.array(weights), np.array([0.5, 1, 2, -1, 0.25])
    lines = [
        " + ".join(f"{w}*{label}" for w, label in zip(row, "abcde", strict=True))
        + f" == {row @ solution}"
        for row in weights
    ]
    syntax = "y ~ a*x1 + b*x2 + c*x3 + d*x4 + e*x5\n"
    found = table(syntax + "\n".join(lines))
    assert found.size == table(syntax).size - np.linalg.matrix_rank(weights)
    values = found.values(np.random.default_rng(0).normal(size=found.size))[:5]
    np.testing.assert_allclose(weights @ values, weights @ solution, atol=1e-9)
