"""Equalities that are given by name: lavaan's `group.equal`, `group.partial` and `equal()`."""

from collections.abc import Collection, Iterable, Sequence

from bayes_penfa.errors import PenfaError, listing, nearest
from bayes_penfa.messages import Message, argument
from bayes_penfa.spec.draft import Draft, Line, free_later
from bayes_penfa.spec.empty_categories import Chosen, identified_by_thresholds
from bayes_penfa.spec.parser import parse
from bayes_penfa.spec.thresholds import SCALED_BY

KINDS = (
    "loadings",
    "intercepts",
    "thresholds",
    "residuals",
    "residual.covariances",
    "regressions",
    "means",
    "lv.variances",
    "lv.covariances",
)
_PARTIAL = Message("partial", "--partial")


def as_texts(argument: str, given: object) -> tuple[str, ...]:
    """One text or several, as a tuple."""
    if given is None:
        return ()
    texts = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(text, str) for text in texts):
        raise PenfaError(f"{argument} must be a list of texts; got {given!r}.")
    return tuple(map(str, texts))


def check_kinds(equal: Collection[str], n_groups: int) -> None:
    """Refuse words that lavaan does not have, and equalities without groups."""
    for kind in equal:
        if kind not in KINDS:
            near = nearest(kind, KINDS)
            hint = f" Did you mean {near!r}?" if near else ""
            raise PenfaError(
                Message("equal", "--equal")
                + f" has no kind {kind!r}.{hint} Use {', '.join(KINDS)}."
            )
    if equal and n_groups < 2:
        raise PenfaError(
            Message("equal", "--equal")
            + " holds parameters equal between groups, and this model has one group. Give "
            + Message("group=<column> or time=", "--group COLUMN or --time")
            + "; within a group, give equal parameters one label: a*x2 + a*x3."
        )


def _kind(line: Line, factors: Collection[str], predictors: Collection[str]) -> str | None:
    if line.op in ("=~", "~", "|", "~*~"):
        return {"=~": "loadings", "~": "regressions", "|": "thresholds"}.get(line.op)
    if line.lhs in predictors:
        return None
    if line.op == "~1":
        return "means" if line.lhs in factors else "intercepts"
    latent = line.lhs in factors or line.rhs in factors
    if line.lhs == line.rhs:
        return "lv.variances" if latent else "residuals"
    return "lv.covariances" if latent else "residual.covariances"


def _exempt(draft: Draft, partial: Sequence[str]) -> list[Line]:
    lines = []
    for text in partial:
        try:
            terms = parse(text).terms
        except PenfaError:
            raise PenfaError(
                _PARTIAL + f" names parameters, such as 'f =~ x2' or 'x3 ~ 1'; got {text!r}."
            ) from None
        for lhs, op, rhs, _, _ in terms:
            if (line := draft.find(lhs, op, rhs)) is None:
                near = nearest(lhs + op + rhs, (line.name for line in draft.lines()))
                raise PenfaError(
                    _PARTIAL
                    + f" names {lhs}{op}{rhs}, which is no parameter of this model. "
                    + (f"Did you mean {near}?" if near else "See model.params for the names.")
                )
            lines.append(line)
    return lines


def hold_equal(
    draft: Draft,
    lines: Sequence[Line],
    equal: Collection[str],
    partial: Sequence[str],
    predictors: Collection[str],
    std_lv: bool,
    parameterization: str,
    chosen: Chosen,
) -> None:
    """Label the lines of these kinds, and free what the equalities identify in later groups."""
    exempt = _exempt(draft, partial)
    factors = set(draft.factors)
    kinds = set(equal)
    if draft.lines("|") and kinds & {"thresholds", "intercepts"}:
        # Intercepts that are all 0 say nothing while the thresholds differ.
        kinds.add("thresholds")
        _free_responses(draft, kinds, exempt, parameterization, chosen)
        if "residuals" in kinds and parameterization == "delta":
            draft.tell(
                "The residual variances of ordinal items are not held equal: under the delta "
                "parameterization they are not parameters. Use "
                + argument("parameterization", "theta")
                + "."
            )
    if "intercepts" in kinds and "means" not in kinds:
        free_later(draft.find(factor, "~1", "") for factor in factors)
    if std_lv and "loadings" in kinds and "lv.variances" not in kinds:
        free_later(draft.find(factor, "~~", factor) for factor in factors)
    idle = []
    for number, line in enumerate(lines, 1):
        if _kind(line, factors, predictors) not in kinds:
            continue
        free = any(entry.value is None for entry in line.entries)
        if any(line is other for other in exempt):
            idle += [] if free else [line]
        elif free:
            label = line.entries[0].label or f".p{number}."
            for entry in line.entries:
                entry.label = entry.label or label
    if idle:
        example = idle[0]
        value = example.entries[0].value
        settings = ", ".join([f"{value:g}", *["NA"] * (draft.n_groups - 1)])
        op, rhs = ("~", "1") if example.op == "~1" else (example.op, example.rhs)
        draft.tell(
            f"partial does not free {listing(line.name for line in idle)}: it is fixed in every "
            f"group. Free it in the syntax, as in {example.lhs} {op} c({settings})*{rhs}"
            + (", or let another item be the marker." if op == "=~" else ".")
        )


