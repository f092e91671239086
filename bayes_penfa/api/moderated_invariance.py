"""The result of `Model.invariance` for a model with moderators."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayes_penfa.api.fit import Fit
from bayes_penfa.api.invariance import Invariance
from bayes_penfa.api.result import Tables
from bayes_penfa.errors import PenfaError, warn
from bayes_penfa.estimation.ladder import Ladder
from bayes_penfa.estimation.moderated_ladder import ladder, partial_fit, unpenalized
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.moderated import Bias
from bayes_penfa.posterior.selected_model import selected_pairs
from bayes_penfa.posterior.settings import SHARED_ABOVE, Settings
from bayes_penfa.report import frames, measurement, summary
from bayes_penfa.report.document import Section
from bayes_penfa.report.moderators import contrast_words
from bayes_penfa.report.posterior import moderated, moderated_frames
from bayes_penfa.report.posterior.invariance_findings import (
    comparison_findings,
    effect_findings,
    item_finding,
)
from bayes_penfa.report.posterior.misfit import misfit_sections
from bayes_penfa.report.prose.findings import Finding, series
from bayes_penfa.report.signs import sign_notes
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.storage.draw_records import read_draws
from bayes_penfa.storage.model_records import read_problem

if TYPE_CHECKING:
    from bayes_penfa.report.page import Page

_FLAGS_IN_SUMMARY = 15
_LARGEST_TESTED_FOR_REPORT = 2_000_000
"""Of parameters times rows."""


class ModeratedInvariance(Invariance):
    """An `Invariance` whose `items` and `factors` have a row for each moderator.

    Its `loadings` and `reliability` are those at the moderators' means.
    """

    @classmethod
    def _along(
        cls, stated: ParameterTable, sample: Sample, syntax: str, settings: Settings
    ) -> Self:
        from bayes_penfa.posterior.averaging.structures.moderated import along_moderators

        draws = along_moderators(stated, sample, settings)
        result = cls(draws, draws.problem, syntax, settings.threshold)
        for message in result._bias.warnings:
            warn(message)
        return result

    @cached_property
    def _bias(self) -> Bias:
        return Bias(self._draws)

    @cached_property
    def _items(self) -> pd.DataFrame:
        return moderated_frames.item_frame(self._bias, self._threshold)

    @cached_property
    def _factors(self) -> pd.DataFrame:
        return moderated_frames.factor_frame(self._bias)

    @cached_property
    def _correlations(self) -> pd.DataFrame:
        return moderated_frames.correlation_frame(self._bias)

    @cached_property
    def _plain_table(self) -> ParameterTable:
        return unpenalized(self._problem, self._draws.mean, self._bias.absent)

    @cached_property
    def _ladder(self) -> Ladder:
        steps = ladder(self._plain_table, self._problem.sample)
        for message in steps.doubts:
            warn(message)
        return steps

    def _test_sections(self, digits: int) -> list[Section]:
        return [moderated.ladder_section(*self._ladder, self._problem.likelihood.needs_sandwich)]

    def refit(self) -> Fit:
        """The model in which only the flagged items are biased, as in `Invariance.refit`."""
        pairs = selected_pairs(self._draws, SHARED_ABOVE)
        freed = self._bias.freed(self._threshold)
        estimate = partial_fit(self._plain_table, self._problem.sample, pairs, freed)
        return Fit._announced(estimate, self._syntax)

    def _redraw(self, settings: Settings) -> Draws:
        from bayes_penfa.posterior.averaging.structures.moderated import along_moderators

        return along_moderators(self._problem.at_means.table, self._problem.sample, settings)

    def _messages(self) -> tuple[list[str], list[str]]:
        signs = sign_notes(self._problem.table, self._values(standardized=True))
        return self._bias.warnings, [*self._problem.sample.notes, *signs]

    def _fit_sections(self, most: int | None) -> list[Section]:
        return misfit_sections(self._draws, self._pairs)

    def _sections(self, brief: bool, most_groups: int | None = _FLAGS_IN_SUMMARY) -> list[Section]:
        warnings, notes = summary.message_sections(*self._messages())
        return [
            moderated.overview(self._bias),
            *warnings,
            *self._fit_sections(None),
            moderated.flag_section(self._bias, self._items, self._threshold, most=most_groups),
            *moderated.effect_sections(self._factors, self._correlations, brief=True),
            *notes,
        ]

    def _findings(self) -> list[Finding]:
        items = self._items
        places = [f" by {name}" for name in items["moderator"]]
        sources = series(items["moderator"][items["flagged"]].unique())
        among = f"depending on {sources}" if sources else "along the moderators"
        of_items = item_finding(items, places, among)
        moderators = self._draws.problem.sample.moderators
        assert moderators is not None
        of_factors = effect_findings(
            self._factors.replace({"moderator": contrast_words(moderators)})
        )
        return comparison_findings(self._draws, self._pairs, of_items, of_factors)

    def _loading_sections(self, digits: int) -> list[Section]:
        params = self._params
        blank = ~params["selected"] & (params["type"] != "free")
        legend = "Posterior means, at the moderators' means."
        return measurement.loading_sections(
            self._problem.table, params, blank, legend, digits, "std_all"
        )

    def _tables(self) -> Tables:
        flags = partial(moderated.flag_section, self._bias, self._items, self._threshold)
        return {
            "loadings": self._loading_sections,
            "items": lambda digits: [flags(digits)],
            "means": partial(moderated.effect_sections, self._factors, self._correlations),
            "fit": partial(misfit_sections, self._draws, self._pairs),
            "tests": self._test_sections,
            **self._measurement_tables(),
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        figures: dict[str, object] = {"n_obs": self._problem.sample.n, "threshold": self._threshold}
        warnings, notes = self._messages()
        found = {"items": self._items, "factors": self._factors}
        found |= {"correlations": self._correlations, "params": self._params}
        found |= {"misfit": self._group_fits, "residual_pairs": self._pairs}
        figures |= asdict(self._draws.diagnostics)
        return found | frames.overview_frames(figures, warnings + notes)

    def _page(self, seed: int) -> "Page":
        from bayes_penfa.report.posterior.moderated_page import moderated_page

        sections = self._sections(brief=False, most_groups=None) + self._loading_sections(2)
        size = self._problem.table.size * self._problem.sample.n
        if "_ladder" in vars(self) or size <= _LARGEST_TESTED_FOR_REPORT:
            try:
                sections += self._test_sections(2)
            except PenfaError as error:
                sections.append(Section("The classical tests", lines=["None. " + error.args[0]]))
        return moderated_page(
            self._bias, self._factors, self._pairs, sections, self._threshold, self._syntax
        )

    def _record(self) -> tuple[str, dict[str, Any]]:
        return "moderated", super()._record()[1]

    @classmethod
    def _read(cls, record: Mapping[str, Any]) -> Self:
        problem = read_problem(record["model"])
        draws = read_draws(record["draws"], problem)
        return cls(draws, problem, record["syntax"], record["threshold"])
