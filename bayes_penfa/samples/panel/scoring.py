"""Score long data by person, and give each of their rows the scores of its wave."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.samples.panel import long
from bayes_penfa.samples.panel.intake import whole_frame
from bayes_penfa.samples.panel.waves import LongRows, Waves


def by_person(waves: Waves, data: Any, group: str | None) -> tuple[pd.DataFrame | None, LongRows]:
    """New long data with a row for each person, and where their rows went. None is our own."""
    assert waves.time_column and waves.person_column and waves.long_rows
    if data is None:
        return None, waves.long_rows
    of_people = {"group": group} if group else {}
    labels = [waves.time_column, waves.person_column, *of_people.values()]
    remarks = Remarks()
    frame = whole_frame(data, waves.items, labels, labels, remarks)
    people = long.people_in(frame, waves.person_column)
    times = long.waves_in(frame, waves.time_column)[0]
    known = list(map(str, waves.labels))
    if unknown := [label for label in times.labels if str(label) not in known]:
        raise PenfaError(
            f"The model has no wave {listing(unknown)}. Its waves are {listing(known)}; recode or "
            "drop those rows."
        )
    places = np.array([*(known.index(str(label)) for label in times.labels), -1])
    rows = long.located(frame, people, long.Coded(places[times.codes], [*waves.labels]), remarks)
    numbers = long.row_numbers(rows, people, waves.labels)
    of_items = [{item: own[item] for item in waves.items if item in own} for own in waves.copies]
    return long.side_by_side(frame, numbers, people, of_items, of_people), rows


def by_long_row(waves: Waves, scores: Floats, rows: LongRows) -> pd.DataFrame:
    """From people by factors, wave after wave, to the long data's rows by factors."""
    by_wave = scores.reshape(len(scores), len(waves.labels), len(waves.factors))
    found = np.where(rows.person[:, None] >= 0, by_wave[rows.person, rows.wave], np.nan)
    return pd.DataFrame(found, rows.labels, waves.factors)
