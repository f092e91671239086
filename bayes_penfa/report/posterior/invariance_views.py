"""What a summary, a table and a report say differently for each axis of comparison."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.estimation.axis import Axis
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.report.document import Section
from bayes_penfa.report.posterior import invariance_change as change
from bayes_penfa.report.posterior import invariance_ranks as ranks
from bayes_penfa.report.posterior.invariance_findings import change_findings, mean_findings
from bayes_penfa.report.prose.findings import Finding


class View(NamedTuple):
    """The parts that depend on the axis."""

    title: str
    item_lines: Callable[[Deviations, float], list[str]]
    """More on the items that differ, given the threshold."""
    columns: Callable[[Deviations], dict[str, Floats]]
    """Further columns of `factors`, each by level and factor."""
    summary: Callable[[pd.DataFrame], list[Section]]
    table: Callable[[pd.DataFrame, int], list[Section]]
    """Both take `factors`, and the table its decimals."""
    sentences: Callable[[Deviations], list[str]]
    """For the methods paragraph."""
    findings: Callable[[pd.DataFrame, pd.DataFrame], list[Finding]]
    """From `factors` and the differences between the levels' means."""


_VIEWS = {
    "groups": View(
        title="Measurement invariance, with no anchor item",
        item_lines=lambda found, threshold: [],
        columns=lambda found: {},
        summary=lambda factors: [ranks.mean_section(factors)],
        table=ranks.factor_sections,
        sentences=lambda found: [],
        findings=mean_findings,
    ),
    "waves": View(
        title="Measurement invariance over time, with no anchor item",
        item_lines=change.unplaced_drift_lines,
        columns=change.change_columns,
        summary=change.change_summary,
        table=change.change_sections,
        sentences=change.change_sentences,
        findings=change_findings,
    ),
}


def view_of(axis: Axis) -> View:
    """That of this kind of axis."""
    return _VIEWS[axis.kind]
