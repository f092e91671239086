"""The classical fits with moderators: ever fewer slopes, and those of the flagged items alone."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import IdentificationError, listing
from bayes_penfa.estimation.dispatch import estimate
from bayes_penfa.estimation.ladder import Ladder
from bayes_penfa.inference import signs
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.moderation import BIAS, moderated
from bayes_penfa.spec.pairs import with_pairs
from bayes_penfa.spec.table import ParameterTable

_STEPS = {"configural": (), "metric": BIAS[:1], "scalar": BIAS, "strict": (*BIAS, "uniquenesses")}
_NO_SATURATED_MODEL = ("chisq", "df", "cfi", "rmsea", "cfi_diff", "rmsea_diff")


def unpenalized(problem: Problem, theta: Floats, absent: Collection[str]) -> ParameterTable:
    """The table at the moderators' means, starting at theta, without the `absent` loadings."""
    table = problem.at_means.table
    starts = table.values(theta[~problem.table.is_slope]).tolist()
    rows = []
    for row, start in zip(table.rows, starts, strict=True):
        value = 0.0 if row.pen and row.name in absent else row.value
        start = start if value is None else None
        rows.append(row._replace(value=value, start=start, pen=False, was_pen=row.pen))
    return replace(table, rows=tuple(rows))


def _with_slopes(
    table: ParameterTable,
    sample: Sample,
    equal: Collection[str],
    freed: Collection[tuple[str, str]] = (),
) -> ParameterTable:
    assert sample.moderators is not None
    references = sample.moderators.references.tolist()
    return moderated(table, sample.moderators.names, references, equal=equal, freed=freed)


def ladder(table: ParameterTable, sample: Sample) -> Ladder:
    """The likelihood ratio tests. Each fit starts from the next stricter one."""
    fits: dict[str, Estimate] = {}
    known: dict[str, float] = {}
    for name, equal in reversed(_STEPS.items()):
        own = _with_slopes(table, sample, equal)
        if fits and own.size == list(fits.values())[-1].table.size:
            fits[name] = fits.popitem()[1]
            continue
        own = own.starting_at({key: known[key] for key in own.names if key in known})
        fits[name] = estimate(Problem(own, sample), Request())
        if fits[name].sound:
            known = dict(zip(own.names, fits[name].theta.tolist(), strict=True))
    fits = dict(reversed(fits.items()))
    return Ladder(_tests(fits), _doubts(fits))


def _tests(fits: dict[str, Estimate]) -> pd.DataFrame:
    """Where K differs from J, a difference is scaled by that of the traces of K over J."""
    own = pd.DataFrame(
        {
            "loglik": [fit.loglik for fit in fits.values()],
            "npar": [fit.table.size for fit in fits.values()],
            "charge": [fit.charges.sum() for fit in fits.values()],
        },
        index=list(fits),
    )
    steps = -own.diff()
    scaling = (steps["charge"] / steps["npar"]).where(steps["charge"] > 0)
    difference = (2 * steps["loglik"]).clip(lower=0) / scaling
    columns = dict.fromkeys(_NO_SATURATED_MODEL, np.nan) | {
        "chisq_diff": difference,
        "df_diff": steps["npar"],
        "pvalue": chdtrc(steps["npar"], difference),
        "loglik": [fit.reported_loglik for fit in fits.values()],
        "npar": own["npar"],
        "gbic": [fit.gbic for fit in fits.values()],
    }
    return pd.DataFrame(columns, own.index)


def _doubts(fits: dict[str, Estimate]) -> list[str]:
    found = []
    if failed := [repr(name) for name, fit in fits.items() if not fit.converged]:
        found.append(
            f"The tests cannot be trusted, because a fit did not converge: {listing(failed)}."
        )
    if improper := [repr(name) for name, fit in fits.items() if fit.inadmissibility]:
        found.append(
            f"The tests are doubtful, because a solution is not admissible: {listing(improper)}."
        )
    return found


def partial_fit(
    table: ParameterTable, sample: Sample, pairs: Ints, freed: Collection[tuple[str, str]]
) -> Estimate:
    """The scalar model with these residual `pairs`, and with the slopes that are `freed`.

    Its factors point the way of the table's starting values.
    """
    whole = with_pairs(_with_slopes(table, sample, BIAS, freed), pairs).table
    problem = Problem(whole, sample)
    try:
        fit = estimate(problem, Request())
    except IdentificationError as error:
        raise IdentificationError(
            "So many items are flagged that the rest do not tell bias from a real difference. Use "
            "a higher threshold, or report `factors` as it is. " + error.args[0]
        ) from error
    reference = np.array([whole.rows[k].start or 0.0 for k in whole.first_rows])
    units = np.sqrt(np.maximum(np.abs(reference * fit.theta), np.finfo(float).tiny ** 0.5))
    theta = signs.align(fit.theta, reference, signs.reflections(problem), units)
    return replace(fit, theta=theta, known_point=None, history=replace(fit.history, refitted=True))
