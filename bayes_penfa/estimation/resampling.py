"""The bootstrap and stability selection, with the whole fit repeated in every resample."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.arrays import Floats
from bayes_penfa._helpers.parallel import run_seeded
from bayes_penfa.errors import PenfaError, check_count, check_seed, listing, warn
from bayes_penfa.estimation import dispatch
from bayes_penfa.estimation.refit import refit
from bayes_penfa.estimation.standardizing import standardized
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.inference import selection, signs
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.inference.simulation_interval import finite_quantiles
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.redrawing import require_redrawable, resampled
from bayes_penfa.samples.screening import check_sample


@dataclass(frozen=True)
class _Resample:
    """One refit of resampled rows: with replacement, or a fraction of them without."""

    problem: Problem
    request: Request
    reference: Floats
    units: Floats
    fraction: float | None
    refit: bool

    def __call__(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats, bool]:
        sample = resampled(self.problem.sample, self.fraction, rng)
        check_sample(sample)
        problem = replace(
            self.problem,
            sample=standardized(sample, self.problem.table) if sample.scaling else sample,
        )
        fit = dispatch.estimate(problem, self.request)
        final = refit(fit) if self.refit else fit
        if not (fit.converged and final.converged):
            raise PenfaError("the fit did not converge")
        table = fit.table
        theta = final.table.values(selection.exact_theta(final, final.theta))[table.first_rows]
        changes = signs.reflections(problem, fit.penalization.rows.paired_entries)
        theta = signs.align(theta[None], self.reference, changes, self.units)[0]
        values = np.append(table.values(theta), list(table.defined(theta).values()))
        differs = selection.non_invariant_rows(fit)
        return values, _standardized(problem, theta), 1.0 * differs, not final.inadmissibility


def _standardized(problem: Problem, theta: Floats) -> Floats:
    """The standardized value of each row, and the definitions in terms of those."""
    table = problem.table
    values = derive(problem, theta).standardized
    pairs = reversed(list(zip(table.rows, values, strict=True)))
    labelled = {row.label: value for row, value in pairs if row.label}
    return np.append(values, list(table.evaluate(labelled, ()).values()))


def _spread(values: Floats, level: float, prefix: str = "") -> dict[str, Floats]:
    """Errors and percentile intervals, over the resamples in which each value is defined."""
    lower, upper = finite_quantiles(values, level)
    se = np.ma.masked_invalid(values).std(axis=0, ddof=1).filled(np.nan)
    return {f"{prefix}se": se, f"{prefix}lower": lower, f"{prefix}upper": upper}


def resample(
    fit: Estimate,
    resamples: int,
    *,
    fraction: float | None,
    refit: bool = False,
    level: float = 0.95,
    seed: int | None,
    n_jobs: int | None,
    progress: bool,
) -> pd.DataFrame:
    """A row for each row of the table and each definition. Failures are counted in `attrs`."""
    check_count("resamples", resamples, least=2)
    check_seed(seed)
    limits.DRAWN_VALUES.check(resamples * len(fit.table.rows) * 3)
    name = "Bootstrap" if fraction is None else "Stability selection"
    require_redrawable(fit.problem.sample, name)
    request = replace(fit.request, engine="numpy", se="bayes")
    units = next(starting_points(fit.problem)).units
    task = _Resample(replace(fit.problem), request, fit.theta, units, fraction, refit)
    outcomes = list(run_seeded(task, range(resamples), seed, n_jobs, name if progress else None))
    errors = Counter(outcome.error for outcome in outcomes if outcome.error)
    failure = f"{errors.total()} of {resamples} resamples failed"
    if errors.total() > resamples - 2:
        raise PenfaError(f"{failure}, most often so: " + errors.most_common(1)[0][0])
    results = (outcome.result for outcome in outcomes if not outcome.error)
    values, rescaled, differs, admissible = map(np.array, zip(*results, strict=True))
    if errors:
        warn(f"{failure} and are left out, most often so: " + errors.most_common(1)[0][0])
    if not admissible.all():
        warn(f"{(~admissible).sum()} of {resamples} resamples are inadmissible; they are kept.")
    columns = {"selected": (values != 0).mean(axis=0)}
    if selection.compared(fit).any():
        tested = np.tile(selection.compared(fit), len(fit.table.groups))
        shares = np.where(tested, differs.mean(axis=0), np.nan)
        columns["non_invariant"] = np.append(shares, [np.nan] * len(fit.table.definitions))
    if fraction is None:
        columns |= _spread(values, level) | {"std_all": _standardized(fit.problem, fit.theta)}
        columns |= _spread(rescaled, level, "std_")
        counts = (~np.isfinite(values[:, len(fit.table.rows) :])).sum(axis=0)
        pairs = zip(fit.table.definitions, counts, strict=True)
        if undefined := [f"{name} in {count}" for (name, _), count in pairs if count]:
            warn(
                f"A definition is undefined in some resamples ({listing(undefined)}). Its error "
                "and interval are those of the others."
            )
    frame = pd.DataFrame(columns)
    frame.attrs = {
        "resamples": resamples,
        "failed": errors.total(),
        "inadmissible": int((~admissible).sum()),
    }
    return frame
