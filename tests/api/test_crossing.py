"""Every feature of the data with every result and method.

The suite takes six combinations, in which each pair of features meets in all four ways.
`FULL_CROSSING=1 pytest tests/api/test_crossing.py` takes all 128, and the slow methods too.
"""

import os
from functools import cached_property
from itertools import combinations, compress, product

import numpy as np
import pandas as pd
import pytest

import bayes_penfa as bp

FEATURES = ("ordinal", "groups", "gaps", "weights", "cluster", "strata", "covariate")
FURTHER = [
    ("ordinal", "groups", "weights", "replicates", "imputed"),
    ("gaps", "auxiliary", "covariate"),
    ("groups", "gaps", "weights", "replicates", "auxiliary"),
    ("ordinal", "groups", "gaps", "cluster", "auxiliary"),
    ("ordinal", "gaps", "weights", "replicates", "covariate"),
    ("ordinal", "imputed", "covariate"),
    ("groups", "imputed"),
    ("imputed", "weights", "cluster", "strata", "covariate"),
]
"""With features that exclude some of the others. The suite takes the first."""
FULL = bool(os.environ.get("FULL_CROSSING"))
ITEMS = [f"x{k}" for k in range(1, 8)]
SEEDED = {"seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_penfa.PenfaWarning", "error::RuntimeWarning")


def chosen_combinations():
    """Each feature is in the first combination, and in its own two of the other five."""
    if FULL:
        return [tuple(compress(FEATURES, own)) for own in product([0, 1], repeat=len(FEATURES))]
    places = dict(zip(FEATURES, combinations(range(5), 2), strict=False))
    return [FEATURES, *(tuple(name for name in FEATURES if k in places[name]) for k in range(5))]


