"""NUTS under the mixture prior and under bounds, against quadrature and rejection."""

import numpy as np
import pytest
from scipy import stats
from support import quietly

import bayes_penfa as bp

QUIET = {"progress": False, "seed": 1}


def flat(draws):
    return draws.posterior["theta"].to_numpy().reshape(-1, draws.posterior.sizes["parameter"])


def test_the_mixture_gives_the_class_probability_of_the_closed_form():
    n, r, scales = 400, 0.1, np.array([0.001, 0.1, 0.3])
    moments = bp.Moments(np.array([[1, r], [r, 1]]), n=n, names=["y", "x"])
    model = bp.Model("y ~ pen()*x; y ~~ .99*y; x ~~ 1*x", moments)
    with quietly():
        draws = model.sample("mixture", draws=400, **QUIET)
    # With the variances known, the estimate is normal around the slope.
    evidence = stats.norm.pdf(r, 0, np.sqrt(scales**2 + 0.99 / n))
    classes = evidence / evidence.sum()
    assert draws.sample_stats["nonzero"].mean().item() == pytest.approx(1 - classes[0], abs=0.03)
    mean = classes @ (r * scales**2 / (scales**2 + 0.99 / n))
    assert flat(draws).mean() == pytest.approx(mean, abs=0.004)
    np.testing.assert_allclose(
        draws.posterior["share"].mean(("chain", "draw")), (1 + classes) / 4, atol=0.02
    )


def test_the_mixture_is_readable_in_the_graph_and_in_its_prior_draws(nine):
    kinds = {rv.name: type(rv.owner.op).__name__ for rv in nine.to_pymc("mixture").free_RVs}
    assert "Dirichlet" in kinds["shrink_loadings_shares"]
    assert "Mixture" in kinds["shrink_loadings_standardized"]
    density = nine._full_prior(bp.Mixture((0.01, 0.2)), None, None)
    z = density.mixtures[0].values(density.draw_prior(3000, np.random.default_rng(0)))[:, 0]
    law = stats.norm(0, [[0.01], [0.2]])
    assert stats.kstest(z, lambda x: law.cdf(x).mean(axis=0)).pvalue > 0.01


def test_a_mixture_that_mixes_poorly_points_to_average(nine):
    with pytest.warns(bp.PenfaWarning) as said:
        nine.sample("mixture", draws=50, tune=100, chains=2, **QUIET)
    assert any("average()" in str(warning.message) for warning in said)


@pytest.mark.parametrize("scales", [(0.1,), (0.3, 0.1), (0, 0.1), "ab", 0.1])
def test_bad_scales_are_refused(scales):
    with pytest.raises(bp.PenfaError, match="scales"):
        bp.Mixture(scales)


def test_bounds_that_bind_give_the_truncated_posterior(hs):
    syntax = "x4 ~ a*x1 + b*x2 + c*x3; x4 ~~ v*x4; x1 ~~ 0*x2 + 0*x3; x2 ~~ 0*x3"
    with quietly():
        free = flat(bp.Model(syntax, hs).sample(draws=5000, **QUIET))[:, :4]
    kept = free[(free[:, 1] > free[:, 2]) & (free[:, 2] > 0) & (free[:, 3] < 1.2)]
    bounded = bp.Model(syntax + "; b > c; c > 0; v < 1.2", hs).sample(**QUIET)
    assert 500 < len(kept) < len(free) / 4
    np.testing.assert_allclose(flat(bounded)[:, :4].mean(axis=0), kept.mean(axis=0), atol=0.008)
    np.testing.assert_allclose(flat(bounded)[:, :4].std(axis=0), kept.std(axis=0), rtol=0.12)
