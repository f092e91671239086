"""The normal likelihood of continuous items, given each row's moderators.

Every derivative of the moments is made of columns of a basis B. With W the inverse of a row's
covariance matrix and e its residuals, all that is needed is G = B'WB and h = B'We. Rows that have
the same moderators and gaps form a cell, and share G. Cells are the last axis of what is gathered.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.likelihood.capabilities import Scores
from bayes_penfa.likelihood.core import Wording
from bayes_penfa.likelihood.moderated.loss import (
    CELLS_AT_ONCE,
    LACKING,
    ModeratedLoss,
    ModeratedPoint,
    Residuals,
    RowBlock,
)
from bayes_penfa.likelihood.moderated.parameters import RowModels, RowParameters
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable

_ROWS_PER_PARAMETER = 25
"""With so many, the sandwich and the elliptical covariance of the score count alike."""
_UNKNOWN_FACTOR = 1e-9


def _masked(cov: Floats, seen: Floats) -> Floats:
    """Each matrix, with the identity in place of what is not seen."""
    if seen.all():
        return cov
    return np.where(seen[:, :, None] * seen[:, None, :], cov, np.eye(seen.shape[1]))


def _inverses(cov: Floats, seen: Floats) -> Floats:
    """The inverses of what is seen, with zeros elsewhere."""
    return np.asarray(np.linalg.inv(_masked(cov, seen)) * seen[:, :, None] * seen[:, None, :])


class NormalTerms:
    """A block of rows at one theta, as in `loss.Terms`. It raises LinAlgError if improper."""

    def __init__(self, parameters: RowParameters, rows: RowBlock, coefficients: Floats) -> None:
        self._parameters = parameters
        self._rows = rows
        seen = ~np.isnan(rows.values)
        keys = np.column_stack([rows.design, seen])
        is_first = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
        self._firsts = np.flatnonzero(is_first)
        self.cell = np.cumsum(is_first) - 1
        self.seen = seen[self._firsts]
        self.counts = np.add.reduceat(rows.weights, self._firsts)
        self.models = RowModels(parameters, coefficients, rows.design[self._firsts])
        roots = np.linalg.cholesky(_masked(self.models.cov, self.seen))
        self.inverses = _inverses(self.models.cov, self.seen)
        self.residuals = np.where(seen, rows.values - self.models.mean[self.cell], 0.0)
        self._solved = (self.inverses[self.cell] @ self.residuals[:, :, None])[:, :, 0]
        self.distances = (self._solved * self.residuals).sum(axis=1)
        constants = 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        constants += np.log(2 * np.pi) * self.seen.sum(axis=1)
        self.loss = float(self.counts @ constants + rows.weights @ self.distances) / 2

    def _gram(self) -> Floats:
        """G."""
        basis = self.models.basis
        return np.ascontiguousarray(
            (basis.swapaxes(1, 2) @ self.inverses @ basis).transpose(1, 2, 0)
        )

    @cached_property
    def _h(self) -> Floats:
        """Columns of the basis by rows."""
        found = (self._solved[:, None, :] @ self.models.basis[self.cell])[:, 0]
        return np.ascontiguousarray(found.T)

    @cached_property
    def _traces(self) -> Floats:
        """Parameters by cells: half the trace of W times the derivative of the covariances."""
        u, v, _ = self._parameters.directions
        basis = self.models.basis
        found = ((self.inverses @ basis)[:, :, u] * basis[:, :, v]).sum(axis=1)
        return np.asarray(self.models.rates[0] * found.T)

    @cached_property
    def scores(self) -> tuple[Floats, Floats]:
        u, v, m = self._parameters.directions
        of_cov, of_mean = (own[:, self.cell] for own in self.models.rates)
        h = self._h
        found = self._traces[:, self.cell] - of_cov * h[u] * h[v] - of_mean * h[m]
        return found, np.zeros((0, len(self.cell)))

    def _summed(self, by_row: Floats) -> Floats:
        """The weighted totals of the cells, along the last axis."""
        return np.asarray(np.add.reduceat(by_row * self._rows.weights, self._firsts, axis=-1))

    def _with_design(self, own: Floats) -> Floats:
        """From parameters by parameters by cells to the sum of their products with z z'."""
        design = self._rows.design[self._firsts]
        size = len(own)
        width = design.shape[1]
        products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        found = (own.reshape(size * size, -1) @ products).reshape(size, size, width, width)
        return np.asarray(found.swapaxes(1, 2).reshape(size * width, size * width))

    def _paired(self, first: Floats, second: Floats) -> Floats:
        """For parameters a and b, half the trace of first dSigma_a second dSigma_b, less the rates.

        That is for equal matrices. For others it must be added to the same with the two swapped.
        """
        u, v, _ = self._parameters.directions
        found: Floats = first[u[:, None], u] * second[v[:, None], v]
        found += first[u[:, None], v] * second[v[:, None], u]
        return found

    def expected(self, kurtosis: float = 1.0) -> Floats:
        """Fisher's information; or the score's covariance, if the rows are elliptical."""
        m = self._parameters.directions[2]
        of_cov, of_mean = self.models.rates
        gram = self._gram()
        own = self._paired(gram, gram)
        own *= (kurtosis * self.counts * of_cov)[:, None]
        own *= of_cov
        shifts = np.flatnonzero(of_mean.any(axis=1))
        rates = of_mean[shifts]
        own[shifts[:, None], shifts] += (
            gram[m[shifts, None], m[shifts]] * (self.counts * rates)[:, None] * rates
        )
        if kurtosis != 1:
            own += ((kurtosis - 1) * self.counts * self._traces)[:, None] * self._traces
        return self._with_design(own)

    def information(self, kind: str) -> Floats:
        if kind == "fisher":
            return self.expected()
        u, v, m = self._parameters.directions
        of_cov, of_mean = self.models.rates
        gram = self._gram()
        h = self._summed(self._h)
        squares = self._summed(self._h[:, None] * self._h)
        rest = squares - self.counts * gram / 2
        own = (self._paired(gram, rest) + self._paired(rest, gram)) * of_cov[:, None] * of_cov
        own += gram[m[:, None], m] * (self.counts * of_mean)[:, None] * of_mean
        mixed = (
            (gram[m[:, None], u] * h[v] + gram[m[:, None], v] * h[u]) * of_mean[:, None] * of_cov
        )
        own += mixed + mixed.swapaxes(0, 1)
        if kind == "hessian":
            self._add_bends(own, self.counts * gram - squares, h)
        return self._with_design(own)

    def _add_bends(self, own: Floats, pull: Floats, h: Floats) -> None:
        """Add the moments' second derivatives times the gradient. `pull` is B'(nW - WSW)B."""
        parameters = self._parameters
        kinds = parameters.kinds
        u, v, _ = parameters.directions
        of_cov = self.models.rates[0]
        omega = self.models.omega.transpose(1, 2, 0)
        sources = np.hstack([np.broadcast_to(np.eye(len(omega))[..., None], omega.shape), omega])
        gradient = of_cov * pull[u, v]

        def add(first: Ints, second: Ints, values: Floats) -> None:
            own[first, second] += values
            own[second, first] += values

        # A loading bends the covariances together with any other parameter of them.
        items = parameters.left[kinds.loadings, None]
        factors = parameters.right[kinds.loadings, None]
        bends = of_cov * (
            pull[items, u] * sources[factors, v] + pull[items, v] * sources[factors, u]
        )
        bends[:, kinds.loadings] /= 2
        # It bends the means together with its factor's mean.
        bends[:, kinds.means] -= h[items] * (factors == parameters.left[kinds.means])[..., None]
        add(kinds.loadings[:, None], np.arange(len(parameters)), bends)
        # The rest comes from the logarithms and the Fisher z.
        variances = kinds.variances
        cells = (u[variances, None], u[variances])
        own[variances[:, None], variances] += pull[cells] * omega[cells] / 4
        own[variances, variances] += gradient[variances] / 2
        pairs = kinds.covariances
        own[pairs, pairs] -= 2 * self.models.correlations.T * gradient[pairs]
        for side in (parameters.left, parameters.right):
            add(pairs, parameters.variance_of[side[pairs]], gradient[pairs] / 2)


