"""Whether a model is plainly wrong, and not merely inexact, in any group."""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints, correlation
from bayes_penfa.errors import listing
from bayes_penfa.messages import EFA, Message
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.left_out import whole_covariances
from bayes_penfa.posterior.misfit import Misfit, residual_sds, sample_covariances

POOR_TAU = 0.08
"""A model fits poorly if tau is very probably above this."""
_POOR_FOR_ITEMS = 0.03
"""The same on the scale of the items' correlations. Where loadings are very high, the residuals
can correlate strongly and yet matter little."""
_DOUBT = 0.1
_LEAST_EIGENVALUE = 0.6
"""Of the omitted covariances, in units of the items' variances, that is a factor's worth."""
_CHANCE_PER_ROOT_ITEM = 0.12
"""Minor covariances alone give an eigenvalue that grows with the root of the number of items."""
_LEAST_LOADING = 0.2
_FEWEST_ITEMS = 3
_DRAWS = 40


class GroupFit(NamedTuple):
    """How well the model holds in one group."""

    srmr: float
    """The root mean square of its residual correlations, with any large pairs in the model."""
    factor_items: Ints
    """The items that share what would be a further factor, the strongest first."""
    is_poor: bool

    @property
    def fails(self) -> bool:
        """Whether the model is plainly wrong there."""
        return self.is_poor or bool(self.factor_items.size)


def group_fits(draws: Draws) -> list[GroupFit]:
    """One for each group. Without draws of misfit, only the SRMR is known."""
    problem = draws.problem
    misfit = draws.misfit
    theta = draws.thinned(_DRAWS)
    whole = misfit and whole_covariances(draws, misfit, _DRAWS, expected=True)
    fits = []
    for g, layout in enumerate(problem.layouts):
        implied = layout.observed_moments(theta)[1].mean(axis=0)
        items: Ints = np.zeros(0, dtype=int)
        is_poor = False
        if misfit and whole:
            items = _further_factor(misfit, whole.covariances[:, g].mean(axis=0), implied)
            tau = np.quantile(misfit.tau[..., g], _DOUBT)
            unique = residual_sds(problem, g, theta).mean(axis=0) ** 2 / np.abs(implied.diagonal())
            is_poor = bool(tau > POOR_TAU and tau * unique[misfit.pairs].mean() > _POOR_FOR_ITEMS)
            left, right = misfit.pairs[misfit.drawn].T
            large = misfit.covariances[:, :, g].mean(axis=(0, 1))
            implied[left, right] += large
            implied[right, left] += large
        fits.append(GroupFit(_srmr(draws, g, implied), items, is_poor))
    return fits


def _srmr(draws: Draws, group: int, implied: Floats) -> float:
    with np.errstate(invalid="ignore", divide="ignore"):
        residuals = correlation(sample_covariances(draws.problem, group)) - correlation(implied)
    cells = residuals[np.triu(np.isfinite(residuals))]
    return float(np.sqrt(np.mean(cells**2))) if cells.size > len(implied) else np.nan


def _further_factor(misfit: Misfit, covariances: Floats, implied: Floats) -> Ints:
    """The items of the omitted covariances' first principal axis, if that is a factor's worth."""
    left, right = misfit.pairs.T
    sds = np.sqrt(np.abs(implied.diagonal()))
    matrix = np.zeros(implied.shape)
    matrix[right, left] = covariances / (sds[left] * sds[right])
    values, vectors = np.linalg.eigh(matrix)
    loadings = np.abs(vectors[:, -1]) * np.sqrt(max(values[-1], 0))
    items = np.argsort(-loadings)[: np.count_nonzero(loadings > _LEAST_LOADING)]
    least = max(_LEAST_EIGENVALUE, _CHANCE_PER_ROOT_ITEM * np.sqrt(len(np.unique(misfit.pairs))))
    return items if values[-1] > least and len(items) >= _FEWEST_ITEMS else items[:0]


def misfit_warnings(draws: Draws, fits: list[GroupFit]) -> list[str]:
    """The warning that the model does not fit, with its likely cause."""
    if draws.misfit is None:
        return []
    table = draws.problem.table
    failing = sorted((g for g, fit in enumerate(fits) if fit.fails), key=lambda g: -fits[g].srmr)
    if not failing:
        return []
    worst = fits[failing[0]]
    if worst.factor_items.size:
        names = listing([table.observed[k] for k in np.sort(worst.factor_items)], 12)
        if len(worst.factor_items) == len(table.observed):
            names = "the items"
        cause = f"The residuals of {names} have as much in common as a further factor would give"
        if len(table.factors) > 1 and not (table.marked & ~table.is_slope).any():
            cause += ", or cross-loadings that the model lacks"
    else:
        tau = draws.misfit.tau[..., failing[0]].mean()
        cause = (
            f"The correlations of the items' residuals have a standard deviation of {tau:.2f}, "
            f"where a sound scale stays below {POOR_TAU}"
        )
    groups = listing(f"{table.groups[g]} (SRMR {fits[g].srmr:.2f})" for g in failing)
    # Where most groups fail, the fault is the model's, and leaving groups out is no remedy.
    if len(failing) > len(fits) / 2:
        where = f" in most groups: {groups}" if len(failing) < len(fits) else ""
        return [
            f"The model does not fit{where}. {cause}. The intervals allow for that, but the "
            "factors may not be the ones that you mean. Revise the model before you interpret it; "
            + EFA
            + " shows how many factors the items have."
        ]
    return [
        f"The model does not fit in group {groups}. {cause}. The items may measure something else "
        "there, so do not rely on that group's estimates or its rank. Look at "
        + Message("plots.residuals", "the residuals in --report")
        + ", or leave the group out."
    ]
