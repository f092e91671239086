"""The classical fits: ever stricter equalities over the groups, and partial invariance."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Bools
from bayes_penfa.errors import IdentificationError, PenfaError
from bayes_penfa.estimation.dispatch import estimate
from bayes_penfa.estimation.nested import nested_tests
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import Parameter
from bayes_penfa.spec.template import MEASUREMENT, Template

_STEPS = {
    "thresholds": "thresholds",
    "metric": "loadings",
    "scalar": "intercepts",
    "strict": "uniquenesses",
}
_FREED_BY = {"factor_variances": ("loadings", 1.0), "factor_means": ("intercepts", 0.0)}
"""What must be equal for a block to be free after the first group, and its value otherwise."""
_ORDINAL_FREED_BY = {"intercepts": ("thresholds", 0.0), "uniquenesses": ("thresholds", 1.0)}
"""After Wu and Estabrook (2016)."""


def ladder(template: Template, sample: Sample, absent: Bools) -> pd.DataFrame:
    """The difference tests. A step that constrains nothing, as thresholds may, is left out."""
    fits: dict[Hashable, Estimate] = {}
    none = np.zeros((len(sample.groups), len(absent)), dtype=bool)
    for count, name in enumerate(["configural", *_STEPS]):
        problem = _tied(template, sample, list(_STEPS.values())[:count], none, absent)
        if all(problem.table.size != fit.table.size for fit in fits.values()):
            fits[name] = estimate(problem, Request())
    return nested_tests(fits, known_nested=True)


def partial_fit(template: Template, sample: Sample, freed: Bools, absent: Bools) -> Estimate:
    """The scalar model, but for the cells that are `freed`."""
    try:
        fit = estimate(
            _tied(template, sample, ("thresholds", *MEASUREMENT), freed, absent), Request()
        )
    except IdentificationError as error:
        most = sample.labels[int(np.argmax(freed.sum(axis=1)))]
        raise IdentificationError(
            f"So many items are flagged (the most in group {most}) that the rest do not link the "
            f"groups. Use a higher threshold, or report `factors` as it is. {error}"
        ) from error
    return replace(fit, history=replace(fit.history, refitted=True))


def _tied(
    template: Template, sample: Sample, equal: Collection[str], freed: Bools, absent: Bools
) -> Problem:
    """The model with these blocks equal. As in lavaan, the first group sets origins and scales.

    `freed` is groups by loadings and intercepts. The penalized loadings that are `absent` are zero.
    """
    if sample.faults:
        raise PenfaError(f"A classical fit needs every group to be sound. {sample.faults[0]}")
    table, ties = template.table, []
    slot = {k: place for place, k in enumerate(table.first_rows[template.entries(*MEASUREMENT)])}
    rows: list[Parameter] = []
    for group in range(len(sample.groups)):
        for k, (row, block) in enumerate(zip(table.rows, table.blocks, strict=True)):
            apart = k in slot and freed[group, slot[k]]
            shared, value = block in equal and not apart, row.value
            gauge = (_ORDINAL_FREED_BY if row.lhs in table.ordered else _FREED_BY).get(block)
            if (
                gauge
                and value is None
                and not apart
                and (shared or not group or gauge[0] not in equal)
            ):
                value = gauge[1]
            elif row.pen and k in slot and absent[slot[k]] and not apart:
                value = 0.0
            ties.append(k if shared else len(table.rows) + len(rows))
            rows.append(row._replace(group=group, value=value, pen=False))
    whole = replace(table, rows=tuple(rows), groups=sample.labels, ties=tuple(ties))
    limits.PARAMETERS.check(whole.size)
    return Problem(whole, sample)
