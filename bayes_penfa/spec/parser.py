"""Parse lavaan-style syntax into terms and definitions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError
from bayes_penfa.spec.expression import Expression, parse_expression
from bayes_penfa.spec.tokens import Cursor, Token, statements

_NAMES = ("name", "quoted")


class Setting(NamedTuple):
    """What a modifier says for one group. The kind is value, free, label, start or pen."""

    kind: str
    value: float | str | None = None


class Modifier(NamedTuple):
    """One setting for all groups, or one for each."""

    settings: tuple[Setting, ...]
    token: Token


class Term(NamedTuple):
    """One parameter as the syntax mentions it."""

    lhs: str
    op: str
    rhs: str
    modifiers: tuple[Modifier, ...]
    token: Token


@dataclass(frozen=True)
class Syntax:
    """A parsed model, before data and defaults are brought in."""

    terms: tuple[Term, ...]
    definitions: tuple[tuple[Token, Expression], ...]

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """The names on the left of `=~`, in order."""
        return tuple(dict.fromkeys(term.lhs for term in self.terms if term.op == "=~"))

    @cached_property
    def observed(self) -> tuple[str, ...]:
        """Every other variable: indicators first, then those of paths, then the rest."""
        names: dict[str, None] = {}
        for op in ("=~", "~", "~~", "~1"):
            terms = [term for term in self.terms if term.op == op]
            names.update(dict.fromkeys(term.lhs for term in terms))
            names.update(dict.fromkeys(term.rhs for term in terms))
        latent = {*self.factors, ""}
        return tuple(name for name in names if name not in latent)


def parse(syntax: str) -> Syntax:
    """Parse model syntax. An error gives the line and column."""
    if not isinstance(syntax, str):
        raise PenfaError(
            f"The model syntax must be text, such as 'f =~ x1 + x2 + x3'; got "
            f"{type(syntax).__name__}. The syntax comes first and the data second."
        )
    terms: list[Term] = []
    definitions = []
    for tokens in statements(syntax):
        cursor = Cursor(tokens)
        left = _left_side(cursor)
        operator = cursor.take()
        if operator.text == ":=":
            if len(left) > 1:
                raise left[1].error("only one name can stand on the left of :=.")
            definitions.append((left[0], parse_expression(cursor)))
            _expect_end(cursor)
            continue
        right = [_right_term(cursor, operator.text)]
        while cursor.accept("+"):
            right.append(_right_term(cursor, operator.text))
        _expect_end(cursor)
        limits.TERMS.check(len(terms) + len(left) * len(right))
        terms += [_joined(name.text, term) for name in left for term in right]
    if not terms:
        raise PenfaError("The model syntax has no formula. Write one such as 'f =~ x1 + x2 + x3'.")
    parsed = Syntax(tuple(terms), tuple(definitions))
    limits.VARIABLES.check(len(parsed.observed) + len(parsed.factors))
    return parsed


def _joined(lhs: str, term: Term) -> Term:
    if lhs == term.rhs and term.op != "~~":
        role = "measured by" if term.op == "=~" else "regressed on"
        raise term.token.error(f"{lhs} cannot be {role} itself. Remove it from the right side.")
    return term._replace(lhs=lhs)


def _left_side(cursor: Cursor) -> list[Token]:
    names = []
    while True:
        token = cursor.take()
        if token.kind not in _NAMES:
            raise token.error("expected a variable's name here.")
        names.append(token)
        if cursor.peek().kind == "operator":
            return names
        if not cursor.accept("+"):
            raise cursor.peek().error(
                "expected =~, ~, ~~ or := here. A continued line needs a + at the break, "
                "and a name with spaces needs backticks, as in `item 1`."
            )


def _expect_end(cursor: Cursor) -> None:
    token = cursor.peek()
    if token.kind == "operator":
        raise token.error(
            "a formula has one operator. Put formulas on separate lines or between semicolons, "
            "and check for a stray + at the end of the line before."
        )
    if token.kind == ")":
        raise token.error("this bracket closes nothing.")
    if token.kind != "end":
        raise token.error(
            "expected + or the end of the formula here. Write a name with spaces or dashes "
            "in backticks, as in `item 1`."
        )


def _right_term(cursor: Cursor, op: str) -> Term:
    modifiers = []
    while cursor.peek().kind in ("-", "(", "string") or cursor.peek(1).kind in ("*", "("):
        token = cursor.peek()
        modifiers.append(Modifier(_settings(cursor, 0), token))
        if not cursor.accept("*"):
            raise cursor.peek().error("expected * and a variable after the modifier.")
    token = cursor.take()
    if token.kind in _NAMES:
        return Term("", op, token.text, tuple(modifiers), token)
    if token.kind == "number" and op == "~" and token.text in ("0", "1"):
        if token.text == "0":
            modifiers.append(Modifier((Setting("value", 0.0),), token))
        return Term("", "~1", "", tuple(modifiers), token)
    raise token.error("expected a variable's name here.")


def _settings(cursor: Cursor, depth: int) -> tuple[Setting, ...]:
    limits.NESTING.check(depth)
    token = cursor.peek()
    if token.kind == "name" and cursor.peek(1).kind == "(":
        return _call(cursor, depth)
    if token.kind in ("-", "(", "number"):
        return (Setting("value", _number(cursor)),)
    cursor.take()
    if token.kind == "name" and token.text == "NA":
        return (Setting("free"),)
    if token.kind in (*_NAMES, "string") and "`" not in token.text:
        return (Setting("label", token.text),)
    raise token.error("expected a number, NA or a label here.")


def _number(cursor: Cursor) -> float:
    sign = -1.0 if cursor.accept("-") else 1.0
    token = cursor.take()
    value = math.nan
    if token.kind == "number":
        value = float(token.text)
    elif token.kind == "(":
        expression = parse_expression(cursor)
        cursor.close(token)
        value = math.nan if expression.names else float(expression.evaluate({}))
    if not math.isfinite(value):
        raise token.error("expected a finite number here.")
    return sign * value


def _call(cursor: Cursor, depth: int) -> tuple[Setting, ...]:
    function, bracket = cursor.take(), cursor.take()
    if function.text not in ("c", "start", "label", "pen"):
        raise function.error(
            f"the modifier {function.text}() is not supported. Use a number, NA, a label, "
            "start(), pen() or c()."
        )
    if function.text == "pen":
        if cursor.peek().kind in ("number", "string"):
            raise cursor.peek().error("pen() takes no argument. Write pen()*start(0.3)*x.")
        cursor.close(bracket)
        return (Setting("pen"),)
    settings = list(_settings(cursor, depth + 1))
    while cursor.accept(","):
        settings += _settings(cursor, depth + 1)
    cursor.close(bracket)
    if function.text == "c":
        return tuple(settings)
    wanted, kind = ("value", "start") if function.text == "start" else ("label", "label")
    if any(setting.kind not in (wanted, "free") for setting in settings):
        raise function.error(f"{function.text}() takes {wanted}s, or NA for a group without one.")
    return tuple(Setting(kind, setting.value) for setting in settings)
