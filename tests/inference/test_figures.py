"""Tests, indices, standardized errors and reliabilities, against lavaan and semTools."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ncx2
from support import NINE, exact_rows, quietly

import bayes_penfa as bp

LAVAAN = json.loads((Path(__file__).parent / "figures.json").read_text())
MLR = {"shrink": None, "se": "sandwich", "information": "hessian"}
MIMIC = "f =~ y1 + y2 + y3 + y4; f ~ x1 + x2"


def regular_gaps(hs):
    row = np.arange(1, len(hs) + 1)
    blanks = {f"x{k}": (row % 7 == k % 7) & (row % 3 != k % 3) for k in range(1, 10)}
    return hs.assign(**{name: hs[name].mask(blank) for name, blank in blanks.items()})


@pytest.mark.parametrize("name", LAVAAN["indices"])
def test_indices_are_lavaans(name, hs, democracy):
    data = regular_gaps(hs) if "gaps" in name else hs
    model = bp.Model(NINE, data, group="school" if "groups" in name else None)
    found = (bp.Model(MIMIC, democracy) if name == "mimic" else model).fit(**MLR).fit_indices()
    for key, expected in LAVAAN["indices"][name].items():
        first, *rest = key.replace(".ci", "").split(".")
        assert found["_".join([first, *rest[::-1]])] == pytest.approx(expected, 1e-5, 2e-5), key


@pytest.mark.parametrize("n", [301, 300_000, 30_000_000])
def test_the_rmsea_interval_inverts_the_noncentral_chi_square(hs, n):
    found = (
        bp.Model(NINE, bp.Moments(hs.filter(like="x").select_dtypes("number").cov(), n=n))
        .fit(shrink=None)
        .fit_indices()
    )
    ends = found[["rmsea_lower", "rmsea_upper"]] ** 2 * 24 * n
    np.testing.assert_allclose(ncx2.cdf(found["chisq"], 24, ends), [0.95, 0.05], atol=1e-3)


def test_pvalues_and_standardized_errors_are_lavaans(democracy):
    syntax = "f =~ y1 + y2 + y3 + y4; x2 ~ a*x1; f ~ b*x2 + x1; ab := a*b"
    params = bp.Model(syntax, democracy).fit(shrink=None).params.set_index(["lhs", "op", "rhs"])
    names = {"se": "std_se", "ci.lower": "std_lower", "ci.upper": "std_upper"}
    for part in ("pvalues", "standardized"):
        expected = pd.DataFrame(LAVAAN[part]).set_index(["lhs", "op", "rhs"]).rename(columns=names)
        expected = expected.replace("NA", np.nan).astype(float)
        np.testing.assert_allclose(
            params.loc[expected.index, expected.columns], expected, atol=2e-5
        )


def test_standardized_errors_do_not_depend_on_units_or_markers(hs):
    rescaled = hs.assign(x1=hs["x1"] * 1e4, x5=hs["x5"] / 1e3)
    one, other = (
        model.fit(shrink=None).params["std_se"]
        for model in (bp.Model(NINE, hs), bp.Model(NINE, rescaled, std_lv=True))
    )
    np.testing.assert_allclose(one, other, atol=1e-5)


def test_a_penalized_fit_has_no_pvalues_and_says_what_its_intervals_assume(sparse_fit):
    params = sparse_fit.params
    assert params["pvalue"].isna().all()
    assert (params["std_se"].isna() == params["shrunk"]).all()
    assert "fit.average()" in sparse_fit.summary()


def test_what_a_bound_holds_has_no_pvalue(hs):
    with pytest.warns(bp.PenfaWarning, match="on a bound"):
        fit = bp.Model("f =~ x1 + a*x2 + b*x3; a > 0.9; p := 2*a; q := a*b", hs).fit(shrink=None)
    assert fit.params["pvalue"].iloc[[1, 2, -2, -1]].isna().tolist() == [True, False, True, False]


def test_residuals_are_lavaans(hs):
    found = bp.Model(NINE, hs).fit(shrink=None).residuals()
    np.testing.assert_allclose(found, LAVAAN["residuals"], atol=1e-5)


def test_reliabilities_are_semtools_whichever_way_an_item_is_keyed(hs):
    # semTools 0.5-6, reliability(): alpha, omega and avevar.
    expected = [[0.6261, 0.6253, 0.3706], [0.8827, 0.8852, 0.7210], [0.6885, 0.6878, 0.4245]]
    for data in (hs, hs.assign(x1=-hs["x1"], x5=-hs["x5"])):
        found = bp.Model(NINE, data).fit(shrink=None).reliability()
        assert list(found) == ["alpha", "omega", "ave"]
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_bifactor_reliabilities_follow_from_the_population():
    loadings = np.column_stack(
        [np.linspace(0.4, 0.7, 9), np.kron(np.eye(3), [[0.5], [0.3], [0.4]])]
    )
    cov = loadings @ loadings.T
    np.fill_diagonal(cov, 1)
    data = exact_rows(cov, 300, [f"x{k}" for k in range(1, 10)])
    syntax = f"g =~ {' + '.join(data)}\n{NINE}"
    found = bp.Model(syntax, data, std_lv=True, orthogonal=True).fit(shrink=None).reliability()
    for name, k, items in (("g", 0, slice(9)), ("verbal", 2, slice(3, 6))):
        sums, total = loadings[items].sum(axis=0) ** 2, cov[items, items].sum()
        ecv = (loadings[:, k] ** 2).sum() / (loadings**2).sum()
        np.testing.assert_allclose(
            found.loc[name, ["omega", "omega_h", "ecv"]],
            [sums.sum() / total, sums[k] / total, ecv],
            1e-5,
        )


def test_omega_is_a_share_although_cross_loadings_cancel():
    loadings = np.array([[0.9, -0.5], [0.9, -0.5], [0.8, 0], [0, 0.7], [0, 0.7], [0, 0.7]])
    cov = loadings @ [[1, 0.7], [0.7, 1]] @ loadings.T + 0.3 * np.eye(6)
    model = bp.Model("f =~ c + a + b; g =~ d + e + h + a + b", exact_rows(cov, 300, list("abcdeh")))
    assert 2.6**2 / cov[:3, :3].sum() > 1
    omega = model.fit(shrink=None).reliability().loc["f", "omega"]
    assert omega == pytest.approx(2.6**2 / (2.6**2 + 0.9))


def test_the_figures_reach_tables_and_exports(schools_fit, tmp_path):
    tables = json.loads(schools_fit.export(tmp_path / "fit.json").read_text())
    reliability = pd.DataFrame(tables["reliability"]).set_index(["group", "factor"])
    pd.testing.assert_frame_equal(reliability, schools_fit.reliability())
    last = tables["residuals"][-1]
    assert last["residual"] == schools_fit.residuals(last["group"]).loc[last["lhs"], last["rhs"]]
    assert f"{reliability['omega'].iloc[-1]:.2f}" in schools_fit.table("reliability")
    assert f"{last['residual']:.2f}" in schools_fit.table("residuals")
    assert f"{schools_fit.params['std_upper'][1]:.2f}" in schools_fit.table(
        "standardized_parameters"
    )


def test_a_definition_outside_its_domain(hs):
    fit = bp.Model(f"{NINE}; x1 ~~ a*x9; root := sqrt(a); none := log(-a)", hs).fit(shrink=None)
    with pytest.warns(bp.PenfaWarning, match="none := .* undefined at the estimate"):
        params = fit.params.set_index("lhs")
    a = params[params["label"] == "a"].iloc[0]
    np.testing.assert_allclose(
        params.loc["root", ["lower", "upper"]].astype(float) ** 2,
        [a["lower"], a["upper"]],
        atol=0.005,
    )
    assert "root := sqrt(a) is undefined in" in fit.summary()


@pytest.mark.parametrize("method", ["regression", "bartlett"])
def test_scores_with_covariates_keep_their_origin_when_a_cell_is_blank(democracy, method):
    blank = democracy.assign(y2=democracy["y2"].mask(democracy.index == 0))
    full, gapped = (
        bp.Model(MIMIC, data).fit(shrink=None).scores(method=method)["f"][1:]
        for data in (democracy, blank)
    )
    np.testing.assert_allclose(full, gapped, atol=0.2)
    if method == "regression":  # lavaan 0.6.14, lavPredict.
        np.testing.assert_allclose(full[:4], [3.237, 8.844, 9.192, 8.031], atol=0.002)


def test_the_bootstrap_standardizes_each_resample(hs):
    raw, scaled = (
        bp.Model("f =~ x4 + x5 + x6", hs, std_lv=True, standardize=standardize)
        .fit(shrink=None)
        .bootstrap(60, seed=1, progress=False)[:3]
        for standardize in (False, True)
    )
    # lavaan 0.6.14: the sd of std.all over 1000 resamples.
    np.testing.assert_allclose(raw["std_se"], [0.026, 0.021, 0.023], rtol=0.25)
    np.testing.assert_allclose(scaled["se"], raw["std_se"], rtol=0.005)


@pytest.mark.parametrize("options", [{"shrink": None}, {}, MLR])
def test_a_just_identified_model_says_so(hs, options):
    assert "just identified" in bp.Model("f =~ x1 + x2 + x3", hs).fit(**options).summary()
    assert "just identified" not in bp.Model("f =~ x1 + x2 + x3 + x9", hs).fit(**options).summary()


def test_the_summary_of_many_groups_does_not_grow_with_them():
    lengths = []
    for groups in (3, 12):
        data = bp.simulate("f =~ .8*a + .7*b + .7*c + .6*d", [150] * groups, seed=1)
        data.loc[data["group"] == data["group"].iloc[-1], "c"] += 1
        with quietly():
            fit = bp.Model("f =~ a + b + c + d", data, group="group").fit(
                shrink=None, diff=bp.Alasso(eta=0.002)
            )
        assert "Model.invariance()" in fit.summary()
        assert ("c~1      1 | 2 | 3" if groups == 3 else "c~1      12 ") in fit.summary()
        lengths.append(fit.summary().count("\n"))
    assert lengths[1] < lengths[0] + 8 < 80


def test_a_heywood_case_gives_no_share_above_one():
    # The first item's communality is 0.64 * 0.64 / 0.1, about 4.
    cov = pd.DataFrame([[1, 0.64, 0.64], [0.64, 1, 0.1], [0.64, 0.1, 1]], list("abc"), list("abc"))
    with pytest.warns(bp.PenfaWarning, match="not admissible"):
        found = bp.Model("f =~ a + b + c", bp.Moments(cov, 500)).fit(shrink=None).reliability()
    assert found.loc["f"].isna().to_dict() == {"alpha": False, "omega": True, "ave": True}
