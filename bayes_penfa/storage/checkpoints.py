"""A study's checkpoint: a header, then a line of JSON for each replication."""

import json
import os
from pathlib import Path

from bayes_penfa._helpers.parallel import Outcome
from bayes_penfa.errors import PenfaError, warn
from bayes_penfa.storage.atomic import write_atomically

_FORMAT = {"format": "bayes-penfa study", "version": 1}


def resume(file: Path, seed: int) -> dict[int, Outcome]:
    """The replications that the file holds, by number. A new file is begun."""
    header = _FORMAT | {"seed": seed}
    try:
        content = file.read_bytes() if os.path.isfile(file) else b""  # noqa: PTH113 - never raises.
    except OSError as error:
        raise PenfaError(f"Cannot read {file}: {error.strerror}. Name another file.") from error
    if not content:
        write_atomically(file, (json.dumps(header) + "\n").encode())
        return {}
    *lines, unfinished = content.split(b"\n")
    try:
        found, *records = map(json.loads, lines)
        done = {record["number"]: Outcome(**record) for record in records}
    except (ValueError, TypeError, KeyError) as error:
        raise PenfaError(
            f"{file} is not a study's checkpoint, or is damaged. Name another file."
        ) from error
    if found != header:
        raise PenfaError(
            f"{file} belongs to another study ({found}), not to one with seed {seed}. Use that "
            "seed, or name another file."
        )
    if unfinished:  # The run was killed while it wrote this line.
        write_atomically(file, b"\n".join([*lines, b""]))
    return done


def append(file: Path, outcome: Outcome) -> bool:
    """Record one more replication, and tell whether that worked. The study goes on if not."""
    try:
        with file.open("a", encoding="utf-8") as stream:
            stream.write(json.dumps(outcome._asdict()) + "\n")
    except OSError as error:
        warn(
            f"Cannot write {file}: {error.strerror}. The study goes on without its checkpoint, so "
            "keep the result that it returns."
        )
        return False
    return True
