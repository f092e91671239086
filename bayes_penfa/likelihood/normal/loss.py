"""The normal likelihood of one group, from its statistics by missingness pattern."""

from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import (
    Floats,
    at_least,
    cholesky,
    cholesky_inverse,
    masked_inverses,
)
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.structure import ImpliedMoments, Structure
from bayes_penfa.samples.design import Terms, casewise
from bayes_penfa.samples.statistics import GroupStatistics, split_by_pattern

_LEAST_OBSERVED_SHARE = 0.01
"""Of the expected information, in any direction. Chance alone can take it below zero."""
_LEAST_MISFIT_SHARE = 0.25
"""The same where misfit counts. Away from a minimum it can bend the loss the other way."""
_RIDGE = 1e-10


class NormalLoss:
    """The negative log-likelihood of one group.

    With `counts_misfit`, the semidefinite information includes the curvature that misfit brings.
    """

    def __init__(
        self, structure: Structure, statistics: GroupStatistics, counts_misfit: bool = False
    ) -> None:
        self.counts_misfit = counts_misfit
        self.structure = structure
        self.statistics = statistics
        layout = structure.layout
        self.products = np.ascontiguousarray(
            statistics.products[:, : layout.n_visible, : layout.n_visible]
        )
        # The constant adds 1 to each row's trace.
        self.constant = statistics.constant - 0.5 * statistics.weight * layout.has_means

    @cached_property
    def selection(self) -> Floats:
        """How far each pattern's cross-products are from those of the whole group.

        This is what tells that cells are missing at random, and not completely at random.
        """
        try:
            mean, cov = self.statistics.saturated[:2]
        except np.linalg.LinAlgError:  # The group is too small to tell, or has a constant item.
            return np.zeros(self.products.shape)
        offset = np.append(mean - self.statistics.centre, 1.0)
        whole = np.outer(offset, offset)
        whole[:-1, :-1] += cov
        size = self.products.shape[-1]
        return np.asarray(self.products - whole[:size, :size])

    def at(self, theta: Floats) -> "CompletePoint | PatternPoint | None":
        """The loss at theta, or None where the implied covariance is not positive definite."""
        try:
            implied = ImpliedMoments(self.structure, theta, self.statistics.centre)
            if not self.statistics.complete:
                return PatternPoint(self, implied)
        except np.linalg.LinAlgError:
            return None
        factor = cholesky(implied.sigma)
        return None if factor is None else CompletePoint(self, implied, factor)

    def casewise_scores(self, theta: Floats, rows: Floats) -> Floats:
        """Each row's gradient of the log-likelihood."""
        structure = self.structure
        implied = ImpliedMoments(structure, theta, self.statistics.centre)
        visible = np.ones((len(rows), structure.layout.n_visible))
        visible[:, : rows.shape[1]] = rows - self.statistics.centre
        scores = np.empty((len(rows), structure.size))
        for seen, numbers in split_by_pattern(~np.isnan(visible)):
            columns = implied.columns[seen]
            weights = np.linalg.solve(implied.sigma[np.ix_(seen, seen)], columns)
            expected = structure.gradient(columns.T @ weights)
            scores[numbers] = (
                structure.jacobian(visible[np.ix_(numbers, seen)] @ weights) - expected
            )
        return scores

    def casewise_terms(self, group: int, theta: Floats, rows: Floats) -> Terms:
        """Those gradients by the group's own entries of theta, as a design takes them."""
        own = np.unique(self.structure.index)
        size = self.structure.size
        return casewise(
            group, rows, own, lambda some: self.casewise_scores(theta, some)[:, own], size
        )


