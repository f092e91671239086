"""Survey designs, against R's survey and lavaan, and against their definitions."""

import numpy as np
import pandas as pd
import pytest
from support import NINE, data_file, quietly, with_gaps

import bayes_penfa as bp
from bayes_penfa.samples import redrawing
from bayes_penfa.samples.design import Design

ESS = """
a =~ gvjbevn + gvhlthc + gvslvol + gvslvue + gvcldcr + gvpdlwk
b =~ sbprvpv + sbeqsoc + sbcwkfm
"""
FOUR = "f =~ x1 + x2 + x3 + x9"
WHOLE = {"weights": "w", "cluster": "room", "strata": "town"}


@pytest.fixture
def rooms(hs):
    """Sixty clusters, which span the schools, in five strata."""
    room = np.arange(len(hs)) % 60
    return hs.assign(w=np.random.default_rng(0).uniform(0.5, 2, len(hs)), room=room, town=room % 5)


def ml(data, syntax=FOUR, fit=None, **options):
    return bp.Model(syntax, data, **options).fit(shrink=None, **(fit or {}))


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.params, other.params, atol=1e-6)
    pd.testing.assert_series_equal(one.fit_indices(), other.fit_indices(), atol=1e-6)


def test_a_regression_is_that_of_the_survey_package():
    data = pd.read_csv(data_file("ess4_gb.csv")).dropna()
    design = {"weights": "dweight", "cluster": "psu", "strata": "stratum"}
    found = ml(data, "gvslvue ~ gvjbevn + sbprvpv", **design).params[["estimate", "se"]][:2]
    np.testing.assert_allclose(found, [[0.32189, 0.02453], [-0.24043, 0.06371]], atol=1e-5)


# lavaan 0.6.14: chisq, chisq.scaled and the first free loading's error.
@pytest.mark.parametrize(
    ("options", "lavaan"),
    [
        ({"cluster": "psu"}, [483.564, 359.384, 0.058624]),
        ({"weights": "dweight"}, [513.094, 346.176, 0.063241]),
        (
            {"weights": "dweight", "group": "heavy", "equal": ["loadings"]},
            [554.643, 495.905, 0.063441],
        ),
    ],
)
def test_tests_and_errors_are_lavaans(options, lavaan):
    data = pd.read_csv(data_file("ess4_gb.csv")).dropna().eval("heavy = dweight > 1")
    with quietly():
        fit = ml(data, ESS, {"information": "hessian"}, **options)
    found = [*fit.fit_indices()[["chisq", "chisq_scaled"]], fit.params["se"][1]]
    np.testing.assert_allclose(found, lavaan, rtol=2e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_covariance_gathered_in_pieces_is_the_textbook_one(seed):
    rng = np.random.default_rng(seed)
    group = np.repeat([0, 1, 2], 40)
    labels = [np.arange(120), rng.integers(25, size=120), rng.integers(8, size=120) + 8 * group][
        seed % 3
    ]
    units = np.unique(labels, return_inverse=True)[1]
    strata = np.append(rng.permutation(units.max()) % 4, 4 * (seed % 2))
    weights, values = rng.uniform(0.1, 3, 120), rng.normal(1, 1, (120, 6))
    columns = [np.array(own) for own in ([0, 1, 2], [2, 3], [0, 4, 5])]
    terms, whole = [], np.zeros((120, 6))
    for g in range(2 + (seed < 6)):
        whole[np.ix_(group == g, columns[g])] = own = values[group == g][:, columns[g]]
        terms += [(g, slice(k, k + 15), columns[g], own[k : k + 15]) for k in (0, 15, 30)]
    expected = np.zeros((6, 6))
    for _, totals in pd.DataFrame(whole * weights[:, None]).groupby(units).sum().groupby(strata):
        expected += len(totals) * totals.cov() if len(totals) > 1 else totals.T @ totals
    design = Design(tuple(np.split(weights, 3)), tuple(np.split(units, 3)), strata)
    np.testing.assert_allclose(design.covariance(terms, 6), expected, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"group": "school", "equal": ["loadings"]}])
