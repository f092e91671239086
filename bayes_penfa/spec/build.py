"""Complete parsed syntax with the defaults of lavaan's `sem()`."""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import combinations

from bayes_penfa.errors import PenfaError, nearest
from bayes_penfa.spec import anchors, equalities
from bayes_penfa.spec.draft import Draft, Line
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.table import Parameter, ParameterTable


def build_table(
    syntax: Syntax,
    groups: Sequence[Hashable] = (None,),
    *,
    std_lv: bool = False,
    cross_loadings: bool = False,
    orthogonal: bool = False,
    means: bool = False,
    compare_groups: bool = False,
    residual_covariances: bool = False,
    equal: Sequence[str] = (),
    partial: Sequence[str] = (),
) -> ParameterTable:
    """The parameter table of a model.

    `means` asks for a mean structure. `compare_groups` asks for the identification under which
    differences between groups are meaningful. `residual_covariances` frees those of all indicators.
    """
    equalities.check_kinds(equal, len(groups))
    draft = Draft(syntax, len(groups))
    predictors = _predictors(draft)
    _add_variances(draft)
    if cross_loadings:
        _add_cross_loadings(draft)
    if compare_groups and std_lv and "loadings" not in equal:
        anchors.tie_markers(draft)
    _spread_fixed_values(draft)
    anchors.set_scales(draft, std_lv)
    _add_covariances(draft, predictors, orthogonal)
    if residual_covariances:
        measured = {line.rhs for line in draft.lines("=~")}
        for left, right in combinations([x for x in draft.observed if x in measured], 2):
            draft.add(left, "~~", right)
    if compare_groups and means and "intercepts" not in equal:
        anchors.set_origins(draft)
    if means or draft.lines("~1"):
        for name in draft.observed:
            draft.add(name, "~1", "")
        for name in draft.factors:
            draft.add(name, "~1", "", value=0.0)
    lines = _in_order(draft)
    equalities.hold_equal(draft, lines, equal, partial, predictors, std_lv)
    _spread_fixed_values(draft)
    rows = tuple(
        Parameter(line.lhs, line.op, line.rhs, group, *_settings(line, group))
        for group in range(len(groups))
        for line in lines
    )
    _check_definitions(syntax, {row.label for row in rows if row.label})
    definitions = tuple((token.text, expression) for token, expression in syntax.definitions)
    table = ParameterTable(
        rows, draft.observed, draft.factors, tuple(groups), definitions, predictors
    )
    _check_marks(table)
    return table


def _settings(line: Line, group: int) -> tuple[float | None, str | None, float | None, bool]:
    entry = line.entries[group]
    if entry.value is not None:
        return entry.value, entry.label, None, False
    return None, entry.label, entry.start, entry.pen


def _in_order(draft: Draft) -> list[Line]:
    """Loadings by factor, paths, variances, covariances, intercepts."""
    place = {name: k for k, name in enumerate((*draft.observed, *draft.factors))}
    pairs = draft.lines("~~")
    return [
        *sorted(draft.lines("=~"), key=lambda line: place[line.lhs]),
        *draft.lines("~"),
        *sorted((line for line in pairs if line.lhs == line.rhs), key=lambda line: place[line.lhs]),
        *(line for line in pairs if line.lhs != line.rhs),
        *sorted(draft.lines("~1"), key=lambda line: place[line.lhs]),
    ]


def _predictors(draft: Draft) -> tuple[str, ...]:
    """Observed variables that the syntax mentions only on the right of `~`."""
    elsewhere = {line.lhs for line in draft.lines()}
    elsewhere |= {line.rhs for line in draft.lines() if line.op != "~"}
    return tuple(name for name in draft.observed if name not in elsewhere)


def _add_variances(draft: Draft) -> None:
    loadings = draft.lines("=~")
    per_factor = Counter(line.lhs for line in loadings)
    per_indicator = Counter(line.rhs for line in loadings)
    sole = {line.rhs for line in loadings if per_factor[line.lhs] == per_indicator[line.rhs] == 1}
    for name in draft.observed:
        draft.add(name, "~~", name, value=0.0 if name in sole else None)


def _add_cross_loadings(draft: Draft) -> None:
    measured = [line for line in draft.lines("=~") if line.rhs not in draft.factors]
    if not measured:
        raise PenfaError("cross_loadings needs factors, and the syntax has no =~. Leave it out.")
    indicators = dict.fromkeys(line.rhs for line in measured)
    for factor in dict.fromkeys(line.lhs for line in measured):
        for name in indicators:
            draft.add(factor, "=~", name, pen=True)


def _add_covariances(draft: Draft, predictors: tuple[str, ...], orthogonal: bool) -> None:
    indicators = {line.rhs for line in draft.lines("=~")}
    outcomes = {line.lhs for line in draft.lines("~")}
    causes = {line.rhs for line in draft.lines("~")}
    exogenous = [name for name in draft.factors if name not in indicators | outcomes]
    final = outcomes - indicators - causes
    last = [name for name in (*draft.factors, *draft.observed) if name in final]
    for names in (exogenous, last, predictors):
        for left, right in combinations(names, 2):
            apart = orthogonal and left in draft.factors and right in draft.factors
            draft.add(left, "~~", right, value=0.0 if apart else None)


def _spread_fixed_values(draft: Draft) -> None:
    """A label on a fixed parameter fixes all that share it."""
    fixed: dict[str, float] = {}
    for entry in draft.entries():
        if entry.label and entry.value is not None:
            value = fixed.setdefault(entry.label, entry.value)
            if value != entry.value:
                raise PenfaError(
                    f"The label {entry.label} makes parameters equal that are fixed to "
                    f"{value:g} and to {entry.value:g}. Give them different labels."
                )
    for entry in draft.entries():
        if entry.label in fixed:
            entry.value = fixed[entry.label]


def _check_definitions(syntax: Syntax, labels: set[str]) -> None:
    for token, expression in syntax.definitions:
        if token.text in labels:
            raise token.error(f"{token.text} is a label or is defined already. Rename it.")
        for name in expression.names:
            if name not in labels:
                near = nearest(name, labels)
                raise token.error(
                    f"{name} is not a label, nor defined on an earlier line. "
                    + (f"Did you mean {near}?" if near else f"Label a parameter: y ~ {name}*x.")
                )
        labels.add(token.text)


def _check_marks(table: ParameterTable) -> None:
    penalized = {row.label for row in table.rows if row.pen and row.label}
    for row in table.rows:
        if row.is_variance and row.label in penalized:
            raise PenfaError(
                f"The label {row.label} ties the variance of {row.lhs} to a penalized parameter, "
                "and a variance cannot be penalized. Remove the label or the pen()."
            )
