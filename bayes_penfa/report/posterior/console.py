"""A plain table of draws, for the command line."""

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.summary import summarize
from bayes_penfa.report.document import Section, number

_HEADINGS = {"parameter": "", "lower": "2.5%", "upper": "97.5%"}


def digest(draws: Draws, shrunk: Bools | None = None) -> tuple[Section, pd.DataFrame]:
    """The table, and its numbers. `shrunk` marks the rows and definitions to leave out."""
    table = draws.problem.table
    defined = table.defined(draws.theta)
    values = np.dstack([draws.theta, *defined.values()])
    mean, lower, upper = summarize(np.concatenate(values))
    frame = pd.DataFrame({"parameter": [*table.names, *defined], "mean": mean})
    frame = frame.assign(sd=values.std(axis=(0, 1)), lower=lower, upper=upper)
    # R-hat and ESS say nothing about independent draws, so they are shown only for NUTS.
    if draws.method == "nuts":
        frame["r_hat"], frame["ess_bulk"] = compat.convergence(values)
        frame["ess_tail"] = compat.tail_ess(values)
        line = f"Divergences: {draws.diagnostics.divergences}."
    else:
        line = f"Inadmissible draws: {draws.diagnostics.inadmissible_share:.1%}."
    if shrunk is not None:
        hidden = np.append(shrunk[table.first_rows], shrunk[len(table.rows) :])
        frame = frame[~hidden]
        if hidden.any():
            line += " Parameters shrunk to zero are left out."
    digits = [0 if name.startswith("ess") else 3 for name in frame.columns[1:]]
    rows = [
        [name, *map(number, figures, digits, strict=True)]
        for name, *figures in frame.itertuples(index=False)
    ]
    header = [_HEADINGS.get(name, name) for name in frame]
    title = f"Posterior ({draws.method}, {draws.shape[0]} chains of {draws.shape[1]} draws)"
    return Section(title, header, rows, [line]), frame
