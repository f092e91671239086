"""The sections and the sentences that describe the items of a comparison."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import Message, argument
from bayes_penfa.posterior.deviations import LIKELY_ABOVE, Deviations
from bayes_penfa.posterior.settings import scales_words
from bayes_penfa.posterior.summary import MeanAndInterval
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.report.posterior import methods
from bayes_penfa.report.posterior import sections as posterior
from bayes_penfa.report.posterior.invariance_frames import common_frame
from bayes_penfa.report.posterior.invariance_views import view_of
from bayes_penfa.report.posterior.misfit import misfit_sentences
from bayes_penfa.report.prose.methods import statistics_sentences
from bayes_penfa.report.signs import sign_notes
from bayes_penfa.report.summary import sample_rows
from bayes_penfa.spec.template import MEASUREMENT

_MOST_ITEMS = 12
_MOST_NAMED = 2
_MANY_SMALL = 0.25
_FEW_SMALL = 1 / 3
"""The lower end of the share's interval that says many, and the upper end that says few."""
_REVERSED_FROM = 0.2
_FAIR_PART = 0.25
_DMACS = "dMACS is in pooled sds: 0.2 is small, 0.4 medium and 0.7 large."


def overview(found: Deviations, problem: Problem) -> Section:
    """The data, the prior and the diagnostics."""
    rows = sample_rows(problem, most_groups=3)
    rows.append(["Prior of deviations", prior_words(found.by_group.scales)])
    rows += posterior.diagnostic_rows(found.draws.diagnostics, *found.draws.shape)
    return Section(view_of(found.axis).title, rows=rows, left=2)


def prior_words(scales: Floats) -> str:
    """The mixture, given the scales of the loadings and of the intercepts."""
    loadings, intercepts = map(scales_words, scales)
    if loadings != intercepts:
        loadings += f" (loadings); {intercepts} (intercepts)"
    return f"normal mixture, standardized sds {loadings}"


def _counts(found: Deviations, threshold: float) -> tuple[int, int]:
    """How many cells are flagged, and how many were tested. Two levels have one comparison."""
    probability = found.probability[int(len(found.probability) == 2) :]
    return int((probability > threshold).sum()), int(np.isfinite(probability).sum())


def _flag_line(found: Deviations, threshold: float) -> str:
    flagged, tested = _counts(found, threshold)
    axis = found.axis
    what = f"cells (items by {axis.plural}) deviate from {axis.reference}"
    if len(axis.labels) == 2:
        what = f"items differ between the two {axis.plural}"
    return f"{flagged} of {tested} {what}, with a probability above {threshold:g}."


def _with_levels(found: Deviations, items: pd.DataFrame) -> pd.DataFrame:
    levels = [str(label) for label in found.axis.labels for _ in found.names.items]
    return items.assign(level=levels)


def small_line(scales: Floats, small_share: MeanAndInterval) -> str:
    """How common the small deviations are, if the prior has a class for them."""
    if scales.shape[1] < 3:
        return ""
    share, lower, upper = small_share
    sds = scales_words(scales[0, 1:-1].tolist())
    verdict = "may be few or many"
    if lower > _MANY_SMALL:
        verdict = "are many, so invariance is only approximate"
    elif upper < _FEW_SMALL:
        verdict = "are few"
    return (
        f"Small deviations (sd {sds}) {verdict}: "
        f"{share:.0%} of the loadings and intercepts have one (95% interval {lower:.0%} to "
        f"{upper:.0%}). The means' intervals allow for them."
    )


def _deviation_words(row: Any) -> str:
    """The dMACS, with whichever of the parameters make up a fair part of it."""
    level_share = (row.gap / row.dmacs) ** 2
    threshold = getattr(row, "threshold_name", "")
    parts = []
    if row.line_differs or not threshold:
        if level_share > _FAIR_PART:
            parts.append("higher intercept" if row.gap > 0 else "lower intercept")
        if 1 - level_share > _FAIR_PART:
            parts.append("stronger loading" if row.is_stronger else "weaker loading")
    if threshold:
        parts.append(f"{'higher' if row.threshold > 0 else 'lower'} threshold {threshold}")
    return f"{row.dmacs:.2f}, {' and '.join(parts)}"


def flag_section(found: Deviations, items: pd.DataFrame, threshold: float) -> Section:
    """A row for each item that differs somewhere, the most serious first."""
    axis = found.axis
    common = found.matrices(found.common.mean)[0]
    items = _with_levels(found, items).assign(
        is_stronger=((found.matrices(found.mean)[0] * common).sum(-1) > 0).ravel(),
        line_differs=found.line_probability.ravel() > LIKELY_ABOVE,
    )
    if axis.is_mirrored:
        items = items[len(found.names.items) :]
    flagged = items[items["flagged"]].sort_values("dmacs", ascending=False, kind="stable")
    rows = []
    for item, own in flagged.groupby("item", sort=False):
        named = (f"{row.level} ({_deviation_words(row)})" for row in own.itertuples())
        rows.append([str(item), str(len(own)), listing(named, _MOST_NAMED)])
    lines = [_flag_line(found, threshold)]
    if rows:
        lines[0] += (
            f" {_DMACS} A higher intercept gives higher scores than the factor explains, and a "
            "weaker loading ties the item less to the factor."
        )
    if "threshold_name" in flagged and flagged["threshold_name"].any():
        lines[0] += (
            " Where a single threshold differs, the answer categories are used differently: a "
            "higher t1 makes it harder to get from the first answer to the second."
        )
    if rest := [row[0] for row in rows[_MOST_ITEMS:]]:
        lines.append(
            f"Flagged too, with smaller effects: {listing(rest)}. All are in "
            + Message("items", "--export")
            + "."
        )
    lines += view_of(axis).item_lines(found, threshold)
    lines += filter(None, [small_line(found.by_group.scales, found.small_share)])
    header = ["", axis.plural, "where, with dMACS"] if rows else []
    return Section(f"Items that {axis.differ}", header, rows[:_MOST_ITEMS], lines, left=3)


