"""The note on factors that measure the opposite of what most of their items do."""

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.inference.signs import reversed_factors
from bayes_penfa.spec.table import ParameterTable


def sign_notes(table: ParameterTable, standardized: Floats) -> list[str]:
    """The note, if it is due, given the standardized value of each row."""
    factors = reversed_factors(table, standardized)
    if not factors:
        return []
    return [
        f"Most items load negatively on {listing(factors)}, because a factor points the way of its "
        "first item. A high score there goes with low answers to most items, and the signs of its "
        "correlations, paths and means follow that. To turn a factor round, list first an item "
        "that is keyed the other way."
    ]
