"""Arithmetic on labels, for `:=` and constraints. It is parsed to a stack program, not Python."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.spec.tokens import Cursor, is_plain_name

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "atanh": np.arctanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}

Program = list[tuple[str, str]]


def quote(name: str) -> str:
    """A name as the syntax spells it."""
    return name if is_plain_name(name) else f"`{name}`"


@dataclass(frozen=True)
class Expression:
    """A parsed expression: its tidy text, and its steps in postfix order."""

    text: str
    steps: tuple[tuple[str, str], ...]

    @property
    def names(self) -> list[str]:
        """The labels that the expression uses."""
        return [text for kind, text in self.steps if kind == "name"]

    def evaluate(self, values: Mapping[str, Any]) -> Floats:
        """The value, elementwise where the labels' values are arrays."""
        found = self.fold(values, float, lambda _, function, *operands: function(*operands))
        return np.asarray(found, dtype=float)

    def fold(
        self, values: Mapping[str, Any], number: Callable[[float], Any], apply: Callable[..., Any]
    ) -> Any:
        """Run the steps on any kind of value. `apply` gets a name, its function and operands."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, text in self.steps:
                if kind == "number":
                    stack.append(number(float(text)))
                elif kind == "name":
                    stack.append(values[text])
                elif kind == "binary":
                    right = stack.pop()
                    stack.append(apply(text, _BINARY[text], stack.pop(), right))
                else:
                    function = np.negative if kind == "negate" else _FUNCTIONS[text]
                    stack.append(apply(text, function, stack.pop()))
        return stack.pop()


def parse_expression(cursor: Cursor) -> Expression:
    """Read an expression, stopping at the first token that cannot continue it."""
    steps: Program = []
    text = _chain(cursor, steps, 0, "+-")
    return Expression(text, tuple(steps))


def _chain(cursor: Cursor, steps: Program, depth: int, operators: str) -> str:
    def operand() -> str:
        if operators == "+-":
            return _chain(cursor, steps, depth, "*/")
        return _power(cursor, steps, depth)

    parts = [operand()]
    while cursor.peek().kind in tuple(operators):
        operator = cursor.take().kind
        parts += [operator, operand()]
        steps.append(("binary", operator))
    return "".join(parts)


def _power(cursor: Cursor, steps: Program, depth: int) -> str:
    limits.NESTING.check(depth)
    if cursor.accept("-"):
        text = "-" + _power(cursor, steps, depth + 1)
        steps.append(("negate", "-"))
        return text
    text = _atom(cursor, steps, depth)
    if cursor.accept("^"):
        text += "^" + _power(cursor, steps, depth + 1)
        steps.append(("binary", "^"))
    return text


def _atom(cursor: Cursor, steps: Program, depth: int) -> str:
    token = cursor.take()
    if token.kind == "number":
        steps.append(("number", token.text))
        return token.text
    if token.kind == "(":
        text = _chain(cursor, steps, depth + 1, "+-")
        cursor.close(token)
        return f"({text})"
    if token.kind == "name" and cursor.peek().kind == "(":
        if token.text not in _FUNCTIONS:
            raise token.error(f"unknown function {token.text}. Use {', '.join(_FUNCTIONS)}.")
        text = token.text + _atom(cursor, steps, depth)
        steps.append(("call", token.text))
        return text
    if token.kind in ("name", "quoted"):
        steps.append(("name", token.text))
        return quote(token.text)
    raise token.error("expected a label, a number or a bracket here.")
