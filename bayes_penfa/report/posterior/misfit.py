"""The words on what a model leaves out, and on what that does to the intervals."""

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.estimation.axis import Axis, axis_of
from bayes_penfa.messages import Message, joined
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.misfit import LARGE_SD, TAU_RANGE, Misfit, large_share
from bayes_penfa.posterior.settings import SELECTED_ABOVE, SHARED_ABOVE
from bayes_penfa.posterior.summary import summarize
from bayes_penfa.posterior.verdicts import POOR_TAU
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.spec.pairs import omitted_pairs

_TITLE = "What the model leaves out"
_WORTH_A_ROW = 0.5
_MOST_PAIRS = 15
_CLOSE_TAU = 0.03
_NOTABLE_LOSS = 0.75
"""The misfit is worth a sentence if it leaves less than this share of the rows' worth."""


def _pair_table(pairs: pd.DataFrame, digits: int) -> tuple[list[str], list[list[str]]]:
    likely = pairs[pairs["probability"] > _WORTH_A_ROW]
    shown = likely.loc[likely["correlation"].abs().nlargest(_MOST_PAIRS).index]
    rows = [
        [
            f"{row.lhs}~~{row.rhs}",
            number(row.correlation, digits),
            interval(row.lower, row.upper, digits),
            number(row.probability, 3),
            "yes" if row.selected else "",
        ]
        for row in shown.itertuples()
    ]
    header = ["", "residual correlation", "95% interval", "probability", "selected"]
    return header if rows else [], rows


def _pair_line(pairs: pd.DataFrame, n_shown: int) -> str:
    count = int(pairs["selected"].sum())
    if not count:
        return f"None of the {len(pairs)} pairs of items clearly has a large residual correlation."
    is_clear = (pairs["probability"][pairs["selected"]] > SELECTED_ABOVE).all()
    line = (
        f"{count} of the {len(pairs)} pairs of items {'clearly' if is_clear else 'probably'} "
        f"{'has' if count == 1 else 'have'} a large residual correlation, which the syntax lacks "
        "and the estimates allow for."
    )
    if count > n_shown:
        return line + " All are in " + Message("residual_pairs", "--export") + "."
    return line


def verdict(tau: Floats) -> str:
    """What draws of the minor correlations' standard deviation say of the fit."""
    low, high = np.quantile(tau, [0.1, 0.9])
    if high < _CLOSE_TAU:
        return "the model fits closely"
    if low > POOR_TAU:
        return "the model fits poorly"
    if high < POOR_TAU:
        return f"the model fits as a sound scale does, which stays below {POOR_TAU}"
    if low < _CLOSE_TAU:
        return "these rows cannot tell whether the model fits closely or poorly"
    return "the fit is mediocre"


def _minor_lines(draws: Draws, misfit: Misfit, digits: int) -> list[str]:
    tau = misfit.tau[..., 0].ravel()
    mean, lower, upper = map(float, summarize(tau))
    lines = [
        f"The other residual correlations have a standard deviation of {number(mean, digits + 1)} "
        f"{interval(lower, upper, digits + 1)}, beyond sampling error: {verdict(tau)}."
    ]
    n = draws.problem.sample.n
    share = float(misfit.noise.mean() / (misfit.noise.mean() + np.median(tau) ** 2))
    if share < _NOTABLE_LOSS:
        worth = float(f"{n * share:.2g}")
        lines.append(
            "More rows do not reduce that misfit, so the intervals are wider than under an exact "
            f"model: of a cross-loading, these {n:,} rows tell about as much as {worth:,.0f} would "
            "if the model were true."
        )
    return lines


def misfit_sections(draws: Draws, pairs: pd.DataFrame, digits: int = 2) -> list[Section]:
    """The large pairs of a fit's posterior, and the size of the minor ones."""
    if draws.misfit is None:
        return []
    header, rows = _pair_table(pairs, digits)
    lines = [_pair_line(pairs, len(rows)), *_minor_lines(draws, draws.misfit, digits)]
    return [Section(_TITLE, header, rows, [joined(" ", lines)])]


