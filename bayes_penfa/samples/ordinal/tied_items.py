"""Items whose thresholds the syntax ties, as over waves, get one set of categories.

Thresholds are numbered over an item's own categories. If nobody gave the lowest answer in one
wave, its t1 would otherwise separate other answers than the t1 that it is tied to.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.samples.ordinal.categories import Categories, Labels, spelled
from bayes_penfa.samples.ordinal.gaps import NOT_BY_CHANCE, expected_in_gaps

Tie = tuple[tuple[str, int], tuple[str, int]]
"""Two thresholds, each as an item and a number from 1."""


class Aligned(NamedTuple):
    """The items whose categories changed, and what to tell."""

    categories: dict[str, Categories]
    warnings: list[str]
    notes: list[str]


def aligned(
    categories: Mapping[str, Categories], answers: Mapping[str, Floats], ties: Sequence[Tie]
) -> Aligned:
    """Make tied thresholds separate the same answers, or warn that they do not."""
    result = Aligned({}, [], [])
    ties = [tie for tie in ties if all(item in categories for item, _ in tie)]
    widened = []
    doubtful = []
    for items in _families(ties):
        all_labels = [categories[item].labels for item in items]
        labels = _common_labels(all_labels)
        if labels is None and any(all_labels):
            result.warnings.extend(_unmatched_labels(items, categories))
            continue
        numbers = {
            item: on_labels(answers[item], categories[item].labels, labels) for item in items
        }
        chosen = {item: np.unique(own[~np.isnan(own)]) for item, own in numbers.items()}
        union = np.unique(np.concatenate(list(chosen.values())))
        own_ties = [tie for tie in ties if tie[0][0] in items]
        if all(len(own) == len(union) for own in chosen.values()) or all(
            _separate_alike(tie, chosen) for tie in own_ties
        ):
            continue
        counts = np.array([(own[:, None] == union).sum(axis=0) for own in numbers.values()]).T
        as_many = len({len(own) for own in chosen.values()}) == 1
        if as_many and counts.all(axis=1).sum() < 2:
            continue  # Plainly two codings of one scale, such as 0 and 1 against 1 and 2.
        is_odd = expected_in_gaps(1.0 * counts).max() > NOT_BY_CHANCE
        described = listing(f"{item} ({_spelled(own, labels)})" for item, own in chosen.items())
        if (as_many and is_odd) or any(left[1] != right[1] for left, right in own_ties):
            result.warnings.append(
                f"Tied thresholds separate different answers, since these items have different "
                f"categories: {described}. The thresholds are numbered over each item's own "
                "categories. Unless that is meant, code the items alike, and tie t1 to t1."
            )
            continue
        result.categories.update(dict.fromkeys(items, Categories.of(union, labels)))
        widened.append(described)
        if as_many or is_odd:
            doubtful.append(described)
    if doubtful:
        result.warnings.append(
            f"Items with tied thresholds have different categories: {'; '.join(doubtful[:4])}. A "
            "code is taken to mean the same answer in each. If it does not, recode them alike."
        )
    if widened:
        result.notes.append(
            "Thresholds are numbered over the answers of all the items that they tie, so that they "
            f"separate the same answers: {'; '.join(widened)}."
        )
    return result


def _families(ties: Sequence[Tie]) -> list[list[str]]:
    """The sets of items that ties connect."""
    families: list[set[str]] = []
    for (left, _), (right, _) in ties:
        touched = [own for own in families if left in own or right in own]
        families = [own for own in families if own not in touched]
        families.append({left, right}.union(*touched))
    return sorted(map(sorted, families))


def _common_labels(all_labels: Sequence[Labels | None]) -> Labels | None:
    """The labels of which every item has some, in the same order; None if there are none such."""
    widest = max(all_labels, key=lambda labels: len(labels or ()))
    for labels in all_labels:
        if labels is None or labels != tuple(label for label in widest or () if label in labels):
            return None
    return widest


def _unmatched_labels(items: Sequence[str], categories: Mapping[str, Categories]) -> list[str]:
    """Answers under different labels cannot be matched. That matters if some are missing."""
    label_sets = [set(categories[item].labels or categories[item].answers) for item in items]
    are_translated = not set.intersection(*label_sets) or all(
        s == label_sets[0] for s in label_sets
    )
    if are_translated and len({len(categories[item]) for item in items}) == 1:
        return []
    return [
        f"The thresholds of {listing(items)} are tied, but their categories differ, so the ties "
        "may separate different answers. Give these items the same categories."
    ]


def on_labels(numbers: Floats, own: Labels | None, labels: Labels | None) -> Floats:
    """Positions among an item's own labels, as positions among the common ones."""
    if labels is None or own is None:
        return numbers
    places = [*map(labels.index, own), np.nan]
    return np.asarray(np.take(places, np.nan_to_num(numbers, nan=-1).astype(int)))


def _separate_alike(tie: Tie, chosen: Mapping[str, Floats]) -> bool:
    """Whether two thresholds, numbered over their items' own answers, can be at one place."""
    if any(k >= len(chosen[item]) for item, k in tie):
        return False
    return bool(
        max(chosen[item][k - 1] for item, k in tie) < min(chosen[item][k] for item, k in tie)
    )


def _spelled(answers: Floats, labels: Labels | None) -> str:
    return " ".join(spelled(answer, labels) for answer in answers)