def _free_responses(
    draft: Draft, kinds: Collection[str], exempt: list[Line], parameterization: str, chosen: Chosen
) -> None:
    """After the first group, free the intercepts and scales that equal thresholds identify."""
    apart = {line.name for line in exempt if any(entry.value is None for entry in line.entries)}
    thresholds: dict[str, list[int]] = {line.lhs: [] for line in draft.lines("|")}
    for line in draft.lines("|"):
        if line.name not in apart:
            thresholds[line.lhs].append(int(line.rhs[1:]))
    loadings = [
        (line.lhs, line.rhs)
        for line in draft.lines("=~")
        if "loadings" in kinds and line.name not in apart
        if line.entries[0].value != 0 and not line.entries[0].pen
    ]
    held = set(thresholds) if "intercepts" in kinds else _moved_by_free_means(draft)
    held -= {line.lhs for line in exempt if line.op == "~1"}
    # As in lavaan, a binary item keeps its scale.
    polytomous = {line.lhs for line in draft.lines("|") if line.rhs == "t2"}
    by_group = identified_by_thresholds(chosen, thresholds, [loadings] * draft.n_groups)
    for group, (intercepts, scales) in enumerate(by_group):
        lines = [draft.find(item, "~1", "") for item in intercepts - held]
        lines += [draft.find(x, SCALED_BY[parameterization], x) for x in scales & polytomous]
        for own in lines:
            if own is not None and not own.stated:
                own.entries[group].value = None


def _moved_by_free_means(draft: Draft) -> set[str]:
    """The factors whose means are free in a later group, and all that measures them."""
    means = (line for line in draft.lines("~1") if line.lhs in draft.factors)
    moved = {line.lhs for line in means if any(e.value is None for e in line.entries[1:])}
    loadings = [line for line in draft.lines("=~") if line.entries[0].value != 0]
    while reached := {line.rhs for line in loadings if line.lhs in moved} - moved:
        moved |= reached
    return moved


def follow_references(draft: Draft) -> dict[str, str]:
    """Tie each parameter that is labelled with another's name, as by equal("f=~x2"), to it.

    Tied parameters keep one label. The result gives it for each label that was given up.
    """
    if not any(entry.equal or "~" in (entry.label or "") for entry in draft.entries()):
        return {}
    named = {}
    for line in draft.lines():
        names = {line.name}
        if line.op == "~~":
            names.add(f"{line.rhs}~~{line.lhs}")
        for name in names:
            named[name] = line.entries[0]
            named |= {f"{name}.g{k}": entry for k, entry in enumerate(line.entries, 1)}
    labels = {entry.label for entry in draft.entries() if entry.label}
    merged: dict[str, str] = {}

    def leader(label: str) -> str:
        while label in merged:
            label = merged[label]
        return label

    for entry in draft.entries():
        for name in filter(None, (entry.equal, entry.label)):
            other = name
            if (target := named.get("".join(name.split()))) is not None:
                other = target.label = target.label or name
            elif name not in labels:
                near = nearest(name, {*labels, *named})
                raise PenfaError(
                    f'equal("{name}") names no parameter and no label. '
                    + (f"Did you mean {near}?" if near else "See model.params for the names.")
                )
            entry.label = entry.label or other
            if leader(entry.label) != leader(other):
                merged[leader(entry.label)] = leader(other)
    for entry in draft.entries() if merged else ():
        entry.label = entry.label and leader(entry.label)
    return {label: leader(label) for label in merged}
