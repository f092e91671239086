"""Spot what looks like a mistake in the data: missing codes, coarse scales, misspelled labels."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.reading.cells import decimal_evidence, spelled_apart

_FEW_VALUES = 4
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


def few_values(values: Floats) -> list[set[float] | None]:
    """Each column's distinct values, or None where it has more than a handful."""
    found: list[set[float] | None] = []
    for column in values.T:
        distinct = {cell for cell in column[:12].tolist() if cell == cell}
        if len(distinct) <= _FEW_VALUES:
            distinct = set(np.unique(column[~np.isnan(column)])[: _FEW_VALUES + 1].tolist())
        found.append(distinct if len(distinct) <= _FEW_VALUES else None)
    return found


def merge_few_values(left: set[float] | None, right: set[float] | None) -> set[float] | None:
    """The result of `few_values` for one column over two chunks."""
    if left is None or right is None or len(left | right) > _FEW_VALUES:
        return None
    return left | right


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
