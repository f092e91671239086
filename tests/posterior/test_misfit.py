"""Posteriors of models that are not exactly true."""

import numpy as np
import pandas as pd
import pytest
from support import NINE, quietly

import bayes_penfa as bp

ITEMS = [f"x{j}" for j in range(12)]
SYNTAX = "f =~ " + " + ".join(ITEMS[:6]) + "\ng =~ " + " + ".join(ITEMS[6:])
LOADINGS = np.kron(np.eye(2), np.array([[0.8, 0.75, 0.7, 0.7, 0.65, 0.6]]).T)
LOADINGS[5, 1] = 0.3
FACTORS = np.array([[1, 0.3], [0.3, 1]])
COMMON = LOADINGS @ FACTORS @ LOADINGS.T
PAIRS = {("x0", "x1"): 0.45, ("x3", "x8"): -0.35}


def residual_covariances(minor=0.0, pairs=PAIRS):
    upper = np.triu(np.random.default_rng(1).normal(0, minor, (12, 12)), 1)
    for (left, right), value in pairs.items():
        upper[ITEMS.index(left), ITEMS.index(right)] = value
    sds = np.sqrt(1 - COMMON.diagonal())
    return (upper + upper.T + np.eye(12)) * np.outer(sds, sds)


def rows(n, minor=0.0, pairs=PAIRS, seed=0):
    cov = COMMON + residual_covariances(minor, pairs)
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(12), cov, n)
    return pd.DataFrame(values, columns=ITEMS)


def fitted(data, syntax=SYNTAX, **options):
    return bp.Model(syntax, data, **{"std_lv": True, "cross_loadings": True} | options).fit()


def chosen(result):
    selected = result.residual_pairs.query("selected")
    return {tuple(sorted(pair)) for pair in zip(selected["lhs"], selected["rhs"], strict=True)}


def loading_rows(posterior):
    cells = [(factor, item) for item in ITEMS for factor in "fg"]
    return posterior.params.query("op == '=~'").set_index(["lhs", "rhs"]).loc[cells]


def share_covered(posterior):
    found = loading_rows(posterior)
    truth = LOADINGS.ravel()
    return ((found["std_lower"] <= truth) & (truth <= found["std_upper"]))[truth != 0].mean()


ROWS = rows(20_000, minor=0.04)


@pytest.fixture(scope="module")
def fit():
    return fitted(ROWS)


@pytest.fixture(scope="module")
def usual(fit):
    return fit.average(seed=1)


def test_it_finds_the_pairs_and_the_size_of_the_rest_and_covers_the_truth(usual, fit):
    assert chosen(usual) == set(PAIRS)
    pairs = usual.residual_pairs.set_index(["lhs", "rhs"])
    assert len(pairs) == 66
    assert pairs.loc[list(PAIRS), "correlation"].tolist() == pytest.approx([0.45, -0.35], abs=0.06)
    truth = residual_covariances(0.04) / np.outer(*[np.sqrt(1 - COMMON.diagonal())] * 2)
    truth = truth[np.triu_indices(12, 1)]
    assert ((pairs["lower"] < truth) & (truth < pairs["upper"])).mean() > 0.88
    assert usual.misfit["lower"] < 0.04 < usual.misfit["upper"] < 0.06
    assert share_covered(usual) > 0.9
    assert usual.params.query("type == 'pen' and selected")["rhs"].tolist() == ["x5"]
    assert (loading_rows(usual)["salience"] > 0.9).tolist() == (LOADINGS.ravel() != 0).tolist()
    with quietly():
        exact = fit.average(seed=1, misfit=False)
    assert share_covered(exact) < 0.6
    assert exact.residual_pairs.empty
    assert exact.misfit.tolist() == [0, 0, 0]
    assert exact.params[["lhs", "op", "rhs"]].equals(usual.params[["lhs", "op", "rhs"]])


def test_a_true_model_pays_little():
    fit = fitted(rows(600, pairs={}))
    posteriors = [fit.average(seed=1, misfit=misfit) for misfit in (True, False)]
    widths = [loading_rows(own).eval("upper - lower").mean() for own in posteriors]
    assert widths[0] < 1.1 * widths[1]
    assert posteriors[0].misfit["estimate"] < 0.015
    assert not chosen(posteriors[0])


