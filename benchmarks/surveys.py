"""Survey designs: the coverage of 95% intervals by the number of clusters, and a million rows.

`python surveys.py coverage [replications]` or `python surveys.py time`; both by default.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import NINE, describe_machine, peak_megabytes, run_study
from intervals import covered, of_params

import bayes_penfa as bp

FACTORS = ("visual", "verbal", "speed")
ITEMS = [f"x{j}" for j in range(1, 10)]
SHARED = 0.3
"""The share of every variance and covariance that lies between clusters."""
MAIN = pd.Series(0.7, [f"{FACTORS[j // 3]}=~{item}" for j, item in enumerate(ITEMS)])
CORRELATIONS = pd.Series(0.3, ["visual~~verbal", "visual~~speed", "verbal~~speed"])
INTERCEPTS = pd.Series(0.0, [f"{item}~1" for item in ITEMS])


def clustered(rng, clusters, size):
    loadings = np.kron(np.eye(3), np.full((3, 1), 0.7))
    cov = loadings @ (0.3 + 0.7 * np.eye(3)) @ loadings.T
    np.fill_diagonal(cov, 1)
    normal = partial(rng.multivariate_normal, np.zeros(9), cov)
    between = normal(clusters).repeat(size, axis=0)
    rows = np.sqrt(1 - SHARED) * normal(clusters * size) + np.sqrt(SHARED) * between
    return pd.DataFrame(rows, columns=ITEMS).assign(school=np.arange(clusters).repeat(size))


def replicate(rng, clusters):
    data, structure = clustered(rng, clusters, 20), pd.concat([MAIN, CORRELATIONS])
    fit = bp.Model(NINE, data, std_lv=True, cluster="school").fit(shrink=None)
    naive = bp.Model(NINE, data, std_lv=True).fit(shrink=None)
    figures = {
        "covered, clusters ignored": covered(of_params(naive.params), structure),
        "covered": covered(of_params(fit.params), structure),
        "intercepts covered": covered(of_params(fit.params), INTERCEPTS),
        "scaled test rejects": fit.fit_indices()["pvalue_scaled"] < 0.05,
    }
    # Averaging costs several times as much, so every third sample has it.
    if rng.random() < 1 / 3:
        model = bp.Model(NINE, data, std_lv=True, cross_loadings=True, cluster="school")
        params = model.fit().average(seed=1).params
        chosen = params[(params.op == "=~") & params.selected.astype(bool)]
        figures["average: covered"] = covered(of_params(params), structure)
        figures["average: a false loading"] = bool(
            {*(chosen.lhs + "=~" + chosen.rhs)} - {*MAIN.index}
        )
    return figures


def fit_file(file):
    start, cpu = time.perf_counter(), time.process_time()
    design = {"weights": "weight", "cluster": "school", "strata": "region"}
    found = bp.Model(NINE, file, std_lv=True, cross_loadings=True, **design).fit()
    found.summary()
    print(
        f"{file.name}: {found.n_obs} rows in 10,000 clusters, read, tuned and summarized:",
        f"converged {found.converged}, {time.perf_counter() - start:.1f} s",
        f"({time.process_time() - cpu:.1f} s of CPU), peak {peak_megabytes():.0f} MB",
    )


def time_a_million():
    rng = np.random.default_rng(0)
    data = clustered(rng, 10_000, 100).round(3)
    data = data.assign(weight=rng.uniform(0.5, 2, len(data)), region=data.school % 100)
    with tempfile.TemporaryDirectory() as folder:
        data.to_parquet(file := Path(folder, "rows.parquet"))
        # A process of its own, so that the peak is the fit's.
        subprocess.run([sys.executable, __file__, file], check=True)


if __name__ == "__main__":
    words = sys.argv[1:] or ["coverage", "time"]
    if words[0].endswith(".parquet"):
        fit_file(Path(words[0]))
        sys.exit()
    describe_machine()
    if "coverage" in words:
        for count in (30, 50, 200):
            run_study(f"clusters-{count}", partial(replicate, clusters=count), 300)
    if "time" in words:
        time_a_million()
