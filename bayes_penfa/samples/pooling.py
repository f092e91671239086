"""Pool imputations: the first gives a sample its rows and its design, and the rest their values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument
from bayes_penfa.reading.names import locate
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.samples import chunks
from bayes_penfa.samples.imputations import Imputations
from bayes_penfa.samples.sample import Sample


def pooled(sample: Sample, data: Imputations, fixed: Sequence[str]) -> Sample:
    """The first imputation's sample with the others. They must agree in the `fixed` columns."""
    rows = sample.require_rows("Pooling")
    frames = data._frames
    values = np.empty((len(frames), *rows.values.shape))
    values[0] = rows.values
    for number, frame in enumerate(frames[1:], 1):
        if not data._sources:
            _check_fixed(frames[0], frame, fixed, number)
        if len(frame) != len(rows.values):  # Summary rows were left out of the first.
            frame = pd.concat(chunks.respondents(frame, sample.variables, Remarks(quiet=True)))
        if len(frame) != len(rows.values):
            raise PenfaError("Some imputations end in rows of totals or means. Take these out.")
        try:
            values[number] = sample.values_of(frame)
        except PenfaError as error:
            raise PenfaError(f"In imputation {number + 1}: " + error.args[0]) from None
    for number, own in enumerate(values):
        _check_complete(own[rows.used], sample.variables, number)
    return replace(
        sample, rows=replace(rows, values=values[0], imputed=values), chosen=()
    ).summarized()


def _check_fixed(
    first: pd.DataFrame, frame: pd.DataFrame, fixed: Sequence[str], number: int
) -> None:
    places = zip(locate(first.columns, fixed), locate(frame.columns, fixed), strict=True)
    for name, (one, other) in zip(fixed, places, strict=True):
        left = first.iloc[:, one].to_numpy()
        right = frame.iloc[:, other].to_numpy()
        known = ~pd.isna(left)
        if (known == pd.isna(right)).any() or (left[known] != right[known]).any():
            raise PenfaError(
                f"The column {name} differs between imputations 1 and {number + 1}. Groups and the "
                "design must be the same in all. Put the rows in the same order, and leave out "
                f"those in which {name} was imputed."
            )


def _check_complete(values: Floats, variables: Sequence[str], number: int) -> None:
    gaps = np.isnan(values).sum(axis=0)
    if gaps.any():
        where = listing(f"{variables[k]} ({gaps[k]})" for k in np.flatnonzero(gaps).tolist())
        raise PenfaError(
            f"Cells are still missing in imputation {number + 1}: {where}. Impute these too, or "
            "drop their rows from every imputation, as "
            + argument("missing", "listwise")
            + " does with the incomplete rows of the first."
        )
