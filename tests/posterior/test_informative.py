"""Informative priors: their spellings, their densities, their signs and their conflicts."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import quietly

import bayes_penfa as bp
from bayes_penfa.posterior.nuts.whitening import Frame, log_density
from bayes_penfa.posterior.stated import stated_priors
from bayes_penfa.spec.printing import to_syntax

QUIET = {"progress": False, "seed": 1}
SHORT = {"chains": 2, "draws": 600, "tune": 300, **QUIET}
ONE = "f =~ x4 + a*x5 + x6 + x1"
TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"


def estimates(result):
    params = (result if isinstance(result, bp.Posterior) else bp.Posterior(result)).params
    return params.set_index(params["lhs"] + params["op"] + params["rhs"])


def laws(model, given):
    table = model._table
    return {table.names[own.entries[0]]: own.law for own in stated_priors(table, given)}


def test_every_spelling_gives_one_prior(hs):
    model = bp.Model(ONE, hs)
    expected = laws(model, {"f=~x5": (0.8, 0.1)})
    for value in ("normal(.8, 1e-1)", "dnorm(0.8, 100)", stats.norm(0.8, 0.1)):
        assert laws(model, {"a": value}) == expected
    assert laws(model, {"f =~ x5": pm.Normal.dist(0.8, 0.1)})["f=~x5"][1:3] == pytest.approx(
        (0.8, 0.1)
    )
    written = bp.Model(ONE.replace("a*", 'prior("normal(0.8, 0.1)")*'), hs)
    assert laws(written, None) == laws(bp.Model(to_syntax(written._table), hs), None) == expected
    assert laws(written, {"loadings": (0, 1)})["f=~x5"] == expected["f=~x5"]
    assert laws(written, {"f=~x5": (0, 1)})["f=~x5"] != expected["f=~x5"]


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"a": "__import__('os').getcwd()"}, "write a distribution"),
        ({"a": "normal(0, -1)"}, "above 0"),
        ({"a": "normal(0)"}, r"normal\(mean, sd\)"),
        ({"a": stats.weibull_min(2)}, "not among"),
        ({"x4~~x4": "normal(1, 1)"}, r"\[sd\]"),
        ({"f=~x4": (1, 1)}, "fixed.*std_lv"),
        ({"x1~~x4": (2, 0.5)}, "between -1 and 1"),
        ({"a": 3}, "give a pair"),
    ],
)
def test_a_bad_prior_is_refused_with_its_cause(hs, priors, words):
    with pytest.raises(bp.PenfaError, match=words):
        laws(bp.Model(ONE + "; x4 ~~ x1", hs), priors)


def test_the_syntax_points_at_a_bad_prior_and_tells_of_an_unused_one(hs):
    with pytest.raises(bp.PenfaError, match=r"column 17.*not a known"):
        bp.Model('f =~ x1 + prior("eval(1)")*x2 + x3', hs)
    with pytest.warns(bp.PenfaWarning, match="f=~x1 is not used"):
        laws(bp.Model('f =~ prior("normal(1, 1)")*x1 + x2 + x3', hs), None)


@pytest.mark.parametrize(
    ("name", "text", "law", "variable"),
    [
        ("a", "student_t(3, 1, 0.2)", stats.t(3, 1, 0.2), lambda x: x),
        ("a", "double_exponential(1, 0.2)", stats.laplace(1, 0.2), lambda x: x),
        ("a", "lognormal(0, 0.3)", stats.lognorm(0.3), lambda x: x),
        ("a", "normal(1, 0.5) T[,2]", stats.norm(1, 0.5), lambda x: x),
        ("a", "uniform(0, 3)", stats.uniform(0, 3), lambda x: x),
        ("x4~~x4", "gamma(2, 0.5)", stats.gamma(2, scale=2), lambda x: 1 / x),
        ("x4~~x4", "inv_gamma(3, 2)[var]", stats.invgamma(3, scale=2), lambda x: x),
        ("x4~~x4", "cauchy(0, 1)[sd]", stats.cauchy(), np.sqrt),
    ],
)
def test_the_compiled_density_is_scipys(hs, name, text, law, variable):
    density = bp.Model(ONE, hs)._full_prior(None, None, {name: text})
    (own,) = density.laws
    size = len(density.coordinates)
    compiled = log_density(density, Frame(np.zeros(size), np.eye(size)))
    step = 1e-6 * np.eye(size)[own]

    def gap(v):
        theta, nudged = density.theta(np.array([v, v + step]))
        stretch = abs(variable(nudged[own]) - variable(theta[own])) / 1e-6
        expected = law.logpdf(variable(theta[own])) + np.log(stretch)
        return compiled(v)[0] + density.problem.likelihood.at(theta).loss - expected

    v = density.starting_position() + 0.05
    assert gap(v) == pytest.approx(gap(v + 3e5 * step), abs=1e-4)
    slope = (compiled(v + step)[0] - compiled(v - step)[0]) / 2e-6
    assert compiled(v)[1][own] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("std_lv", [True, False])
def test_averaging_under_priors_agrees_with_nuts(hs, std_lv):
    priors = {"f=~x2": (0.6, 0.05), "x4~~x4": (0.65, 0.03), "g~~f": (0.35, 0.05)}
    model = bp.Model(TWO, hs, std_lv=std_lv)
    averaged = model.fit(shrink=None).average(priors=priors, misfit=False, **QUIET)
    with quietly():
        exact = estimates(model.sample(priors=priors, **SHORT))
    ours = estimates(averaged)
    assert ((ours["estimate"] - exact["estimate"]) / exact["se"]).abs().max() < 0.35
    np.testing.assert_allclose(ours["se"], exact["se"], rtol=0.17)
    assert "square root of x4~~x4" in averaged.summary()


def test_a_prior_by_name_replaces_the_mixture_and_outlasts_saving(sparse_fit, tmp_path):
    averaged = sparse_fit.average(priors={"verbal=~x2": (0.05, 0.005)}, misfit=False, **QUIET)
    row = estimates(averaged).loc["verbal=~x2"]
    assert (row["estimate"], row["se"]) == pytest.approx((0.05, 0.005), abs=0.001)
    back = bp.load(averaged.save(tmp_path / "saved.penfa"))
    assert back.summary() == averaged.summary()
    with quietly():
        sweep = back.sensitivity([(0.001, 0.3)], **QUIET)
    assert "verbal=~x2" not in sweep.index
    assert not sweep.isna().any(axis=None)
    with pytest.raises(bp.PenfaError, match="takes normal priors"):
        sparse_fit.average(priors={"visual=~x1": "cauchy(0, 1)"})


def test_a_prior_on_a_loading_turns_its_factor(hs):
    model = bp.Model(TWO + "; g ~ f", hs.assign(x1=-hs["x1"]), std_lv=True)
    priors = {"f=~x3": (0.7, 0.15), "g~f": (0.5, 0.1)}
    averaged = model.fit(shrink=None).average(priors=priors, misfit=False, **QUIET)
    with quietly():
        sampled = bp.Posterior(model.sample(priors=priors, **SHORT))
    for result in (averaged, sampled):
        found = estimates(result)["estimate"][["f=~x1", "f=~x3", "g~f"]]
        assert found.tolist() == pytest.approx([-0.9, 0.66, 0.51], abs=0.06)
        assert "conflicts" not in result.summary()
    with pytest.warns(bp.PenfaWarning, match="Most items load negatively on f"):
        model.fit(shrink=None).average(priors={"g~f": (0.3, 0.5)}, misfit=False, **QUIET)


def test_a_conflict_gives_what_the_data_say_alone(hs):
    fit = bp.Model(TWO, hs, std_lv=True).fit(shrink=None)
    with pytest.warns(bp.PenfaWarning, match=r"g=~x5 \(prior 0.8 with sd 0.005, data about 1.1"):
        fit.average(priors={"g=~x5": (0.8, 0.005)}, misfit=False, **QUIET)
    with pytest.warns(bp.PenfaWarning, match="opposite sign would agree"):
        fit.average(priors={"f~~g": (-0.4, 0.2)}, misfit=False, **QUIET)


def test_small_priors_in_the_syntax_are_bsem(hs):
    small = 'prior("normal(0, 0.1)")*'
    syntax = (
        f"{TWO}; f =~ {small}x4 + {small}x5 + {small}x6; g =~ {small}x1 + {small}x2 + {small}x3"
    )
    written = bp.Model(syntax, hs, std_lv=True)._full_prior(None, None, None)
    bare = bp.Model(TWO, hs, std_lv=True, cross_loadings=True)._full_prior("bsem", None, None)
    assert written.coordinates == bare.coordinates
    assert written.coverage == bare.coverage
