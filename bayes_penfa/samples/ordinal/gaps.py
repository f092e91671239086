"""Categories that some groups leave empty: by chance, or because their answers are coded apart."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import compress

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.samples.ordinal.categories import Categories, spelled

NOT_BY_CHANCE = 12.0
"""A category in which so many answers are expected is not empty by chance."""
_NOT_BY_CHANCE_IN_ALL = 20.0
"""The same for the sum over all items, whose answers go together."""


def expected_in_gaps(counts: Floats) -> Floats:
    """How many answers each empty cell should hold, in a table of categories by groups.

    It goes by the groups that have the category, and allows for another mean and a smaller spread.
    """
    expected = np.zeros(counts.shape)
    for category, group in np.argwhere((counts == 0) & counts.any(axis=0)):
        own = counts[:, group]
        others = counts[:, counts[category] > 0].sum(axis=1)
        if not own[category:].any():
            expected[category, group] = _above(own, others)
        elif not own[:category].any():
            expected[category, group] = _above(own[::-1], others[::-1])
        else:
            lower = np.flatnonzero(own[:category])[-1]
            upper = category + np.flatnonzero(own[category:])[0]
            near = slice(lower, upper + 1)
            expected[category, group] = own[near].sum() * others[category] / others[near].sum()
    return expected


def _above(own: Floats, others: Floats) -> float:
    """How many of a group's answers should lie above its highest one."""
    if not (own * others).any():
        return float(own.sum())
    top = np.flatnonzero(own)[-1]
    mine, theirs = (ndtri(counts.cumsum() / counts.sum()) for counts in (own, others))
    shared = np.flatnonzero(np.isfinite(mine) & np.isfinite(theirs))
    if not shared.size:
        return 0.0
    first, last = shared[[0, -1]]
    span = theirs[last] - theirs[first]
    stretch = max((mine[last] - mine[first]) / span, 1.0) if span > 0 else 1.0
    return float(own.sum() * ndtr(-mine[last] - stretch * (theirs[top] - theirs[last])))


def gap_notes(
    categories: Mapping[str, Categories], counts: Mapping[str, Floats], groups: Sequence[Hashable]
) -> list[str]:
    """On the categories that only some groups chose. `counts` is by item, category and group."""
    gaps = []
    for name, own in categories.items():
        table = counts[name]
        is_gap = (table == 0) & table.any(axis=0) & table.any(axis=1, keepdims=True)
        for label, lacked in zip(groups, is_gap.T, strict=True):
            if answers := [spelled(own.answers[k], own.labels) for k in np.flatnonzero(lacked)]:
                gaps.append(f"{' or '.join(answers)} in {name} in group {label}")
    if not gaps:
        return []
    return [
        f"Nobody chose {listing(gaps, 6)}. The other groups keep these categories. A threshold "
        "beyond all of a group's answers is fixed at 10 or more in size, which stands for "
        "infinity, unless it is equal to another group's."
    ]


def coding_warnings(
    categories: Mapping[str, Categories], counts: Mapping[str, Floats], groups: Sequence[Hashable]
) -> list[str]:
    """Name the groups that lack an answer which they could hardly have missed by chance."""
    by_answer: dict[str, dict[str, tuple[Floats, Floats]]] = {}
    for name, own in categories.items():
        table = counts[name][(used := counts[name].any(axis=1))]
        answers = np.array(own.answers)[used]
        for answer, found, expected in zip(answers, table, expected_in_gaps(table), strict=True):
            by_answer.setdefault(spelled(answer, own.labels), {})[name] = found, expected
    cases = []
    for answer, by_item in by_answer.items():
        found, expected = np.swapaxes(list(by_item.values()), 0, 1)
        in_all = ~found.any(axis=0) & (expected.sum(axis=0) > _NOT_BY_CHANCE_IN_ALL)
        is_odd = (expected > NOT_BY_CHANCE) | (in_all & (expected > 0))
        if is_odd.any():
            items = is_odd.any(axis=1)
            lacking = list(compress(groups, is_odd.any(axis=0)))
            having = list(compress(groups, found[items].any(axis=0)))
            cases.append(
                f"nobody in group {listing(lacking, 4)} chose {answer} in "
                f"{listing(np.array(list(by_item))[items], 4)}, unlike group "
                f"{listing([label for label in having if label not in lacking] or having, 4)}"
            )
    if not cases:
        return []
    return [
        f"The groups' answers may be coded differently: {'; '.join(cases[:4])}. That is too much "
        "for chance. Comparisons take a code to mean the same in every group, so check the coding "
        "and the answers that each group was offered, and recode them alike."
    ]
