"""Decide which columns are the items, when the user has not said."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.messages import Message
from bayes_penfa.reading.cells import is_number, text_numbers
from bayes_penfa.reading.matrices import is_matrix, row_type_columns
from bayes_penfa.reading.names import locate, tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.summaries import joined, without_summaries
from bayes_penfa.samples import chunks
from bayes_penfa.samples.moments import Moments

_LOOKED_AT = 10_000
_MOST_CATEGORIES = 11
_ID = re.compile(r"(?i:(.*[ _.-])?(id|idno|idnr|uid|uuid)|id[ _.-]\D.*)|.*[a-z]I[Dd]")
_ROW_NAME = re.compile(
    r"(case|subj|subject|resp|respondent|participant|person|pupil|student|record|row|obs|serial"
    r"|vp|vpn|proband|teilnehmer|lfd|lfdn|sujet|sujeto)?"
    r"[ _.-]?(id|no|nr|num|number|nummer|names?)?\.?"
    r"|index|level_\d|#|Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__|_duplicated_\d+",
    re.IGNORECASE,
)
# What Qualtrics, SurveyMonkey and LimeSurvey record beside the answers.
_EXPORT_MARKS = {"responseid", "respondentid", "submitdate"}
_PAPERWORK = re.compile(
    r"status|progress|duration(inseconds)?|finished|location(latitude|longitude|accuracy)"
    r"|externalreference|customdata\d*|qrecaptchascore|lastpage|seed|(start|end|recorded)date"
    r"|.*(firstclick|lastclick|pagesubmit|clickcount)"
)


def choose_items(
    data: Any, variables: Sequence[str] | None, exclude: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """The items, and a note on any column that was left out unasked."""
    if isinstance(data, dict) and any(isinstance(part, Moments) for part in data.values()):
        raise PenfaError("efa analyses one group. Pass one set of Moments.")
    if variables is not None:
        if isinstance(variables, str) or len(set(variables)) < len(variables):
            raise PenfaError(f"variables must be a list of distinct names; got {variables!r}.")
        return [tidy_name(name) for name in variables if name not in exclude], []
    frame = data.cov if isinstance(data, Moments) else _first_rows(data)
    locate(frame.columns, exclude)
    columns = {
        k: name for k, name in enumerate(map(tidy_name, frame.columns)) if name not in exclude
    }
    if isinstance(data, Moments):
        return list(columns.values()), []
    if types := row_type_columns(frame.columns):
        named = {tidy_name(name).lower() for name in frame[types[1]]}
        return [name for name in columns.values() if name.lower() in named], []
    chunks.refuse_matrix(frame)
    items = _items(data, frame, columns)
    _question_other_scales({columns[k]: frame.iloc[:, k] for k in items})
    if len(items) == len(columns):
        return list(columns.values()), []
    skipped = [name or "the unnamed column" for k, name in columns.items() if k not in items]
    note = (
        f"Left out as text, dates or identifiers: {listing(skipped)} ({len(skipped)} of "
        f"{len(columns)} columns). To choose the items yourself, give "
        + Message("variables=[...] or --variables.", "--variables.")
    )
    warn(note)
    return [columns[k] for k in items], [note]


def _question_other_scales(columns: dict[str, pd.Series]) -> None:
    """Among answers on one rating scale, a country, a weight or an age stands out."""
    counts = {name: column.nunique() for name, column in columns.items()}
    usual = int(np.median([*counts.values()] or [0]))
    others = [name for name, count in counts.items() if count > max(2 * usual, usual + 3)]
    if others and usual <= _MOST_CATEGORIES and 3 * len(others) <= len(counts):
        warn(
            f"Most columns have about {usual} distinct values, and these have far more: "
            f"{listing(others)}. If they are not items, "
            + Message(
                "name the items with variables=[...] or --variables.",
                "leave them out with --exclude.",
            )
        )


def _rows(data: Any, wanted: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    if not chunks.is_file(data):
        return chunks.stored_chunks(data, wanted)
    return chunks.as_file(data)._chunks(wanted, Remarks(quiet=True))


def _first_rows(data: Any) -> pd.DataFrame:
    taken = []
    length = 0
    for chunk in _rows(data, None):
        taken.append(chunk)
        if (length := length + len(chunk)) > _LOOKED_AT:
            return joined(taken).head(_LOOKED_AT)
    frame = joined(taken)
    if chunks.is_file(data) or is_matrix(frame):
        return frame
    return next(without_summaries([frame], lambda rows: rows, Remarks(quiet=True)))


def _items(data: Any, frame: pd.DataFrame, columns: dict[int, str]) -> list[int]:
    plain = {k: re.sub(r"[\W_]", "", name).lower() for k, name in columns.items()}
    if _EXPORT_MARKS.intersection(plain.values()):
        columns = {k: name for k, name in columns.items() if not _PAPERWORK.fullmatch(plain[k])}
    found = {k: _numbers(frame.iloc[:, k]) for k in columns}
    empty = {columns[k]: k for k, values in found.items() if values is not None and not values.size}
    if empty and len(frame) == _LOOKED_AT:  # A question may have been added in a later wave.
        for chunk in _rows(data, list(empty)):
            for name, position in zip(list(empty), locate(chunk.columns, list(empty)), strict=True):
                if (values := _numbers(chunk.iloc[:, position])) is None or values.size:
                    found[empty.pop(name)] = values
            if not empty:
                break
    numeric = {k: v for k, v in found.items() if v is not None and (v.size or frame.empty)}
    serial = {k for k, values in numeric.items() if _is_serial(values)}
    if len(serial) > max(2, len(numeric) / 2):  # Ranks, or scores too fine to be tied.
        serial = {k for k in serial if (np.diff(numeric[k]) == 1).all()}
    return [k for k in numeric if k not in serial and not _is_named_id(columns[k], numeric[k])]


def _numbers(column: pd.Series) -> Floats | None:
    """The column's numbers, or None if it holds text or dates."""
    if column.dtype.kind in "mM":
        return None
    numbers, unreadable = text_numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    # A stray word among numbers is an error to report, not a reason to skip the item.
    words = sum(not is_number(str(cell)) for cell in column[unreadable].tolist())
    return None if words and 2 * words >= len(numbers) + unreadable.sum() else numbers


def _are_whole(values: Floats) -> bool:
    return bool(values.size and np.isfinite(values).all() and (values == values.round()).all())


def _is_named_id(name: str, values: Floats) -> bool:
    distinct = len(np.unique(values))
    # A school's number repeats, and so may a respondent's; an item has a few small values.
    is_coded = distinct == len(values) or distinct > _MOST_CATEGORIES or bool(values.min() > 100)
    if name.startswith("Unnamed: 0") or not name:
        return _are_whole(values) and is_coded
    if _ID.fullmatch(name):
        return _are_whole(values) and (is_coded or distinct == 1 or name.lower() != "id")
    return _are_whole(values) and distinct == len(values) and bool(_ROW_NAME.fullmatch(name))


def _is_serial(values: Floats) -> bool:
    """Whether whole numbers are all different, in a way that measurements would not be."""
    count = len(values)
    if count < 10 or not _are_whole(values) or len(np.unique(values)) < count:
        return False
    steps = np.diff(values)
    is_sorted = count >= 20 and bool((steps > 0).all() or (steps < 0).all())
    is_code = values.min() >= 1e6 and len(set(np.floor(np.log10(values)))) == 1
    quartiles = np.percentile(values, [25, 75])
    expected_ties = count**2 / (4 * (quartiles[1] - quartiles[0]))
    return bool(np.ptp(values) == count - 1 or is_sorted or is_code or expected_ties > 8)
