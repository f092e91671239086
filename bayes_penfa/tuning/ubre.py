"""Choose eta as the fixed point of the unbiased risk estimator.

With the LQA matrices S_k held at the current estimate, N times the criterion is
|K - A K|^2 + 2 gamma tr(A). With V the inverse of J_p and g the score, its derivative by
log eta_k at the estimate's own eta is 2 (g' V S_k theta - gamma tr(S_k V J V)): what the fit
loses, less what the degrees of freedom save. Alternating between theta and the criterion's minimum
can cycle for good, so the two terms are balanced directly, by Broyden's method on their log ratio.
Where the score's covariance is not J, it stands for J in the trace, which is then Takeuchi's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Bordered, Covariance
from bayes_penfa.penalties.terms import Penalization, PenaltyRows

_TOLERANCE = 1e-3
_LARGEST_STEP = float(np.log(10))
_MOST_FITS = 60
_MOST_FAILURES = 3


def ubre_terms(
    penalization: Penalization,
    theta: Floats,
    score: Floats,
    information: Blocks,
    inverse: Covariance,
    plain: bool = False,
) -> tuple[Floats, Floats]:
    """For each term g' V S_k theta and tr(S_k V J V), the two parts of the derivative.

    `plain` says that V inverts this J plus the penalty's matrix S, and nothing else.
    """
    rows = penalization.rows
    precisions = penalization.precisions(theta)
    lost = precisions * rows.of(theta) * rows.of(inverse @ score)
    if plain and inverse.is_whole and not rows.pairs.size:
        # V J V = V - V S V, whose diagonal needs no product of matrices.
        pulled = np.square(inverse.dense()) @ rows.diagonal(precisions)
        products = np.maximum(inverse.diagonal() - pulled, 0)[rows.left]
    else:
        products = _row_products(rows, inverse, information)
    return rows.totals(lost), rows.totals(precisions * products)


def _row_products(rows: PenaltyRows, covariance: Covariance, information: Blocks) -> Floats:
    """r' V J V r for each row. Differences are taken first, since fused pairs nearly cancel."""
    if not covariance.is_whole:  # Then there are no differences, which would link the groups.
        return covariance.around(information).diagonal()[rows.left]
    inverse = covariance.dense()
    weighted = information.times(inverse)
    products: Floats = np.einsum("ij,ij->j", inverse, weighted)[rows.left]
    if len(rows.pairs) <= rows.size:
        left, right = rows.paired_entries.T
        differences = inverse[left] - inverse[right], weighted.T[left] - weighted.T[right]
        products[rows.pairs] = np.einsum("ij,ij->i", *differences)
        return products
    for entries, own, left, right in rows.families:
        first = inverse[entries]
        second = weighted.T[entries]
        gram = (first - first[0]) @ (second - second[0]).T
        products[own] = (
            gram[left, left] + gram[right, right] - gram[left, right] - gram[right, left]
        )
    return products


