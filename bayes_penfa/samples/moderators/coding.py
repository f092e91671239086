"""How the moderators' values become the centred columns of a design matrix."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.names import locate
from bayes_penfa.samples import columns


class Part(NamedTuple):
    """A numeric moderator in standard deviations, or the centred indicator of one level."""

    source: str
    level: Hashable
    """None for a numeric moderator."""
    centre: float
    scale: float


class Column(NamedTuple):
    """One column of the design matrix: the product of its parts, less that product's mean."""

    name: str
    term: str
    """The moderator as the user named it. A categorical one has a column for every level."""
    parts: tuple[Part, ...]
    centre: float
    span: float
    """The distance between low and high: 1 for levels, and otherwise two standard deviations."""
    is_reference: bool
    """Whether it is the first level of a categorical moderator, which the others determine."""


@dataclass(frozen=True)
class Moderators:
    """The columns of the design matrix, and the levels of the moderators that are not numeric."""

    columns: tuple[Column, ...]
    levels: Mapping[str, Mapping[Hashable, str]]
    """By moderator, its values from the first to the last, each with its name."""
    item_covariances: Floats | None = None
    """Those at the moderators' means, once a fit has told what the moderators explain."""

    @property
    def names(self) -> list[str]:
        """Those of the columns."""
        return [column.name for column in self.columns]

    @property
    def terms(self) -> list[str]:
        """The moderators as the user named them."""
        return list(dict.fromkeys(column.term for column in self.columns))

    @property
    def sources(self) -> list[str]:
        """The columns of the data that are needed."""
        return list(dict.fromkeys(part.source for own in self.columns for part in own.parts))

    @property
    def references(self) -> Bools:
        """Which columns are first levels."""
        return np.array([column.is_reference for column in self.columns])

    @property
    def spans(self) -> Floats:
        """Those of the columns."""
        return np.array([column.span for column in self.columns])

    def numbers(self, frame: pd.DataFrame) -> Floats:
        """Rows by `sources`: each one's value, or the number of its level. NaN if missing."""
        return np.column_stack([self._numbers(frame, name) for name in self.sources])

    def coded(self, numbers: Floats) -> Floats:
        """The design matrix of rows with these `numbers`."""
        by_source = dict(zip(self.sources, numbers.T, strict=True))
        found = []
        for column in self.columns:
            parts = [self._part(part, by_source[part.source]) for part in column.parts]
            found.append(np.prod(parts, axis=0) - column.centre)
        return np.column_stack(found)

    def _part(self, part: Part, numbers: Floats) -> Floats:
        if part.level is not None:
            number = list(self.levels[part.source]).index(part.level)
            numbers = np.where(np.isnan(numbers), np.nan, numbers == number)
        return np.asarray((numbers - part.centre) / part.scale)

    def _numbers(self, frame: pd.DataFrame, name: str) -> Floats:
        if name not in self.levels:
            return columns.numeric_values(frame, [name], None)[:, 0]
        return level_numbers(frame, name, self.levels[name])


def level_of(value: object) -> Hashable:
    """A value as a level: text without the spaces around it, or a plain number."""
    return columns.plain_label(value.strip() if isinstance(value, str) else value)


def level_numbers(frame: pd.DataFrame, name: str, levels: Mapping[Hashable, str]) -> Floats:
    """The number of each row's level, or NaN. A level may also be given by its name."""
    column = frame.iloc[:, locate(frame.columns, [name])[0]]
    codes, found = pd.factorize(column.mask(columns.unlabelled(frame, name)))
    known: dict[Hashable, int] = {label: k for k, label in enumerate(levels.values())}
    known |= {level: k for k, level in enumerate(levels)}
    values = [level_of(value) for value in found]
    if unknown := [value for value in values if value not in known]:
        raise PenfaError(
            f"The moderator {name} has no level {listing(map(repr, unknown), 5)} in the model. Its "
            f"levels are {listing(map(repr, levels))}; recode or drop those rows."
        )
    numbers: Floats = np.take([*(known[value] for value in values), np.nan], codes)
    return numbers
