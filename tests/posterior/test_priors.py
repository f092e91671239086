"""`Model.sample`. The sampler's own warnings fail a test, so a clean run is part of each."""

import sys

import numpy as np
import pytensor
import pytest
from scipy import stats
from support import NINE, ROOT, quietly

import bayes_penfa as bp
from bayes_penfa.posterior.nuts.whitening import Frame, log_density
from bayes_penfa.posterior.priors.density import Kind

sys.path.append(str(ROOT / "benchmarks"))
from calibration import PARAMETERS, ranks

QUIET = {"progress": False, "seed": 1}
ONE = "f =~ x1 + x2 + x3 + x9"


def means(draws, name="theta"):
    return draws.posterior[name].mean(("chain", "draw")).to_series()


@pytest.mark.parametrize(
    "prior",
    [bp.SmallVariance(0.1), "ridge", bp.Lasso(0.05), "lasso", "alasso", "horseshoe"],
    ids=repr,
)
def test_every_prior_samples_the_nine_tests_cleanly(nine, prior):
    draws = nine.sample(prior, **QUIET)
    assert draws.attrs["max_r_hat"] < 1.01
    assert draws.attrs["min_ess_bulk"] > 400
    assert draws.attrs["divergences"] == 0
    cross = means(draws)[nine.params.query("type != 'fixed'")["type"].to_numpy() == "pen"]
    assert cross.abs().idxmax() == "visual=~x9"
    assert ("eta" in draws.posterior) == (prior in ("ridge", "lasso", "alasso"))


def test_approximate_invariance_of_the_two_schools(hs):
    draws = bp.Model(NINE, hs, group="school", standardize=True).sample(
        diff=bp.SmallVariance(0.1), **QUIET
    )
    assert (
        draws.attrs["max_r_hat"] < 1.01,
        draws.attrs["min_ess_bulk"] > 400,
        draws.attrs["divergences"],
    ) == (True, True, 0)
    gaps = draws.posterior["intercepts"].diff("group").mean(("chain", "draw")).to_numpy()
    assert 0.1 < np.abs(gaps).max() < 0.3


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (bp.SmallVariance(0.2), stats.norm(0, 0.2)),
        (bp.Ridge(0.1), stats.norm(0, (301 * 0.1) ** -0.5)),
        (bp.Lasso(0.02), stats.laplace(0, 1 / (301 * 0.02))),
        (bp.Alasso(0.02, pilot={"f=~x9": 0.5}), stats.laplace(0, 0.5 / (301 * 0.02))),
    ],
    ids=["bsem", "ridge", "lasso", "alasso"],
)
def test_a_given_eta_is_the_prior_that_the_penalty_stands_for(hs, prior, law):
    density = bp.Model("f =~ x1 + x2 + x3 + pen()*x9", hs)._full_prior(prior, None, None)
    drawn = density.theta(density.draw_prior(5000, np.random.default_rng(0)))[:, 2]
    assert stats.kstest(drawn, law.cdf).pvalue > 0.01


def test_each_pairwise_difference_has_the_stated_prior_among_many_groups(hs):
    model = bp.Model(ONE, hs.assign(school=np.arange(301) % 4), group="school")
    density = model._full_prior(None, bp.SmallVariance(0.07), None)
    drawn = density.theta(density.draw_prior(5000, np.random.default_rng(0)))
    first, second = (density.problem.table.names.index(f"f=~x2@{g}") for g in (1, 3))
    assert np.std(drawn[:, first] - drawn[:, second]) == pytest.approx(0.07, rel=0.05)


def test_bsem_on_residual_covariances_keeps_them_positive_definite(hs):
    prior = {"residual_covariances": bp.SmallVariance(0.05)}
    draws = bp.Model(NINE, hs, std_lv=True).sample(prior, **QUIET)
    assert means(draws, "residual_covariances")["x7~~x8"] > 0.03
    psi = np.zeros((4, 1000, 9, 9))
    psi[..., *np.triu_indices(9, 1)] = draws.posterior["residual_covariances"]
    psi[..., range(9), range(9)] = draws.posterior["uniquenesses"]
    assert np.linalg.eigvalsh(psi, "U").min() > 0


