"""Tables 4, 5 and 6 of Geminiani, Marra and Moustaki (2021), by both solvers."""

import warnings

import numpy as np
import pandas as pd
from common import NINE, NINETEEN, PAPER, PAPER_TUNING

import bayes_penfa as bp

SOLVERS = ("penfa", "trust-region")
TESTS = bp.datasets.holzinger_swineford()
MODEL = bp.Model(PAPER, TESTS, std_lv=True)


def on_grid(penalty, a, solver):
    fits = (
        MODEL.fit(shrink=penalty(eta, a), solver=solver) for eta in np.linspace(0.001, 0.2, 200)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.PenfaWarning)  # The largest etas collapse a factor.
        return min((f for f in fits if f.converged and f.admissible), key=lambda fit: fit.gbic)


def table_4(solver):
    fits = {
        "alasso": MODEL.fit(tuning=PAPER_TUNING, solver=solver),
        "mcp": on_grid(bp.MCP, 1.5, solver),
        "scad": on_grid(bp.SCAD, 4.5, solver),
        "lasso": MODEL.fit(shrink="lasso", tuning=PAPER_TUNING, solver=solver),
        "cfa": bp.Model(NINE, TESTS, std_lv=True).fit(shrink=None, solver=solver),
        "unpenalized": MODEL.fit(shrink=None, solver=solver),
    }
    return pd.Series({name: fit.gbic for name, fit in fits.items()})


def show(fits, which):
    for solver, fit in fits.items():
        print(
            f"{solver}: {fit.eta}, edf {fit.edf:.3f}, loglik {fit.loglik:.2f}, GBIC {fit.gbic:.2f}"
        )
    coefs = pd.DataFrame({solver: fit.coef for solver, fit in fits.items()}).filter(
        regex=which, axis=0
    )
    print(coefs[coefs.abs().max(axis=1) >= 0.005].round(3).to_string())


if __name__ == "__main__":
    print(f"Table 4\n{pd.DataFrame({solver: table_4(solver) for solver in SOLVERS}).round(2)}")
    for a, gamma in ((1, 4.5), (2, 5.5)):
        print(f"\nTable 5, a = {a}, gamma = {gamma}")
        options = {"shrink": bp.Alasso(a=a), "tuning": bp.UBRE(gamma)}
        show({solver: MODEL.fit(**options, solver=solver) for solver in SOLVERS}, ".")
    print("\nTable 6: the first school's loadings, and all intercepts")
    schools = bp.Model(NINETEEN, bp.datasets.holzinger_swineford_19(), group="school")
    show({s: schools.fit(diff="alasso", solver=s) for s in SOLVERS}, "=~.*Pasteur|~1")