def shared_pair_sections(pairs: pd.DataFrame, axis: Axis, digits: int = 2) -> list[Section]:
    """The large pairs that the groups share, if there are any."""
    header, rows = _pair_table(pairs, digits)
    line = (
        f"The {axis.plural} probably share these residual correlations, which the syntax lacks. "
        f"They were freed in every {axis.noun}, so that they do not pass for bias."
    )
    return [Section(_TITLE, header, rows, [line])] if rows else []


def group_fit_section(fits: pd.DataFrame, most: int | None) -> Section:
    """Each group's fit, the worst first."""
    ordered = fits.sort_values(["fails", "estimate", "srmr"], ascending=False, kind="stable")
    has_tau = bool(fits["upper"].any())
    rows = []
    for row in ordered[:most].itertuples():
        rows.append(["" if row.group is None else str(row.group), f"{row.n:,}", number(row.srmr)])
        if has_tau:
            rows[-1] += [number(row.estimate), interval(row.lower, row.upper, 3)]
            rows[-1].append("does not fit" if row.fails else "")
    header = ["", "rows", "SRMR"]
    lines = ["The SRMR includes sampling error, and is larger in small groups."]
    if has_tau:
        header += ["misfit", "95% interval", ""]
        lines.append(
            "Misfit is the standard deviation of the residual correlations beyond that error. A "
            f"sound scale stays below {POOR_TAU}, and the intervals allow for it."
        )
    if len(rows) < len(fits):
        where = Message('table("fit")', "--export")
        lines.append(
            f"These are the {len(rows)} worst of {len(fits)} groups. All are in " + where + "."
        )
    return Section(
        "Fit in each group" if len(fits) > 1 else "Fit", header, rows, [joined(" ", lines)]
    )


def misfit_sentences(draws: Draws, pairs: pd.DataFrame) -> list[str]:
    """What a methods paragraph says of the misfit."""
    misfit = draws.misfit
    if misfit is None:
        return []
    chosen = pairs[pairs["selected"]]
    names = listing((f"{row.lhs} with {row.rhs}" for row in chosen.itertuples()), _MOST_PAIRS)
    screened = (
        misfit.pairs if draws.by_group is None else omitted_pairs(draws.by_group.template.table)
    )
    sentences = [
        "The model was not taken as exactly true. Each residual correlation that it omits had a "
        "minor part, which was normal with an unknown standard deviation (Uanhoro, 2023) that had "
        f"half of its prior at {'about 0' if draws.is_exact else 0} and was otherwise "
        f"log-uniform from {TAU_RANGE[0]} to "
        f"{TAU_RANGE[1]}. With a prior probability of {large_share(screened):.2g} it also had "
        f"a large part, with a standard deviation of {LARGE_SD}."
    ]
    if draws.by_group is None:
        mean, lower, upper = map(float, summarize(misfit.tau[..., 0].ravel()))
        sentences.append(
            f"The minor parts had a standard deviation of {mean:.3f} (95% interval {lower:.3f} to "
            f"{upper:.3f}), and "
            + (f"a large one was selected for {names}." if names else "no large one was selected.")
        )
    else:
        means = misfit.tau.mean(axis=(0, 1))
        size = f"in each group ({means.min():.3f} to {means.max():.3f})"
        if not np.ptp(means):
            size = f"as {means[0]:.3f}"
        sentences.append(
            f"Large parts with a probability above {SHARED_ABOVE} in the pooled correlations were "
            f"freed in every {axis_of(draws.problem.sample).noun} ({names or 'there were none'}). "
            f"The minor parts' standard deviation was estimated {size}."
        )
    problem = draws.problem
    if problem.sample.rows is not None and not problem.likelihood.needs_sandwich:
        sentences.append(
            "To allow for heavy tails, the sampling error was that of a sandwich estimator, shrunk "
            "toward an elliptical distribution with the sample's kurtosis (Browne, 1984)."
        )
    return sentences
