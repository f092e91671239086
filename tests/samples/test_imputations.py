"""Imputations, against Rubin's rules from R's mice and from separate fits."""

import numpy as np
import pandas as pd
import pytest
from support import case

import bayes_penfa as bp

MICE = case("r_figures")["mice"]
ITEMS = [f"x{k}" for k in range(1, 7)]
SIX = "visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6"


@pytest.fixture
def frames(hs):
    found = [hs.round(3) for _ in MICE["values"]]
    for frame, values in zip(found, MICE["values"], strict=True):
        frame.loc[MICE["lost"], "x1"] = values
    return found


def test_a_regression_agrees_with_mice(frames):
    fit = bp.Model("x1 ~ x2 + x4", bp.Imputations(frames)).fit(shrink=None)
    slopes = fit.params.query("op == '~'")
    np.testing.assert_allclose(slopes["estimate"], MICE["estimate"], atol=1e-5)
    # lm() divides by the rows less three.
    np.testing.assert_allclose(slopes["se"], MICE["se"], rtol=0.007)
    np.testing.assert_allclose(slopes["fmi"], MICE["fmi"], atol=0.005)
    np.testing.assert_allclose(fit._estimate.row_dfs[slopes.index], MICE["df"], rtol=0.03)


def test_a_factor_model_agrees_with_rubins_rules_on_lavaans_fits(frames):
    fit = bp.Model(SIX, bp.Imputations(frames), std_lv=True).fit(shrink=None)
    free = fit.params.query("type == 'free'")
    np.testing.assert_allclose(free["estimate"], MICE["factors"]["estimate"], atol=0.01)
    np.testing.assert_allclose(free["se"], MICE["factors"]["se"], rtol=0.03)


@pytest.mark.parametrize("options", [{"ordered": True}, {"cluster": "room"}, {"group": "school"}])
def test_pooling_is_rubins_rules(frames, options):
    frames = [own.assign(room=own.index // 3) for own in frames[:4]]
    if "ordered" in options:
        frames = [1 * (own[ITEMS] > frames[0][ITEMS].mean()) for own in frames]

    def params(data):
        fit = bp.Model(SIX, data, std_lv=True, **options).fit(shrink=None, se="sandwich")
        return fit.params.query("type == 'free' and op == '=~'")

    each = list(map(params, frames))
    estimates = np.array([own["estimate"] for own in each])
    total = np.mean([own["se"] ** 2 for own in each], axis=0) + 1.25 * estimates.var(0, ddof=1)
    pooled = params(bp.Imputations(frames))
    np.testing.assert_allclose(pooled["estimate"], estimates.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(pooled["se"], np.sqrt(total), rtol=0.06)


def test_copies_of_one_data_set_are_that_data_set(hs):
    pooled, plain = (bp.Model(SIX, own).fit(shrink=None) for own in (bp.Imputations([hs] * 3), hs))
    columns = ["estimate", "se", "lower", "pvalue"]
    np.testing.assert_allclose(pooled.params[columns], plain.params[columns], atol=1e-8)
    indices = pooled.fit_indices()[["chisq_scaled", "pvalue_scaled", "cfi_robust"]]
    np.testing.assert_allclose(indices, plain.fit_indices()[["chisq", "pvalue", "cfi"]])


def test_every_layout_gives_the_same_fit(hs, frames):
    stacked = pd.concat([own.assign(k=k) for k, own in enumerate([hs.assign(x1=np.nan), *frames])])
    wide = hs.round(3).assign(**{f"pv{k}": own["x1"] for k, own in enumerate(frames)})
    layouts = [
        bp.Imputations([frames[0], *(own[::-1] for own in frames[1:])]),
        bp.Imputations(stacked.reset_index(drop=True), column="k"),
        bp.Imputations(wide, plausible={"x1": "pv*"}),
    ]
    right = bp.Model(SIX, bp.Imputations(frames), group="school").fit(shrink=None)
    for layout in layouts:
        fit = bp.Model(SIX, layout, group="school").fit(shrink=None)
        pd.testing.assert_frame_equal(fit.params, right.params)
    each = [right.scores(own) for own in frames]
    np.testing.assert_allclose(right.scores(), np.mean(each, axis=0), atol=1e-10)


def test_bad_imputations_are_refused(hs):
    def model(*frames, **options):
        return bp.Model(SIX, bp.Imputations(frames), **options)

    calls = {
        "only one imputation": lambda: model(hs),
        "One table is only one": lambda: bp.Imputations(hs),
        "other rows.*it has 300": lambda: model(hs, hs[1:]),
        "other rows.*same name": lambda: model(hs[:-1], hs[1:]),
        "other columns.*x9": lambda: model(hs, hs.drop(columns="x9")),
        r"still missing in imputation 2: x2 \(1\)": lambda: model(
            hs, hs.assign(x2=hs["x2"].where(hs.index > 0))
        ),
        "school differs": lambda: model(hs, hs.assign(school="Pasteur"), group="school"),
        "equally many": lambda: bp.Imputations(hs, plausible={"a": ["x1", "x2"], "b": "x*"}),
        "no gaps for auxiliary": lambda: model(hs, hs, auxiliary=["x9"]),
        "imputed values as observed": lambda: model(hs, hs).fit(shrink=None).bootstrap(2),
        "would take the imputed values as observed: it rests": lambda: (
            model(hs, hs).fit().posterior(method="nuts")
        ),
    }
    for words, call in calls.items():
        with pytest.raises(bp.PenfaError, match=words):
            call()
