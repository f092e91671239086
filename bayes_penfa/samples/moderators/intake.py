"""Give a sample its moderators, after checking that each can serve as one."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.cells import text_numbers
from bayes_penfa.reading.names import VALUE_LABELS, matching
from bayes_penfa.samples import columns
from bayes_penfa.samples.moderators import checks
from bayes_penfa.samples.moderators.coding import (
    Column,
    Moderators,
    Part,
    level_numbers,
    level_of,
)
from bayes_penfa.samples.moderators.terms import Term, sources_of
from bayes_penfa.samples.sample import Sample

_COLUMNS = limits.Limit(
    30, "moderators, with each level counted as one", "Merge levels, or use fewer moderators."
)
_MOSTLY = 0.5

Levels = Mapping[Hashable, str]


def with_moderators(sample: Sample, terms: Sequence[Term]) -> tuple[Sample, list[str]]:
    """The sample whose rows carry the moderators' columns, with its design matrix; and warnings."""
    rows = sample.require_rows("A moderator")
    used = rows.carried[rows.used]
    weights = sample.row_design.weights[0]
    as_levels = {name for term in terms for name in term.as_levels}
    levels = {}
    numbers = {}
    warnings = []
    for name in sources_of(terms):
        if own := _levels(used, name, name in as_levels):
            levels[name] = own
            numbers[name] = level_numbers(used, name, own)
            checks.require_filled_levels(name, list(own.values()), numbers[name])
        else:
            numbers[name] = columns.numeric_values(used, [name], None)[:, 0]
            checks.refuse_identifier(name, numbers[name])
            warnings += checks.far_values(name, numbers[name])
    found = [column for term in terms for column in _columns(term, levels, numbers, weights)]
    _COLUMNS.check(len(found))
    values = np.full((len(rows.used), len(numbers)), np.nan)
    values[rows.used] = np.column_stack(list(numbers.values()))
    moderators = _centred(Moderators(tuple(found), levels), values[rows.used], weights)
    checks.refuse_collinear(moderators, moderators.coded(values[rows.used]))
    rows = replace(rows, carried=None, moderators=values)
    notes = (*warnings, *sample.notes)
    return replace(sample, rows=rows, moderators=moderators, notes=notes), warnings


def _levels(frame: pd.DataFrame, name: str, as_levels: bool) -> Levels:
    """A moderator's values in their order, with their names. A numeric moderator has none."""
    column = frame[name]
    values = list(dict.fromkeys(map(level_of, column.unique())))
    if len(values) < 2:
        raise PenfaError(
            f"The moderator {name} is {values[0]!r} in all the rows that are used, so nothing can "
            "depend on it. Leave it out."
        )
    labelled = frame.attrs.get(VALUE_LABELS, {})
    labels = labelled.get(matching(labelled, [name]).get(name), {})
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = [own for own in map(level_of, column.cat.categories) if own in values]
    else:
        is_text = text_numbers(column)[1].mean() > _MOSTLY
        is_labelled = all(value in labels for value in values)
        if len(values) > 2 and not (is_text or is_labelled or as_levels):
            return {}
        values.sort(key=lambda value: (isinstance(value, str), value))
    checks.refuse_free_text(name, values)
    names = [str(labels.get(value, value)) for value in values]
    return dict(
        zip(values, names if len(set(names)) == len(names) else map(str, values), strict=True)
    )


def _parts(name: str, levels: Levels, numbers: Floats, weights: Floats) -> list[Part]:
    if not levels:
        centre = np.average(numbers, weights=weights)
        scale = np.sqrt(np.average((numbers - centre) ** 2, weights=weights))
        return [Part(name, None, float(centre), float(scale))]
    shares = np.bincount(numbers.astype(int), weights) / weights.sum()
    parts = [Part(name, level, float(shares[k]), 1.0) for k, level in enumerate(levels)]
    return parts[1:] if len(parts) == 2 else parts


def _columns(
    term: Term, levels: Mapping[str, Levels], numbers: Mapping[str, Floats], weights: Floats
) -> list[Column]:
    """A term's columns, as yet with no centre or span."""
    choices = [_parts(name, levels.get(name, {}), numbers[name], weights) for name in term.sources]
    categorical = [k for k, parts in enumerate(choices) if len(parts) > 1]
    if len(categorical) > 1:
        raise PenfaError(
            f"The moderator {term.name} multiplies columns that both have three or more levels. "
            "Make one column of their combinations, and use that."
        )
    found = []
    for number, parts in enumerate(product(*choices)):
        name = term.name
        if categorical:
            part = parts[categorical[0]]
            name += f"={levels[part.source][part.level]}"
        found.append(Column(name, term.name, parts, 0.0, 1.0, bool(categorical) and number == 0))
    return found


def _centred(moderators: Moderators, numbers: Floats, weights: Floats) -> Moderators:
    found = []
    for column, values in zip(moderators.columns, moderators.coded(numbers).T, strict=True):
        centre = float(np.average(values, weights=weights))
        span = 1.0
        if any(part.level is None for part in column.parts):
            span = 2 * float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))
        found.append(column._replace(centre=centre, span=span))
    return replace(moderators, columns=tuple(found))
