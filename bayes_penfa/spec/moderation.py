"""The rows by which a measurement model's parameters change along moderators.

A slope is a row like `f=~x1 @ age`. It moves a loading, an intercept or a factor's mean as it is, a
variance by its logarithm, and a covariance by the Fisher z of its correlation (Bauer, 2017).
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument, argument_name
from bayes_penfa.spec.table import SLOPE, Parameter, ParameterTable

BIAS = ("loadings", "intercepts")
"""The blocks whose slopes are item bias."""
_LINKED_BY = {"factor_variances": "loadings", "factor_means": "intercepts"}
"""What must be restrained for the slopes of a block to be identified."""
_BLOCK_OF_WORD = {
    "loadings": "loadings",
    "intercepts": "intercepts",
    "thresholds": "thresholds",
    "residuals": "uniquenesses",
    "residual.covariances": "residual_covariances",
    "means": "factor_means",
    "lv.variances": "factor_variances",
    "lv.covariances": "factor_covariances",
}
_PARAMETERS = limits.Limit(
    3000, "free parameters in a model with moderators", "Fit the scales separately."
)


def can_move(table: ParameterTable) -> list[int]:
    """The rows of a table without slopes that a moderator can move.

    A label holds a parameter constant, as it holds one equal over groups. So does a fixed value,
    unless it only sets an origin or a scale.
    """
    thresholds = Counter(row.lhs for row in table.rows if row.op == "|")
    found = []
    for k, (row, block) in enumerate(zip(table.rows, table.blocks, strict=True)):
        if row.op not in ("=~", "~~", "~1") or row.label or row.pen or row.was_pen:
            continue
        if block == "uniquenesses" and row.lhs in thresholds:
            # One threshold cannot tell a binary item's scale from its loading.
            moves = thresholds[row.lhs] > 1
        elif block in ("uniquenesses", "factor_covariances", "residual_covariances"):
            moves = row.value is None
        else:
            moves = block != "loadings" or row.value != 0
        if moves:
            found.append(k)
    return found


def moderated(
    table: ParameterTable,
    columns: Sequence[str],
    references: Sequence[bool],
    *,
    equal: Collection[str] = (),
    freed: Collection[tuple[str, str]] = (),
    penalized: bool = False,
) -> ParameterTable:
    """The table with slopes on these columns, for all but the `equal` blocks.

    `freed` holds pairs of a parameter and a column that have a slope even so. If `penalized`, the
    slopes of loadings and intercepts are marked, and the `references` have them too.
    """
    slopes = []
    for k in can_move(table):
        row = table.rows[k]
        block = table.blocks[k]
        if block in _LINKED_BY and not penalized and not _is_linked(table, row, block, equal):
            continue
        is_marked = penalized and block in BIAS
        for column, is_reference in zip(columns, references, strict=True):
            is_usual = block not in equal and (is_marked or not is_reference)
            if is_usual or (row.name, column) in freed:
                slopes.append(Parameter(row.name, SLOPE, column, 0, pen=is_marked))
    whole = replace(table, rows=(*table.rows, *slopes))
    _PARAMETERS.check(whole.size)
    return whole


def unanchored(table: ParameterTable) -> list[int]:
    """The factors' means and variances whose slopes no labelled item tells from the items' own."""
    return [
        k
        for k, (row, block) in enumerate(zip(table.rows, table.blocks, strict=True))
        if block in _LINKED_BY and not _is_linked(table, row, block, ())
    ]


def _is_linked(table: ParameterTable, row: Parameter, block: str, equal: Collection[str]) -> bool:
    """Whether some item of this factor is known to work alike."""
    if _LINKED_BY[block] in equal:
        return True
    loadings = [own for own in table.rows if own.op == "=~" and own.lhs == row.lhs and not own.pen]
    if block == "factor_variances":
        return any(own.label for own in loadings)
    items = {own.rhs for own in loadings if own.value != 0}
    return any(own.op == "~1" and own.label and own.lhs in items for own in table.rows)


def equal_blocks(words: Sequence[str]) -> list[str]:
    """The blocks that lavaan's words for `equal` hold constant."""
    if unknown := [word for word in words if word not in _BLOCK_OF_WORD]:
        raise PenfaError(
            "With moderators, "
            + argument_name("equal")
            + f" takes {', '.join(_BLOCK_OF_WORD)}; got {listing(map(repr, unknown))}."
        )
    return [_BLOCK_OF_WORD[word] for word in words]


def partial_names(table: ParameterTable, texts: Sequence[str]) -> list[str]:
    """The names of the parameters that `partial` frees."""
    known = {}
    for row in (table.rows[k] for k in can_move(table)):
        known[row.name.replace(" ", "")] = row.name
        if row.op == "~~":
            known[f"{row.rhs}~~{row.lhs}".replace(" ", "")] = row.name
    keys = {text: "".join(text.replace("`", "").split()) for text in texts}
    if unknown := [text for text, key in keys.items() if key not in known]:
        raise PenfaError(
            argument_name("partial")
            + f" names {listing(map(repr, unknown))}, which no moderator can move in this model. "
            f"Write parameters as in {next(iter(known))!r}."
        )
    return [known[key] for key in keys.values()]


def with_unit_factors(table: ParameterTable) -> ParameterTable:
    """A table without slopes, whose factors have a mean of 0 and a variance of 1."""
    rows = []
    for row, block in zip(table.rows, table.blocks, strict=True):
        value = row.value
        if block in _LINKED_BY:
            value = float(block == "factor_variances")
        elif (block == "loadings" and value) or (
            block == "intercepts" and row.lhs not in table.ordered
        ):
            value = None
        rows.append(row._replace(value=value, start=None))
    return replace(table, rows=tuple(rows))


def require_measurement_model(table: ParameterTable) -> None:
    """Refuse what moderators cannot be combined with."""
    loadings = [row for row in table.rows if row.op == "=~" and row.value != 0]
    items = Counter(row.lhs for row in loadings if not row.pen)
    fixed = Counter(row.lhs for row in loadings if row.value)
    faults = {
        "paths": [row.name for row in table.rows if row.op == "~"],
        "higher-order factors": [row.name for row in loadings if row.rhs in table.factors],
        "variables that measure no factor": sorted({*table.observed} - {r.rhs for r in loadings}),
        "factors with fewer than two items": [name for name in table.factors if items[name] < 2],
        "factors with several fixed loadings": [name for name, n in fixed.items() if n > 1],
        "constraints or bounds": [constraint.text for constraint in table.constraints],
        "variances that are fixed to zero": [
            row.name for row in table.rows if row.is_variance and row.value == 0
        ],
        "fixed thresholds, or covariances that are fixed other than to zero": [
            row.name
            for row in table.rows
            if (row.op == "|" and row.value is not None)
            or (row.op == "~~" and row.value and not row.is_variance)
        ],
    }
    for kind, names in faults.items():
        if names:
            raise PenfaError(
                f"A model with moderators cannot have {kind}: {listing(names, 5)}. Use the "
                "measurement model alone, or leave " + argument("moderators") + " out."
            )
