"""The calibrated WLSMV posterior beside the exact ordered-probit one: nine items, 400 rows.

With the argument `mixture` it adds the mixture prior, which takes several minutes more.
"""

import sys
import time
import warnings

import numpy as np
from common import NINE, describe_machine

import bayes_penfa as bp

POPULATION = """
visual =~ .7*x1 + .7*x2 + .7*x3 + .3*x9
verbal =~ .7*x4 + .7*x5 + .7*x6 + .15*x1
speed =~ .7*x7 + .7*x8 + .6*x9
visual + verbal ~~ .3*speed
visual ~~ .3*verbal
"""
TRUE_PATTERN = NINE + "\nvisual =~ x9\nverbal =~ x1"
SKEWED, BINARY = (0.0, 0.7, 1.4), (0.4,)
RUN = {"chains": 2, "tune": 300, "seed": 1, "progress": False}


def answers(cuts, missing=0.0):
    responses = bp.simulate(POPULATION, 400, seed=1, standardized=True)
    gaps = np.random.default_rng(1).random(responses.shape) < missing
    return responses.apply(lambda item: np.searchsorted(cuts, item)).mask(gaps)


def show(name, model, calibrated, prior=None, draws=600):
    """Gaps between the posterior means, in exact standard deviations, and ratios of those."""
    start = time.process_time()
    exact = model.sample(prior, draws=draws, **RUN)
    print(
        f"\n{name}: {time.process_time() - start:.0f} s of CPU,",
        f"R-hat {exact.attrs['max_r_hat']:.3f},",
        f"bulk ESS {exact.attrs['min_ess_bulk']:.0f}, {exact.attrs['divergences']} divergent",
    )
    theirs = bp.Posterior(exact).params
    for method, posterior in calibrated.items():
        ours = posterior.params
        for block, op in (("loadings", "=~"), ("correlations", "~~"), ("thresholds", "|")):
            own = (ours["op"] == op) & (ours["lhs"] != ours["rhs"])
            gaps = ((ours["estimate"] - theirs["estimate"]) / theirs["se"])[own].abs()
            ratios = (ours["se"] / theirs["se"])[own]
            print(
                f"  {method}, {block}: gap {gaps.mean():.2f} (largest {gaps.max():.2f}),",
                f"sd ratio {ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
                flush=True,
            )
        if prior == "mixture":
            own = ours["op"] == "=~"
            gaps = (ours["probability"] - theirs["probability"])[own].abs()
            same = (ours["selected"] == theirs["selected"])[own]
            print(
                f"  probabilities: largest gap {gaps.max():.2f}; {same.sum()} of {own.sum()} alike"
            )


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore", bp.PenfaWarning)
    averaging = {"seed": 1, "draws": 2000, "progress": False}
    for name, data in (("Skewed", answers(SKEWED)), ("Binary, 10% missing", answers(BINARY, 0.1))):
        model = bp.Model(TRUE_PATTERN, data, ordered=True, std_lv=True)
        fit = model.fit(shrink=None)
        normal = bp.Posterior(fit.posterior(seed=1))
        show(name, model, {"posterior()": normal, "average()": fit.average(**averaging)})
    model = bp.Model(NINE, answers(SKEWED), ordered=True, std_lv=True, cross_loadings=True)
    fit = model.fit()
    # Two classes of all but the same width are BSEM's prior.
    bsem = fit.average(scales=(0.1, 0.1001), **averaging)
    show("Skewed, BSEM", model, {"average()": bsem}, bp.SmallVariance(0.1))
    if "mixture" in sys.argv:
        mixed = fit.average(scales=bp.Mixture().scales, **averaging)
        show("Skewed, mixture", model, {"average()": mixed}, "mixture", draws=150)
