"""The options that tune how a fit is computed."""

import logging

import numpy as np
import pytest
from support import NINE

import bayes_penfa as bp


def test_orthogonal_fixes_only_the_covariances_that_the_syntax_leaves_out(hs):
    short = bp.Model(NINE + "\nvisual ~~ speed", hs, orthogonal=True).fit(shrink=None)
    spelled = bp.Model(NINE + "\nverbal ~~ 0*visual + 0*speed", hs).fit(shrink=None)
    assert set(short.coef.index) == set(spelled.coef.index)
    assert short.loglik == pytest.approx(spelled.loglik)


def test_a_fit_started_at_its_solution_needs_no_step(hs):
    model = bp.Model(NINE, hs, group="school")
    fit = model.fit(shrink=None)
    with pytest.warns(bp.PenfaWarning, match="converge"):
        model.fit(shrink=None, start={"visual=~x2": 0.1}, max_iter=1)
    assert model.fit(shrink=None, start=fit, max_iter=1).loglik == pytest.approx(fit.loglik)
    with pytest.raises(bp.PenfaError, match="visual=~x4, which is no free parameter"):
        model.fit(start={"visual=~x4": 1})


@pytest.mark.parametrize("solver", ["trust-region", "ecm"])
def test_a_looser_tolerance_stops_sooner(hs, solver):
    model = bp.Model(NINE, hs)
    exact, rough = (model.fit(shrink=None, solver=solver, tolerance=t) for t in (1e-7, 0.05))
    assert 1e-6 < exact.loglik - rough.loglik < 1


def test_less_smoothing_comes_closer_to_the_exact_lasso(hs, tmp_path):
    model, lasso = bp.Model(NINE, hs, std_lv=True, cross_loadings=True), bp.Lasso(0.1)
    exact = model.fit(shrink=lasso, solver="ecm", tolerance=1e-8).coef
    fits = [model.fit(shrink=lasso, smoothing=c) for c in (1e-6, 1e-8, 1e-10)]
    gaps = [np.abs(fit.coef - exact).max() for fit in fits]
    assert gaps[0] > 4 * gaps[1] > 16 * gaps[2]
    assert bp.load(fits[0].save(tmp_path / "fit.penfa")).summary() == fits[0].summary()
    with pytest.raises(bp.PenfaError, match="smoothing"):
        model.fit(smoothing=0)


def test_the_log_follows_the_tuning_and_the_steps(hs, caplog):
    with caplog.at_level(logging.DEBUG, "bayes_penfa"):
        fit = bp.Model(NINE, hs, std_lv=True, cross_loadings=True).fit()
    rounds = [record for record in caplog.records if record.levelno == logging.INFO]
    assert rounds[-1].args[0] == tuple(fit.eta.values())
    assert len(caplog.records) > 2 * len(rounds)
