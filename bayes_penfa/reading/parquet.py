"""Read a Parquet file, or a folder of parts, with the index that pandas or Dask stored."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.names import LEADING, locate_sources, tidy_name

_NAMELESS = re.compile(r"__index_level_\d+__|__null_dask_index__")
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


def parts_of(folder: Path) -> list[Path]:
    """The Parquet files in a folder, part 2 before part 10."""
    parts: list[Path] = []
    for file in folder.rglob("*"):
        steps = file.relative_to(folder).parts
        if file.is_file() and not any(s.startswith(("_", ".")) and "=" not in s for s in steps):
            with file.open("rb") as stream:
                is_part = stream.read(4) == b"PAR1" or file.suffix.lower() == ".parquet"
            if not is_part and not parts and len(steps) > 1:
                break  # Some other tree of files, which may be vast.
            parts += [file] if is_part else []
    if not parts:
        raise PenfaError(
            f"Cannot read {folder}: it is a folder, and holds no Parquet parts. Name a data file."
        )

    def in_order(part: Path) -> list[Any]:
        return [int(s) if k % 2 else s for k, s in enumerate(re.split("([0-9]+)", str(part)))]

    return sorted(parts, key=in_order)


def count_rows(path: Path) -> int:
    """The number of rows, from the metadata alone."""
    from pyarrow.parquet import read_metadata

    return sum(
        read_metadata(part).num_rows for part in (parts_of(path) if path.is_dir() else [path])
    )


def column_names(path: Path) -> list[str]:
    """The names of all columns, from the metadata and the folders alone."""
    from pyarrow.parquet import read_schema

    parts = parts_of(path) if path.is_dir() else [path]
    return list(dict.fromkeys([*read_schema(parts[0]).names, *_partition_keys(path, parts)[0]]))


def parquet_chunks(path: Path, wanted: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    """The wanted columns, behind any leading text, which may name the rows."""
    from pyarrow.parquet import ParquetFile

    parts = parts_of(path) if path.is_dir() else [path]
    seen = 0
    first_names = None
    folded = {name.casefold() for name in wanted or ()}
    for part, keys in zip(parts, _partition_keys(path, parts), strict=True):
        with ParquetFile(part, buffer_size=1 << 20, pre_buffer=False) as parquet:
            schema = parquet.schema_arrow
            length = parquet.metadata.num_rows
            first_names = first_names or schema.names
            if set(schema.names) != set(first_names):
                raise PenfaError(
                    f"{part} has other columns than {parts[0]}, so they are not parts of one "
                    "table. Name one file, or move the others out of the folder."
                )
            stored = (schema.pandas_metadata or {}).get("index_columns", [])
            levels = [name for name in stored if name in schema.names]
            names = [name for name in first_names if name not in levels]
            names += [name for name in keys if name not in schema.names]
            # A short table may be a matrix, which only all its columns show.
            is_short = length <= max(len(names) + 5, limits.CHUNK_CELLS / 50 / max(1, len(names)))
            if wanted is not None and not (is_short and len(parts) == 1):
                chosen = [[*names, *levels][k] for k in locate_sources([*names, *levels], wanted)]
                leading = [
                    n for n in names[:LEADING] if n in keys or _is_text(schema.field(n).type)
                ]
                names = list(dict.fromkeys([*leading, *chosen]))
            else:
                names += [name for name in levels if tidy_name(name).casefold() in folded]
            read = [name for name in dict.fromkeys([*names, *levels]) if name in schema.names]
            index = _range_index(stored, seen, length)
            size = max(1, limits.CHUNK_CELLS // max(1, len(read)))
            empty = [schema.empty_table().select(read)]
            unordered = _lost_orders(parquet).intersection(read)
            for batch in parquet.iter_batches(size, columns=read) if length else empty:
                frame = batch.to_pandas(ignore_metadata=wanted is not None or bool(levels))
                frame.index = index[: len(frame)]
                index = index[len(frame) :]
                frame = frame.set_axis(batch.schema.names, axis=1)
                for name in unordered:
                    frame[name] = frame[name].cat.as_unordered()
                if levels:
                    titles = [None if _NAMELESS.fullmatch(name) else name for name in levels]
                    frame.index = frame[levels].set_index(levels).index.set_names(titles)
                for name in keys.keys() - set(read):
                    frame[name] = keys[name]
                yield frame if list(frame.columns) == names else frame[names]
            seen += length


def _lost_orders(parquet: Any) -> set[str]:
    """The ordered columns that were stored without the dictionary that holds their order.

    Arrow still calls them ordered, with the categories as they first appear.
    """
    ordered = {
        field.name for field in parquet.schema_arrow if getattr(field.type, "ordered", False)
    }
    if not ordered or not parquet.metadata.num_rows:
        return set()
    first = parquet.metadata.row_group(0)
    stored = (first.column(k) for k in range(first.num_columns))
    return ordered & {own.path_in_schema for own in stored if not own.has_dictionary_page}


def _is_text(kind: pa.DataType) -> bool:
    return "string" in str(kind)


def _range_index(stored: list[Any], seen: int, length: int) -> pd.RangeIndex:
    """The stored range, or else the rows' numbers over all the parts."""
    about = stored[0] if stored and isinstance(stored[0], dict) else {}
    span = range(about.get("start", 0), about.get("stop", 0), about.get("step", 1))
    if len(span) != length or span == range(length):
        span = range(seen, seen + length)
    return pd.RangeIndex.from_range(span, name=about.get("name"))


def _partition_keys(folder: Path, parts: list[Path]) -> list[dict[str, Any]]:
    """For each part, the columns that folders named like country=NL stand for."""
    steps = [part.relative_to(folder).parts[:-1] for part in parts]
    pairs = [[step.split("=", 1) for step in path if "=" in step] for path in steps]
    keys: list[dict[str, Any]] = [{unquote(k): unquote(v) for k, v in path} for path in pairs]
    for name in dict.fromkeys(name for found in keys for name in found):
        values = [found.get(name, _NO_KEY) for found in keys]
        whole = all(re.fullmatch(f"0|-?[1-9][0-9]*|{_NO_KEY}", value) for value in values)
        for found, value in zip(keys, values, strict=True):
            found[name] = None if value == _NO_KEY else int(value) if whole else value
    return keys
