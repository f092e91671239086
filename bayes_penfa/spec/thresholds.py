"""The rows of ordinal items: thresholds, and the origin and scale of the response behind them."""

import re
from collections.abc import Hashable, Mapping
from itertools import pairwise

from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import argument
from bayes_penfa.spec.draft import Draft, Line
from bayes_penfa.spec.parser import Syntax

SCALED_BY = {"delta": "~*~", "theta": "~~"}
"""The row that sets an item's scale. The other follows from it, and holds a placeholder of 1."""


def add_thresholds(
    draft: Draft, syntax: Syntax, categories: Mapping[str, int], parameterization: str
) -> None:
    """Give each ordinal item its thresholds, a scale of 1 and an intercept of 0."""
    names = {item: [f"t{k}" for k in range(1, count)] for item, count in categories.items()}
    for term in syntax.terms:
        if term.op in ("|", "~*~") and term.lhs not in categories:
            raise term.token.error(
                f"{term.op} is for ordinal items, and {term.lhs} is not one. Name it in "
                + argument("ordered")
                + "."
            )
        if term.op == "|" and term.rhs not in names[term.lhs]:
            raise term.token.error(
                f"{term.lhs} has {categories[term.lhs]} categories in the data, so its last "
                f"threshold is {names[term.lhs][-1]}."
            )
    for item in (name for name in draft.observed if name in categories):
        for name in names[item]:
            draft.add(item, "|", name)
        draft.add(item, "~1", "", value=0.0)
        for other, op in SCALED_BY.items():
            line = draft.add(item, op, item, value=1.0)
            if other != parameterization and any(e.value != 1 or e.label for e in line.entries):
                raise PenfaError(
                    f"Under the {parameterization} parameterization {item} {op} {item} follows "
                    f"from the other parameters, and cannot be set. Set {item} "
                    f"{SCALED_BY[parameterization]} {item}, or use "
                    + argument("parameterization", other)
                    + "."
                )


def scale_lines(draft: Draft, parameterization: str, least: int) -> list[Line | None]:
    """The lines that set the scales of the items with at least so many thresholds."""
    items = [line.lhs for line in draft.lines("|") if line.rhs == f"t{least}"]
    return [draft.find(item, SCALED_BY[parameterization], item) for item in items]


def tied_thresholds(syntax: Syntax) -> list[tuple[tuple[str, int], tuple[str, int]]]:
    """The pairs of thresholds, each an item and a number, that the syntax makes equal.

    They share a label or a fixed value, or are tied by `equal()` or by `a == b`.
    """
    sharing: dict[Hashable, list[tuple[str, int]]] = {}
    for term in syntax.terms:
        if term.op != "|" or not re.fullmatch("t[1-9][0-9]*", term.rhs):
            continue
        for settings, _ in term.modifiers:
            for kind, value in settings:
                if kind in ("label", "equal", "value") and value is not None:
                    sharing.setdefault(value, []).append((term.lhs, int(term.rhs[1:])))
    for key, thresholds in sharing.items():
        if named := re.fullmatch(r"(.+)\|t([1-9][0-9]*)(\.g\d+)?", str(key).replace(" ", "")):
            thresholds.append((named[1], int(named[2])))
    sets = list(sharing.values())
    for _, (left, op, right) in syntax.constraints:
        names = left.names + right.names
        if op == "==" and len(names) == 2:
            sets.append([threshold for name in names for threshold in sharing.get(name, [])])
    return [pair for own in sets for pair in pairwise(own) if pair[0][0] != pair[1][0]]
