"""A sample's waves as a plain record. FORMAT.md describes every field."""

from typing import Any

from bayes_penfa.samples.panel.waves import LongRows, Waves
from bayes_penfa.storage.index_records import index_record, read_index


def waves_record(waves: Waves | None) -> dict[str, Any] | None:
    """The record, or None for a sample without waves."""
    if waves is None:
        return None
    rows = waves.long_rows
    long_rows = rows and rows._asdict() | {"labels": index_record(rows.labels)}
    return vars(waves) | {"long_rows": long_rows}


def read_waves(record: dict[str, Any] | None) -> Waves | None:
    """The waves in a record."""
    if record is None:
        return None
    rows = record["long_rows"]
    return Waves(
        labels=tuple(record["labels"]),
        items=tuple(record["items"]),
        factors=tuple(record["factors"]),
        copies=tuple(record["copies"]),
        time_column=record["time_column"],
        person_column=record["person_column"],
        long_rows=rows and LongRows(rows["person"], rows["wave"], read_index(rows["labels"])),
    )
