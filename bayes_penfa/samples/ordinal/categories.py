"""An item's answers in their order, and the numbers that the statistics give them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa._helpers.limits import Limit
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.messages import Message, argument_name
from bayes_penfa.reading.cells import text_numbers
from bayes_penfa.samples.columns import plain_label

MOST_CATEGORIES = 20
Labels = tuple[Hashable, ...]


@dataclass(frozen=True)
class Categories:
    """The answers that occur, as numbers in rising order, and the category of each."""

    answers: tuple[float, ...]
    codes: tuple[int, ...]
    """From 0. Answers that were merged share one."""
    labels: Labels | None = None
    """Those of an ordered Categorical. The answers are then positions among them."""

    def __len__(self) -> int:
        return self.codes[-1] + 1

    def encode(self, numbers: Floats) -> Floats:
        """The categories of some answers. One that never occurred joins the nearest."""
        answers = np.array(self.answers)
        nearest = np.searchsorted((answers[:-1] + answers[1:]) / 2, numbers)
        return np.where(np.isnan(numbers), np.nan, np.take(self.codes, nearest))

    def encode_new(self, name: str, numbers: Floats) -> Floats:
        """The same for new rows, with a warning about answers that the model has not met."""
        if (unknown := np.setdiff1d(numbers[~np.isnan(numbers)], self.answers)).size:
            warn(
                f"{name} has answers that the fitted rows did not: "
                f"{listing(spelled(answer, self.labels) for answer in unknown)}. Each is scored "
                "as the nearest category. If they are missing codes, replace them with NaN."
            )
        return self.encode(numbers)

    def decode(self, codes: Floats) -> Any:
        """A column like the user's. A merged category takes its lowest answer."""
        numbers = np.take(self.answers, np.searchsorted(self.codes, codes))
        if self.labels is not None:
            return pd.Categorical.from_codes(numbers.astype(int), list(self.labels), ordered=True)
        return numbers.astype(int) if all(x.is_integer() for x in self.answers) else numbers


def spelled(answer: float, labels: Labels | None) -> str:
    """An answer as the user wrote it."""
    return f"{answer:g}" if labels is None else repr(labels[int(answer)])


def ordered_labels(name: str, column: pd.Series) -> Labels | None:
    """The labels of an ordered Categorical; None for numbers. Other text has no order."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return tuple(map(plain_label, column.dtype.categories))
    if column.dtype.kind in "fiub":
        return None
    numbers, unreadable = text_numbers(column)
    # A word or two among numbers is more likely a missing code, which is reported as such.
    if unreadable.sum() > np.isfinite(numbers).sum():
        found = [str(answer)[:30] for answer in column[unreadable].unique()[:6]]
        raise PenfaError(
            f"Column {name} holds text answers ({listing(map(repr, found))}), whose order is not "
            "known. "
            + Message(
                f"Give it, from lowest to highest: data[{name!r}] = pandas.Categorical(data["
                f"{name!r}], categories=[lowest, ..., highest], ordered=True). Or recode the "
                "answers as numbers.",
                "Recode the answers as numbers, from lowest to highest.",
            )
        )
    return None


def positions(name: str, column: pd.Series, labels: Labels) -> Floats:
    """Each answer's position among the labels."""
    which, distinct = pd.factorize(column)
    found = list(map(plain_label, distinct))
    if unknown := [answer for answer in found if answer not in labels]:
        raise PenfaError(
            f"Column {name} holds {listing(map(repr, unknown), 5)}, and its categories are "
            f"{listing(map(repr, labels))}. Recode those answers, or make them missing (NaN)."
        )
    return np.asarray(np.take([*map(labels.index, found), np.nan], which))


def with_positions(data: Any) -> Any:
    """A pandas frame with its ordered Categoricals as numbers. Other data stay as they are."""
    if not isinstance(data, pd.DataFrame):
        return data
    data = data.copy(deep=False)
    for k, kind in enumerate(data.dtypes):
        if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
            data.isetitem(k, data.iloc[:, k].cat.codes.where(lambda codes: codes >= 0))
    return data


def settle(
    name: str,
    numbers: Floats,
    group: Ints,
    group_labels: Sequence[Hashable],
    labels: Labels | None,
    value_labels: Mapping[float, str],
) -> tuple[Categories, list[str]]:
    """The categories that every group uses, and notes on those skipped or merged."""
    seen = ~np.isnan(numbers)
    answers, which = np.unique(numbers[seen], return_inverse=True)
    remedy = (
        "Leave it out of "
        + argument_name("ordered")
        + ", so that it is continuous, or merge some of its values."
    )
    Limit(MOST_CATEGORIES, f"distinct values in the ordinal item {name}", remedy).check(
        len(answers)
    )
    if not answers.size:
        raise PenfaError(f"{name}: never observed. Leave the variable out of the model.")
    counts = np.zeros((len(answers), len(group_labels)))
    np.add.at(counts, (which, group[seen]), 1)
    asked = counts.sum(axis=0) > 0
    counts = counts[:, asked]
    group_labels = list(compress(group_labels, asked))
    notes = []
    offered = range(len(labels)) if labels else _offered(answers, value_labels)
    if unused := [spelled(answer, labels) for answer in offered if answer not in answers]:
        notes.append(f"Nobody chose {listing(unused)} in {name}, so it has no threshold for that.")
    codes: Ints = np.arange(len(answers))
    # An item that does not vary in some group is refused later, by name.
    if ((counts > 0).sum(axis=0) > 1).all():
        lacking = [
            label for label, own in zip(group_labels, counts.T, strict=True) if not own.all()
        ]
        codes = _merged(counts)
        joined = [answers[codes == code] for code in np.flatnonzero(np.bincount(codes) > 1)]
        if joined:
            sets = "; ".join(" and ".join(spelled(x, labels) for x in same) for same in joined)
            notes.append(
                f"Merged categories of {name} in all groups ({sets}), since nobody chose one of "
                f"them in group {listing(lacking, 5)}."
            )
    return Categories(tuple(answers.tolist()), tuple(codes.tolist()), labels), notes


def _offered(answers: Floats, value_labels: Mapping[float, str]) -> list[float]:
    """The answers that the scale seems to have: evenly spaced, or labelled and adjacent."""
    if len(answers) < 2 or (answers % 1).any() or np.ptp(answers) > 1e6:
        return []
    step = int(np.gcd.reduce(np.diff(answers).astype(int)))
    if np.ptp(answers) > 2 * step * len(answers):
        return []
    # Labels that run on further are left over from before the item was recoded.
    ends = ((answers[0], -step), (answers[-1], step))
    beyond = [x + by for x, by in ends if x + by in value_labels and x + 2 * by not in value_labels]
    return sorted([*np.arange(answers[0], answers[-1], step), *beyond])


def _merged(counts: Floats) -> Ints:
    """Join the rarest category that some group lacks to its smaller neighbour, until none is."""
    codes = np.arange(len(counts))
    while (lacked := ~counts.all(axis=1)).any():
        totals = np.pad(counts.sum(axis=1), 1, constant_values=np.inf)
        rare = int(np.where(lacked, totals[1:-1], np.inf).argmin())
        lower = rare - int(totals[rare] <= totals[rare + 2])
        counts = np.add.reduceat(counts, np.delete(np.arange(len(counts)), lower + 1))
        codes -= codes > lower
    return codes
