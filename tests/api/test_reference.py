"""Agreement with lavaan, lslx, penfa and the papers."""

import numpy as np
import pandas as pd
import pytest
from support import NINE, REFERENCE, case, data_file, quietly

import bayes_penfa as bp

NAMES = sorted(
    path.stem for path in REFERENCE.glob("*/*.json") if path.parent.name not in ("wlsmv", "missing")
)


def built(value):
    if isinstance(value, dict):
        ((name, arguments),) = value.items()
        return getattr(bp, name)(**arguments)
    return value


def key(row, grouped):
    pair = (row["lhs"], "" if row["op"] == ":=" else row["rhs"])
    return (
        *(sorted(pair) if row["op"] == "~~" else pair),
        row["op"],
        str(row["group"]) if grouped else "",
    )


@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("mspl")])
def test_fit(name):
    expected = case(name)
    options = expected.get("model") or {}
    with quietly():
        model = bp.Model(expected["syntax"], data_file(expected["data"]), **options)
        fit = model.fit(**{k: built(value) for k, value in expected["fit"].items()})
    assert fit.converged
    for figure, value in expected.get("scalars", {}).items():
        assert getattr(fit, figure) == pytest.approx(
            value, abs=expected.get("scalar_tolerance", 0.03)
        )
    for block, eta in expected.get("eta", {}).items():
        assert fit.eta[block] == pytest.approx(eta, rel=0.02)
    for index, value in expected.get("fit_indices", {}).items():
        assert fit.fit_indices()[index] == pytest.approx(
            value, abs=0.03 if index == "chisq" else 1e-3
        ), index
    table = {key(row, "group" in options): row for row in fit.params.to_dict("records")}
    for row in expected.get("params", []):
        for column in {"estimate", "se", "std_all"} & set(row):
            found = table[key(row, "group" in options)][column]
            assert found == pytest.approx(row[column], abs=expected["tolerance"]), (row, column)
    if name.startswith("lavaan"):
        assert len(table) == len(expected["params"])
    for method, scores in expected.get("scores", {}).items():
        np.testing.assert_allclose(
            fit.scores(method=method)[: len(scores)], pd.DataFrame(scores), atol=1e-4
        )


@pytest.mark.parametrize("name", [name for name in NAMES if name.startswith("mspl")])
def test_soft_penalty_where_maximum_likelihood_has_a_heywood_case(name):
    expected = case(name)
    moments = bp.Moments(
        pd.read_csv(data_file(expected["data"]), index_col=0), expected["n"], ddof=0
    )
    found = bp.efa(moments, **expected["efa"])
    np.testing.assert_allclose(
        found.uniquenesses(), expected["uniquenesses"], atol=expected["tolerance"]
    )
    with pytest.warns(bp.PenfaWarning, match="Heywood case"):
        assert not bp.efa(moments, expected["efa"]["n_factors"], heywood=None).admissible


@pytest.mark.parametrize("rotation", ["none", "varimax", "promax", "oblimin", "geomin", "target"])
def test_rotations_agree_with_r(hs, rotation):
    expected = np.array(case("rotations")[rotation])
    target = np.where(np.repeat(np.eye(3), 3, axis=0), np.nan, 0) if rotation == "target" else None
    found = bp.efa(hs.drop(columns="school"), 3, None, rotation, target=target).loadings(
        standardized=True
    )
    products = found.to_numpy().T @ expected
    order = np.abs(products / np.linalg.norm(expected, axis=0)).argmax(axis=1)
    np.testing.assert_allclose(
        found, expected[:, order] * np.sign(products[range(3), order]), atol=1e-3
    )


def test_huangs_first_illustration(hs):
    """Huang, Chen and Weng (2017), section 6.1: their grid, their choice and their chi-square."""
    grid = bp.Grid(np.arange(1, 21) / 100, "bic", a=[2.5, 3.5, 4.5])
    fit = bp.Model(NINE, hs, cross_loadings=True).fit(shrink="scad", tuning=grid)
    kept = fit.params.query("type == 'pen' and not shrunk")
    assert list(kept["lhs"] + kept["rhs"]) == ["visualx7", "visualx9", "verbalx1"]
    assert fit.eta["shrink:loadings"] == 0.1
    assert "a = 2.5" in fit.summary()
    assert fit.fit_indices()[["chisq", "df"]].tolist() == pytest.approx([35.53, 21], abs=0.05)
