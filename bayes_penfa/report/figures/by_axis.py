"""The figure of a factor that each axis of comparison takes."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from bayes_penfa.estimation.axis import Axis
from bayes_penfa.report.figures.course import factor_course
from bayes_penfa.report.figures.groups import factor_means
from bayes_penfa.report.figures.style import Canvas


class FactorFigure(NamedTuple):
    """What draws one factor from the frame `factors`, and the words before its name."""

    draw: Callable[[Canvas, pd.DataFrame, str], Axes]
    caption: str


_FIGURES = {
    "groups": FactorFigure(factor_means, "The groups' means of"),
    "waves": FactorFigure(factor_course, "The course of"),
}


def factor_figure(axis: Axis) -> FactorFigure:
    """That of this kind of axis."""
    return _FIGURES[axis.kind]
