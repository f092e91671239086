"""Warnings for syntax that may not mean here what its author expects from lavaan."""

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument
from bayes_penfa.spec.expression import quote
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.table import Parameter, ParameterTable

Loadings = dict[str, dict[str, float | None]]


def _loadings(syntax: Syntax, table: ParameterTable) -> Loadings:
    """By factor and indicator, the first group's value of each loading that the syntax lists."""
    stated = {term[:3] for term in syntax.terms}
    found: Loadings = defaultdict(dict)
    for row in table.rows:
        if row.op == "=~" and row.group == 0 and row[:3] in stated:
            found[row.lhs][row.rhs] = row.value
    return found


def _state(row: Parameter) -> str:
    return "free" if row.value is None else f"{row.value:g}"


def differences_from_sem(
    syntax: Syntax, table: ParameterTable, build_sem: Callable[[], ParameterTable]
) -> list[str]:
    """Where lavaan's table differs. Factors that list every item and have zeros are exempt.

    That is how penalized factor analysis is written, and nobody means a marker by it.
    """
    loadings = _loadings(syntax, table)
    items = {item for own in loadings.values() for item in own if item not in table.factors}
    exploratory = {
        factor
        for factor, own in loadings.items()
        if len(loadings) > 1 and items <= own.keys() and 0 in own.values()
    }
    others = set(table.factors) - exploratory
    about_scales = (t for t in syntax.terms if t.lhs in others and (t.op == "=~" or t.lhs == t.rhs))
    if not any(t.modifiers or t.rhs in table.factors for t in about_scales):
        return []
    try:
        sem = build_sem()
    except PenfaError:  # Under lavaan's rule the fixed values clash, so it has no model.
        return []
    differences = dict.fromkeys(
        f"{here.name} is {_state(here)} here and {_state(there)} there"
        for here, there in zip(table.rows, sem.rows, strict=True)
        if here.value != there.value and here.lhs not in exploratory
    )
    if not differences:
        return []
    return [
        f"lavaan's sem() builds another model from this syntax: {listing(differences, 6)}. Here "
        "a factor's scale is fixed only if nothing else sets it. For lavaan's model give "
        + argument("defaults", "sem")
        + ". To keep this one, say in the syntax what is free (NA*) or fixed (1*)."
    ]


def other_defaults(syntax: Syntax, table: ParameterTable) -> list[str]:
    """Models that are usually written for `growth()` or `lavaan()`."""
    loadings = _loadings(syntax, table)
    stated = {term[:3] for term in syntax.terms}
    found: list[str] = []
    for level, waves in loadings.items():
        if len(waves) < 3 or set(waves.values()) != {1}:
            continue
        slopes = [
            factor
            for factor, own in loadings.items()
            if len(own) > 1 and own.keys() <= waves.keys() and set(own.values()) - {None, 1}
            if len(set(own.values()) - {None}) > 1 or len(own) == len(waves)
        ]
        if slopes and not any((name, "~1", "") in stated for name in (level, *slopes)):
            found.append(
                f"{level} and {listing(slopes)} look like a growth curve, but their means are not "
                "estimated. For the model of lavaan's growth() give "
                + argument("defaults", "growth")
                + f"; to keep this one, add {quote(level)} ~ 0*1."
            )
        within = [item for own in loadings.values() if len(own) == 1 for item in own]
        if set(waves) <= set(within) and not any((x, "~~", x) in stated for x in waves):
            found.append(
                f"{level} looks like the random intercept of a cross-lagged model, but the "
                f"residual variances of {listing(waves)} are free, and covariances are added. To "
                "estimate only what the syntax lists, give " + argument("defaults", "lavaan") + "."
            )
    return found[:1]


def zero_means(syntax: Syntax, table: ParameterTable) -> list[str]:
    """Variables whose mean the defaults alone hold at zero, whatever the other parameters."""
    stated = {term.lhs for term in syntax.terms if term.op == "~1"}
    moved = {row.lhs for row in table.rows if row.op == "~1" and row.value != 0 and not row.group}
    arrows = {row.cell[1:] for row in table.rows if row.op in ("=~", "~") and row.value != 0}
    while reached := {head for head, tail in arrows if tail in moved} - moved:
        moved |= reached
    names = [name for name in table.observed if name not in {*moved, *stated, *table.ordered}]
    if not table.has_means or not names:
        return []
    # A predictor that is given an intercept no longer covaries with the others by default.
    pairs = [pair for pair in combinations(table.predictors, 2) if set(pair) & set(names)]
    lines = [f"{' + '.join(map(quote, names))} ~ 1"]
    lines += [f"{quote(left)} ~~ {quote(right)}" for left, right in pairs]
    return [
        f"These defaults fix the mean of {listing(names)} to 0, as lavaan's do with fixed.x = "
        f"FALSE. Unless that is meant, add to the syntax: {'; '.join(lines)}"
    ]
