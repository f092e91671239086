"""The priors in words, as the draws carry them to summaries and methods paragraphs."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.penalties.functions import Alasso, Lasso, Ridge, penalty_name
from bayes_penfa.penalties.shrinkage import Horseshoe, SmallVariance
from bayes_penfa.posterior.stated import Stated, row_of
from bayes_penfa.spec.laws import Family, Law
from bayes_penfa.spec.table import ParameterTable

_LAWS = {
    Family.NORMAL: "normal, with mean {a} and sd {b}",
    Family.STUDENT: "Student's t, with df {c}, location {a} and scale {b}",
    Family.LAPLACE: "Laplace, with location {a} and scale {b}",
    Family.LOGNORMAL: "lognormal, with mean {a} and sd {b} on the log scale",
    Family.GAMMA: "gamma, with shape {a} and rate {b}",
    Family.INVERSE_GAMMA: "inverse gamma, with shape {a} and scale {b}",
    Family.BETA: "beta from {low} to {high}, with shapes {a} and {b}",
}
_SCALES = {"sd": "square root", "prec": "reciprocal"}


class Used(NamedTuple):
    """The prior that one entry of theta was given."""

    entry: int
    law: Law
    stated: Stated | None
    """None for a default."""
    is_correlation: bool
    is_common: bool
    """Whether it is on the mean of the groups' values."""


def _span(values: Iterable[float]) -> str:
    """One number, or the range of several."""
    ordered = sorted(values)
    ends = (
        f"{value + 0.0:.{3 if abs(value) < 100 else 6}g}" for value in (ordered[0], ordered[-1])
    )
    return " to ".join(dict.fromkeys(ends))


def of_laws(laws: Sequence[Law]) -> str:
    """Laws of one family, with the range of each constant."""
    first = laws[0]
    constants = {
        name: _span(getattr(law, name) for law in laws) for name in ("a", "b", "c", "low", "high")
    }
    if first.family == Family.BETA and (first.a, first.b) == (1, 1):
        return "uniform from {low} to {high}".format(**constants)
    words = _LAWS[first.family].format(**constants)
    if first.is_cut:
        ends = [f"{end:g}" for end in (first.low, first.high) if math.isfinite(end)]
        side = "below" if math.isfinite(first.low) else "above"
        return words + f", truncated {side + ' ' if len(ends) == 1 else ''}at {' and '.join(ends)}"
    if first.family == Family.BETA:
        mean, sd = first.moments()
        words += f" (mean {round(mean, 9) + 0.0:.3g}, sd {sd:.3g})"
    if first.family == Family.GAMMA:
        means = _span(law.a / law.b for law in laws)
        words += f" (mean {means}, sd {_span(law.a**0.5 / law.b for law in laws)})"
    return words


def of_used(table: ParameterTable, used: Sequence[Used]) -> dict[str, str]:
    """Each prior under what it is on: the user's own first, and then each block's defaults."""
    blocks = [table.blocks[k] for k in table.first_rows]
    by_default = {own.entry for own in used if own.stated is None}
    partial = {block for entry, block in enumerate(blocks) if entry not in by_default}
    alike: dict[str, list[Law]] = {}
    for own in sorted(used, key=lambda own: own.stated is None):
        block = blocks[own.entry]
        is_one = own.stated is not None and own.stated.is_named
        if is_one:
            subject = row_of(table, own.entry).name if own.is_common else table.names[own.entry]
        else:
            is_rest = own.stated is None and block in partial
            subject = f"the {'other ' if is_rest else ''}{block.replace('_', ' ')}"
        plural = "" if is_one else "s"
        if own.is_common:
            subject = f"the groups' common value{plural} of {subject}"
        if own.is_correlation:
            subject = f"the correlation{plural} behind {subject}"
        elif own.law.scale in _SCALES:
            subject = f"the {_SCALES[own.law.scale]}{plural} of {subject}"
        alike.setdefault(subject, []).append(own.law)
    return {
        subject: of_laws(laws) + (", by each variable's scale" if len(set(laws)) > 1 else "")
        for subject, laws in alike.items()
    }


def of_prior(prior: SmallVariance | Horseshoe | Ridge | Lasso, learned_scale: float) -> str:
    """A shrinkage prior with its settings. `learned_scale` is that of a scale's own prior."""
    if isinstance(prior, SmallVariance):
        return f"normal, with mean 0 and sd {prior.sd:g}"
    if isinstance(prior, Horseshoe):
        return (
            f"the regularized horseshoe, with scale {prior.scale:g} and slab {prior.slab:g} in "
            "standardized units"
        )
    law = "normal, with mean 0 and " if isinstance(prior, Ridge) else "Laplace, with mean 0 and "
    if prior.eta is None:
        law += f"a scale that is half-normal with scale {learned_scale:.3g} in standardized units"
    else:
        law += f"{'variance' if isinstance(prior, Ridge) else 'scale'} 1 / ({prior.eta:g} N)"
    if isinstance(prior, Alasso):
        law += f", times the size of the pilot estimate to the power {prior.a:g}"
    return f"the Bayesian {penalty_name(prior)}: {law}"


def of_fit(fit: Estimate) -> dict[str, str]:
    """The normal priors that stand for a fit's penalties."""
    found = {
        term.key: (
            f"the normal that the {penalty_name(term.function)} penalty implies at the estimate, "
            f"with eta = {eta:.3g}"
        )
        for term, _, eta in fit.penalization.parts()
    }
    rest = "flat"
    if fit.problem.heywood:
        rest += f", but for {fit.problem.heywood.capitalize()}'s penalty on the uniquenesses"
    return found | {"the other parameters" if found else "the parameters": rest}