def test_heavy_tails_widen_the_intervals_as_the_sandwich_does():
    scales = np.random.default_rng(0).choice([0.4, 1.35], (3000, 1))
    model = bp.Model("f =~ " + " + ".join(ITEMS[:5]), rows(3000, pairs={}) * scales, std_lv=True)
    fits = [model.fit(shrink=None, se=se) for se in ("bayes", "sandwich")]
    plain, sandwich = (own.params.query("op == '=~'")["se"].mean() for own in fits)
    assert sandwich > 1.25 * plain
    found = fits[0].average(seed=1).params.query("op == '=~'")["se"].mean()
    assert sandwich * 0.95 < found < sandwich * 1.25


def test_units_order_and_moments_change_nothing(usual):
    changed = ROWS[ITEMS[::-1]][::-1].assign(x1=1000 * ROWS["x1"] + 1e4, x8=ROWS["x8"] / 500)
    turned = "g =~ " + " + ".join(ITEMS[:5:-1]) + "\nf =~ " + " + ".join(ITEMS[5::-1])
    for other in (fitted(changed, turned), fitted(bp.Moments(ROWS.cov(), len(ROWS)))):
        posterior = other.average(seed=2)
        assert chosen(posterior) == set(PAIRS)
        assert posterior.misfit.tolist() == pytest.approx(usual.misfit.tolist(), abs=0.003)
        for column in ("std_all", "std_lower"):
            expected = loading_rows(usual)[column].tolist()
            assert loading_rows(posterior)[column].tolist() == pytest.approx(expected, abs=0.02)


def _with_gaps(data):
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.02)


