"""Other losses pass through the package: one with every protocol, and one with only the core."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import NINE, quietly

import bayes_penfa as bp
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.capabilities import (
    MOMENTS,
    ROWS,
    SCORES,
    TESTS,
    WithRows,
    WithScores,
    WithTests,
)
from bayes_penfa.likelihood.core import Wording
from bayes_penfa.likelihood.problem import LIKELIHOODS


class StandIn:
    wording = Wording("Guesswork", "hunch", "mysterious", "luck")
    capabilities = frozenset({MOMENTS, ROWS, SCORES, TESTS})

    def __init__(self, *parts):
        self._inner = LIKELIHOODS["continuous"](*parts)

    def __getattr__(self, name):
        if name.startswith("_") or not any(
            hasattr(own, name) for own in (WithTests, WithRows, WithScores)
        ):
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


class LeastSquares:
    """Generalized least squares for one complete group, written from scratch with only the core.

    Its K is its J, and yet it is no likelihood.
    """

    wording = Wording("Generalized least squares", "GLS function", "continuous", "nothing")
    capabilities = frozenset()
    needs_sandwich = False
    has_loglik = False
    is_exact = False

    def __init__(self, table, sample, structures):
        self._layout = table.layouts[0]
        self._cov = sample.groups[0].saturated.cov
        self._whitener = np.sqrt(np.sqrt(sample.n / 2)) * np.linalg.inv(
            np.linalg.cholesky(self._cov)
        )

    def _residuals(self, theta):
        residuals = self._layout.observed_moments(theta)[1] - self._cov
        return (self._whitener @ residuals @ self._whitener.T).reshape(*theta.shape[:-1], -1)

    def at(self, theta):
        steps = 1e-4 * np.eye(len(theta))
        slopes = (self._residuals(theta + steps) - self._residuals(theta - steps)) / 2e-4
        residuals = self._residuals(theta)
        information = Blocks(len(theta), [(np.arange(len(theta)), slopes @ slopes.T)])
        return SimpleNamespace(
            loss=residuals @ residuals / 2,
            gradient=slopes @ residuals,
            information=lambda kind: information,
        )

    def score_covariance(self, theta):
        return self.at(theta).information("fisher").dense()


POPULATION = """
f =~ 0.8*x1 + 0.7*x2 + 0.7*x3 + 0.6*x4
g =~ 0.8*x5 + 0.7*x6 + 0.6*x7 + 0.4*x4
f ~~ 0.3*g
"""
TWO_FACTORS = "f =~ x1 + x2 + x3 + x4; g =~ x5 + x6 + x7"


@pytest.fixture(scope="module")
def normal_model():
    data = bp.simulate(POPULATION, 5000, seed=1, standardized=True)
    return bp.Model(TWO_FACTORS, data, std_lv=True, cross_loadings=True)


@pytest.fixture(scope="module")
def core_model(normal_model):
    """Makes models that are fitted by the loss with only the core."""
    sample = replace(normal_model._sample, kind="core")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(LIKELIHOODS, "core", LeastSquares)
        yield lambda syntax=TWO_FACTORS, **options: bp.Model(syntax, sample, **options)


@pytest.fixture(scope="module")
def core_fit(core_model):
    return core_model(std_lv=True, cross_loadings=True).fit()


def test_the_core_alone_gives_the_selection_estimates_and_errors(core_fit, normal_model):
    normal = normal_model.fit()
    assert core_fit.converged
    assert core_fit.admissible
    assert core_fit.params["shrunk"].equals(normal.params["shrunk"])
    assert core_fit.coef["g=~x4"] == pytest.approx(0.4, abs=0.05)
    # The two estimators are asymptotically equivalent.
    np.testing.assert_allclose(core_fit.coef, normal.coef, atol=0.005)
    np.testing.assert_allclose(core_fit.params["se"], normal.params["se"], rtol=0.03)
    assert np.isnan(core_fit.loglik)


@pytest.mark.parametrize(
    "options", [{"se": "sandwich"}, {"heywood": "hirose"}, {"tuning": bp.Grid(etas=8)}]
)
def test_the_core_alone_serves_the_options_of_a_fit(core_model, options):
    with quietly():
        fit = core_model(cross_loadings=True).fit(**options)
    assert fit.converged
    assert fit.coef["g=~x4"] == pytest.approx(0.5, abs=0.06)


def test_the_core_alone_is_refitted_summarized_and_saved(core_fit, tmp_path):
    summary = " ".join(core_fit.refit().summary().split())
    assert summary.startswith("Generalized least squares factor analysis")
    assert "A fit index needs a loss with a chi-square test" in summary
    assert "Log-likelihood" not in summary
    assert bp.load(core_fit.save(tmp_path / "fit.penfa")).params.equals(core_fit.params)


def test_the_core_alone_shows_that_a_model_is_not_identified(core_model):
    with pytest.raises(bp.PenfaError, match="can change together"):
        core_model(std_lv=True, cross_loadings=True).fit(shrink=None)


@pytest.mark.parametrize(
    ("call", "needed"),
    [
        (lambda fit: fit.fit_indices(), "a loss with a chi-square test"),
        (
            lambda fit: bp.anova({"one": fit.refit(), "other": fit.refit()}),
            "a loss with a chi-square test",
        ),
        (lambda fit: fit.residuals(), "a loss with implied and sample moments"),
        (lambda fit: fit.reliability(), "a loss with implied and sample moments"),
        (lambda fit: bp.simulate(fit, 10), "a loss with implied and sample moments"),
        (lambda fit: fit.scores(), "a loss that places single rows on the factors"),
        (lambda fit: fit.to_pymc(), "the normal likelihood"),
    ],
)
def test_what_needs_more_than_the_core_is_refused_in_words(core_fit, call, needed):
    with pytest.raises(bp.PenfaError, match=f"needs {needed}, because"):
        call(core_fit)