def test_pivots_are_a_change_of_variables_of_the_same_posterior(hs):
    syntax = NINE + "; x1 ~~ pen()*x4 + pen()*x9; x4 ~~ c(0, pen())*x9; x2 ~~ x7; x7 ~~ pen()*x8"
    plain = bp.Model(syntax, hs, group="school")._full_prior("horseshoe", None, None)
    pivoted, size = plain.pivoted(), len(plain.coordinates)
    assert pivoted.blocks.shape == (2, 3, 3)
    new, old = (log_density(d, Frame(np.zeros(size), np.eye(size))) for d in (pivoted, plain))
    variances, steps = plain.where(Kind.VARIANCE), 1e-6 * np.eye(size)

    def to_plain(v):
        return np.where(
            variances, np.log(np.abs(pivoted.theta(v) @ plain.link_matrix) + ~variances) / 2, v
        )

    v = pivoted.starting_position() + np.random.default_rng(0).normal(0, 0.03, size)
    v[plain.where(Kind.HORSESHOE)] = 2
    jacobian = (to_plain(v + steps) - to_plain(v - steps)) / 2e-6
    log_jacobian = np.linalg.slogdet(jacobian)[1]
    assert log_jacobian < -0.05
    assert new(v)[0] == pytest.approx(old(to_plain(v[None])[0])[0] + log_jacobian, abs=1e-6)
    slopes = [(new(v + step)[0] - new(v - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(new(v)[1], slopes, rtol=1e-5, atol=1e-4)


def test_default_priors_follow_the_datas_scale_and_can_be_overridden(hs):
    small, large = (
        bp.Model(ONE + "; x1 ~ 1", data, std_lv=True).sample(include=["prior_predictive"], **QUIET)
        for data in (hs, hs.drop(columns="school") * 30 + 100)
    )
    np.testing.assert_allclose(means(large, "loadings"), 30 * means(small, "loadings"), rtol=0.02)
    np.testing.assert_allclose(
        means(large, "intercepts"), 30 * means(small, "intercepts") + 100, rtol=0.002
    )
    assert large.prior_predictive["y"].std().item() == pytest.approx(
        30 * small.prior_predictive["y"].std().item(), rel=0.1
    )
    with pytest.warns(bp.PenfaWarning, match="prior conflicts with the data for f=~x2"):
        held = bp.Model(ONE, hs).sample(
            priors={"f=~x2": (2, 0.001), "factor_variances": (0.5, 0.001)}, **QUIET
        )
    assert means(held)[["f=~x2", "f~~f"]].tolist() == pytest.approx([2, 0.25], abs=0.002)
    with pytest.raises(bp.PenfaError, match="Did you mean 'loadings'"):
        bp.Model(ONE, hs).sample(priors={"loading": (0, 1)})


def test_signs_are_aligned_where_chains_cross_zero():
    data = bp.simulate(
        "f =~ .45*a + .45*b + .45*c + .45*d; g =~ 1*x + 1*y + 1*z; f ~~ .6*g", 40, seed=3
    )
    with quietly():
        draws = bp.Model("f =~ a + b + c + d; g =~ x + y + z", data, std_lv=True).sample(**QUIET)
    assert draws.attrs["max_r_hat"] < 1.02
    assert (draws.posterior["loadings"].sum("indicator").sel(factor="f") > 0).mean() > 0.9
    assert means(draws)["f~~g"] > 0.2


def test_pymcs_own_sampler_finds_the_same_posterior(hs):
    model = bp.Model("x1 ~ x2", hs)
    assert {"coefficients", "deviations", "theta"} <= set(model.to_pymc().named_vars)
    with quietly(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        theirs = model.sample(sampler="pymc", draws=200, tune=100, chains=2, **QUIET)
    np.testing.assert_allclose(means(theirs), means(model.sample(**QUIET)), atol=0.03)


def test_ranks_of_the_true_values_are_uniform():
    found = bp.study(ranks, 60, progress=False).results
    assert len(found.columns) == len(PARAMETERS)
    assert min(stats.kstest(found[name], "uniform").pvalue for name in found) > 0.01 / len(
        PARAMETERS
    )


def test_misplaced_priors_are_pointed_out(hs, nine):
    with pytest.raises(bp.PenfaError, match="not proper priors"):
        nine.sample("scad")
    with pytest.raises(bp.PenfaError, match="not identified"):
        nine.sample()
    with pytest.warns(bp.PenfaWarning, match="main loadings"):
        bp.Model(ONE, hs).to_pymc("bsem")
    with pytest.warns(bp.PenfaWarning, match="standardize=True"):
        bp.Model(NINE, hs.drop(columns="school") * 30, std_lv=True, cross_loadings=True).to_pymc(
            "bsem"
        )
