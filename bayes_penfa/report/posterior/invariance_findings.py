"""The findings of a comparison of groups, of waves, or along moderators."""

import pandas as pd

from bayes_penfa.posterior.draws import Draws
from bayes_penfa.report.document import number
from bayes_penfa.report.posterior.findings import failure_findings, mixing_findings, pair_findings
from bayes_penfa.report.prose.findings import (
    MOST_PLAIN,
    MOST_REPORTED,
    Finding,
    bounded,
    largest_first,
    level_name,
    series,
    with_interval,
)
from bayes_penfa.report.prose.results import INTERVALS


def comparison_findings(
    draws: Draws, pairs: pd.DataFrame, of_items: Finding, of_factors: list[Finding]
) -> list[Finding]:
    """All findings, given those about the items and the factors."""
    head = [*mixing_findings(draws), *failure_findings(draws)]
    shared = [own._replace(plain="") for own in pair_findings(pairs)]
    return [*head, of_items, *of_factors, *shared, INTERVALS]


def item_finding(items: pd.DataFrame, places: list[str], among: str) -> Finding:
    """The flagged items. `places` says where each row is, and `among` what was compared."""
    flagged = items.assign(place=places)[items["flagged"]]
    flagged = flagged.sort_values("dmacs", ascending=False, kind="stable")
    total = items["item"][items["probability"].notna()].nunique()
    if flagged.empty:
        none = f"None of the {total} items"
        return Finding(f"{none} clearly works differently {among}.", f"{none} was flagged.")
    names = flagged["item"].unique()
    verb = "works" if len(names) == 1 else "work"
    cells = (
        f"{row.item}{row.place} (probability {_probability(row.probability)}, dMACS "
        f"{number(row.dmacs, 2)})"
        for row in flagged.itertuples()
    )
    return Finding(
        f"Of the {total} items, {series(names)} {verb} differently {among}. The comparison of the "
        "factors allows for that.",
        f"Of the {total} items, {len(names)} {'was' if len(names) == 1 else 'were'} flagged: "
        f"{series(cells, MOST_REPORTED)}.",
    )


def _probability(value: float) -> str:
    return "> .99" if value > 0.99 else bounded(value)


def _effects(
    rows: pd.DataFrame, columns: tuple[str, str, str], names: pd.Series, verbs: tuple[str, str]
) -> tuple[str, str]:
    """In words the effects that are clear, if any; and all of them with their intervals.

    `names` holds each row's subject and place, and `verbs` say that it rises or falls.
    """
    rows = largest_first(rows.assign(name=names), columns[0])
    clear = []
    every = []
    for name, (value, lower, upper) in zip(
        rows["name"], rows[list(columns)].to_numpy(), strict=True
    ):
        subject, place = name
        if lower * upper > 0:
            words = subject, verbs[int(value < 0)], place, "by", number(abs(value), 2)
            clear.append(" ".join(filter(None, words)))
        every.append(f"{with_interval(value, lower, upper, False)} for {subject} {place}".strip())
    return series(clear, MOST_PLAIN), series(every, MOST_REPORTED)


def _labels(rows: pd.DataFrame, place: str) -> pd.Series:
    """For each row its factor, and a phrase with the names of columns in braces."""
    pairs = [(row["factor"], place.format(**row)) for row in rows.to_dict("records")]
    return pd.Series(pairs, rows.index, dtype=object)


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its groups and waves as a sentence names them."""
    nouns = {"group": "group", "lhs": "group", "rhs": "group", "time": "wave"}
    columns = {
        key: [level_name(label, noun) for label in frame[key]]
        for key, noun in nouns.items()
        if key in frame
    }
    return frame.assign(**columns)


def mean_findings(factors: pd.DataFrame, differences: pd.DataFrame) -> list[Finding]:
    """The differences between the groups' means, or of many groups the two ends."""
    factors = _named(factors)
    differences = _named(differences)
    if factors["group"].nunique() == 2:
        names = _labels(differences, "in {lhs} than in {rhs}")
        columns = ("difference", "lower", "upper")
        clear, _ = _effects(differences, columns, names, ("is higher", "is lower"))
        figures = (
            f"{with_interval(row.difference, row.lower, row.upper, False)} for {row.factor}"
            for row in differences.itertuples()
        )
        first = differences.iloc[0]
        return [
            Finding(
                f"In standard deviations, {clear}." if clear else "No mean clearly differs.",
                f"In standard deviations, the mean of {first['lhs']} less that of {first['rhs']} "
                f"was {series(figures, MOST_REPORTED)}.",
            )
        ]
    found = []
    for name, own in list(factors.groupby("factor", sort=False))[:MOST_PLAIN]:
        low, high = own.loc[[own["mean"].idxmin(), own["mean"].idxmax()]].itertuples()
        pairs = differences[differences["factor"] == name]
        count = f"{(pairs['lower'] * pairs['upper'] > 0).sum()} of the {len(pairs)}"
        lowest = with_interval(low.mean, low.lower, low.upper, False)
        highest = with_interval(high.mean, high.lower, high.upper, False)
        found.append(
            Finding(
                f"The mean of {name} is highest in {high.group} and lowest in {low.group}, "
                f"{number(high.mean - low.mean, 2)} standard deviations apart, and {count} pairs "
                "of groups clearly differ.",
                f"The means of {name} ranged from {lowest} in {low.group} to {highest} in "
                f"{high.group}, and {count} differences had an interval that left out zero.",
            )
        )
    return found


def change_findings(factors: pd.DataFrame, differences: pd.DataFrame) -> list[Finding]:
    """The change from the first wave to the last, and how the groups differ in it."""
    factors = _named(factors)
    first, last = factors["time"].iloc[[0, -1]]
    final = factors[factors["time"] == last]
    has_groups = "group" in factors and factors["group"].nunique() > 1
    names = _labels(final, "in {group}" if has_groups else "")
    columns = ("change", "change_lower", "change_upper")
    clear, every = _effects(final, columns, names, ("rises", "falls"))
    period = f"From {first} to {last}"
    found = [
        Finding(
            f"{period}, in standard deviations, {clear}."
            if clear
            else f"{period} no factor clearly changes.",
            f"{period}, the change in standard deviations was {every}.",
        )
    ]
    if has_groups:
        reference = factors["group"].iloc[0]
        others = final[final["group"] != reference]
        columns = ("difference", "difference_lower", "difference_upper")
        verbs = ("gains more", "gains less")
        clear, every = _effects(others, columns, _labels(others, "in {group}"), verbs)
        plain = f"Against {reference}, {clear}." if clear else "No group clearly changes more."
        found.append(Finding(plain, f"The change less that in {reference} was {every}."))
    return found


def effect_findings(factors: pd.DataFrame) -> list[Finding]:
    """The moderators' effects on the factors' means."""
    names = _labels(factors, "with {moderator}")
    clear, every = _effects(factors, ("mean", "lower", "upper"), names, ("rises", "falls"))
    plain = "No moderator clearly moves a factor's mean."
    if clear:
        plain = f"In standard deviations, with the other moderators held constant, {clear}."
    return [Finding(plain, f"The effects on the means, in standard deviations, were {every}.")]