@pytest.mark.parametrize("gaps", [0, 0.05])
def test_whole_weights_repeat_rows(hs, options, gaps):
    data = with_gaps(hs, gaps).assign(w=np.random.default_rng(0).integers(1, 4, len(hs)))
    weighted = ml(data, weights="w", **options)
    repeated = ml(data.loc[data.index.repeat(data["w"])], **options)
    np.testing.assert_allclose(weighted.coef, repeated.coef, atol=1e-6)
    assert weighted.loglik == pytest.approx(repeated.loglik / data["w"].mean())
    assert weighted.n_obs == len(hs)
    by_ecm = ml(data, fit={"solver": "ecm"}, weights="w", **options)
    np.testing.assert_allclose(by_ecm.coef, weighted.coef, atol=1e-3)


def test_designs_that_are_the_same(rooms):
    plain = ml(rooms, fit={"se": "sandwich", "information": "hessian"})
    assert_same(ml(rooms.assign(w=1), weights="w"), plain)
    assert_same(ml(rooms.assign(room=rooms.index), cluster="room"), plain)
    whole = ml(rooms, **WHOLE)
    assert_same(ml(rooms.eval("w = w * 1000"), **WHOLE), whole)
    assert_same(ml(rooms.eval("room = room // 5"), **WHOLE), whole)
    assert_same(
        ml(rooms.astype({"room": str, "town": "category"}).sample(frac=1, random_state=0), **WHOLE),
        whole,
    )


@pytest.mark.parametrize("options", [{}, {"ordered": True}])
def test_copies_in_a_cluster_tell_nothing_more(hs, options):
    data = (
        (hs.filter(regex="^x") // 2).clip(1, 3).assign(room=hs.index)
        if options
        else hs.assign(room=hs.index)
    )
    once = ml(data, fit={"se": "sandwich"}, **options)
    thrice = ml(pd.concat([data] * 3), fit={"information": "fisher"}, cluster="room", **options)
    errors = [
        np.sqrt(np.diag(fit.cov.loc[once.coef.index, once.coef.index])) for fit in (once, thrice)
    ]
    np.testing.assert_allclose(*errors, rtol=0.005)
    scaled = [fit.fit_indices()["chisq_scaled"] for fit in (once, thrice)]
    assert scaled[1] == pytest.approx(scaled[0], rel=0.03)
    assert "3.01 for covariances, 3.01 for means" in thrice.summary()


def test_a_cluster_that_spans_groups_makes_them_covary(hs):
    twins = pd.concat([hs.assign(g=g, room=hs.index) for g in "ab"])
    cov = ml(twins, group="g", cluster="room").cov
    assert cov.loc["f=~x2@a", "f=~x2@b"] == pytest.approx(cov.loc["f=~x2@a", "f=~x2@a"])


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("w", 0, "weight w is zero"), ("room", np.nan, "no cluster"), ("town", np.nan, "no stratum")],
)
def test_rows_outside_the_design_are_left_out_and_counted(rooms, column, value, words):
    data = rooms.assign(**{column: rooms[column].mask(rooms.index < 3, value)})
    with pytest.warns(bp.PenfaWarning, match=f"Dropped 3 of 301 rows: .*{words}"):
        fit = ml(data, **WHOLE)
    assert_same(fit, ml(rooms[3:], **WHOLE))
    assert fit.scores().notna().all().all()


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"w": -1.0}, {"weights": "w"}, "negative"),
        ({"w": np.nan}, {"weights": "w"}, "w is missing"),
        ({"w": "heavy"}, {"weights": "w"}, "not a number"),
        ({"w": 0}, {"weights": "w"}, "No usable row.*zero"),
        ({}, {"weights": "weight"}, "weight"),
        ({}, {"weights": [1.0] * 301}, "name of one column"),
        ({}, {"cluster": "x1"}, "both"),
        ({"room": 1}, {"cluster": "room"}, "one cluster"),
        ({}, {"cluster": "school", "group": "school"}, "one cluster"),
    ],
)
def test_bad_designs_are_refused(rooms, change, options, words):
    with pytest.raises(bp.PenfaError, match=words):
        bp.Model(FOUR, rooms.assign(**change), **options)


