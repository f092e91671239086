"""The flags that name files to write."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from bayes_penfa.api.fit import Fit
from bayes_penfa.api.result import Result
from bayes_penfa.errors import PenfaError
from bayes_penfa.report.export import check_export_path


def add_flags(
    parser: ArgumentParser,
    refit: str = "refit with the selected zeros and equalities, and no penalty",
) -> None:
    """What to write."""
    add = parser.add_argument_group("output").add_argument
    add("--refit", action="store_true", help=refit)
    add(
        "--report",
        metavar="FILE.html",
        help="write a page with tables, plots and a methods paragraph",
    )
    add("--export", metavar="FILE", help="write the estimates as .csv, .json or .xlsx")
    add("--save", metavar="FILE", help="save the result, for bayes_penfa.load")
    add("--seed", type=int, default=0, help="for draws and folds (default 0)")


def check(options: Namespace) -> None:
    """Before any work is done, so that none is lost and no input is overwritten."""
    taken = {
        Path(name).expanduser().resolve()
        for key in ("data", "model")
        if (name := vars(options).get(key))
    }
    for key in ("report", "export", "save", "write_model"):
        if name := vars(options).get(key):
            path = Path(name).expanduser().resolve()
            if path in taken:
                raise PenfaError(
                    f"{name} is named twice, and would be overwritten. Use another name."
                )
            if path.is_dir() or not path.parent.is_dir():
                raise PenfaError(f"Cannot write {name}: name a file in a folder that exists.")
            taken.add(path)
    if options.export:
        check_export_path(options.export)


def finish(result: Fit, options: Namespace) -> Fit:
    """Print the fit, refit it if that was asked for, and write the files."""
    print(result.summary())
    if options.refit:
        result = result.refit()
        print(f"\n{result.summary()}")
    write(result, options)
    return result


def write(result: Result, options: Namespace) -> None:
    """Write what was asked for."""
    if options.save:
        print(f"\nSaved {result.save(options.save)}")
    if options.export:
        print(f"\nWrote {result.export(options.export)}")
    if options.report:
        print(f"\nWrote {result.report(options.report, seed=options.seed)}")
