"""The reports of a posterior, alone or leading that of its fit, and of a comparison of groups."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.report import frames
from bayes_penfa.report.document import Section
from bayes_penfa.report.figures import curves, diagram, groups, matrices, rows
from bayes_penfa.report.figures.by_axis import factor_figure
from bayes_penfa.report.figures.style import detached
from bayes_penfa.report.page import Drawing, Page
from bayes_penfa.report.posterior import check, methods
from bayes_penfa.report.posterior import sections as posterior
from bayes_penfa.report.posterior.check import Checked, check_sentences
from bayes_penfa.report.posterior.invariance import invariance_sentences
from bayes_penfa.report.posterior.invariance_frames import factor_frame
from bayes_penfa.report.posterior.misfit import misfit_sections
from bayes_penfa.report.posterior.parameters import named_rows, posterior_pattern
from bayes_penfa.report.posterior.salient import has_many_small
from bayes_penfa.report.prose.methods import data_sentences, estimation_sentences

_MOST_ITEMS_DRAWN = 3


def _probabilities(draws: Draws, params: pd.DataFrame, pairs: pd.DataFrame) -> Iterator[Drawing]:
    table = draws.problem.table
    if ((params["type"] == "pen") & (params["op"] == "=~")).any():
        by_size = has_many_small(draws, params)
        yield (
            f"The probability that each loading {'matters' if by_size else 'is there'}.",
            lambda: matrices.probabilities(detached, table, params, None, by_size),
        )
    yield from pair_drawings(pairs)
    named = frames.tied_once(table, named_rows(table, params))
    if named["op"].isin(["=~", "~"]).any():
        yield (
            "Loadings and paths, with their posterior intervals.",
            lambda: rows.forest(detached, {"": rows.posterior_intervals(named)}, None),
        )


def pair_drawings(pairs: pd.DataFrame) -> Iterator[Drawing]:
    if len(pairs):
        yield (
            "The residual correlations that the syntax leaves out.",
            lambda: matrices.residual_pairs(detached, pairs),
        )


def _drawings(draws: Draws, params: pd.DataFrame, pairs: pd.DataFrame) -> Iterator[Drawing]:
    table = draws.problem.table
    pattern = posterior_pattern(draws, params)
    if table.factors:
        yield (
            "Standardized loadings. A blank is fixed to zero, or not selected.",
            lambda: matrices.loadings(detached, pattern, None),
        )
    yield from _probabilities(draws, params, pairs)
    yield (
        "Path diagram, with standardized posterior means.",
        lambda: diagram.path_diagram(detached, pattern, 0),
    )
    if len(table.observed) > 1:
        yield (
            "What the model leaves unexplained.",
            lambda: matrices.residuals(detached, pattern, None),
        )


def posterior_page(
    draws: Draws,
    params: pd.DataFrame,
    pairs: pd.DataFrame,
    sections: Sequence[Section],
    threshold: float,
    fit: Estimate | None,
    syntax: str,
    checked: Checked | str,
) -> Page:
    """The report of a posterior with this summary, and its check or the reason that it has none."""
    sentences = [
        *data_sentences(draws.problem, exact=draws.is_exact),
        *(estimation_sentences(fit) if fit else ()),
    ]
    if fit and draws.classes:
        sentences.append("That estimate was the starting point of the draws.")
    sentences += methods.posterior_sentences(draws, pairs, threshold)
    drawings = list(_drawings(draws, params, pairs))
    if not isinstance(checked, str):
        is_ordinal = bool(draws.problem.table.ordered)
        sentences += check_sentences(checked, is_ordinal, draws.misfit is not None)
        drawings.append(
            (
                "The chi-square of the data, against that of data replicated from each draw.",
                partial(curves.predictive_check, detached, checked.discrepancies, checked.ppp),
            )
        )
    first, *rest = sections
    summary = [first, *check_sections(draws, checked), *rest]
    return Page(summary, drawings, " ".join(sentences), syntax)


def check_sections(draws: Draws, checked: Checked | str, digits: int = 3) -> list[Section]:
    """The check of these draws, or the reason that they have none."""
    if isinstance(checked, str):
        return [Section(check.TITLE, lines=[checked])]
    section = check.check_section(checked, bool(draws.problem.table.ordered), digits)
    if draws.misfit is None:
        return [section]
    alone = "This checks the model of the syntax, without the residual covariances that it omits."
    return [replace(section, lines=[*section.lines, alone])]


def with_average(
    page: Page, draws: Draws, params: pd.DataFrame, pairs: pd.DataFrame, threshold: float
) -> Page:
    """The report of a fit, led by the intervals that include its selection."""
    first, *rest = page.summary
    averaged = [
        *posterior.selection_sections(draws, params, threshold),
        *posterior.parameter_sections(draws.problem.table, params),
    ]
    warnings = []
    if draws.warnings:
        warnings.append(Section("Warnings about the draws", lines=draws.warnings, alarming=True))
    lead = [replace(part, title=f"{part.title}, averaged over the selection") for part in averaged]
    return replace(
        page,
        summary=[first, *warnings, *misfit_sections(draws, pairs), *lead, *rest],
        drawings=[*_probabilities(draws, params, pairs), *page.drawings],
        diagnostics=[posterior.overview(draws, None), *page.diagnostics],
        methods=" ".join([page.methods, *methods.posterior_sentences(draws, pairs, threshold)]),
    )


def invariance_page(
    found: Deviations,
    problem: Problem,
    pairs: pd.DataFrame,
    sections: Sequence[Section],
    threshold: float,
    syntax: str,
) -> Page:
    """The report of a comparison of groups with this summary."""
    factors = factor_frame(found)
    figure = factor_figure(found.axis)
    ordinal = found.by_group.template.table.ordered
    drawings: list[Drawing] = [
        (
            f"How far each item deviates in each {found.axis.noun}.",
            lambda: groups.deviations(detached, found, threshold),
        ),
        *(
            (f"{figure.caption} {name}.", partial(figure.draw, detached, factors, name))
            for name in found.names.factors
        ),
    ]
    worst = np.where(found.probability > threshold, found.gaps[1], 0).max(axis=0)
    drawings += [
        (
            f"The item {found.names.items[item]} in all {found.axis.plural}.",
            partial(groups.item_lines, detached, found, item, threshold, ordinal),
        )
        for item in np.argsort(-worst)[: min(np.count_nonzero(worst), _MOST_ITEMS_DRAWN)]
    ]
    drawings += pair_drawings(pairs)
    sentences = invariance_sentences(found, problem, pairs, threshold)
    return Page(sections, drawings, " ".join(data_sentences(problem) + sentences), syntax)
