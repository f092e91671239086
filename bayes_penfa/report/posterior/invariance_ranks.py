"""The sections on the groups' factor means and their ranks."""

import pandas as pd

from bayes_penfa.messages import Message
from bayes_penfa.report.document import Section, interval, number

_MOST_GROUPS = 16
_MOST_FACTORS = 4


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
