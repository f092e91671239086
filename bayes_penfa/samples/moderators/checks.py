"""What keeps a column from being a moderator, and what casts doubt on one."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument
from bayes_penfa.samples import suspects
from bayes_penfa.samples.moderators.coding import Moderators

_MOST_LEVELS = 20
_FEWEST_ROWS = 10
_IDENTIFIER = re.compile(r"(?i:(.*[_ .])?(id|idno|caseno|respondent))|.*[a-z]I[Dd]")
_COLLINEAR_WITHIN = 1e-4
"""The least eigenvalue of the columns' correlations."""
_FAR_GAP = 1.5
"""Times the range of the values on the other side of it."""
_FAR_SHARE = 0.2
_NEGATIVE_CODES = (-1, -2, -3, -7, -8, -9, -77, -88, -99)
_MOST_CODES = 3


def refuse_free_text(name: str, values: Sequence[Hashable]) -> None:
    """Refuse a column with more levels than can be told apart."""
    if len(values) > _MOST_LEVELS:
        raise PenfaError(
            f"The moderator {name} has {len(values):,} different values ({listing(values, 3)}), so "
            "it looks like an identifier or free text. A categorical moderator may have "
            f"{_MOST_LEVELS} levels: merge them, or compare many groups with "
            + argument("group")
            + "."
        )


def refuse_identifier(name: str, values: Floats) -> None:
    """Refuse whole numbers that count the rows, or that are named as an identifier is."""
    distinct = np.unique(values)
    if (distinct != distinct.round()).any() or len(distinct) <= _MOST_LEVELS:
        return
    counts_rows = len(distinct) == len(values) and np.median(np.diff(distinct)) == 1
    if counts_rows or _IDENTIFIER.fullmatch(name):
        raise PenfaError(
            f"The moderator {name} has {len(distinct):,} different whole numbers in "
            f"{len(values):,} rows, so it looks like an identifier. Leave it out. If it is a "
            "measurement, give it another name, or divide it by 10."
        )


def require_filled_levels(name: str, levels: Sequence[str], numbers: Floats) -> None:
    """Refuse a level with too few rows for its own means and variances."""
    counts = np.bincount(numbers.astype(int), minlength=len(levels))
    rare = [f"{levels[k]!r} ({counts[k]})" for k in range(len(levels)) if counts[k] < _FEWEST_ROWS]
    if rare:
        raise PenfaError(
            f"The moderator {name} has too few rows in the level {listing(rare, 5)}; each needs "
            f"{_FEWEST_ROWS}. Merge it with another level, check its spelling, or make those cells "
            "missing."
        )


def refuse_collinear(moderators: Moderators, design: Floats) -> None:
    """Refuse columns of which one follows from the others."""
    kept = np.flatnonzero(~moderators.references)
    scaled = design[:, kept] - design[:, kept].mean(axis=0)
    sds = scaled.std(axis=0)
    scaled /= np.where(sds > _COLLINEAR_WITHIN**2, sds, np.inf)
    values, vectors = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    if values[0] < _COLLINEAR_WITHIN:
        involved = kept[np.abs(vectors[:, 0]) > 0.05]
        terms = dict.fromkeys(moderators.columns[k].term for k in involved)
        raise PenfaError(
            f"The moderators {listing(terms)} are collinear: one is constant or follows from the "
            "others, so their effects cannot be told apart. Leave one of them out."
        )


def far_values(name: str, values: Floats) -> list[str]:
    """The warning about values that would decide a moderator's slopes on their own."""
    distinct = np.unique(values)
    far = np.isin(values, [code for _, code in suspects.suspicious_codes(values[:, None])])
    # An age or an income cannot be negative, so a code like -9 need not lie far from the rest.
    negative = distinct[distinct < 0]
    if (
        len(negative) <= _MOST_CODES < len(distinct) / 4
        and np.isin(negative, _NEGATIVE_CODES).all()
    ):
        far |= (values < 0) & (values[values >= 0].min() > 1)
    for side in (values, -values):
        ordered = np.unique(side)
        bulk = ordered[:-1] - max(ordered[0], np.quantile(side, 0.01, method="lower"))
        is_gap = (bulk > 0) & (np.diff(ordered) > _FAR_GAP * bulk)
        for edge in ordered[:-1][is_gap][-5:]:
            if (side > edge).mean() <= _FAR_SHARE:
                far |= side > edge
    if not far.any() or far.all():
        return []
    shown = listing((f"{value:g}" for value in distinct[np.isin(distinct, values[far])]), 5)
    return [
        f"The moderator {name} is {shown} in {far.sum():,} row(s), far from its other values "
        f"({values[~far].min():g} to {values[~far].max():g}). Those rows have a large say in its "
        "effects. If this is a missing code or an error, make the cells missing; if not, "
        "transform the moderator, as by its logarithm."
    ]
