"""The result of `Model.invariance`."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self
from warnings import catch_warnings

import pandas as pd

from bayes_penfa.api.fit import Fit
from bayes_penfa.api.result import Result, Tables
from bayes_penfa.errors import PenfaError, PenfaWarning, warn
from bayes_penfa.estimation.ladder import ladder, partial_fit
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.report import frames, summary
from bayes_penfa.report.document import Section
from bayes_penfa.report.nested import nested_section
from bayes_penfa.report.posterior import invariance, invariance_frames
from bayes_penfa.spec.template import template_of
from bayes_penfa.storage.draw_records import deviations_record, read_deviations
from bayes_penfa.storage.model_records import Record, problem_record, read_problem

if TYPE_CHECKING:
    from bayes_penfa.report.page import Page

_LARGEST_TESTED_FOR_REPORT = 1500


class Invariance(Result):
    """Which items differ in which groups, and the groups' factor means. It cannot be changed.

    `Model.invariance` and `load` make one. The kinds of `table` are "loadings" (the common ones),
    "items", "means" and "tests".
    """

    _found: Deviations
    _problem: Problem
    _syntax: str
    _threshold: float

    def __init__(self, found: Deviations, problem: Problem, syntax: str, threshold: float) -> None:
        vars(self).update(
            _found=found, _problem=problem, _syntax=syntax, _threshold=float(threshold)
        )

    @cached_property
    def _items(self) -> pd.DataFrame:
        return invariance_frames.item_frame(self._found, self._threshold)

    @property
    def items(self) -> pd.DataFrame:
        """A row for each `group` and `item`.

        `probability` is that of a substantial deviation in the item's loading or intercept, and
        `flagged` says that it is above the threshold. `loading` (the largest, if the item has
        several) and `intercept` are the deviations in the item's units, from the common value, or
        with two groups from the other group. `dmacs` is their joint size, and `gap` the signed
        difference in expected scores at the group's mean, both in pooled standard deviations.
        All are NaN for an item that the group was never asked.
        """
        return self._items.copy()

    @cached_property
    def _factors(self) -> pd.DataFrame:
        return invariance_frames.factor_frame(self._found)

    @property
    def factors(self) -> pd.DataFrame:
        """A row for each `group` and `factor`, with 95% intervals.

        It has the `mean` (`lower`, `upper`), the `sd` (`sd_lower`, `sd_upper`), the `rank`
        (`rank_lower`, `rank_upper`; 1 is the highest mean), and `mean_if_invariant`. Over the
        groups, unweighted, the means average 0 and the log variances average 0.
        """
        return self._factors.copy()

    @cached_property
    def _ladder(self) -> tuple[pd.DataFrame, list[str]]:
        """The tests, and the warnings that every table of them must carry."""
        with catch_warnings(record=True, action="always", category=PenfaWarning) as caught:
            tests = ladder(template_of(self._problem), self._problem.sample, self._found.absent)
        doubts = [str(own.message) for own in caught if own.category is PenfaWarning]
        for message in doubts:
            warn(message)
        return tests, doubts

    def _test_sections(self, digits: int) -> list[Section]:
        tests, doubts = self._ladder
        section = nested_section(tests, "The classical tests")
        return [replace(section, lines=[*section.lines, *doubts])]

    @property
    def tests(self) -> pd.DataFrame:
        """The configural, metric, scalar and strict models as from `anova`, fitted on first use."""
        return self._ladder[0].copy()

    @cached_property
    def draws(self) -> Any:
        """ArviZ's own container: the factors' means and sds, common values and deviations."""
        from bayes_penfa.storage.arviz.draws import container_of_deviations

        return container_of_deviations(self._found)

    def refit(self) -> Fit:
        """The partial-invariance model: what is flagged is free, and the rest equal in all groups.

        Returns
        -------
        Fit
            As in lavaan, the first group has factor means of 0 and variances of 1. Its intervals
            take the flags as given.
        """
        problem, found = self._problem, self._found
        freed = found.freed(self._threshold)
        estimate = partial_fit(template_of(problem), problem.sample, freed, found.absent)
        return Fit._announced(estimate, self._syntax)

    def _messages(self) -> tuple[list[str], list[str]]:
        return self._found.warnings, [
            *self._problem.sample.notes,
            *invariance.notes(self._found, self._threshold),
        ]

    def _sections(self, brief: bool) -> list[Section]:
        warnings, notes = summary.message_sections(*self._messages())
        return [
            invariance.overview(self._found, self._problem),
            *warnings,
            invariance.flag_section(self._found, self._items, self._threshold),
            invariance.mean_section(self._factors),
            *notes,
        ]

    def _tables(self) -> Tables:
        return {
            "loadings": partial(invariance.common_sections, self._found),
            "items": partial(
                invariance.item_sections,
                self._items,
                self._threshold,
                bool(self._problem.table.ordered),
            ),
            "means": partial(invariance.factor_sections, self._factors),
            "tests": self._test_sections,
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        figures = {"n_obs": self._problem.sample.n, "threshold": self._threshold}
        warnings, notes = self._messages()
        found = {"items": self._items, "factors": self._factors}
        found["common"] = invariance_frames.common_frame(self._found)
        return found | frames.overview_frames(
            figures | asdict(self._found.quality), warnings + notes
        )

    def _page(self, seed: int) -> "Page":
        from bayes_penfa.report.posterior.pages import invariance_page

        tables = self._tables()
        sections = self._sections(brief=False)
        sections += [part for kind in ("items", "means", "loadings") for part in tables[kind](2)]
        if "_ladder" in vars(self) or self._problem.table.size <= _LARGEST_TESTED_FOR_REPORT:
            try:
                sections += tables["tests"](2)
            except PenfaError as error:
                sections.append(Section("The classical tests", lines=[f"None. {error}"]))
        return invariance_page(self._found, self._problem, sections, self._threshold, self._syntax)

    def _record(self) -> tuple[str, Record]:
        return "invariance", {
            "syntax": self._syntax,
            "model": problem_record(self._problem),
            "deviations": deviations_record(self._found),
            "threshold": self._threshold,
        }

    @classmethod
    def _read(cls, record: Mapping[str, Any]) -> Self:
        problem = read_problem(record["model"])
        found = read_deviations(record["deviations"], problem.table)
        return cls(found, problem, record["syntax"], record["threshold"])
