"""Quick ways with a column of text that Arrow holds. They agree with the rules in `cells`."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.reading import cells

_PROBE = 200
_MISSING = {f(w) for w in cells.MISSING_SPELLINGS for f in (str, str.upper)} | {"NaN", "None"}
_POINTS = bytes.maketrans(b",", b".")


def plain_numbers(column: pd.Series, mark: str | None) -> tuple[Floats | None, int]:
    """The numbers, unless some cell needs the general rules, and the count of letter codes."""
    text = pa.array(column)
    if (numbers := _cast(text, mark)) is not None:
        return numbers, 0
    text = pc.ascii_trim_whitespace(text)
    absent = pc.is_in(text, pa.array(_MISSING))
    coded = pc.is_in(pc.utf8_lower(text.filter(absent)), pa.array(cells.LETTER_CODES))
    return _cast(pc.if_else(absent, None, text), mark), pc.sum(coded).as_py() or 0


def factorized(column: pd.Series) -> tuple[Ints, list[Any]]:
    """The distinct cells, and which one each row has: -1, if it is empty."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        which, distinct = pd.factorize(column)
        return which, distinct.tolist()
    encoded = _contiguous(pa.array(column)).dictionary_encode()
    return encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary.to_pylist()


def _contiguous(text: pa.Array) -> pa.Array:
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def _with_points(text: pa.Array, mark: str | None) -> pa.Array | None:
    """The cells with points for their decimal commas, unless they hold points already."""
    text = _contiguous(text)
    present, offsets, characters = text.buffers()
    content = b"" if characters is None else characters.to_pybytes()
    if b"." in content:
        return None
    buffers = [present, offsets, pa.py_buffer(content.translate(_POINTS) if mark else content)]
    return pa.Array.from_buffers(text.type, len(text), buffers, offset=text.offset)


def _cast(text: pa.Array, mark: str | None) -> Floats | None:
    if mark != "." and (text := _with_points(text, mark)) is None:
        return None
    try:
        text[:_PROBE].cast(pa.float64())  # Failing is slow, so it is tried on a few cells first.
        return np.asarray(text.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None
