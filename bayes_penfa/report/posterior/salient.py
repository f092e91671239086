"""The sections for cross-loadings that are so many that the question is which of them matter."""

from dataclasses import replace

import pandas as pd

from bayes_penfa.messages import Message
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import SALIENT_BEYOND
from bayes_penfa.report import frames, measurement
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.report.posterior.parameters import named_rows

_LIKELY = 0.5
_MANY_SHARE = 0.15
_MANY_COUNT = 5
_SMALL_SHARE = 1 / 3
_MOST_ROWS = 25
_WIDE_CORRELATION = 0.3
_ROTATED = Message("rotated()", "--rotated")


def _cross_loadings(params: pd.DataFrame) -> pd.DataFrame:
    return params[(params["op"] == "=~") & (params["type"] == "pen")]


def has_many_small(draws: Draws, params: pd.DataFrame) -> bool:
    """Whether many cross-loadings are surely there, and a good part are too small to matter."""
    own = _cross_loadings(params)
    selected = own[own["selected"]]
    if not draws.problem.table.marked.any():
        return False
    if len(selected) < max(_MANY_COUNT, _MANY_SHARE * len(own)):
        return False
    return bool((selected["salience"] <= _LIKELY).mean() >= _SMALL_SHARE)


def salient_rows(params: pd.DataFrame) -> pd.DataFrame:
    """The cross-loadings that are probably large enough to matter."""
    own = _cross_loadings(params)
    return own[own["salience"] > _LIKELY]


def salient_section(draws: Draws, params: pd.DataFrame, digits: int = 2) -> Section:
    """The table of those."""
    table = draws.problem.table
    own = frames.tied_once(table, _cross_loadings(named_rows(table, params)))
    salient = salient_rows(own).sort_values("salience", ascending=False, kind="stable")
    rows = [
        [
            str(name),
            number(row["std_all"], digits),
            interval(row["std_lower"], row["std_upper"], digits),
            number(row["salience"], 2),
        ]
        for name, row in salient[:_MOST_ROWS].iterrows()
    ]
    line = (
        f"Small cross-loadings are many here: {own['selected'].sum()} of {len(own)} are clearly "
        "not zero, as is usual in a large sample. What matters is their size. Salience is the "
        f"probability of a standardized loading beyond {SALIENT_BEYOND}, either way, and for "
        f"{len(salient)} it is above {_LIKELY}."
    )
    header = ["", "standardized", "95% interval", "salience"] if rows else []
    return Section("Cross-loadings that matter", header, rows, [line])


def _correlations(draws: Draws, params: pd.DataFrame) -> pd.DataFrame:
    table = draws.problem.table
    named = named_rows(table, params)
    between = named["lhs"].isin(table.factors) & named["rhs"].isin(table.factors)
    return named[between & (named["op"] == "~~") & (named["lhs"] != named["rhs"])]


def widest_correlation(draws: Draws, params: pd.DataFrame) -> float:
    """The width of the widest interval of a correlation between factors."""
    own = _correlations(draws, params)
    return float((own["std_upper"] - own["std_lower"]).to_numpy().max(initial=0))


def is_wide(draws: Draws, params: pd.DataFrame) -> bool:
    """Whether some correlation between factors is known too poorly to be of much use."""
    return widest_correlation(draws, params) > _WIDE_CORRELATION


def rotation_note(widest: float, widest_rotated: float) -> list[str]:
    """The note that the open rotation widens the intervals, if it is the main cause."""
    if widest_rotated > widest / 2:
        return []
    return [
        f"The intervals of the factors' correlations are up to {widest:.2f} wide, because the data "
        "cannot tell small cross-loadings from a rotation of the factors. "
        + _ROTATED
        + f" fixes the rotation as ESEM does, and then they are at most {widest_rotated:.2f} wide. "
        "That suits many small cross-loadings; if there are only a few, it distorts them."
    ]


def rotated_sections(rotated: Draws, params: pd.DataFrame, digits: int = 2) -> list[Section]:
    """The loadings and the factors' correlations of rotated draws with these `params`."""
    legend = (
        "Each draw is rotated so that its cross-loadings are least, as in ESEM with a target "
        f"rotation. A blank is a cross-loading that is probably within {SALIENT_BEYOND} of zero. "
        + _ROTATED
        + " has all of these figures."
    )
    blank = (params["type"] == "pen") & (params["salience"] <= _LIKELY)
    loadings = measurement.loading_sections(
        rotated.problem.table, params, blank, legend, digits, "std_all"
    )
    rows = [
        [
            str(name),
            number(row["std_all"], digits),
            interval(row["std_lower"], row["std_upper"], digits),
        ]
        for name, row in _correlations(rotated, params).iterrows()
    ]
    return [
        *(
            replace(part, title=part.title.replace("Standardized", "Rotated", 1))
            for part in loadings
        ),
        Section("Rotated factor correlations", ["", "correlation", "95% interval"], rows),
    ]
