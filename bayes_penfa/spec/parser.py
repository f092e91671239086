"""Parse lavaan-style syntax into terms, definitions and constraints."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import EFA, argument
from bayes_penfa.spec.constraints import Constraint
from bayes_penfa.spec.expression import Expression, parse_expression
from bayes_penfa.spec.tokens import NAMES, Cursor, Token, statements

_CALLS = {"start": "value", "lower": "value", "upper": "value", "label": "label", "equal": "label"}
"""The kind of setting that each modifier takes."""


class Setting(NamedTuple):
    """What a modifier says for one group. The kind is value, free, pen, or one of `_CALLS`."""

    kind: str
    value: float | str | None = None


class Modifier(NamedTuple):
    """One setting for all groups, or one for each."""

    settings: tuple[Setting, ...]
    token: Token


class SyntaxTerm(NamedTuple):
    """One parameter as the syntax mentions it."""

    lhs: str
    op: str
    rhs: str
    modifiers: tuple[Modifier, ...]
    token: Token


@dataclass(frozen=True, eq=False)
class Syntax:
    """A parsed model, before data and defaults are brought in."""

    terms: tuple[SyntaxTerm, ...]
    definitions: tuple[tuple[Token, Expression], ...]
    factors: tuple[str, ...]
    """The names on the left of `=~`, in order. A phantom, `c =~ 0`, has no term."""
    constraints: tuple[tuple[Token, Constraint], ...] = ()

    @cached_property
    def ordered(self) -> tuple[str, ...]:
        """The variables that are given thresholds."""
        return tuple(dict.fromkeys(term.lhs for term in self.terms if term.op == "|"))

    @cached_property
    def responses(self) -> tuple[str, ...]:
        """The observed variables that are not only predictors."""
        names = {term.lhs for term in self.terms} | {t.rhs for t in self.terms if t.op != "~"}
        return tuple(name for name in self.observed if name in names)

    @cached_property
    def observed(self) -> tuple[str, ...]:
        """Every other variable: indicators first, then those of paths, then the rest."""
        names: dict[str, None] = {}
        for op in ("=~", "~", "~~", "~1"):
            terms = [term for term in self.terms if term.op == op]
            names.update(dict.fromkeys(term.lhs for term in terms))
            names.update(dict.fromkeys(term.rhs for term in terms))
        names.update(dict.fromkeys(term.lhs for term in self.terms))
        latent = {*self.factors, ""}
        return tuple(name for name in names if name not in latent)


def parse(syntax: str) -> Syntax:
    """Parse model syntax. An error gives the line and column."""
    if not isinstance(syntax, str):
        raise PenfaError(
            f"The model syntax must be text, such as 'f =~ x1 + x2 + x3'; got "
            f"{type(syntax).__name__}. The syntax comes first and the data second."
        )
    terms: list[SyntaxTerm] = []
    definitions = []
    constraints = []
    factors: dict[str, None] = {}
    for tokens in statements(syntax):
        cursor = Cursor(tokens)
        if any(token.kind == "comparison" for token in tokens):
            constraints.append((tokens[0], parse_constraint(cursor)))
            continue
        left = _left_side(cursor)
        operator = cursor.take()
        if operator.text == ":=":
            if len(left) > 1:
                raise left[1].error("only one name can stand on the left of :=.")
            definitions.append((left[0], parse_expression(cursor)))
            _expect_end(cursor)
            continue
        if operator.text == "=~":
            factors.update(dict.fromkeys(name.text for name in left))
            if cursor.peek()[:2] == ("number", "0") and cursor.peek(1).kind == "end":
                continue
        right = [_right_term(cursor, operator.text)]
        while cursor.accept("+"):
            right.append(_right_term(cursor, operator.text))
        _expect_end(cursor)
        limits.TERMS.check(len(terms) + len(left) * len(right))
        terms += [_joined(name.text, term) for name in left for term in right]
    if not terms:
        raise PenfaError("The model syntax has no formula. Write one such as 'f =~ x1 + x2 + x3'.")
    parsed = Syntax(tuple(terms), tuple(definitions), tuple(factors), tuple(constraints))
    limits.DEFINITIONS.check(len(definitions))
    _check_products(parsed)
    limits.VARIABLES.check(len(parsed.observed) + len(parsed.factors))
    return parsed


def parse_constraint(cursor: Cursor) -> Constraint:
    """Read a whole statement such as `a + b == 1`."""
    left = parse_expression(cursor)
    sign = cursor.take()
    if sign.kind != "comparison":
        raise sign.error(
            "a constraint compares labels on a line of its own, as in a + b == 1 or v > 0."
        )
    right = parse_expression(cursor)
    if cursor.peek().kind == "comparison":
        raise cursor.peek().error("a constraint has one comparison. Write 0 < a; a < 1.")
    _expect_end(cursor)
    return Constraint(left, sign.text, right)


def _check_products(syntax: Syntax) -> None:
    for term in syntax.terms:
        for name in (term.lhs, term.rhs):
            parts = set(name.split(":")) - {name}
            if name not in syntax.factors and (latent := parts.intersection(syntax.factors)):
                raise term.token.error(
                    f"products of factors are not supported, and {min(latent)} is a factor. Give "
                    "the product its own factor, measured by products of the items: x1:z1."
                )


def _joined(lhs: str, term: SyntaxTerm) -> SyntaxTerm:
    if term.op == "|" and not re.fullmatch("t[1-9][0-9]*", term.rhs):
        raise term.token.error("thresholds are named t1, t2 and so on.")
    if term.op == "~*~" and lhs != term.rhs:
        raise term.token.error(f"a scale factor has one item on both sides: {lhs} ~*~ {lhs}.")
    if lhs == term.rhs and term.op in ("=~", "~"):
        role = "measured by" if term.op == "=~" else "regressed on"
        raise term.token.error(f"{lhs} cannot be {role} itself. Remove it from the right side.")
    return term._replace(lhs=lhs)


def _left_side(cursor: Cursor) -> list[Token]:
    names = []
    while True:
        token = cursor.take()
        if token.kind not in NAMES:
            raise token.error("expected a variable's name here.")
        if cursor.peek().kind == "(":
            raise token.error(
                f"{token.text}() on the left is not supported. For exploratory factors use "
                + EFA
                + ", or "
                + argument("cross_loadings", True)
                + "."
            )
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


def _right_term(cursor: Cursor, op: str) -> SyntaxTerm:
    modifiers = []
    while cursor.peek().kind in ("-", "(", "string") or cursor.peek(1).kind in ("*", "(", "?"):
        token = cursor.peek()
        settings = _settings(cursor, 0)
        if cursor.accept("?"):
            settings = _recast(settings, "start", token)
        elif not cursor.accept("*"):
            raise cursor.peek().error("expected * and a variable after the modifier.")
        modifiers.append(Modifier(settings, token))
    token = cursor.take()
    if token.kind in NAMES:
        return SyntaxTerm("", op, token.text, tuple(modifiers), token)
    if token.kind == "number" and op == "~" and token.text in ("0", "1"):
        if token.text == "0":
            modifiers.append(Modifier((Setting("value", 0.0),), token))
        return SyntaxTerm("", "~1", "", tuple(modifiers), token)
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
    if token.kind in (*NAMES, "string") and "`" not in token.text:
        return (Setting("label", token.text or None),)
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
    function = cursor.take()
    bracket = cursor.take()
    if function.text not in ("c", "pen", *_CALLS):
        raise function.error(
            f"the modifier {function.text}() is not supported. Use a number, NA, a label, "
            "start(), equal(), lower(), upper(), pen() or c()."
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
    return tuple(settings) if function.text == "c" else _recast(settings, function.text, function)


def _recast(settings: Sequence[Setting], kind: str, token: Token) -> tuple[Setting, ...]:
    if any(setting.kind not in (_CALLS[kind], "free") for setting in settings):
        raise token.error(f"{kind}() takes {_CALLS[kind]}s, or NA for a group without one.")
    return tuple(Setting(kind, setting.value) for setting in settings)
