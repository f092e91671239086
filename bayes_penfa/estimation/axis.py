"""The axis along which items are compared: groups, or waves.

Its levels each have a copy of the measurement model. The rest of the package asks the axis what
they are called, what was observed in them, and how their copies make one model of the sample.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.samples.panel.waves import Waves
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.empty_categories import Chosen
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.waves import for_cells, joined


class Axis:
    """The groups of a sample. Other axes change what differs for them."""

    kind = "groups"
    """The key of its structure, and of its tables and figures."""
    noun = "group"
    plural = "groups"
    differ = "differ"
    """What items do that are not invariant."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    @property
    def columns(self) -> dict[str, tuple[Hashable, ...]]:
        """The columns that name the levels in a data frame, each with a value for each level."""
        return {"group": self.sample.labels}

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """One name for each level."""
        return self.sample.labels

    @property
    def is_mirrored(self) -> bool:
        """Whether there are two levels, of which each deviates from the other."""
        return len(self.labels) == 2

    def lacks_majority(self, deviant: Ints, asked: Ints) -> Bools:
        """For each item, whether so many of its levels deviate that no value is the common one."""
        return (2 * deviant >= asked) & (len(self.labels) > 2)

    @property
    def reference(self) -> str:
        """What a deviation is measured from, in words."""
        return "the other group" if self.is_mirrored else "the common value"

    def by_level(self, by_variable: Floats, absent: float) -> Floats:
        """From groups by the sample's variables to levels by items."""
        return by_variable

    @property
    def counts(self) -> Floats:
        """Levels by items: how often each is observed."""
        return np.array([group.available for group in self.sample.groups])

    @property
    def chosen(self) -> Chosen:
        """By level and ordinal item, the categories that have answers."""
        return self.sample.chosen

    @property
    def n_categories(self) -> dict[str, int]:
        """The ordinal items, and how many categories each has."""
        return self.sample.n_categories

    def spelled_out(self, syntax: Syntax) -> Syntax:
        """The syntax whose c() have a value for each level."""
        return syntax

    def whole(self, by_level: ParameterTable) -> ParameterTable:
        """The table of the sample, from one that has each level as a group."""
        return by_level

    def from_both_sides(self, by_level: Floats, sign: int = 1) -> Floats:
        """Give the first of two mirrored levels the second's figures. Levels are axis -2."""
        if not self.is_mirrored:
            return by_level
        second = by_level[..., 1, :]
        return np.stack([sign * second, second], axis=-2)


class WaveAxis(Axis):
    """The waves of each group, one group after another."""

    kind = "waves"
    noun = "wave"
    plural = "waves"
    differ = "drift"

    def __init__(self, sample: Sample, waves: Waves) -> None:
        super().__init__(sample)
        self.waves = waves
        self.shape = (len(sample.labels), len(waves.labels))
        """Groups by waves."""

    @property
    def columns(self) -> dict[str, tuple[Hashable, ...]]:
        times = {"time": self.waves.labels * self.shape[0]}
        if self.sample.group_column is None:
            return times
        return {"group": tuple(g for g in self.sample.labels for _ in self.waves.labels)} | times

    @property
    def labels(self) -> tuple[Hashable, ...]:
        if self.shape[0] == 1:
            return self.waves.labels
        return tuple(
            f"{t} of group {group}" for group in self.sample.labels for t in self.waves.labels
        )

    @property
    def is_mirrored(self) -> bool:
        return False

    def lacks_majority(self, deviant: Ints, asked: Ints) -> Bools:
        # One effect may reach half of the waves, and with groups several may reach more.
        return (2 * deviant > asked) & (self.shape[0] == 1)

    @property
    def reference(self) -> str:
        return "the first wave" if self.shape == (1, 2) else "the common value"

    @cached_property
    def places(self) -> Ints:
        """Waves by items: the number of the sample's variable, or -1 if the wave lacks the item."""
        number = {name: k for k, name in enumerate(self.sample.variables)}
        items = self.waves.items
        return np.array(
            [[number.get(own.get(x, ""), -1) for x in items] for own in self.waves.copies]
        )

    def by_level(self, by_variable: Floats, absent: float) -> Floats:
        padded = np.pad(by_variable, ((0, 0), (0, 1)), constant_values=absent)
        return padded[:, self.places].reshape(-1, len(self.waves.items))

    @property
    def counts(self) -> Floats:
        return self.by_level(super().counts, 0)

    @property
    def chosen(self) -> Chosen:
        return [
            {
                item: of_group[own[item]] if item in own else range(count)
                for item, count in self.n_categories.items()
            }
            for of_group in self.sample.chosen
            for own in self.waves.copies
        ]

    @property
    def n_categories(self) -> dict[str, int]:
        counts = self.sample.n_categories
        first = {item: self.waves.copies_of(item)[0] for item in self.waves.items}
        return {item: counts[name] for item, name in first.items() if name in counts}

    def spelled_out(self, syntax: Syntax) -> Syntax:
        return for_cells(syntax, *self.shape)

    def whole(self, by_level: ParameterTable) -> ParameterTable:
        return joined(by_level, self.waves.copies, self.sample.labels).table


def axis_of(sample: Sample) -> Axis:
    """The axis that a sample was given."""
    return Axis(sample) if sample.waves is None else WaveAxis(sample, sample.waves)
