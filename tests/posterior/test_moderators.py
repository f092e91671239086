"""Item bias along moderators, on populations whose slopes are known."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from support import data_file, quietly

import bayes_penfa as bp
from bayes_penfa.cli import main
from bayes_penfa.estimation.starts import starting_points

ITEMS = [f"x{j}" for j in range(6)]
ONE = "f =~ " + " + ".join(ITEMS)
TWO = "f =~ x0 + x1 + x2; g =~ x3 + x4 + x5 + x2; x0 ~~ x3"
BOTH = ["age", "sex"]


def rows(n=900, seed=3):
    """x0 is easier with age, x3 for men, and x5 loads less in the town c."""
    rng = np.random.default_rng(seed)
    age, sex, town = rng.normal(size=n), rng.integers(2, size=n), rng.integers(3, size=n)
    factor = 0.3 * age - 0.4 * (sex - 0.5) + np.exp(0.1 * age) * rng.normal(size=n)
    values = 0.8 * factor[:, None] + rng.normal(0, 0.6, (n, 6))
    values[:, 0] += 0.3 * age
    values[:, 3] += 0.5 * sex
    values[:, 5] -= 0.5 * factor * (town == 2)
    return pd.DataFrame(values, columns=ITEMS).assign(
        age=45 + 12 * age, sex=np.array(["f", "m"])[sex], town=np.array(list("abc"))[town]
    )


ROWS = rows()


def cut(data, items=ITEMS):
    return data.assign(**{x: np.digitize(data[x], [-0.5, 0.6]) + 0 * data[x] for x in items})


def with_gaps(data):
    gaps = np.random.default_rng(1).random((len(data), 6)) < 0.1
    return data.assign(**data[ITEMS].mask(gaps))


def analysed(data=ROWS, moderators=(*BOTH, "town"), **options):
    model = bp.Model(ONE, data, moderators=list(moderators), **options)
    return model.invariance(seed=1, progress=False)


def flags(result):
    return set(map(tuple, result.items.query("flagged")[["moderator", "item"]].to_numpy()))


def near_the_start(model):
    problem = model._problem("ridge", None, None)
    start = next(starting_points(problem))
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(start.theta))) * start.units
    return problem, start.theta + noise[0], 1e-5 * noise[1]


@pytest.fixture(scope="module")
def usual():
    return analysed()


def test_it_finds_the_biased_items_and_the_effects(usual):
    assert flags(usual) == {("age", "x0"), ("sex", "x3"), ("town=c", "x5")}
    effects = usual.factors.set_index("moderator")
    assert list(effects.index) == ["age", "sex", "town=b", "town=c"]
    assert pd.Series([0.3, -0.4, 0, 0], effects.index).between(effects.lower, effects.upper).all()
    assert (effects.upper - effects.lower).max() < 0.4
    assert effects.loc["age", "sd_ratio_lower"] < np.exp(0.1) < effects.loc["age", "sd_ratio_upper"]
    assert "weaker loading" in usual.summary()
    assert "f falls with sex (m against f) by" in " ".join(usual.summary().split())


def test_units_and_the_order_of_rows_and_levels_change_nothing(usual):
    data = ROWS[::-1].assign(age=ROWS["age"] * 365 - 7, x1=ROWS["x1"] * 1000)
    data["town"] = pd.Categorical(data["town"], list("cab"))
    other = analysed(data)
    cells = ["moderator", "item"]
    found = other.items.set_index(cells).loc[usual.items.set_index(cells).index]
    assert found["probability"].to_numpy() == pytest.approx(usual.items["probability"], abs=0.06)
    assert other.factors["mean"][:2].tolist() == pytest.approx(usual.factors["mean"][:2], abs=0.01)


def test_one_two_valued_moderator_agrees_with_groups():
    along = analysed(moderators=["sex"])
    groups = bp.Model(ONE, ROWS, group="sex").invariance(seed=1)
    for name in ("loglik", "npar"):
        assert along.tests[name].tolist() == pytest.approx(groups.tests[name].tolist(), abs=1e-4)
    means = groups.factors.set_index("group")["mean"]
    assert along.factors["mean"][0] == pytest.approx(means["m"] - means["f"], abs=0.02)
    of_men = groups.items.query("group == 'm'")
    assert along.items["probability"].tolist() == pytest.approx(
        of_men["probability"].tolist(), abs=0.1
    )


def test_the_refit_frees_what_is_flagged_and_the_scores_lose_the_bias(usual):
    slopes = usual.refit().params.query("op == '@' and lhs.str.match('x.~1|f=~')")
    assert set(slopes["lhs"] + "@" + slopes["rhs"]) == {
        *("x0~1@age", "x3~1@sex", "x5~1@town=c", "f=~x5@town=c")
    }
    # Two people who differ by just the bias stand alike.
    pair = pd.DataFrame(0.0, [0, 1], ITEMS).assign(age=45, sex=["f", "m"], town="a", x3=[0, 0.5])
    assert np.ptp(usual.scores(pair, "bartlett")["f"]) < 0.05
    assert usual.scores(ROWS[:5]).to_numpy() == pytest.approx(usual.scores()[:5].to_numpy())


def test_the_penalized_fit_keeps_those_slopes(tmp_path):
    fit = bp.Model(ONE, ROWS, moderators=BOTH).fit()
    assert fit.converged
    assert fit.coef[["x0~1@age", "x3~1@sex"]].tolist() == pytest.approx([0.3, 0.5], abs=0.1)
    assert fit.params.query("type == 'pen'")["shrunk"].mean() > 0.7
    assert bp.load(fit.save(tmp_path / "fit.penfa")).summary() == fit.summary()
    assert "x0~1" in fit.export(tmp_path / "fit.csv").read_text()


def test_the_normal_loss_is_scipys_density_with_exact_derivatives():
    data = with_gaps(ROWS[:120])
    problem, theta, step = near_the_start(bp.Model(TWO, data, moderators=BOTH, std_lv=True))
    loss = problem.likelihood
    point, above, below = (loss.at(theta + k * step) for k in (0, 1, -1))
    models = loss.models(theta, problem.sample.moderators.coded(problem.sample.rows.moderators))
    expected = sum(
        stats.multivariate_normal.logpdf(row[seen], mean[seen], cov[seen][:, seen])
        for row, mean, cov in zip(problem.sample.rows.values, models.mean, models.cov, strict=True)
        for seen in [~np.isnan(row)]
    )
    assert point.loss == pytest.approx(-expected)
    assert point.gradient @ step == pytest.approx((above.loss - below.loss) / 2, rel=1e-5)
    slopes = problem.table.is_slope
    change = (loss.at(theta + step * slopes).gradient - loss.at(theta - step * slopes).gradient) / 2
    found = point.information("hessian").times(step * slopes)
    assert found[slopes] == pytest.approx(change[slopes], rel=1e-4, abs=1e-10)


def test_the_pairwise_loss_has_its_gradient_with_mixed_items_and_gaps():
    data = with_gaps(cut(ROWS[:200], ITEMS[1:5]))
    model = bp.Model(TWO, data, moderators=BOTH, ordered=ITEMS[1:5])
    problem, theta, step = near_the_start(model)
    point, above, below = (problem.likelihood.at(theta + k * step) for k in (0, 1, -1))
    assert point.gradient @ step == pytest.approx((above.loss - below.loss) / 2, rel=1e-5)


def test_the_pymc_graph_is_the_same_likelihood():
    from bayes_penfa.posterior.priors.graphs import flat_model

    model = bp.Model(TWO, with_gaps(ROWS[:60]), moderators=BOTH)
    problem, theta, _ = near_the_start(model)
    graph = flat_model(problem, theta, None, confined=False)
    logp = graph.compile_fn(graph.logp(), mode="FAST_COMPILE")({"theta": theta})
    assert logp == pytest.approx(-problem.likelihood.at(theta).loss)
    assert "item_slopes_shares" in model.to_pymc(bp.Mixture()).named_vars


def test_ordinal_items_with_gaps_and_a_design():
    data = with_gaps(cut(ROWS)).assign(w=np.resize([1, 2], len(ROWS)), school=ROWS.index // 5)
    result = analysed(data, BOTH, ordered=True, weights="w", cluster="school")
    assert flags(result) == {("age", "x0"), ("sex", "x3")}
    assert result.factors["mean"].tolist() == pytest.approx([0.3, -0.4], abs=0.13)
    assert result.scores()["f"].corr(ROWS[ITEMS].mean(axis=1)) > 0.85


def test_a_shared_residual_pair_is_freed_and_not_flagged():
    shared = np.random.default_rng(2).normal(0, 0.6, len(ROWS))
    result = analysed(ROWS.assign(x1=ROWS["x1"] + shared, x2=ROWS["x2"] + shared), BOTH)
    assert result.residual_pairs.query("selected")[["lhs", "rhs"]].values.tolist() == [["x1", "x2"]]
    assert flags(result) == {("age", "x0"), ("sex", "x3")}
    assert "x1~~x2" in result.refit().coef


def test_bias_that_is_not_linear_shows_in_the_plot_and_a_square_finds_it():
    z = (ROWS["age"] - 45) / 12
    data = ROWS.assign(x1=ROWS["x1"] + 0.3 * z**2)
    with pytest.warns(bp.PenfaWarning, match=r"x1 does not follow .* Add age\^2"):
        linear = analysed(data, BOTH)
    # The product of a loading's slope and a huge one of the factor could mimic the square.
    assert 0 < linear.factors["mean"][0] < 0.5
    ax = bp.plots.item(linear, "x1", moderator="age")
    middle = ax.containers[1][0].get_ydata().astype(float)
    assert min(middle[0], middle[-1]) > middle[len(middle) // 2] + 0.3
    pyplot.close("all")
    bent = analysed(data, [*BOTH, "age^2", "age:sex"])
    assert flags(bent) == {("age", "x0"), ("age^2", "x1"), ("sex", "x3")}
    assert bent.factors["mean"][0] == pytest.approx(0.3, abs=0.07)


def test_the_command_line_reports_and_saves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ROWS.assign(age=ROWS["age"].mask(ROWS.index < 7, 999)).to_csv("rows.csv", index=False)
    (tmp_path / "model.txt").write_text(ONE)
    line = "invariance model.txt rows.csv --moderators age,sex --missing-codes 999 --tests"
    assert main([*line.split(), "--save", "found.penfa", "--report", "found.html"]) == 0
    assert "Dropped 7 of 900 rows" in " ".join(capsys.readouterr().out.split())
    assert flags(bp.load("found.penfa")) == {("age", "x0"), ("sex", "x3")}
    assert "Bauer, D. J. (2017)" in (tmp_path / "found.html").read_text()


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"z": 1}, {}, "z is 1 in all"),
        ({"z": ROWS["age"] * 2}, {}, "age, z are collinear"),
        ({"z": ROWS.index + 100}, {}, "identifier"),
        ({"z": [f"said {k % 300}" for k in ROWS.index]}, {}, "free text"),
        ({"z": np.where(ROWS.index < 3, "other", ROWS["town"])}, {}, r"'other' \(3\)"),
        ({"z": np.where(ROWS.index < 3, "n/a?", ROWS["age"].abs())}, {}, "not a number"),
        ({}, {"moderators": ["x0"]}, "both a moderator and an item"),
        ({}, {"moderators": ["agee"]}, "age"),
        ({}, {"moderators": ["age"], "group": "sex"}, "sex among the moderators"),
        ({}, {"moderators": ["age"], "time": "town", "person": "sex"}, "cannot be combined"),
    ],
)
def test_bad_moderators_are_refused(columns, options, words):
    with quietly(), pytest.raises(bp.PenfaError, match=words):
        bp.Model(ONE, ROWS.assign(**columns), **{"moderators": ["age", "z"]} | options)


def test_far_values_get_a_warning_and_skewed_ones_do_not():
    with pytest.warns(bp.PenfaWarning, match="age is 999 in 4 row"):
        bp.Model(ONE, ROWS.assign(age=ROWS["age"].mask(ROWS.index < 4, 999)), moderators="age")
    model = bp.Model(ONE, ROWS.assign(age=np.exp(ROWS["age"] / 20)), moderators="age")
    assert "Moderators" in repr(model)


def test_the_pilot_does_not_run_off_where_few_people_stand():
    """Among the 68 women, Na13's uniqueness could fall to zero along age."""
    data = pd.read_csv(data_file("ds14.csv"))
    syntax = "\n".join(f"{s}_ =~ " + " + ".join(data.filter(regex=f"^{s}")) for s in ("Si", "Na"))
    fit = bp.Model(syntax, data, moderators=["Age", "Male", "Age:Male"]).fit()
    assert fit.eta["shrink:loading_slopes"] < 0.1


