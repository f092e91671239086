"""Difference tests."""

from argparse import Namespace

import numpy as np
import pytest
from support import NINE, quietly, with_gaps

import bayes_penfa as bp
from bayes_penfa.cli import anova

MLR = {"se": "sandwich", "information": "hessian"}
STEPS = {"scalar": ["loadings", "intercepts"], "configural": [], "metric": ["loadings"]}


def ml(syntax, data, fit=None, **options):
    with quietly():
        return bp.Model(syntax, data, **options).fit(shrink=None, **(fit or {}))


# lavaan 0.6.14, lavTestLRT.
@pytest.mark.parametrize(("options", "lavaan"), [({}, [8.192, 40.059]), (MLR, [6.567, 40.838])])
def test_invariance_steps_are_lavaans(hs, options, lavaan):
    fits = {name: ml(NINE, hs, options, group="school", equal=own) for name, own in STEPS.items()}
    tests = bp.anova(fits)
    assert list(tests.index) == ["configural", "metric", "scalar"]
    np.testing.assert_allclose(tests["chisq_diff"][1:], lavaan, atol=1e-3)
    assert tests["df_diff"][1:].tolist() == [6, 6]
    cfi = [fits[name].fit_indices()["cfi_robust" if options else "cfi"] for name in tests.index]
    np.testing.assert_allclose(tests["cfi_diff"][1:], np.diff(cfi))


def test_the_command_prints_the_tests_of_saved_fits(hs, tmp_path, capsys):
    files = [
        ml(NINE, hs, group="school", equal=STEPS[name]).save(tmp_path / name) for name in STEPS
    ]
    assert anova.run(Namespace(fits=list(map(str, files))))
    assert "40.06" in capsys.readouterr().out


def test_the_order_of_rows_items_and_groups_and_a_free_mean_structure_do_not_matter(hs):
    backwards = "\n".join(NINE.splitlines()[::-1])
    for options, extra in (({"group": "school"}, ""), ({}, "; x1 ~ 1")):
        wide = ml(f"{NINE}; visual =~ x9", hs, MLR, **options)
        one, other = (
            bp.anova({"wide": wide, "narrow": narrow}).loc["narrow", "chisq_diff"]
            for narrow in (
                ml(NINE, hs, MLR, **options),
                ml(backwards + extra, hs[::-1], MLR, **options),
            )
        )
        assert one == pytest.approx(other, rel=1e-4)


@pytest.mark.parametrize("share", [0, 0.05])
def test_nesting_is_that_of_the_moments_not_of_the_syntax(hs, share):
    data = with_gaps(hs, share)
    one, three = ml("g =~ " + " + ".join(f"x{k}" for k in range(1, 10)), data), ml(NINE, data)
    tests = bp.anova({"one": one, "three": three})
    assert tests.loc["one", "chisq_diff"] == pytest.approx(2 * (three.loglik - one.loglik))
    with pytest.warns(bp.PenfaWarning, match="equivalent"):
        tests = bp.anova({1: three, 2: ml(f"{NINE}; g =~ visual + verbal + speed", data)})
    assert tests["pvalue"].isna().all()


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda hs: ml(f"{NINE}; x1 ~~ x9; x7 ~~ x2", hs), "not nested"),
        (lambda hs: ml(f"{NINE}; x1 ~~ x9", hs), "not nested"),
        (lambda hs: ml(NINE, hs[1:]), "301 and 300 rows"),
        (lambda hs: ml(NINE, hs.assign(x1=hs["x1"].to_numpy()[::-1])), "different data"),
        (lambda hs: ml(NINE, hs, group="school"), "groups differ"),
        (lambda hs: ml("f =~ x1 + x2 + x3", hs), "only one has x4"),
        (lambda hs: ml(NINE, hs, MLR), "Only one"),
        (lambda hs: bp.Model(NINE, hs).fit(), "shrink=None"),
        (lambda hs: hs, "dict of two or more fits"),
    ],
)
def test_what_has_no_test_is_refused(hs, other, reason):
    with pytest.raises(bp.PenfaError, match=reason):
        bp.anova({"first": ml(f"{NINE}; x4 ~~ x5", hs), "second": other(hs)})
