"""The least squares loss against finite differences, and its traces against whole matrices."""

import numpy as np
import pytest
from support import quietly

import bayes_penfa as bp
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.likelihood.ordinal import sampling_error
from bayes_penfa.samples.ordinal import statistics

SYNTAX = """
N =~ N1 + a*N2 + b*N3 + pen()*C1
C =~ C1 + C2 + C3
C ~ N + O1
A1 ~ N
A2 ~ A1 + C
N1 ~~ C2
N2 | c*t1 + d*t2
a + b == 2
d == c + 0.7
"""


def problem_of(parameterization, heywood=None, **options):
    data = bp.datasets.bfi().iloc[:400]
    data = data.assign(A1=data["A1"].clip(2, 4), C1=data["C1"].clip(4, 5), school=data.index // 8)
    with quietly():
        model = bp.Model(
            SYNTAX,
            data,
            ordered=["N1", "N2", "C1", "A1", "A2"],
            group="gender",
            equal=["thresholds"],
            parameterization=parameterization,
            **options,
        )
    return model, model._problem(None, None, heywood)


def somewhere(problem):
    start = next(starting_points(problem))
    return (
        start.theta + np.random.default_rng(0).uniform(-0.04, 0.04, len(start.theta)) * start.units
    )


def slopes(function, theta, step=1e-6):
    moves = step * np.eye(len(theta))
    return np.array([function(theta + move) - function(theta - move) for move in moves]) / (
        2 * step
    )


@pytest.mark.parametrize("part", ["likelihood", "guard"])
@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_derivatives(parameterization, part):
    problem = problem_of(parameterization, "akaike")[1]
    loss, theta = getattr(problem, part), somewhere(problem)
    found = slopes(lambda x: np.append((point := loss.at(x)).loss, point.gradient), theta)
    point, size = loss.at(theta), np.abs(found).max()
    np.testing.assert_allclose(point.gradient, found[:, 0], atol=1e-7 * size)
    np.testing.assert_allclose(point.information("hessian").dense(), found[:, 1:], atol=1e-7 * size)


@pytest.mark.parametrize("design", [{}, {"cluster": "school"}])
def test_projected_influences_give_what_the_whole_covariance_would(monkeypatch, design):
    monkeypatch.setattr(sampling_error, "_PANEL_CELLS", 1000)
    monkeypatch.setattr(statistics, "WIDEST_KEPT", 0)
    model, _ = problem_of("theta", **design)
    with quietly():
        fit = model.fit(shrink=None)
    estimate = fit._estimate
    likelihood, sample = estimate.problem.likelihood, estimate.problem.sample
    jacobian = slopes(
        lambda x: np.concatenate([own.statistics for own in likelihood.implied(x)]), estimate.theta
    ).T
    gamma, width = np.zeros((len(jacobian),) * 2), len(jacobian) // 2
    for strand in sample.strands:
        own = slice(strand[0] * width, (strand[-1] + 1) * width)
        gamma[own, own] = sum(root @ root.T for root in sample.error_roots(strand))
    weights = np.diag(1 / np.concatenate([group.summary.variances for group in sample.groups]))
    pulled = weights @ jacobian
    for found, expected in (
        (estimate.information.dense(), jacobian.T @ pulled),
        (estimate.score_covariance.dense(), pulled.T @ gamma @ pulled),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-7 * expected.max())
    product = (weights - pulled @ np.linalg.solve(jacobian.T @ pulled, pulled.T)) @ gamma
    indices = fit.fit_indices()
    factor = np.sqrt(np.trace(product @ product) / indices["df"])
    expected = (indices["chisq"] - np.trace(product)) / factor + indices["df"]
    assert indices["chisq_scaled"] == pytest.approx(expected, rel=1e-5)


def test_a_negative_variance_of_a_response_is_outside_the_domain():
    problem = problem_of("theta")[1]
    theta = somewhere(problem)
    theta[problem.table.names.index(f"N~~N@{problem.table.groups[0]}")] = -50
    assert problem.likelihood.at(theta) is None
