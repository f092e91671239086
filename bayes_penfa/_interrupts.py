"""Ctrl-C ends the command without a traceback, at whatever point it comes.

The package imports this first, since its other imports take a second and precede any `main`.
A program that imports the package keeps its own handling of Ctrl-C.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

INTERRUPTED = 130
"""The exit status that shells give to a command that Ctrl-C ended."""


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module that follows -m.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "bayes_penfa"
    return Path(program).stem == "bayes-penfa"


def _leave(*_: object) -> NoReturn:
    os._exit(INTERRUPTED)


@contextmanager
def unwinding() -> Iterator[None]:
    """Within this, Ctrl-C raises KeyboardInterrupt, so that work can be cleared away or kept.

    Compiled libraries may turn that into another error, or swallow it. It then still ends the work.
    """
    if signal.getsignal(signal.SIGINT) is not _leave:
        yield
        return
    pressed = threading.Event()
    usual_hook = sys.unraisablehook

    def interrupt(*_: object) -> NoReturn:
        pressed.set()
        raise KeyboardInterrupt

    def swallowed(unraisable: Any) -> None:
        if pressed.is_set():
            _leave()
        usual_hook(unraisable)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = swallowed
    try:
        yield
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, _leave)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
