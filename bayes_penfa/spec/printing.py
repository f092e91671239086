"""Write a parameter table as syntax that parses to the same table."""

from collections.abc import Sequence
from itertools import groupby

from bayes_penfa.spec.expression import quote
from bayes_penfa.spec.table import Parameter, ParameterTable


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _by_group(parts: Sequence[str]) -> str:
    return parts[0] if len(set(parts)) == 1 else f"c({', '.join(parts)})"


def _term(rows: Sequence[Parameter], say_free: bool) -> str:
    states = [
        "pen()" if row.pen else "NA" if row.value is None else _number(row.value) for row in rows
    ]
    parts = [_by_group(states)] if say_free or set(states) != {"NA"} else []
    if any(row.start is not None for row in rows):
        starts = ["NA" if row.start is None else _number(row.start) for row in rows]
        parts.append(f"start({_by_group(starts)})")
    if any(row.prior for row in rows):
        priors = [f'prior("{row.prior}")' if row.prior else "label(NA)" for row in rows]
        parts.append(_by_group(priors))
    if any(row.label for row in rows):
        labels = _by_group([quote(row.label) if row.label else "NA" for row in rows])
        parts.append(labels if all(row.label for row in rows) else f"label({labels})")
    return "*".join([*parts, "1" if rows[0].op == "~1" else quote(rows[0].rhs)])


def to_syntax(table: ParameterTable) -> str:
    """Syntax that states every parameter, defaults included."""
    per_group = table.rows_per_group
    parameters = [table.rows[k::per_group] for k in range(per_group)]
    measured = {row.lhs for row in table.rows if row.op == "=~"}
    lines = [f"{quote(name)} =~ 0" for name in table.factors if name not in measured]
    for (lhs, op), run in groupby(parameters, key=lambda rows: rows[0][:2]):
        terms: list[str] = []
        # A loading that could be taken for the marker says that it is free.
        undecided = [op == "=~"] * len(table.groups)
        for rows in run:
            terms.append(_term(rows, any(undecided)))
            undecided = [
                still and (row.pen or row.value == 0)
                for still, row in zip(undecided, rows, strict=True)
            ]
        lines.append(f"{quote(lhs)} {'~' if op == '~1' else op} {' + '.join(terms)}")
    lines += [f"{quote(name)} := {expression.text}" for name, expression in table.definitions]
    return "\n".join([*lines, *(constraint.text for constraint in table.constraints)])