def test_moments_have_no_design(hs):
    with pytest.raises(bp.PenfaError, match="needs the rows"):
        bp.Model(FOUR, bp.Moments(hs.filter(regex="^x").cov(), n=301), weights="w")


def test_thin_designs_warn_and_give_no_tiny_errors(rooms):
    with pytest.warns(bp.PenfaWarning, match="Only one cluster is left in 1 of the 6 strata"):
        ml(rooms.assign(town=rooms["town"].mask(rooms["room"] == 0, 9)), **WHOLE)
    with pytest.warns(bp.PenfaWarning, match="only 3 clusters for 30 parameters.*average design"):
        few = ml(rooms.eval("room = room % 3"), NINE, cluster="room")
    plain = ml(rooms, f"{NINE}; x1 ~ 1")
    assert (np.diag(few.cov) > 0.5 * np.diag(plain.cov.loc[few.cov.index, few.cov.index])).all()
    row = few.params.loc[1]
    assert (row["upper"] - row["estimate"]) / row["se"] == pytest.approx(4.303, abs=1e-3)


def test_the_design_is_ignored_only_on_request(rooms):
    with pytest.warns(bp.PenfaWarning, match="ignore the survey design"):
        naive = ml(rooms, fit={"se": "frequentist", "information": "fisher"}, cluster="room")
    np.testing.assert_allclose(naive.params["se"][:9], ml(rooms).params["se"], atol=1e-7)
    model = bp.Model(FOUR, rooms, cluster="room")
    for call in (model.sample, model.to_pymc, lambda: model.fit().posterior(method="nuts")):
        with pytest.raises(bp.PenfaError, match=r"survey design.*Use fit.*average"):
            call()
    with pytest.raises(bp.PenfaError, match="designs differ"):
        bp.anova({1: ml(rooms, cluster="room"), 2: ml(rooms, cluster="room", strata="town")})


def test_files_lazy_frames_and_saved_fits_keep_the_design(rooms, tmp_path):
    import dask.dataframe as dd
    import polars as pl

    options = {"group": "school", **WHOLE}
    fit = ml(rooms, **options)
    rooms.to_csv(tmp_path / "rooms.csv", index=False)
    for data in (
        tmp_path / "rooms.csv",
        dd.from_pandas(rooms, npartitions=3),
        pl.from_pandas(rooms).lazy(),
    ):
        assert_same(ml(data, **options), fit)
    loaded = bp.load(fit.save(tmp_path / "fit.penfa"))
    assert_same(loaded, fit)
    assert "weights (w), 60 clusters (room), 5 strata (town)" in loaded.summary()
    assert loaded.summary() == fit.summary()


def test_resamples_and_folds_keep_clusters_whole(rooms):
    sample = bp.Model(
        "f =~ x1 + x2 + tag", rooms.eval("tag = room"), group="school", **WHOLE
    )._sample
    rng, sizes = np.random.default_rng(0), rooms["room"].value_counts()
    parts = [redrawing.resampled(sample, fraction, rng) for fraction in (None, 0.5)]
    held_out = [test for _, test in redrawing.folds(sample, 4, rng)]
    for part, count in zip(parts + held_out, [55, 30, 15, 15, 15, 15], strict=True):
        units = pd.Series(part.rows.values[:, 2]).groupby(np.concatenate(part.design.units))
        assert len(units) == count
        assert (units.nunique() == 1).all()
        assert units.size().tolist() == sizes[units.first()].tolist()
    assert sum(part.n for part in held_out) == len(rooms)


