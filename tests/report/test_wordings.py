"""Remedies and pointers carry their wording for the command line, wherever they are embedded."""

import pickle

import pytest
from support import NINE, heywood_sample, quietly

import bayes_penfa as bp
from bayes_penfa.messages import for_command_line


@pytest.mark.parametrize(
    ("call", "in_python", "as_flags"),
    [
        (lambda hs: bp.Model(NINE, hs).fit(diff="lasso"), "group=<column>)", "--group COLUMN"),
        (lambda hs: bp.Model(NINE, hs, equal=["loadings"]), "group=<column>", "--group COLUMN"),
        (lambda hs: bp.Model(NINE + "\nx1 | t1; x2 ~*~ x2", hs.round()), "ordered=", "--ordered"),
        (lambda hs: bp.Model('efa("a")*f =~ x1 + x2', hs), "bp.efa()", "`bayes-penfa explore`"),
        (
            lambda hs: bp.Model(NINE, hs).fit(solver="ecm", heywood="hirose"),
            'solver="ecm" does not',
            "--solver ecm does not",
        ),
        (
            lambda hs: bp.Model(NINE, hs).fit(shrink="mcp", tuning=bp.UBRE()),
            "tuning=bp.Grid()",
            "--criterion gbic",
        ),
        (
            lambda hs: bp.Model(NINE, hs, cluster="id").fit(solver="penfa"),
            'solver="penfa" would ignore',
            "--solver penfa would ignore",
        ),
    ],
)
def test_an_error_has_both_wordings(hs, call, in_python, as_flags):
    with quietly(), pytest.raises(bp.PenfaError) as caught:
        call(hs.assign(id=hs.index // 3))
    message = pickle.loads(pickle.dumps(caught.value)).args[0]
    assert in_python in message
    assert as_flags in for_command_line(message)
    assert in_python not in for_command_line(message)


def prose(result):
    lines = [line for section in result._sections(brief=False) for line in section.lines]
    return " ".join(lines), " ".join(map(for_command_line, lines))


def test_a_remedy_within_a_warning_within_a_summary_has_both_wordings():
    with quietly():
        model = bp.Model("f =~ a + b + c + d", heywood_sample())
        improper = model.fit(shrink=None)
        stopped = model.fit(shrink=None, max_iter=1)
    for fit in (improper, stopped):
        in_python, as_flags = prose(fit)
        assert 'heywood="hirose"' in in_python
        assert "--heywood hirose" in as_flags
        assert "heywood=" not in as_flags
    assert "Raise --max-iter." in prose(stopped)[1]


def test_a_summary_points_to_averaging_in_both_wordings(sparse_fit):
    for fit in (sparse_fit, sparse_fit.refit()):
        in_python, as_flags = prose(fit)
        assert "of fit.average()" in in_python
        assert "of --posterior averaged" in as_flags
