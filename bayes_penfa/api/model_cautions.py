"""What a new model is checked for, once it has its table and its sample."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from bayes_penfa.api.model_tables import table_by_level
from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import Message, argument
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec import cautions
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.table import ParameterTable


class Cautions(NamedTuple):
    """Warnings to raise, and notes for the summary."""

    warnings: list[str]
    notes: list[str]


def check_means(table: ParameterTable, sample: Sample, options: Mapping[str, Any]) -> None:
    """Refuse a model of means when the data have none."""
    ties_means = not {"intercepts", "means"}.isdisjoint(options["equal"])
    if (table.has_means or ties_means) and not sample.has_means:
        raise PenfaError(
            "The model has intercepts, but "
            + Message(
                "the Moments have no means. Give Moments(..., mean=...)",
                "the matrix has no means. Add a row named mean",
            )
            + ", or remove the ~ 1 lines, "
            + argument("defaults", "growth")
            + " and equal intercepts."
        )


def about_defaults(
    syntax: Syntax, table: ParameterTable, sample: Sample, options: Mapping[str, Any]
) -> Cautions:
    """Where the completed syntax may not be the model that a user of lavaan expects.

    The table is that of `table_by_level`.
    """
    notes = _about_equal_thresholds(table, options["equal"])
    if options["defaults"] is not None:
        return Cautions(warnings=cautions.zero_means(syntax, table), notes=notes)

    def as_by_sem() -> ParameterTable:
        return table_by_level(syntax, sample, **{**options, "defaults": "sem"})

    differences = cautions.differences_from_sem(syntax, table, as_by_sem)
    others = cautions.other_defaults(syntax, table)
    if options["std_lv"]:
        # Ours is then the model that markers give, which is what tied loadings are for.
        return Cautions(warnings=others, notes=notes + differences)
    return Cautions(warnings=others + differences, notes=notes)


def _about_equal_thresholds(table: ParameterTable, equal: Collection[str]) -> list[str]:
    """Older texts, and lavaan 0.6, take equal loadings and thresholds as the scalar model."""
    means = [row for row in table.rows if row.op == "~1" and row.group and row.value is None]
    if "intercepts" in equal or not {"thresholds", "loadings"} <= set(equal):
        return []
    if not any(row.lhs in table.ordered for row in means):
        return []
    return [
        "With equal thresholds the items' intercepts are free after the first group, and the "
        "factor means are 0 (Wu and Estabrook, 2016). To compare means, add intercepts to "
        + argument("equal")
        + "."
    ]