def test_the_bootstrap_of_clusters_agrees_with_their_sandwich(hs):
    fit = ml(
        pd.concat([hs.assign(room=hs.index, town=hs.index // 2 % 150)] * 3),
        "f =~ x4 + x5 + x6",
        cluster="room",
        strata="town",
    )
    found = fit.bootstrap(80, seed=0, progress=False)
    free = fit.params["type"] == "free"
    np.testing.assert_allclose(found["se"][free], fit.params["se"][free], rtol=0.25)


@pytest.mark.parametrize("rows_in_unit", [10, 1])
@pytest.mark.parametrize("left_out_by", ["weight", "missing cells", "group label"])
def test_units_outside_a_subpopulation_count(rows_in_unit, left_out_by, tmp_path):
    rng = np.random.default_rng(0)
    stratum, unit = np.arange(600) // 60, np.arange(600) // rows_in_unit
    inside = (rng.random(600) < 0.4)[unit] & (stratum != 3)
    x = stratum + rng.normal(size=600)
    data = pd.DataFrame({"x": x, "s": stratum, "unit": unit, "w": 1.0, "g": "a"})
    column, value = {"weight": ("w", 0), "missing cells": ("x", np.nan)}.get(left_out_by, ("g", ""))
    data.loc[~inside, column] = value
    design = {"weights": "w", "strata": "s", "cluster": "unit" if rows_in_unit > 1 else None}
    with quietly():
        fit = ml(data, "x ~ 1", group="g", **design)
    # As survey::svymean(~x, subset(design, inside)).
    terms = pd.Series(np.where(inside, x - x[inside].mean(), 0) / inside.sum())
    totals = terms.groupby([stratum, unit]).sum().groupby(level=0)
    right = (totals.var() * totals.size()).sum()
    for own in (fit, bp.load(fit.save(tmp_path / "fit.penfa"))):
        assert own.cov.loc["x~1", "x~1"] == pytest.approx(right)
    if rows_in_unit > 1 and left_out_by == "weight":
        resampled = fit.bootstrap(150, seed=1, progress=False).query("op == '~1'")
        assert resampled["se"].item() == pytest.approx(right**0.5, rel=0.2)


@pytest.mark.parametrize("coded", [1, 4, 25])
def test_weights_that_outweigh_the_sample_are_questioned(rooms, coded):
    rooms.loc[: coded - 1, "w"] = 9999
    with pytest.warns(bp.PenfaWarning, match="A few rows dominate.* weight in w "):
        bp.Model(FOUR, rooms, weights="w")


def test_uneven_weights_are_not(rooms):
    bp.Model(FOUR, rooms.assign(w=np.random.default_rng(0).lognormal(size=301)), weights="w")


def test_simulated_intervals_use_the_t_of_few_clusters(hs):
    with quietly():
        fit = ml(hs.assign(c=np.arange(301) % 8), "f =~ x4 + x5 + x6", cluster="c")
        found = fit.interval(lambda theta: theta["f=~x5"], seed=1, draws=10_000)
    own = fit.params.iloc[1]
    np.testing.assert_allclose(found, own[["lower", "upper"]].to_list(), atol=0.1 * own["se"])


@pytest.mark.parametrize("nested", [True, False])
def test_a_group_alone_keeps_the_empty_clusters_of_its_strata(nested):
    rng = np.random.default_rng(0)
    unit = np.arange(1200) // 10
    columns = {"u": unit, "s": unit // 6, "g": (unit // 6 if nested else unit) % 2}
    data = pd.DataFrame(columns).assign(
        x=unit // 6 + rng.normal(size=1200), w=1.0 * (rng.random(120) < 0.6)[unit]
    )
    with quietly():
        model = bp.Model("x ~~ x", data, group="g", weights="w", cluster="u", strata="s")
    sample = model._sample
    values = sample.group_rows("")[1]
    alone = sample.of_group(1).design.variances([(0, slice(None), np.arange(1), values)], 1)
    inside = data["w"] * (data["g"] == sample.labels[1])
    totals = (data["x"] * inside).groupby([data["s"], data["u"]]).sum().groupby(level=0)
    assert alone[0] == pytest.approx((totals.var() * totals.size()).sum())
