import numpy as np
import pytest
from support import quietly, random_model, with_gaps

import bayes_penfa as bp
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.likelihood.batches import losses, smooth_losses


def wide_model():
    """Eighteen items in unequal units, with scattered gaps and a form that lacks twelve."""
    names = [f"x{k}" for k in range(18)]
    data = bp.simulate("f =~ " + " + ".join(f".7*{name}" for name in names), 300, seed=0)
    data = with_gaps(data * 10.0 ** (np.arange(18) % 5 - 2), 0.04)
    data.iloc[:100, 6:] = np.nan
    return bp.Model("f =~ " + " + ".join(names), data)


@pytest.mark.parametrize(
    ("build", "heywood"),
    [
        (lambda: random_model(1), None),
        (lambda: random_model(2, groups=2, gaps=True), "hirose"),
        (lambda: random_model(3, gaps=True, loop=True), "akaike"),
        (wide_model, None),
    ],
)
def test_stacked_losses_are_those_of_single_points(build, heywood):
    with quietly():
        problem = build()._problem(None, None, heywood)
    start = next(starting_points(problem))
    thetas = (
        start.theta + np.random.default_rng(0).normal(0, 0.05, (20, len(start.theta))) * start.units
    )
    thetas[3] *= -1
    for found, loss in ((losses, problem.likelihood), (smooth_losses, problem.smooth)):
        expected = [getattr(loss.at(theta), "loss", np.inf) for theta in thetas]
        assert np.isinf(expected[3]) and np.isfinite(expected).sum() > 15
        np.testing.assert_allclose(found(problem, thetas), expected, rtol=1e-10)
