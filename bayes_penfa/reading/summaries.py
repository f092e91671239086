"""Find the means, totals and notes that stand around the data, by their labels and their values."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa._helpers.totals import Totals
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.cells import TRUTH_VALUES, is_blank, is_missing, is_number, text_numbers
from bayes_penfa.reading.names import LEADING, naming_columns
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.subtotals import subtotal_rows

HELD = 500
"""The last rows of a table, which show what a respondent's row looks like."""
_MOST = 20
_PLAIN_WORDS = re.compile(
    r"(grand |column )?(totals?|sum|means?|average|std\.? ?dev\w*\.?|standard deviation|variance"
    r"|summe|gesamt\w*|mittelwert|durchschnitt|standardabweichung|moyenne|[ée]cart.type|promedio"
    r"|totale|totaal|gemiddelde?|итого|всего|среднее|合計|合计|总计|平均值?|합계|평균):?",
    re.IGNORECASE,
)
# These are also names of people and places, so the values must agree.
_SHORT_WORDS = re.compile(r"(m|n|sd|se|std|var|avg|count|min\w*|max\w*|median|\d\d%)[.:]?", re.I)
_CHANCE_UNLABELLED, _CHANCE_LABELLED = 1e-7, 1e-2
_AGREEING_SHARE = 0.7


def numbers_of(frame: pd.DataFrame) -> Floats:
    """The cells as floats, NaN where they are not numbers."""
    plain = np.array([isinstance(t, np.dtype) and t.kind in "fiub" for t in frame.dtypes], bool)
    if plain.all():
        return np.asarray(frame.to_numpy(dtype=float))
    values = np.full(frame.shape, np.nan, order="F")
    values[:, plain] = frame.take(np.flatnonzero(plain), axis=1).to_numpy(dtype=float)
    for k in np.flatnonzero(~plain).tolist():
        column = frame.iloc[:, k]
        top = [str(cell).lower() for cell in column.iloc[:_MOST].tolist()]
        is_text = all(_is_word(cell) and cell not in TRUTH_VALUES for cell in dict.fromkeys(top))
        if column.dtype.kind not in "mM" and not is_text:
            values[:, k] = text_numbers(column)[0]
    return values


