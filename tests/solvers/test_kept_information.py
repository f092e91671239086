"""One information matrix serves many steps, and the fit ends where Newton's method does."""

import numpy as np
import pytest
from support import NINETEEN

import bayes_penfa as bp
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.solvers import penalized


@pytest.mark.parametrize("penalty", [bp.Alasso(0.005), bp.MCP(0.1)])
def test_keeping_the_information_saves_work_and_changes_no_estimate(monkeypatch, penalty):
    model = bp.Model(NINETEEN, bp.datasets.holzinger_swineford_19(), group="school")
    made, square = [], Structure.square
    monkeypatch.setattr(Structure, "square", lambda *given: made.append(1) or square(*given))
    kept, fewer = model.fit(shrink=penalty, diff=penalty), len(made)
    monkeypatch.setattr(penalized, "_KEEP_FROM", np.inf)
    fresh = model.fit(shrink=penalty, diff=penalty)
    assert kept.converged
    assert fewer < len(made) - fewer
    np.testing.assert_allclose(kept.coef, fresh.coef, atol=1e-6)


def test_secant_updates_make_up_for_a_missing_hessian(monkeypatch):
    data = bp.datasets.bfi()[:600].dropna()
    model = bp.Model("f =~ N1 + N2 + N3 + N4", data, moderators=["gender"], ordered=True)
    updated = model.fit(shrink=None)
    monkeypatch.setattr(penalized, "WithoutHessian", type("Nothing", (), {}))
    scored = model.fit(shrink=None)
    steps = [fit._estimate.history.ending.iterations for fit in (updated, scored)]
    assert steps[0] < steps[1]
    np.testing.assert_allclose(updated.coef, scored.coef, atol=1e-4)
