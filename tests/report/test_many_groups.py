"""Summaries of many groups."""

import numpy as np
import pandas as pd
import pytest
from support import NINE, quietly

import bayes_penfa as bp

HS = bp.datasets.holzinger_swineford()


@pytest.fixture(scope="module")
def fit():
    parts = [HS.sample(400, replace=True, random_state=k).assign(g=f"g{k}") for k in range(6)]
    return bp.Model(NINE, pd.concat(parts), group="g").fit(shrink=None)


@pytest.mark.parametrize("drawn", [False, True])
def test_the_summary_gives_ranges_and_the_tables_keep_the_whole(fit, drawn):
    with quietly():
        result = bp.Posterior(fit.posterior(draws=100, seed=1)) if drawn else fit
    lines = result.summary().splitlines()
    assert len(lines) < 90
    own = result.params.query("op == '=~' and rhs == 'x2'").set_index("group")["estimate"]
    cells = next(line for line in lines if "visual=~x2" in line).split()
    assert (cells[3], cells[5]) == (own.idxmin(), own.idxmax())
    assert np.array(cells)[[1, 2, 4]].astype(float) == pytest.approx(
        [own.median(), own.min(), own.max()], abs=6e-4
    )
    assert all(f"group {label}" in result.table("parameters") for label in own.index)
