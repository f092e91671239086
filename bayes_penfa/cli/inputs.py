"""The flags that say how to read the data, and what kind they are."""

from argparse import ArgumentParser, Namespace
from typing import Any

from bayes_penfa.reading.files import DataFile
from bayes_penfa.reading.missing_codes import MissingCodes
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.samples.moment_files import read_moments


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


def description(options: Namespace) -> dict[str, Any]:
    """What `Model` and `efa` are told about the data."""
    keys = ("missing", "ordered", "weights", "cluster", "strata")
    return {key: vars(options)[key] for key in keys}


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
    return (
        read_moments(file, options.n, group) if options.moments or options.n is not None else file
    )
