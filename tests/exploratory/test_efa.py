import numpy as np
import pandas as pd
import pytest
from support import heywood_sample, quietly, with_gaps

import bayes_penfa as bp

ROTATIONS = ["oblimin", "geomin", "varimax", "promax", "none"]
WEAK = "f =~ .8*a + .8*b + .8*c; g =~ .8*d + .8*e + .8*h; k =~ .3*i + .3*j + .3*m"


@pytest.fixture
def items(hs):
    return hs.drop(columns="school")


def implied(found):
    return found.loadings() @ found.factor_correlations() @ found.loadings().T + np.diag(
        found.uniquenesses()
    )


@pytest.mark.parametrize("heywood", ["hirose", "akaike", None])
def test_rescaling_the_items_rescales_the_solution(items, heywood):
    units = 10 ** np.random.default_rng(0).uniform(-2, 2, 9)
    plain, scaled = (bp.efa(data, 3, heywood) for data in (items, items * units))
    np.testing.assert_allclose(scaled.loadings().div(units, axis=0), plain.loadings(), atol=1e-5)
    np.testing.assert_allclose(scaled.uniquenesses() / units**2, plain.uniquenesses(), atol=1e-5)


@pytest.mark.parametrize("rotation", ROTATIONS)
def test_rotation_keeps_the_implied_covariance_and_has_a_stable_order(items, rotation):
    found = bp.efa(items, 3, rotation=rotation)
    np.testing.assert_allclose(implied(found), implied(bp.efa(items, 3, rotation=None)), atol=1e-9)
    assert found.variance_explained()["variance"].is_monotonic_decreasing
    assert found.variance_explained()["variance"].sum() == pytest.approx(
        found.communalities().sum()
    )
    reordered = bp.efa(items[items.columns[::-1]], 3, rotation=rotation)
    pd.testing.assert_frame_equal(
        reordered.loadings().loc[items.columns], found.loadings(), atol=1e-4
    )


@pytest.mark.parametrize("heywood", ["hirose", "akaike"])
@pytest.mark.parametrize("soft", [True, False])
def test_the_estimate_is_stationary_for_the_papers_objective(items, heywood, soft):
    count = 2 if soft else 1
    found = bp.efa(items, count, heywood, "none", soft=soft)
    cov, strength = items.cov(ddof=0).to_numpy(), np.sqrt(2 / 301) if soft else 301 / 2

    def objective(x):
        loadings, psi = x[:-9].reshape(9, count), x[-9:]
        sigma = loadings @ loadings.T + np.diag(psi)
        sizes = np.diag(cov) if heywood == "hirose" else (loadings**2).sum(axis=1)
        return (
            301 / 2 * (np.linalg.slogdet(sigma)[1] + np.trace(np.linalg.solve(sigma, cov)))
            + strength * (sizes / psi).sum()
        )

    x = np.append(found.loadings(), found.uniquenesses())
    assert (
        max(abs(objective(x + step) - objective(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x)))
        < 1e-3
    )


def test_a_factor_that_the_unsoftened_penalty_removes_is_reported(items):
    with pytest.warns(bp.PenfaWarning, match="A factor has vanished"):
        assert not bp.efa(items, 2, rotation="none", soft=False).converged


def test_small_samples_never_end_in_a_heywood_case():
    def replicate(rng):
        data = bp.simulate(WEAK, 50, seed=rng, standardized=True)
        fits = {str(kind): bp.efa(data, 3, kind, "none") for kind in ("hirose", "akaike", None)}
        return {
            name: fit.admissible and fit.converged and fit.uniquenesses().min() > 1e-4
            for name, fit in fits.items()
        }

    proper = bp.study(replicate, 20, progress=False).results.mean()
    assert proper["hirose"] == proper["akaike"] == 1
    assert proper["None"] < 0.6


def test_maximum_likelihood_names_its_heywood_case():
    with pytest.warns(bp.PenfaWarning, match="uniqueness of a is zero"):
        found = bp.efa(heywood_sample(), 1, None)
    assert (found.converged, found.admissible, found.uniquenesses()["a"]) == (True, False, 0)
    assert "NOT admissible" in found.summary()