@pytest.mark.parametrize(
    ("change", "paths", "options"),
    [
        (lambda data: data.map(np.sign) + (data > 1), "", {"ordered": True}),
        (_with_gaps, "", {}),
        (lambda data: data.assign(h=data.index % 2), "", {"group": "h", "equal": ["loadings"]}),
        (lambda data: data.assign(c=data.index // 8), "", {"cluster": "c"}),
        (lambda data: data.assign(y=data["x0"] ** 2), "\ng ~ f + y", {}),
    ],
    ids=["ordinal", "missing", "groups", "design", "paths"],
)
def test_it_works_with_every_kind_of_data(change, paths, options):
    with quietly():
        fit = fitted(change(ROWS[:4000]), SYNTAX + paths, **options)
    posterior = fit.average(seed=1)
    assert chosen(posterior) == set(PAIRS)
    assert 0.025 < posterior.misfit["estimate"] < 0.06
    assert "x0~~x1" in posterior.summary()
    assert posterior.scores().notna().all(axis=None)
    assert "x0~~x1" in "".join(posterior.refit().coef.index)


def test_a_regression_and_a_saturated_model_are_as_without_it(hs):
    for syntax, shrink in (("x1 ~ pen()*x2 + pen()*x3", "alasso"), ("f =~ x1 + x2 + x3", None)):
        fit = bp.Model(syntax, hs).fit(shrink=shrink)
        assert fit.average(seed=1).params.equals(fit.average(seed=1, misfit=False).params)


def test_the_refit_has_the_selected_pairs_and_loadings(usual):
    stated = SYNTAX + " + x5\nx0 ~~ x1\nx3 ~~ x8"
    expected = bp.Model(stated, ROWS, std_lv=True).fit(shrink=None)
    assert usual.refit().coef.to_dict() == pytest.approx(expected.coef.to_dict(), abs=1e-5)


def test_reliability_counts_the_pairs_as_error(usual):
    own = slice(6)
    omega = LOADINGS[own, 0].sum() ** 2 / (COMMON + residual_covariances(0.04))[own, own].sum()
    for found in (usual.reliability().loc["f", "omega"], usual.draws.posterior["omega"][..., 0]):
        assert np.mean(found) == pytest.approx(omega, abs=0.012)


def test_a_missing_factor_is_named_before_any_figure():
    with pytest.warns(bp.PenfaWarning, match="does not fit. The residuals of .*further factor"):
        posterior = bp.Model("f =~ " + " + ".join(ITEMS), ROWS[:800]).fit(shrink=None).average(1)
    summary = posterior.summary()
    assert summary.index("does not fit") < summary.index("Standardized loadings")


def test_it_is_saved_exported_reported_and_checked(usual, tmp_path):
    for again in (bp.load(usual.save(tmp_path / "a.penfa")), bp.Posterior(usual.draws)):
        pd.testing.assert_frame_equal(again.residual_pairs, usual.residual_pairs)
        pd.testing.assert_frame_equal(again.reliability(), usual.reliability())
    assert "residual_pairs" in usual.export(tmp_path / "a.json").read_text()
    assert "Uanhoro, J. O." in usual.report(tmp_path / "a.html").read_text(encoding="utf-8")
    found = bp.check(usual, seed=1)
    assert found.ppp < 0.01
    assert 0.04 < found.indices.loc["rmsea", "mean"] < 0.12
    assert len(bp.plots.residual_pairs(usual).patches) == 2


def test_it_predicts_rows_better_than_the_exact_model():
    fit = fitted(rows(500, minor=0.08))
    with quietly():
        results = {
            name: fit.average(seed=1, misfit=name == "misfit") for name in ("misfit", "exact")
        }
        table = bp.compare(results, seed=1)
    assert table.loc["exact", "elpd_diff"] < -3 * table.loc["exact", "dse"]
    assert 0.1 < table.loc["misfit", "ppp"] < 0.9


def test_rotated_draws_agree_with_esem_and_imply_the_same_moments(hs):
    posterior = fitted(hs, NINE).average(seed=1, misfit=False)
    rotated = posterior.rotated()
    moments = [
        own._draws.problem.layouts[0].observed_moments(own._draws.thinned(20))[1]
        for own in (posterior, rotated)
    ]
    assert moments[1] == pytest.approx(moments[0])
    target = np.where(np.kron(np.eye(3), np.ones((3, 1))), np.nan, 0)
    esem = bp.efa(hs.filter(like="x"), 3, rotation="target", target=target)
    expected = esem.loadings(standardized=True).to_numpy()
    assert rotated.loadings(standardized=True).to_numpy() == pytest.approx(expected, abs=0.07)
    widths = [
        own.params.query("op == '~~' and lhs != rhs").eval("upper - lower")
        for own in (posterior, rotated)
    ]
    assert widths[1].max() < 0.6 * widths[0].max()


@pytest.mark.parametrize(
    "options", [{"std_lv": False}, {"group": "school", "equal": ["loadings", "intercepts"]}]
)
def test_markers_and_linked_groups_are_rotated_too(options, hs, tmp_path):
    with quietly():
        posterior = fitted(hs, NINE, **options).average(seed=1, draws=100)
    rotated = bp.load(posterior.rotated().save(tmp_path / "rotated.penfa"))
    for before, after in zip(posterior._problem.layouts, rotated._problem.layouts, strict=True):
        expected = np.column_stack(
            [part.reshape(20, -1) for part in before.observed_moments(posterior._draws.thinned(20))]
        )
        found = np.column_stack(
            [part.reshape(20, -1) for part in after.observed_moments(rotated._draws.thinned(20))]
        )
        assert found == pytest.approx(expected)
    assert "oblique" in rotated.summary()


def test_what_cannot_be_rotated_says_why(hs):
    with quietly():
        posterior = fitted(hs, NINE + "\nspeed ~ visual").average(seed=1, draws=20)
    with pytest.raises(bp.PenfaError, match="cannot be rotated, because it has paths"):
        posterior.rotated()


def test_many_small_cross_loadings_are_led_by_the_salient_ones():
    loadings = (
        LOADINGS + (LOADINGS == 0) * np.resize([0.15, -0.09, 0.06, -0.15, 0.1, -0.03], 12)[:, None]
    )
    cov = loadings @ FACTORS @ loadings.T
    np.fill_diagonal(cov, 1)
    posterior = fitted(bp.Moments(pd.DataFrame(cov, ITEMS, ITEMS), 20_000)).average(seed=1)
    summary = " ".join(posterior.summary().split())
    assert "Small cross-loadings are many" in summary
    assert summary.index("g=~x5") < summary.index("Rotated loadings")
    assert "salient" in bp.plots.probabilities(posterior).get_xlabel()


def in_groups(means, n=500, broken=()):
    """One factor, with the same large pair in all groups. The `broken` ones have two factors."""
    rng = np.random.default_rng(0)
    frames = []
    for g, mean in enumerate(means):
        values = rng.normal(mean, 1, (n, 1)) * 0.7 + rng.normal(0, 0.55, (n, 8))
        values[:, :2] += rng.normal(0, 0.55, (n, 1))
        if g in broken:
            values[:, 4:] += rng.normal(0, 0.9, (n, 1)) * [1, 1, -1, -1]
        frames.append(pd.DataFrame(values, columns=ITEMS[:8]).assign(g=f"g{g}"))
    return bp.Model("f =~ " + " + ".join(ITEMS[:8]), pd.concat(frames), group="g")


def test_a_pair_that_groups_share_is_no_bias(tmp_path):
    means = np.array([-1, -0.3, 0.3, 1])
    result = in_groups(means, 2000).invariance(seed=1)
    assert chosen(result) == {("x0", "x1")}
    assert not result.items["flagged"].any()
    assert result.factors["mean"].to_numpy() == pytest.approx(means, abs=0.05)
    assert result.loadings(group="g0")["f"].tolist() == pytest.approx([0.7] * 8, abs=0.03)
    assert not result.misfit["fails"].any()
    assert result.refit().fit_indices()["pvalue"] > 0.01
    again = bp.load(result.save(tmp_path / "groups.penfa"))
    assert again.summary() == result.summary()
    assert "misfit" in again.draws.posterior


def test_where_most_groups_fail_the_model_is_blamed():
    with pytest.warns(bp.PenfaWarning) as caught:
        in_groups([0, 0.2, 0.4], broken=[0, 2]).invariance(seed=1)
    assert "does not fit in most groups" in str(caught[0].message)
    assert "Revise the model" in str(caught[0].message)


def test_a_group_in_which_the_model_fails_is_named():
    with pytest.warns(bp.PenfaWarning) as caught:
        result = in_groups([0, 0.2, 0.4], broken=[1]).invariance(seed=1)
    assert "does not fit in group g1 (SRMR" in str(caught[0].message)
    assert result.misfit["fails"].tolist() == [False, True, False]
    assert "does not fit" in result.table("fit", "text")


@pytest.mark.parametrize("link", ["strata", "cluster"])
def test_groups_that_share_strata_or_people_differ_as_precisely_as_in_the_refit(link):
    rng = np.random.default_rng(0)
    unit = np.arange(1200) // (2 if link == "cluster" else 60)
    factor = rng.normal(size=1200)[unit] + 0.4 * rng.normal(size=1200)
    group = np.arange(1200) % 2 if link == "cluster" else rng.integers(2, size=1200)
    data = pd.DataFrame(factor[:, None] + rng.normal(0, 0.5, (1200, 6)), columns=ITEMS[:6])
    data = data.assign(unit=unit, g=group)
    labelled = "f =~ " + " + ".join(f"l{item}*{item}" for item in ITEMS[:6])
    labelled += "".join(f"\n{item} ~ i{item}*1" for item in ITEMS[:6])
    with quietly():
        result = bp.Model(labelled, data, group="g", **{link: "unit"}).invariance(seed=1)
    expected = result.refit().params.query("lhs == 'f' and op == '~1'")["se"].max()
    found = 2 * result.factors.eval("upper - lower").mean() / 3.92
    assert found == pytest.approx(expected, rel=0.15)
    common = result.params.query("lhs == 'x0' and op == '~1'")["se"].mean()
    assert common > 0.9 * data["x0"].groupby(unit).mean().sem() * (link == "cluster")
