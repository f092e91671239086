"""Simulation study II of Geminiani, Marra and Moustaki (2021): two groups of 150, twelve items."""

from functools import partial

import numpy as np
from common import PAPER_TUNING, anchored, run_study

import bayes_penfa as bp

SYNTAX = anchored([1, 7], 12, 0.85) + "\nx1 + x7 ~ 0*1\nf1 + f2 ~ NA*1"
PRESENT = np.kron(np.eye(2), np.ones((6, 1))) > 0


def population(difference):
    lines = ["f1 ~~ 0.3*f2", f"x6 + x12 ~ c(0, {-difference})*1"]
    values = [0.85, 0.85, 0.85, 0.75, 0.75, f"c(0.75, {0.75 - difference:.2f})"]
    for k in range(2):
        lines += [f"f{k + 1} =~ {value}*x{6 * k + j}" for j, value in enumerate(values, 1)]
    return "\n".join(lines)


def replicate(difference, rng):
    data = bp.simulate(population(difference), [150, 150], seed=rng, standardized=True)
    model, penalty = bp.Model(SYNTAX, data, group="group"), bp.Alasso(a=2)
    fit = model.fit(shrink=penalty, diff=penalty, tuning=PAPER_TUNING)
    sizes = fit.loadings().abs().to_numpy().reshape(2, 12, 2)
    params = fit.params.query("group == 1 and type == 'pen'")
    flagged = set((params.lhs + params.op + params.rhs)[params.non_invariant])
    differing = {"f1=~x6", "f2=~x12", "x6~1", "x12~1"} if difference else set()
    return {
        "pctm": ((sizes >= 0.05) == PRESENT).all(),
        "pctm, zero within 0.001": ((sizes >= 0.001) == PRESENT).all(),
        "invariance pattern found": flagged == differing,
        "true differences found": len(flagged & differing) / 4 if difference else np.nan,
        "false differences": len(flagged - differing),
        "converged and admissible": fit.converged and fit.admissible,
    }


if __name__ == "__main__":
    for difference in (0, 0.1, 0.2, 0.3):
        run_study(f"geminiani-2-{difference}", partial(replicate, difference), 1000)
