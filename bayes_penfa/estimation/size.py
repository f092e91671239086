"""Refuse a fit whose matrices would not stay within 4 GB, before any of them is made."""

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.bordered import splits
from bayes_penfa.likelihood.problem import Problem


def check_size(problem: Problem, request: Request) -> None:
    """Groups cost little as long as nothing links them; all else is one square matrix."""
    sample = problem.sample
    table = problem.table
    design = sample.design
    n_groups = len(table.groups)
    n_observed = len(table.observed)
    n_auxiliary = 0 if sample.complete or table.ordered else len(sample.auxiliary)
    is_robust = design is not None or request.se == "sandwich"
    if is_robust and not sample.complete and not table.ordered:
        count = n_observed + n_auxiliary
        limits.MOMENT_CELLS.check(n_groups * (count * (count + 3) // 2) ** 2)
    added = n_groups * n_auxiliary * (2 * n_observed + n_auxiliary + 3) // 2
    if table.size + added <= limits.JOINT_PARAMETERS.most:
        return
    entries = [np.unique(layout.links.entry) for layout in table.layouts]
    limits.JOINT_PARAMETERS.check(max(map(len, entries)))
    is_linked = (
        bool(added or sample.imputations or len(table.walls))
        or (request.solver, request.engine) != ("trust-region", "numpy")
        or (design is not None and (design.is_clustered or design.links_totals))
        or not splits(table.size, entries)
    )
    if is_linked or (request.diff and (is_robust or table.ordered)):
        limits.JOINT_PARAMETERS.check(table.size + added)
    elif request.diff:
        limits.COMPARED_PARAMETERS.check(table.size)
