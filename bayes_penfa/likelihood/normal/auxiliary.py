"""The normal likelihood with auxiliary columns: Graham's (2003) saturated correlates.

The auxiliary columns are regressed freely on all the model's variables. Those parameters, phi, are
maximized out at each theta, so that nothing outside this file meets them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.capabilities import Linearized, PairTerms
from bayes_penfa.likelihood.losses import Point, point_or_fail
from bayes_penfa.likelihood.normal.maximum_likelihood import NORMAL, NormalLikelihood
from bayes_penfa.likelihood.normal.scaled_tests import ScaledTests
from bayes_penfa.likelihood.normal.unrestricted import as_vector
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.messages import argument_name
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import Parameter, ParameterTable

_TOLERANCE = 1e-7
"""Of the step of phi that is left, in standard errors."""
_MOST_STEPS = 100
_MOST_HALVINGS = 12


def _joint_table(table: ParameterTable, names: Sequence[str]) -> ParameterTable:
    """Each group's phi follows theta: slopes, intercepts, and residual covariances."""
    added = []
    for group in range(len(table.groups)):
        added += [Parameter(name, "~", x, group) for name in names for x in table.observed]
        added += [Parameter(name, "~1", "", group) for name in names]
        added += [Parameter(a, "~~", b, group) for a, b in combinations_with_replacement(names, 2)]
    ties = table.ties and (
        *table.ties,
        *range(max(table.ties) + 1, max(table.ties) + 1 + len(added)),
    )
    return replace(table, rows=(*table.rows, *added), observed=(*table.observed, *names), ties=ties)


def _regression(cov: Floats, p: int) -> tuple[Floats, Floats]:
    """The slopes and residual covariances of the later variables on the first p."""
    slopes = np.linalg.solve(cov[:p, :p], cov[:p, p:]).T
    return slopes, cov[p:, p:] - slopes @ cov[:p, p:]


def _solved(matrix: Floats, right: Floats) -> Floats:
    """A pair that is never observed together leaves phi's information singular."""
    return np.asarray(np.linalg.solve(matrix + 1e-10 * np.diag(matrix.diagonal()), right))


def _inverse_of_last(point: Point, count: int) -> Floats:
    return _solved(point.information("semidefinite").dense()[-count:, -count:], np.eye(count))


class ProfilePoint:
    """The loss at one theta, with phi at its best."""

    def __init__(self, joint: Point, whole: Floats, size: int) -> None:
        self.joint = joint
        self.whole = whole
        """theta and phi."""
        self.loss = joint.loss
        self.gradient = joint.gradient[:size]

    def information(self, kind: str) -> Blocks:
        """That of theta, less what phi takes of it."""
        size = len(self.gradient)
        parts = []
        for entries, block in self.joint.information(kind).parts:
            own = np.count_nonzero(entries < size)
            taken = block[:own, own:] @ _solved(block[own:, own:], block[own:, :own])
            parts.append((entries[:own], block[:own, :own] - (taken + taken.T) / 2))
        return Blocks(size, parts)

    def projected(self, spread: Floats) -> Floats:
        """The covariance of theta's gradient, given that of the joint gradient."""
        size = len(self.gradient)
        information = self.joint.information("hessian").dense()
        through = _solved(information[size:, size:], information[size:, :size])
        projector = np.vstack([np.eye(size), -through])
        return np.asarray(projector.T @ spread @ projector)


