"""The fit at one point of a path: its solution, and the figures by which it is judged."""

from dataclasses import dataclass

from bayes_penfa._helpers.arrays import Ints
from bayes_penfa.estimation.grid_plan import Sweep
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.penalties.terms import Penalization
from bayes_penfa.solvers.penalized import PenalizedMinimum
from bayes_penfa.tuning import grid

Steps = tuple[int, ...]


@dataclass
class PathPoint:
    """The fit at one point of the grid."""

    sweep: Sweep
    steps: Steps
    """The position along each axis, counted from its smallest eta."""
    penalization: Penalization
    solution: PenalizedMinimum
    fused_with: Ints
    converged: bool
    admissible: bool
    figures: dict[str, float]
    precise: bool = False


def better_point(known: PathPoint | None, new: PathPoint) -> PathPoint:
    """Of two local optima the sound one, or else the one with the lower GBIC."""
    candidates = [new] if known is None else [known, new]
    return min(candidates, key=lambda p: (not p.converged, not p.admissible, p.figures["gbic"]))


def figures_of(fit: Estimate) -> dict[str, float]:
    """The log-likelihood, the counts of parameters, and every information criterion."""
    covered = fit.penalization.rows.covered
    loglik = fit.loglik
    edf = fit.edf
    count = fit.n_nonzero
    charged = (float(fit.charges.sum()), fit.support_charge(count))
    penalized = (float(fit.charges[covered].sum()), int(covered.sum()))
    criteria = grid.criteria(loglik, fit.problem.sample.n, *charged, *penalized)
    return {"loglik": fit.reported_loglik, "edf": edf, "n_nonzero": count, **criteria}
