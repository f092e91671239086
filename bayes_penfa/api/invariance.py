"""The result of `Model.invariance`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.from_draws import FromDraws
from bayes_penfa.api.result import Tables
from bayes_penfa.errors import PenfaError, warn
from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.estimation.ladder import Ladder, ladder, partial_fit
from bayes_penfa.estimation.refit import with_stated_names
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.selected_model import selected_pairs
from bayes_penfa.posterior.settings import SHARED_ABOVE, Settings
from bayes_penfa.report import frames, summary
from bayes_penfa.report.document import Section
from bayes_penfa.report.nested import nested_section
from bayes_penfa.report.posterior import invariance, invariance_frames, parameters
from bayes_penfa.report.posterior.invariance_findings import comparison_findings, item_finding
from bayes_penfa.report.posterior.invariance_ranks import difference_sections
from bayes_penfa.report.posterior.invariance_views import view_of
from bayes_penfa.report.posterior.misfit import group_fit_section, shared_pair_sections
from bayes_penfa.report.prose.findings import Finding, level_name
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import template_of
from bayes_penfa.storage.draw_records import draws_record, migrated_deviations, read_draws
from bayes_penfa.storage.model_records import Record, problem_record, read_problem

if TYPE_CHECKING:
    from bayes_penfa.report.page import Page

_LARGEST_TESTED_FOR_REPORT = 1500
_GROUPS_IN_SUMMARY = 6


class Invariance(FromDraws):
    """Which items differ in which groups or waves, and the factor means. It cannot be changed.

    `Model.invariance` and `load` make one. Its `params`, `loadings`, `scores` and `reliability` are
    those of each group, on the scale of `factors`. The kinds of `table` are "loadings" (the common
    ones), "items", "means", "differences" (between the means), "fit", "tests", "reliability",
    "validity" and "correlations".
    """

    _model: Problem
    """The model as its syntax gives it. That of the draws has its template in every group."""

    def __init__(self, draws: Draws, model: Problem, syntax: str, threshold: float) -> None:
        vars(self).update(_draws=draws, _model=model, _syntax=syntax, _threshold=float(threshold))

    @classmethod
    def _compared(
        cls,
        by_level: ParameterTable,
        sample: Sample,
        stated: ParameterTable,
        syntax: str,
        settings: Settings,
    ) -> Self:
        """Both tables have a group for each level. The `stated` one gives the factors' signs."""
        from bayes_penfa.posterior.averaging.structures.by_axis import compare

        draws = compare(template_of(by_level), sample, stated, settings)
        model = Problem(axis_of(sample).whole(by_level), sample)
        result = cls(draws, model, syntax, settings.threshold)
        for message in result._found.warnings:
            warn(message)
        return result

    @cached_property
    def _found(self) -> Deviations:
        return Deviations(self._draws)

    def _parameter_frame(self) -> pd.DataFrame:
        return parameters.posterior_frame(self._draws, self._draws.usual_threshold, self._threshold)

    @property
    def _pair_threshold(self) -> float:
        return SHARED_ABOVE

    @cached_property
    def _group_fits(self) -> pd.DataFrame:
        with blas_threads():
            return parameters.group_fit_frame(self._draws)

    @property
    def misfit(self) -> pd.DataFrame:
        """How well the model holds in each `group` of `n` rows.

        `srmr` is the root mean square of its residual correlations. `estimate`, `lower` and `upper`
        give the standard deviation of the minor residual correlations beyond sampling error, as in
        `Posterior.misfit`. `fails` marks a group in which the model is plainly wrong.
        """
        return self._group_fits.copy()

    def _fit_sections(self, most: int | None) -> list[Section]:
        if not self._draws.is_whole:
            return []
        return [
            *shared_pair_sections(self._pairs, self._found.axis),
            group_fit_section(self._group_fits, most),
        ]

    def _values(self, standardized: bool) -> Floats:
        if standardized:
            return super()._values(standardized)
        # Files of format 2 hold the loadings too.
        return self._problem.table.values(self._draws.mean)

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

        Over time there is a row for each wave too, whose label is in `time`. Of two waves, the
        first is the reference. With ordinal items a single threshold may deviate as well, which
        counts in `probability` and `dmacs`. `threshold_probability` is the probability of that,
        `threshold` the largest such deviation, and `threshold_name` names it if it is likely.

        With moderators there is a row for each `moderator` and item. `loading` and `intercept` are
        then slopes, for one standard deviation or one level. `dmacs` and `gap` compare the levels,
        or people one standard deviation below and above the moderator's mean.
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

        Over time there is a row for each wave, whose label is in `time`. `change` is the mean less
        that of the first wave, `stability` the factor's correlation with the wave before, and with
        groups `difference` is the change less the first group's. Each has an interval, in columns
        like `change_lower`. `sum_score_change` is that of the raw sum score, in its own sds.

        With moderators there is a row for each `moderator` and factor. `mean` is its effect on the
        factor's mean, in the factor's standard deviations at the moderators' means, and `sd_ratio`
        what it multiplies that by. An effect is for one standard deviation of a numeric moderator,
        from the lower to the higher of two values, or for a level against the first.
        """
        return self._factors.copy()

    @cached_property
    def _ladder(self) -> Ladder:
        found = self._found
        steps = ladder(found.by_group.template, found.axis, found.absent)
        for message in steps.doubts:
            warn(message)
        return steps

    def _test_sections(self, digits: int) -> list[Section]:
        tests, doubts = self._ladder
        section = nested_section(tests, "The classical tests")
        return [replace(section, lines=[*section.lines, *doubts])]

    @property
    def tests(self) -> pd.DataFrame:
        """The configural, metric, scalar and strict models as from `anova`, fitted on first use.

        It also has each model's `loglik` and its number of parameters, `npar`.
        """
        return self._ladder.tests.copy()

    @cached_property
    def draws(self) -> Any:
        """ArviZ's own container: the factors' distributions, and the items' values."""
        from bayes_penfa.storage.arviz import container_of

        return container_of(self._draws, {})

    def refit(self) -> Fit:
        """The partial-invariance model: what is flagged is free, and the rest equal in all groups.

        Returns
        -------
        Fit
            As in lavaan, the first group has factor means of 0 and variances of 1. The selected
            `residual_pairs` are free in each group. Its intervals take the flags as given.
        """
        found = self._found
        estimate = partial_fit(
            found.by_group.template,
            found.axis,
            selected_pairs(self._draws, SHARED_ABOVE),
            found.freed(self._threshold),
            found.absent,
            found.standardized_common,
        )
        return Fit._announced(with_stated_names(estimate, self._model.table), self._syntax)

    def sensitivity(
        self,
        scales: Sequence[Sequence[float]] = ((0.001, 0.04, 0.2), (0.001, 0.14, 0.6), (0.001, 0.3)),
        thresholds: Sequence[float] = (0.5, 0.9),
        *,
        seed: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """How the flags move with the class scales and the threshold.

        Parameters
        ----------
        scales : sequence of sequences of float
            Other scales to compare with: by default narrower, wider, and with no small class.
        thresholds : sequence of float
            Other thresholds.
        seed, progress
            As in `Model.invariance`.

        Returns
        -------
        DataFrame
            A row for each `group` and `item`, the likeliest first. It has the probability of a
            substantial deviation under each prior, this one first; for each threshold, the number
            of those priors that flag it; and `stable`, whether all of them agree.
        """
        from bayes_penfa.posterior.checks.sensitivity import mixture_sweep

        base = Settings(self._threshold, seed, progress=progress, misfit=bool(self._draws.misfit))
        return mixture_sweep(self._draws, self._redraw, base, scales, thresholds)

    def _redraw(self, settings: Settings) -> Draws:
        from bayes_penfa.posterior.averaging.structures.by_axis import compare

        template = self._found.by_group.template
        return compare(template, self._model.sample, template.table, settings)

    def _messages(self) -> tuple[list[str], list[str]]:
        return self._found.warnings, [
            *self._problem.sample.notes,
            *invariance.notes(self._found, self._threshold),
        ]

    def _head(self, warnings: list[Section], most_groups: int | None) -> list[Section]:
        """The overview, the warnings, the fit and the flagged items."""
        return [
            invariance.overview(self._found, self._problem),
            *warnings,
            *self._fit_sections(most_groups),
            invariance.flag_section(self._found, self._items, self._threshold),
        ]

    def _sections(self, brief: bool) -> list[Section]:
        warnings, notes = summary.message_sections(*self._messages())
        return [
            *self._head(warnings, _GROUPS_IN_SUMMARY),
            *view_of(self._found.axis).summary(self._factors),
            *notes,
        ]

    @cached_property
    def _differences(self) -> pd.DataFrame:
        return invariance_frames.difference_frame(self._found)

    def _findings(self) -> list[Finding]:
        axis = self._found.axis
        items = self._items
        count = len(self._found.names.items)
        places = [
            f" in {level_name(label, axis.noun)}" for label in axis.labels for _ in range(count)
        ]
        if axis.is_mirrored:
            items = items[count:]
            places = [""] * count
        of_items = item_finding(items, places, f"across the {axis.plural}")
        of_factors = view_of(axis).findings(self._factors, self._differences)
        return comparison_findings(self._draws, self._pairs, of_items, of_factors)

    def _tables(self) -> Tables:
        return {
            "loadings": partial(invariance.common_sections, self._found),
            "items": partial(invariance.item_sections, self._found, self._items, self._threshold),
            "means": partial(view_of(self._found.axis).table, self._factors),
            "fit": lambda _: [group_fit_section(self._group_fits, None)],
            "tests": self._test_sections,
            "differences": partial(difference_sections, self._differences),
            **self._measurement_tables(),
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        figures = {"n_obs": self._problem.sample.n, "threshold": self._threshold}
        warnings, notes = self._messages()
        found = {"items": self._items, "factors": self._factors}
        found["common"] = invariance_frames.common_frame(self._found)
        found["differences"] = self._differences
        if self._draws.is_whole:
            found |= {"misfit": self._group_fits, "residual_pairs": self._pairs}
        return found | frames.overview_frames(
            figures | asdict(self._draws.diagnostics), warnings + notes
        )

    def _page(self, seed: int) -> "Page":
        from bayes_penfa.report.posterior.pages import invariance_page

        tables = self._tables()
        warnings, notes = summary.message_sections(*self._messages())
        sections = self._head(warnings, most_groups=None)
        for kind in ("items", "means", "differences", "loadings"):
            sections += tables[kind](2)
        if "_ladder" in vars(self) or self._model.table.size <= _LARGEST_TESTED_FOR_REPORT:
            try:
                sections += tables["tests"](2)
            except PenfaError as error:
                sections.append(Section("The classical tests", lines=["None. " + error.args[0]]))
        sections += notes
        return invariance_page(
            self._found, self._problem, self._pairs, sections, self._threshold, self._syntax
        )

    def _record(self) -> tuple[str, Record]:
        return "invariance", {
            "syntax": self._syntax,
            "model": problem_record(self._model),
            "draws": draws_record(self._draws),
            "threshold": self._threshold,
        }

    @classmethod
    def _read(cls, record: Mapping[str, Any]) -> Self:
        problem = read_problem(record["model"])
        if "deviations" in record:
            draws = migrated_deviations(record["deviations"], template_of(problem.table))
        else:
            draws = record["draws"]
        return cls(read_draws(draws, problem), problem, record["syntax"], record["threshold"])
