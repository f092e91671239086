"""The derivatives of standardized values, against central differences."""

import numpy as np
import pytest
from support import NINE, quietly

import bayes_penfa as bp
from bayes_penfa.inference.derived import derive, standardized_slopes

HS = bp.datasets.holzinger_swineford()
ITEMS = [f"x{k}" for k in range(1, 7)]
CUT = HS.assign(**{x: HS[x].rank(pct=True) // 0.34 for x in ITEMS})
PATHS = NINE + "\nspeed ~ visual + verbal\nx2 ~~ x3\nx5 ~ x1"
EQUAL = {"group": "school", "equal": ["loadings", "thresholds"]}


@pytest.mark.parametrize(
    ("syntax", "data", "options"),
    [
        (NINE, HS, {"cross_loadings": True, "group": "school"}),
        (PATHS, HS, {}),
        ("f =~ x1 + a*x2 + b*x3 + x4; g =~ x7; a == 2*b", HS, {}),
        (PATHS, CUT, {"ordered": ITEMS}),
        (NINE, CUT, {"ordered": ITEMS, **EQUAL}),
        (NINE, CUT, {"ordered": ITEMS, "parameterization": "theta", **EQUAL}),
    ],
)
def test_they_are_those_of_the_values(syntax, data, options):
    with quietly():
        model = bp.Model(syntax, data, **options)
        fit = model.fit(shrink="alasso" if "cross_loadings" in options else None)._estimate
    for rows, entries, slopes in standardized_slopes(fit):
        steps = 1e-6 * np.eye(fit.table.size)[entries]
        up, down = (derive(fit.problem, fit.theta + s).standardized for s in (steps, -steps))
        assert slopes == pytest.approx((up - down)[:, rows].T / 2e-6, abs=1e-7)
        assert not slopes[np.abs(up - down)[:, rows].max(axis=0) < 1e-14].any()
