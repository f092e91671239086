"""The sections and the sentences that describe a comparison of groups."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import Message, argument
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.posterior.settings import scales_words
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.report.posterior import methods
from bayes_penfa.report.posterior import sections as posterior
from bayes_penfa.report.posterior.invariance_frames import common_frame
from bayes_penfa.report.posterior.misfit import misfit_sentences
from bayes_penfa.report.prose.methods import statistics_sentences
from bayes_penfa.report.signs import sign_notes
from bayes_penfa.report.summary import sample_rows

_MOST_ITEMS = 12
_MOST_NAMED = 2
_MOST_GROUPS = 16
_MOST_FACTORS = 4
_MANY_SMALL = 0.25
_FEW_SMALL = 1 / 3
"""The lower end of the share's interval that says many, and the upper end that says few."""
_REVERSED_FROM = 0.2
_FAIR_PART = 0.25
_DMACS = "dMACS is in pooled sds: 0.2 is small, 0.4 medium and 0.7 large."


def overview(found: Deviations, problem: Problem) -> Section:
    """The data, the prior and the diagnostics."""
    rows = sample_rows(problem, most_groups=3)
    loadings, intercepts = map(scales_words, found.by_group.scales)
    scales = loadings
    if loadings != intercepts:
        scales += f" (loadings); {intercepts} (intercepts)"
    rows.append(["Prior of deviations", f"normal mixture, standardized sds {scales}"])
    rows += posterior.diagnostic_rows(found.draws.diagnostics, *found.draws.shape)
    return Section("Measurement invariance, with no anchor item", rows=rows, left=2)


def _flag_line(items: pd.DataFrame, threshold: float) -> str:
    tested = items["probability"].notna().sum()
    flagged = items["flagged"].sum()
    if items["group"].nunique() == 2:
        tested = tested // 2
        flagged = flagged // 2
        what = "items differ between the two groups"
    else:
        what = "cells (items by groups) deviate from the common value"
    return f"{flagged} of {tested} {what}, with a probability above {threshold:g}."


def _small_line(found: Deviations) -> str:
    if found.by_group.scales.shape[1] < 3:
        return ""
    share, lower, upper = found.small_share
    sds = scales_words(found.by_group.scales[0, 1:-1].tolist())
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
    """The dMACS, with whichever of the two parameters makes up a fair part of it."""
    level_share = (row.gap / row.dmacs) ** 2
    parts = []
    if level_share > _FAIR_PART:
        parts.append("higher intercept" if row.gap > 0 else "lower intercept")
    if 1 - level_share > _FAIR_PART:
        parts.append("stronger loading" if row.is_stronger else "weaker loading")
    return f"{row.dmacs:.2f}, {' and '.join(parts)}"


def flag_section(found: Deviations, items: pd.DataFrame, threshold: float) -> Section:
    """A row for each item that differs somewhere, the most serious first."""
    common = found.matrices(found.common.mean)[0]
    items = items.assign(is_stronger=((found.matrices(found.mean)[0] * common).sum(-1) > 0).ravel())
    flagged = items[items["flagged"]].sort_values("dmacs", ascending=False, kind="stable")
    if len(found.names.groups) == 2:
        flagged = flagged[flagged["group"] == found.names.groups[1]]
    rows = []
    for item, own in flagged.groupby("item", sort=False):
        named = (f"{row.group} ({_deviation_words(row)})" for row in own.itertuples())
        rows.append([str(item), str(len(own)), listing(named, _MOST_NAMED)])
    lines = [_flag_line(items, threshold)]
    if rows:
        lines[0] += (
            f" {_DMACS} A higher intercept gives higher scores than the factor explains, and a "
            "weaker loading ties the item less to the factor."
        )
    if rest := [row[0] for row in rows[_MOST_ITEMS:]]:
        lines.append(
            f"Flagged too, with smaller effects: {listing(rest)}. All are in "
            + Message("items", "--export")
            + "."
        )
    lines += filter(None, [_small_line(found)])
    header = ["", "groups", "where, with dMACS"] if rows else []
    return Section("Items that differ", header, rows[:_MOST_ITEMS], lines, left=3)


def item_sections(
    items: pd.DataFrame, threshold: float, ordinal: bool, digits: int = 2
) -> list[Section]:
    """Every flagged cell, with its deviations."""
    flagged = items[items["flagged"]].sort_values("dmacs", ascending=False, kind="stable")
    columns = ["probability", "loading", "intercept", "dmacs"]
    rows = [
        [str(row["item"]), str(row["group"]), *(number(row[name], digits) for name in columns)]
        for row in flagged.to_dict("records")
    ]
    header = ["item", "group", *columns[:3], "dMACS"] if rows else []
    units = "the items' units"
    if ordinal:
        units += " (for an ordinal item, those of its latent response)"
    lines = [f"{_flag_line(items, threshold)} Deviations are in {units}. {_DMACS}"]
    return [Section("Flagged deviations", header, rows, lines, left=2)]


def _ranks(row: pd.Series) -> str:
    return "-".join(dict.fromkeys(map(str, (row["rank_lower"], row["rank_upper"]))))


