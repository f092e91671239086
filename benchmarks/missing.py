"""Missing answers, imputations and replicate weights: coverage, tests, time and memory.

`python missing.py studies [replications]` or `python missing.py time FOLDER`, where FOLDER holds
bfi.csv, pisa2003_nld.csv and pisa2003_nld_repweights.csv.
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import describe_machine
from scipy.stats import invwishart

import bayes_penfa as bp

ITEMS = list("abcdefgh")
SYNTAX = "one =~ a + b + c + d; two =~ e + f + g + h"
CUTS = [-0.8, 0, 0.8]


def two_scales(rng, n, clusters=None):
    """Factors that correlate .5. Clusters share 30% of every variance."""

    def normal(count):
        factors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], count)
        return 0.75 * factors.repeat(4, axis=1) + rng.normal(0, 0.4375**0.5, (count, 8))

    if clusters is None:
        return normal(n)
    return 0.7**0.5 * normal(n) + 0.3**0.5 * normal(clusters).repeat(n // clusters, axis=0)


def skipping(rng, rows):
    """About 40% skip the second scale, mostly those who scored high on the first."""
    score = rows[:, :4].mean(axis=1)
    return rng.logistic(size=len(rows)) < 2 * (score - score.mean()) / score.std() - 0.7


def figures(data, averaged=False, **options):
    model = partial(bp.Model, SYNTAX, data, std_lv=True, **options)
    if averaged:
        params = model(cross_loadings=True).fit().average(seed=1, progress=False).params
        false = params.query("op == '=~'")["selected"].astype(bool).sum() > len(ITEMS)
        found = {"a false loading": false}
    else:
        fit = model().fit(shrink=None)
        params = fit.params
        found = {"test rejects": fit.fit_indices()["pvalue_scaled"] < 0.05}
    row = params.query("op == '~~' and lhs == 'one' and rhs == 'two'").iloc[0]
    return {"bias": row["estimate"] - 0.5, "covered": row["lower"] < 0.5 < row["upper"]} | found


def skipped(rng, **options):
    rows = np.digitize(two_scales(rng, 1000), CUTS).astype(float)
    rows[skipping(rng, rows), 4:] = np.nan
    return figures(pd.DataFrame(rows, columns=ITEMS), ordered=True, **options)


def imputed(rng, count=5, ordered=False, **options):
    """Proper imputations of the second scale, from its regression on the first."""
    rows = two_scales(rng, 1000)
    gaps = skipping(rng, rows)
    known = np.column_stack([np.ones(len(rows)), rows[:, :4]])
    inverse = np.linalg.inv(known[~gaps].T @ known[~gaps])
    slopes = inverse @ known[~gaps].T @ rows[~gaps, 4:]
    residuals = rows[~gaps, 4:] - known[~gaps] @ slopes
    frames = []
    for _ in range(count):
        cov = invwishart.rvs(len(residuals) - 5, residuals.T @ residuals, random_state=rng)
        root = np.linalg.cholesky(cov).T
        drawn = slopes + np.linalg.cholesky(inverse) @ rng.normal(size=slopes.shape) @ root
        own = rows.copy()
        own[gaps, 4:] = known[gaps] @ drawn + rng.normal(size=(gaps.sum(), 4)) @ root
        frames.append(pd.DataFrame(np.digitize(own, CUTS) if ordered else own, columns=ITEMS))
    return figures(bp.Imputations(frames), ordered=ordered, **options)


def clustered(rng, clusters, replicates=False, ordered=False, **options):
    rows = two_scales(rng, 20 * clusters, clusters)
    data = pd.DataFrame(np.digitize(rows, CUTS) if ordered else rows, columns=ITEMS)
    school = np.arange(len(data)) // 20
    if not replicates:
        return figures(data.assign(school=school), cluster="school", ordered=ordered, **options)
    weights = (school[:, None] != np.arange(clusters)) * clusters / (clusters - 1)
    data = data.join(pd.DataFrame(weights).add_prefix("w"))
    return figures(data, replicates=bp.Replicates("w*", "jk1"), ordered=ordered, **options)


STUDIES = {
    "ordinal items, skipped": skipped,
    "the same, pairwise": partial(skipped, missing="pairwise"),
    "5 imputations": imputed,
    "5 imputations, ordinal": partial(imputed, ordered=True),
    "30 clusters, ordinal": partial(clustered, clusters=30, ordered=True),
    "30 jackknife replicates": partial(clustered, clusters=30, replicates=True),
    "80 jackknife replicates": partial(clustered, clusters=80, replicates=True),
}
AVERAGED = ("ordinal items, skipped", "5 imputations", "80 jackknife replicates")


def run_studies(replications):
    """Averaging costs several times as much, so it gets a quarter of the samples."""
    studies = [(name, study, replications) for name, study in STUDIES.items()]
    studies += [
        (f"{name}, averaged", partial(STUDIES[name], averaged=True), replications // 4)
        for name in AVERAGED
    ]
    for name, study, count in studies:
        found = pd.DataFrame([study(np.random.default_rng([26, k])) for k in range(count)])
        print(f"{name} ({count} samples):", found.mean().round(3).to_dict(), flush=True)


def seconds(call, repeats=5):
    def once():
        start = time.process_time()
        call()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def time_pisa(folder):
    data = pd.read_csv(folder / "pisa2003_nld.csv")
    data = data.merge(pd.read_csv(folder / "pisa2003_nld_repweights.csv"), on="wid")
    items = list(data.filter(regex="^ST32"))
    data = data.dropna(subset=["ESCS", *items])
    replicates = bp.Replicates("W_FSTR*", "brr", fay=0.5)
    models = {"regression": "{} ~ ESCS + ST03Q01", "factor": f"f =~ {'+'.join(items)}; {{}} ~ f"}
    for name, syntax in models.items():

        def weighted(syntax=syntax):
            model = bp.Model(syntax.format("PV1MATH"), data, weights="W_FSTUWT")
            return model.fit(shrink=None).params

        def whole(syntax=syntax):
            values = bp.Imputations(data, plausible={"math": "PV*MATH"})
            options = {"weights": "W_FSTUWT", "replicates": replicates}
            return bp.Model(syntax.format("math"), values, **options).fit(shrink=None).params

        one, every = seconds(weighted), seconds(whole)
        print(f"PISA, {name}: {one:.3f} s weighted, {every:.3f} s whole, {every / one:.1f} times")


def time_bfi(folder):
    scales = {name: [f"{name}{k}" for k in range(1, 6)] for name in "ACENO"}
    data = pd.read_csv(folder / "bfi.csv")[np.ravel(list(scales.values()))]
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.2)
    syntax = "\n".join(f"{name} =~ {' + '.join(items)}" for name, items in scales.items())
    found = seconds(lambda: bp.Model(syntax, data, ordered=True).fit(shrink=None).summary(), 2)
    print(f"bfi, 25 ordinal items with a fifth missing, fitted and summarized: {found:.1f} s")


def measure_memory(n=200_000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(two_scales(rng, n), columns=ITEMS)
    for count in (40, 160):
        weights = pd.DataFrame(rng.choice([0.5, 1.5], (n, count))).add_prefix("w")
        whole = data.join(weights)
        tracemalloc.start()
        replicates = bp.Replicates("w*", "brr", fay=0.5)
        bp.Model(SYNTAX, whole, replicates=replicates).fit(shrink=None).summary()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{n:,} rows, {count} replicates of {weights.size * 8e-6:.0f} MB: peak {peak:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.PenfaWarning)
    describe_machine()
    if sys.argv[1] == "studies":
        run_studies(int(sys.argv[2]) if len(sys.argv) > 2 else 400)
    else:
        time_pisa(Path(sys.argv[2]))
        time_bfi(Path(sys.argv[2]))
        measure_memory()
