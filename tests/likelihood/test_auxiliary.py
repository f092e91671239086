"""Auxiliary columns of continuous variables, against semTools' saturated correlates."""

import numpy as np
import pytest
from support import case

import bayes_penfa as bp

RIGHT = case("r_figures")["auxiliary"]
SIX = "visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6"


@pytest.fixture
def gaps(hs):
    data = hs.round(3)
    data.loc[data["x9"] > 5.5, ["x1", "x2"]] = np.nan
    data.loc[4::5, "x8"] = np.nan
    data.loc[6::7, "x5"] = np.nan
    return data


def test_it_agrees_with_semtools(gaps):
    fit = bp.Model(SIX, gaps, std_lv=True, auxiliary=["x8", "x9"]).fit(shrink=None)
    own = fit.params.query("op in ('=~', '~1') and type == 'free'")
    np.testing.assert_allclose(own["estimate"], RIGHT["estimate"], atol=1e-4)
    np.testing.assert_allclose(own["se"], RIGHT["se"], atol=1e-4)
    names = ["chisq", "df", "cfi", "tli"]
    np.testing.assert_allclose(fit.fit_indices()[names], [RIGHT[k] for k in names], atol=1e-3)
    assert fit.loglik == pytest.approx(RIGHT["logl"], abs=1e-3)
    assert "given the observed answers and x8, x9" in fit.summary()


def test_the_sandwich_and_its_test_are_those_of_the_written_model(gaps):
    options = {"std_lv": True, "cluster": "room", "group": "school"}
    gaps["room"] = gaps.index // 2
    fit = bp.Model(SIX, gaps, auxiliary="x9", **options).fit(shrink=None)
    syntax = SIX + "; x9 ~ x1 + x2 + x3 + x4 + x5 + x6"
    written = bp.Model(syntax, gaps, **options).fit(shrink=None)
    names = fit.coef.index
    np.testing.assert_allclose(fit.cov, written.cov.loc[names, names], atol=1e-6)
    scaled = [own.fit_indices()["chisq_scaled"] for own in (fit, written)]
    assert scaled[0] == pytest.approx(scaled[1], rel=0.05)


def test_rows_that_have_only_auxiliary_cells_count(hs):
    hs.loc[hs["x5"] > 4.5, "x4"] = np.nan
    mean = bp.Model("x4 ~ 1", hs, auxiliary=["x5"]).fit(shrink=None).coef["x4~1"]
    seen = hs.dropna(subset="x4")
    assert mean == pytest.approx(np.polyval(np.polyfit(seen["x5"], seen["x4"], 1), hs["x5"].mean()))


def test_bad_arguments_are_refused(gaps):
    options = {
        "has x1 already": {"auxiliary": ["x1"]},
        "Not in the data: x99": {"auxiliary": ["x99"]},
        "makes no use": {"auxiliary": ["x9"], "missing": "listwise"},
        "not a number": {"auxiliary": ["school"]},
        "must be the names": {"auxiliary": 3},
    }
    for words, own in options.items():
        with pytest.raises(bp.PenfaError, match=words):
            bp.Model(SIX, gaps, **own)
    with pytest.raises(bp.PenfaError, match="auxiliary"):
        bp.Model(SIX, gaps, auxiliary="x9").fit(shrink=None, solver="ecm")


def test_a_fit_with_auxiliary_columns_has_a_report(hs):
    model = bp.Model("f =~ x4 + x5 + x6", hs.assign(x4=hs["x4"][20:]), auxiliary=["x1"])
    assert "auxiliary" in model.fit(shrink=None)._whole_page(0).methods