def item_sections(
    found: Deviations, items: pd.DataFrame, threshold: float, digits: int = 2
) -> list[Section]:
    """Every flagged cell, with its deviations."""
    items = _with_levels(found, items)
    flagged = items[items["flagged"]].sort_values("dmacs", ascending=False, kind="stable")
    columns = ["probability", "loading", "intercept", "dmacs"]
    header = ["item", found.axis.noun, *columns[:3], "dMACS"]
    has_thresholds = "threshold_name" in flagged and flagged["threshold_name"].any()
    rows = []
    for row in flagged.to_dict("records"):
        rows.append(
            [str(row["item"]), row["level"], *(number(row[key], digits) for key in columns)]
        )
        if has_thresholds:
            name = row["threshold_name"]
            rows[-1].append(name and f"{name} {number(row['threshold'], digits)}")
    if has_thresholds:
        header.append("threshold")
    units = "the items' units"
    if found.names.threshold.any():
        units += " (for an ordinal item, those of its latent response)"
    lines = [f"{_flag_line(found, threshold)} Deviations are in {units}. {_DMACS}"]
    return [Section("Flagged deviations", header if rows else [], rows, lines, left=2)]


def common_sections(found: Deviations, digits: int = 2) -> list[Section]:
    """The common loadings."""
    rows = [
        [
            row.parameter,
            number(row.estimate, digits),
            interval(row.lower, row.upper, digits),
            number(row.std_all, digits),
        ]
        for row in common_frame(found).dropna().itertuples()
    ]
    return [Section("Common loadings", ["", "estimate", "95% interval", "std.all"], rows)]


def notes(found: Deviations, threshold: float) -> list[str]:
    """Which items were not asked, which run against their factor, and what else a flag can mean."""
    names = found.names
    loadings = common_frame(found).dropna()
    lines = []
    # What a whole wave lacks is no fault, and is among the notes on the data already.
    if found.axis.sample.faults and (
        absent := [
            f"{names.items[j]} in {found.axis.labels[g]}" for g, j in np.argwhere(~found.asked)
        ]
    ):
        lines.append(f"Never asked, and so not compared: {listing(absent, 6)}.")
    if against := list(loadings["parameter"][loadings["std_all"] < -_REVERSED_FROM]):
        lines.append(f"These items run against their factor: {listing(against)}.")
    lines += sign_notes(found.by_group.template.table, found.common_by_row)
    count = len(names.factors)
    omitted = len(names.items) * count - np.sum(names.factor >= 0)
    # So many zeros are needed in any case, to fix the rotation.
    if omitted > count * (count - 1) and (found.probability > threshold).any():
        lines.append(
            f"A cross-loading that the model omits can show as a deviation, in "
            f"{found.axis.plural} whose factor means lie far apart. With "
            + argument("cross_loadings", True)
            + " it does not."
        )
    return lines


def invariance_sentences(
    found: Deviations, problem: Problem, pairs: pd.DataFrame, threshold: float
) -> list[str]:
    """What a methods paragraph says of the comparison."""
    chains, length = found.draws.shape
    table = found.by_group.template.table
    blocks = [f"{found.axis.noun} deviations of {block}" for block in MEASUREMENT]
    scales = dict(zip(blocks, found.by_group.scales.tolist(), strict=True))
    axis = found.axis
    flagged, tested = _counts(found, threshold)
    held = [found.names.items[k] for k in np.flatnonzero(np.isnan(found.probability).all(axis=0))]
    anchors = f"{listing(held)} could not differ" if held else "no item served as an anchor"
    uniquenesses = "Uniquenesses"
    if "uniquenesses" in {
        block for block, row in zip(table.blocks, table.rows, strict=True) if row.value
    }:
        uniquenesses += " (but for those that are fixed, as a binary item's is)"
    model = [
        f"Each item had a common loading and intercept, from which each {axis.noun} could deviate; "
        f"{anchors}. {uniquenesses}, factor means and factor variances were free in each "
        f"{axis.noun}, with means and log variances that average zero over the {axis.plural}.",
        *view_of(axis).sentences(found),
    ]
    parameters = "loading or intercept"
    if np.isfinite(found.threshold_probability).any():
        parameters = "loading, its intercept or a threshold"
        model.append(
            "Thresholds had common values (Wu & Estabrook, 2016), from which single ones could "
            "deviate, in the largest class or not at all."
        )
    elif "thresholds" in table.blocks:
        model.append(f"Thresholds were equal in all {axis.plural} (Wu & Estabrook, 2016).")
    if table.marked.any():
        model.append("The common values of the cross-loadings had a normal prior around zero.")
    return [
        *statistics_sentences(problem),
        *model,
        *misfit_sentences(found.draws, pairs),
        *methods.calibration_sentences(problem),
        *methods.prior_sentences(scales),
        "A loading's class could only rarely exceed that of its intercept.",
        "The chains started from an alignment of the configural fit (Asparouhov & Muthén, 2014) "
        "and from other patterns of deviations.",
        *methods.sampling_sentences(found.draws.diagnostics, chains, length, methods.GIBBS),
        f"An item was flagged in a {axis.noun} if its {parameters} was in the largest class with "
        f"a probability above {threshold:g}, which held for {flagged} of {tested} "
        f"{'items' if len(axis.labels) == 2 else 'cells'}. Effect sizes are "
        "dMACS (Nye & Drasgow, 2011), and intervals are equal-tailed 95% posterior intervals.",
    ]
