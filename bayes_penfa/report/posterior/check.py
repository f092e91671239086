"""The words of a posterior predictive check."""

from typing import Protocol

import pandas as pd

from bayes_penfa.report.document import Section, interval, number, probability

TITLE = "Posterior predictive check"
_MOST_RESIDUALS = 5
_UNLIKE_BLAVAAN = (
    "The indices use the pD of DIC and a maximum likelihood baseline. blavaan's default is the pD "
    "of leave-one-out and a sampled baseline, so its figures differ a little."
)
_OF_RESPONSES = (
    "The chi-square weighs the polychoric correlations as maximum likelihood would. So the indices "
    "are those that continuous responses would have, and tend to be stricter than those of WLSMV."
)


class Checked(Protocol):
    """The figures of a check, as the public `Check` describes them."""

    @property
    def ppp(self) -> float: ...
    @property
    def effective_parameters(self) -> float: ...
    @property
    def indices(self) -> pd.DataFrame: ...
    @property
    def discrepancies(self) -> pd.DataFrame: ...
    @property
    def residuals(self) -> pd.DataFrame: ...


def check_section(found: Checked, is_ordinal: bool, digits: int = 3) -> Section:
    """The indices, and the largest residual correlations."""
    residuals = found.residuals
    outside = residuals[(residuals["lower"] > 0) | (residuals["upper"] < 0)]
    worst = outside.loc[outside["mean"].abs().nlargest(_MOST_RESIDUALS).index]
    rows = [
        [str(name).upper(), *(number(figure, digits) for figure in row)]
        for name, row in found.indices.iterrows()
    ]
    for group, left, right, _, *figures in worst.itertuples(index=False):
        where = "" if group is None else f" in {group}"
        rows.append([f"{left} with {right}{where}", *(number(own, digits) for own in figures)])
    line = (
        f"Posterior predictive p-value {found.ppp:.3f}, with {found.effective_parameters:.1f} "
        f"effective parameters. {len(outside)} of {len(residuals)} residual correlations have "
        "an interval that excludes zero" + ("; the largest are listed." if len(outside) else ".")
    )
    lines = [line, _OF_RESPONSES if is_ordinal else _UNLIKE_BLAVAAN]
    return Section(TITLE, ["", "mean", "lower", "upper"], rows, lines)


def check_sentences(found: Checked, is_ordinal: bool, allows_misfit: bool) -> list[str]:
    """What a methods paragraph says of a check with 95% intervals."""
    gaps = found.discrepancies["observed"] - found.discrepancies["replicated"]
    of_what = " of the polychoric correlations" if is_ordinal else ""
    subject = "For the model of the syntax alone, the" if allows_misfit else "The"
    indices = (
        f"{str(name).upper()} {number(mean)} {interval(lower, upper, 3)}"
        for name, mean, lower, upper in found.indices.itertuples()
    )
    lower, upper = gaps.quantile([0.025, 0.975])
    return [
        f"{subject} posterior predictive p-value (PPP) of the chi-square{of_what} was "
        f"{probability(found.ppp)}, and the 95% interval of the observed less the replicated "
        f"chi-square was {interval(lower, upper, 1)}.",
        "The Bayesian fit indices (Garnier-Villarreal & Jorgensen, 2020), with their 95% "
        f"intervals, were {', '.join(indices)}.",
    ]