class ModeratedNormal(ModeratedLoss[NormalTerms]):
    """The exact likelihood, or under a survey design the weighted one."""

    wording = Wording(
        estimator="Maximum likelihood",
        objective="likelihood",
        variables="continuous",
        lacking=LACKING,
        missing="full-information maximum likelihood",
        optimized="maximized",
        unpenalized="maximum likelihood",
        inexact="needs the data's exact likelihood, which a survey design does not have",
    )
    has_loglik = True

    def __init__(self, table: ParameterTable, sample: Sample, _: Sequence[Structure]) -> None:
        super().__init__(table, sample, _)
        self.needs_sandwich = sample.design is not None
        self.is_exact = sample.design is None

    @property
    def block_length(self) -> int:
        widest = max(len(self.parameters), 2 * self.parameters.n_variables)
        return 2 * CELLS_AT_ONCE // widest**2 + 10

    def terms(self, rows: RowBlock, coefficients: Floats, _: Floats) -> NormalTerms | None:
        try:
            return NormalTerms(self.parameters, rows, coefficients)
        except np.linalg.LinAlgError:
            return None

    def _kurtosis(self, point: ModeratedPoint[NormalTerms]) -> float:
        """Mardia's coefficient, as a multiple of its value in normal rows."""
        found = 0.0
        normal = 0.0
        for rows, terms in point.by_block():
            sizes = terms.seen.sum(axis=1)
            found += rows.weights @ terms.distances**2
            normal += terms.counts @ (sizes * (sizes + 2))
        return max(found / normal, 1.0)

    def steady_score_covariance(self, point: ModeratedPoint[NormalTerms]) -> Floats:
        """Without a design, the sandwich's filling is shrunk toward that of elliptical rows."""
        if self.needs_sandwich:
            return point.score_covariance
        kurtosis = self._kurtosis(point)
        elliptical = point.by_theta(
            np.asarray(sum(terms.expected(kurtosis) for _, terms in point.by_block()))
        )
        share = self.sample.n / (self.sample.n + _ROWS_PER_PARAMETER * len(point.theta))
        return share * point.score_covariance + (1 - share) * elliptical

    def residuals(self, theta: Floats) -> Residuals:
        point = self.point(theta)
        size = self.parameters.n_items
        total = np.zeros((size, size))
        squared_weights = 0.0
        for rows, terms in point.by_block():
            # A missing cell's residual is what the row's other cells predict, as in an E-step.
            cov = terms.models.cov
            gains = cov @ terms.inverses
            filled = (gains[terms.cell] @ terms.residuals[:, :, None])[:, :, 0]
            total += (filled.T * rows.weights) @ filled - np.tensordot(terms.counts, gains @ cov, 1)
            squared_weights += float(rows.weights @ rows.weights)
        at_means = self.models(theta).cov[0]
        together = self.sample.groups[0].together[:-1, :-1][np.triu_indices(size, 1)].mean()
        n = together * self.sample.n / squared_weights / self._kurtosis(point)
        return Residuals(at_means + total / self.sample.n, float(n))

    def scores_of(self, models: RowModels, thresholds: Floats, rows: Floats, prior: bool) -> Scores:
        size = self.parameters.n_items
        seen = ~np.isnan(rows)
        residuals = np.where(seen, rows - models.mean, 0.0)[:, :, None]
        if prior:
            between = models.with_items[:, :, size:].swapaxes(1, 2)
            gains = between @ _inverses(models.cov, seen)
            variances = models.sds[:, size:] ** 2 - (gains * between).sum(axis=2)
            return Scores(models.centres[:, size:] + (gains @ residuals)[:, :, 0], variances)
        loadings = models.effects[:, :, size:]
        weighted = loadings.swapaxes(1, 2) @ _inverses(models.omega[:, :size, :size], seen)
        information = weighted @ loadings
        inverse = np.linalg.pinv(information, hermitian=True)
        is_known = (inverse @ information).diagonal(axis1=1, axis2=2) > 1 - _UNKNOWN_FACTOR**0.5
        moves = (inverse @ weighted @ residuals)[:, :, 0]
        variances = inverse.diagonal(axis1=1, axis2=2)
        return Scores(models.centres[:, size:] + moves, variances).only(is_known)
