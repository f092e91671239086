"""The default `invariance()`: its flags and factor means, in groups whose deviations are known."""

from functools import partial

import geminiani_2
import numpy as np
import pandas as pd
from common import run_study

import bayes_penfa as bp

TEN = {
    "means": np.linspace(-0.5, 0.5, 10),
    "variances": np.linspace(0.8, 1.3, 10),
    "loadings": np.full(8, 0.7),
    "uniqueness": 0.5,
}
THREE_CELLS = {(1, 0): (0, 0.4), (4, 3): (-0.35, 0), (7, 5): (0.2, -0.4)}
# After Asparouhov and Muthen (2014): three kinds of group, and no item invariant in all.
KINDS = [{2: (0.4, 0), 4: (0, 0.5)}, {4: (-0.5, 0), 0: (0, -0.5)}, {3: (-0.7, 0), 1: (0, 0.5)}]
FIFTEEN = {
    "means": np.tile([0, 0.3, 1], 5),
    "variances": np.tile([1, 1.5, 1.2], 5),
    "loadings": np.ones(5),
    "uniqueness": 1,
    "shifts": {(g, j): shift for g in range(15) for j, shift in KINDS[g % 3].items()},
}
DESIGNS = {
    "ten, invariant": TEN | {"rows": 300, "shifts": {}},
    "ten": TEN | {"rows": 300, "shifts": THREE_CELLS},
    "ten, ordinal": TEN | {"rows": 300, "shifts": THREE_CELLS, "cuts": [-0.3, 0.5, 1.2]},
    "ten, a shared pair": TEN | {"rows": 300, "shifts": THREE_CELLS, "pair": 0.5},
    "ten, a shared pair, exact": TEN
    | {"rows": 300, "shifts": THREE_CELLS, "pair": 0.5, "misfit": False},
    "fifteen of 1000": FIFTEEN | {"rows": 1000},
    "fifteen of 100": FIFTEEN | {"rows": 100},
}


def replicate(
    rng, rows, means, variances, loadings, uniqueness, shifts, cuts=None, pair=0, misfit=True
):
    """`shifts[group, item]` is added to that item's loading and intercept.

    In every group the residuals of the second and third items have the correlation `pair`.
    """
    moves = np.zeros((len(means), len(loadings), 2))
    for cell, shift in shifts.items():
        moves[cell] = shift
    factor = rng.normal(
        means[:, None, None], variances[:, None, None] ** 0.5, (len(means), rows, 1)
    )
    expected = moves[:, None, :, 1] + factor * (loadings + moves[:, None, :, 0])
    residuals = rng.normal(0, uniqueness**0.5, expected.shape)
    residuals[..., 2] = pair * residuals[..., 1] + np.sqrt(1 - pair**2) * residuals[..., 2]
    values = (expected + residuals).reshape(-1, len(loadings))
    data = pd.DataFrame(np.searchsorted(cuts, values) if cuts else values).add_prefix("x")
    syntax, groups = "f =~ " + " + ".join(data), np.arange(len(means)).repeat(rows)
    model = bp.Model(syntax, data.assign(g=groups), group="g", ordered=bool(cuts))
    result = model.invariance(int(rng.integers(2**31)), progress=False, misfit=misfit)
    flagged, deviant = result.items.flagged.to_numpy(), moves.any(axis=2).ravel()
    truth, factors = (means - means.mean()) / np.exp(np.log(variances).mean() / 2), result.factors
    return {
        "pattern": (flagged == deviant).all(),
        "false flags": flagged[~deviant].mean(),
        "found": flagged[deviant].mean() if shifts else np.nan,
        "means covered": ((factors.lower <= truth) & (truth <= factors.upper)).mean(),
        "means width": (factors.upper - factors.lower).mean(),
        "means error": np.sqrt(np.mean((factors["mean"] - truth) ** 2)),
        "the same if invariant": np.sqrt(np.mean((factors.mean_if_invariant - truth) ** 2)),
    }


def study_two(difference, rng):
    """Study II of Geminiani et al., with the main loadings in the syntax."""
    data = bp.simulate(geminiani_2.population(difference), [150, 150], seed=rng, standardized=True)
    syntax = "\n".join(
        f"f{k + 1} =~ " + " + ".join(f"x{6 * k + j}" for j in range(1, 7)) for k in range(2)
    )
    items = (
        bp.Model(syntax, data, group="group")
        .invariance(int(rng.integers(2**31)), progress=False)
        .items
    )
    flagged, differing = set(items.item[items.flagged]), {"x6", "x12"} if difference else set()
    return {"pattern": flagged == differing, "false items": len(flagged - differing)}


if __name__ == "__main__":
    for name, design in DESIGNS.items():
        run_study(f"invariance-{name}", partial(replicate, **design), 60)
    for difference in (0, 0.1, 0.2, 0.3):
        run_study(f"invariance-study-2-{difference}", partial(study_two, difference), 100)