def _movement_line(factors: pd.DataFrame) -> str:
    moves = (factors["mean"] - factors["mean_if_invariant"]).abs()
    most = factors.loc[moves.idxmax()]
    return (
        "Over the groups the means average 0, in units of a typical within-group sd. Against "
        f"assuming full invariance they move by {moves.mean():.2f} on average, and at most by "
        f"{moves.max():.2f} ({most['factor']} in {most['group']})."
    )


def mean_section(factors: pd.DataFrame) -> Section:
    """Groups by factors, in the order of the first factor. Of many groups, the two ends."""
    by_factor = {name: own.reset_index() for name, own in factors.groupby("factor", sort=False)}
    shown = list(by_factor.values())[:_MOST_FACTORS]
    order = shown[0].sort_values("rank").index

    def cells(row: pd.Series) -> list[str]:
        if len(shown) > 2:
            return [
                f"{number(row['mean'], 2)} ±{(row['upper'] - row['lower']) / 2:.2f}",
                _ranks(row),
            ]
        return [number(row["mean"], 2), interval(row["lower"], row["upper"], 2), _ranks(row)]

    rows = [
        [str(shown[0]["group"][g]), *(c for own in shown for c in cells(own.loc[g]))] for g in order
    ]
    header = [""]
    for name in list(by_factor)[:_MOST_FACTORS]:
        header += [str(name), "rank"] if len(shown) > 2 else [str(name), "95% interval", "rank"]
    lines = [_movement_line(factors)]
    if len(rows) > _MOST_GROUPS:
        rows[_MOST_GROUPS // 2 : -_MOST_GROUPS // 2] = [["..."] + [""] * (len(header) - 1)]
    if len(order) > _MOST_GROUPS or len(by_factor) > _MOST_FACTORS:
        lines[0] += " All are in " + Message('factors, and in table("means")', "--export") + "."
    return Section("Factor means and ranks, with 95% intervals", header, rows, lines)


def factor_sections(factors: pd.DataFrame, digits: int = 2) -> list[Section]:
    """For each factor all groups, by rank."""
    header = ["", "mean", "95% interval", "rank", "95% interval", "sd", "mean if invariant"]
    return [
        Section(
            f"Distribution of {name}",
            header,
            [
                [
                    str(row["group"]),
                    number(row["mean"], digits),
                    interval(row["lower"], row["upper"], digits),
                    str(row["rank"]),
                    _ranks(row),
                    *(number(row[key], digits) for key in ("sd", "mean_if_invariant")),
                ]
                for _, row in own.sort_values("rank").iterrows()
            ],
        )
        for name, own in factors.groupby("factor", sort=False)
    ]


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
    if absent := [f"{names.items[j]} in {names.groups[g]}" for g, j in np.argwhere(~found.asked)]:
        lines.append(f"Never asked, and so not compared: {listing(absent, 6)}.")
    if against := list(loadings["parameter"][loadings["std_all"] < -_REVERSED_FROM]):
        lines.append(f"These items run against their factor: {listing(against)}.")
    lines += sign_notes(found.by_group.template.table, found.common_by_row)
    count = len(names.factors)
    omitted = len(names.items) * count - np.sum(names.factor >= 0)
    # So many zeros are needed in any case, to fix the rotation.
    if omitted > count * (count - 1) and (found.probability > threshold).any():
        lines.append(
            "A cross-loading that the model omits can show as a deviation, in groups whose factor "
            "means lie far apart. With " + argument("cross_loadings", True) + " it does not."
        )
    return lines


def invariance_sentences(
    found: Deviations, problem: Problem, pairs: pd.DataFrame, threshold: float
) -> list[str]:
    """What a methods paragraph says of the comparison."""
    chains, length = found.draws.shape
    table = found.by_group.template.table
    scales = dict(
        zip(("diff:loadings", "diff:intercepts"), found.by_group.scales.tolist(), strict=True)
    )
    pair = len(found.names.groups) == 2
    probability = found.probability[1:] if pair else found.probability
    held = [found.names.items[k] for k in np.flatnonzero(np.isnan(found.probability).all(axis=0))]
    anchors = f"{listing(held)} could not differ" if held else "no item served as an anchor"
    uniquenesses = "Uniquenesses"
    if "uniquenesses" in {
        block for block, row in zip(table.blocks, table.rows, strict=True) if row.value
    }:
        uniquenesses += " (but for those that are fixed, as a binary item's is)"
    model = [
        "Each item had a common loading and intercept, from which each group could deviate; "
        f"{anchors}. {uniquenesses}, factor means and factor variances were free in each group, "
        "with means and log variances that average zero over the groups."
    ]
    if "thresholds" in table.blocks:
        model.append("Thresholds were equal in all groups (Wu & Estabrook, 2016).")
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
        "An item was flagged in a group if its loading or intercept was in the largest class with "
        f"a probability above {threshold:g}, which held for {(probability > threshold).sum()} of "
        f"{np.isfinite(probability).sum()} {'items' if pair else 'cells'}. Effect sizes are "
        "dMACS (Nye & Drasgow, 2011), and intervals are equal-tailed 95% posterior intervals.",
    ]