class CompletePoint:
    """The loss of complete data at one theta."""

    def __init__(self, group: NormalLoss, implied: ImpliedMoments, factor: Floats) -> None:
        self.implied = implied
        self._structure = group.structure
        self._counts_misfit = group.counts_misfit
        self._n = group.statistics.weight
        self._products = group.products[0]
        self._precision = cholesky_inverse(factor)
        trace = np.vdot(self._precision, self._products)
        self.loss = float(self._n * (np.log(factor.diagonal()).sum() + trace / 2) + group.constant)
        self._information: dict[str, Blocks] = {}

    @property
    def precisions(self) -> Floats:
        """The inverse of Sigma, as a stack for the one pattern."""
        return self._precision[None]

    @cached_property
    def _projected(self) -> tuple[Floats, Floats]:
        """D' P D, and D' (P - P S P) D times n, with P the inverse of Sigma."""
        solved = self._precision @ self.implied.columns
        inner = self.implied.columns.T @ solved
        return inner, self._n * (inner - solved.T @ (self._products @ solved))

    @property
    def misfit(self) -> Floats:
        """Twice the derivative of the loss by Sigma."""
        return np.asarray(
            self._n * (self._precision - self._precision @ self._products @ self._precision)
        )

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of the loss."""
        return self._structure.gradient(self._projected[1])

    def information(self, kind: str) -> Blocks:
        """The expected information, or a form of the observed information."""
        if kind == "semidefinite" and not self._counts_misfit:
            kind = "fisher"
        if kind not in self._information:
            inner, misfit = self._projected
            if kind == "semidefinite":
                misfit = misfit + self._n * inner @ _remaining_step(self) @ inner
            product = () if kind == "fisher" else (misfit, self.implied.second_order - inner)
            blocks = self._structure.blocks(self._structure.square(inner * self._n**0.5, *product))
            if kind == "semidefinite":
                blocks = _floored(blocks, self, _LEAST_MISFIT_SHARE)
            self._information[kind] = blocks
        return self._information[kind]


class PatternPoint:
    """The full-information loss of incomplete data at one theta."""

    def __init__(self, group: NormalLoss, implied: ImpliedMoments) -> None:
        self.implied = implied
        self._structure = group.structure
        self._group = group
        self._counts = group.statistics.counts
        self._products = group.products
        if cholesky(implied.sigma) is None:
            raise np.linalg.LinAlgError
        self.precisions, log_dets = masked_inverses(implied.sigma, group.statistics.pairs)
        traces = np.einsum("kij,kij->k", self.precisions, self._products)
        self.loss = float(self._counts @ (log_dets + traces) / 2 + group.constant)
        self._information: dict[str, Blocks] = {}

    @cached_property
    def _misfits(self) -> Floats:
        return self.precisions - self.precisions @ self._products @ self.precisions

    @cached_property
    def misfit(self) -> Floats:
        """Twice the derivative of the loss by Sigma."""
        return np.tensordot(self._counts, self._misfits, 1)

    @cached_property
    def _projected_misfit(self) -> Floats:
        return self.implied.columns.T @ self.misfit @ self.implied.columns

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of the loss."""
        return self._structure.gradient(self._projected_misfit)

    def information(self, kind: str) -> Blocks:
        """The expected information given the patterns, or a form of the observed information.

        The observed information is right if cells are missing at random, which the expected one is
        not (Kenward and Molenberghs, 1998).
        """
        if kind not in self._information:
            self._information[kind] = self._curvature(kind)
        return self._information[kind]

    def _curvature(self, kind: str) -> Blocks:
        columns = self.implied.columns
        inner = columns.T @ self.precisions @ columns
        if kind == "fisher":
            return self._summed(inner, inner / 2)
        if kind == "semidefinite" and not self._group.counts_misfit:
            solved = self.precisions @ columns
            selection = solved.swapaxes(1, 2) @ self._group.selection @ solved
            return _floored(self._summed(inner, inner / 2 + selection), self, _LEAST_OBSERVED_SHARE)
        misfits = columns.T @ self._misfits @ columns
        if kind == "semidefinite":
            misfits += inner @ _remaining_step(self) @ inner
        blocks = self._summed(inner, inner / 2 - misfits, np.tensordot(self._counts, misfits, 1))
        return blocks if kind == "hessian" else _floored(blocks, self, _LEAST_OBSERVED_SHARE)

    def _summed(self, inner: Floats, other: Floats, misfit: Floats | None = None) -> Blocks:
        structure = self._structure
        by_cell = structure.summed_product(inner, other * self._counts[:, None, None])
        if misfit is not None:
            by_cell += structure.product(misfit, self.implied.second_order)
        return structure.blocks(by_cell)


def _remaining_step(point: CompletePoint | PatternPoint) -> Floats:
    """The matrix M for which D M D' is the change of Sigma by a step of Fisher scoring.

    The misfit that such a step would remove is the penalty's doing, and is what gives the Hessian
    negative eigenvalues. Without it, the Hessian is flat wherever the model is not identified.
    """
    structure = point.implied.structure
    ((entries, expected),) = point.information("fisher").parts
    ridge = _RIDGE * np.where(expected.diagonal() > 0, expected.diagonal(), 1.0)
    step = np.zeros(structure.size)
    step[entries] = -np.linalg.solve(expected + np.diag(ridge), point.gradient[entries])
    change = np.zeros((structure.width, structure.width))
    np.add.at(change, (structure.a, structure.b), step[structure.index] * structure.half)
    return change + change.T


def _floored(observed: Blocks, point: CompletePoint | PatternPoint, share: float) -> Blocks:
    ((entries, block),) = observed.parts
    ((_, expected),) = point.information("fisher").parts
    return Blocks(observed.size, [(entries, at_least(block, share * expected))])


def casewise_loglik(mean: Floats, cov: Floats, rows: Floats) -> Floats:
    """Each row's normal log density of its observed cells, for a stack of moments."""
    result = np.empty((*mean.shape[:-1], len(rows)))
    for seen, numbers in split_by_pattern(~np.isnan(rows)):
        factor = np.linalg.cholesky(cov[..., seen, :][..., seen])
        residuals = rows[np.ix_(numbers, seen)].T - mean[..., seen, None]
        distances = ((np.linalg.inv(factor) @ residuals) ** 2).sum(axis=-2)
        log_det = 2 * np.log(factor.diagonal(axis1=-2, axis2=-1)).sum(axis=-1, keepdims=True)
        result[..., numbers] = -0.5 * (distances + log_det + seen.sum() * np.log(2 * np.pi))
    return result
