"""Complete parsed syntax with defaults: our own, or those of one of lavaan's functions."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import combinations

from bayes_penfa.errors import PenfaError, check_choice, nearest, warn
from bayes_penfa.messages import Message
from bayes_penfa.spec import anchors, equalities, thresholds
from bayes_penfa.spec.constraints import Constraint
from bayes_penfa.spec.draft import Draft, Line, free_later
from bayes_penfa.spec.empty_categories import Chosen, with_unplaced_fixed
from bayes_penfa.spec.expression import Expression, quote
from bayes_penfa.spec.parser import Syntax, parse_constraint
from bayes_penfa.spec.table import Parameter, ParameterTable
from bayes_penfa.spec.tokens import Cursor, Token, statements

DEFAULTS = ("sem", "cfa", "growth", "lavaan")


def build_table(
    syntax: Syntax,
    groups: Sequence[Hashable] = (None,),
    *,
    defaults: str | None = None,
    std_lv: bool = False,
    cross_loadings: bool = False,
    orthogonal: bool = False,
    means: bool = False,
    compare_groups: bool = False,
    residual_covariances: bool = False,
    equal: Sequence[str] = (),
    partial: Sequence[str] = (),
    categories: Mapping[str, int] | None = None,
    chosen: Chosen = (),
    parameterization: str = "delta",
    tell: Callable[[str], None] = warn,
) -> ParameterTable:
    """The parameter table of a model.

    `means` asks for a mean structure. `compare_groups` asks for the identification under which
    differences between groups are meaningful. `residual_covariances` frees those of all indicators.
    `categories` counts those of each ordinal item, and `chosen` says which of them each group has:
    by default all. `tell` takes the warnings.
    """
    check_choice("defaults", defaults, (None, *DEFAULTS))
    check_choice("parameterization", parameterization, thresholds.SCALED_BY)
    equalities.check_kinds(equal, len(groups))
    draft = Draft(syntax, len(groups), tell)
    _check_names(syntax, {entry.label for entry in draft.entries() if entry.label})
    predictors = tuple(name for name in syntax.observed if name not in syntax.responses)
    thresholds.add_thresholds(draft, syntax, categories or {}, parameterization)
    _add_variances(draft, predictors, defaults, std_lv)
    if cross_loadings:
        _add_cross_loadings(draft)
    if compare_groups and std_lv and "loadings" not in equal:
        anchors.tie_markers(draft)
    _spread_fixed_values(draft)
    if defaults is None or (compare_groups and std_lv):
        anchors.set_scales(draft, std_lv)
    else:
        anchors.set_scales_as_lavaan(draft, std_lv, markers=defaults != "lavaan")
    _add_covariances(draft, predictors, orthogonal, only_predictors=defaults == "lavaan")
    if residual_covariances:
        measured = {line.rhs for line in draft.lines("=~")}
        for left, right in combinations([x for x in draft.observed if x in measured], 2):
            draft.add(left, "~~", right)
    own_origins = defaults in ("growth", "lavaan") or {"intercepts", "thresholds"} & set(equal)
    if compare_groups and (means or categories) and not own_origins:
        anchors.set_origins(draft)
        free_later(thresholds.scale_lines(draft, parameterization, least=2))
    if means or draft.lines("~1") or defaults == "growth":
        _add_means(draft, predictors, defaults)
    relabelled = equalities.follow_references(draft)
    lines = _in_order(draft)
    if compare_groups and categories and "thresholds" in equal:
        # Free intercepts would take up the difference in means, out of the penalty's reach.
        equal = (*equal, "intercepts")
    every = {item: range(count) for item, count in (categories or {}).items()}
    chosen = chosen or [every] * len(groups)
    equalities.hold_equal(
        draft, lines, equal, partial, predictors, std_lv, parameterization, chosen
    )
    _spread_fixed_values(draft)
    constraints = (*(constraint for _, constraint in syntax.constraints), *_bounds(lines))
    rows = tuple(
        Parameter(
            line.lhs,
            line.op,
            line.rhs,
            group,
            *_settings(line, group),
            prior=line.entries[group].prior,
        )
        for group in range(len(groups))
        for line in lines
    )
    table = ParameterTable(
        rows,
        draft.observed,
        draft.factors,
        tuple(groups),
        _definitions(syntax, relabelled),
        predictors,
        constraints=constraints,
        parameterization=parameterization,
    ).settled()
    _check_marks(table)
    return with_unplaced_fixed(table, chosen)


def _definitions(
    syntax: Syntax, relabelled: Mapping[str, str]
) -> tuple[tuple[str, Expression], ...]:
    """Those of the syntax, after one for each label that is still used but was given up."""
    stated = [(token.text, expression) for token, expression in syntax.definitions]
    expressions = [expression for _, expression in stated]
    for _, constraint in syntax.constraints:
        expressions += [constraint.left, constraint.right]
    used = {name for expression in expressions for name in expression.names}
    aliases = [
        (old, Expression(quote(new), (("name", new),)))
        for old, new in relabelled.items()
        if old in used
    ]
    return (*aliases, *stated)


def _bounds(lines: list[Line]) -> Iterator[Constraint]:
    """lower() and upper() as constraints, on labels that are made where there are none."""
    for line in lines:
        for group, entry in enumerate(line.entries, 1):
            for op, limit in ((">", entry.lower), ("<", entry.upper)):
                if limit is not None and entry.value is None:
                    name = line.name if group == 1 else f"{line.name}.g{group}"
                    entry.label = entry.label or name
                    text = f"{quote(entry.label)} {op} {limit!r}"
                    yield parse_constraint(Cursor(statements(text)[0]))


def _settings(line: Line, group: int) -> tuple[float | None, str | None, float | None, bool]:
    entry = line.entries[group]
    if entry.value is not None:
        return entry.value, entry.label, None, False
    return None, entry.label, entry.start, entry.pen


def _in_order(draft: Draft) -> list[Line]:
    """Loadings by factor, paths, thresholds, variances, covariances, scales, intercepts."""
    place = {name: k for k, name in enumerate((*draft.observed, *draft.factors))}
    pairs = draft.lines("~~")
    return [
        *sorted(draft.lines("=~"), key=lambda line: place[line.lhs]),
        *draft.lines("~"),
        *sorted(draft.lines("|"), key=lambda line: (place[line.lhs], int(line.rhs[1:]))),
        *sorted((line for line in pairs if line.lhs == line.rhs), key=lambda line: place[line.lhs]),
        *(line for line in pairs if line.lhs != line.rhs),
        *sorted(draft.lines("~*~"), key=lambda line: place[line.lhs]),
        *sorted(draft.lines("~1"), key=lambda line: place[line.lhs]),
    ]


def _add_variances(
    draft: Draft, predictors: tuple[str, ...], defaults: str | None, std_lv: bool
) -> None:
    loadings = draft.lines("=~")
    per_factor = Counter(line.lhs for line in loadings)
    per_indicator = Counter(line.rhs for line in loadings)
    sole = {line.rhs for line in loadings if per_factor[line.lhs] == per_indicator[line.rhs] == 1}
    for name in (*draft.observed, *draft.factors):
        zero = name not in predictors if defaults == "lavaan" else name in sole
        if name in draft.factors and (
            defaults is None or (std_lv and (defaults == "lavaan" or not zero))
        ):
            continue  # Its variance comes with its scale.
        draft.add(name, "~~", name, value=0.0 if zero else None)


def _add_means(draft: Draft, predictors: tuple[str, ...], defaults: str | None) -> None:
    # Missing cells bring a mean structure that nobody asked for, so it must not restrict.
    bare = defaults == "lavaan" and (draft.n_groups > 1 or bool(draft.lines("~1")))
    for name in draft.observed:
        zero = defaults == "growth" or (bare and name not in predictors)
        draft.add(name, "~1", "", value=0.0 if zero else None)
    for name in draft.factors:
        draft.add(name, "~1", "", value=None if defaults == "growth" else 0.0)


def _add_cross_loadings(draft: Draft) -> None:
    measured = [line for line in draft.lines("=~") if line.rhs not in draft.factors]
    if not measured:
        raise PenfaError(
            Message("cross_loadings", "--cross-loadings")
            + " needs factors, and the syntax has no =~. Leave it out."
        )
    indicators = dict.fromkeys(line.rhs for line in measured)
    for factor in dict.fromkeys(line.lhs for line in measured):
        for name in indicators:
            draft.add(factor, "=~", name, pen=True)


def _add_covariances(
    draft: Draft, predictors: tuple[str, ...], orthogonal: bool, only_predictors: bool
) -> None:
    indicators = {line.rhs for line in draft.lines("=~")}
    # A phantom counts as its own indicator, as in lavaan, so it covaries with nothing.
    indicators |= set(draft.factors) - {line.lhs for line in draft.lines("=~")}
    outcomes = {line.lhs for line in draft.lines("~")}
    causes = {line.rhs for line in draft.lines("~")}
    exogenous = [name for name in draft.factors if name not in indicators | outcomes]
    final = outcomes - indicators - causes
    last = [name for name in (*draft.factors, *draft.observed) if name in final]
    for names in (predictors,) if only_predictors else (exogenous, last, predictors):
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


def _check_names(syntax: Syntax, labels: set[str]) -> None:
    def require(token: Token, names: list[str], where: str) -> None:
        for name in names:
            if name not in labels:
                near = nearest(name, labels)
                raise token.error(
                    f"{name} is not a label, nor defined {where}. "
                    + (f"Did you mean {near}?" if near else f"Label a parameter: y ~ {name}*x.")
                )

    for token, expression in syntax.definitions:
        if token.text in labels:
            raise token.error(f"{token.text} is a label or is defined already. Rename it.")
        require(token, expression.names, "on an earlier line")
        labels.add(token.text)
    for token, constraint in syntax.constraints:
        require(token, constraint.left.names + constraint.right.names, "with :=")


def _check_marks(table: ParameterTable) -> None:
    if not any(row.pen for row in table.rows):
        return
    for row, entry in zip(table.rows, table.index, strict=True):
        if row.pen and entry < 0:
            raise PenfaError(
                f"An equation makes {row.label} a function of other parameters, and all of them "
                "are marked pen(). That is not supported: remove pen() from one of them."
            )
    for row, entry in zip(table.rows, table.index, strict=True):
        if row.is_variance and entry >= 0 and table.marked[entry]:
            raise PenfaError(
                f"The label {row.label} ties the variance of {row.lhs} to a penalized parameter, "
                "and a variance cannot be penalized. Remove the label or the pen()."
            )
