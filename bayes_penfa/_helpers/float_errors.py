"""Compute under NumPy's usual handling of floating-point errors, whatever the user has set.

A probability that underflows to zero is normal here, and `np.seterr` could make it an exception.
"""

from collections.abc import Callable
from functools import cached_property, wraps
from inspect import isfunction

import numpy as np

_CALLED_BY_PYTHON = ("__init__", "__repr__", "_repr_html_")


def usual_float_errors[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """For a public function."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="warn", under="ignore"):
            return function(*args, **kwargs)

    return wrapped


def usual_float_errors_in_methods[Class: type](kind: Class) -> Class:
    """For the public methods and properties that a class itself defines."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and name not in _CALLED_BY_PYTHON:
            continue
        if isfunction(member):
            setattr(kind, name, usual_float_errors(member))
        elif isinstance(member, property) and member.fget is not None:
            setattr(kind, name, member.getter(usual_float_errors(member.fget)))
        elif isinstance(member, cached_property):
            member.func = usual_float_errors(member.func)
    return kind
