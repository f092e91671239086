"""The prior that a posterior names."""

from support import quietly

import bayes_penfa as bp


def test_a_nuts_posterior_names_its_prior(tmp_path):
    model = bp.Model("f =~ x4 + x5 + x6 + pen()*x2", bp.datasets.holzinger_swineford())
    given = {"priors": {"uniquenesses": (0.5, 1)}, "chains": 1, "draws": 50, "tune": 50}
    with quietly():
        result = bp.Posterior(model.sample(bp.SmallVariance(0.2), progress=False, **given))
    assert "penalized loadings  normal, with mean 0 and sd 0.2" in result.summary()
    result.save(tmp_path / "saved.zip")
    methods = bp.Posterior(bp.load(tmp_path / "saved.zip").draws)._page(0).methods
    assert "The prior of the penalized loadings was normal, with mean 0 and sd 0.2." in methods
    assert "roots of the uniquenesses was gamma, with shape 0.25 and rate 0.5 (mean 0.5" in methods