def survey(features):
    """Two factors, with a cross-loading of x3, and an intercept of x2 that differs by group."""
    rng = np.random.default_rng(0)
    n = 720
    unit = np.arange(n) // 4
    stratum = unit % 6
    second = unit // 6 % 2
    z = rng.normal(size=n)
    factors = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n)
    factors += 0.4 * rng.normal(size=(n // 4, 2))[unit] + 0.1 * stratum[:, None]
    factors[:, 0] += 0.4 * z + 0.3 * second
    loadings = np.array([[0.8, 0.7, 0.6, 0.7, 0, 0, 0], [0, 0, 0.4, 0, 0.8, -0.7, 0.7]])
    values = factors @ loadings + rng.normal(0, 0.6, (n, len(ITEMS)))
    values[:, 1] += 0.6 * second * ("groups" in features)
    if "ordinal" in features:
        values = np.digitize(values, [-0.6, 0.3, 1.2]).astype(float)
    if "gaps" in features:
        values[:, [1, 5]] += np.where(rng.random((n, 2)) < 0.15, np.nan, 0)
    columns = {"z": z, "w": rng.uniform(0.5, 2, n), "unit": unit, "stratum": stratum}
    data = pd.DataFrame(values, columns=ITEMS).assign(**columns, g=np.array(["a", "b"])[second])
    if "replicates" in features:
        halves = rng.choice([0.5, 1.5], (n // 4, 60))[unit]
        data = data.join(pd.DataFrame(halves * data[["w"]].to_numpy()).add_prefix("w_"))
    if "imputed" in features:
        others = {f"x2_{k}": data["x2"].mask(rng.random(n) < 0.1, data["x1"]) for k in range(3)}
        data = data.assign(**others)
    return data.assign(helper=factors.sum(axis=1) + rng.normal(size=n))


def rearranged(data, features):
    """The same survey in another order of rows and columns, in other units, with other labels."""
    rng = np.random.default_rng(1)
    units = 1 if "ordinal" in features else np.repeat([30, 0.2], [4, 3])
    data = data.assign(
        **data[ITEMS] * units,
        z=data["z"] * 50,
        **data.filter(regex="^w") * 1000,
        **data.filter(regex="^x2_") * (1 if "ordinal" in features else 30),
        helper=1 - 7 * data["helper"],
        unit="c" + data["unit"].astype(str),
        stratum=-data["stratum"],
    )
    # The first row stays, since its group is the reference.
    return data.iloc[[0, *rng.permutation(np.arange(1, len(data)))], rng.permutation(data.shape[1])]


class Analyses:
    """Each kind of result of one data set."""

    def __init__(self, features, data):
        self.features = features
        self.data = data
        design = {"weights": "w", "cluster": "unit", "strata": "stratum"}
        self.design = {name: column for name, column in design.items() if name in features}
        self.ordered = "ordinal" in features
        self.given = data
        if "replicates" in features:
            self.design["replicates"] = bp.Replicates("w_*", "brr", fay=0.5)
        if "auxiliary" in features:
            self.design["auxiliary"] = ["helper"]
        if "imputed" in features:
            self.given = bp.Imputations(data, plausible={"x2": "x2_*"})

    def model(self, **options):
        syntax = "f =~ x1 + x2 + x3 + x4; h =~ x5 + x6 + x7"
        if "covariate" in self.features:
            syntax += "; f + h ~ z"
        group = "g" if "groups" in self.features else None
        options |= self.design | {"group": group, "ordered": self.ordered}
        return bp.Model(syntax, self.given, std_lv=True, **options)

    @cached_property
    def plain(self):
        return self.model().fit(shrink=None, se="sandwich")

    @cached_property
    def sparse(self):
        # The default smoothing is a constant in the data's units.
        return self.model(cross_loadings=True).fit(smoothing=1e-13)

    @cached_property
    def refit(self):
        return self.sparse.refit()

    @cached_property
    def averaged(self):
        return self.sparse.average(draws=150, **SEEDED)

    @cached_property
    def explored(self):
        return bp.efa(self.given, 2, variables=ITEMS, ordered=self.ordered, **self.design)

    @cached_property
    def compared(self):
        return self.model().invariance(draws=150, **SEEDED)

    @property
    def is_comparable(self):
        return "groups" in self.features and "covariate" not in self.features


@pytest.fixture(
    scope="module",
    params=chosen_combinations() + FURTHER[: None if FULL else 1],
    ids=lambda own: "+".join(own) or "-",
)
def own(request):
    return Analyses(request.param, survey(request.param))


@pytest.fixture(scope="module")
def other(own):
    return Analyses(own.features, rearranged(own.data, own.features))


def assert_close(one, other, tolerance):
    np.testing.assert_allclose(one, other, atol=tolerance, rtol=tolerance)


def assert_same_fit(one, other, tolerance):
    assert one.converged
    assert one.admissible
    columns = ["std_all", "std_se", "pvalue"]
    assert_close(one.params[columns], other.params[columns], tolerance)
    for method in ("fit_indices", "residuals", "r_squared", "reliability"):
        assert_close(getattr(one, method)(), getattr(other, method)(), tolerance)
    for method in ("regression", "bartlett"):
        scores = [own.scores(method=method, se=True) for own in (one, other)]
        assert_close(scores[0], scores[1].sort_index(), tolerance)


def assert_same_draws(one, other, centre, ends):
    """Two runs of 600 draws agree within their Monte Carlo error."""
    widths = [frame[ends[1]] - frame[ends[0]] for frame in (one, other)]
    varies = widths[0] > 0.05
    assert ((one[centre] - other[centre]).abs() < 0.15 * widths[0])[varies].all()
    assert (widths[1] / widths[0])[varies].median() == pytest.approx(1, abs=0.1)


def test_the_chosen_combinations_cover_all_pairs():
    for pair in combinations(FEATURES, 2):
        assert len({tuple(name in own for name in pair) for own in chosen_combinations()}) == 4


def test_order_and_units_change_no_fit(own, other):
    assert_same_fit(own.plain, other.plain, 1e-4)
    assert_same_fit(own.sparse, other.sparse, 3e-3)
    assert_same_fit(own.refit, other.refit, 1e-4)


def test_order_and_units_change_no_exploration(own, other):
    found, right = own.explored, other.explored
    assert_close(found.loadings(standardized=True), right.loadings(standardized=True), 1e-4)
    assert_close(found.fit_indices(), right.fit_indices(), 1e-3)
    assert_close(found.scores(), right.scores().sort_index(), 1e-4)
    assert_close(
        found.parallel_analysis().astype(float), right.parallel_analysis().astype(float), 1e-4
    )


def test_order_and_units_change_no_average(own, other):
    frames = own.averaged.params, other.averaged.params
    assert_same_draws(*frames, "std_all", ["std_lower", "std_upper"])


def test_order_and_units_change_no_comparison_of_groups(own, other):
    if not own.is_comparable:
        with pytest.raises(bp.PenfaError, match=r"one group|cannot take paths"):
            own.model().invariance()
        return
    assert_same_draws(own.compared.factors, other.compared.factors, "mean", ["lower", "upper"])
    columns = ["chisq", "df", "chisq_diff"]
    assert_close(own.compared.tests[columns], other.compared.tests[columns], 1e-4)


def test_equal_weights_equal_none(own):
    if "replicates" in own.features:
        pytest.skip("the replicates are on the scale of the weights")
    rest = tuple(name for name in own.features if name != "weights")
    equal, none = (Analyses(names, own.data.assign(w=3.0)) for names in ((*rest, "weights"), rest))
    # A design changes the default information.
    fits = [
        own.model().fit(shrink=None, se="sandwich", information="fisher") for own in (equal, none)
    ]
    assert_same_fit(*fits, 1e-6)
    if none.ordered or {*none.design} - {
        "auxiliary"
    }:  # Otherwise only the weighted fit is tuned by a sandwich.
        assert_same_fit(equal.sparse, none.sparse, 1e-4)


def test_saving_changes_nothing(own, tmp_path):
    results = [own.plain, own.sparse, own.refit, own.averaged, own.explored]
    for result in [*results, own.compared] if own.is_comparable else results:
        loaded = bp.load(result.save(tmp_path / "result.penfa"))
        assert loaded.summary() == result.summary()
        assert_close(loaded.loadings(standardized=True), result.loadings(standardized=True), 1e-9)
        assert_close(loaded.scores(own.data[:5]), result.scores(own.data[:5]), 1e-9)


def test_every_method_works_or_is_refused_in_words(own, tmp_path):
    fit = own.sparse
    model = own.model(cross_loadings=True)
    inexact = own.ordered or bool(own.design) or "imputed" in own.features
    not_redrawn = bool({"imputed", "replicates"} & {*own.features})
    sample = fit._problem.sample
    has_no_z = "groups" in own.features and bool(sample.design and sample.design.links_groups)
    has_no_z |= "auxiliary" in own.features and not own.ordered
    # Each call, and whether it is to be refused.
    calls = [
        (lambda: fit.interval(lambda theta: theta.iloc[0], seed=1, draws=20), False),
        (lambda: own.plain.bootstrap(2, **SEEDED), not_redrawn),
        (lambda: own.plain.stability(2, **SEEDED), not_redrawn),
        (lambda: bp.Posterior(fit.posterior(25, seed=1)).summary(), False),
        (lambda: model.path(etas=[0.001, 0.01]).best(), False),
        (
            lambda: model.fit(shrink=bp.Lasso(eta=0.05), solver="ecm", tolerance=0.1),
            own.ordered or "auxiliary" in own.features,
        ),
        (lambda: fit.diagnose(200), inexact),
        (lambda: bp.anova({"plain": own.plain, "more": more_loadings(own)}), False),
        (lambda: bp.simulate(fit, seed=1), False),
        (lambda: own.explored.intervals(seed=1, draws=20), False),
        (lambda: [fit.table(kind) for kind in fit._tables() if kind != "residual_z"], False),
        (lambda: fit.table("residual_z"), has_no_z),
        (lambda: own.averaged.export(tmp_path / "all.json"), False),
    ]
    if own.is_comparable:
        calls.append((own.compared.refit, False))
    if FULL:
        calls += slow_calls(own, tmp_path, inexact, not_redrawn)
    for call, is_refused in calls:
        if is_refused:
            with pytest.raises(
                bp.PenfaError, match=r"ordinal|survey design|imput|replicate|auxiliary"
            ):
                call()
        else:
            call()


def more_loadings(own):
    plain = own.model()
    options = own.design | {"group": "g" if "groups" in own.features else None}
    model = bp.Model(
        plain.syntax + "; h =~ x3", own.given, std_lv=True, ordered=own.ordered, **options
    )
    return model.fit(shrink=None, se="sandwich")


def slow_calls(own, folder, inexact, not_redrawn):
    fit = own.sparse
    not_rowwise = bool(own.design) or "imputed" in own.features
    short = {"draws": 20, "chains": 1, "tune": 30, **SEEDED}
    grid = bp.Grid([0.001, 0.01], criterion="cv", folds=2)
    calls = [
        (lambda: fit.bootstrap(2, refit=True, **SEEDED), not_redrawn),
        (lambda: own.model(cross_loadings=True).fit(tuning=grid), not_redrawn),
        (lambda: own.explored.to_model().fit(), False),
        (lambda: own.averaged.reliability(), False),
        (lambda: fit.posterior(50, method="psis", seed=1), inexact),
        (lambda: bp.check(fit.posterior(method="nuts", **short), **SEEDED), inexact),
        (lambda: bp.compare({"fit": fit.posterior(25, seed=1)}, seed=1), not_rowwise),
        (lambda: own.model().sample(**short), not_rowwise),
    ]
    if len(own.features) in (0, 1, 6, 7):  # A report takes seconds.
        calls.append((lambda: fit.report(folder / "report.docx"), False))
    if "groups" in own.features:
        calls.append((lambda: own.model().fit(shrink=None, diff="alasso").refit(), False))
    return calls
