"""Errors, warnings, and the argument checks that raise them."""

import difflib
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from types import FrameType

_PACKAGE = str(Path(__file__).parent)


class PenfaError(ValueError):
    """An error that the user can mend. Its message gives the cause and the remedy."""


class PenfaWarning(UserWarning):
    """Something about the data or the result that should not go unnoticed."""


class IdentificationError(PenfaError):
    """The data cannot determine the model's parameters."""


def warn(message: str) -> None:
    """Raise a PenfaWarning that points at the user's line, however deep the call."""
    level = 2
    frame: FrameType | None = _getframe(1)
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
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


def check_choice(argument: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse a value that is not among the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise PenfaError(f"{argument} must be one of {allowed}; got {value!r}.")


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
    raise PenfaError(f"{argument} must be a number {rule}; got {value!r}.")


def check_count(argument: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number from `least` up."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise PenfaError(f"{argument} must be a whole number, {least} or more; got {value!r}.")


def check_seed(seed: object) -> None:
    """Refuse a seed that NumPy would."""
    if seed is not None:
        check_count("seed", seed, least=0)
