"""The order of waves, as their labels suggest it."""

import re
from collections.abc import Callable, Hashable, Sequence
from datetime import datetime
from typing import Any

_NUMBER = r"(?:(?<![\w.])-)?\d+(?:\.\d+)?"
_PHASES = (
    r"screen",
    r"\b(base ?line|bl|intake|admission|start|begin|entry)",
    r"\b(pre(?!sent)|before|prior)",
    r"\b(mid|during|interim)",
    r"\b(post|after|end|discharge|exit)",
    r"\b(follow|fu(?![a-z])|delay|retention)",
)
_DAYS = {
    "years?|yrs?|y": 365.25,
    "months?|mos?|m": 30.44,
    "weeks?|wks?|w": 7,
    "days?|d": 1,
    "hours?|hrs?|h": 1 / 24,
}
_COUNTING = (
    "first second third fourth fifth sixth seventh eighth ninth tenth",
    "one two three four five six seven eight nine ten",
    "i ii iii iv v vi vii viii ix x xi xii",
)
_SEASONS = {"spring": 1, "summer": 2, "autumn": 3, "fall": 3}
_DATE_FORMATS = (
    *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%Y", "%d-%m-%Y"),
    *("%m-%d-%Y", "%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%b%Y", "%Y %b", "%Y %B"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y", "%b", "%B"),
)

_Keys = list[Any] | None
"""A sort key for each label, or None if a rule does not cover them all."""


def time_order(labels: Sequence[Hashable]) -> list[int] | None:
    """The labels' positions from the earliest to the latest, or None if they do not tell."""
    if all(isinstance(label, int | float) for label in labels):
        return _ordered(list(labels))
    texts = [str(label).strip().casefold().replace("_", " ") for label in labels]
    if orders := _date_orders(texts):
        # Day first and month first may both be possible, and disagree.
        return orders[0] if all(own == orders[0] for own in orders) else None
    rules: list[Callable[[list[str]], _Keys]] = [_by_seasons, _by_numbers, _by_phases, _by_words]
    return next(filter(None, (_ordered(rule(texts)) for rule in rules)), None)


def _ordered(keys: _Keys) -> list[int] | None:
    if keys is None or len(set(keys)) < len(keys):
        return None
    return sorted(range(len(keys)), key=keys.__getitem__)


def _date_orders(texts: list[str]) -> list[list[int]]:
    """The order under each way of writing dates that fits all the labels."""
    found = []
    for written in _DATE_FORMATS:
        try:
            order = _ordered([datetime.strptime(text, written) for text in texts])
        except ValueError:
            continue
        if order:
            found.append(order)
    return found


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, re.findall(_NUMBER, text)))


def _by_numbers(texts: list[str]) -> _Keys:
    """Labels that differ in their numbers alone, as "wave 9" and "wave 10". A year leads."""
    if len({re.sub(rf"{_NUMBER}|\s", "", text) for text in texts}) > 1:
        return None
    return [
        tuple(sorted(_numbers(text), key=lambda number: not 1900 <= number <= 2100))
        for text in texts
    ]


def _by_seasons(texts: list[str]) -> _Keys:
    """Labels such as "fall 2019". Winter may begin or end its year, so it is not covered."""
    keys = []
    for text in texts:
        seasons = [place for name, place in _SEASONS.items() if name in text]
        if len(seasons) != 1 or len(_numbers(text)) != 1:
            return None
        keys.append((*_numbers(text), seasons[0]))
    return keys


def _days(text: str) -> float | None:
    """The time that a label such as "6 months" or "week 12" gives."""
    numbers = _numbers(text)
    units = [
        days for unit, days in _DAYS.items() if re.search(rf"(?<![a-z])({unit})(?![a-z])", text)
    ]
    return numbers[0] * units[0] if len(numbers) == len(units) == 1 else None


def _by_phases(texts: list[str]) -> _Keys:
    """Labels such as "pre", "post" and "6 month follow-up"."""
    phases = [
        max((k for k, words in enumerate(_PHASES) if re.search(words, text)), default=None)
        for text in texts
    ]
    unnamed = [text for text, phase in zip(texts, phases, strict=True) if phase is None]
    if not all(map(_numbers, unnamed)):
        return None
    if any(_days(text) is None for text in unnamed) and _by_numbers(unnamed) is None:
        return None
    # A bare time lies after the treatment if that is named, and else before any follow-up.
    bare = len(_PHASES) - 1.5
    return [
        (bare if phase is None else phase, _days(text) or 0, _numbers(text))
        for text, phase in zip(texts, phases, strict=True)
    ]


def _by_words(texts: list[str]) -> _Keys:
    """Labels that count in words or in Roman numerals."""
    for counting in map(str.split, _COUNTING):
        found = [
            [counting.index(word) for word in own.split() if word in counting] for own in texts
        ]
        if all(len(own) == 1 for own in found):
            return [own[0] for own in found]
    return None
