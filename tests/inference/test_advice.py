"""Messages name the true cause, and following their advice works."""

import numpy as np
import pytest
from support import NINE, heywood_sample, quietly

import bayes_penfa as bp

FOUR = "f =~ a + b + c + d"
ALL = " + ".join(f"x{k}" for k in range(1, 10))


def said(model, **options):
    with pytest.warns(bp.PenfaWarning) as caught:
        model.fit(**{"shrink": None} | options)
    return " ".join(str(own.message) for own in caught)


def test_a_summary_says_when_the_model_does_not_fit(hs, sparse_fit):
    for result in (bp.Model(f"f =~ {ALL}", hs).fit(shrink=None), bp.efa(hs[ALL.split(" + ")], 1)):
        assert "does not fit: the test rejects it, with CFI below" in result.summary()
    assert "does not fit" not in sparse_fit.summary()


@pytest.mark.parametrize("options", [{"solver": "ecm"}, {"solver": "penfa", "shrink": "alasso"}])
def test_the_heywood_guard_is_offered_with_a_solver_that_takes_it(options):
    model = bp.Model(FOUR, heywood_sample(200))
    assert 'heywood="hirose" and the default solver' in said(model, **options)
    assert model.fit(shrink=options.get("shrink"), heywood="hirose").admissible


@pytest.mark.parametrize("more", ["a ~~ v*a; b ~~ w*b; v == w - 0.8", "a ~~ -0.05*a"])
def test_it_is_not_offered_where_it_cannot_help(more):
    assert "heywood=" not in said(bp.Model(f"{FOUR}; {more}", heywood_sample(200)))


def test_a_marker_that_does_not_load_is_named(hs):
    others = hs[["x4", "x5", "x6"]].assign(one=1).to_numpy()
    junk = hs["x7"] - others @ np.linalg.lstsq(others, hs["x7"])[0]
    message = said(bp.Model("f =~ junk + x4 + x5 + x6", hs.assign(junk=junk)))
    assert "junk sets the scale of f" in message
    assert "penalty" not in message
    weak = bp.Model("f =~ junk + x4 + x5 + x6", hs.assign(junk=junk + 0.05 * hs["x4"]))
    assert "junk sets the scale of f" in weak.fit(shrink=None).summary()


def test_a_penalty_that_hides_an_unidentified_model(hs):
    message = said(bp.Model("f =~ x1 + x2", hs), shrink="alasso")
    assert "do not identify f=~x2" in message
    assert "three indicators" in message


@pytest.mark.parametrize(
    ("syntax", "cause", "mended", "options"),
    [
        ("f =~ x1 + x2", "three indicators", "f =~ x1 + x2 + x3", {}),
        ("f =~ x1 + x2 + x3; f ~ 1", "origin", "f =~ x1 + x2 + x3; f ~ 1; x1 ~ 0*1", {}),
        ("f =~ x1 + x2 + x3; x1 ~~ x2", "residual covariances", "f =~ x1 + x2 + x3", {}),
        ("x1 ~ x4; x4 ~ x1", "feedback loop", "x1 ~ x4 + x3; x4 ~ x1 + x5", {}),
        (f"{NINE}; g =~ {ALL}", "orthogonal=True", None, {"orthogonal": True, "std_lv": True}),
        (f"f =~ {ALL}; g =~ {ALL}", "cross_loadings=True", NINE, {"cross_loadings": True}),
    ],
)
def test_a_model_that_is_not_identified_is_told_why(hs, syntax, cause, mended, options):
    with quietly():
        with pytest.raises(bp.PenfaError, match=f"not identified.*{cause}"):
            bp.Model(syntax, hs).fit(shrink=None)
        shrink = "alasso" if "cross_loadings" in options else None
        assert bp.Model(mended or syntax, hs, **options).fit(shrink=shrink).converged
