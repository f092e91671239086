"""A second likelihood, which offers the protocol and nothing else, passes through the package."""

from dataclasses import replace

import numpy as np
import pytest
from support import NINE

import bayes_penfa as bp
from bayes_penfa.likelihood.problem import LIKELIHOODS
from bayes_penfa.likelihood.protocol import Likelihood, Wording


class StandIn:
    wording = Wording("Guesswork", "hunch", "mysterious", "luck")

    def __init__(self, *parts):
        self._inner = LIKELIHOODS["continuous"](*parts)

    def __getattr__(self, name):
        if name.startswith("_") or not hasattr(Likelihood, name):
            raise AttributeError(f"{name} is not in the protocol")
        return getattr(self._inner, name)


@pytest.fixture
def other(nine, monkeypatch):
    monkeypatch.setitem(LIKELIHOODS, "other", StandIn)
    return bp.Model(NINE, replace(nine._sample, kind="other"), std_lv=True, cross_loadings=True)


def test_it_is_tuned_drawn_from_scored_described_and_saved(other, nine, tmp_path):
    fit = bp.load(other.fit(se="sandwich").save(tmp_path / "fit.penfa"))
    normal = nine.fit(se="sandwich")
    np.testing.assert_allclose(fit.cov, normal.cov, atol=1e-10)
    np.testing.assert_allclose(fit.fit_indices(), normal.fit_indices())
    np.testing.assert_allclose(fit.scores(), normal.scores())
    draws = fit.posterior(20, 1, seed=0, include=["log_likelihood", "posterior_predictive"])
    assert draws.log_likelihood["y"].shape == (1, 20, 301)
    assert fit.refit().summary().startswith("Guesswork")
    assert other.path(etas=5).best().converged


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.fit(solver="ecm"),
        lambda model: model.fit(solver="penfa"),
        lambda model: model.fit(engine="pymc"),
        lambda model: model.fit().posterior(method="nuts"),
        lambda model: bp.check(model.fit().posterior(20, 1, seed=0)),
    ],
)
def test_what_is_normal_only_says_so(other, call):
    with pytest.raises(bp.PenfaError, match=r"needs the normal likelihood, because.*mysterious"):
        call(other)
