"""The sections on the groups' factor means, their ranks and their differences."""

import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.messages import Message
from bayes_penfa.report.document import Section, interval, number

_MOST_GROUPS = 16
_MOST_FACTORS = 4
_MOST_PAIRS = 28
_MOST_NAMED = 10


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


def difference_sections(differences: pd.DataFrame, digits: int = 2) -> list[Section]:
    """For each factor every pair; or of many levels, how many each lies clearly above or below."""
    by_factor = differences.groupby("factor", sort=False)
    if len(differences) > _MOST_PAIRS * len(by_factor):
        return [_clearly_above(str(name), own) for name, own in by_factor]
    rows = [
        [
            str(name),
            f"{row.lhs} less {row.rhs}",
            number(row.difference, digits),
            interval(row.lower, row.upper, digits),
        ]
        for name, own in by_factor
        for row in own.itertuples()
    ]
    line = "In units of a typical standard deviation of the factor."
    header = ["", "", "difference", "95% interval"]
    return [Section("Differences between the factor means", header, rows, [line], left=2)]


def _clearly_above(name: str, pairs: pd.DataFrame) -> Section:
    turned = pairs.assign(
        lhs=pairs["rhs"], rhs=pairs["lhs"], difference=-pairs["difference"], lower=-pairs["upper"]
    )
    both = pd.concat([pairs, turned]).sort_values("difference", kind="stable")
    by_level = sorted(both.groupby("lhs", sort=False), key=lambda own: -own[1]["difference"].sum())
    rows = []
    for label, own in by_level:
        below = own["rhs"][own["lower"] > 0]
        rows.append([str(label), str(len(below)), listing(below, _MOST_NAMED)])
    line = (
        "A mean is clearly above another if the 95% interval of their difference leaves out zero. "
        "The nearest are named first. Every difference is in " + Message("the export.", "--export.")
    )
    header = ["", "clearly above", "namely"]
    return Section(f"Differences between the means of {name}", header, rows, [line], left=3)
