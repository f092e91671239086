"""A plain summary of draws, for the command line."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa.posterior.diagnostics import HIGHEST_R_HAT
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.report.document import Section, number
from bayes_penfa.storage.arviz.containers import take_apart


def digest(draws: Any, shrunk: Any = None) -> tuple[str, pd.DataFrame, bool]:
    """The text, its table, and whether the chains mixed. `shrunk` marks table rows to leave out."""
    problem, theta = take_apart(draws)
    table, method = problem.table, draws.attrs["method"]
    defined = table.defined(theta)
    values = np.dstack([theta, *defined.values()])
    lower, upper = np.quantile(values, [0.025, 0.975], axis=(0, 1))
    frame = pd.DataFrame({"parameter": [*table.names, *defined], "mean": values.mean(axis=(0, 1))})
    frame = frame.assign(sd=values.std(axis=(0, 1)), lower=lower, upper=upper)
    mixed = True
    # R-hat and ESS say nothing about independent draws, so they are shown only for NUTS.
    if method == "nuts":
        frame["r_hat"], frame["ess_bulk"] = compat.convergence(values)
        frame["ess_tail"] = compat.tail_ess(values)
        line, mixed = (
            f"Divergences: {draws.attrs['divergences']}.",
            draws.attrs["max_r_hat"] < HIGHEST_R_HAT,
        )
    else:
        line = f"Inadmissible draws: {draws.attrs['inadmissible_share']:.1%}."
    if shrunk is not None:
        hidden = np.asarray(shrunk)[[*table.first_rows, *range(len(table.rows), len(shrunk))]]
        frame, line = (
            frame[~hidden],
            line + " Parameters shrunk to zero are left out." * bool(hidden.any()),
        )
    rows = [
        [name, *(number(x, 0 if k > 4 else 3) for k, x in enumerate(figures))]
        for name, *figures in frame.itertuples(index=False)
    ]
    header = [
        {"parameter": "", "lower": "2.5%", "upper": "97.5%"}.get(name, name) for name in frame
    ]
    title = f"Posterior ({method}, {theta.shape[0]} chains of {theta.shape[1]} draws)"
    return Section(title, header, rows, [line]).render("text"), frame, mixed
