"""Reduce rows to a sample, one chunk at a time."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import Message, argument, joined
from bayes_penfa.reading.cells import letter_codes_remark
from bayes_penfa.reading.names import SPELLED, locate, respelled
from bayes_penfa.reading.selection import Roles
from bayes_penfa.samples import columns, screening, suspects
from bayes_penfa.samples import design_columns as survey
from bayes_penfa.samples.design import Design, DesignColumns
from bayes_penfa.samples.replicates import Scheme, with_replicates
from bayes_penfa.samples.sample import RawRows, Sample
from bayes_penfa.samples.statistics import Accumulator

KEPT_CELLS = 20_000_000


@dataclass
class Tally:
    """All that is remembered of the chunks seen so far."""

    groups: dict[Hashable, Accumulator] = field(default_factory=dict)
    seen: int = 0
    unlabelled: int = 0
    dropped: int = 0
    gaps: Any = 0
    """How often each variable is missing."""
    codes: set[tuple[int, float]] = field(default_factory=set)
    few_values: list[Counter[float] | None] | None = None
    letter_codes: int = 0
    spelled: tuple[str, ...] = ()
    """The label columns that are still as a text file spells them."""
    outside: Counter[str] = field(default_factory=Counter)
    """How many rows the survey design leaves out, by reason."""
    respelled: tuple[str, ...] = ()
    """The columns that were found under their names in another letter case."""

    def absorb(self, later: "Tally") -> "Tally":
        """Take in the tally of the chunks that follow."""
        for label, accumulator in later.groups.items():
            self.groups.setdefault(label, Accumulator()).absorb(accumulator)
        limits.GROUPS.check(len(self.groups))
        self.seen += later.seen
        self.unlabelled += later.unlabelled
        self.dropped += later.dropped
        self.gaps = self.gaps + later.gaps
        self.codes |= later.codes
        self.outside += later.outside
        self.letter_codes += later.letter_codes
        self.spelled = self.spelled or later.spelled
        self.respelled = self.respelled or later.respelled
        if self.few_values and later.few_values:
            merged = map(suspects.merge_few_values, self.few_values, later.few_values, strict=True)
            self.few_values = list(merged)
        else:
            self.few_values = self.few_values or later.few_values
        return self


@dataclass(frozen=True)
class Reducer:
    """Which columns to reduce, and what to do with incomplete rows."""

    variables: tuple[str, ...]
    group: str | None
    listwise: bool
    design: DesignColumns = DesignColumns()  # noqa: RUF009 - it cannot be changed.
    """Its columns travel with the rows as `RawRows.carried`, so all rows must be kept."""
    n_auxiliary: int = 0
    """How many of the last variables only help with missing cells. They need the rows, too."""
    replicates: Scheme | None = None
    moderators: tuple[str, ...] = ()
    """The columns that they are made of. Only these stay in the sample's `RawRows.carried`."""
    is_imputed: bool = False

    @property
    def carried(self) -> list[str]:
        """All the columns of the design."""
        names = [*self.design, *(self.replicates.columns if self.replicates else ())]
        return list(dict.fromkeys(filter(None, names)))

    @property
    def needs_rows(self) -> bool:
        """Whether every row must be kept, however many there are."""
        return bool(self.carried or self.moderators) or self.n_auxiliary > 0

    @property
    def carried_labels(self) -> list[str]:
        """The design's columns of labels, in which 1.1 and 1.10 stay apart."""
        return list(dict.fromkeys(filter(None, self.design[1:])))

    @property
    def labels(self) -> list[str]:
        """The columns that hold labels."""
        return [*([self.group] if self.group else []), *self.carried_labels]

    @property
    def wanted(self) -> list[str]:
        """Every column that has to be read."""
        return list(dict.fromkeys([*self.variables, *self.moderators, *self.carried, *self.labels]))

    @property
    def roles(self) -> Roles:
        """How the columns that are no variables are read."""
        measured = (*self.variables, *self.moderators)
        return Roles(self.labels, [name for name in self.wanted if name not in measured])

    def tally(self, frame: pd.DataFrame) -> tuple[Tally, RawRows]:
        """Reduce one chunk. Its rows' group numbers follow the tally's own order."""
        values = columns.numeric_values(frame, self.variables, self.group)
        codes, labels = columns.group_codes(frame, self.group)
        missing = np.isnan(values)
        unusable = missing.any(axis=1) if self.listwise else missing.all(axis=1)
        used = (codes >= 0) & ~unusable
        tally = Tally({label: Accumulator() for label in labels}, len(frame))
        for reason, left_out in survey.outside(frame, self.design, used).items():
            tally.outside[reason] = int((left_out & used).sum())
            used = used & ~left_out
        for name in self.moderators:
            left_out = columns.unlabelled(frame, name)
            reason = f"they have no value in the moderator {name}"
            tally.outside[reason] = int((left_out & used).sum())
            used = used & ~left_out
        tally.unlabelled = int((codes < 0).sum())
        tally.dropped = int((unusable & (codes >= 0)).sum())
        tally.gaps = (missing[codes >= 0] if tally.unlabelled else missing).sum(axis=0)
        tally.letter_codes = columns.count_letter_codes(frame)
        tally.spelled = frame.attrs.get(SPELLED, ())
        tally.respelled = respelled(frame.columns, self.wanted)
        if used.any():
            usable = values if used.all() else values[used]
            tally.codes = suspects.suspicious_codes(usable)
            tally.few_values = suspects.few_values(usable)
            for number, accumulator in enumerate(tally.groups.values()):
                self._take_in(
                    accumulator, usable if len(labels) == 1 else usable[codes[used] == number]
                )
        carried = None
        if names := list(dict.fromkeys([*self.carried, *self.moderators])):
            carried = frame.take(locate(frame.columns, names), axis=1).set_axis(names, axis=1)
        return tally, RawRows(values, codes, used, frame.index, carried)

    def _take_in(self, accumulator: Accumulator, rows: Floats) -> None:
        accumulator.add(rows)

    def of_chunks(self, chunks: Iterable[pd.DataFrame], keep: float) -> tuple[Sample, list[str]]:
        """The sample and the warnings. Rows are kept if they have at most `keep` cells."""
        return self.of_tallies(map(self.tally, chunks), keep)

    def of_tallies(
        self, tallies: Iterable[tuple[Tally, RawRows | None]], keep: float
    ) -> tuple[Sample, list[str]]:
        """The same, from chunks that are reduced already."""
        total = Tally()
        kept: list[RawRows] | None = []
        for tally, rows in tallies:
            order = list(total.absorb(tally).groups)
            if rows is None or kept is None or total.seen * len(self.variables) > keep:
                kept = None
            else:
                numbers: Ints = np.array([*map(order.index, tally.groups), -1])
                kept.append(replace(rows, group=numbers[rows.group]))
        whole = self._settle(total, joined_rows(kept) if kept else None)
        try:
            return self._finish(total, whole)
        except PenfaError as error:
            # A misspelled label makes a group of its own, which is then too small.
            if alike := suspects.similar_labels(list(total.groups)):
                raise PenfaError(joined(" ", [str(error), *alike])) from None
            raise

    def _settle(self, total: Tally, rows: RawRows | None) -> RawRows | None:
        """Only now that all labels are known can it be told whether they are numbers."""
        if self.group in total.spelled:
            labels = columns.settled(list(total.groups))
            spelled = total.groups
            total.groups = {}
            for label, accumulator in zip(labels, spelled.values(), strict=True):
                total.groups.setdefault(label, Accumulator()).absorb(accumulator)
            numbers = np.array([*map(list(total.groups).index, labels), -1])
            rows = rows and replace(rows, group=numbers[rows.group])
        for name in self.carried_labels:
            if rows is not None and name in total.spelled:
                which, distinct = pd.factorize(rows.carried[name])
                rows.carried[name] = pd.Series([*columns.settled(list(distinct)), None]).array[
                    which
                ]
        return rows

    def _finish(self, total: Tally, rows: RawRows | None) -> tuple[Sample, list[str]]:
        if total.seen == total.unlabelled:
            cause = f"have no label in the column {self.group}" if total.seen else "have no rows"
            raise PenfaError(f"The data {cause}. Check the file, and any filter applied to it.")
        for label, accumulator in total.groups.items():
            if accumulator.is_empty:
                where = "" if label is None else f" in group {label}"
                if reasons := listing(+total.outside):
                    raise PenfaError(
                        f"No usable row is left{where}, after dropping those where: {reasons}. "
                        "Check those columns, or take those rows out of the data."
                    )
                raise PenfaError(
                    f"No usable row is left{where}; missing are {self._gaps(total.gaps)}. Leave "
                    "out the variables that are never observed, or use "
                    + argument("missing", "fiml")
                    + "."
                )
        if rows is None or not self.carried:
            return self._sample(total, rows, None)
        design = survey.design_of(rows, self.design, len(total.groups))
        doubts = survey.design_warnings(design, list(total.groups))
        if self.replicates:
            design, about_replicates = with_replicates(design, rows, self.replicates)
            doubts += about_replicates
        carried = rows.carried[list(self.moderators)] if self.moderators else None
        sample, warnings = self._sample(total, replace(rows, carried=carried), design)
        notes = (*doubts, *sample.notes, *survey.design_notes(design))
        return replace(sample, notes=notes), doubts + warnings

    def _sample(
        self, total: Tally, rows: RawRows | None, design: Design | None
    ) -> tuple[Sample, list[str]]:
        limits.PATTERN_CELLS.check(sum(own.n_cells for own in total.groups.values()))
        groups = tuple(accumulator.statistics() for accumulator in total.groups.values())
        sample = Sample(
            self.variables, tuple(total.groups), groups, rows, self.group, design=design
        )
        if self.design.weights:
            sample = sample.summarized()
        sample, doubts = screening.screened(sample)
        if self.n_auxiliary:
            sample = sample.with_auxiliary(self.n_auxiliary).summarized()
        warnings = self._warnings(total) + doubts
        return replace(sample, notes=(*warnings, *self._remarks(total))), warnings

    def _gaps(self, gaps: Floats) -> str:
        worst_first = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)]
        return listing((f"{self.variables[k]} ({gaps[k]})" for k in worst_first), 6)

    def _warnings(self, total: Tally) -> list[str]:
        found = suspects.similar_labels(list(total.groups))
        if total.letter_codes:
            found.append(letter_codes_remark(total.letter_codes))
        if total.unlabelled:
            found.append(
                f"Dropped {total.unlabelled} of {total.seen} rows: they have no label in the "
                f"group column {self.group}."
            )
        for reason, count in (+total.outside).items():
            found.append(f"Dropped {count} of {total.seen} rows: {reason}.")
        if total.dropped and self.listwise:
            remedy = "Imputing these too" if self.is_imputed else argument("missing", "fiml")
            found.append(
                f"Dropped {total.dropped} of {total.seen} rows by listwise deletion. Missing "
                f"cells: {self._gaps(total.gaps)}. " + remedy + " would use these rows."
            )
        elif total.dropped:
            found.append(
                f"Dropped {total.dropped} of {total.seen} rows: every variable is missing in them."
            )
        return found + self._code_warnings(total)

    def _code_warnings(self, total: Tally) -> list[str]:
        few = total.few_values or []
        suspected = total.codes | suspects.codes_beyond_a_gap(few)
        cells = [(self.variables[k], int(code)) for k, code in sorted(suspected)]
        cells = [(name, code) for name, code in cells if ":" not in name]
        if not cells:
            return []
        codes = sorted({code for _, code in cells})
        given: object = codes
        flag = ",".join(map(str, codes))
        if any(
            (k, code) not in suspected and (code in counts if counts else 0 < code < 10)
            for k, counts in enumerate(few)
            for code in codes
        ):  # In other columns these may be real values.
            given = {name: [code for own, code in cells if own == name] for name, _ in cells}
            flag = ",".join(f"{name}={code}" for name, code in cells)
        declaring = Message(
            f"bp.read_data(path, missing_codes={given}), or replace them with NaN",
            f"--missing-codes {flag}, or leave those cells empty",
        )
        return [
            "Far outside the other values, and fitted as data: "
            f"{listing(f'{code} in {name}' for name, code in cells)}. If these are missing codes, "
            "use " + declaring + "."
        ]

    @property
    def _continuous(self) -> list[str]:
        return list(self.variables[: len(self.variables) - self.n_auxiliary])

    def _remarks(self, total: Tally) -> list[str]:
        found = []
        if total.respelled:
            found.append(f"Matched in another letter case: {listing(total.respelled)}.")
        few = dict(zip(self.variables, total.few_values or [], strict=False))
        coarse = [x for x in self._continuous if 0 < len(few.get(x) or ()) <= suspects.COARSE]
        if coarse:
            found.append(
                f"Treated as continuous, with four or fewer distinct values: {listing(coarse)}."
            )
        return found


def joined_rows(parts: list[RawRows]) -> RawRows:
    """The rows of several chunks, whose groups are numbered alike."""
    if len(parts) == 1:
        return parts[0]
    moderators = [part.moderators for part in parts if part.moderators is not None]
    return RawRows(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.group for part in parts]),
        np.concatenate([part.used for part in parts]),
        parts[0].index.append([part.index for part in parts[1:]]),
        None if parts[0].carried is None else pd.concat([part.carried for part in parts]),
        moderators=np.concatenate(moderators) if moderators else None,
    )
