"""Thresholds, latent correlations and their influences; and answers as users code them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import multivariate_normal, norm
from support import quietly

import bayes_penfa as bp
from bayes_penfa.samples.ordinal.covariates import probit_slopes
from bayes_penfa.samples.ordinal.polychoric import bivariate_cdf
from bayes_penfa.samples.ordinal.summary import StatisticVector

ONE = "f =~ a + b + c + d"
WORDS = ["disagree", "neutral", "agree"]


def responses(n, seed=0):
    rng = np.random.default_rng(seed)
    return 0.75 * rng.standard_normal((n, 1)) + 0.66 * rng.standard_normal((n, 4))


@pytest.fixture
def items():
    codes = np.digitize(responses(300), [-0.4, 0.7])
    return pd.DataFrame(codes, columns=list("abcd")).assign(d=lambda x: 1 * (x["d"] > 0))


def fitted(data, **options):
    return bp.Model(ONE, data, ordered=True, **options).fit(shrink=None)


def mixed_rows(n, seed):
    rows = responses(n, seed)
    rows[:, 0], rows[:, 1] = np.digitize(rows[:, 0], [-0.5, 0.8]), rows[:, 1] > 0.3
    rows[np.random.default_rng(seed).random(rows.shape) < 0.1] = np.nan
    return rows, np.array([3, 2, 0, 0])


@pytest.mark.parametrize("rho", [-0.99, -0.3, 0, 0.6, 0.999])
def test_the_bivariate_distribution_function(rho):
    corners = np.array([[0, 0], [0, 1.3], [-0.7, 0], [-2, 0.4], [1, 1], [-1, -3], [10, 0.5]])
    expected = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(corners)
    np.testing.assert_allclose(bivariate_cdf(*corners.T, rho), expected, atol=2e-5)


def test_a_polychoric_correlation_maximizes_its_tables_likelihood(items):
    summary = StatisticVector(
        items[["a", "b"]].to_numpy(float), np.array([3, 3]), np.ones(len(items))
    )
    counts = pd.crosstab(items["a"], items["b"]).to_numpy()
    h, k = (norm.ppf(np.r_[1e-15, counts.sum(axis).cumsum() / 300.0000000001]) for axis in (1, 0))

    def loss(rho):
        corners = bivariate_cdf(h[:, None], k, rho)
        return -(counts * np.log(np.diff(np.diff(corners, axis=0), axis=1))).sum()

    best = minimize_scalar(loss, bounds=(-0.9, 0.9), options={"xatol": 1e-9}).x
    np.testing.assert_allclose(summary.values, [*h[1:3], *k[1:3], best], atol=1e-6)


def test_a_weight_of_two_is_a_row_given_twice():
    rows, sizes = mixed_rows(200, 1)
    weights = 1 + np.arange(200) % 2
    repeated = StatisticVector(rows.repeat(weights, axis=0), sizes, np.ones(300))
    np.testing.assert_allclose(StatisticVector(rows, sizes, 1.0 * weights).values, repeated.values)


def test_influences_predict_what_other_weights_do():
    rows, sizes = mixed_rows(20_000, 2)
    summary = StatisticVector(rows, sizes, np.ones(len(rows)))
    influences = np.hstack([part for _, part in summary.influences()])
    change = influences.T @ np.random.default_rng(0).uniform(0.5, 1, len(influences))
    change *= 0.01 / np.abs(change).max()
    moved = StatisticVector(rows, sizes, 1 + change).values - summary.values
    np.testing.assert_allclose(influences @ change, moved, rtol=0.08)


@pytest.mark.parametrize(
    "recode",
    [
        lambda x: x + 1,
        lambda x: 10 * x + 10,
        lambda x: x.assign(d=x["d"] == 1),
        lambda x: x.astype("Int64").astype(str),
        lambda x: x.assign(a=pd.Categorical.from_codes(x["a"], WORDS, ordered=True)),
        lambda x: x.assign(a=pd.Categorical(5 - x["a"], [5, 4, 3], ordered=True)),
    ],
)
def test_the_coding_does_not_matter(items, recode):
    fit = fitted(recode(items))
    pd.testing.assert_frame_equal(fit.params, fitted(items).params)
    assert "Nobody chose" not in fit.summary()


def test_labels_left_over_from_before_a_recoding_are_not_missed(items):
    data = (items > 0).astype(float)
    data.attrs["value_labels"] = {"a": dict.fromkeys(range(1, 6), "word")}
    assert "Nobody chose" not in fitted(data).summary()


def test_files_and_dask_frames_give_the_same_fit(items, tmp_path):
    pyreadstat, dask = pytest.importorskip("pyreadstat"), pytest.importorskip("dask.dataframe")
    labels = {"a": dict(enumerate([*WORDS, "agree strongly"]))}
    pyreadstat.write_sav(items, tmp_path / "x.sav", variable_value_labels=labels)
    items.to_csv(tmp_path / "x.csv", index=False)
    for data in (tmp_path / "x.csv", dask.from_pandas(items, 3), tmp_path / "x.sav"):
        pd.testing.assert_frame_equal((fit := fitted(data)).params, fitted(items).params)
    assert "Nobody chose 3 in a" in fit.summary()


def test_a_category_that_nobody_chose_is_skipped(items):
    words = ["never", *WORDS]
    data = items.assign(
        a=pd.Categorical.from_codes(items["a"] + 1, words, ordered=True), b=items["b"].replace(2, 3)
    )
    fit = fitted(data)
    pd.testing.assert_frame_equal(fit.params, fitted(items).params)
    assert "Nobody chose 'never' in a" in fit.summary()
    assert "Nobody chose 2 in b" in fit.summary()
    with pytest.warns(bp.PenfaWarning, match="a has answers that the fitted rows did not: 'never'"):
        scores = fit.scores(data.head(2).assign(a=["never", "disagree"], b=1, c=1, d=1))
    assert scores.iloc[0, 0] == scores.iloc[1, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.assign(c=x["d"] * (x["c"] > 0)),
        lambda x: x.assign(c=1 - x["d"]),
        lambda x: x.assign(c=x["a"]),
    ],
)
def test_a_table_without_contradiction_is_corrected_with_a_warning(items, change):
    with quietly(), pytest.warns(bp.PenfaWarning, match=r"(c and d|a and c)\. As a correction"):
        model = bp.Model(ONE, change(items), ordered=True)
    correlations = model._sample.groups[0].covs[0] - np.eye(4)
    assert 0.8 < np.abs(correlations).max() < 1


def test_a_matrix_that_is_not_positive_definite_is_fitted():
    rng = np.random.default_rng(3)
    binary = rng.standard_normal((40, 1)) + rng.standard_normal((40, 10)) > 0.5
    data = pd.DataFrame(binary).add_prefix("x")
    with quietly(), pytest.warns(bp.PenfaWarning, match="not positive definite"):
        model = bp.Model("f =~ " + " + ".join(data), data, ordered=True, std_lv=True)
    assert model.fit(shrink=None, heywood="hirose").converged


def test_a_polyserial_correlation_maximizes_the_likelihood_of_all_rows(items):
    x = np.append(12.0, responses(300)[1:, 3])
    answers = items["a"].to_numpy()
    summary = StatisticVector(np.column_stack([answers, x]), np.array([3, 0]), np.ones(300))
    z = (x - x.mean()) / x.std()
    edges = np.r_[-np.inf, norm.ppf(np.bincount(answers).cumsum()[:2] / 300), np.inf]

    def loss(rho):
        low, high = ((edges[answers + side] - rho * z) / np.sqrt(1 - rho**2) for side in (0, 1))
        return -np.log(norm.cdf(high) - norm.cdf(low)).sum()

    best = minimize_scalar(loss, bounds=(0, 0.8), options={"xatol": 1e-9}).x
    assert summary.values[-1] / x.std() == pytest.approx(best, abs=1e-6)


def test_rare_answers_that_never_meet_get_a_warning():
    data = pd.DataFrame(np.random.default_rng(2).random((400, 4)) < 0.015, columns=list("abcd"))
    with quietly(), pytest.warns(bp.PenfaWarning, match="Answers are too rare"):
        bp.Model(ONE, data, ordered=True)


def test_the_probit_regression_maximizes_its_likelihood(items):
    z = responses(300)[:, 2:] ** [1, 2]
    answers = items["a"].to_numpy()
    weights = 1.0 + np.arange(300) % 3

    def loss(theta):
        edges = np.r_[-np.inf, theta[2:], np.inf]
        low, high = (edges[answers + side] - z @ theta[:2] for side in (0, 1))
        return -weights @ np.log(norm.cdf(high) - norm.cdf(low))

    start = np.array([0, 0, -0.5, 0.5])
    best = minimize(loss, start, method="Nelder-Mead", tol=1e-8).x
    np.testing.assert_allclose(probit_slopes(answers, z, weights, start)[0], best[:2], atol=1e-5)


def test_a_covariates_shape_gets_a_warning_only_where_it_matters():
    rng = np.random.default_rng(6)
    x = rng.normal(size=2000)
    data = pd.DataFrame({"x": x, "square": x * x, "treated": rng.random(2000) < 0.3})
    noise = 0.6 * x + rng.normal(size=2000)
    data["y"] = np.digitize(noise + 0.5 * data["square"], [-0.5, 0.3, 1.2])
    data["z"] = np.digitize(noise + 0.5 * data["treated"], [-0.5, 0.3, 1.2])
    with pytest.warns(bp.PenfaWarning, match="distribution of square is far from normal"):
        bp.Model("y ~ x + square", data, ordered=True)
    bp.Model("z ~ x + treated", data, ordered=True)


def test_ordered_words_are_ordinal_unasked(items):
    data = items.assign(**{x: pd.Categorical.from_codes(items[x], WORDS, True) for x in "abcd"})
    pd.testing.assert_frame_equal(bp.Model(ONE, data).fit(shrink=None).params, fitted(items).params)
    with pytest.raises(bp.PenfaError, match=r"ordered categories.*name it in ordered="):
        bp.Model(ONE, data, ordered=False)


def test_a_category_that_is_labelled_as_no_answer_gets_a_warning(items):
    words = ["no", "yes", "Don't know"]
    with pytest.warns(bp.PenfaWarning, match="labels say otherwise.*Don't know.* in a"):
        fitted(items.assign(a=pd.Categorical.from_codes(items["a"], words, True)))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(a=np.take(WORDS, x["a"])), {}, r"a holds text.*pandas\.Categorical"),
        (lambda x: x.assign(a=pd.Categorical(np.take(WORDS, x["a"]))), {}, "ordered=True"),
        (lambda x: x.assign(b=2), {}, "Constant: b.*one category"),
        (lambda x: x.assign(b=np.nan), {}, "b: never observed"),
        (lambda x: x.assign(g=x["b"] > 0), {"group": "g"}, "Constant in group False: b"),
        (
            lambda x: x.assign(a=x["a"][:150], c=x["c"][150:]),
            {},
            "Never answered together: a and c",
        ),
        (lambda x: x.assign(a=x["a"].where(x["d"] == 1)), {}, "too rarely.*a and d"),
        (lambda x: x.assign(c=np.arange(300) / 7), {}, "item c: 300, and the limit is 20"),
        (lambda x: bp.Moments(x.cov(), 300), {}, "ordered needs raw rows"),
        (lambda x: x, {"ordered": ["a", "e"]}, "ordered names e"),
        (lambda x: x, {"ordered": 3}, "True or a list"),
        (lambda x: x, {"ordered": False, "missing": "pairwise"}, "for models with ordinal items"),
    ],
)
def test_bad_input(items, change, options, message):
    with pytest.raises(bp.PenfaError, match=message):
        bp.Model(ONE, change(items), **{"ordered": True} | options)
