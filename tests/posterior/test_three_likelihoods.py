"""The likelihood is written in NumPy, in PyTensor and for numba. This holds the three together."""

import numpy as np
import pytest
from support import NINE, quietly, random_model

import bayes_penfa as bp
from bayes_penfa.likelihood.batches import smooth_losses
from bayes_penfa.posterior.nuts import whitening
from bayes_penfa.posterior.priors import graphs, hierarchy
from bayes_penfa.posterior.priors.engine import Derivatives

HS = bp.datasets.holzinger_swineford()
TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
GROWTH = """
i =~ 1*x4 + 1*x5 + 1*x6; s =~ 0*x4 + 1*x5 + 2*x6
s ~~ .01*s + 0*i; i + s ~ 1; x4 + x5 + x6 ~ 0*1
"""
CONSTRAINED = """
f =~ NA*a*x1 + b*x2 + c*x3; x1 ~~ u*x1; x2 ~~ w*x2
a + b + c == 3; w == 2*u; c > 1.2; b > a
"""


def fitted(model, **options):
    return hierarchy.penalized_density(model.fit(**options)._estimate)


def moments():
    return bp.Moments(HS.filter(like="x").cov(), n=301)


KINDS = {
    "groups, gaps, a loop, Akaike's penalty": lambda: fitted(
        random_model(2, groups=2, gaps=True, loop=True),
        diff="lasso",
        shrink="lasso",
        heywood="akaike",
    ),
    "Hirose's penalty": lambda: fitted(bp.Model(TWO, HS), heywood="hirose"),
    "second order, from moments": lambda: fitted(
        bp.Model(NINE + "; g =~ visual + verbal + speed", moments(), std_lv=True), shrink=None
    ),
    "growth": lambda: fitted(bp.Model(GROWTH, HS), shrink=None),
    "no factors": lambda: bp.Model("x1 ~ x2 + x3; x4 ~ x1", HS)._full_prior(None, None, None),
    "a variance fixed at zero": lambda: bp.Model(
        "f =~ x1 + x2 + x3; g =~ x4; x4 ~~ 0*x4; g ~ f", HS
    )._full_prior(None, None, None),
    "covariates, ties, horseshoe": lambda: random_model(1)._full_prior(
        "horseshoe", None, {"x0~~x0": (1, 0.5)}
    ),
    "priors on differences": lambda: random_model(1, groups=3)._full_prior(
        "ridge", {"intercepts": "alasso", "uniquenesses": "bsem"}, None
    ),
    "mixtures": lambda: bp.Model(TWO, HS, group="school", cross_loadings=True)._full_prior(
        "mixture", {"intercepts": bp.Mixture((0.01, 0.3))}, None
    ),
    "equations and a bound": lambda: fitted(
        bp.Model(
            CONSTRAINED,
            HS,
        ),
        shrink=None,
    ),
    "correlations": lambda: bp.Model(TWO + "; x1 ~~ x4", HS)._full_prior(
        None, None, {"f~~g": (0.3, 0.2)}
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_numpy_pytensor_and_numba_give_one_likelihood(kind):
    with quietly():
        density = KINDS[kind]()
    frame, problem = whitening.whiten(density), density.problem
    size, compiled = len(frame.centre), whitening.log_density(density, frame)
    graph = Derivatives(graphs.whitened_model(density, frame), {"u": (size,)})
    first, second = both = np.random.default_rng(0).normal(0, 0.2, (2, size))
    assert compiled(first)[0] - compiled(second)[0] == pytest.approx(
        graph.at(second).loss - graph.at(first).loss, abs=1e-6
    )
    np.testing.assert_allclose(compiled(first)[1], -graph.at(first).gradient, atol=1e-6)

    thetas = density.theta(frame.positions(both))
    plain = graphs.flat_model(problem, thetas[0], None, confined=False)
    theirs, ours = Derivatives(plain, {"theta": thetas[0].shape}), problem.smooth.at(thetas[0])
    assert ours.loss == pytest.approx(theirs.at(thetas[0]).loss, rel=1e-11)
    np.testing.assert_allclose(ours.gradient, theirs.at(thetas[0]).gradient, atol=1e-7)
    np.testing.assert_allclose(smooth_losses(problem, thetas), list(map(theirs.loss, thetas)))
