"""No result depends on a library's global settings, and no call changes them."""

import random
import subprocess
import sys
import threading
import warnings
from contextlib import ExitStack

import joblib
import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from support import quietly, with_gaps
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_penfa as bp

TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"


def analyses(hs, folder):
    """What a user would publish, as text."""
    answers = hs.assign(**{f"x{k}": np.digitize(hs[f"x{k}"], [3, 4.5, 6]) for k in (1, 2, 3)})
    with quietly():
        fit = bp.Model(TWO, with_gaps(answers), ordered=["x1", "x2", "x3"]).fit(shrink=None)
        sparse = bp.Model(TWO, hs, std_lv=True, cross_loadings=True).fit()
        results = [
            fit,
            sparse.average(seed=1, draws=100, progress=False),
            bp.Model(TWO, hs, group="school").invariance(seed=1, draws=100, progress=False),
            bp.efa(hs.drop(columns="school"), 2),
        ]
        small = bp.Model("f =~ x4 + x5 + x6", hs).fit(shrink=None)
        return [
            *(str(result.summary()) for result in results),
            *(result.export(folder / "all.json").read_text() for result in results),
            fit.scores().to_csv(),
            bp.load(fit.save(folder / "fit.penfa")).params.to_csv(),
            sparse.bootstrap(2, seed=1, progress=False).to_csv(),
            bp.compare({"one": small.posterior(100, seed=1)}, seed=1).to_csv(),
            small.report(folder / "report.html").read_text(),
        ]


def unusual_settings():
    from bayes_penfa.posterior.libraries.compat import az

    yield np.errstate(all="raise")
    yield np.printoptions(precision=1, threshold=2, legacy="1.25")
    yield pd.option_context(
        "display.precision", 1, "display.max_rows", 2, "display.max_colwidth", 5,
        "mode.string_storage", "python", "compute.use_numexpr", False,
    )  # fmt: skip
    yield matplotlib.style.context(["dark_background", {"font.size": 30, "savefig.bbox": "tight"}])
    own = {"stats.ic_scale": "deviance", "stats.ci_prob": 0.5, "data.index_origin": 1}
    yield az.rc_context({name: value for name, value in own.items() if name in az.rcParams})


def state():
    legacy = np.random.get_state()  # noqa: NPY002
    drawing = {name: matplotlib.rcParams[name] for name in ("font.size", "text.usetex")}
    return list(warnings.filters), random.getstate(), legacy[1].tolist(), np.geterr(), drawing


def test_results_and_the_users_settings_leave_each_other_alone(hs, tmp_path):
    usual = analyses(hs, tmp_path)
    with ExitStack() as stack:
        for setting in unusual_settings():
            stack.enter_context(setting)
        before = state()
        found = analyses(hs, tmp_path)
        assert state() == before
    assert [a == b for a, b in zip(found, usual, strict=True)] == [True] * len(usual)


def test_importing_arviz_leaves_no_filter_behind():
    program = (
        "import warnings, bayes_penfa; before = list(warnings.filters);"
        "import bayes_penfa.posterior.libraries.compat; assert warnings.filters == before"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_study_on_threads_counts_its_warnings_and_restores_the_settings():
    """The first replication to start ends while the second is still running."""
    both = threading.Barrier(2, timeout=20)
    first_ended = threading.Event()
    places = iter(range(3))

    def replicate(rng):
        place = next(places)
        if place < 2:
            both.wait()
        if place == 1:
            first_ended.wait(20)
            warnings.warn("only this replication warns", stacklevel=1)
        if place == 2:
            first_ended.set()
        return {"figure": 1}

    with threadpool_limits(2), pytest.warns(UserWarning, match="afterwards") as caught:
        before = state(), threadpool_info()
        with joblib.parallel_config(backend="threading"):
            assert bp.study(replicate, 3, n_jobs=2, progress=False).warned == 1
        assert (state(), threadpool_info()) == before
        warnings.warn("afterwards", stacklevel=1)
    assert len(caught) == 1
