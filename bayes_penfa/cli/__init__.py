"""The `bayes-penfa` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from bayes_penfa.cli.arguments import build_parser
from bayes_penfa.errors import PenfaError, PenfaWarning
from bayes_penfa.messages import as_shown, on_command_line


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
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {as_shown(str(message))}", file=sys.stderr)

    with on_command_line(), warnings.catch_warnings():
        warnings.simplefilter("always", PenfaWarning)
        warnings.showwarning = show
        try:
            sound = options.run(options)
            sys.stdout.flush()
        except PenfaError as error:
            print(f"Error: {as_shown(str(error))}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return 0 if sound else 3
