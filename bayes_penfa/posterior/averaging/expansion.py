"""The loss to second order around one theta, as a normal likelihood of the candidates."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.calibration import Quadratic, calibrate
from bayes_penfa.likelihood.batches import smooth_losses
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.likelihood.protocol import Loss, point_or_fail
from bayes_penfa.posterior.averaging.coordinates.candidates import Candidates
from bayes_penfa.posterior.averaging.coordinates.chart import Chart, chart_at
from bayes_penfa.posterior.averaging.elimination import Elimination

WEAK_PRECISION = 0.1
"""Of the prior on unpenalized steps, which keeps them finite where the data say nothing."""
_DIAGNOSED_DRAWS = 500


def quadratic_at(loss: Loss, theta: Floats) -> Quadratic:
    """The expected information and the gradient."""
    point = point_or_fail(loss.at(theta))
    return Quadratic(point.information("fisher").dense(), point.gradient)


class Local:
    """A problem's loss by a chart's steps. `loss` is the one that a prior may be set against."""

    def __init__(self, problem: Problem, chart: Chart, plain: Quadratic, calibrated: bool) -> None:
        self.chart, self._problem, used = chart, problem, plain
        if calibrated:
            scores = problem.likelihood.score_covariance(chart.origin)
            used = calibrate(plain, scores, problem.sample.error_df)
        if problem.guard is not None:
            guard = quadratic_at(problem.guard, chart.origin)
            plain, used = (Quadratic(*map(np.add, part, guard)) for part in (plain, used))
        self.loss = chart.pull_back(used)
        self._plain = chart.pull_back(plain) if calibrated else self.loss

    def log_weights(self, steps: Floats, theta: Floats) -> Floats:
        """The expansion less the loss, for rows of steps and the thetas that they lead to."""
        information, gradient = self._plain
        bends = (steps @ information * steps).sum(axis=-1)
        if self.loss is self._plain:
            return np.asarray(bends / 2 + steps @ gradient - smooth_losses(self._problem, theta))
        # These weights only diagnose, so a few rows have one. Calibration shrinks or stretches the
        # loss over the steps, and so its remainder.
        some, found = (
            slice(None, None, -(-len(steps) // _DIAGNOSED_DRAWS)),
            np.full(len(steps), -np.inf),
        )
        stretch = np.vdot(steps @ self.loss.information, steps) / bends.sum()
        expanded = (bends / 2 + steps @ gradient)[some]
        found[some] = stretch * (expanded - smooth_losses(self._problem, theta[some]))
        return found


class Expansion:
    """`precision` and `shift` describe z, with the unpenalized parameters integrated out."""

    def __init__(
        self, problem: Problem, theta: Floats, candidates: Candidates, calibrated: bool
    ) -> None:
        plain = quadratic_at(problem.likelihood, theta)
        chart = chart_at(problem, theta, plain.information.diagonal(), candidates)
        self.local = Local(problem, chart, plain, calibrated)
        self._design, count = candidates.design, candidates.n_free
        self._origin: Floats = candidates.reader @ chart.standardized
        self._origin[:count] = 0
        precision = self._design.T @ (self._design.T @ self.local.loss.information).T
        shift = precision @ self._origin - self._design.T @ self.local.loss.gradient
        precision[range(count), range(count)] += WEAK_PRECISION
        self._free = Elimination(precision, shift, count)
        self.precision, self.shift = self._free.precision, self._free.shift

    def steps(self, z: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The chart's coordinates for each row of z: their mean, or with `rng` a draw."""
        free = self._free.mean(z) if rng is None else self._free.draw(z, rng)
        return np.ascontiguousarray((self._design @ (np.hstack([free, z]) - self._origin).T).T)
