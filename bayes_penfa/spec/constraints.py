"""Linear constraints on labels. An equation removes a parameter; an inequality is a wall."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.spec.expression import Expression

CONSTANT = ""
Form = dict[Hashable, float]
"""A linear function: the weight of each parameter's key, and of `CONSTANT`."""
_ROUNDING = 1e-12


class Constraint(NamedTuple):
    """Two expressions, and ==, <, >, <= or >= between them."""

    left: Expression
    op: str
    right: Expression

    @property
    def text(self) -> str:
        """As the syntax spells it."""
        return f"{self.left.text} {self.op} {self.right.text}"

    def form(self, labels: Mapping[str, Form], definitions: Mapping[str, Expression]) -> Form:
        """What must be zero, or for an inequality positive."""
        left, right = (_linear(side, labels, definitions) for side in (self.left, self.right))
        if (
            left is None
            or right is None
            or not np.isfinite([*left.values(), *right.values()]).all()
        ):
            raise PenfaError(
                f"The constraint {self.text} is not linear, and only linear constraints are "
                "supported: sums of labels times finite numbers. Multiply out any ratio; to "
                "estimate a nonlinear function, define it with :=."
            )
        return _sum(right, left, -1.0) if "<" in self.op else _sum(left, right, -1.0)


def _sum(first: Form, second: Form, weight: float) -> Form:
    total = {key: value for key, value in first.items() if value}
    for key, value in second.items():
        old = total.get(key, 0.0)
        total[key] = old + weight * value
        if abs(total[key]) <= _ROUNDING * abs(old):
            del total[key]
    return total


def is_constant(form: Form) -> bool:
    """Whether no parameter enters."""
    return set(form) <= {CONSTANT}


def _linear(
    expression: Expression, labels: Mapping[str, Form], definitions: Mapping[str, Expression]
) -> Form | None:
    """The expression as a form, or None if it is not linear."""
    known: dict[str, Form | None] = dict(labels)
    for name, own in (*definitions.items(), (CONSTANT, expression)):
        known[name] = own.fold(known, lambda number: _sum({}, {CONSTANT: number}, 1.0), _apply)
    return known[CONSTANT]


def _apply(name: str, function: Callable[..., Any], *forms: Form | None) -> Form | None:
    parts = [form for form in forms if form is not None]
    if len(parts) < len(forms):
        return None
    numbers = [part.get(CONSTANT, 0.0) if is_constant(part) else None for part in parts]
    if None not in numbers:
        return _sum({}, {CONSTANT: float(function(*numbers))}, 1.0)
    if name in ("+", "-"):
        return _sum(parts[0] if len(parts) == 2 else {}, parts[-1], 1.0 if name == "+" else -1.0)
    if name == "*" and numbers[0] is not None:
        return _sum({}, parts[1], numbers[0])
    if name in ("*", "/") and numbers[1] is not None:
        return _sum({}, parts[0], float(function(1.0, numbers[1])))
    return None


def substituted(form: Form, solved: Mapping[Hashable, Form]) -> Form:
    """The form in terms of the parameters that remain."""
    result = {key: weight for key, weight in form.items() if key not in solved}
    for key in form.keys() & solved.keys():
        result = _sum(result, solved[key], form[key])
    return result


def eliminate(
    equations: Iterable[tuple[str, Form]], reluctance: Callable[[Any], Any]
) -> dict[Hashable, Form]:
    """Solve each equation for its least reluctant parameter. One that follows adds nothing."""
    solved: dict[Hashable, Form] = {}
    for text, given in equations:
        form = substituted(given, solved)
        if is_constant(form):
            if form:
                raise _contradiction(text)
            continue
        key = min((key for key in form if key != CONSTANT), key=reluctance)
        weight = form.pop(key)
        found = {key: {other: -own / weight for other, own in form.items()}}
        solved = {other: substituted(own, found) for other, own in solved.items()} | found
    return solved


def _contradiction(text: str) -> PenfaError:
    return PenfaError(
        f"The constraint {text} cannot hold, given the fixed values and the other constraints. "
        "Remove one of them. A factor's first loading is fixed to 1 unless it says NA, as in "
        "NA*a*x1."
    )


class Dependents(NamedTuple):
    """The rows of the table that equations determine: offsets + slopes @ theta."""

    rows: Ints
    offsets: Floats
    slopes: Floats


def as_arrays(forms: Sequence[Form], positions: Mapping[Hashable, int]) -> tuple[Floats, Floats]:
    """The forms' constants, and their weights by entry of theta."""
    weights = np.zeros((len(forms), len(positions)))
    for row, form in zip(weights, forms, strict=True):
        for key in form.keys() - {CONSTANT}:
            row[positions[key]] = form[key]
    return np.array([form.get(CONSTANT, 0.0) for form in forms]), weights


@dataclass(frozen=True)
class Walls:
    """The inequalities: offsets + normals @ theta is not negative."""

    texts: tuple[str, ...]
    offsets: Floats
    normals: Floats

    @classmethod
    def of(cls, forms: Mapping[str, Form], positions: Mapping[Hashable, int]) -> "Walls":
        """The walls of these forms, less those in which nothing is free."""
        for text, form in forms.items():
            if is_constant(form) and form.get(CONSTANT, 0.0) < 0:
                raise _contradiction(text)
        kept = {text: form for text, form in forms.items() if not is_constant(form)}
        return cls(tuple(kept), *as_arrays(list(kept.values()), positions))

    def __len__(self) -> int:
        return len(self.texts)

    def slack(self, theta: Floats) -> Floats:
        """How far inside each wall theta is. Leading axes are kept."""
        return np.asarray(self.offsets + theta @ self.normals.T)

    def holds(self, theta: Floats) -> Bools:
        """Whether theta is inside all of them. Leading axes are kept."""
        return np.asarray((self.slack(theta) >= 0).all(axis=-1))

    def widths(self, units: Floats) -> Floats:
        """The size of each slack when the entries of theta have these sizes."""
        return np.asarray(np.linalg.norm(self.normals * units, axis=1))

    def moved_inside(self, theta: Floats, units: Floats) -> Floats:
        """A point near theta and clear of the walls, by projecting on one after another."""
        widths = self.widths(units)
        for margin in (0.05, 1e-3, 1e-6):
            moved = theta.copy()
            for _ in range(100 * len(self) + 1):
                room = self.slack(moved) / widths
                if (room > margin / 2).all():
                    return moved
                k = room.argmin()
                moved += (margin - room[k]) / widths[k] * self.normals[k] * units**2
        tight = (text for text, own in zip(self.texts, room, strict=True) if own < 2 * margin)
        raise PenfaError(
            f"The bounds leave no room, among them {listing(tight)}. Remove one, or use == for "
            "a single value."
        )
