"""Simulation, the study runner, and resampling."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from support import NINE, quietly

import bayes_penfa as bp


def replicate(rng):
    return {"mean": bp.simulate("x ~ 2*1", 25, seed=rng)["x"].mean()}


def test_simulated_data_have_the_stated_moments():
    data = bp.simulate(
        "f =~ .8*a + c(.6, .2)*b; y ~ .5*f; b ~ c(0, 1)*1",
        {"u": 40_000, "v": 40_000},
        seed=0,
        standardized=True,
    )
    second = data.query("group == 'v'")[["a", "b", "y"]]
    np.testing.assert_allclose(
        second.cov(), [[1, 0.16, 0.4], [0.16, 1, 0.1], [0.4, 0.1, 1]], atol=0.02
    )
    np.testing.assert_allclose(second.mean(), [0, 1, 0], atol=0.02)
    with pytest.raises(bp.PenfaError, match=r"needs a value.*f=~b"):
        bp.simulate("f =~ a + b", 10)
    with pytest.raises(bp.PenfaError, match="more than a variance of 1 in b"):
        bp.simulate("f =~ .5*a + 2*b", 10, standardized=True)


def test_data_from_a_fit_are_in_the_original_units(schools_fit, hs):
    assert bp.simulate(schools_fit, seed=0)["school"].value_counts().to_dict() == {
        "Pasteur": 156,
        "Grant-White": 145,
    }
    data = bp.simulate(schools_fit, 20_000, seed=0).drop(columns="school")
    np.testing.assert_allclose(
        data.agg(["mean", "std"]), hs[data.columns].agg(["mean", "std"]), atol=0.06
    )


def test_results_do_not_depend_on_the_workers():
    from distributed import Client

    alone = bp.study(replicate, 12, seed=3, progress=False)
    pd.testing.assert_frame_equal(
        bp.study(replicate, 12, seed=3, n_jobs=2, progress=False).results, alone.results
    )
    cluster = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        Client(n_workers=2, threads_per_worker=1, **cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(
            bp.study(replicate, 12, seed=3, n_jobs=2, progress=False).results, alone.results
        )
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert alone.summary().loc["mean", "mcse"] == pytest.approx(
        alone.results["mean"].std() / np.sqrt(12)
    )


def test_a_study_resumes_where_it_was_killed(tmp_path):
    path, calls = tmp_path / "study.jsonl", []
    bp.study(replicate, 5, checkpoint=path, progress=False)
    path.write_bytes(path.read_bytes()[:-9])
    resumed = bp.study(
        lambda rng: calls.append(1) or replicate(rng), 8, checkpoint=path, progress=False
    )
    assert len(calls) == 4
    pd.testing.assert_frame_equal(resumed.results, bp.study(replicate, 8, progress=False).results)
    with pytest.raises(bp.PenfaError, match="another study"):
        bp.study(replicate, 8, seed=1, checkpoint=path)


def test_failures_are_counted_and_shown():
    with pytest.warns(bp.PenfaWarning, match="replications failed.*ZeroDivisionError"):
        found = bp.study(lambda rng: {"x": 1 / int(rng.integers(3))}, 30, progress=False)
    assert (
        0
        < len(found.failures)
        == found.results["x"].isna().sum()
        == 30 - found.summary()["n"].item()
    )
    assert "ZeroDivisionError" in repr(found)


def test_the_bootstrap_agrees_with_the_sandwich(hs):
    fit = bp.Model("f =~ x4 + x5 + x6 + a*x1; double := 2*a", hs).fit(
        shrink=None, se="sandwich", information="hessian"
    )
    found = fit.bootstrap(300, seed=0, progress=False)
    free = fit.params["se"].notna()
    np.testing.assert_allclose(found["se"][free], fit.params["se"][free], rtol=0.15)
    assert found.attrs["failed"] == 0


def test_stability_selection_tunes_anew_and_repeats(sparse_fit):
    with quietly():
        found, again = (
            sparse_fit.stability(24, seed=0, n_jobs=jobs, progress=False) for jobs in (1, 2)
        )
    pd.testing.assert_frame_equal(found, again)
    shares = found.query("type == 'pen'").set_index(["lhs", "rhs"])["selected"]
    assert shares["visual", "x9"] > 0.8
    assert shares.median() < 0.2


def test_resampling_groups_reports_how_often_each_differs(schools_fit):
    with quietly():
        found = schools_fit.bootstrap(20, refit=True, seed=0, progress=False)
    assert found.query("lhs == 'x3' and op == '~1'")["non_invariant"].min() > 0.6
    assert found.query("op == '~~'")["non_invariant"].isna().all()


def test_failed_resamples_are_never_silent(hs):
    rare = hs.assign(x9=1.0 * (hs.index == 0))
    with pytest.warns(bp.PenfaWarning) as caught:
        found = bp.Model(NINE, rare).fit(shrink=None).bootstrap(12, seed=0, progress=False)
    assert f"{found.attrs['failed']} of 12 resamples failed" in " ".join(
        str(w.message) for w in caught
    )


def one_draw(rng):
    return {"value": rng.normal()}


def test_a_checkpoint_in_the_home_folder_is_resumed(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    first = bp.study(one_draw, 3, checkpoint="~/x", progress=False)
    resumed = bp.study(lambda rng: {"value": 9}, 5, checkpoint="~/x", progress=False)
    assert list(resumed.results["value"]) == [*first.results["value"], 9, 9]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_back_end_that_returns_only_lists():
    with joblib.parallel_config(backend="multiprocessing"):
        found = bp.study(one_draw, 20, n_jobs=2, progress=False)
    assert found.results.equals(bp.study(one_draw, 20, progress=False).results)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_what_is_no_ordinary_file_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(bp.PenfaError, match="not an ordinary file"):
        bp.study(one_draw, 1, checkpoint=tmp_path / "pipe", progress=False)
    assert (tmp_path / "pipe").is_fifo()
