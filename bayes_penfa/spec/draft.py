"""A parameter table in the making: what the syntax says, before defaults fill the rest."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from bayes_penfa._helpers import limits
from bayes_penfa.spec.parser import Syntax, SyntaxTerm
from bayes_penfa.spec.table import Parameter


@dataclass(slots=True)
class Entry:
    """A row that defaults may still change."""

    value: float | None = None
    label: str | None = None
    start: float | None = None
    pen: bool = False
    free: bool = False
    """The syntax says NA."""
    equal: str | None = None
    """The name or the label that equal() gives."""
    lower: float | None = None
    upper: float | None = None
    prior: str | None = None


@dataclass(slots=True)
class Line:
    """One parameter across the groups."""

    lhs: str
    op: str
    rhs: str
    entries: list[Entry]
    stated: bool

    @property
    def name(self) -> str:
        """Like `visual=~x2`."""
        return f"{self.lhs}{self.op}{self.rhs}"


class Draft:
    """The lines of a model, found by the matrix cell that they set."""

    def __init__(self, syntax: Syntax, n_groups: int, tell: Callable[[str], None]) -> None:
        limits.TERMS.check(len(syntax.terms) * n_groups)
        self.n_groups = n_groups
        self.tell = tell
        self.factors = syntax.factors
        self.observed = syntax.observed
        self._lines: dict[tuple[str, str, str], Line] = {}
        bare = set()
        for term in syntax.terms:
            line = self.add(term.lhs, term.op, term.rhs, stated=True)
            if line.op != term.op:
                raise term.token.error(
                    f"this is the same parameter as {line.lhs} {line.op} {line.rhs}. Keep one."
                )
            if not term.modifiers and term.op in ("=~", "~"):
                if term[:3] in bare:
                    tell(f"{term.lhs} {term.op} {term.rhs} is listed twice; it counts once.")
                bare.add(term[:3])
            self._modify(line, term)

    def find(self, lhs: str, op: str, rhs: str) -> Line | None:
        """The line that sets this cell, if there is one."""
        return self._lines.get(Parameter(lhs, op, rhs, 0).cell)

    def add(
        self,
        lhs: str,
        op: str,
        rhs: str,
        *,
        value: float | None = None,
        pen: bool = False,
        stated: bool = False,
    ) -> Line:
        """The line that sets this cell, made with these settings if it is new."""
        cell = Parameter(lhs, op, rhs, 0).cell
        if cell not in self._lines:
            limits.TERMS.check((len(self._lines) + 1) * self.n_groups)
            entries = [Entry(value=value, pen=pen) for _ in range(self.n_groups)]
            self._lines[cell] = Line(lhs, op, rhs, entries, stated)
        return self._lines[cell]

    def lines(self, op: str | None = None, lhs: str | None = None) -> list[Line]:
        """The lines with this operator and left side, in the order they were added."""
        return [
            line
            for line in self._lines.values()
            if (op is None or line.op == op) and (lhs is None or line.lhs == lhs)
        ]

    def entries(self) -> Iterator[Entry]:
        """Every entry of every line."""
        return (entry for line in self._lines.values() for entry in line.entries)

    def _modify(self, line: Line, term: SyntaxTerm) -> None:
        for settings, token in term.modifiers:
            if len(settings) not in (1, self.n_groups):
                groups = "is 1 group" if self.n_groups == 1 else f"are {self.n_groups} groups"
                raise token.error(
                    f"this modifier has {len(settings)} values, but there {groups}. Give one "
                    "value, or one for each group of the column that `group` names."
                )
            # In c(1, v2), as in lavaan, the label stands for a free parameter.
            mixed = any(setting.kind == "value" for setting in settings)
            for group, entry in enumerate(line.entries):
                kind, value = settings[group % len(settings)]
                entry.free |= mixed and kind == "label"
                if kind in ("free", "pen"):
                    setattr(entry, kind, True)
                elif value is not None:
                    if getattr(entry, kind) not in (None, value):
                        raise token.error(f"this parameter has another {kind} already. Keep one.")
                    setattr(entry, kind, value)
                if entry.value is not None and (entry.free or entry.pen):
                    raise token.error(
                        "a parameter cannot be both fixed and estimated. Keep the value, "
                        "or NA or pen()."
                    )
                if entry.pen and line.op == "~~" and line.lhs == line.rhs:
                    raise token.error(
                        f"the variance of {line.lhs} cannot be penalized: a variance shrunk to "
                        "zero is a Heywood case. Remove pen(), or fix the variance."
                    )
                if entry.pen and line.op in ("|", "~*~"):
                    raise token.error("thresholds and scales are not shrunk to zero. Remove pen().")


def free_later(lines: Iterable[Line | None]) -> None:
    """Free, after the first group, the lines that only the defaults have fixed."""
    for line in lines:
        if line is not None and not line.stated:
            for entry in line.entries[1:]:
                entry.value = None
