"""The flags that name files to write."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from bayes_penfa.api.fit import Fit
from bayes_penfa.api.result import Result
from bayes_penfa.errors import PenfaError
from bayes_penfa.report.export import check_export_path
from bayes_penfa.storage.atomic import check_writable


def add_flags(
    parser: ArgumentParser,
    refit: str = "refit with the selected zeros and equalities, and no penalty",
) -> None:
    """What to write."""
    add = parser.add_argument_group("output").add_argument
    add("--refit", action="store_true", help=refit)
    add(
        "--report",
        metavar="FILE",
        help="write the findings, tables, plots and text for a paper, as .html or .docx",
    )
    add("--export", metavar="FILE", help="write the estimates as .csv, .json or .xlsx")
    add("--save", metavar="FILE", help="save the result, for bayes_penfa.load")
    add("--seed", type=int, default=0, help="for draws and folds (default 0)")


def targets(options: Namespace) -> list[str]:
    """The names of the files to write."""
    keys = ("report", "export", "save", "write_model")
    return [name for key in keys if (name := vars(options).get(key))]


def check(options: Namespace) -> None:
    """Before any work is done, so that none is lost and no input is overwritten."""
    taken = {
        Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111 - these never raise.
        for key in ("data", "model")
        if (name := vars(options).get(key))
    }
    for name in targets(options):
        if (path := check_writable(name)) in taken:
            raise PenfaError(f"{name} is named twice, and would be overwritten. Use another name.")
        taken.add(path)
    if options.export:
        check_export_path(options.export)


def finish(result: Fit, options: Namespace) -> Fit:
    """Print the fit, refit it if that was asked for, and write the files."""
    try:
        print(result.summary())
        if options.refit:
            result = result.refit()
            print(f"\n{result.summary()}")
    except PenfaError, KeyboardInterrupt:
        if options.refit and targets(options):
            print("\nThere is no refit, so the files hold the penalized fit.")
        raise
    finally:
        write(result, options)
    return result


def attempt(writer: Callable[[], Path], options: Namespace, verb: str = "Wrote") -> None:
    """Write one file. A failure is told at the end, and does not stop the others."""
    try:
        print(f"\n{verb} {writer()}")
    except PenfaError as error:
        options.errors.append(str(error))


def write(result: Result, options: Namespace) -> None:
    """Write what was asked for."""
    if options.save:
        attempt(lambda: result.save(options.save), options, "Saved")
    if options.export:
        attempt(lambda: result.export(options.export), options)
    if options.report:
        attempt(lambda: result.report(options.report, seed=options.seed), options)
