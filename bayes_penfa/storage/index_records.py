"""The index of a data frame as a plain record."""

import io
from typing import Any

import numpy as np
import pandas as pd


def _plain(value: object) -> object:
    """Text and numbers stay as they are, and other objects become their text."""
    value = value.item() if isinstance(value, np.number) else value
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def index_record(index: Any) -> dict[str, Any]:
    """The record of a range or a pandas index."""
    names = [_plain(name) for name in getattr(index, "names", [None])]
    if isinstance(index, range | pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = pd.DataFrame({str(k): index.get_level_values(k) for k in range(index.nlevels)})
    try:
        return {"names": names, "parquet": np.frombuffer(levels.to_parquet(), dtype=np.uint8)}
    except TypeError, ValueError, NotImplementedError:  # Labels of mixed types.
        return {"names": names, "levels": [list(map(_plain, levels[k])) for k in levels]}


def read_index(record: dict[str, Any]) -> Any:
    """The pandas index in a record."""
    names = record["names"]
    if "range" in record:
        return pd.RangeIndex(*record["range"], name=names[0])
    if "parquet" in record:
        frame = pd.read_parquet(io.BytesIO(record["parquet"].tobytes()))
        levels = [frame[column] for column in frame]
    else:
        levels = record["levels"]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return index.set_names(names)
