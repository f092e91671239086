"""What a sample knows of its waves. It has a row for each person, and a column for each copy."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa._helpers.limits import Limit

COLUMNS = Limit(
    200, "items times waves", "Analyse the scales separately, or leave out some of the waves."
)


class LongRows(NamedTuple):
    """Where each row of long data went. Both numbers are -1 for a row that was dropped."""

    person: Ints
    wave: Ints
    labels: Any
    """The index of the long data."""


@dataclass(frozen=True)
class Waves:
    """The waves in their order, and what the syntax's names are called in each."""

    labels: tuple[Hashable, ...]
    items: tuple[str, ...]
    factors: tuple[str, ...]
    copies: tuple[Mapping[str, str], ...]
    """For each wave, the name of each factor there, and of each item that it has."""
    time_column: str | None = None
    person_column: str | None = None
    long_rows: LongRows | None = None
    """These three are None for wide data."""

    @property
    def variables(self) -> list[str]:
        """The items' copies, wave by wave."""
        return [own[item] for own in self.copies for item in self.items if item in own]

    def copies_of(self, name: str) -> list[str]:
        """Those of one item or factor."""
        return [own[name] for own in self.copies if name in own]
