"""The classical fits: ever stricter equalities over the groups, and partial invariance."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.errors import IdentificationError, PenfaError
from bayes_penfa.estimation.dispatch import estimate
from bayes_penfa.estimation.nested import nested_tests
from bayes_penfa.inference import signs
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.template import MEASUREMENT, Template

_STEPS = {
    "thresholds": "thresholds",
    "metric": "loadings",
    "scalar": "intercepts",
    "strict": "uniquenesses",
}


def ladder(template: Template, sample: Sample, absent: Bools) -> pd.DataFrame:
    """The difference tests. A step that constrains nothing, as thresholds may, is left out."""
    fits: dict[Hashable, Estimate] = {}
    none = np.zeros((len(sample.groups), len(absent)), dtype=bool)
    for count, name in enumerate(["configural", *_STEPS]):
        problem = _tied_problem(template, sample, list(_STEPS.values())[:count], none, absent)
        if all(problem.table.size != fit.table.size for fit in fits.values()):
            fits[name] = estimate(problem, Request())
    return nested_tests(fits, known_nested=True)


def partial_fit(
    template: Template, sample: Sample, freed: Bools, absent: Bools, standardized: Floats
) -> Estimate:
    """The scalar model, but for the cells that are `freed`.

    Its factors point the way of `standardized`, which holds the common value of each loading and
    intercept in standard deviations of the item.
    """
    problem = _tied_problem(template, sample, ("thresholds", *MEASUREMENT), freed, absent)
    try:
        fit = estimate(problem, Request())
    except IdentificationError as error:
        most = sample.labels[int(np.argmax(freed.sum(axis=1)))]
        raise IdentificationError(
            f"So many items are flagged (the most in group {most}) that the rest do not link the "
            "groups. Use a higher threshold, or report `factors` as it is. " + error.args[0]
        ) from error
    names = (template.rows[k].name for k in template.entries(*MEASUREMENT))
    common = dict(zip(names, standardized, strict=True))
    table = problem.table
    reference = np.array([common.get(table.rows[k].name, 0.0) for k in table.first_rows])
    # Each item has one vote, whatever its units.
    votes = reference / np.maximum(np.abs(fit.theta), np.finfo(float).tiny ** 0.5)
    theta = signs.align(fit.theta, votes, signs.reflections(problem), np.ones(table.size))
    history = replace(fit.history, refitted=True)
    return replace(fit, theta=theta, known_point=None, history=history)


def _tied_problem(
    template: Template, sample: Sample, equal: Collection[str], freed: Bools, absent: Bools
) -> Problem:
    if sample.faults:
        raise PenfaError("A classical fit needs every group to be sound. " + sample.faults[0])
    table = template.tied(sample.labels, equal, freed, absent, sample.chosen)
    limits.PARAMETERS.check(table.size)
    return Problem(table, sample)
