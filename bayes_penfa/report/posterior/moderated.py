"""The sections and the sentences that describe bias along moderators."""

import numpy as np
import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.messages import Message
from bayes_penfa.posterior.moderated import Bias
from bayes_penfa.report.document import Section, interval, number, probability
from bayes_penfa.report.posterior import invariance, methods
from bayes_penfa.report.posterior import sections as posterior
from bayes_penfa.report.posterior.misfit import misfit_sentences
from bayes_penfa.report.prose.methods import statistics_sentences
from bayes_penfa.report.summary import sample_rows

_FAIR_PART = 0.25


def overview(found: Bias) -> Section:
    """The data, the prior and the diagnostics."""
    rows = sample_rows(found.draws.problem)
    rows.append(["Prior of the items' slopes", invariance.prior_words(_scales(found))])
    rows += posterior.diagnostic_rows(found.draws.diagnostics, *found.draws.shape)
    return Section("Item bias along moderators, with no anchor item", rows=rows, left=2)


def _scales(found: Bias) -> np.ndarray:
    return np.array(list(found.classes.scales.values()))


def bias_words(found: Bias, items: pd.DataFrame) -> pd.Series:
    """For each row of `items`, what differs toward the moderator's high end."""
    size = len(found.table.observed)
    is_stronger = (found.loadings * found.at_means.effects[0, :, size:]).sum(axis=-1).ravel() > 0
    words = []
    for row, stronger in zip(items.itertuples(), is_stronger, strict=True):
        level_share = (row.gap / row.dmacs) ** 2 if row.dmacs else 1.0
        parts = []
        if level_share > _FAIR_PART:
            parts.append("higher intercept" if row.gap > 0 else "lower intercept")
        if 1 - level_share > _FAIR_PART:
            parts.append("stronger loading" if stronger else "weaker loading")
        words.append(" and ".join(parts))
    return pd.Series(words, items.index)


def flag_section(
    found: Bias, items: pd.DataFrame, threshold: float, digits: int = 2, most: int | None = None
) -> Section:
    """A row for each flagged item and moderator, the most serious first."""
    flagged = items.assign(words=bias_words(found, items))[items["flagged"]]
    flagged = flagged.sort_values("dmacs", ascending=False, kind="stable")
    rows = [
        [
            str(row.item),
            str(row.moderator),
            row.words,
            *(number(own, digits) for own in (row.probability, row.loading, row.intercept)),
            number(row.dmacs, digits),
        ]
        for row in flagged[:most].itertuples()
    ]
    line = (
        f"{len(flagged)} of {items['probability'].count()} cells (items by moderators) are biased, "
        f"with a probability above {threshold:g}."
    )
    if rows:
        line += (
            " The slopes are for one sd of a numeric moderator, or for one level. dMACS compares "
            "people one sd below and above its mean, or the levels, in sds of the item: 0.2 is "
            "small, 0.4 medium and 0.7 large. A higher intercept gives higher scores than the "
            "factor explains, and a weaker loading ties the item less to the factor."
        )
    lines = [line]
    if len(rows) < len(flagged):
        lines.append("All are in " + Message("items", "--export") + ".")
    lines += filter(None, [invariance.small_line(_scales(found), found.small_share)])
    header = ["", "moderator", "goes with", "probability", "loading", "intercept", "dMACS"]
    return Section("Items that are biased", header if rows else [], rows, lines, left=3)


def effect_sections(
    factors: pd.DataFrame, correlations: pd.DataFrame, digits: int = 2, brief: bool = False
) -> list[Section]:
    """What the moderators do to the factors. If `brief`, only the correlations that move."""
    rows = [
        [
            str(row.factor),
            str(row.moderator),
            number(row.mean, digits),
            interval(row.lower, row.upper, digits),
            number(row.sd_ratio, digits),
            interval(row.sd_ratio_lower, row.sd_ratio_upper, digits),
        ]
        for name in dict.fromkeys(factors["factor"])
        for row in factors[factors["factor"] == name].itertuples()
    ]
    header = ["", "moderator", "mean", "95% interval", "sd ratio", "95% interval"]
    line = (
        "Each effect holds the other moderators constant, and allows for the items' bias. It is "
        "for one sd of a numeric moderator, or for a level against the first. The mean moves by so "
        "many sds of the factor, and the factor's sd is multiplied by the ratio."
    )
    sections = [Section("Effects on the factors", header, rows, [line], left=2)]
    if correlations.empty:
        return sections
    is_clear = correlations["lower"] * correlations["upper"] > 0
    rows = [
        [
            f"{row.lhs}~~{row.rhs}",
            str(row.moderator),
            number(row.change, digits),
            interval(row.lower, row.upper, digits),
        ]
        for row in correlations[is_clear | (not brief)].itertuples()
    ]
    line = f"{is_clear.sum()} of {len(correlations)} changes have an interval that leaves out zero."
    header = ["", "moderator", "change", "95% interval"] if rows else []
    return [
        *sections,
        Section("Effects on the factors' correlations", header, rows, [line], left=2),
    ]


def ladder_section(tests: pd.DataFrame, doubts: list[str], is_scaled: bool) -> Section:
    """The likelihood ratio tests."""
    rows = [
        [
            str(row.Index),
            str(row.npar),
            number(row.loglik, 2),
            number(row.gbic, 1),
            number(row.chisq_diff, 2),
            number(row.df_diff, 0),
            probability(row.pvalue),
        ]
        for row in tests.itertuples()
    ]
    header = ["", "parameters", "log-likelihood", "GBIC", "difference", "df", "p"]
    line = (
        "Each model is tested against the one above it. The metric model holds the loadings "
        "constant, the scalar one the intercepts too, and the strict one the uniquenesses."
    )
    if is_scaled:
        line += " The differences are scaled."
    return Section("The classical tests", header, rows, [line, *doubts])


def method_sentences(found: Bias, pairs: pd.DataFrame, threshold: float) -> list[str]:
    """What a methods paragraph says of the search."""
    draws = found.draws
    is_held = np.isnan(found.probability).all(axis=0)
    held = np.array(found.table.observed)[is_held]
    anchors = f"{listing(held)} could not be biased" if len(held) else "no item served as an anchor"
    return [
        *statistics_sentences(draws.problem),
        f"The factors had means of 0 and variances of 1 at the moderators' means; {anchors}.",
        *misfit_sentences(draws, pairs),
        *methods.calibration_sentences(draws.problem),
        *methods.prior_sentences(found.classes.scales),
        "Those differences were between levels, or over two standard deviations of a numeric "
        "moderator. A loading's class could only rarely exceed that of its intercept.",
        *methods.sampling_sentences(draws.diagnostics, *draws.shape, methods.GIBBS),
        "An item was flagged if the slope of its loading or intercept was in the largest class "
        f"with a probability above {threshold:g}, which held for "
        f"{(found.probability > threshold).sum()} of {np.isfinite(found.probability).sum()} cells. "
        "Effect sizes are dMACS (Nye & Drasgow, 2011), and intervals are equal-tailed 95% "
        "posterior intervals.",
    ]
