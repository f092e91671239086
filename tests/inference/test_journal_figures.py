"""What reviewers ask for, against lavaan and semTools."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import invwishart
from support import NINE, quietly
from test_figures import MLR, regular_gaps

import bayes_penfa as bp

LAVAAN = json.loads((Path(__file__).parent / "journal_figures.json").read_text())
ITEMS = ["N1", "N2", "N3", "N4", "N5", "C1", "C2", "C3"]
EIGHT = "neuro =~ N1 + N2 + N3 + N4 + N5; consc =~ C1 + C2 + C3"
HS = bp.datasets.holzinger_swineford()
BFI = bp.datasets.bfi()[[*ITEMS, "gender"]].dropna()[:800]
SCALAR = {"group": "school", "equal": ["loadings", "intercepts"]}


def continuous(data=HS, **options):
    return bp.Model(NINE, data, **options).fit(shrink=None)


def ordinal(**options):
    with quietly():
        return bp.Model(EIGHT, BFI, ordered=True, **options).fit(shrink=None)


def exported(result, tmp_path):
    sheets = json.loads(result.export(tmp_path / "all.json").read_text())
    return {name: pd.DataFrame(rows) for name, rows in sheets.items()}


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("plain", continuous),
        ("robust", lambda: bp.Model(NINE, HS).fit(shrink=None, se="sandwich")),
        ("gaps", lambda: continuous(regular_gaps(HS))),
        ("groups", lambda: continuous(**SCALAR)),
        ("ordinal", ordinal),
    ],
)
def test_z_values_of_residuals(name, make):
    expected = np.array(LAVAAN["z"][name])
    found = make().residuals(z=True)[: len(expected)].to_numpy()
    below = np.tril_indices(len(expected), -1)
    np.testing.assert_allclose(found[below], expected[below], atol=0.01)


@pytest.mark.parametrize(
    ("name", "make", "method"),
    [
        ("regression", continuous, "regression"),
        ("bartlett", continuous, "bartlett"),
        ("gaps", lambda: continuous(regular_gaps(HS)), "regression"),
        ("ordinal", ordinal, "regression"),
    ],
)
def test_errors_of_scores(name, make, method):
    expected = np.array(LAVAAN["score_errors"][name])
    found = make().scores(method=method, se=True).filter(like="_se")[: len(expected)]
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_robust_indices_of_ordinal_items():
    keys = ["rmsea_robust", "rmsea_robust_lower", "rmsea_robust_upper", "cfi_robust", "tli_robust"]
    found = ordinal().fit_indices()[keys]
    np.testing.assert_allclose(found, list(LAVAAN["robust"]["plain"].values()), atol=3e-4)
    # With groups, lavaan 0.7 divides each group's share of the baseline's factor by the group's
    # share of the rows: 1.83, where its own Gamma gives 0.81. So the CFI and TLI differ.
    found = ordinal(group="gender").fit_indices()[keys[:3]]
    np.testing.assert_allclose(found, list(LAVAAN["robust"]["groups"].values())[:3], atol=3e-4)
    tied = ordinal(group="gender", equal=["thresholds", "loadings"])
    assert tied.fit_indices()[keys].isna().all()
    assert "robust" not in tied.table("indices")


def test_the_rmsea_of_a_difference():
    def of(wide, narrow):
        return bp.anova({"wide": wide, "narrow": narrow})["rmsea_d"].iloc[1]

    models = [bp.Model(NINE, HS, group="school"), bp.Model(NINE, HS, **SCALAR)]
    found = {
        "plain": of(*(model.fit(shrink=None) for model in models)),
        "mlr": of(*(model.fit(**MLR) for model in models)),
        "ordinal": of(
            ordinal(group="gender"), ordinal(group="gender", equal=["thresholds", "loadings"])
        ),
    }
    assert found == pytest.approx(LAVAAN["rmsea_d"], abs=2e-4)


def test_discriminant_validity(tmp_path):
    fit = continuous()
    pairs = exported(fit, tmp_path)["validity"]
    above = np.triu_indices(3, 1)
    for column, name in {
        "htmt": "htmt",
        "htmt2": "htmt2",
        "correlation": "factor_correlations",
    }.items():
        np.testing.assert_allclose(pairs[column], np.array(LAVAAN[name])[above], atol=1e-5)
    np.testing.assert_allclose(
        pairs["root_ave_rhs"] ** 2, np.array(LAVAAN["ave"])[above[1]], atol=1e-5
    )
    assert "No correlation exceeds" in fit.table("validity")
    of_ordinal = exported(ordinal(), tmp_path)["validity"]["htmt2"].item()
    assert of_ordinal == pytest.approx(LAVAAN["ordinal_htmt2"][0][1], abs=1e-4)
    with pytest.raises(bp.PenfaError, match="fewer than two"):
        bp.Model("f =~ x1 + x2 + x3", HS).fit().table("validity")


def test_the_polychoric_matrix(tmp_path):
    fit = ordinal()
    expected = np.array(LAVAAN["polychoric"])
    found = exported(fit, tmp_path)["residuals"]["correlation"]
    np.testing.assert_allclose(found, expected[np.triu_indices(8, 1)], atol=1e-4)
    title, _, first, *_ = fit.table("correlations", "text").splitlines()
    assert (title, first.split()) == ("Polychoric correlations", ["N2", f"{expected[1, 0]:.2f}"])


def test_the_errors_of_a_posteriors_scores_are_the_spread_of_drawn_factors():
    fit = bp.Model(NINE, HS[-120:], std_lv=True).fit(shrink=None)
    with quietly():
        draws = fit.posterior(1000, 1, method="psis", seed=1, include=["scores"])
    spread = draws["posterior"]["scores"].std(["chain", "draw"]).to_numpy()
    errors = bp.Posterior(draws).scores(se=True).filter(like="_se").to_numpy()
    np.testing.assert_allclose((errors / spread).mean(axis=0), 1, atol=0.03)
    assert errors.mean() > fit.scores(se=True).filter(like="_se").to_numpy().mean()


@pytest.mark.parametrize("method", ["regression", "bartlett"])
@pytest.mark.parametrize("ordered", [False, True])
def test_the_errors_of_moderated_scores_are_those_of_groups(method, ordered):
    syntax = "neuro =~ N1 + N2 + N3 + N4 + N5"
    rows = BFI.assign(half=np.arange(len(BFI)) % 2)
    options = {"ordered": ordered, "std_lv": True, "parameterization": "theta"}
    with quietly():
        one = (
            bp.Model(syntax, rows, moderators=["half"], **options)
            .fit()
            .scores(None, method, se=True)
        )
        other = bp.Model(syntax, rows, **options).fit().scores(None, method, se=True)
    assert (one["neuro_se"] / other["neuro_se"]).median() == pytest.approx(1, abs=0.05)


def test_a_negative_scaling_factor_gives_way_to_that_of_2010():
    wide = "f =~ x4 + x5 + x6 + x1 + x2"
    syntaxes = {"wide": wide, "narrow": wide + "; x1 ~~ a*x1; x4 ~~ a*x4"}
    fits = {name: bp.Model(own, HS[180:210]).fit(**MLR) for name, own in syntaxes.items()}
    factors = [fit.fit_indices()[["df", "scaling"]].prod() for fit in fits.values()]
    assert factors[1] < factors[0]
    found = bp.anova(fits).iloc[1]
    assert found["chisq_diff"] == pytest.approx(LAVAAN["strictly_positive"], rel=0.01)


@pytest.mark.parametrize("kind", ["clusters", "imputations"])
def test_z_values_have_unit_variance_where_rows_are_not_plain(kind):
    rng = np.random.default_rng(3)

    def rows(count):
        return 0.7 * (rng.normal(size=(count, 1)) + rng.normal(size=(count, 6)))

    def z_values():
        values = rows(1000)
        options = {}
        if kind == "clusters":
            data = pd.DataFrame(values + rows(100).repeat(10, axis=0), columns=list("abcdef"))
            data["school"] = np.arange(1000) // 10
            options = {"cluster": "school"}
        else:
            # Half of the rows are wholly missing, and are drawn given the others.
            spread = np.cov(values[:500].T) * 499
            covs = invwishart.rvs(499, spread, size=10, random_state=rng)
            drawn = (rng.multivariate_normal(np.zeros(6), cov, 500) for cov in covs)
            frames = [np.vstack([values[:500], own]) for own in drawn]
            data = bp.Imputations([pd.DataFrame(own, columns=list("abcdef")) for own in frames])
        fit = bp.Model("g =~ a + b + c + d + e + f", data, **options).fit(shrink=None)
        return fit.residuals(z=True).to_numpy()[np.triu_indices(6, 1)]

    assert np.std([z_values() for _ in range(40)]) == pytest.approx(1, abs=0.12)
