"""Warn where an informative prior and the data disagree, or may mean opposite signs.

A posterior cannot show this: it is a compromise, and looks as sound as any other. So each prior is
taken out of a normal approximation to the posterior, and set against what is left (Marshall and
Spiegelhalter, 2007).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.errors import listing
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.inference.signs import reversed_factors
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.stated import Stated, prior_variables, row_of
from bayes_penfa.spec.laws import Law
from bayes_penfa.spec.table import Parameter, ParameterTable

_FALSE_ALARMS = 0.01
"""Among analyses whose priors are all right."""
_MOST_NAMED = 4
_MOST_DRAWS = 1000
_FLOOR = 1e-4
"""Of each parameter's posterior precision. It keeps finite what only a prior identifies."""
_SCORES = np.linspace(-7, 7, 561)
_OF_SCALE = {"sd": "the square root of ", "prec": "the reciprocal of "}


def prior_warnings(draws: Draws, priors: Sequence[Stated]) -> list[str]:
    """What the user should know of these priors, given the draws that they led to."""
    if not priors:
        return []
    table = draws.problem.table
    theta = draws.thinned(_MOST_DRAWS)
    with blas_threads():
        means, sds = _without_own_prior(draws, priors, theta)
    least = _FALSE_ALARMS / len(priors)
    tails = [_tail(own.law, mean, sd) for own, mean, sd in zip(priors, means, sds, strict=True)]
    worst = [k for k in np.argsort(tails).tolist() if tails[k] < least]
    found = _sign_warnings(table, priors, theta.mean(axis=0))
    if not worst:
        return found
    cases = [_case(table, priors[k], means[k], sds[k]) for k in worst[:_MOST_NAMED]]
    if len(worst) > _MOST_NAMED:
        cases.append(f"and {len(worst) - _MOST_NAMED} more")
    message = (
        f"The prior conflicts with the data for {'; '.join(cases)}. The posterior is a compromise "
        "that neither supports. Check the prior and its units, and report both analyses."
    )
    mirrored = {
        factor: None
        for k in worst
        if _tail(priors[k].law, -means[k], sds[k]) > least
        for factor in _factors_in(table, row_of(table, priors[k].entries[0]))
    }
    if mirrored:
        message += (
            " The opposite sign would agree, so look for a reversed item, and check which way "
            f"{listing(mirrored)} should point: a factor follows its first item."
        )
    return [message, *found]


def _without_own_prior(
    draws: Draws, priors: Sequence[Stated], theta: Floats
) -> tuple[Floats, Floats]:
    """For each prior's variable, its mean and sd under the data and all the other priors."""
    problem = draws.problem
    table = problem.table
    centre = theta.mean(axis=0)
    point = problem.likelihood.at(centre)
    if point is None or len(theta) < 3:
        return np.zeros(len(priors)), np.full(len(priors), np.inf)
    loss = Quadratic(point.information("semidefinite").dense(), point.gradient)
    if problem.likelihood.needs_sandwich:
        loss = calibrate(
            loss, problem.likelihood.score_covariance(centre), problem.sample.filling_df
        )
    # In units of the posterior's sds.
    units = np.maximum(theta.std(axis=0), 1e-12)
    at = prior_variables(table, priors, centre)
    slopes = (prior_variables(table, priors, centre + 1e-3 * np.diag(units)) - at) / 1e-3
    means, sds = np.array([own.law.moments() for own in priors]).T
    is_shrunk = draws.shrunk.copy()
    is_shrunk[[entry for own in priors for entry in own.entries]] = False
    ridge = is_shrunk / (1 + (centre / units) ** 2)
    information = loss.information * np.outer(units, units)
    information += np.diag(ridge + _FLOOR * np.minimum(information.diagonal(), 1))
    gradient = loss.gradient * units + ridge * centre / units + slopes @ ((at - means) / sds**2)
    solved = np.linalg.solve(information + slopes / sds**2 @ slopes.T, slopes)
    variances = (slopes * solved).sum(axis=0)
    precisions = np.maximum(1 / variances - sds**-2, 1e-12 / variances)
    alone = ((at - gradient @ solved) / variances - means / sds**2) / precisions
    # Draws that allow for misfit know less than the loss does.
    spread = prior_variables(table, priors, theta).std(axis=0)
    return alone, np.maximum(precisions**-0.5, spread)


def _tail(law: Law, mean: float, sd: float) -> float:
    """The two-sided probability, under the prior, of an estimate as far out as this one."""
    weights = np.exp(-(_SCORES**2) / 2)
    values = np.nan_to_num(law.quantiles(ndtr(_SCORES)), posinf=1e300, neginf=-1e300)
    with np.errstate(over="ignore"):
        gaps = (mean - values) / sd
    return 2 * float(min(weights @ ndtr(gaps), weights @ ndtr(-gaps)) / weights.sum())


def _case(table: ParameterTable, prior: Stated, mean: float, sd: float) -> str:
    row = row_of(table, prior.entries[0])
    subject = _OF_SCALE.get(prior.law.scale or "", "")
    if row.op == "~~" and not row.is_variance:
        subject = "the correlation behind "
    subject += table.names[prior.entries[0]] if len(prior.entries) == 1 else row.name
    expected, spread = prior.law.moments()
    return (
        f"{subject} (prior {expected:.3g} with sd {spread:.2g}, data about {mean:.2g} with sd "
        f"{sd:.2g})"
    )


def _factors_in(table: ParameterTable, row: Parameter) -> list[str]:
    """Those whose sign the row's value follows."""
    return [] if row.is_variance else [name for name in (row.lhs, row.rhs) if name in table.factors]


def _sign_warnings(table: ParameterTable, priors: Sequence[Stated], centre: Floats) -> list[str]:
    """A prior with a sign is easily meant for most of a factor's items, not for the first."""
    found = []
    for factor in reversed_factors(table, table.values(centre)):
        rows = {
            own: row
            for own in priors
            if not own.law.is_symmetric
            and factor in _factors_in(table, row := row_of(table, own.entries[0]))
        }
        agreement = sum(
            own.law.moments()[0] * centre[own.entries[0]]
            for own, row in rows.items()
            if row.op == "=~" and row.lhs == factor and not row.pen
        )
        if rows and agreement <= 0:
            found.append(
                f"Most items load negatively on {factor}, which points the way of its first item, "
                f"and the prior of {listing(dict.fromkeys(row.name for row in rows.values()), 4)} "
                "was taken for that direction. If you meant the opposite sign, list first an item "
                "that is keyed the other way."
            )
    return found
