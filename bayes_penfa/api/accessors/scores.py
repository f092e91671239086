"""Factor scores as a labelled frame, for every kind of result."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import check_choice
from bayes_penfa.inference.scores import averaged_scores
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.new_rows import rows_to_score
from bayes_penfa.samples.panel.scoring import by_long_row, by_person


def score_frame(problem: Problem, thetas: Floats, data: Any, method: str, se: bool) -> pd.DataFrame:
    """The scores of new `data`, or of the problem's own rows, averaged over the thetas."""
    check_choice("method", method, ("regression", "bartlett"))
    waves = problem.sample.waves
    long_rows = None
    if waves and waves.long_rows:
        data, long_rows = by_person(waves, data, problem.sample.group_column)
    rows = rows_to_score(problem.sample, data)

    def labelled(values: Floats) -> pd.DataFrame:
        if waves and long_rows:
            return by_long_row(waves, values, long_rows)
        return pd.DataFrame(values, rows.index, problem.table.factors)

    found = averaged_scores(problem, thetas, rows, method)
    scores = labelled(found.values)
    if not se:
        return scores
    return pd.concat([scores, labelled(np.sqrt(found.variances)).add_suffix("_se")], axis=1)
