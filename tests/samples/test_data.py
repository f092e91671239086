"""Awkward data frames, missing cells, summary statistics, and data too large to keep."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import multivariate_normal
from support import DEMOCRACY, NINE, quietly, with_gaps

import bayes_penfa as bp
from bayes_penfa._helpers import limits
from bayes_penfa.samples import intake


def loglik(data, **options):
    return bp.Model(NINE, data, **options).fit(shrink=None).loglik


def in_pasteur(hs, column, value):
    return hs.assign(**{column: hs[column].astype(object).mask(hs["school"] == "Pasteur", value)})


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda hs: hs.assign(x2=0.1), r"Constant in group Pasteur: x2 \(always 0.1\)"),
        (lambda hs: in_pasteur(hs, "x2", 3), r"Constant in group Pasteur: x2 \(always 3\)"),
        (lambda hs: in_pasteur(hs, "x2", "often"), r"x2 holds 'often' .*group Pasteur"),
        (lambda hs: in_pasteur(hs, "x2", np.inf), r"x2 holds inf .*group Pasteur"),
        (lambda hs: hs.assign(x2=pd.Timestamp("2020-01-01")), "x2 holds '2020"),
        (lambda hs: hs.assign(x4=hs["x1"] + hs["x2"]), "x1, x2, x4 are linearly dependent"),
        (
            lambda hs: with_gaps(hs.assign(x4=hs["x1"] + hs["x2"])),
            "x1, x2, x4 are linearly dependent",
        ),
        (lambda hs: hs.assign(x4=hs["x1"]), "x1, x4 are duplicates"),
        (lambda hs: pd.concat([hs, hs["x1"]], axis=1), "more than one column named x1"),
        (lambda hs: hs[:8], "8 rows for 9 variables"),
        (lambda hs: hs[:158], r"in group Grant-White: 2 rows for 9 variables \(x1"),
        (lambda hs: hs[:0], "no rows"),
        (lambda hs: hs.assign(school=range(301)), "Too many groups"),
        (lambda hs: hs.to_numpy(), "matched by name"),
    ],
)
def test_data_that_cannot_be_fitted(hs, spoil, words):
    with pytest.raises(bp.PenfaError, match=words):
        bp.Model(NINE, spoil(hs), group="school")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (
            lambda hs: hs.assign(school=hs["school"].mask(hs.index < 3).mask(hs.index == 9, " ")),
            "Dropped 4 of 301 rows: they have no label",
        ),
        (
            lambda hs: hs.assign(school=np.resize(["A", "a ", "a"], 301)),
            "'A', 'a ', 'a' .* may be one group",
        ),
        (
            lambda hs: hs.assign(
                x1=hs["x1"].mask(hs.index == 5, -99), x9=hs["x9"].mask(hs.index < 40, 999)
            ),
            r"-99 in x1, 999 in x9.*missing_codes=\[-99, 999\]",
        ),
        (
            lambda hs: hs.assign(**hs.iloc[:, 1:].mask(hs["x1"] == hs["x1"].max())),
            "Dropped 1 of 301 rows: every variable",
        ),
    ],
)
def test_data_that_look_like_a_mistake(hs, spoil, words):
    with pytest.warns(bp.PenfaWarning, match=words):
        model = bp.Model(NINE, spoil(hs), group="school")
    assert "Notes" in repr(model)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda hs: in_pasteur(hs, "x5", None), "x5: never observed in group Pasteur"),
        (lambda hs: hs[:163], "in group Grant-White: 7 rows for 9 variables"),
        (lambda hs: in_pasteur(hs, "x4", hs["x1"]), "in group Pasteur .* x1, x4 are duplicates"),
    ],
)
def test_a_fault_of_one_group_is_kept_for_whatever_fits_that_group(hs, spoil, words):
    data = spoil(hs)
    sample = intake.load_sample(data, list(hs.columns[1:]), group="school", standardize=True)
    with pytest.raises(bp.PenfaError, match=f"{words}.*invariance"):
        sample.require_sound()
    x5 = data["x5"].astype(float)
    within = (x5 - x5.groupby(data["school"]).transform("mean")).var(ddof=0)
    assert sample.variance[4] == pytest.approx(within / x5.var())
    assert list(sample.of_group(1).rows.index) == list(data.index[156:])


def test_coarse_items_get_a_note_and_uneven_variances_a_warning(hs):
    coarse = hs.assign(x2=pd.qcut(hs["x2"], 4, labels=False))
    assert "four or fewer distinct values: x2" in bp.Model(NINE, coarse).fit().summary()
    uneven = hs.assign(x2=hs["x2"] * 12)
    with pytest.warns(bp.PenfaWarning, match="x2 is .* times .*standardize=True"):
        bp.Model(NINE, uneven).fit(shrink="lasso")
    assert bp.Model(NINE, uneven, standardize=True).fit(shrink="lasso").converged


def test_other_kinds_of_frames_and_columns(hs):
    gaps = with_gaps(hs)
    expected = loglik(gaps, group="school")
    for data in (
        gaps.convert_dtypes(),
        gaps.convert_dtypes(dtype_backend="pyarrow"),
        gaps.astype("category"),
        gaps.astype("string"),
        pl.from_pandas(gaps),
        pl.from_pandas(gaps).lazy(),
    ):
        assert loglik(data, group="school") == pytest.approx(expected)


def test_full_information_uses_every_observed_cell(democracy):
    data = with_gaps(democracy, 0.1)
    fit = bp.Model(DEMOCRACY, data).fit(shrink=None)
    cov = fit.implied()
    mean = cov.pop("~1")
    rows = [row.dropna() for _, row in data.iterrows()]
    densities = [
        multivariate_normal.logpdf(x, mean[x.index], cov.loc[x.index, x.index]) for x in rows
    ]
    assert fit.loglik == pytest.approx(sum(densities))
    assert fit.scores().notna().all(axis=None)
    with pytest.warns(
        bp.PenfaWarning, match=f"Dropped {75 - len(data.dropna())} of 75 rows by listwise"
    ):
        listwise = bp.Model(DEMOCRACY, data, missing="listwise")
    with quietly():
        assert (
            listwise.fit(shrink=None).loglik
            == bp.Model(DEMOCRACY, data.dropna()).fit(shrink=None).loglik
        )


def test_variables_never_seen_together_cost_a_degree_of_freedom(hs):
    planned = hs.assign(x1=hs["x1"].where(hs.index % 2 == 0), x9=hs["x9"].where(hs.index % 2 == 1))
    with pytest.warns(bp.PenfaWarning, match="Never observed together: x1 and x9"):
        assert bp.Model(NINE, planned).fit(shrink=None).fit_indices()["df"] == 23


def test_moments_in_every_form_give_the_fit_of_the_rows(hs):
    items = hs.drop(columns="school")
    cov, names, lower = items.cov(), list(items), np.tri(9, dtype=bool)
    forms = [
        bp.Moments(cov, 301),
        bp.Moments(items.cov(ddof=0).iloc[::-1], 301, ddof=0),
        bp.Moments(cov.where(lower), 301),
        bp.Moments(np.triu(cov), 301, names=names),
        bp.Moments(
            [row[: k + 1] for k, row in enumerate(cov.to_numpy().tolist())], 301, names=names
        ),
        bp.Moments(items.corr(), 301, items.mean(), sd=items.std()[::-1]),
    ]
    assert [loglik(form) for form in forms] == pytest.approx([loglik(hs)] * len(forms))
    by_school = {
        name: bp.Moments(rows[names].cov(), len(rows), rows[names].mean())
        for name, rows in hs.groupby("school", sort=False)
    }
    from_moments, from_rows = (
        bp.Model(NINE, data, group="school", standardize=True).fit(diff="alasso")
        for data in (by_school, hs)
    )
    pd.testing.assert_series_equal(from_moments.coef, from_rows.coef, atol=1e-6)
    np.testing.assert_allclose(from_moments.scores(hs), from_rows.scores(), atol=1e-5)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.5, 0.2], [0.4, 1, 0.2], [0.2, 0.2, 1]], "not symmetric: a with b"),
        ([[1], [0.9, 1], [0.9, -0.9, 1]], "not positive definite"),
        ([[1], [np.nan, 1], [0.3, 0.3, 1]], "no finite value for a with b"),
        ([[1, 0.5, 0.2], [0.4, 1, 0.2]], "square"),
    ],
)
def test_bad_matrices(matrix, words):
    with pytest.raises(bp.PenfaError, match=words):
        bp.Model("f =~ a + b + c", bp.Moments(matrix, 100, names=list("abc")))


def test_what_needs_raw_rows_is_refused(hs):
    model = bp.Model(NINE, bp.Moments(hs.drop(columns="school").cov(), 301))
    fit = model.fit()
    for action in (
        fit.scores,
        fit.bootstrap,
        lambda: model.fit(se="sandwich"),
        lambda: model.path(criterion="cv"),
    ):
        with pytest.raises(bp.PenfaError, match="needs raw rows"):
            action()


@pytest.mark.parametrize("form", ["csv", "semicolons", "parquet", "dask"])
def test_chunks_give_the_same_statistics_without_cancellation(hs, tmp_path, monkeypatch, form):
    data = with_gaps(hs, 0.02)
    expected = loglik(data, group="school")
    data = data.assign(**data.iloc[:, 1:] + 1e7)
    monkeypatch.setattr(limits, "CHUNK_CELLS", 400)
    monkeypatch.setattr(intake, "KEPT_CELLS", 1000)
    source = tmp_path / "data"
    if form == "dask":
        source = dd.from_pandas(data, npartitions=7)
    elif form == "parquet":
        data.to_parquet(source)
    else:
        data.to_csv(
            source,
            index=False,
            **({} if form == "csv" else {"sep": ";", "decimal": ",", "na_rep": "n/A"}),
        )
    fit = bp.Model(NINE, source, group="school").fit(shrink=None)
    assert fit.loglik == pytest.approx(expected, abs=1e-4)
    assert list(fit.params["group"].unique()) == ["Pasteur", "Grant-White"]
    with pytest.raises(bp.PenfaError, match="too large to keep"):
        fit.scores()
