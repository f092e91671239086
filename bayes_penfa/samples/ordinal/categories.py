"""An item's answers in their order, and the numbers that the statistics give them."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa._helpers.limits import Limit
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.messages import Message, argument_name
from bayes_penfa.reading.cells import text_numbers
from bayes_penfa.reading.names import matching, tidy_name
from bayes_penfa.samples.columns import plain_label

MOST_CATEGORIES = 20
Labels = tuple[Hashable, ...]
_NO_ANSWER = re.compile(
    r"(do ?n.t|do not) know|refus(ed|al)|no answer|not (applicable|asked|answered)|missing"
    r"|prefer not to (say|answer)|wei(ß|ss) nicht|keine angabe",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Categories:
    """An item's answers, as numbers in rising order, and the category of each."""

    answers: tuple[float, ...]
    codes: tuple[int, ...]
    """From 0. In files of older versions, answers that were merged share one."""
    labels: Labels | None = None
    """Those of an ordered Categorical. The answers are then positions among them."""

    @classmethod
    def of(cls, answers: Floats, labels: Labels | None) -> "Categories":
        """A category for each of these rising answers."""
        return cls(tuple(answers.tolist()), tuple(range(len(answers))), labels)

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


def ordered_text(data: Any, names: Collection[str]) -> set[str]:
    """Those of these variables that a frame holds as ordered words, which can only be ordinal."""
    if not isinstance(data, pd.DataFrame):
        return set()
    kinds = dict(zip(map(tidy_name, data.columns), data.dtypes, strict=True))
    found = set()
    for name, column in matching(kinds, names).items():
        kind = kinds[column]
        if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
            _, are_words = text_numbers(kind.categories.to_series())
            if are_words.mean() > 0.5:
                found.add(name)
    return found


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


def categories_of(name: str, numbers: Floats, labels: Labels | None) -> Categories:
    """A category for each answer that occurs."""
    answers = np.unique(numbers[~np.isnan(numbers)])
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
    return Categories.of(answers, labels)


def skipped_notes(name: str, own: Categories, value_labels: Mapping[float, str]) -> list[str]:
    """On the answers that the scale seems to have, and that have no category."""
    offered = (
        range(len(own.labels)) if own.labels else _offered(np.array(own.answers), value_labels)
    )
    if unused := [spelled(answer, own.labels) for answer in offered if answer not in own.answers]:
        return [f"Nobody chose {listing(unused)} in {name}, so it has no threshold for that."]
    return []


def non_answers(own: Categories, value_labels: Mapping[float, str]) -> list[str]:
    """The categories whose labels say that they are no answer, such as "Don't know"."""
    found = []
    for answer in own.answers:
        label = str(own.labels[int(answer)] if own.labels else value_labels.get(answer, ""))
        if _NO_ANSWER.fullmatch(label.strip()):
            found.append(repr(label) if own.labels else f"{answer:g} ({label})")
    return found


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
