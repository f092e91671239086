"""The CPU time of the steps of a Bayesian analysis. Name some of: graph, bsem, check.

`graph` starts from an empty compile cache.
"""

import os
import sys
import tempfile

STEPS = sys.argv[1:] or ["graph", "bsem", "check"]
CACHE = tempfile.TemporaryDirectory()
os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={CACHE.name}"

from common import NINE, describe_machine  # noqa: E402 - the cache is chosen at import.

import bayes_penfa as bp  # noqa: E402

NINETEEN = """
spatial =~ x1 + x2 + x3 + x4
verbal  =~ x5 + x6 + x7 + x8 + x9
speed   =~ x10 + x11 + x12 + x13
memory  =~ x14 + x15 + x16 + x17 + x18 + x19
"""


def timed(work):
    """The compiler's and the chains' own processes count too."""
    start = sum(os.times()[:4])
    result = work()
    return result, sum(os.times()[:4]) - start


def show(name, posterior, taken):
    found = posterior._draws.diagnostics
    print(
        f"{name}: {taken:.0f} s, R-hat {found.max_r_hat:.3f}, bulk ESS {found.min_ess_bulk:.0f}, "
        f"{found.divergences} divergences",
        flush=True,
    )


def graph():
    import pymc as pm

    model = bp.Model(NINE, bp.datasets.holzinger_swineford(), std_lv=True, cross_loadings=True)
    draws, taken = timed(
        lambda: pm.sample(model=model.to_pymc("bsem"), random_seed=1, progressbar=False)
    )
    show(f"pm.sample() of PyMC {pm.__version__}", bp.Posterior(draws, model=model), taken)


def bsem():
    data = bp.datasets.holzinger_swineford_19().query("school == 'Grant-White'")
    model = bp.Model(NINETEEN, data, std_lv=True, standardize=True, cross_loadings=True)
    for sd in (0.05, 0.1):
        prior = {"loadings": bp.SmallVariance(0.1), "residual_covariances": bp.SmallVariance(sd)}
        draws, taken = timed(lambda own=prior: model.sample(own, seed=2, progress=False))
        show(f"Full BSEM of 19 tests, residual sd {sd}", bp.Posterior(draws), taken)


def check():
    syntax = "; ".join(f"{f} =~ " + " + ".join(f"{f}{k}" for k in range(1, 6)) for f in "ACENO")
    fit = bp.Model(syntax, bp.datasets.bfi().dropna(), ordered=True).fit(shrink=None)
    found, taken = timed(lambda: bp.check(fit, seed=1))
    print(f"Check of 25 ordinal items: {taken:.1f} s\n{found}", flush=True)


if __name__ == "__main__":
    describe_machine()
    for step in STEPS:
        {"graph": graph, "bsem": bsem, "check": check}[step]()
