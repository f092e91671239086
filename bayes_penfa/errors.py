"""Errors, warnings, and the argument checks that raise them."""

import difflib
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from types import FrameType

from bayes_penfa.messages import argument_name

_PACKAGE = str(Path(__file__).parent)
_CHECKED_FLAGS = ("chains", "draws", "gamma", "max_iter", "seed", "threshold")
"""The arguments whose flags pass any number on, to be checked here."""


class _KeepsWordings(Exception):
    """`str()` of this exception is the `Message` that it was given, with both wordings."""

    def __str__(self) -> str:
        if len(self.args) == 1 and isinstance(self.args[0], str):
            return self.args[0]
        return super().__str__()


class PenfaError(_KeepsWordings, ValueError):
    """An error that the user can mend. Its message gives the cause and the remedy."""


class PenfaWarning(_KeepsWordings, UserWarning):
    """Something about the data or the result that should not go unnoticed."""


class IdentificationError(PenfaError):
    """The data cannot determine the model's parameters."""


def warn(message: str) -> None:
    """Raise a PenfaWarning that points at the user's line, however deep the call."""
    level = 2
    frame: FrameType | None = _getframe(1)
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, PenfaWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas, cutting a long list short."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that is spelled most like the name, ignoring case."""
    folded = {candidate.casefold(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.4)
    return folded[matches[0]] if matches else None


def _refusal(argument: str, rule: str, value: object) -> PenfaError:
    name = argument_name(argument) if argument in _CHECKED_FLAGS else argument
    return PenfaError(name + f" must be {rule}; got {value!r}.")


def check_choice(argument: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse a value that is not among the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise _refusal(argument, f"one of {allowed}", value)


def check_number(
    argument: str, value: object, *, above: float, below: float = math.inf, inclusive: bool = False
) -> None:
    """Refuse anything but a finite number between the bounds."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if number < below and (number >= above if inclusive else number > above):
            return
    rule = f"at least {above:g}" if inclusive else f"above {above:g}"
    rule += f" and below {below:g}" if below < math.inf else ""
    raise _refusal(argument, f"a number {rule}", value)


def check_count(argument: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number from `least` up."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise _refusal(argument, f"a whole number, {least} or more", value)


def check_switch(argument: str, value: object) -> None:
    """Refuse what is neither True nor False."""
    if value not in (True, False):
        raise _refusal(argument, "True or False", value)


def check_seed(seed: object) -> None:
    """Refuse a seed that NumPy would."""
    if seed is not None:
        check_count("seed", seed, least=0)
