"""Informative priors in an averaged posterior: normal terms beside the expanded loss."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.inference.calibration import Quadratic
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.messages import AVERAGE, SAMPLE
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.posterior.averaging.coordinates.chart import Chart
from bayes_penfa.posterior.averaging.expansion import WEAK_PRECISION, Level
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.priors import wording
from bayes_penfa.posterior.priors.conflict import prior_warnings
from bayes_penfa.posterior.priors.direction import as_meant
from bayes_penfa.posterior.priors.hierarchy import coverage_of
from bayes_penfa.posterior.stated import (
    Stated,
    beside_shrinkage,
    prior_variables,
    row_of,
    stated_priors,
)
from bayes_penfa.spec.laws import Family, law_of
from bayes_penfa.spec.table import ParameterTable

_NUDGE = 1e-6


def with_priors(fit: Estimate, given: Mapping[str, Any] | None) -> tuple[Estimate, list[Stated]]:
    """The fit as these priors need it, and the priors, each made normal.

    Its factors point as the priors mean them, and what has a prior by name is no longer shrunk.
    """
    table = fit.table
    priors = stated_priors(table, given)
    if not priors:
        return fit, []
    priors = [_as_normal(table, own) for own in beside_shrinkage(table, priors, *coverage_of(fit))]
    named = [entry for own in priors for entry in own.entries]
    terms = []
    etas = []
    for term, _, eta in fit.penalization.parts():
        kept = ~np.isin(term.left, named) | (term.kind == "diff")
        if kept.any():
            parts = {
                name: getattr(term, name)[kept] for name in ("left", "right", "weights", "width")
            }
            terms.append(replace(term, **parts))
            etas.append(eta)
    units = next(starting_points(fit.problem)).units
    theta = as_meant(fit.problem, fit.theta, units, priors, fit.penalization.rows.paired_entries)
    penalization = Penalization.of(terms, table.size, fit.problem.sample.n).at(etas)
    return replace(fit, theta=theta, penalization=penalization, known_point=None), priors


def can_average(fit: Estimate) -> bool:
    """Whether `with_priors` takes the priors of the fit's syntax."""
    try:
        with_priors(fit, None)
    except PenfaError:
        return False
    return True


def _as_normal(table: ParameterTable, prior: Stated) -> Stated:
    """The laws that a pair (mean, sd) stands for are taken by those two moments."""
    law = prior.law
    row = row_of(table, prior.entries[0])
    is_usual = (law.family, law.scale) == (Family.GAMMA, "sd") or (
        row.op == "~~" and (law.family, law.low, law.high) == (Family.BETA, -1, 1)
    )
    whole = law._replace(low=-np.inf, high=np.inf)
    if row.op == "~~":  # Only admissible draws are kept, which cuts it off there.
        law = whole if law == whole.within(*((0, np.inf) if row.is_variance else (-1, 1))) else law
    if not ((is_usual and not prior.law.is_cut) or (law.family == Family.NORMAL and law == whole)):
        raise PenfaError(
            AVERAGE
            + f" takes normal priors, and that of {prior.source} is "
            + wording.of_laws([prior.law])
            + ". "
            "Give it a mean and an sd, or use " + SAMPLE + ", which takes this one."
        )
    moments = prior.law.moments() if is_usual else (law.a, law.b)
    return prior._replace(law=law_of(Family.NORMAL, *moments)._replace(scale=law.scale))


def described(draws: Draws, priors: Sequence[Stated]) -> Draws:
    """The draws with their priors in words, and the warnings about those."""
    table = draws.problem.table
    used = []
    log_prior = dict(draws.log_prior)
    variables = prior_variables(table, priors, draws.theta)
    for k, own in enumerate(priors):
        row = row_of(table, own.entries[0])
        is_correlation = row.op == "~~" and not row.is_variance
        used.append(
            wording.Used(own.entries[0], own.law, own, is_correlation, len(own.entries) > 1)
        )
        log_prior["informative"] = log_prior.get("informative", 0) + own.law.log_density(
            variables[..., k]
        )
    rest = "flat"
    if draws.method == "averaged":
        rest = (
            f"all but flat: normal around the estimate, with sd {WEAK_PRECISION**-0.5:.1f} in "
            "standardized units"
        )
    subject = "the other parameters" if priors or draws.classes else "the parameters"
    return replace(
        draws,
        priors=wording.of_used(table, used) | {subject: rest},
        stated=tuple(priors),
        log_prior=log_prior,
        warnings=(*prior_warnings(draws, priors), *draws.warnings),
    )


class PriorTerm:
    """The priors' negative log density by the steps of a chart, with their variables linear."""

    def __init__(self, table: ParameterTable, priors: Sequence[Stated], chart: Chart) -> None:
        self._table = table
        self._priors = priors
        if priors:
            self._gaps = self._scores(chart.origin)
            nudged = chart.theta(_NUDGE * np.eye(table.size))
            self._slopes = (self._scores(nudged) - self._gaps) / _NUDGE

    def _scores(self, theta: Floats) -> Floats:
        means, sds = np.array([(own.law.a, own.law.b) for own in self._priors]).T
        return np.asarray((prior_variables(self._table, self._priors, theta) - means) / sds)

    def added_to(self, level: Level) -> Level:
        """A level's loss plus this term."""
        if not self._priors:
            return level
        information, gradient = level.loss
        slopes = self._slopes
        loss = Quadratic(information + slopes @ slopes.T, gradient + slopes @ self._gaps)
        return Level(loss, level.constant)

    def log_weights(self, steps: Floats, theta: Floats) -> Floats | float:
        """This term less the priors' own, for rows of steps and the thetas that they lead to."""
        if not self._priors:
            return 0.0
        linear = self._gaps + steps @ self._slopes
        return np.asarray((linear**2 - self._scores(theta) ** 2).sum(axis=-1) / 2)
