"""The ordered probit: its three forms, and its posterior beside the calibrated one."""

import numpy as np
import pandas as pd
import pytest
from support import quietly, with_gaps

import bayes_penfa as bp
from bayes_penfa.bayes.drawing import whitening
from bayes_penfa.bayes.priors import graphs
from bayes_penfa.bayes.priors.engine import Derivatives

QUIET = {"progress": False, "seed": 1}


def answers(n, cuts=(-0.8, 0, 0.7), seed=0):
    """Four items of one factor, the last binary, and the factor's continuous cause."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(n)
    factor = 0.5 * z + 0.75**0.5 * rng.standard_normal(n)
    responses = 0.7 * factor + 0.51**0.5 * rng.standard_normal((4, n))
    items = dict(zip("abc", np.searchsorted(cuts, responses[:3]), strict=True))
    return pd.DataFrame(items | {"d": 1 * (responses[3] > 0.3), "z": 5 + 3 * z})


def mixed(syntax, **options):
    data = with_gaps(answers(240), 0.05).assign(site=np.arange(240) % 2)
    return bp.Model(syntax, data, ordered=list("abcd"), **options)


KINDS = {
    "delta, with a path and a covariance between items": lambda: mixed(
        "f =~ a + b + c; f ~ z; d ~ c; a ~~ pen()*d"
    )._full_prior("horseshoe", None, None),
    "free scales": lambda: mixed(
        "f =~ a + b + c + d", group="site", equal=["thresholds", "loadings"]
    )._full_prior(None, None, None),
    "theta, with a prior on differences": lambda: mixed(
        "f =~ a + b + c + d; f ~ z", group="site", parameterization="theta"
    )._full_prior(None, "bsem", None),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_compiled_probit_is_that_of_the_pymc_model(kind):
    with quietly():
        density = KINDS[kind]()
    frame = whitening.whiten(density)
    shapes = {"u": (len(frame.centre),), "logits": (density.n_quantiles,)}
    compiled = whitening.log_density(density, frame)
    graph = Derivatives(graphs.whitened_model(density, frame), shapes)
    first, second = np.random.default_rng(0).normal(0, 0.5, (2, graph.x.type.shape[0]))
    assert compiled(first)[0] - compiled(second)[0] == pytest.approx(
        graph.loss(second) - graph.loss(first), abs=1e-6
    )
    np.testing.assert_allclose(compiled(first)[1], -graph.gradient(first), atol=1e-6)
