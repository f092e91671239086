"""CPU time of the whole tuned fit of ordinal items, on one thread: beside lavaan, and by size."""

import os
import shutil
import statistics
import subprocess
import time
import warnings
from pathlib import Path

from common import describe_machine, peak_megabytes, population
from threadpoolctl import threadpool_limits

import bayes_penfa as bp

FIVE = "\n".join(f"{k} =~ " + " + ".join(f"{k}{j}" for j in range(1, 6)) for k in "ACENO")


def whole_fit(syntax, data):
    """Seconds for all that lavaan's call gives: polychorics, fit, errors and scaled tests."""
    start = time.process_time()
    fit = bp.Model(syntax, data, ordered=True, std_lv=True, cross_loadings=True).fit()
    assert fit.converged
    assert fit.params["se"].notna().any()
    assert fit.fit_indices()["chisq_scaled"] > 0
    return time.process_time() - start


def in_lavaan(syntax, data, repeats):
    """One fit without cross-loadings, which is the least that lavaan could be asked for."""
    if shutil.which("Rscript") is None:
        return float("nan")
    command = ["Rscript", Path(__file__).with_suffix(".R"), syntax.replace("\n", ";"), str(repeats)]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    rows = data.to_csv(index=False)
    return float(subprocess.check_output(command, input=rows, text=True, env=one_thread))


def five_point(items, factors, rows):
    size = items // factors
    cuts = (
        " + ".join(f"x{j}" for j in range(1, items + 1)) + " | -1.2*t1 + -0.4*t2 + 0.4*t3 + 1.2*t4"
    )
    data = bp.simulate(f"{population(items, factors)}\n{cuts}", rows, seed=0, standardized=True)
    own = ((k, range(k * size + 1, (k + 1) * size + 1)) for k in range(factors))
    return "\n".join(f"f{k + 1} =~ " + " + ".join(f"x{j}" for j in js) for k, js in own), data


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore", bp.PenfaWarning)
    with threadpool_limits(1):
        bfi = bp.datasets.bfi().iloc[:, :25]
        for name, data in (("bfi's complete rows", bfi.dropna()), ("bfi, pairwise", bfi)):
            ours = statistics.median([whole_fit(FIVE, data) for _ in range(8)][1:])
            theirs = in_lavaan(FIVE, data, 3)
            print(f"{name}: {ours:.2f} s, lavaan {theirs:.2f} s, ratio {ours / theirs:.2f}")
        for shape in [(100, 10, 5000), (25, 5, 25_000), (25, 5, 100_000), (25, 5, 400_000)]:
            spent = whole_fit(*five_point(*shape))
            print("{} items, {} factors, {} rows:".format(*shape), end=" ")
            print(f"{spent:.1f} s, peak so far {peak_megabytes():.0f} MB", flush=True)
