"""Read the files of SPSS, Stata and SAS."""

import codecs
import re
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument, argument_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.value_labels import attach_labels

_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh"}
_DATE_FORMAT = re.compile(r"%-?[td]|.*(DATE|TIME|YY|MOYR|WKYR|QYR|8601|TOD|HHMM)", re.IGNORECASE)


def read_statistical(file: Path, kind: str, encoding: str | None, remarks: Remarks) -> pd.DataFrame:
    """The table of a file of this kind, as pyreadstat names it, with its value labels."""
    import pyreadstat

    options = {}
    if encoding and kind == "por":
        remarks.note("A portable SPSS file states its own characters, so the encoding is not used.")
    elif encoding:
        options["encoding"] = _iconv_name(encoding)

    def read(**more: Any) -> Any:
        return getattr(pyreadstat, f"read_{kind}")(str(file), **options, **more)

    try:
        frame, about = read()
    except (OverflowError, ValueError) as error:
        if isinstance(error, UnicodeError) and options:
            raise _wrong_encoding(encoding, error) from error
        frame, about = read(disable_datetime_conversion=True)
        _convert_dates(frame, about.original_variable_types, read, remarks)
    except pyreadstat.ReadstatError as error:
        if options and re.search("encoding|character set", str(error)):
            raise _wrong_encoding(encoding, error) from error
        raise
    attach_labels(frame, about.variable_value_labels)
    return frame


def _iconv_name(encoding: str) -> str:
    """An encoding as the reader spells it. A name that Python lacks may be the reader's own."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return _ICONV_NAMES.get(name, name).replace("_", "-").replace("iso8859", "iso-8859").upper()


def _wrong_encoding(encoding: str | None, error: Exception) -> PenfaError:
    return PenfaError(
        "The file cannot be read with "
        + argument("encoding", encoding)
        + f": {str(error).strip()}. Such files state their own, so leave "
        + argument_name("encoding")
        + " out, or give another, such as cp1252."
    )


def _convert_dates(
    frame: pd.DataFrame, formats: dict[str, str | None], read: Any, remarks: Remarks
) -> None:
    """Column by column, so that one impossible date costs only its own column."""
    impossible = []
    for name in frame.columns:
        if _DATE_FORMAT.match(formats.get(name) or ""):
            try:
                frame[name] = read(usecols=[name])[0][name]
            except OverflowError, ValueError:
                impossible.append(name)
    if impossible:
        remarks.note(f"Left as numbers, since some of its dates cannot be: {listing(impossible)}.")
