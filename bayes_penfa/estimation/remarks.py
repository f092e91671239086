"""What a user should know about a choice of penalties, before looking at its results."""

import numpy as np

from bayes_penfa.errors import listing
from bayes_penfa.estimation.starts import Start
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import Message, argument
from bayes_penfa.penalties.functions import Alasso, Lasso
from bayes_penfa.penalties.terms import PenaltyTerm
from bayes_penfa.tuning.ranges import exponent

_UNEVEN_VARIANCES = 100


def scale_warnings(problem: Problem, terms: list[PenaltyTerm]) -> list[str]:
    """Only the adaptive lasso with a = 1 is the same in all units."""
    variances = problem.sample.variance
    names = problem.table.observed
    scale_free = all(isinstance(t.function, Alasso) and t.function.a == 1 for t in terms)
    ratio = variances.max() / variances.min()
    if scale_free or ratio < _UNEVEN_VARIANCES * 0.99:
        return []
    remedy: str = Message("Model(..., standardize=True)", "--standardize")
    if problem.sample.scaling is not None:  # Variables whose means are compared share one scale.
        remedy = "the adaptive lasso, which does not"
    return [
        f"The variance of {names[variances.argmax()]} is {ratio:,.0f} times that of "
        f"{names[variances.argmin()]}, and this penalty depends on scale, so it treats them "
        "very unequally. Use " + remedy + "."
    ]


def group_notes(problem: Problem, terms: list[PenaltyTerm], start: Start) -> list[str]:
    """Two known ways in which a comparison of groups misleads."""
    lenient = any(
        t.kind == "diff" and t.tuned and isinstance(t.function, Lasso) and exponent(t.function) <= 1
        for t in terms
    )
    notes: list[str] = []
    if lenient and len(problem.table.groups) > 2:
        notes.append(
            "With three or more groups this penalty often leaves small differences that are "
            "only noise. "
            + Message("diff=bp.Alasso(a=2) with tuning=bp.UBRE(gamma=10)", "--a 2 with --gamma 10")
            + " is stricter."
        )
    means = np.equal(problem.table.blocks, "factor_means")[problem.table.first_rows]
    off_centre = (np.abs(start.theta / start.units)[means] > 2).any()
    if (
        off_centre
        and problem.sample.scaling is None
        and any(term.key == "diff:loadings" for term in terms)
    ):
        notes.append(
            "The factor means are far from zero, so a difference in a loading can stand in for "
            "one in an intercept. Centre the items, or use "
            + argument("standardize", True)
            + ", to tell them apart."
        )
    return notes


def coverage_notes(problem: Problem, request: Request, terms: list[PenaltyTerm]) -> list[str]:
    """Where `shrink` covers less than the user may think."""
    table = problem.table
    if request.shrink is None:
        return []
    if not any(term.kind == "shrink" for term in terms):
        return ["Nothing is shrunk: the model has no free loading and no pen()."]
    spared = table.marked.copy()
    for term in terms:
        if term.kind == "shrink":
            spared[term.left] = False
    if not spared.any():
        return []
    names = listing(table.names[k] for k in np.flatnonzero(spared))
    return [
        "Marked pen() but not shrunk, since "
        + Message("`shrink`", "--shrink")
        + f" does not name their block: {names}."
    ]
