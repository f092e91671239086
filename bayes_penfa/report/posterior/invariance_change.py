"""The columns, sections and sentences on the factors' course over time."""

from itertools import compress

import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.messages import Message
from bayes_penfa.posterior.change import course
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.report.document import Section, interval, number

_MOST_FACTORS = 4
_SURELY_SOMEWHERE = 0.9


def unplaced_drift_lines(found: Deviations, threshold: float) -> list[str]:
    """On the items that surely drift, though in no one wave surely, as when they drift slowly."""
    is_sure = found.probability_somewhere > max(threshold, _SURELY_SOMEWHERE)
    is_unplaced = is_sure & ~(found.probability > threshold).any(axis=0)
    if not is_unplaced.any():
        return []
    return [
        "Drifting too, though the data cannot say in which wave, as when the drift is gradual: "
        f"{listing(compress(found.names.items, is_unplaced))}. The change allows for that."
    ]


def change_columns(found: Deviations) -> dict[str, Floats]:
    """What `factors` has over time, beyond each wave's distribution."""
    own = course(found)
    summaries = {"change": own.change, "stability": own.stability}
    if "group" in found.axis.columns:
        summaries["difference"] = own.difference
    columns: dict[str, Floats] = {}
    for name, (mean, lower, upper) in summaries.items():
        columns |= {name: mean, f"{name}_lower": lower, f"{name}_upper": upper}
    return columns | {"sum_score_change": own.sum_score_change}


def _with_interval(row: pd.Series, name: str, digits: int) -> list[str]:
    lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
    if lower == upper == 0:
        return ["", ""]
    return [number(row[name], digits), interval(lower, upper, digits)]


def _change_section(name: str, own: pd.DataFrame, digits: int) -> Section:
    labels = [column for column in ("group", "time") if column in own]
    first = own["time"].iloc[0]
    rows = [
        [
            *(str(row[column]) for column in labels),
            *_with_interval(row, "change", digits),
            "" if row["time"] == first else number(row["sum_score_change"], digits),
            number(row["sd"], digits),
            *_with_interval(row, "stability", digits),
        ]
        for _, row in own.iterrows()
    ]
    header = ["change", "95% interval", "sum score", "sd", "stability", "95% interval"]
    return Section(f"Change in {name}", [""] * len(labels) + header, rows, left=len(labels))


def _difference_section(factors: pd.DataFrame, digits: int) -> Section:
    group, time = factors["group"].iloc[0], factors["time"].iloc[0]
    later = factors[(factors["group"] != group) & (factors["time"] != time)]
    rows = [
        [str(name), str(row["group"]), str(row["time"]), *_with_interval(row, "difference", digits)]
        for name, own in later.groupby("factor", sort=False)
        for _, row in own.iterrows()
    ]
    line = f"Each group's change since {time}, less the change in group {group}."
    return Section(
        "Differences in change", ["", "", "", "difference", "95% interval"], rows, [line], left=3
    )


def change_sections(factors: pd.DataFrame, digits: int = 2) -> list[Section]:
    """For each factor its change and stability, and then the groups' differences in change."""
    by_factor = factors.groupby("factor", sort=False)
    *sections, last = (_change_section(str(name), own, digits) for name, own in by_factor)
    line = (
        f"Change is since {factors['time'].iloc[0]}, in units of a typical within-wave sd, and "
        "allows for drift and dropout. The sum score's change, in its own sds, allows for neither. "
        "Stability is the factor's correlation with the wave before."
    )
    sections.append(Section(last.title, last.header, last.rows, [line], last.left))
    if "group" in factors and factors["group"].nunique() > 1:
        sections.append(_difference_section(factors, digits))
    return sections


def change_summary(factors: pd.DataFrame) -> list[Section]:
    """Those of the first few factors."""
    names = factors["factor"].unique()
    sections = change_sections(factors[factors["factor"].isin(names[:_MOST_FACTORS])])
    if len(names) > _MOST_FACTORS:
        where = Message('factors, and in table("means")', "--export")
        sections.append(Section("Further factors", lines=["All are in " + where + "."]))
    return sections


def change_sentences(found: Deviations) -> list[str]:
    """What a methods paragraph says of the change."""
    sentences = []
    if len(set(found.axis.columns["time"])) > 3:
        sentences.append("A substantial deviation could also last from some wave on.")
    if "group" in found.axis.columns:
        sentences.append(
            "An item could deviate in a wave of all groups, in a group at all waves, and in one "
            "wave of one group."
        )
    sentences.append(
        "Change was the difference of a factor's mean from that in the first wave, in the "
        "geometric mean of its standard deviations, and was averaged over the patterns of "
        "deviations."
    )
    return sentences
