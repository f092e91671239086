"""The calibrated quadratic."""

import numpy as np
import pytest

from bayes_penfa.inference.calibration import Quadratic, calibrate, of_full_rank


@pytest.fixture
def parts():
    rng = np.random.default_rng(0)
    information, scores = (np.cov(rng.normal(size=(6, 20))) for _ in range(2))
    return information, scores, rng.normal(size=6)


def test_it_keeps_the_minimum_and_inverts_to_the_sandwich(parts):
    information, scores, gradient = parts
    found, inverse = calibrate(Quadratic(information, gradient), scores), np.linalg.inv(information)
    np.testing.assert_allclose(np.linalg.solve(*found), inverse @ gradient)
    np.testing.assert_allclose(np.linalg.inv(found.information), inverse @ scores @ inverse)
    np.testing.assert_allclose(of_full_rank(information, scores), scores)


def test_steadying_keeps_the_minimum_and_lowers_no_variance(parts):
    information, scores, gradient = parts
    found, inverse = (
        calibrate(Quadratic(information, gradient), scores, 19),
        np.linalg.inv(information),
    )
    np.testing.assert_allclose(np.linalg.solve(*found), inverse @ gradient)
    gain = np.linalg.eigvalsh(np.linalg.inv(found.information) - inverse @ scores @ inverse)
    assert gain[0] > -1e-9 and gain[-1] > 0.01


@pytest.mark.parametrize("clusters", [20, 50, 200])
def test_few_clusters_do_not_overstate_the_information(clusters):
    """K is 3 J, and is seen through a Wishart matrix. Its plain inverse would be too large."""
    totals = np.random.default_rng(0).normal(0, np.sqrt(3), (clusters, 40))
    found = calibrate(Quadratic(np.eye(40), np.zeros(40)), np.cov(totals.T), clusters - 1)
    assert 0.6 < 3 * found.information.diagonal().mean() < 1.02
