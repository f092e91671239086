"""Sampling when it is interrupted, cannot write its caches, or meets another library version."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytensor
import pytest
import xarray as xr
from support import NINE, quietly

import bayes_penfa as bp
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.nuts import backends

az = compat.az
QUIET = {"progress": False, "seed": 1}


def test_ctrl_c_stops_nutpie_and_returns_nothing(hs, monkeypatch):
    original, calls = backends.log_density, []

    def counted(*arguments):
        logp = original(*arguments)

        def interrupting(u):
            calls.append(None)
            if len(calls) == 2000:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return logp(u)

        return interrupting

    monkeypatch.setattr(backends, "log_density", counted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bp.Model(NINE, hs).sample(draws=20_000, tune=50, **QUIET)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert len(calls) < 4 * 20_000


def test_ctrl_c_stops_all_of_pymcs_chains(hs, monkeypatch):
    import pymc as pm

    sample, chains = pm.sample, set()

    def interrupt(trace, draw):
        chains.add(draw.chain)
        if len(trace) == 25:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(pm, "sample", lambda *a, **k: sample(*a, callback=interrupt, **k))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), pytensor.config.change_flags(mode="FAST_COMPILE"):
            bp.Model("x1 ~ x2", hs).sample(sampler="pymc", tune=20, **QUIET)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert chains == {0}


def test_without_nutpies_entry_pymc_samples(hs, monkeypatch):
    monkeypatch.delattr("nutpie.compiled_pyfunc.from_pyfunc")
    with pytest.warns(bp.PenfaWarning) as said, pytensor.config.change_flags(mode="FAST_COMPILE"):
        draws = bp.Model("x1 ~ x2", hs).sample(draws=30, tune=30, chains=1, **QUIET)
    assert "PyMC's sampler runs instead" in str(said[0].message)
    slope = draws.posterior["theta"].sel(parameter="x1~x2").mean().item()
    assert slope == pytest.approx(np.polyfit(hs["x2"], hs["x1"], 1)[0], abs=0.05)


def test_the_libraries_import_and_compile_where_no_cache_can_be_written(tmp_path):
    # A plain file in a folder's place stops every user, whatever their rights.
    for blocked in ("home", "__pycache__"):
        (tmp_path / blocked).touch()
    (tmp_path / "doubling.py").write_text(
        "from bayes_penfa.posterior.libraries.jit import compiled\n"
        "from bayes_penfa.posterior.priors import engine\n"
        "@compiled\ndef double(x): return 2 * x\n"
        "print(double(21))"
    )
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG", "PYTENSOR"))}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, tmp_path / "doubling.py"], env=env, capture_output=True, text=True
    )
    assert done.stdout.split() == ["42"], done.stderr
    assert list(tmp_path.glob("bayes-penfa-*/numba/*/doubling*"))


def test_draws_go_through_a_netcdf_file(schools_fit, tmp_path):
    draws = schools_fit.posterior(50, 2, seed=0, include=["observed_data"])
    draws.to_netcdf(str(tmp_path / "draws.nc"))
    back = az.from_netcdf(str(tmp_path / "draws.nc"))
    assert compat.group(back, "posterior").equals(compat.group(draws, "posterior"))
    assert bp.check(back, seed=0).ppp == bp.check(draws, seed=0).ppp


def test_repeated_draws_give_the_loo_of_the_distinct_ones():
    # For a normal mean under a flat prior, the leave-one-out density is known exactly.
    rng, n = np.random.default_rng(0), 30
    y = rng.standard_normal(n)
    others = (y.sum() - y) / (n - 1)
    exact = -((y - others) ** 2) * (n - 1) / n / 2 + np.log((n - 1) / n) / 2
    theta = rng.choice(rng.normal(y.mean(), n**-0.5, 3000), (4, 1000, 1))
    found = compat.loo(theta, -((y - theta) ** 2) / 2)
    np.testing.assert_allclose(found.pointwise, exact, atol=0.03)
    assert found.pareto_k.max() < 0.7


def test_compare_gives_importance_draws_a_pareto_k(hs):
    fit = bp.Model(NINE, hs).fit(shrink=None)
    with quietly():
        table = bp.compare({"psis": fit.posterior(250, method="psis", seed=1)}, seed=1)
    assert 0 < table["max_pareto_k"].item() < 1


@pytest.mark.parametrize("shape", [(4, 200), (2, 101)])
def test_convergence_gives_arvizs_figures(shape):
    noise = np.random.default_rng(0).standard_normal((*shape, 3))
    draws = noise + 0.05 * noise.cumsum(axis=1)
    draws[..., 1] = draws[..., 1].round()
    labelled = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    r_hat, bulk = compat.convergence(draws)
    np.testing.assert_allclose(r_hat, az.rhat(labelled)["x"])
    np.testing.assert_allclose(bulk, az.ess(labelled)["x"])
    tail = az.ess(labelled, method="tail", prob=(0.05, 0.95))["x"]
    np.testing.assert_allclose(compat.tail_ess(draws), tail)
