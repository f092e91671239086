"""The classical fits: ever stricter equalities over the levels, and partial invariance."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import IdentificationError, PenfaError
from bayes_penfa.estimation.axis import Axis
from bayes_penfa.estimation.dispatch import estimate
from bayes_penfa.estimation.nested import nested_tests
from bayes_penfa.inference import signs
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.pairs import with_pairs
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import MEASUREMENT, Template

_STEPS = {
    "thresholds": "thresholds",
    "metric": "loadings",
    "scalar": "intercepts",
    "strict": "uniquenesses",
}


class Ladder(NamedTuple):
    """The difference tests, and the warnings that every table of them must carry."""

    tests: pd.DataFrame
    doubts: list[str]


def ladder(template: Template, axis: Axis, absent: Bools) -> Ladder:
    """The tests. A step that constrains nothing, as thresholds may, is left out."""
    fits: dict[Hashable, Estimate] = {}
    none = np.zeros((len(axis.labels), len(absent)), dtype=bool)
    for count, name in enumerate(["configural", *_STEPS]):
        table = _tied(template, axis, list(_STEPS.values())[:count], none, absent)
        if all(table.size != fit.table.size for fit in fits.values()):
            fits[name] = estimate(Problem(table, axis.sample), Request())
    doubts: list[str] = []
    tests = nested_tests(fits, known_nested=True, tell=doubts.append)
    ordered = [fits[name] for name in tests.index]
    tests["loglik"] = [fit.loglik if fit.shows_loglik else np.nan for fit in ordered]
    tests["npar"] = [fit.table.size for fit in ordered]
    return Ladder(tests, doubts)


def partial_fit(
    template: Template, axis: Axis, pairs: Ints, freed: Bools, absent: Bools, standardized: Floats
) -> Estimate:
    """The scalar model with these residual `pairs`, but for the cells that are `freed`.

    Its factors point the way of `standardized`, which holds each common value in standard
    deviations of the item.
    """
    tied = _tied(template, axis, ("thresholds", *MEASUREMENT), freed, absent)
    problem = Problem(with_pairs(tied, pairs).table, axis.sample)
    try:
        fit = estimate(problem, Request())
    except IdentificationError as error:
        most = axis.labels[int(np.argmax(freed.sum(axis=1)))]
        raise IdentificationError(
            f"So many items are flagged (the most in {axis.noun} {most}) that the rest do not link "
            f"the {axis.plural}. Use a higher threshold, or report `factors` as it is. "
            + error.args[0]
        ) from error
    by_entry = dict(zip(template.table.first_rows[template.common], standardized, strict=True))
    rows = (row._replace(start=by_entry.get(k)) for k, row in enumerate(template.table.rows))
    copied = replace(template, table=replace(template.table, rows=tuple(rows))).untied(axis.labels)
    common = {row.name: row.start or 0.0 for row in axis.whole(copied).rows}
    table = problem.table
    reference = np.array([common.get(table.rows[k].name, 0.0) for k in table.first_rows])
    # Each item has one vote, whatever its units.
    votes = reference / np.maximum(np.abs(fit.theta), np.finfo(float).tiny ** 0.5)
    theta = signs.align(fit.theta, votes, signs.reflections(problem), np.ones(table.size))
    history = replace(fit.history, refitted=True)
    return replace(fit, theta=theta, known_point=None, history=history)


def _tied(
    template: Template, axis: Axis, equal: Collection[str], freed: Bools, absent: Bools
) -> ParameterTable:
    if faults := axis.sample.faults:
        raise PenfaError("A classical fit needs every group to be sound. " + faults[0])
    table = axis.whole(template.tied(axis.labels, equal, freed, absent, axis.chosen))
    limits.PARAMETERS.check(table.size)
    return table
