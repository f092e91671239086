"""Judge whether rows are summaries or notes, by their labels and by their values."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa._helpers.totals import Totals, rounding_room
from bayes_penfa.reading.cells import is_blank, is_missing, is_number
from bayes_penfa.reading.names import LEADING, naming_columns

_PLAIN_WORDS = re.compile(
    r"(grand |column )?(totals?|sum|means?|average|std\.? ?dev\w*\.?|standard deviation|variance"
    r"|summe|gesamt\w*|mittelwert|durchschnitt|standardabweichung|moyenne|[ée]cart.type|promedio"
    r"|totale|totaal|gemiddelde?|итого|всего|среднее|合計|合计|总计|平均值?|합계|평균):?",
    re.IGNORECASE,
)
# These are also names of people and places, so the values must agree.
SHORT_WORDS = re.compile(r"(m|n|sd|se|std|var|avg|count|min\w*|max\w*|median|\d\d%)[.:]?", re.I)
_CHANCE_UNLABELLED = 1e-7
_CHANCE_LABELLED = 1e-2
_AGREEING_SHARE = 0.7
_CHANCE_FAR_OUT = 1e-4
"""That a respondent gives an answer six standard deviations from the mean."""
_SIX_DIGITS = 1e-5
_SHARE_OF_DISTANCE = 1e-3
"""Rounding to six digits may excuse at most this share of a value's distance from the mean."""
_NOISE_IN_SDS = 1e-6