def without_summaries(
    chunks: Iterable[pd.DataFrame],
    convert: Callable[[pd.DataFrame], pd.DataFrame],
    remarks: Remarks,
    source: str | None = None,
    leniently: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> Iterator[pd.DataFrame]:
    """The chunks, converted to the columns that matter, without the summary rows.

    A `source` is named where the chunks have all the cells of a file and its line numbers.
    `leniently` converts the rows where `convert` refuses, as a summary may be the cause.
    """
    waiting: deque[pd.DataFrame] = deque()
    totals, length, skipped = Totals(), 0, list[str]()

    def respondents(rows: pd.DataFrame, is_last: bool) -> tuple[pd.DataFrame, Floats]:
        try:
            converted, refused = convert(rows), False
        except PenfaError:
            if leniently is None:
                raise
            converted, refused = leniently(rows), True
        values = numbers_of(converted)
        end = len(rows) - (is_last and count_summaries(rows, values, totals, remarks, source))
        kept, names = inner_summaries(rows.iloc[:end], converted, values[:end], is_first)
        skipped.extend(names)
        if names:
            return convert(rows.iloc[:end].iloc[kept]), values[:end][kept]
        return convert(rows.iloc[:end]) if end < len(rows) or refused else converted, values

    is_first = True
    for chunk in chunks:
        waiting.append(chunk)
        length += len(chunk)
        while length - len(waiting[0]) >= HELD:
            rows = waiting.popleft()
            if len(rows) < HELD:  # Too few to judge by.
                waiting[0] = joined([rows, waiting[0]])
                continue
            length -= len(rows)
            converted, values = respondents(rows, is_last=False)
            totals, is_first = totals + Totals.of(values), False
            yield converted
    if waiting:
        last = joined(list(waiting))
        waiting.clear()
        converted = respondents(last, is_last=True)[0]
        tell_of_inner(skipped, remarks, source)
        yield converted


def inner_summaries(
    rows: pd.DataFrame, converted: pd.DataFrame, values: Floats, is_first: bool
) -> tuple[Bools, list[str]]:
    """Which rows to keep, and the names of the labelled summaries above and among them."""
    numeric = [name for name, kind in converted.dtypes.items() if kind.kind in "fiub"]
    found = subtotal_rows(rows, values, numeric)
    found = _at_the_top(rows, values) | found if is_first else found
    kept = np.ones(len(rows), dtype=bool)
    kept[list(found)] = False
    return kept, [_row_name(rows.index[k], found[k]) for k in sorted(found)]


def _at_the_top(rows: pd.DataFrame, values: Floats) -> dict[int, str]:
    for column in naming_columns(rows):
        labels = column.array[:HELD].tolist()
        if labels and _is_new_word(labels[0], labels[1:]):
            # Seen from below, the top of a table is a foot, in any language.
            count = count_summaries(rows.iloc[::-1], values[::-1], Totals(), Remarks(quiet=True))
            while (
                0 < count < len(labels)
                and _is_new_word(labels[count], labels[count + 1 :])
                and _SHORT_WORDS.fullmatch(labels[count])
            ):
                count += 1
            return {k: str(label).strip() for k, label in enumerate(labels[:count])}
    return {}


def tell_of_inner(names: list[str], remarks: Remarks, source: str | None = None) -> None:
    """Warn of the rows that `inner_summaries` found."""
    if names:
        remarks.warn(
            (f"{source}: " if source else "")
            + f"{len(names)} row(s) skipped as a total or a mean above or among the data: "
            f"{'line' if source else 'index'} {listing(names)}."
        )


def _row_name(index: Any, label: str) -> str:
    return f"{index} ({label[:30]!r})" if label else f"{index}"


def joined(chunks: list[pd.DataFrame]) -> pd.DataFrame:
    """The chunks as one frame."""
    filled = [chunk for chunk in chunks if len(chunk)] or chunks[:1]
    return filled[0] if len(filled) == 1 else pd.concat(filled)


def count_summaries(
    last: pd.DataFrame, values: Floats, before: Totals, remarks: Remarks, source: str | None = None
) -> int:
    """How many rows at the end are not respondents'. `before` are the totals above `last`."""
    most = min(_MOST, len(last) - 1)
    if most < 1:
        return 0
    above = (before + Totals.of(values[:-most])).above_each(values[-most:])
    foot = _Foot(last.iloc[-HELD:], values[-HELD:], above, has_notes=source is not None)
    found = 0
    for count in foot.candidates():
        found = count if foot.is_summary(count, found) else found
    if found:
        rows = [_row_name(last.index[k], foot.label(k, found)[0]) for k in range(-found, 0)]
        remarks.warn(
            (f"{source}: {found}" if source else f"{found}")
            + " row(s) skipped as a note or a total below the data (such as a mean or a standard "
            f"deviation): {'line' if source else 'index'} {listing(rows)}."
        )
    return found


class _Foot:
    """The last rows of a table, numbered from the end, and the totals above each."""

    @np.errstate(all="ignore")
    def __init__(self, rows: pd.DataFrame, values: Floats, above: Totals, has_notes: bool) -> None:
        self._rows, self._values, self._above = rows, values, above
        self._has_notes = has_notes and rows.shape[1] > 2
        self._texts = [labels.tolist() for labels in naming_columns(rows)]
        self._statistics, self._sd = above.statistics(), above.sd
        self._last = last = values[-len(above.count) :]
        # A summary is often rounded: to half a unit in its last place, or to six digits.
        scaled = last * 10.0 ** np.arange(9)[:, None, None]
        places = (np.abs(scaled - scaled.round()) > 1e-6).sum(axis=0)
        digits = np.fmin(1e-5 * np.abs(last), 1e-3 * np.abs(last - above.mean))
        self._room = 0.5 * 10.0**-places + digits + 1e-6 * self._sd

    def label(self, k: int, count: int) -> tuple[str, list[Any]]:
        """A row's first word that is not found above the last `count` rows, and that column."""
        for column in self._texts:
            if _is_word(cell := column[k]) and not _is_among(cell, column[-count - 1 :: -1]):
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
                or (plausible and bool(_SHORT_WORDS.fullmatch(label)))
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
        return _is_word(filled[0]) and not _is_among(filled[0], cells)

    def _is_outside(self, k: int, count: int) -> bool:
        row = self._values[k]
        inside = (row >= self._above.low[-count]) & (row <= self._above.high[-count])
        return bool(inside.sum() <= (row == row).sum() / 2)

    @np.errstate(all="ignore")
    def _agreement(self, k: int, count: int, suspect: bool) -> tuple[float, bool]:
        """The chance that a respondent would match a statistic so well, and if any is matched."""
        row, room, body, sd = (
            self._values[k],
            self._room[k],
            self._values[:-count],
            self._sd[-count],
        )
        room = np.fmin(room, room - 1e-6 * (self._sd[k] - sd))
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
        chances[(given == 0) & (np.abs(row - self._above.mean[-count]) > 6 * sd)] = 1e-4
        # Nor is a whole number, unless it is far from the scale.
        low, high = self._above.low[-count], self._above.high[-count]
        is_on_scale = np.abs(row - (low + high) / 2) <= (high - low) / 2 + 2
        chances[
            is_on_scale & (row == row.round()) & ~(np.abs(body - body.round()) > 0).any(axis=0)
        ] = 1
        matched[-2:] &= suspect
        return float(np.where(agrees, chances, 1.0).prod(axis=1)[matched].min(initial=1.0)), True


def _is_quartile(row: Floats, room: Floats, body: Floats) -> bool:
    """Whether about a quartile's share of the last rows lies on either side of each cell."""
    seen = (body == body).sum(axis=0)
    under, upto = (body < row - room).sum(axis=0) / seen, (body <= row + room).sum(axis=0) / seen
    return any(((under <= q + 0.08) & (upto >= q - 0.08)).all() for q in (0.25, 0.5, 0.75))


def _is_among(word: str, cells: list[Any]) -> bool:
    return any(type(cell) is str and cell == word for cell in cells)


def _is_new_word(cell: Any, others: list[Any]) -> bool:
    return _is_word(cell) and not re.search(r"\d", cell) and not _is_among(cell, others)


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not is_missing(cell) and not is_number(cell)


def _stands_out(label: str, others: list[Any]) -> bool:
    """Whether a new label is unlike those above it, which are codes, or a few repeated words."""
    if _SHORT_WORDS.fullmatch(label):
        return True
    words = [cell for cell in others if _is_word(cell)]
    are_codes = all(re.search(r"\d", word) for word in words) and not re.search(r"\d", label)
    return are_codes or len(set(words)) <= len(words) / 5
