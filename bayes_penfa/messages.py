"""Messages that name an argument or a call, which Python and the command line spell differently.

Join the parts of such a message with `+` or `joined`. An f-string or `str.join` would keep only
the wording for Python. Whatever shows text to a user passes it through `as_shown`.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

_NO_VALUE: Any = object()
_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class Message(str):
    """Text that is worded for Python, and carries its wording for the command line."""

    for_command_line: str

    def __new__(cls, for_python: str, for_command_line: str) -> Self:
        message = super().__new__(cls, for_python)
        message.for_command_line = for_command_line
        return message

    def __add__(self, other: str) -> "Message":
        return joined("", [self, other])

    def __radd__(self, other: str) -> "Message":
        return joined("", [other, self])

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (str(self), self.for_command_line)


def for_command_line(text: str) -> str:
    """The text as a user of the command line should read it."""
    return text.for_command_line if isinstance(text, Message) else text


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this, summaries, tables, reports and exports are worded for the command line."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def as_shown(text: str) -> str:
    """The text as plain `str`, in the wording for whoever is reading now."""
    return str(for_command_line(text) if _ON_COMMAND_LINE.get() else text)


def joined(separator: str, parts: Iterable[str]) -> Message:
    """As `separator.join(parts)`, in both wordings."""
    parts = list(parts)
    return Message(separator.join(parts), separator.join(map(for_command_line, parts)))


def argument_name(name: str) -> Message:
    """The bare name of an argument, as in "leave `max_iter` out" or "leave `--max-iter` out"."""
    return Message(name, "--" + name.replace("_", "-"))


def argument(name: str, value: object = _NO_VALUE) -> Message:
    """An argument that has a flag of the same name, as `heywood="hirose"` or `--heywood hirose`."""
    flag = argument_name(name).for_command_line
    if value is _NO_VALUE:
        return Message(f"{name}=", flag)
    if value is True:
        return Message(f"{name}=True", flag)
    if value is None:
        return Message(f"{name}=None", f"{flag} none")
    spelled = f'"{value}"' if isinstance(value, str) else str(value)
    return Message(f"{name}={spelled}", f"{flag} {value}")


def python_only(text: str) -> Message:
    """Text that names an argument or a call, in a message that no command can lead to."""
    return Message(text, text)


def posterior_method(method: str) -> Message:
    """The call that draws from a fit's posterior by this method."""
    return Message(f'fit.posterior(method="{method}")', f"--posterior {method}")


FIT = Message("fit()", "`bayes-penfa fit`")
REFIT = Message("refit()", "--refit")
AVERAGE = Message("fit.average()", "--posterior averaged")
SAMPLE = Message("model.sample()", "--prior")
INVARIANCE = Message("invariance()", "`bayes-penfa invariance`")
ANOVA = Message("bp.anova()", "`bayes-penfa anova`")
EFA = Message("bp.efa()", "`bayes-penfa explore`")