def test_an_effect_that_moves_into_the_intercepts_is_not_silent():
    bent = ROWS.assign(**ROWS[ITEMS].add(0.9 * (ROWS["age"] - 45) / 12, axis=0))
    with pytest.warns(bp.PenfaWarning, match="Most items of f along age have large slopes"):
        bp.Model(ONE + "; x5 ~ a*1", bent.assign(x5=ROWS["x5"]), moderators=["age"]).fit()


def test_the_draws_of_a_comparison_are_no_posterior():
    for options in ({"moderators": ["age"]}, {"group": "sex"}):
        with quietly():
            draws = bp.Model(ONE, ROWS, **options).invariance(seed=1, draws=50).draws
        with pytest.raises(bp.PenfaError, match="Use the result itself"):
            bp.Posterior(draws)


def test_a_negative_code_in_a_positive_moderator_is_named():
    ages = ROWS["age"].clip(5).round()
    with pytest.warns(bp.PenfaWarning, match="age is -9 in 12 row"):
        bp.Model(ONE, ROWS.assign(age=ages.mask(ROWS.index < 12, -9)), moderators=["age"])
    for signed in (ages - 20, np.sign(ages - 45)):
        assert "Moderators" in repr(bp.Model(ONE, ROWS.assign(age=signed), moderators=["age"]))