class FrozenCriterion:
    """N times UBRE as a function of log eta, up to a constant, with the LQA held at theta."""

    def __init__(
        self,
        penalization: Penalization,
        theta: Floats,
        score: Floats,
        information: Blocks,
        gamma: float,
        spread: Blocks | None = None,
    ) -> None:
        """`spread` is the score's covariance, where that is not the information."""
        self._spread = spread or information
        self._rows = penalization.rows
        self._information = information
        self._gamma = gamma
        self._unit = penalization.at(np.ones(len(penalization.etas))).precisions(theta)
        given = penalization.on_scales
        on_scales = np.zeros(len(theta)) if given is None else given
        self._with_scales = information.plus_diagonal(on_scales)
        self._theta = theta
        self._score = score - on_scales * theta

    def _solved(self, log_etas: Floats) -> tuple[float, Floats, Covariance, Floats]:
        rows = self._rows
        precisions = self._unit * np.repeat(np.exp(log_etas), [len(t.left) for t in rows.terms])
        inverse = Bordered.of(rows.added_to(self._with_scales, precisions)).inverted(np.linalg.inv)
        move = inverse @ (self._score - rows.spread(precisions * rows.of(self._theta)))
        edf = inverse.trace_with(self._spread)
        value = move @ (self._information.times(move) - 2 * self._score) + 2 * self._gamma * edf
        return float(value), precisions, inverse, move

    def value(self, log_etas: Floats) -> float:
        """The value."""
        return self._solved(log_etas)[0]

    def __call__(self, log_etas: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        value, precisions, inverse, move = self._solved(log_etas)
        rows = self._rows
        information = self._information
        score = self._score - information.times(move)
        lost = rows.of(self._theta + move) * rows.of(inverse @ score)
        saved = _row_products(rows, inverse, self._spread)
        return value, 2 * rows.totals(precisions * (lost - self._gamma * saved))


def imbalance(lost: Floats, saved: Floats, gamma: float) -> Floats:
    """The log ratio of the two parts: positive where a larger eta lowers the criterion."""
    gain = np.maximum(gamma * saved, 1e-300)
    return np.asarray(np.log(gain / np.clip(lost, gain * 1e-3, gain * 1e3)))


@dataclass(frozen=True)
class Balance:
    """Where the search ended."""

    log_etas: Floats
    outcome: str
    """`settled`; `blocked`, if the fits further on failed; or `unsettled`."""


Probe = Callable[[Floats], tuple[Floats, Floats] | None]
"""Fits at the log etas. Gives the imbalances and a 1 for each term that is wholly zero, or None."""


def balance(
    probe: Probe, start: Floats, lowest: Floats, highest: Floats, safe_above: bool
) -> Balance:
    """Find log etas within the bounds at which every imbalance is zero or points outward.

    A fit fails mostly because too large an eta has collapsed a factor, so the search backs off.
    Where none can collapse (`safe_above`), a first fit fails because eta identifies too little.
    """
    x = np.clip(start, lowest, highest)
    failures = 0
    while (found := probe(x)) is None:
        x = x + _LARGEST_STEP * (0.5 if safe_above else -1)
        failures = failures + 1
        if failures == _MOST_FAILURES:
            return Balance(x, "unsettled")
    residual, vanished = found
    jacobian = -np.eye(len(x))
    limit = np.full(len(x), _LARGEST_STEP)
    for _ in range(_MOST_FITS):
        held = ((x >= highest) & (residual > 0)) | ((x <= lowest) & (residual < 0))
        # Once a block is wholly zero the criterion is flat, and its eta would run off.
        runs_off = (vanished > 0) & (residual > 0) & ~held
        live = ~held & ~runs_off
        settled = (np.abs(residual) < _TOLERANCE) | (limit < _TOLERANCE)
        if not runs_off.any() and settled[live].all():
            return Balance(x, "settled")
        step = np.zeros(len(x))
        step[live] = _broyden_step(jacobian[np.ix_(live, live)], residual[live])
        step = np.clip(step, -limit, limit)
        new_x = np.where(runs_off, highest, np.clip(x + step, lowest, highest))
        if (found := probe(new_x)) is None:
            limit = np.maximum(np.abs(step), 0.1) / 4
            vanished = 0 * vanished
            failures = failures + 1
            if failures == _MOST_FAILURES:
                return Balance(x, "blocked")
            continue
        new_residual, vanished = found
        step = np.where(live, new_x - x, 0.0)
        if step.any() and not runs_off.any():
            jacobian += np.outer(new_residual - residual - jacobian @ step, step) / (step @ step)
        overshot = (new_residual * residual < 0) & (np.abs(new_residual) > np.abs(residual) / 2)
        own_step = np.abs(step) >= np.abs(step).max() / 2
        widened = np.minimum(limit * 1.2, _LARGEST_STEP)
        limit = np.where(overshot & live & own_step, np.abs(step) / 2, widened)
        x = new_x
        residual = new_residual
    return Balance(x, "unsettled")


def _broyden_step(jacobian: Floats, residual: Floats) -> Floats:
    """The quasi-Newton step, if it leads toward a stable root; else a long one downhill."""
    if residual.size and np.linalg.eigvals(jacobian).real.max() < -0.02:
        return -np.linalg.solve(jacobian, residual)
    return residual / np.maximum(-jacobian.diagonal(), 0.2)
