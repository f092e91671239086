"""Turn whatever the user gave as data into a sample."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, check_choice, warn
from bayes_penfa.reading.files import DataFile
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.samples import columns, screening
from bayes_penfa.samples.moments import Moments
from bayes_penfa.samples.reduction import KEPT_CELLS, Reducer
from bayes_penfa.samples.sample import Sample


def load_sample(
    data: Any,
    variables: Sequence[str],
    *,
    group: str | None = None,
    missing: str = "fiml",
    standardize: bool = False,
) -> Sample:
    """The validated sample. Dropped rows and likely mistakes raise warnings."""
    check_choice("missing", missing, ("fiml", "listwise"))
    limits.VARIABLES.check(len(variables))
    if group is not None and not isinstance(group, str):
        raise PenfaError(f"group must be the name of one column; got {type(group).__name__}.")
    if group in variables:
        raise PenfaError(f"{group} cannot be both the group column and a variable of the model.")
    if isinstance(data, str | os.PathLike):
        data = DataFile(data)
    reducer = Reducer(tuple(variables), group and tidy_name(group), missing == "listwise")
    warnings: list[str] = []
    if isinstance(data, Moments):
        if group is not None:
            raise PenfaError(
                "One set of Moments cannot be split into groups. Pass a dict of Moments by "
                "group, or leave group out."
            )
        sample = _of_moments({None: data}, variables)
    elif isinstance(data, Mapping) and any(isinstance(part, Moments) for part in data.values()):
        by_label = {columns.plain_label(label): part for label, part in data.items()}
        sample = replace(_of_moments(by_label, variables), group_column=group or "group")
    elif isinstance(data, DataFile):
        wanted = [*variables, *([reducer.group] if reducer.group else [])]
        sample, warnings = reducer.of_chunks(data._chunks(wanted), KEPT_CELLS)
    elif hasattr(data, "to_delayed") and hasattr(data, "columns"):
        sample, warnings = reducer.of_dask(data)
    else:
        sample, warnings = reducer.of_frame(columns.as_pandas(data))
    for message in warnings:
        warn(message)
    return sample.standardized() if standardize else sample


def _of_moments(by_label: Mapping[Hashable, Any], variables: Sequence[str]) -> Sample:
    limits.GROUPS.check(len(by_label))
    if not all(isinstance(part, Moments) for part in by_label.values()):
        raise PenfaError("Every group in the dict must be given as Moments.")
    with_means = {part.mean is not None for part in by_label.values()}
    if len(with_means) > 1:
        raise PenfaError("Some groups' Moments have means and some do not. Give all or none.")
    groups = tuple(part._statistics(variables) for part in by_label.values())
    sample = Sample(tuple(variables), tuple(by_label), groups, has_means=with_means.pop())
    screening.check_sample(sample)
    return sample