def test_the_number_of_factors(items, paper):
    found = bp.efa(items, range(1, 6))
    assert found.n_factors == found.parallel_analysis()["retained"].sum() == 3
    assert found.selection.loc[3, "bic"] == pytest.approx(paper.fit(shrink=None).gbic, abs=0.01)
    assert bp.efa(items, range(1, 6), criterion="aic").n_factors == 4
    with pytest.warns(bp.PenfaWarning, match="most factors that were tried"):
        bp.efa(items, [1, 2])


def test_missing_cells_and_scores_match_the_confirmatory_form(items):
    data = with_gaps(items)
    found = bp.efa(data, 3, None)
    same = found.to_model().fit(shrink=None)
    assert found.loglik == pytest.approx(same.loglik)
    pd.testing.assert_series_equal(found.fit_indices(), same.fit_indices(), atol=1e-5)
    np.testing.assert_allclose(
        found.scores() @ found.loadings().T, same.scores() @ same.loadings().T, atol=1e-4
    )


def test_the_sparse_model_has_one_anchor_a_factor(items):
    model = bp.efa(items, 3).to_model()
    assert "# f1 is anchored by x4" in model.syntax
    fit = bp.Model(model.syntax, items).fit()
    pd.testing.assert_series_equal(fit.coef, model.fit().coef)
    assert fit.params["shrunk"].sum() >= 6


@pytest.mark.parametrize("rotation", ["oblimin", "promax"])
def test_intervals_match_the_spread_over_new_samples(items, sparse_fit, rotation):
    def sample(seed):
        return bp.efa(bp.simulate(sparse_fit, 3000, seed=seed), 3, rotation=rotation)

    first = sample(0)
    intervals = first.intervals(seed=0, draws=1000)
    repeats = []
    for seed in range(1, 41):
        loadings = sample(seed).loadings().to_numpy()
        repeats.append(
            loadings[:, (first.loadings().to_numpy().T @ loadings).argmax(axis=1)].ravel()
        )
    assert np.median(intervals["se"] / np.std(repeats, axis=0)) == pytest.approx(1, abs=0.12)
    assert (intervals["lower"] < intervals["estimate"]).all()
    draws = first.posterior(50, 2, seed=0).posterior
    np.testing.assert_allclose(
        draws["loadings"].mean(("chain", "draw")), first.loadings(), atol=0.02
    )


def test_identifiers_and_text_are_left_out_with_a_warning(hs):
    with pytest.warns(bp.PenfaWarning, match="Left out .*: school, case_id, number"):
        found = bp.efa(hs.assign(case_id=hs.index * 7, number=hs.index + 1), 3)
    assert len(found.loadings()) == 9


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: bp.efa(x, 6), "9 items can identify at most 5"),
        (lambda x: bp.efa(x[["x1", "x2"]], 1), "at most 0"),
        (lambda x: bp.efa(x.assign(x3=x["x1"] - x["x2"]), 2), "singular"),
        (lambda x: bp.efa(x, 2, rotation="target"), "go together"),
        (lambda x: bp.efa(x, 2, rotation="target", target=np.zeros((9, 3))), "got shape"),
        (lambda x: bp.efa(x, 0), "whole number"),
    ],
)
def test_refusals(items, call, words):
    with pytest.raises(bp.PenfaError, match=words), quietly():
        call(items)


def test_the_sparse_model_of_one_factor_draws_no_warning(hs):
    found = bp.efa(hs[["x4", "x5", "x6", "x1"]], 1, heywood=None)
    assert found.to_model().fit(shrink=None).loglik == pytest.approx(found.loglik)


def test_posterior_takes_the_rotated_draws(hs, tmp_path):
    found = bp.efa(hs.filter(like="x"), 3)
    posterior = bp.Posterior(found.posterior(seed=0))
    standardized = posterior.loadings(standardized=True)
    np.testing.assert_allclose(standardized, found.loadings(standardized=True), atol=0.03)
    assert "Rotation of each draw" in posterior.summary()
    assert bp.load(posterior.save(tmp_path / "efa.penfa")).params.equals(posterior.params)
