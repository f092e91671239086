"""Remedies that several messages give, worded so that the call which follows them is accepted."""

from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import argument
from bayes_penfa.tuning.options import GRID_TUNING

DEFAULT_SOLVER = "trust-region"
_AND_DEFAULT_SOLVER = " and the default solver"


def heywood_option(problem: Problem, solver: str) -> str | None:
    """What keeps uniquenesses positive; None if the fit has it already, or cannot take it."""
    table = problem.table
    if problem.heywood or any(table.blocks[k] == "uniquenesses" for k in table.dependents.rows):
        return None
    option = argument("heywood", "hirose")
    return option if solver == DEFAULT_SOLVER else option + _AND_DEFAULT_SOLVER


def grid_option(solver: str) -> str:
    """What tunes on a grid."""
    return GRID_TUNING + _AND_DEFAULT_SOLVER if solver == "penfa" else GRID_TUNING