class LastRows:
    """The last rows of a table, numbered from the end, and the totals above each."""

    @np.errstate(all="ignore")
    def __init__(self, rows: pd.DataFrame, values: Floats, above: Totals, has_notes: bool) -> None:
        self._rows = rows
        self._values = values
        self._above = above
        self._has_notes = has_notes and rows.shape[1] > 2
        self._texts = [labels.tolist() for labels in naming_columns(rows)]
        self._statistics = above.statistics()
        self._sd = above.sd
        self._last = last = values[-len(above.count) :]
        # A summary is often rounded: to half a unit in its last place, or to six digits.
        digits = np.fmin(_SIX_DIGITS * np.abs(last), _SHARE_OF_DISTANCE * np.abs(last - above.mean))
        self._room = rounding_room(last, self._sd) + digits + _NOISE_IN_SDS * self._sd

    def label(self, k: int, count: int) -> tuple[str, list[Any]]:
        """A row's first word that is not found above the last `count` rows, and that column."""
        for column in self._texts:
            if is_word(cell := column[k]) and not _is_among(cell, column[-count - 1 :: -1]):
                return cell.strip(), column[:-count]
        return "", []

    @np.errstate(all="ignore")
    def candidates(self) -> list[int]:
        """The numbers of rows that are worth a closer look."""
        filled = (self._last == self._last) & (self._above.count > 2)
        agreeing = ((np.abs(self._statistics - self._last) <= self._room) & filled).sum(axis=2)
        matched = (agreeing >= _AGREEING_SHARE * filled.sum(axis=1)).any(axis=0)
        counts = range(1, len(matched) + 1)
        return [
            n
            for n in counts
            if matched[-n]
            or re.fullmatch(r"#.*|\D+|\d\d%", self.label(-n, n)[0])
            or self._is_note(-n, n)
        ]

    def is_summary(self, count: int, known: int) -> bool:
        """Whether the last `count` rows are summaries, given that the last `known` ones are."""
        any_sure = False
        for k in range(-count, 0):
            label, others = self.label(k, count)
            is_odd = bool(label) and _stands_out(label, others)
            chance, plausible = self._agreement(k, count, is_odd or any_sure)
            sure = (
                bool(_PLAIN_WORDS.fullmatch(label))
                or (is_odd and bool(_PLAIN_WORDS.fullmatch(re.split(r"[ (_]", label)[0])))
                or self._is_note(k, count)
                or chance < (_CHANCE_LABELLED if is_odd else _CHANCE_UNLABELLED)
                or (plausible and bool(SHORT_WORDS.fullmatch(label)))
            )
            follows = any_sure and (is_odd or plausible or self._is_outside(k, count))
            if not (sure or follows or (plausible and (is_odd or not known))):
                return False
            any_sure = any_sure or sure
        return any_sure

    def _is_note(self, k: int, count: int) -> bool:
        if not self._has_notes or not np.isnan(self._values[k, LEADING:]).all():
            return False
        filled = [cell for cell in self._rows.iloc[k].dropna() if not is_blank(cell)]
        if len(filled) > 1:
            return str(filled[0]).split()[0] == "#"
        cells = self._rows.iloc[:-count].astype(object).to_numpy().ravel().tolist()
        return is_word(filled[0]) and not _is_among(filled[0], cells)

    def _is_outside(self, k: int, count: int) -> bool:
        row = self._values[k]
        inside = (row >= self._above.low[-count]) & (row <= self._above.high[-count])
        return bool(inside.sum() <= (row == row).sum() / 2)

    @np.errstate(all="ignore")
    def _agreement(self, k: int, count: int, suspect: bool) -> tuple[float, bool]:
        """The chance that a respondent would match a statistic so well, and if any is matched."""
        row = self._values[k]
        room = self._room[k]
        body = self._values[:-count]
        sd = self._sd[-count]
        room = np.fmin(room, room - _NOISE_IN_SDS * (self._sd[k] - sd))
        filled = (row == row) & (self._above.count[-count] > 2)
        agrees = (np.abs(self._statistics[:, -count] - row) <= room) & filled
        matched = agrees.sum(axis=1) >= max(_AGREEING_SHARE * filled.sum(), 1)
        if not matched.any():
            return 1.0, suspect and bool(filled.any()) and _is_quartile(
                row[filled], room[filled], body[:, filled]
            )
        # An answer that others gave too is no evidence: many people tick one box throughout.
        given = (body == row).sum(axis=0)
        is_rare = (given < len(body) / 20) & (row != row.round())
        chances = np.where(
            given > 0, np.where(is_rare, 0.05, 1.0), np.fmin(2 * room / sd, 1 / len(body))
        )
        chances[(given == 0) & (np.abs(row - self._above.mean[-count]) > 6 * sd)] = _CHANCE_FAR_OUT
        # Nor is a whole number, unless it is far from the scale.
        low = self._above.low[-count]
        high = self._above.high[-count]
        is_on_scale = np.abs(row - (low + high) / 2) <= (high - low) / 2 + 2
        chances[
            is_on_scale & (row == row.round()) & ~(np.abs(body - body.round()) > 0).any(axis=0)
        ] = 1
        matched[-2:] &= suspect
        return float(np.where(agrees, chances, 1.0).prod(axis=1)[matched].min(initial=1.0)), True


def _is_quartile(row: Floats, room: Floats, body: Floats) -> bool:
    """Whether about a quartile's share of the last rows lies on either side of each cell."""
    seen = (body == body).sum(axis=0)
    under = (body < row - room).sum(axis=0) / seen
    upto = (body <= row + room).sum(axis=0) / seen
    return any(((under <= q + 0.08) & (upto >= q - 0.08)).all() for q in (0.25, 0.5, 0.75))


def _is_among(word: str, cells: list[Any]) -> bool:
    return any(type(cell) is str and cell == word for cell in cells)


def is_new_word(cell: Any, others: list[Any]) -> bool:
    """Whether the cell is a word that the other cells do not hold."""
    return is_word(cell) and not re.search(r"\d", cell) and not _is_among(cell, others)


def is_word(cell: Any) -> bool:
    """Whether the cell holds text, and not a number or a missing value."""
    return isinstance(cell, str) and not is_missing(cell) and not is_number(cell)


def _stands_out(label: str, others: list[Any]) -> bool:
    """Whether a new label is unlike those above it, which are codes, or a few repeated words."""
    if SHORT_WORDS.fullmatch(label):
        return True
    words = [cell for cell in others if is_word(cell)]
    are_codes = all(re.search(r"\d", word) for word in words) and not re.search(r"\d", label)
    return are_codes or len(set(words)) <= len(words) / 5
