"""The `bayes-penfa` command."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout

from bayes_penfa._interrupts import INTERRUPTED, unwinding
from bayes_penfa.cli import outputs
from bayes_penfa.cli.arguments import build_parser
from bayes_penfa.cli.streams import Printout, tell
from bayes_penfa.errors import PenfaError, PenfaWarning
from bayes_penfa.messages import as_shown, on_command_line

_READER_LEFT = 141


def _unambiguous(arguments: Sequence[str]) -> list[str]:
    """argparse would take the -99,999 of `--missing-codes -99,999` for a flag, and a file that
    follows a bare `--ordered` for its items."""
    joined: list[str] = []
    for argument in arguments:
        if joined[-1:] == ["--missing-codes"] and not argument.startswith("--"):
            joined[-1] += f"={argument}"
        elif joined[-1:] == ["--ordered"] and os.path.isfile(argument):  # noqa: PTH113
            joined.insert(-1, argument)
        else:
            joined.append(argument)
    return joined


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = build_parser()
    options = parser.parse_args(_unambiguous(sys.argv[1:] if arguments is None else arguments))
    if options.command is None:
        parser.print_help()
        return 2
    # The files come first, since a reader such as `head` or `less` may stop the printing.
    printout = Printout(sys.stdout, hold=bool(outputs.targets(options)))
    options.errors = []
    with on_command_line():
        try:
            with redirect_stdout(printout):
                status = _run(options)
        finally:
            printout.release()
        if isinstance(printout.failure, BrokenPipeError):
            status = _READER_LEFT
        elif printout.failure is not None:
            options.errors.append(
                f"Cannot write the printed results: {printout.failure.strerror}. Send them to "
                "another place."
            )
        for error in options.errors:
            tell(f"Error: {as_shown(error)}")
    return 1 if options.errors else status


def _run(options: Namespace) -> int:
    """The command's status. What went wrong is added to `options.errors`."""
    shown: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"Warning: {as_shown(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", PenfaWarning)
        warnings.showwarning = show
        try:
            with unwinding():
                return 0 if options.run(options) else 3
        except KeyboardInterrupt:
            return INTERRUPTED
        except PenfaError as error:
            options.errors.append(str(error))
        except MemoryError:
            options.errors.append("The memory ran out. Fit a smaller model, or take fewer draws.")
    return 1
