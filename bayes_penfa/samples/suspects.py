"""Spot what looks like a mistake in the data: missing codes, coarse scales, misspelled labels."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.reading.cells import decimal_evidence, spelled_apart

COARSE = 4
"""So few distinct values are worth a note."""
_FEW_VALUES = 24
_PROBE = 100
_SCALE_CODES = frozenset([7.0, 8.0, 9.0, *np.arange(-9.0, 0.0).tolist()])
"""Missing codes that are answers on other scales."""
_LEAST_BEYOND_ONE = 5
_LEAST_BEYOND_TWO = 2
"""The answers beyond one empty step of a scale, and beyond two, that chance hardly gives."""
_LEAST_IF_AN_ANSWER = 12
_CODE_GAP_IN_SDS = 2.5
_USUAL_CODES = frozenset(
    sign * float(code)
    for sign in (1, -1)
    for digits in range(1, 8)
    for code in (
        "1",
        "9" * digits,
        "8" * digits,
        "7" * digits,
        *(f"{'9' * digits}{d}" for d in "678"),
    )
) - {1.0, 7.0, 8.0}


def suspicious_codes(values: Floats) -> set[tuple[int, float]]:
    """The columns and values that look like missing codes: usual ones, far outside the rest."""
    found = set()
    lowest = np.fmin.reduce(values)
    highest = np.fmax.reduce(values)
    for column, ends in enumerate(zip(lowest.tolist(), highest.tolist(), strict=True)):
        if _USUAL_CODES.isdisjoint(ends):
            continue
        cells = values[~np.isnan(values[:, column]), column]
        coded = np.isin(cells, list(_USUAL_CODES))
        rest = cells[~coded]
        if rest.size and (spread := rest.std()) > 0:
            codes = np.unique(cells[coded])
            gap = np.maximum(codes - rest.max(), rest.min() - codes)
            # A scale may well begin one step below its other values.
            far = gap > max(_CODE_GAP_IN_SDS * spread, 1)
            found |= {(column, float(code)) for code in codes[far]}
    return found


def codes_beyond_a_gap(columns: Sequence[Counter[float] | None]) -> set[tuple[int, float]]:
    """The columns and usual codes that lie off a rating scale, as 8 and 9 do beside 1 to 5."""
    counted = {k: counts for k, counts in enumerate(columns) if counts}
    beyond = {k: _beyond_a_gap(counts) for k, counts in counted.items()}
    answers = {value for k, counts in counted.items() for value in counts if value not in beyond[k]}
    return {
        (k, code)
        for k, codes in beyond.items()
        for code in codes
        # The rare top answer of a skewed item is an ordinary one in the scale's other items.
        if code not in answers or sum(counted[k][own] for own in codes) >= _LEAST_IF_AN_ANSWER
    }


def _beyond_a_gap(counts: Counter[float]) -> list[float]:
    values = sorted(counts)
    if any(value % 1 for value in values):
        return []
    codes = _SCALE_CODES | _USUAL_CODES
    inner = [value for value in values if value not in codes]
    if len(inner) < 2:
        return []
    step = int(np.gcd.reduce(np.diff(inner).astype(int)))
    sides = [(inner[-1], [value for value in values if value > inner[-1]])]
    # A scale such as -2, -1, 1, 2 has no middle.
    if values[0] != -values[-1]:
        sides.append((inner[0], [value for value in reversed(values) if value < inner[0]]))
    found = []
    for end, beyond in sides:
        while beyond and abs(beyond[0] - end) <= step:
            end = beyond.pop(0)
        if beyond:
            least = _LEAST_BEYOND_ONE if abs(beyond[0] - end) <= 2 * step else _LEAST_BEYOND_TWO
            # The tail of a count thins out, and has gaps of its own.
            if counts[end] >= least and sum(counts[value] for value in beyond) >= least:
                found += beyond
    return found


def few_values(values: Floats) -> list[Counter[float] | None]:
    """How often each column holds each value, or None where it has more than a rating scale."""
    found: list[Counter[float] | None] = []
    for column in values.T:
        counts = None
        if len({cell for cell in column[:_PROBE].tolist() if cell == cell}) <= _FEW_VALUES:
            distinct, times = np.unique(column[~np.isnan(column)], return_counts=True)
            if len(distinct) <= _FEW_VALUES:
                counts = Counter(dict(zip(distinct.tolist(), times.tolist(), strict=True)))
        found.append(counts)
    return found


def merge_few_values(
    left: Counter[float] | None, right: Counter[float] | None
) -> Counter[float] | None:
    """The result of `few_values` for one column over two chunks."""
    if left is None or right is None or len(left | right) > _FEW_VALUES:
        return None
    return left + right


def similar_labels(labels: Sequence[Hashable]) -> list[str]:
    """Warnings for labels that differ only in case or spacing, or that spell one number."""
    alike: dict[str, list[Hashable]] = {}
    for label in labels:
        alike.setdefault("".join(str(label).casefold().split()), []).append(label)
    found = [
        f"The group labels {listing(map(repr, same))} differ only in case or spacing and may be "
        "one group. They are fitted as separate groups; recode the column to join them."
        for same in alike.values()
        if len(same) > 1
    ]
    if same_number := spelled_apart(labels, decimal_evidence(labels) or "."):
        found.append(
            f"The group labels {listing(map(repr, same_number))} are equal as numbers. They are "
            "fitted as separate groups; if they are not, spell them alike."
        )
    return found
