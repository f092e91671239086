"""Compile a function with numba, once, and keep the result on disk wherever that is possible."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding
from numba import extending

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.libraries.caches import source_digest, spare_folder

# Sums may be reordered, but NaN and infinity keep their meaning, and 1 / 0 does not raise.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def compiled[Function: Callable[..., Any]](function: Function) -> Function:
    """The function in machine code. It releases Python's lock, and compiles at its first call."""
    # numba names its cache after the function, and notices a change in the function's own file
    # alone. Under a name that follows all its sources, no other release's cache is ever opened.
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    # numba raises RuntimeError when it can write neither beside the source nor in the user's cache.
    with suppress(RuntimeError):
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    if spare := spare_folder():
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(spare / "numba")
        try:
            with suppress(RuntimeError):
                return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inner[Function: Callable[..., Any]](function: Function) -> Function:
    """A part of compiled functions. Without an entry for Python it compiles much sooner."""
    options = {name: value for name, value in _OPTIONS.items() if name != "nogil"}
    return cast(Function, extending.register_jitable(no_cfunc_wrapper=True, **options)(function))


def in_place[Function: Callable[..., Any]](function: Function) -> Function:
    """As `inner`, for a part that makes and returns no array, and so need count no references.

    Counting those of a record's arrays would take longer than a small step of a sampler.
    """
    options = {name: value for name, value in _OPTIONS.items() if name != "nogil"}
    register = extending.register_jitable(no_cfunc_wrapper=True, _nrt=False, **options)
    return cast(Function, register(function))


def scipy_special(name: str) -> Callable[[float, int], float]:
    """A real function of SciPy's for compiled code. Its second argument is Cython's, and 0."""
    # By name, not by address, so that the code that calls it can be cached.
    symbol = f"bayes_penfa_{name}"
    address = extending.get_cython_function_address("scipy.special.cython_special", name)
    binding.add_symbol(symbol, address)
    signature = numba.float64(numba.float64, numba.intc)
    return cast(Callable[[float, int], float], numba.types.ExternalFunction(symbol, signature))


def bound[Result](function: Callable[..., Result], *records: Any) -> Callable[[Floats], Result]:
    """A compiled function of these records and one vector, as a function of the vector.

    The records' types are looked up once, which would otherwise be a third of a cheap call.
    """
    if numba.config.DISABLE_JIT:
        return partial(function, *records)
    types = tuple(map(numba.typeof, (*records, np.zeros(2))))
    routine = cast(Any, function).compile(types)
    return lambda vector: routine(*records, np.ascontiguousarray(vector, dtype=float))
