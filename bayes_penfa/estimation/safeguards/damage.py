"""The ways in which a penalty harms a model that the data support."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.errors import listing
from bayes_penfa.estimation.setup import Setup, at_rest
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import srmr
from bayes_penfa.likelihood.features import RESIDUALS, supports
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import REFIT
from bayes_penfa.solvers.penalized import PenalizedMinimum

SALIENT = 0.3
POOR_SRMR = 0.08
_LARGEST_RISE = 0.025
_LARGEST_RISE_IF_POOR = 0.02
_STEP_REVEALS = 0.7
_SUPPORTED_BELOW = 0.05
_HELD = 1e6
TAKEOVER_REMEDY = (
    "Check which factor those items belong to, add a residual covariance (a ~~ b) for items that "
    "are much alike, or merge factors that the data cannot tell apart."
)


def loading_sizes(problem: Problem, theta: Floats) -> Floats:
    """Variables by factors: the absolute standardized loadings, averaged over the groups."""
    sizes = []
    for layout in problem.layouts:
        sd = np.sqrt(np.abs(layout.moments(theta)[1].diagonal()))
        loadings = layout.matrices(theta)[0] * layout.loading_pattern * sd
        sizes.append(np.abs(loadings[:, layout.n_visible :]) / np.maximum(sd, 1e-150)[:, None])
    return np.asarray(np.mean(sizes, axis=0))


class Takeover(NamedTuple):
    """A factor whose own items have left it, or no longer define it."""

    factor: int
    lost: Bools
    """Over all variables: its own items that load more on a factor that they were not given."""
    taken: Bools
    """The other items that load on it more than its own typically do."""
    whole: bool
    """Whether what is left of it is another construct, or nothing."""

    def words(self, problem: Problem) -> str:
        """What happened to the factor, after a verb such as `let`."""
        names = np.array(problem.table.observed)
        count = len(problem.table.observed)
        parts = [
            f"{verb} {listing(names[items[:count]].tolist())}"
            for verb, items in (("lose its own", self.lost), ("be defined by", self.taken))
            if items.any()
        ]
        return f"{problem.table.factors[self.factor]} {' and '.join(parts)}"


def takeovers(fit: Estimate) -> list[Takeover]:
    """The factors that penalized loadings have turned from what the syntax says they are."""
    layout = fit.problem.layouts[0]
    own = layout.main_pattern[:, layout.n_visible :].copy()
    further = layout.loading_pattern[:, layout.n_visible :] & ~own
    own[layout.n_observed :] = further[layout.n_observed :] = False
    if not further.any() or not len(fit.penalization.rows):
        return []
    sizes = loading_sizes(fit.problem, fit.theta)
    found = []
    at_home = sizes * own
    abroad = sizes * further
    left = abroad.max(axis=1) > at_home.max(axis=1)
    home = (at_home**2).sum(axis=0)
    foreign = (abroad**2).sum(axis=0)
    deserted = 2 * (left @ (1 * own)) >= own.sum(axis=0)
    # A factor that was given one or two items is expected to find most of its items elsewhere.
    given = own.sum(axis=0) > 2
    for k in np.flatnonzero(own.any(axis=0) & (deserted | (given & (foreign > 2 * home)))):
        lost = left & own[:, k]
        typical = float(np.median(at_home[own[:, k], k]))
        taken = abroad[:, k] > max(SALIENT, typical)
        remains = (at_home[~lost, k] >= SALIENT).sum() > 1 and home[k] > foreign[k]
        if lost.any() or abroad[:, k].max() > max(SALIENT, 2 * typical):
            found.append(Takeover(int(k), lost, taken, not remains))
    return found


def _relaxed(setup: Setup, fit: Estimate, zero: Bools, start: Floats) -> PenalizedMinimum:
    """The fit with these rows held at zero, and no penalty on the others."""
    penalization = fit.penalization
    terms = [
        replace(term, weights=term.weights * _HELD * zero[span] if term.tuned else term.weights)
        for term, span, _ in penalization.parts()
    ]
    held = replace(penalization, rows=setup.rows(terms))
    return setup.solve(held, at_rest(start), rough=True, smooth=True)


def shrinkage_misfit(
    setup: Setup, fit: Estimate, above: float = _LARGEST_RISE
) -> tuple[float, float] | None:
    """The SRMR, and that of the same zeros without shrinkage, if shrinkage raised it too far."""
    if not supports(fit.problem.likelihood, RESIDUALS):
        return None
    penalization = fit.penalization
    theta = fit.theta
    rows = penalization.rows
    zero = penalization.zero_rows(theta)
    if not rows.selects.any() or not fit.converged or (shrunk := srmr(fit)) < above:
        return None
    allowed = _LARGEST_RISE_IF_POOR if shrunk > POOR_SRMR else _LARGEST_RISE
    # One Newton step clears most fits, at a fraction of the cost of a refit.
    step = fit.inverse @ rows.spread(penalization.precisions(theta) * rows.of(theta) * ~zero)
    if shrunk - srmr(replace(fit, theta=theta + step)) < _STEP_REVEALS * allowed:
        return None
    relaxed = srmr(replace(fit, theta=_relaxed(setup, fit, zero, theta).x))
    return (shrunk, relaxed) if shrunk - relaxed > allowed else None


def deleted_factors(setup: Setup, fit: Estimate) -> list[int]:
    """The factors that the penalty left with one loading or none, though the data need them."""
    rows = fit.penalization.rows
    found = []
    is_zero = np.append(fit.fused_with < 0, False)
    for k in range(len(fit.table.factors)):
        entries = []
        emptied = False
        for layout in fit.problem.layouts:
            own = layout.is_loading & (layout.tail == layout.n_visible + k)
            index = layout.index[own & layout.pattern[0][layout.head, layout.tail]]
            emptied |= bool(is_zero[index].any() and (~is_zero[index]).sum() < 2)
            entries += index[index >= 0].tolist()
        if emptied:
            without = np.isin(rows.left, entries) & (rows.right == rows.size)
            ends = (_relaxed(setup, fit, without, fit.theta).x, setup.pilot[0].x)
            worse, better = (point_or_fail(fit.problem.likelihood.at(x)).loss for x in ends)
            if chdtrc(without.sum(), max(2 * (worse - better), 0)) < _SUPPORTED_BELOW:
                found.append(k)
    return found


def takeover_warnings(fit: Estimate) -> list[str]:
    """One for each factor that is no longer what the syntax says."""
    return [
        f"The cross-loadings let {takeover.words(fit.problem)}, so it may not be the construct "
        f"that you named. {TAKEOVER_REMEDY}"
        for takeover in (takeovers(fit) if fit.converged else [])
    ]


def with_warnings(setup: Setup, fit: Estimate) -> Estimate:
    """The fit, with a warning for each harm that its penalty has done."""
    found = takeover_warnings(fit)
    if fit.history.tuner and (misfit := shrinkage_misfit(setup, fit, POOR_SRMR)):
        remedy = "Report " + REFIT
        if not fit.table.marked.any():
            remedy += ", or penalize only the doubtful loadings, marked with pen()"
        found.append(
            f"Shrinkage has raised the SRMR from {misfit[1]:.3f} to {misfit[0]:.3f}, so the "
            "estimates are too small. " + remedy + "."
        )
    return told(fit, warnings=found)


def told(fit: Estimate, warnings: Sequence[str] = (), notes: Sequence[str] = ()) -> Estimate:
    """The fit with further warnings and notes."""
    if not (warnings or notes):
        return fit
    old = fit.history
    history = replace(old, warnings=(*old.warnings, *warnings), notes=(*old.notes, *notes))
    return replace(fit, history=history)
