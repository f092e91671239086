"""The report of bias along moderators."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayes_penfa.posterior.moderated import Bias
from bayes_penfa.report.document import Section
from bayes_penfa.report.figures import moderated as figures
from bayes_penfa.report.figures.style import detached
from bayes_penfa.report.page import Drawing, Page
from bayes_penfa.report.posterior.moderated import method_sentences
from bayes_penfa.report.posterior.pages import pair_drawings
from bayes_penfa.report.prose.methods import data_sentences

_MOST_ITEMS_DRAWN = 3


def moderated_page(
    found: Bias,
    factors: pd.DataFrame,
    pairs: pd.DataFrame,
    sections: Sequence[Section],
    threshold: float,
    syntax: str,
) -> Page:
    """The report with this summary."""
    table = found.table
    drawings: list[Drawing] = [
        (
            "How far each item is biased by each moderator.",
            partial(figures.bias_map, detached, found, threshold),
        )
    ]
    for name in table.factors:
        caption = f"The moderators' effects on the mean of {name}."
        drawings.append((caption, partial(figures.factor_effects, detached, factors, name)))
    worst = np.where(found.probability > threshold, found.gaps[1], 0).max(axis=0)
    for number in np.argsort(-worst)[: min(np.count_nonzero(worst), _MOST_ITEMS_DRAWN)]:
        item, source = figures.worst_cell(found, table.observed[number], None)
        caption = f"The item {table.observed[item]} along {source}."
        drawings.append((caption, partial(figures.item_curves, detached, found, item, source)))
    drawings += pair_drawings(pairs)
    sentences = data_sentences(found.draws.problem) + method_sentences(found, pairs, threshold)
    return Page(sections, drawings, " ".join(sentences), syntax)
