"""From a model's syntax, options and sample to its parameter tables and problems."""

from collections.abc import Mapping
from math import inf
from typing import Any

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, check_choice
from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import argument_name
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.build import build_table
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.table import ParameterTable


def table_by_level(
    syntax: Syntax, sample: Sample, *, means: bool = False, **options: Any
) -> ParameterTable:
    """The table with a group for each level of the axis. `means` asks for them in any case."""
    axis = axis_of(sample)
    if sample.moderators:
        # The equalities concern the slopes. An ordinal item's uniqueness has slopes of its own.
        options |= {"equal": (), "partial": (), "parameterization": "theta"}
        means = True
    data_need_means = len(axis.labels) > 1 or not sample.complete or sample.error_df < inf
    return build_table(
        axis.spelled_out(syntax),
        groups=axis.labels,
        means=sample.has_means and (means or data_need_means),
        categories=axis.n_categories,
        chosen=axis.chosen,
        **options,
    )


def complete_table(syntax: Syntax, sample: Sample, **options: Any) -> ParameterTable:
    """The parameter table for this sample."""
    return axis_of(sample).whole(table_by_level(syntax, sample, **options))


def penalty_options(
    table: ParameterTable, sample: Sample, shrink: Any, diff: Any
) -> dict[str, bool]:
    """What the table must gain for these penalties: naming an absent block brings it in."""
    absent = set(shrink) - set(table.blocks) if isinstance(shrink, Mapping) else set()
    return {
        "means": "intercepts" in absent,
        "residual_covariances": "residual_covariances" in absent,
        "compare_groups": diff is not None and len(sample.groups) > 1,
    }


def checked_problem(table: ParameterTable, sample: Sample, heywood: str | None) -> Problem:
    """The table joined with the sample, if it is small enough and `heywood` can cover it."""
    check_choice("heywood", heywood, (None, "hirose", "akaike"))
    limits.PARAMETERS.check(table.size)
    if heywood and any(table.blocks[k] == "uniquenesses" for k in table.dependents.rows):
        raise PenfaError(
            argument_name("heywood")
            + " does not cover uniquenesses that an equation determines. Leave it out, and bound "
            "them instead, as in v > 0."
        )
    return Problem(table, sample, heywood)
