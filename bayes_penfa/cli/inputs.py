"""The flags that say how to read the data, and what kind they are."""

from argparse import ArgumentParser, Namespace
from typing import Any

from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.files import DataFile
from bayes_penfa.reading.missing_codes import MissingCodes
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.samples.imputations import Imputations
from bayes_penfa.samples.moment_files import read_moments
from bayes_penfa.samples.replicates import METHODS, Replicates


def names(text: str) -> list[str]:
    """A list that is given with commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def add_flags(parser: ArgumentParser) -> None:
    """The data file, and how to read it."""
    parser.add_argument(
        "data", metavar="DATA_FILE", help="CSV, TSV, Excel, SPSS, Stata, SAS or Parquet"
    )
    add = parser.add_argument_group("reading the data").add_argument
    add("--sheet", help="the workbook's sheet")
    add("--sep", help="the separator: one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the files' encoding, such as cp1252")
    add(
        "--missing-codes",
        type=names,
        action="extend",
        default=[],
        metavar="CODES",
        help="values that mean missing, as -99,999; or by column, as x1=8,x1=9",
    )
    add(
        "--missing",
        choices=("fiml", "listwise", "pairwise"),
        default="fiml",
        help="use all cells (default), complete rows, or for ordinal items complete pairs",
    )
    add("--moments", action="store_true", help="the file holds a covariance or correlation matrix")
    add("--n", type=int, help="that matrix's sample size (implies --moments)")
    add = parser.add_argument_group("ordinal items and the survey design").add_argument
    add(
        "--ordered",
        metavar="ITEMS",
        nargs="?",
        const=True,
        default=False,
        type=names,
        help="the ordinal items, such as a1,a2; with no names, all items",
    )
    add("--weights", metavar="COLUMN", help="the column of sampling weights")
    add("--cluster", metavar="COLUMN", help="the column of clusters, such as schools")
    add("--strata", metavar="COLUMN", help="the column of strata")
    add("--replicates", metavar="COLUMNS", type=names, help="replicate weights, as 'W_FSTR*'")
    add("--replicate-method", choices=tuple(METHODS), help="how those were made")
    add("--fay", type=float, default=0, help="Fay's factor for brr; PISA's is 0.5")
    add = parser.add_argument_group("missing answers").add_argument
    add("--auxiliary", metavar="COLUMNS", type=names, help="columns that predict the gaps")
    add("--imputations", metavar="COLUMN", help="the column that numbers stacked imputations")
    add(
        "--plausible",
        metavar="NAME=COLUMNS",
        action="append",
        help="plausible values, as 'math=PV*MATH'; once for each name",
    )


def description(options: Namespace) -> dict[str, Any]:
    """What `Model` and `efa` are told about the data."""
    keys = ("missing", "ordered", "weights", "cluster", "strata", "auxiliary")
    return {key: vars(options)[key] for key in keys} | {"replicates": _replicates(options)}


def _replicates(options: Namespace) -> Replicates | None:
    if options.replicates is None and options.replicate_method is None and not options.fay:
        return None
    if options.replicates is None or options.replicate_method is None:
        raise PenfaError(
            "Replicate weights need their columns and their method, as in "
            "--replicates 'W_FSTR*' --replicate-method brr --fay 0.5."
        )
    return Replicates(options.replicates, options.replicate_method, options.fay)


def _plausible(given: list[str]) -> dict[str, list[str]]:
    found = {}
    for entry in given:
        name, _, columns = entry.partition("=")
        if not name.strip() or not names(columns) or name.strip() in found:
            raise PenfaError(
                "Each --plausible gives one name and its columns, as in 'math=PV*MATH' or "
                f"math=PV1,PV2,PV3; got {entry!r}."
            )
        found[name.strip()] = names(columns)
    return found


def _missing_codes(given: list[str]) -> MissingCodes:
    """From entries such as `9` and `x1=8`. A bare `country=` gives that column no codes."""
    by_column: dict[str, tuple[str, ...]] = {}
    for entry in (entry for entry in given if "=" in entry):
        name, _, code = map(tidy_name, entry.rpartition("="))
        by_column[name] = (*by_column.get(name, ()), *filter(None, [code]))
    return MissingCodes(tuple(entry for entry in given if "=" not in entry), by_column)


def data(options: Namespace, group: str | None) -> Any:
    """The data, in a form that `Model` and `efa` take."""
    file = DataFile(
        options.data,
        options.sheet,
        options.sep,
        options.decimal,
        options.encoding,
        _missing_codes(options.missing_codes),
    )
    if options.imputations is not None or options.plausible:
        plausible = _plausible(options.plausible) if options.plausible else None
        return Imputations(file, options.imputations, plausible)
    return (
        read_moments(file, options.n, group) if options.moments or options.n is not None else file
    )