class AuxiliaryLikelihood(NormalLikelihood):
    """Rows and implied moments are those of the model alone. The protocols describe the methods."""

    wording = NormalLikelihood.wording._replace(
        variables="continuous and normal, with auxiliary columns",
        inexact="would ignore the auxiliary columns",
    )
    capabilities = NormalLikelihood.capabilities - {NORMAL}

    def __init__(
        self, table: ParameterTable, sample: Sample, structures: Sequence[Structure]
    ) -> None:
        super().__init__(table, sample, structures)
        self.is_exact = False
        self._joint_sample = sample.joined()
        self._joint = self._with_phi(table)
        self._last: ProfilePoint | None = None

    def linearized(self, group: int, theta: Floats, robust: bool) -> Linearized:
        raise PenfaError(
            "The residuals have no z-values with auxiliary columns. Read the residual "
            "correlations, or leave " + argument_name("auxiliary") + " out."
        )

    def _with_phi(self, table: ParameterTable) -> NormalLikelihood:
        joint = _joint_table(table, self._sample.auxiliary)
        structures = [Structure(layout, joint.size) for layout in joint.layouts]
        return NormalLikelihood(joint, self._joint_sample, structures)

    @cached_property
    def _start(self) -> Floats:
        """phi of the unrestricted model, from which it moves only as far as the model misfits."""
        parts = []
        p = len(self._table.observed)
        for group in self._joint_sample.groups:
            mean, cov = group.saturated[:2]
            slopes, residual = _regression(cov, p)
            intercepts = mean[p:] - slopes @ mean[:p]
            parts += [slopes.ravel(), intercepts, residual[np.triu_indices(len(residual))]]
        return np.concatenate(parts)

    @cached_property
    def _start_inverse(self) -> Floats:
        """The inverse of phi's information there, which serves most steps."""
        names = self._table.observed
        rows = []
        values = []
        for group in range(len(self.groups)):
            rows += [
                Parameter(a, "~~", b, group) for a, b in combinations_with_replacement(names, 2)
            ]
            rows += [Parameter(name, "~1", "", group) for name in names]
            values.append(as_vector(*self.sample_moments(group)))
        loss = self._with_phi(ParameterTable(tuple(rows), names, (), self._table.groups))
        point = point_or_fail(loss.at(np.concatenate([*values, self._start])))
        return _inverse_of_last(point, len(self._start))

    def at(self, theta: Floats) -> ProfilePoint | None:
        size = len(theta)
        if self._last is not None and np.array_equal(self._last.whole[:size], theta):
            return self._last
        whole = np.append(theta, self._start)
        if (point := self._joint.at(whole)) is None:
            return None
        inverse = self._start_inverse
        before = np.inf
        for _ in range(_MOST_STEPS):
            gradient = point.gradient[size:]
            step = np.append(np.zeros(size), -inverse @ gradient)
            left = float(np.sqrt(abs(step[size:] @ gradient)))
            if left < _TOLERANCE or (moved := self._descended(point, whole, step)) is None:
                break
            point, whole = moved
            if left > before / 4:
                inverse = _inverse_of_last(point, len(gradient))
            before = left
        self._last = ProfilePoint(point, whole, size)
        return self._last

    def _descended(self, point: Point, whole: Floats, step: Floats) -> tuple[Point, Floats] | None:
        for halvings in range(_MOST_HALVINGS):
            trial = whole + step / 2**halvings
            found = self._joint.at(trial)
            if found is not None and found.loss <= point.loss + 1e-12 * abs(point.loss):
                return found, trial
        return None

    def _point(self, theta: Floats) -> ProfilePoint:
        point = self.at(theta)
        assert point is not None
        return point

    def score_covariance(self, theta: Floats) -> Floats:
        point = self._point(theta)
        return point.projected(self._joint.score_covariance(point.whole))

    def steady_score_covariance(self, theta: Floats, information: Floats) -> Floats:
        point = self._point(theta)
        joint = point.joint.information("semidefinite").dense()
        return point.projected(self._joint.steady_score_covariance(point.whole, joint))

    def pair_terms(self, group: int, theta: Floats) -> Callable[[Ints], PairTerms]:
        point = self._point(theta)
        joint_terms = self._joint.pair_terms(group, point.whole)
        entries, block = point.joint.information("fisher").parts[group]
        own = np.count_nonzero(entries < len(theta))

        def terms(pairs: Ints) -> PairTerms:
            joint = joint_terms(pairs)
            through = _solved(block[own:, own:], joint.cross[own:])
            return PairTerms(
                gradient=joint.gradient,
                information=joint.information - (joint.cross[own:] * through).sum(axis=0),
                entries=entries[:own],
                cross=joint.cross[:own] - block[:own, own:] @ through,
            )

        return terms

    @property
    def saturated_loglik(self) -> float:
        return self._joint.saturated_loglik

    def sample_moments(self, group: int) -> tuple[Floats, Floats]:
        mean, cov = self._joint.sample_moments(group)
        p = len(self._table.observed)
        return mean[:p], cov[:p, :p]

    def baseline(self) -> tuple[float, int]:
        return self._baseline_chisq, super().baseline()[1]

    @cached_property
    def _baseline_chisq(self) -> float:
        p = len(self._table.observed)
        linked = np.isin(self._table.observed, self._table.predictors)
        kept = np.maximum(np.eye(p), np.outer(linked, linked))

        def restricted(cov: Floats) -> Floats:
            slopes, residual = _regression(cov, p)
            reach = np.vstack([np.eye(p), slopes])
            found: Floats = reach @ (cov[:p, :p] * kept) @ reach.T
            found[p:, p:] += residual
            return found

        fits = [group.expectation_maximization(restricted) for group in self._joint_sample.groups]
        return 2 * (self.saturated_loglik - sum(own.loglik for own in fits))

    @cached_property
    def _tests(self) -> ScaledTests:
        return _ProfileTests(self, self._joint._tests)


class _ProfileTests(ScaledTests):
    """The unrestricted model's trace is the joint one, less what phi spends."""

    def __init__(self, likelihood: AuxiliaryLikelihood, joint: ScaledTests) -> None:
        super().__init__(likelihood._table, likelihood._sample, likelihood.groups)
        self._joint = joint
        self._clustered = False
        self._completable = False

    @cached_property
    def saturated_trace(self) -> float:
        return sum(group.trace_of_first(len(self._linked)) for group in self._joint._groups)
